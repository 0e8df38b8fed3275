"""What a study with levels of fidelity may spend: on its pilot, on each batch, and in all."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base.checks import as_number
from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_OPTIMISED_POINTS
from gp_planning._base.types import Array
from gp_planning._designs.choice import spread_out
from gp_planning._space.filling import unused
from gp_planning._space.ladder import (
    Ladder,
    least_top_runs,
    nested_pilot,
    pilot_counts,
    pilot_ratios,
)
from gp_planning._space.region import Region

# A study stops at so many runs, or at their cost at the top level, unless it is given a limit.
USUAL_MOST_RUNS = 50
# A pilot has this share of the usual runs at the top. The loop soon makes more if they are needed.
_TOP_SHARE = 0.6
# A batch has at most so many runs for each that it would have at the top.
_MOST_CHEAP_RUNS = 32
# Costs are added up to this share, so that rounding does not put a last run past the budget.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Budget:
    """A limit on the cost in all: an `amount`, or else that of so many runs at the top."""

    amount: float | None = None
    top_runs: int | None = None

    @classmethod
    def read(cls, amount: float | None, max_runs: int | None, ladder: Ladder | None) -> "Budget":
        """Read the two limits of `sequential_design`."""
        if amount is None:
            return cls(None, USUAL_MOST_RUNS if max_runs is None else None)
        if ladder is None:
            raise PlanningError(
                "A budget is a cost, which takes a Fidelity. Limit the runs instead."
            )
        return cls(as_number(amount, "budget"))

    def limit(self, ladder: Ladder) -> float:
        if self.amount is not None:
            return self.amount * (1 + _ROUNDING)
        return (
            np.inf if self.top_runs is None else self.top_runs * ladder.prices[-1] * (1 + _ROUNDING)
        )

    def check_pilot(self, region: Region, ladder: Ladder, n: int) -> None:
        """Refuse a pilot of n runs that costs more, if the costs are known."""
        cost = pilot_counts(region, ladder, n) @ ladder.prices
        if ladder.fidelity.costs and cost > self.limit(ladder):
            raise PlanningError(
                f"A budget of {self.limit(ladder):g} cannot pay for a pilot of {n:,} runs, which "
                f"costs {cost:g}. Raise it."
            )

    def affordable(self, ladder: Ladder, points: Array, made: Array) -> Array:
        """Keep the first of some points, as far as they stay within it after the runs `made`."""
        totals = ladder.costs(made).sum() + np.cumsum(ladder.costs(points))
        return np.asarray(points[totals <= self.limit(ladder)])


def pilot_size(region: Region, ladder: Ladder, usual: int, budget: Budget, most: int) -> int:
    """Count a pilot's runs at all levels, from the `usual` ones of a study with only the top.

    It takes half of the budget at most, unless that leaves too few at the top to judge by.
    """
    ratios, least = pilot_ratios(ladder), least_top_runs(region)
    limit = budget.limit(ladder) if ladder.fidelity.costs else np.inf
    top = max(min(_TOP_SHARE * usual, limit / 2 / (ratios @ ladder.prices)), least)
    n = min(round(top * ratios.sum()), max(most // 2, min(least * len(ladder), most)))
    while n > least * len(ladder) and pilot_counts(region, ladder, n) @ ladder.prices > limit:
        n -= 1
    return n


def rest_of_nested_pilot(
    region: Region,
    ladder: Ladder,
    n: int,
    taken: Array,
    candidates: Array | None,
    rng: np.random.Generator,
) -> Array:
    """Choose the points that bring each level up to its share of n runs, the cheapest first."""
    counts = pilot_counts(region, ladder, n)
    if candidates is None:
        design = nested_pilot(region, ladder, counts.tolist(), rng)
    else:
        every = ladder.offered(candidates, region)
        pools = ((every[ladder.rungs(every) == rung], k) for rung, k in enumerate(counts))
        design = np.vstack([spread_out(region, k, taken[:0], pool, rng) for pool, k in pools])
    left, missing = unused(region, design, taken), (counts - ladder.counts(taken)).clip(0)
    return np.vstack([left[ladder.rungs(left) == rung][:k] for rung, k in enumerate(missing)])


def batch_length(ladder: Ladder, batch_size: int) -> int:
    """Count the runs to propose, of which `within_a_batch` then keeps some."""
    cheap_runs = min(ladder.prices[-1] / ladder.prices.min(), _MOST_CHEAP_RUNS)
    return min(int(np.ceil(batch_size * cheap_runs)), MAX_OPTIMISED_POINTS)


def within_a_batch(ladder: Ladder, points: Array, batch_size: int) -> Array:
    """Keep the first points, until they cost as much as `batch_size` runs at the top."""
    costs = ladder.costs(points)
    is_short = np.cumsum(costs) - costs < batch_size * ladder.prices[-1] * (1 - _ROUNDING)
    return np.asarray(points[is_short])
