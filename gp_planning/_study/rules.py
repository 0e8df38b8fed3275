"""A study's options, and the points and sizes that follow from them without a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gp_planning._autogp.default import CURVE
from gp_planning._base.types import Array
from gp_planning._designs.choice import spread_out
from gp_planning._designs.jackknife import jackknife_pilot
from gp_planning._goals.goal import Goal
from gp_planning._space.filling import clearance, fresh_points, pilot, unused
from gp_planning._space.ladder import ladder_of
from gp_planning._space.region import Region
from gp_planning._study.spending import Budget, rest_of_nested_pilot

# This share of a pilot for the mean replicates its first points, which tells noise from misfit.
_REPLICATED_SHARE = 0.2
# If so many runs agree, under a twentieth of the region differs, with 95% confidence (Wilks). A
# search for that part ends there, unless the user asks for more.
_AMPLE_SEARCH = 59
# The neighbour of a point is the nearest of so many.
_NEIGHBOURS = 2048


@dataclass(frozen=True, eq=False)
class Rules:
    """The checked options of `sequential_design`."""

    region: Region
    goal: Goal
    template: Any
    candidates: Array | None
    sri_limit: float | None
    n_initial: int
    min_runs: int
    max_runs: int
    batch_size: int
    seed: int
    run_options: dict[str, Any]
    budget: Budget

    @property
    def flat_runs(self) -> int:
        """The runs after which an output that has never changed is taken to be constant.

        A rare event is flat over a pilot too, so the search goes half way on to the budget.
        """
        halfway = (self.n_initial + self.max_runs + 1) // 2
        return max(self.min_runs, min(halfway, max(_AMPLE_SEARCH, 2 * self.n_initial)))

    def outputs_read(self, names: Sequence[str]) -> Sequence[int]:
        """Find the outputs that the goal is about, and refuse names that will not do."""
        is_curve = isinstance(self.template, str) and self.template == CURVE
        return self.goal.outputs_read(names, is_curve, self.region)

    def rng(self, n: int) -> np.random.Generator:
        """Make a stream that depends on the size alone, so that resuming changes nothing."""
        return np.random.default_rng([self.seed, n])

    def rest_of_pilot(self, taken: Array) -> Array:
        """Choose the points that bring the runs in hand up to the pilot's size."""
        if (ladder := ladder_of(self.region)) is not None:
            n, rng = self.n_initial, self.rng(0)
            return rest_of_nested_pilot(self.region, ladder, n, taken, self.candidates, rng)
        n_replicates = (
            int(_REPLICATED_SHARE * self.n_initial) if self.goal.method.of == "mean" else 0
        )
        n_distinct = self.n_initial - n_replicates
        new = self._new_points(n_distinct, taken)
        every = np.vstack([taken, new])
        if not n_replicates or not len(every):
            return new
        again = np.arange(len(every) - n_distinct, n_replicates) % len(every)
        return np.vstack([new, every[again]])

    def neighbours(self, points: Array, taken: Array) -> Array:
        """Find the nearest new point to each of some."""
        region, pool = self.region, self.candidates
        if pool is None:
            pool = fresh_points(region, _NEIGHBOURS, taken, self.rng(len(taken)), 1)
        if not len(pool := unused(region, pool, taken)):
            return pool
        return pool[sorted({int(clearance(region, pool, x[None]).argmin()) for x in points})]

    def _new_points(self, size: int, taken: Array) -> Array:
        region, missing = self.region, size - len(taken)
        if missing <= 0:
            return taken[:0]
        if self.candidates is None and not region.is_box:
            design = pilot(region, size, self.rng(0))
        elif self.candidates is None and self.goal.method.name == "jackknife":
            design = jackknife_pilot(region, size, self.rng(0))
        else:
            design = spread_out(region, size, taken[:0], self.candidates, self.rng(0))
        left = unused(region, design, taken)
        if len(left) <= missing:
            return left
        return spread_out(region, missing, taken, self.candidates, self.rng(len(taken)))
