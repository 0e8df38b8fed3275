"""A region's levels of fidelity: the runs at each, their cost, and a nested pilot."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import LEAST_TOP_RUNS
from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._space.fidelity import Fidelity
from gp_planning._space.filling import fill_space, pilot
from gp_planning._space.region import Region

# A run at the top also teaches the model how the levels differ, which no kernel foresees. On the
# tuning solvers, a lower run gained only this share as much for the same fall in the variance.
LOWER_WORTH = 1 / 3
# With fewer top runs than these, in all or for each input, a lucky fit can hide most of the error.
_SURE_RUNS, _SURE_RUNS_PER_INPUT = 12, 2
# A pilot's runs at a level fall with this power of its cost. At a sixteenth of the cost, the coarse
# runs then take a fifth of it: most of the gain on the tuning solvers, and a small loss if they
# turn out to be useless.
_PILOT_POWER = 0.5
# However cheap a level is, more runs than these for each at the top only slow the first fit.
_MOST_PILOT_RATIO = 20


@dataclass(frozen=True, eq=False)
class Ladder:
    """The levels at which runs may be made: those of the input `name`, in column `axis`."""

    axis: int
    name: str
    fidelity: Fidelity

    def __len__(self) -> int:
        return len(self.fidelity.ladder)

    @property
    def prices(self) -> Array:
        """The cost of a run at each rung, of which the last is the top."""
        return self.fidelity.prices

    def rungs(self, X: Array) -> Array:
        return self.fidelity.rungs(X[:, self.axis])

    def counts(self, X: Array) -> Array:
        """Count the points at each rung."""
        return np.bincount(self.rungs(X), minlength=len(self))

    def costs(self, X: Array) -> Array:
        """Return the cost of a run at each point."""
        return self.prices[self.rungs(X)]

    def at(self, X: Array, rungs: Array | int) -> Array:
        """Move points to a rung, or each to its own."""
        moved = X.copy()
        moved[:, self.axis] = self.fidelity.codes[rungs]
        return moved

    def offered(self, candidates: Array, region: Region) -> Array:
        """Offer a user's candidates at every level, unless some name a level under the top."""
        if (self.rungs(candidates) < len(self) - 1).any():
            return candidates
        every = np.vstack([self.at(candidates, rung) for rung in range(len(self))])
        return every[region.allows(every)]

    def by_level(self, values: Array) -> dict[Any, Any]:
        """Key a value for each rung by the user's levels."""
        return dict(zip(self.fidelity.ladder, values.tolist(), strict=True))

    def check_runs(self, X: Array) -> None:
        """Refuse runs of which one is at an unknown level, or none is at the top."""
        name, fidelity = self.name, self.fidelity
        if len(strays := np.flatnonzero(~fidelity.contains(X[:, self.axis]))):
            raise PlanningError(
                f"The run in row {strays[0]} has {name} = {X[strays[0], self.axis]:g}, which is no "
                f"level of {fidelity!r}. Add that level with its cost, or leave such runs out."
            )
        if not self.counts(X)[-1]:
            raise PlanningError(
                f"No run has {name} = {fidelity.top!r}, the level to predict, so nothing shows how "
                f"far the others are from it. Make {LEAST_TOP_RUNS} runs or more there, or pass "
                "another level as top=."
            )


def ladder_of(region: Region) -> Ladder | None:
    """Find the region's input that has levels to choose among, if it has one."""
    found = [
        Ladder(axis, name, kind)
        for axis, (name, kind) in enumerate(zip(region.labels, region.types, strict=True))
        if isinstance(kind, Fidelity) and kind.ladder
    ]
    if len(found) > 1:
        raise PlanningError(
            f"{found[0].name} and {found[1].name} are both a Fidelity. Make them one, with a level "
            'for each pair that you would run, such as {"coarse": 1, "fine": 25}.'
        )
    return found[0] if found else None


def with_prices(region: Region, ladder: Ladder, prices: Array) -> Region:
    """Give the region's ladder these costs."""
    types = list(region.types)
    types[ladder.axis] = ladder.fidelity.with_costs(prices)
    return replace(region, types=tuple(types))


def least_top_runs(region: Region) -> int:
    """Count the distinct runs at the top level that it takes to judge the error there."""
    return max(LEAST_TOP_RUNS, int(region.varies.sum()) + 2)


def sure_top_runs(region: Region) -> int:
    """Count those that it takes to be sure of that judgement."""
    return max(_SURE_RUNS, _SURE_RUNS_PER_INPUT * int(region.varies.sum()))


def pilot_ratios(ladder: Ladder) -> Array:
    """Give a pilot's runs at each rung, for each run at the top."""
    ratios = (ladder.prices[-1] / ladder.prices) ** _PILOT_POWER
    return np.asarray(ratios.clip(1, _MOST_PILOT_RATIO))


def pilot_counts(region: Region, ladder: Ladder, n: int) -> Array:
    """Share n runs out among the rungs. The top gets enough to be judged by, if n allows."""
    ratios, each = pilot_ratios(ladder), n // len(ladder)
    if not each:
        return (np.arange(len(ladder)) >= len(ladder) - n).astype(int)
    top = min(max(round(n / ratios.sum()), least_top_runs(region)), each)
    beyond = np.cumsum(ratios[:-1] - 1 + TINY)
    ends = np.round((n - top * len(ladder)) * (beyond / beyond[-1]))
    return top + np.append(np.sort(np.diff(ends, prepend=0))[::-1], 0).astype(int)


def nested_pilot(
    region: Region, ladder: Ladder, counts: Sequence[int], rng: np.random.Generator
) -> Array:
    """Make a design in which each level's points are the first of those of the level below."""
    points = pilot(region, counts[-1], rng)
    if (more := max(counts) - len(points)) > 0:
        points = np.vstack([points, fill_space(region, points, more, rng)])
    design = np.vstack([ladder.at(points[:count], rung) for rung, count in enumerate(counts)])
    return design[region.allows(design)]


def first_design(region: Region, n: int, rng: np.random.Generator) -> Array:
    """Make a pilot of n runs in all, which is nested if the region has levels."""
    if (ladder := ladder_of(region)) is None:
        return pilot(region, n, rng)
    return nested_pilot(region, ladder, pilot_counts(region, ladder, n).tolist(), rng)
