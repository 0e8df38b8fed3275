"""A distribution as a table of its quantiles, which no release of SciPy can change."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import interpolate, special

from gp_planning._base.types import Array

# Every table has these normal scores. They reach the least probability that is ever asked for.
SCORES = np.linspace(-7.0, 7.0, 561)
# An interval is split if interpolation misses a quantile by this share of the interval's rise.
_TOLERANCE = 0.01
# It is not if it holds less probability than this,
_LEAST_PROBABILITY = 1e-10
# or if the miss is less than this share of the input's range.
_LEAST_MISS = 1e-9
# A gap takes about a hundred further knots.
_MAX_KNOTS = 100_000


@dataclass(frozen=True, eq=False)
class QuantileTable:
    """A continuous distribution, as a monotone cubic through its quantiles at rising scores."""

    name: str
    scores: Array
    quantiles: Array

    @cached_property
    def at_scores(self) -> Callable[[Array], Array]:
        cubic: Callable[[Array], Array] = interpolate.PchipInterpolator(self.scores, self.quantiles)
        return cubic

    def ppf(self, u: Array) -> Array:
        return self.at_scores(np.clip(special.ndtri(u), SCORES[0], SCORES[-1]))

    def with_knots(self, scores: Array, quantiles: Array) -> "QuantileTable":
        merged, order = np.unique(np.append(self.scores, scores), return_index=True)
        return QuantileTable(self.name, merged, np.append(self.quantiles, quantiles)[order])


def tabulate(name: str, ppf: Callable[[Array], Array], span: float, step: float) -> QuantileTable:
    """Tabulate a quantile function, with further knots wherever it jumps or turns sharply.

    Each interval is checked at its thirds, and split there if the cubic misses. A gap in the
    distribution is so narrowed until it holds no probability. `span` is the width of the input's
    range, and `step` the distance between its values if they are whole, or else 0.
    """
    table = QuantileTable(name, SCORES, ppf(special.ndtr(SCORES)))
    is_unchecked, slack = np.ones(len(SCORES) - 1, dtype=bool), max(_LEAST_MISS * span, step)
    while True:
        k = np.flatnonzero(
            is_unchecked & (np.diff(special.ndtr(table.scores)) > _LEAST_PROBABILITY)
        )
        if not k.size:
            return table
        thirds = table.scores[k, None] + np.outer(np.diff(table.scores)[k], [1 / 3, 2 / 3])
        low, high = table.quantiles[k, None], table.quantiles[k + 1, None]
        exact = np.sort(ppf(special.ndtr(thirds.ravel())).reshape(-1, 2).clip(low, high))
        misses = np.abs(table.at_scores(thirds) - exact)
        is_split = (misses > _TOLERANCE * (high - low) + slack).any(axis=1)
        if len(table.scores) + 2 * is_split.sum() > _MAX_KNOTS:
            return table
        table = table.with_knots(thirds[is_split], exact[is_split])
        is_new = np.isin(table.scores, thirds[is_split])
        is_unchecked = is_new[1:] | is_new[:-1]
