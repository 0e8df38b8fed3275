"""Whether the runs stand for the region, so that cross-validation speaks for all of it.

`RegionCheck` compares the runs with one set of probe points from the region. The runs may stop
short of its edges, crowd into a part of it, come in clusters, follow a pattern that hides some
effects, or miss the corners where the output is largest.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special, stats

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.types import Array
from gp_planning._diagnostics.cross_validation import PROBES, group_runs
from gp_planning._diagnostics.design_patterns import (
    LEAST_DISTINCT,
    BlindSpot,
    find_blind_spots,
    switched_inputs,
)
from gp_planning._gp.levels import too_few_at_the_top
from gp_planning._gp.predictor import OutputPredictor, Predictor
from gp_planning._gp.problem import Problem
from gp_planning._gp.responses import Response
from gp_planning._space.region import Region
from gp_planning._space.types import Integer

# Points over which an error is averaged. They fix it to a few percent, well within any band.
ERROR_POINTS = 512
# An error that lies in a few corners needs this many.
CORNER_POINTS = 8192
# The corners are searched only if the usual points show an output this many of the runs' ranges
# beyond them, since the search would slow every plan.
_CORNER_HINT = 0.1
# A smaller share of an input's range beyond the runs adds little to the average error.
_LEAST_MISSED = 0.2
# Random runs leave a share 9 / (n + 8) of a range beyond them about once in a thousand times.
_CHANCE_GAPS = 9
# On average they leave 2 / (n + 1). More over all inputs, or far more in one, is a wider region.
_USUAL_MEAN_GAP = 2.5
_USUAL_LARGEST_GAP = 4.0
# Fewer runs do not show their distribution.
_LEAST_RUNS = 20
# Even runs fail each test of evenness with this probability.
_FALSE_ALARM = 1e-3
# With fewer groups than this share of the runs they are clusters, which have their own finding.
_LEAST_GROUPS = 0.5
# So many points like the runs that a follow-up and its test points, drawn from them, seldom meet.
_SAMPLE = 20_000
# Unevenness matters where the model expects this many times the error over the box.
_MATTERS = 1.25
# On the tuning pilots a kernel expects too little error by this factor, and beyond the runs also
# by this power of its growth over cross-validation.
_SHORTFALL = 1.3
_GROWTH_POWER = 1.3


def log_error_beyond(expected: float) -> float:
    """Correct the RMSE that a model expects over the region for its known optimism.

    The argument and the result are logarithms of a ratio to the cross-validation RMSE.
    """
    return float(np.log(_SHORTFALL) + expected + (_GROWTH_POWER - 1) * max(expected, 0.0))


def error_beyond(measured: float, expected: float, sd: float) -> float:
    """Estimate the RMSE over a region that reaches beyond the runs.

    `measured` is that of cross-validation, `expected` the model's own, and `sd` the output's.
    """
    measured, expected = max(measured, TINY), max(expected, TINY)
    corrected = measured * np.exp(log_error_beyond(np.log(expected / measured)))
    # The correction is for errors that still grow, which those near the output's sd do not.
    return float(max(measured, min(corrected, max(expected, sd))))


def ranges_beyond(predicted: Array, y: Array) -> Array:
    """Measure how far each prediction lies outside the outputs y, in units of their range."""
    return np.asarray(np.abs(predicted - predicted.clip(y.min(), y.max())) / np.ptp(y))


def _share_missed(X: Array, P: Array, region: Region) -> Array:
    """Return for each input the share of the probes P beyond every run, or at a new level."""
    is_beyond = (X.min(axis=0) > P) | (X.max(axis=0) < P)
    for axis in np.flatnonzero(region.is_nominal):
        is_beyond[:, axis] = ~np.isin(P[:, axis], X[:, axis])
    return np.asarray(is_beyond.mean(axis=0))


def _overhang(X: Array, P: Array) -> Array:
    """Return for each input how far the probes P go past the runs, over the runs' own range.

    It is capped where a single probe would count as the whole region.
    """
    low, high = X.min(axis=0), X.max(axis=0)
    excess = np.abs(P - P.clip(low, high)).max(axis=0)
    return np.asarray(excess / np.maximum(high - low, excess / PROBES + TINY))


def _copula_correlation(X: Array) -> Array:
    return np.atleast_2d(np.corrcoef(special.ndtri(stats.rankdata(X, axis=0) / (len(X) + 1)).T))


@dataclass(frozen=True, eq=False)
class RegionCheck:
    """How the runs lie in their region. Each verdict is worked out once.

    Attributes
    ----------
    response
        The runs that are cross-validated.
    all_X
        Those runs, with any outliers and any that subsampling dropped.
    holdout_X
        The points at which a holdout measures the error. There may be none.
    """

    response: Response
    all_X: Array
    holdout_X: Array

    @cached_property
    def predictor(self) -> Predictor:
        return self.response.predictor()

    @property
    def problem(self) -> Problem:
        """The first part, whose runs and region are those of all."""
        return self.response.parts[0]

    @property
    def _runs(self) -> Array:
        return self.problem.emulator.X

    @cached_property
    def _probes(self) -> Array:
        return self.problem.region.points(PROBES, as_rng(None))

    @cached_property
    def error_points(self) -> Array:
        """The points of the region over which errors are averaged."""
        return self.problem.region.points(ERROR_POINTS, as_rng(None))

    @cached_property
    def uncovered(self) -> list[str]:
        """The inputs in which more of the region lies beyond the runs than chance can explain.

        A smaller part counts if it lies far out. A narrow one just past the last run does not.
        """
        X, P, region = self.all_X, self._probes, self.problem.region
        missed, by_chance = _share_missed(X, P, region), _CHANCE_GAPS / (len(X) + _CHANCE_GAPS - 1)
        overhang = np.maximum(_overhang(X, P), _overhang(region.to_unit(X), region.to_unit(P)))
        matters = missed * np.maximum(overhang, 1) > _LEAST_MISSED
        matters &= overhang > _LEAST_MISSED / 2
        is_missed = np.where(region.is_nominal, missed > 0, (missed > by_chance) & matters)
        is_held_at_a_run = ~region.varies & region.valid_values(X).any(axis=0)
        return region.labels_where(is_missed & ~is_held_at_a_run)

    @property
    def has_unmeasured_gaps(self) -> bool:
        """Whether some input is uncovered, and no holdout measures the error there."""
        return not len(self.holdout_X) and bool(self.uncovered)

    @cached_property
    def has_empty_parts(self) -> bool:
        """Whether a region that was given has parts that cross-validation does not see.

        This raises an estimate and gives no warning, so it takes less evidence than `uncovered`.
        """
        X, region = self._runs, self.problem.region
        if region.is_guessed:
            return False
        gaps = _share_missed(X, self._probes, region)[region.varies] * (len(X) + 1)
        is_wider = gaps.mean() > _USUAL_MEAN_GAP or gaps.max() > _USUAL_LARGEST_GAP
        return bool(is_wider or self._is_uneven)

    @cached_property
    def _is_continuous(self) -> Array:
        """A mask of the inputs in which a space-filling design is even, independent and distinct.

        An input with few values is on a grid, and the points between are the ones to predict.
        """
        X, region = self._runs, self.problem.region
        is_even = [kind.is_even or isinstance(kind, Integer) for kind in region.types]
        is_distinct = [len(np.unique(column)) >= LEAST_DISTINCT * len(X) for column in X.T]
        return np.asarray(is_even & ~region.in_mixture & ~region.is_correlated & is_distinct)

    @cached_property
    def _is_uneven(self) -> bool:
        """Whether runs in a box fail a Kolmogorov-Smirnov test or a test of zero correlation."""
        X, region = self._runs, self.problem.region
        is_box = region.sample is None and region.constraint is None
        if len(X) < _LEAST_RUNS or not is_box or not self._is_continuous.any():
            return False
        U = region.to_unit(X)[:, self._is_continuous]
        U, (n, d) = (U - U.min(axis=0)) / np.ptp(U, axis=0), U.shape
        if d * min(stats.kstest(column, "uniform").pvalue for column in U.T) < _FALSE_ALARM:
            return True
        pairs = _copula_correlation(U)[np.triu_indices(d, 1)]
        return bool(d > 1 and stats.chi2.sf(n * pairs @ pairs, len(pairs)) < _FALSE_ALARM)

    def _points_like_the_runs(self) -> Array:
        """Sample a Gaussian copula, with correlations shrunk by the share that chance explains."""
        X, region, rng = self._runs, self.problem.region, as_rng(None)
        points = region.points(_SAMPLE, rng)
        axes = [axis for axis in region.axes_by_activity if self._is_continuous[axis]]
        correlation, identity = _copula_correlation(X[:, axes]), np.eye(len(axes))
        by_chance = len(axes) * (len(axes) - 1) / len(X)
        shrinkage = min(by_chance / (np.sum((correlation - identity) ** 2) + TINY), 1.0)
        factor = np.linalg.cholesky(correlation + shrinkage * (identity - correlation))
        shares = special.ndtr(rng.standard_normal((_SAMPLE, len(axes))) @ factor.T)
        for axis, share in zip(axes, shares.T, strict=True):
            points[:, axis] = np.quantile(X[:, axis], share)
        return region.snap(points)

    @cached_property
    def _crowding(self) -> tuple[Region, float] | None:
        """If crowding matters: the region of the runs, and the box's predictive sd over its own."""
        if not self._is_uneven:
            return None
        sample = self._points_like_the_runs()
        occupied = replace(self.problem.region, sample=sample)
        n_groups = group_runs(self._runs, occupied).max() + 1
        if n_groups < _LEAST_GROUPS * len(np.unique(self._runs, axis=0)):
            return None
        predictor = self.predictor if self.response.single_problem else self.problem.predictor()
        in_box = rms(predictor.sd(self.error_points))
        near_runs = rms(predictor.sd(sample[:ERROR_POINTS]))
        return (occupied, in_box / (near_runs + TINY)) if in_box > _MATTERS * near_runs else None

    @cached_property
    def _switched(self) -> list[int]:
        region = self.problem.region
        return switched_inputs(self._runs, self._probes, region) if region.is_guessed else []

    @property
    def unevenness(self) -> Iterator[Finding]:
        """Findings if the runs crowd into part of their box, or some inputs follow a switch."""
        region = self.problem.region
        if self._crowding is not None:
            kind = kinds.UNEVEN_RUNS if region.is_guessed else kinds.UNEVEN_IN_A_GIVEN_BOX
            yield kind(self._crowding[1])
        if self._switched:
            yield kinds.SWITCHED_INPUTS(inputs=[region.labels[axis] for axis in self._switched])

    @cached_property
    def intended(self) -> Problem:
        """The problem over the points that the user is taken to care about.

        A region that was given is kept. A guessed box gives way to points like the runs if they
        crowd, and inputs that follow a switch take their values together, from the runs.
        """
        X, region = self._runs, self.problem.region
        if region.is_guessed and self._crowding is not None:
            region = self._crowding[0]
        if self._switched:
            rng = as_rng(None)
            sample = region.points(_SAMPLE, rng)
            rows = rng.integers(len(X), size=len(sample))
            sample[:, self._switched] = X[rows][:, self._switched]
            region = replace(region, sample=sample)
        if region is self.problem.region:
            return self.problem
        return replace(self.problem, region=region)

    @cached_property
    def _intended_probes(self) -> Array:
        if self.intended is self.problem:
            return self._probes
        return self.intended.region.points(PROBES, as_rng(None))

    @cached_property
    def groups(self) -> Array:
        """A label for each run, shared by those that cross-validation must leave out together."""
        return group_runs(self._runs, self.intended.region, self._intended_probes)

    @cached_property
    def blind_spots(self) -> list[BlindSpot]:
        """Where the pattern of the design keeps both the runs and a holdout from the error."""
        P, region = self._intended_probes, self.intended.region
        if too_few := too_few_at_the_top(self.problem, len(self.holdout_X)):
            return [BlindSpot(too_few, 0.0, is_decisive=True)]
        return find_blind_spots(self.predictor, self._runs, self.holdout_X, P, region)

    @cached_property
    def gaps_in_whole_region(self) -> list[Finding]:
        """The ways in which the runs leave part of the region unmeasured, even of a guessed one.

        A question is answered over the whole region, and not over points like the runs.
        """
        X, region = self._runs, replace(self.problem.region, is_guessed=False)
        spots = find_blind_spots(self.predictor, X, X[:0], self._probes, region)
        gaps = [spot.finding for spot in spots if spot.is_unmeasured]
        if self.uncovered:
            gaps.append(kinds.PARTLY_COVERED(inputs=self.uncovered))
        return gaps

    @cached_property
    def corner_points(self) -> Array:
        """So many points of the intended region that some lie in its corners."""
        return self.intended.region.points(CORNER_POINTS, as_rng(None))

    def predict_in_corners(self, predictor: OutputPredictor, y: Array) -> Array | None:
        """Predict at `corner_points`, unless fewer points show no output far beyond y."""
        few = self.intended.region.points(ERROR_POINTS, as_rng(None))
        if ranges_beyond(predictor.predict(few), y).max() > _CORNER_HINT:
            return predictor.predict(self.corner_points)
        return None
