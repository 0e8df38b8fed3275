"""A learning curve: a refit's holdout error at any size, with a band around it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from gp_planning._base.types import Array
from gp_planning._diagnostics.noise import NoiseFloor
from gp_planning._forecast.measurements import Measurement

# A curve's knots, in doublings of the pilot.
DOUBLINGS = np.arange(4.0)
# The least fall of a log error per doubling, so that every curve can be inverted.
_LEAST_FALL = 0.005
# Beyond the last knot, the band's upper edge falls at this share of the median's slope at least.
# Its own slope there is a small difference of two uncertain spreads.
_SLOWEST_SHARE = 1 / 3
# The part of the band's misses that may lie above it, at 1, 2, 4 and 8 times the pilot. Any split
# keeps the coverage at every true size. The upper edge is the flatter, so leaning on it where the
# sizes are large gives much shorter intervals than equal parts do.
_UPPER_PART = np.array([0.15, 0.25, 0.75, 0.92])
# Those parts are for this confidence. Narrower bands are short anyway, and tend to equal parts.
_FULLY_UNEQUAL = 0.9
# The band allows a floor this many standard errors per unit of confidence: 1.6 at 90%, which is
# the normal distribution's point.
_FLOOR_ERRORS = 1.8
# The error above a floor is taken to be at least half of the kernel's, since a difference of two
# uncertain squares can come out as nothing.
_LEAST_EXCESS = 1 / 4
# The band of that error is at most this many times as wide as the whole error's, in logarithms.
MOST_GAIN = 3.0
# A measured error this many standard errors below a floor disproves it.
_DISPROOF = 2
# However small the measured error, this share of a floor's variance is left for runs to remove.
_LEAST_REDUCIBLE = 0.02
# The standard deviations between a normal distribution's 10% and 90% points.
_CENTRAL_80 = 2.563
# A chance is read between these. Calibration has too few pilots to tell more extreme ones.
_CHANCES = np.concatenate([[0.002, 0.005, 0.01, 0.02], np.arange(1, 20) / 20, [0.98, 0.99]])


@dataclass(frozen=True, eq=False)
class Scatter:
    """How true log errors lie about a forecast's, at 1, 2, 4 and 8 times the pilot.

    `quantiles` holds the residuals' quantiles at `levels` for each size, in units of the spread on
    their side. `correlation` relates the residuals at the four sizes. A refit grown with random
    rows in place of space-filling ones has a log error higher by `growth_bias`, give or take
    `growth_sd`.
    """

    levels: Array
    quantiles: Array
    correlation: Array
    growth_bias: Array
    growth_sd: Array


def _through(knots: Array, doublings: Array, far_slope: float = 0.0) -> Array:
    """Log errors between falling knots, continued beyond them at least at `far_slope`."""
    steps = _LEAST_FALL * DOUBLINGS
    knots = np.minimum.accumulate(knots + steps) - steps
    before, after = knots[1] - knots[0], min((knots[3] - knots[1]) / 2, far_slope)
    inside = np.interp(doublings, DOUBLINGS, knots)
    return inside + before * np.minimum(doublings, 0) + after * np.maximum(doublings - 3, 0)


def _slowest(knots: Array) -> float:
    return float(_SLOWEST_SHARE * (knots[3] - knots[1]) / 2)


@dataclass(frozen=True, eq=False)
class LearningCurve:
    """Log RMSE at 1, 2, 4 and 8 times `n_effective`: its median, and its spread up and down.

    `far_slope` is the slope if the simulator is deterministic. It applies beyond the last knot,
    since a target that far below a fitted nugget can be met in no other case.
    """

    n_runs: int
    n_effective: float
    median: Array
    up: Array
    down: Array
    kernel_errors: Array
    floor: NoiseFloor | None
    scatter: Scatter
    far_slope: float
    has_committee: bool = False
    is_calibrated: bool = True

    def _doublings(self, n: Array) -> Array:
        grown = self.n_effective + n - self.n_runs
        return np.log2(np.where(n < self.n_runs, n / self.n_runs, grown.clip(1) / self.n_effective))

    def _offsets(self, levels: Array) -> Array:
        scatter = self.scatter
        q = np.array(
            [
                np.interp(p, scatter.levels, row)
                for p, row in zip(levels, scatter.quantiles, strict=True)
            ]
        )
        return np.asarray(q * np.where(q > 0, self.up, self.down))

    def _curve(self, n: Array, offsets: Array, floor_factor: float = 1.0) -> Array:
        doublings = self._doublings(np.asarray(n, dtype=float))
        if self.floor is None:
            far_slope = _slowest(self.median) if offsets[-1] > 0 else self.far_slope
            return np.exp(_through(self.median + offsets, doublings, far_slope))
        # Only the error above the floor falls. Where the floor dominates, subtracting it leaves
        # little but sampling error, so the kernel's own figure takes over.
        floor, kernel = self.floor.rmse, self.kernel_errors
        share = floor**2 / (floor**2 + kernel**2)
        total = np.exp(2 * self.median)
        excess = np.maximum(total - floor**2, np.minimum(kernel**2, total) * _LEAST_EXCESS)
        knots = share * np.log(kernel) + (1 - share) * np.log(excess) / 2
        # The offsets are for the whole error, and the part that falls moves by more.
        gain = np.minimum(1 + floor**2 / np.exp(2 * knots), MOST_GAIN)
        above = _through(knots + gain * offsets, doublings, _slowest(knots))
        return np.hypot(floor * floor_factor, np.exp(above))

    def error(self, n: Array) -> Array:
        """The median RMSE at n runs in all."""
        return self._curve(n, np.zeros(4))

    @property
    def present(self) -> float:
        """The median RMSE of the model in hand."""
        return float(self.error(np.array(self.n_runs)))

    def edge(self, n: Array, confidence: float, side: int, among: int = 1) -> Array:
        """The band's upper (side 1) or lower (side -1) edge, which `among` curves hold at once."""
        part = 0.5 + (_UPPER_PART - 0.5) * min(confidence / _FULLY_UNEQUAL, 1.0) ** 2
        miss = (1 - confidence) / among
        levels = 1 - miss * part if side > 0 else miss * (1 - part)
        spread = 0.0 if self.floor is None else self.floor.spread
        factor = np.exp(side * _FLOOR_ERRORS * confidence * spread)
        # Beyond the last knot its level holds, or the levels' drift would pass for a slope.
        near, far = (
            self._curve(n, side * np.maximum(side * self._offsets(at), 0), factor)
            for at in (levels, np.full(4, levels[-1]))
        )
        return np.where(self._doublings(np.asarray(n, dtype=float)) > DOUBLINGS[-1], far, near)

    def quantile(self, n: Array, probability: float) -> Array:
        """The RMSE that n runs in all are below with this probability."""
        spread = 0.0 if self.floor is None else self.floor.spread
        factor = np.exp(special.ndtri(probability) * spread)
        return self._curve(n, self._offsets(np.full(4, probability)), factor)

    def chance(self, n: Array, rmse: float) -> Array:
        """The probability that n runs in all reach this RMSE."""
        quantiles = np.maximum.accumulate(np.log([self.quantile(n, p) for p in _CHANCES]))
        return np.array([np.interp(np.log(rmse), column, _CHANCES) for column in quantiles.T])

    def given(self, measurements: Sequence[Measurement]) -> "LearningCurve":
        """Conditioned on measurements, as if the four log errors were jointly normal.

        The first measurement is of the present error.
        """
        scatter = self.scatter
        sd = (self._offsets(np.full(4, 0.9)) - self._offsets(np.full(4, 0.1))) / _CENTRAL_80
        covariance = scatter.correlation * np.outer(sd, sd)
        # An error in the present level is one at every size.
        covariance += measurements[0].doubt_of(self.median[0], sd[0] ** 2) - sd[0] ** 2
        at = [one.doublings for one in measurements]
        noise = np.array([one.variance for one in measurements]) + scatter.growth_sd[at] ** 2
        surprise = np.array([np.log(one.rmse) + one.shortfall for one in measurements])
        surprise -= scatter.growth_bias[at] + self.median[at]
        gain = np.linalg.solve(covariance[np.ix_(at, at)] + np.diag(noise), covariance[at]).T
        left = np.sqrt(np.maximum((covariance - gain @ covariance[at]).diagonal(), 1e-6)) / sd
        median = self.median + gain @ surprise
        moved = replace(self, median=median, up=self.up * left, down=self.down * left)
        return moved._reconciled(float(sd[0] * left[0]))

    def _reconciled(self, sd: float) -> "LearningCurve":
        """A floor and the kernel's error above it must agree with a measured present error."""
        if self.floor is None:
            return self
        floor, now = self.floor.rmse, self.median[0]
        if now + _DISPROOF * (sd + self.floor.spread) < np.log(floor):
            return replace(self, floor=None)
        least, most = np.exp(2 * (now + np.array([-sd, sd]))) - floor**2
        kernel = self.kernel_errors
        excess = np.clip(kernel[0] ** 2, least, max(most, _LEAST_REDUCIBLE * floor**2))
        return replace(self, kernel_errors=kernel * np.sqrt(excess) / kernel[0])

    def starting_at(self, rmse: float) -> "LearningCurve":
        """The same curve, moved up or down to this present error."""
        if self.floor is None:
            return replace(self, median=self.median + np.log(rmse / self.present))
        excess = np.sqrt(max(rmse**2 - self.floor.rmse**2, _LEAST_REDUCIBLE * rmse**2))
        kernel = self.kernel_errors * excess / self.kernel_errors[0]
        return replace(
            self, median=self.median - self.median[0] + np.log(rmse), kernel_errors=kernel
        )

    def reaching(self, rmse: float, probability: float) -> "LearningCurve":
        """Widen one side of the band, until that quantile of the present error reaches `rmse`.

        At later sizes the quantile then lies at least as many times from the median.
        """
        side, spread = (1, "up") if probability > 0.5 else (-1, "down")
        if side * (rmse - self.quantile(np.array(self.n_runs), probability)) <= 0:
            return self
        offsets = np.abs(self._offsets(np.full(4, probability)))
        short = np.maximum(side * np.log(rmse / self.present) - offsets, 0.0)
        short[1:] = short[1:].max()  # Or the edge would change its slope beyond the last knot.
        return replace(self, **{spread: getattr(self, spread) * (1 + short / offsets)})

    def anchored(self, n_runs: int, rmse: float) -> "LearningCurve":
        """For a model that the evidence saw part of: the later slopes, from its own error."""
        start = self._doublings(np.array(float(n_runs)))
        median, kernel = (
            _through(k, start + DOUBLINGS) for k in (self.median, np.log(self.kernel_errors))
        )
        return replace(
            self,
            n_runs=n_runs,
            n_effective=self.n_effective * n_runs / self.n_runs,
            median=median - median[0] + np.log(rmse),
            kernel_errors=np.exp(kernel),
        )
