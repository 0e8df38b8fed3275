"""Inputs that sum to a constant: even points among them, and the way back to that sum."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array

# The distribution of a sum of shares is tabulated at this many points, which leaves errors far
# below those of any sample.
_GRID = 4097
# Shares that were written down to three decimals miss their sum by up to this part of it.
SUM_SLACK = 5e-3
# Limits that miss the total by this part of it do so by rounding alone.
_ROUNDING = 1e-12
# Halving the unit interval this often leaves rounding error.
_HALVINGS = 55


def tightened(low: Array, high: Array, total: float) -> tuple[Array, Array]:
    """The limits that each share can reach, given those of the others."""
    lows, highs = math.fsum(low), math.fsum(high)
    if lows > total * (1 + _ROUNDING) or highs < total * (1 - _ROUNDING):
        raise PlanningError(
            f"The shares cannot sum to {total:g}: their low ends sum to {lows:.4g}, and their "
            f"high ends to {highs:.4g}. Widen their limits, or add a Share() for the rest."
        )
    least = np.clip(total - (highs - high), low, high)
    return least, np.clip(total - (lows - low), least, high)


def _sum_distributions(widths: Array, most: float) -> list[tuple[Array, Array]]:
    """For the last 1, 2, ... uniform inputs, their sum's distribution function up to `most`."""
    grid = np.linspace(0, min(widths[-1], most), _GRID)
    tables = [(grid, grid / grid[-1])]
    for count in range(2, len(widths)):
        before, values = tables[-1]
        area = cumulative_trapezoid(values, before, initial=0)
        grid = np.linspace(0, min(widths[-count:].sum(), most), _GRID)
        upper, lower = (
            np.interp(end, before, area) + values[-1] * np.maximum(end - before[-1], 0)
            for end in (grid, grid - widths[-count])
        )
        values = np.maximum.accumulate(upper - lower)
        tables.append((grid, values / values[-1]))
    return tables


def _shared_out(amount: float, widths: Array, U: Array) -> Array:
    """Uniform ways to split an amount into parts of at most `widths`, from uniform rows of U.

    Each part in turn is drawn from its distribution given those before it, which that of the
    remaining parts' sum decides. No point is rejected, however tight the limits.
    """
    if amount > widths.sum() / 2 * (1 + _ROUNDING):
        # A distribution function is more exact near 0 than near 1, so share out what is missing.
        return widths - _shared_out(widths.sum() - amount, widths, 1 - U)
    parts, left = np.zeros(U.shape), np.full(len(U), amount)
    if amount <= 0:
        return parts
    tables = _sum_distributions(widths, amount)[::-1]
    for j, (grid, values) in enumerate(tables[: len(widths) - 1]):
        upper, lower = np.interp(left, grid, values), np.interp(left - widths[j], grid, values)
        rest = np.interp(upper - U[:, j] * (upper - lower), values, grid)
        least = np.maximum(left - widths[j + 1 :].sum(), 0)
        parts[:, j] = np.clip(left - rest, least, np.minimum(widths[j], left))
        left = left - parts[:, j]
    parts[:, -1] = left
    return parts


@dataclass(frozen=True)
class Mixture:
    """The columns that sum to `total`. Each method takes and gives those columns alone."""

    axes: tuple[int, ...]
    total: float = 1.0
    is_whole: bool = False

    def spread(self, U: Array, low: Array, high: Array) -> Array:
        """Even points of the mixture from even points of the unit cube."""
        X, free = np.tile(low, (len(U), 1)), high > low
        if free.any():
            X[:, free] += _shared_out(self.total - low.sum(), (high - low)[free], U[:, free])
        X = np.clip(X, low, high)
        if not self.is_whole:
            return X
        # The largest remainders are rounded up, as many as keep the sum.
        floors = np.floor(X)
        ranks = np.argsort(np.argsort(floors - X, axis=1), axis=1)
        return floors + (ranks < np.round(self.total - floors.sum(axis=1))[:, None])

    def projected(self, X: Array, low: Array, high: Array) -> Array:
        """Each row brought to the total by moving all shares alike on their unit scales."""
        below, above = np.full((2, len(X), 1), [[[-1.0]], [[1.0]]])
        for _ in range(_HALVINGS):
            shift = (below + above) / 2
            moved = np.clip(X + shift * (high - low), low, high)
            is_short = moved.sum(axis=1, keepdims=True) < self.total
            below, above = np.where(is_short, shift, below), np.where(is_short, above, shift)
        return moved

    @staticmethod
    def gradient_before(projected: Array, gradient: Array, low: Array, high: Array) -> Array:
        """A gradient at projected points, as one with respect to the points before projection."""
        free_widths = ((low < projected) & (projected < high)) * (high - low)
        mean = (gradient * free_widths).sum(axis=1) / (free_widths.sum(axis=1) + 1e-300)
        return (free_widths > 0) * (gradient - mean[:, None])

    def holds(self, X: Array) -> Array:
        """Which rows have the right sum."""
        slack = 0.5 if self.is_whole else SUM_SLACK * self.total
        return np.abs(X.sum(axis=1) - self.total) < slack
