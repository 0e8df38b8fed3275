"""The learning curve: an error against the number of runs, with a band about it.

Every forecast and every question makes this one kind of curve. They differ only in its knots, the
widths of its `Band`, and the distribution of its `Misses`.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from gp_planning._base.types import Array
from gp_planning._diagnostics.holdout import Measurement
from gp_planning._diagnostics.noise import NoiseFloor

# A size is called safe if it meets the target with this probability.
SAFE_CHANCE = 0.9
# The least fall of a log error per doubling, so that every curve can be inverted.
_LEAST_FALL = 0.005
# Beyond the last knot, the band's upper edge falls at this share of the median's slope at least.
# Its own slope there is a small difference of two uncertain widths.
SLOWEST_SHARE = 1 / 3
# The upper edge loses no more than this share of the fall, so that it too falls.
_MOST_FALL_LOST = 0.75
# `Misses.upper_share` is for this confidence. Narrower bands are short anyway, and tend to halves.
_FULLY_UNEQUAL = 0.9
# A measured error this many standard errors below a floor disproves it.
_DISPROOF = 2
# However near a floor the error is, this share of its square is left for runs to remove.
_LEAST_REDUCIBLE = 0.02
# What is left of a lead fades as this power of the runs, so half as many again gain 70% of it.
_LEAD_POWER = 3
# A t distribution with so many degrees of freedom is a normal one.
_NORMAL_DOF = 1e6


@dataclass(frozen=True, eq=False)
class Misses:
    """The distribution of a forecast's standardised miss: true less median log error, over width.

    Attributes
    ----------
    dof
        It is a t distribution with these degrees of freedom, unless there is a `table`.
    table
        Probabilities (m,), and the quantiles that were measured at them for each knot, (knots, m).
    chances
        A chance is read between these probabilities. Too few pilots have tested more extreme ones.
    upper_share
        At each knot, the share of an interval's misses that lie above it.
    floor_reach
        If given, an edge allows the floor this many standard errors per unit of confidence.
    correlation
        That of the misses at any two knots.
    growth
        If it was measured: by how much the log error of a refit that was grown with random rows
        exceeds that with space-filling ones. Its mean and its sd, by doubling.
    """

    dof: float = _NORMAL_DOF
    table: tuple[Array, Array] | None = None
    chances: Array = field(default_factory=lambda: special.ndtr(np.linspace(-2.4, 2.4, 25)))
    upper_share: Array | float = 0.5
    floor_reach: float | None = None
    correlation: Array | float = 1.0
    growth: tuple[Array, Array] | None = None

    def scores(self, probabilities: Array) -> Array:
        """Return the quantile at each knot, given a probability for each."""
        if self.table is None:
            return np.asarray(special.stdtrit(self.dof, probabilities))
        grid, quantiles = self.table
        pairs = zip(probabilities, quantiles, strict=True)
        return np.array([np.interp(probability, grid, row) for probability, row in pairs])

    def floor_score(self, probability: float) -> float:
        """Return the quantile of a floor's miss. No table measures that, so there it is normal."""
        if self.table is None:
            return float(special.stdtrit(self.dof, probability))
        return float(special.ndtri(probability))


@dataclass(frozen=True, eq=False)
class Band:
    """How far the true log error may lie from the median, for each unit of `misses`.

    The level may be off by `upper` or `lower`, each a number or one for each knot. The fall from
    the present error may be `slower` or `faster` by these shares of itself. The two add in squares.
    """

    upper: Array | float
    lower: Array | float
    slower: float = 0.0
    faster: float = 0.0
    misses: Misses = field(default_factory=Misses)


def _falling(knots: Array, log_errors: Array) -> Array:
    steps = _LEAST_FALL * knots
    return np.asarray(np.minimum.accumulate(log_errors + steps) - steps)


def last_slope(knots: Array, log_errors: Array) -> float:
    """Return the slope of the log error over the last two doublings."""
    start = max(knots[-1] - 2, knots[0])
    return float((log_errors[-1] - np.interp(start, knots, log_errors)) / (knots[-1] - start))


def interpolate(knots: Array, log_errors: Array, at: Array, far_slope: float = 0.0) -> Array:
    """Join falling log errors with lines, and go on past the last knot at `far_slope` or faster."""
    log_errors = _falling(knots, log_errors)
    before = (log_errors[1] - log_errors[0]) / (knots[1] - knots[0]) * np.minimum(at - knots[0], 0)
    after = min(last_slope(knots, log_errors), far_slope) * np.maximum(at - knots[-1], 0)
    return np.asarray(np.interp(at, knots, log_errors) + before + after)


