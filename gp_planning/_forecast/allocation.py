"""The order in which to make further runs at several levels: each for the most gain over cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning._forecast.parts import Parts, parts_of
from gp_planning._gp.levels import all_runs, missing_top_runs
from gp_planning._gp.problem import Problem, is_flat
from gp_planning._gp.responses import ruinous_error
from gp_planning._space.ladder import Ladder, ladder_of

# Each step of the search adds one run, or this share of those at its level if that is more.
_STEP = 0.02
# It ends at this multiple of the cost so far, which is past any size that a plan gives.
_FARTHEST = 1e4
# Bisection halves the runs at the top so many times.
_HALVINGS = 40


def _variance(parts: Sequence[Parts], more: Array) -> Array:
    return np.asarray(sum(part.variance(more) for part in parts))


@dataclass(frozen=True, eq=False)
class Allocation:
    """Turns a number of further runs into so many at each level, and into their cost.

    Attributes
    ----------
    in_hand
        (levels,): the runs so far.
    steps
        (steps, levels): the further runs after each step. A step adds to one level only.
    parts
        Those of each output, over its variance. Their sum is what the steps lower.
    """

    ladder: Ladder
    in_hand: Array
    steps: Array
    parts: tuple[Parts, ...]

    @classmethod
    def greedy(
        cls, ladder: Ladder, in_hand: Array, parts: Sequence[Parts], first: int
    ) -> "Allocation":
        """Start with `first` runs at the top, and then take each step for most gain over cost."""
        prices, top = ladder.prices, np.eye(len(ladder))[-1]
        steps = [0 * top, first * top] if first else [0 * top]
        while (more := steps[-1]) @ prices < _FARTHEST * (in_hand @ prices):
            moves = np.diag(np.ceil(_STEP * (in_hand + more)).clip(1))
            gains = _variance(parts, more) - _variance(parts, more + moves)
            # A tie goes to the dearer level.
            steps.append(more + moves[::-1][np.argmax((gains / (moves @ prices))[::-1])])
        return cls(ladder, in_hand, np.array(steps), tuple(parts))

    @property
    def spent(self) -> float:
        return float(self.in_hand @ self.ladder.prices)

    def more(self, k: ArrayLike) -> Array:
        """Share k further runs among the levels, along a new last axis."""
        totals = self.steps.sum(axis=1)
        at = np.asarray(k, dtype=float)
        return np.stack([np.interp(at, totals, level) for level in self.steps.T], axis=-1)

    def turns(self) -> Array:
        """List the numbers of further runs after which the level changes."""
        levels = np.diff(self.steps, axis=0).argmax(axis=1)
        return np.asarray(self.steps.sum(axis=1)[1:-1][np.diff(levels) != 0])

    def counts(self, k: int) -> Array:
        return self.more(k).round().astype(int)

    def cost(self, k: ArrayLike) -> Array:
        """Return the cost of k further runs."""
        return self.more(k) @ self.ladder.prices

    def affordable(self, cost: float) -> int:
        """Count the further runs that this much buys."""
        costs, totals = self.steps @ self.ladder.prices, self.steps.sum(axis=1)
        return int(np.interp(cost, costs, totals) + 1e-9)

    @property
    def stride(self) -> int:
        """The further runs that double the cost. A plan's multiples are of this many."""
        return max(self.affordable(self.spent), 1)

    def top_only(self, k: int) -> int:
        """Count the runs at the top alone that would do as well as k further runs."""
        wanted = _variance(self.parts, self.more(k))
        low = float(self.cost(k)) / self.ladder.prices[-1]  # The mix is never the dearer.
        high = max(float(k), low)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_enough = sum(part.variance_with_top_runs(middle) for part in self.parts) <= wanted
            low, high = (low, middle) if is_enough else (middle, high)
        return int(np.ceil(low - 1e-6))


@dataclass(frozen=True, eq=False)
class Mix:
    """The parts of a model's outputs, and the one allocation that serves them all.

    It `is_top_only` for the mean of a random simulator, whose forecast counts runs at the top.
    """

    problems: Sequence[Problem]
    is_top_only: bool = False

    @cached_property
    def parts(self) -> dict[Problem, Parts]:
        return {
            problem: parts_of(problem) for problem in self.problems if not is_flat(problem.emulator)
        }

    @cached_property
    def allocation(self) -> Allocation | None:
        """It is None unless there are levels to choose among, and runs below the top."""
        first = max(self.problems, key=lambda problem: len(problem.emulator.y))
        if (ladder := ladder_of(first.region)) is None or first.emulator.lower is None:
            return None
        if ladder.fidelity.costs is None:
            raise PlanningError(
                f"The levels of {ladder.name} have no costs, and no log has timed them all. Give "
                "them, as in Fidelity(costs={5: 1, 40: 25}) or with costs in a study file."
            )
        missing = max(map(missing_top_runs, self.problems))
        parts = [part.scaled((ruinous_error(p) or 1.0) ** -2) for p, part in self.parts.items()]
        if self.is_top_only:
            parts = [replace(part, variances=np.eye(len(ladder))[-1]) for part in parts]
        return Allocation.greedy(ladder, ladder.counts(all_runs(first.emulator)[0]), parts, missing)
