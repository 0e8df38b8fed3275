"""The measures that sum up the errors over a region: their root mean square, or a quantile."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import optimize, special

from gp_planning._base.linalg import TINY, rms
from gp_planning._base.types import Array
from gp_planning._diagnostics.holdout import LogNormalReading, measure_quantile, measure_rmse
from gp_planning._diagnostics.region_check import CORNER_POINTS, ERROR_POINTS

# The forecast was fitted to fractions up to this one. Beyond it the error lies in the corners.
_LARGEST_TESTED_FRACTION = 0.99
# A quantile is worked out over enough points for about this many to lie beyond it.
_POINTS_BEYOND = 20
# No normal error is further from its mean than this many standard deviations.
_FARTHEST_SCORE = 9.0
# A quantile is found to this share of itself.
_PRECISION = 1e-9


@dataclass(frozen=True, eq=False)
class NormalErrors:
    """At each of m points, the error is N(offset, sd²), and the output is about this large."""

    offsets: Array | float
    sds: Array
    outputs: Array


def typical_outputs(predicted: Array, observed: Array) -> Array:
    """Return the sizes of predictions, held above that of the least run, where they mean little."""
    return np.asarray(np.maximum(np.abs(predicted), np.abs(observed).min()))


class Measure(ABC):
    """A number that sums up errors, and that is proportional to them."""

    name: ClassVar[str]

    @property
    def sees_corners(self) -> bool:
        """Whether a very small part of the region can decide it."""
        return True

    @property
    def is_tested(self) -> bool:
        """Whether the forecast was fitted to measures like it."""
        return True

    @property
    def least_holdout(self) -> int:
        """The fewest runs that can check a forecast of it."""
        return 1

    @property
    def n_points(self) -> int:
        """The points of a region that fix it to a few percent."""
        return ERROR_POINTS

    def is_defined(self, outputs: Array) -> bool:
        """Say whether it has a meaning for outputs like these."""
        return True

    @abstractmethod
    def of(self, errors: Array, outputs: Array) -> float:
        """Measure the errors in predicting `outputs`, which have the same shape."""

    @abstractmethod
    def of_normal(self, errors: NormalErrors) -> float:
        """Measure the mixture of the points' distributions."""

    @abstractmethod
    def reading(self, errors: Array, outputs: Array) -> LogNormalReading:
        """Say what the errors of independent runs, (m,) or (m, values), show of the true value."""

    def format(self, value: float, digits: int = 3) -> str:
        return f"{value:.{digits}g}"

    @abstractmethod
    def describe(self, value: float) -> str:
        """Put a value into words, such as "an RMSE of 0.5"."""


@dataclass(frozen=True)
class RootMeanSquare(Measure):
    name = "rmse"

    def of(self, errors: Array, outputs: Array) -> float:
        return rms(errors)

    def of_normal(self, errors: NormalErrors) -> float:
        return rms(np.hypot(errors.offsets, errors.sds))

    def reading(self, errors: Array, outputs: Array) -> LogNormalReading:
        return measure_rmse(errors)

    def describe(self, value: float) -> str:
        return f"an RMSE of {self.format(value)}"


RMSE = RootMeanSquare()


@dataclass(frozen=True)
class ErrorQuantile(Measure):
    """The least t with |error| ≤ t, or |error| ≤ t |output|, in a `fraction` of predictions."""

    fraction: float
    is_relative: bool = False
    name = "tolerance"

    @property
    def tail(self) -> float:
        """How far into the errors' tail it looks: -log(1 - fraction)."""
        return -math.log1p(-self.fraction)

    @property
    def sees_corners(self) -> bool:
        return not self.is_tested

    @property
    def is_tested(self) -> bool:
        return self.fraction <= _LARGEST_TESTED_FRACTION

    @property
    def least_holdout(self) -> int:
        """So many that one is expected beyond the quantile."""
        return round(1 / (1 - self.fraction))

    @property
    def n_points(self) -> int:
        wanted = 2 ** math.ceil(math.log2(_POINTS_BEYOND / (1 - self.fraction)))
        return int(np.clip(wanted, ERROR_POINTS, CORNER_POINTS))

    def is_defined(self, outputs: Array) -> bool:
        """Say whether no output reaches zero, beside which a relative error has no bound."""
        return not self.is_relative or bool((outputs > 0).all() or (outputs < 0).all())

    def scales(self, outputs: Array) -> Array | float:
        """Return what the error in each output is divided by."""
        if not self.is_relative:
            return 1.0
        sizes = np.abs(outputs)
        return np.asarray(np.maximum(sizes, np.finfo(float).eps * sizes.max() + TINY))

    def sizes(self, errors: Array | float, outputs: Array) -> Array:
        """Return the numbers that are held against the tolerance."""
        return np.asarray(np.abs(errors) / self.scales(outputs))

    def of(self, errors: Array, outputs: Array) -> float:
        sizes = self.sizes(errors, outputs)
        return float(np.quantile(sizes, self.fraction, method="median_unbiased"))

    def of_normal(self, errors: NormalErrors) -> float:
        """Solve mean[Φ((t - offset) / sd) - Φ((-t - offset) / sd)] = fraction, for log t."""
        offsets, sds = (self.sizes(e, errors.outputs) for e in (errors.offsets, errors.sds))
        most = float(np.max(offsets + _FARTHEST_SCORE * sds)) + TINY
        least = np.finfo(float).eps
        offsets, sds = offsets / most, np.maximum(sds / most, least**2)

        def excess(log_t: float) -> float:
            below, above = (
                special.ndtr((side * np.exp(log_t) - offsets) / sds) for side in (-1, 1)
            )
            return float(np.mean(above - below)) - self.fraction

        if excess(np.log(least)) >= 0:
            return most * float(least)
        return most * math.exp(optimize.brentq(excess, np.log(least), 1.0, xtol=_PRECISION))

    def reading(self, errors: Array, outputs: Array) -> LogNormalReading:
        return measure_quantile(self.sizes(errors, outputs), self.fraction)

    def format(self, value: float, digits: int = 3) -> str:
        if not self.is_relative:
            return super().format(value, digits)
        return f"{float(super().format(100 * value, digits)):g}%"

    def describe(self, value: float) -> str:
        return f"a tolerance of {self.format(value)} for {100 * self.fraction:g}% of predictions"
