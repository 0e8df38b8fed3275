"""What ties inputs together: a test of which points can be run, and shares with a fixed sum."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
from scipy.integrate import cumulative_trapezoid

from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._space.frames import as_table
from gp_planning._space.types import InputType

# The distribution of a sum of shares is tabulated at this many points, which leaves errors far
# below those of any sample.
_GRID = 4097
# Shares that were written down to three decimals miss their sum by up to this part of it.
SUM_SLACK = 5e-3
# Limits that miss the total by this part of it do so by rounding alone.
_ROUNDING = 1e-12
# Halving the unit interval this often leaves rounding error.
_BISECTIONS = 55


class OnFloats(ABC):
    """A constraint of our own, which takes floats (n, d) and not a user's table."""

    @abstractmethod
    def allows(self, X: Array) -> Array:
        """Tell which rows are feasible."""


@dataclass(frozen=True, eq=False)
class Constraint:
    """A test of feasibility. `where` gets the region's `columns` in that order, under `names`."""

    where: Callable[[Any], Any] | OnFloats
    columns: tuple[int, ...]
    names: tuple[str, ...] | None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle `where` with cloudpickle, so that it may be a lambda."""
        return _restored, (cloudpickle.dumps(self.where), self.columns, self.names)

    def __deepcopy__(self, memo: Any) -> "Constraint":
        return self

    def allows(self, X: Array, types: Sequence[InputType]) -> Array:
        """Tell which rows of X (n, d) are feasible, and explain a `where` that misbehaves."""
        if not len(X):
            return np.zeros(0, dtype=bool)
        if isinstance(self.where, OnFloats):
            return self.where.allows(X[:, self.columns])
        table = as_table(X[:, self.columns], [types[j] for j in self.columns], self.names)
        example = "X[:, 0] < X[:, 1]" if self.names is None else f"X[{self.names[0]!r}] < 5"
        remedy = (
            f"It gets {'an array' if self.names is None else 'a data frame'} of many points, and "
            f"must give True or False for each, as lambda X: {example} does. Join conditions "
            "with & and |, each in parentheses."
        )
        try:
            verdicts = np.asarray(self.where(table))
        except Exception as error:
            raise PlanningError(
                f"where raised {type(error).__name__}: {error}. {remedy}"
            ) from error
        if verdicts.shape not in ((len(X),), (len(X), 1)) or not np.isin(verdicts, (0, 1)).all():
            raise PlanningError(
                f"where gave {verdicts.dtype} values of shape {verdicts.shape} for {len(X):,} "
                f"points. {remedy}"
            )
        return verdicts.astype(bool).ravel()


def _restored(where: bytes, columns: tuple[int, ...], names: tuple[str, ...] | None) -> Constraint:
    return Constraint(cloudpickle.loads(where), columns, names)


def reachable_shares(low: Array, high: Array, total: float) -> tuple[Array, Array]:
    """Narrow each share's range to what it can reach, given the others' ranges and the total."""
    lows, highs = math.fsum(low), math.fsum(high)
    if lows > total * (1 + _ROUNDING) or highs < total * (1 - _ROUNDING):
        raise PlanningError(
            f"The shares cannot sum to {total:g}: their low ends sum to {lows:.4g}, and their "
            f"high ends to {highs:.4g}. Widen their limits, or add a Share() for the rest."
        )
    least = np.clip(total - (highs - high), low, high)
    return least, np.clip(total - (lows - low), least, high)


def _sum_distributions(widths: Array, most: float) -> list[tuple[Array, Array]]:
    """Tabulate on [0, most] the CDF of the sum of the last 1, 2, ... of U(0, widths).

    Each is a (grid, values) pair, convolved from the one before.
    """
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
    """Map uniform rows of U (n, m) to uniform splits of `amount` into parts of at most `widths`.

    Each part in turn is drawn from its distribution given those before it, which that of the
    remaining parts' sum decides. No point is rejected, however narrow the ranges.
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
        """Map even points of the unit cube to even points of the mixture."""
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
        """Bring each row to the total, as clip(X + t · (high - low)) with t found by bisection."""
        below, above = np.full((2, len(X), 1), [[[-1.0]], [[1.0]]])
        for _ in range(_BISECTIONS):
            shift = (below + above) / 2
            moved = np.clip(X + shift * (high - low), low, high)
            is_short = moved.sum(axis=1, keepdims=True) < self.total
            below, above = np.where(is_short, shift, below), np.where(is_short, above, shift)
        return moved

    @staticmethod
    def gradient_before(projected: Array, gradient: Array, low: Array, high: Array) -> Array:
        """Carry a gradient at projected points back to the points before projection."""
        free_widths = ((low < projected) & (projected < high)) * (high - low)
        mean = (gradient * free_widths).sum(axis=1) / (free_widths.sum(axis=1) + TINY)
        return (free_widths > 0) * (gradient - mean[:, None])

    def holds(self, X: Array) -> Array:
        """Tell which rows have the right sum."""
        slack = 0.5 if self.is_whole else SUM_SLACK * self.total
        return np.abs(X.sum(axis=1) - self.total) < slack