@dataclass(frozen=True, eq=False)
class LearningCurve:
    """error(n) = hypot(floor, reducible error), of which the second is a power law between knots.

    Attributes
    ----------
    n_runs, n_effective
        The runs in hand, and the size of the space-filling design that they are worth.
    knots, log_errors
        Sizes in doublings of `n_effective`, among them 0, and the median log reducible error there.
    far_slope
        Past the last knot the median's slope per doubling is this or steeper.
    gain
        Above a floor, the reducible error moves by this many times the band's widths. It is over 1
        where those are widths of the whole error.
    lead
        The doublings that new runs come to gain on space-filling ones, by where they are placed.
    """

    n_runs: int
    n_effective: float
    knots: Array
    log_errors: Array
    band: Band
    floor: NoiseFloor | None = None
    far_slope: float = 0.0
    gain: Array | float = 1.0
    lead: float = 0.0

    @classmethod
    def through(cls, sizes: Array, errors: Array, band: Band) -> "LearningCurve":
        """Make the curve through these errors. The first size is that of the runs in hand."""
        knots = np.log2(sizes / sizes[0])
        log_errors = _falling(knots, np.log(errors))
        # The first new runs may gain unusually much, so smaller sizes follow the last slope.
        at_half = log_errors[0] - last_slope(knots, log_errors)
        n = int(sizes[0])
        return cls(n, n, np.append(-1.0, knots), np.append(at_half, log_errors), band)

    def doublings(self, n: Array) -> Array:
        """Convert runs in all to the scale of the knots. Each new run counts, plus any `lead`."""
        n = np.asarray(n, dtype=float)
        grown = np.maximum(self.n_effective + n - self.n_runs, 1)
        gained = self.lead * (1 - (self.n_runs / np.maximum(n, self.n_runs)) ** _LEAD_POWER)
        return np.asarray(
            np.log2(np.where(n < self.n_runs, n / self.n_runs, grown / self.n_effective)) + gained
        )

    def _scores(self, probability: Array | float) -> Array:
        return self.band.misses.scores(np.broadcast_to(probability, self.knots.shape))

    def _offsets(self, scores: Array) -> Array:
        return np.asarray(scores * np.where(scores > 0, self.band.upper, self.band.lower))

    def _log_reducible(self, doublings: Array | float) -> Array:
        return interpolate(self.knots, self.log_errors, np.asarray(doublings), self.far_slope)

    def _error_at(self, n: Array, scores: Array, floor_score: float) -> Array:
        """Return the error if the forecast misses by these scores, of which each knot has one."""
        band, knots, at, is_high = self.band, self.knots, self.doublings(n), scores[-1] > 0
        median = self._log_reducible(at)
        shifted = self.log_errors + self._offsets(scores) * (self.gain if self.floor else 1.0)
        slope = SLOWEST_SHARE * last_slope(knots, self.log_errors) if is_high else self.far_slope
        of_level = interpolate(knots, shifted, at, slope) - median
        lost = min(scores[-1] * (band.slower if is_high else band.faster), _MOST_FALL_LOST)
        of_fall = lost * (self._log_reducible(0.0) - median)
        reducible = np.exp(median + np.copysign(np.hypot(of_level, of_fall), of_level))
        floor = self.floor.error * np.exp(floor_score * self.floor.log_sd) if self.floor else 0.0
        return np.asarray(np.hypot(reducible, floor))

    def error(self, n: Array) -> Array:
        """Return the median error at n runs in all."""
        floor = self.floor.error if self.floor else 0.0
        return np.asarray(np.hypot(np.exp(self._log_reducible(self.doublings(n))), floor))

    @property
    def present(self) -> float:
        """The median error of the model in hand."""
        return float(self.error(np.array(self.n_runs)))

    def quantile(self, n: Array, probability: float) -> Array:
        """Return the error that n runs in all are below with this probability."""
        floor_score = self.band.misses.floor_score(probability)
        return self._error_at(n, self._scores(probability), floor_score)

    def edge(self, n: Array, confidence: float, side: int, among: int = 1) -> Array:
        """Return the upper (side 1) or lower (side -1) edge that `among` curves hold at once."""
        misses, miss = self.band.misses, (1 - confidence) / among
        share = 0.5 + (misses.upper_share - 0.5) * min(confidence / _FULLY_UNEQUAL, 1.0) ** 2
        probabilities = np.atleast_1d(1 - miss * share if side > 0 else miss * (1 - share))
        floor_score = misses.floor_score(probabilities[-1])
        if misses.floor_reach is not None:
            floor_score = side * misses.floor_reach * confidence
        # Past the last knot its probability holds, or their drift would pass for a slope.
        near, far = (
            self._error_at(n, side * np.maximum(side * self._scores(at), 0), floor_score)
            for at in (probabilities, probabilities[-1])
        )
        return np.where(self.doublings(n) > self.knots[-1], far, near)

    def chance(self, n: Array, error: float) -> Array:
        """Return the probability that n runs in all reach this error."""
        chances = self.band.misses.chances
        quantiles = np.maximum.accumulate(np.log([self.quantile(n, p) for p in chances]))
        return np.array([np.interp(np.log(error), column, chances) for column in quantiles.T])

    def _shift_to(self, error: float, doublings: float) -> float:
        """Return the change in the log reducible error that makes the error there `error`."""
        floor_share = (self.floor.error / error) ** 2 if self.floor else 0.0
        reducible = np.log(error) + np.log(max(1 - floor_share, _LEAST_REDUCIBLE)) / 2
        return float(reducible - self._log_reducible(doublings))

    def scaled(self, factor: float) -> "LearningCurve":
        """Multiply the whole error by a factor, its floor included."""
        floor = self.floor and replace(self.floor, error=factor * self.floor.error)
        return replace(self, log_errors=self.log_errors + np.log(factor), floor=floor)

    def starting_at(self, error: float) -> "LearningCurve":
        """Scale the reducible error at every size, so that the present error is `error`."""
        return replace(self, log_errors=self.log_errors + self._shift_to(error, 0.0))

    def reaching(self, error: float, probability: float) -> "LearningCurve":
        """Widen one side of the band, until that quantile of the present error reaches `error`.

        At later sizes the quantile then lies at least as many times from the median.
        """
        side, band = (1 if probability > 0.5 else -1), self.band
        if side * (error - self.quantile(np.array(self.n_runs), probability)) <= 0:
            return self
        offsets = np.abs(self._offsets(self._scores(probability)))
        short = np.maximum(side * np.log(error / self.present) - offsets, 0.0)
        is_later = self.knots > 0
        short[is_later] = short[is_later].max()  # Or the edge would turn past the last knot.
        widening = 1 + short / offsets
        if side > 0:
            return replace(self, band=replace(band, upper=band.upper * widening))
        return replace(self, band=replace(band, lower=band.lower * widening))

    def _floor_given(
        self, error: float, shift: float, sd: float, new_sd: float
    ) -> NoiseFloor | None:
        """Update the floor for a log error that moved by `shift` to `error`, or drop it if refuted.

        The floor moves by its regression on the log error, and stays within its own uncertainty.
        A rise beyond `sd` is put down to misfit, which has no upper bound.
        """
        floor = self.floor
        if floor is None or np.log(error / floor.error) < -_DISPROOF * (new_sd + floor.log_sd):
            return None
        share, most = (floor.error * np.exp(shift) / error) ** 2, _DISPROOF * floor.log_sd
        move = np.clip(shift * share * (floor.log_sd / max(sd, shift)) ** 2, -most, most)
        return replace(floor, error=float(floor.error * np.exp(move)))

    def given(self, measurement: Measurement) -> "LearningCurve":
        """Condition the curve on a measurement of its error at one of its knots.

        The measurement is weighed against that knot, and the others follow as if their misses
        were jointly normal. What it moves beyond one sd is taken for an error at every size.
        """
        band, knot = self.band, int(np.searchsorted(self.knots, measurement.doublings))
        n = np.array(self.n_runs + self.n_effective * (2**measurement.doublings - 1))
        low, high = np.log([self.quantile(n, p) for p in special.ndtr([-1, 1])])
        expected, sd = float(np.log(self.error(n))), float(high - low) / 2
        mean, new_sd = measurement.weigh(expected, sd)

        widths = np.broadcast_to((band.upper + band.lower) / 2, self.knots.shape)
        sds = sd * widths / widths[knot]
        covariance = band.misses.correlation * np.outer(sds, sds)
        covariance += max((mean - expected) ** 2 - sd**2, 0.0)
        slopes = covariance[knot] / covariance[knot, knot]
        covariance -= np.outer(slopes, slopes) * (covariance[knot, knot] - new_sd**2)
        new_sds = np.sqrt(covariance.diagonal())

        # A measurement errs alike on both sides, so the band is even as far as it rests on that.
        left = new_sds / sds
        kept = np.minimum(left, 1.0) ** 2
        band = replace(
            band,
            upper=left * (kept * band.upper + (1 - kept) * widths),
            lower=left * (kept * band.lower + (1 - kept) * widths),
            misses=replace(band.misses, correlation=covariance / np.outer(new_sds, new_sds)),
        )
        error = float(np.exp(mean))
        curve = replace(
            self, band=band, floor=self._floor_given(error, mean - expected, sd, new_sd)
        )
        shift = curve._shift_to(error, measurement.doublings)
        return replace(curve, log_errors=self.log_errors + slopes * shift)
