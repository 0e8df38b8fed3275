"""Runs that a model has not seen, and how they are weighed against an estimate of its error."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from gp_planning._base import kinds
from gp_planning._base.checks import as_pair
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import SINGLE_PRECISION_SLACK, TINY
from gp_planning._base.types import Array
from gp_planning._gp.levels import is_at_top_level, top_level_words
from gp_planning._gp.responses import Response

# Two runs at one point are told apart by this many of their values: those that vary most.
_COMPARED_VALUES = 8
# The variance of squared errors over their mean is 2 for normal errors, but emulators' errors have
# heavier tails than a small sample shows.
_LEAST_TAIL_VARIANCE = 5.0
# This keeps one large error from discrediting the very holdout that found it.
_MOST_TAIL_VARIANCE = 20.0
# The expansion behind a log RMSE's bias fails for a handful of rows, so the bias stops here.
_MOST_BIAS = 0.3
# An emulator's large errors have about this tail index: their 99% point is 2.2 times the 95% one.
_USUAL_TAIL_INDEX = 0.5
# That counts as much as so many of a holdout's own largest errors.
_TAIL_PRIOR_RUNS = 4
# Beyond this the tail is a step, such as that from a plateau's exact predictions to the rest.
_MOST_TAIL_INDEX = 1.5
# A quantile is read from no larger an error than the third largest, since those scatter widely.
_LEAST_RANK = 3
# The tail index is good to this share of itself.
_TAIL_INDEX_SD = 0.6
# An estimate misses as a t distribution does, so that a holdout which contradicts it wins.
_PRIOR_DOF = 4
# The posterior is integrated at these many standard deviations from the estimate and the holdout.
_GRID = np.linspace(-20, 20, 2001)


@dataclass(frozen=True, eq=False)
class Holdout:
    """The runs, and a finding if some that the user passed were the model's own."""

    X: Array
    y: Array
    findings: tuple[Finding, ...] = ()


def _is_known(response: Response, X: Array, y: Array) -> Array:
    """Mark the rows that are training runs. A new replicate differs in its output."""
    trained, held = (values.reshape(len(values), -1) for values in (response.Y, y))
    compared = np.argsort(-np.ptp(trained, axis=0))[:_COMPARED_VALUES]
    known = np.column_stack([response.X, trained[:, compared]])
    slack = SINGLE_PRECISION_SLACK * (np.ptp(known, axis=0) + np.abs(known).max(axis=0))
    slack = np.where(slack, slack, 1.0)
    points = np.column_stack([X, held[:, compared]]) / slack
    return np.isfinite(KDTree(known / slack).query(points, p=np.inf, distance_upper_bound=1.0)[0])


def _at_the_top(response: Response, X: Array, y: Array) -> tuple[Array, Array, tuple[Finding, ...]]:
    """Keep the runs at the level that is predicted."""
    problem = response.parts[0]
    if (is_top := is_at_top_level(problem, X)).all():
        return X, y, ()
    level = top_level_words(problem)
    if not is_top.any():
        raise PlanningError(f"No run of the holdout is at {level}. Only those measure the error.")
    lower = np.flatnonzero(~is_top)
    return X[is_top], y[is_top], (kinds.HOLDOUT_BELOW_THE_TOP(len(lower), runs=lower, level=level),)


def read_holdout(response: Response, holdout: Any) -> Holdout | None:
    """Read the user's holdout, if there is one, and drop any run that the model was trained on."""
    if holdout is None:
        return None
    if not len(response.Y):
        raise PlanningError("A bare kernel predicts nothing. Fit a model, or leave holdout= out.")
    X, y = response.read_runs(*as_pair(holdout, "holdout"), "holdout")
    X, y, findings = _at_the_top(response, X, y)
    seen = _is_known(response, X, y)
    if seen.all():
        raise PlanningError(
            "The holdout is the model's own training data, which says nothing of its error. "
            "Pass runs that it was not fitted to, or leave holdout= out."
        )
    if len(overlap := np.flatnonzero(seen)):
        findings += (kinds.HOLDOUT_OVERLAP(len(overlap), runs=() if findings else overlap),)
    return Holdout(X[~seen], y[~seen], findings)


@dataclass(frozen=True, eq=False)
class Measurement:
    """An error that was measured at 2**doublings times the pilot's size.

    `log_likelihood` is a function of the true log error, whose peak is at least `log_sd` wide.
    """

    error: float
    log_sd: float
    log_likelihood: Callable[[Array], Array]
    doublings: int = 0

    def scaled(self, factor: float) -> "Measurement":
        """Restate it for an error that is `factor` times the one that was measured."""
        original, shift = self.log_likelihood, np.log(factor)
        return replace(
            self, error=factor * self.error, log_likelihood=lambda logs: original(logs - shift)
        )

    def weigh(self, estimate: float, sd: float) -> tuple[float, float]:
        """Return the posterior mean and sd of a log error, given an `estimate` of it with this sd.

        The prior is a t distribution. The sd grows only if the measurement moves the mean further.
        """
        logs = estimate + sd * _GRID
        if self.error > 0:
            logs = np.union1d(logs, np.log(self.error) + self.log_sd * _GRID)
        log_prior = -(_PRIOR_DOF + 1) / 2 * np.log1p(((logs - estimate) / sd) ** 2 / _PRIOR_DOF)
        weights = special.softmax(log_prior + self.log_likelihood(logs) + np.log(np.gradient(logs)))
        mean = float(weights @ logs)
        posterior_sd = float(np.sqrt(weights @ (logs - mean) ** 2))
        return mean, min(posterior_sd, max(sd, abs(mean - estimate)))


@dataclass(frozen=True)
class LogNormalReading:
    """An `error` that was measured, and the `centre` and `sd` that it gives the true log error."""

    error: float
    centre: float
    sd: float

    def measurement(self, doublings: int = 0, bias: float = 0.0, sd: float = 0.0) -> Measurement:
        """Weigh it for a model whose log error is less than the one measured, by N(bias, sd²)."""
        centre, sd = self.centre - bias, float(np.hypot(self.sd, sd))
        return Measurement(self.error, sd, lambda x: -(((x - centre) / sd) ** 2) / 2, doublings)


def measure_rmse(errors: Array) -> LogNormalReading:
    """Measure the RMSE from a holdout's errors, of shape (m,) or (m, values).

    Its logarithm is normal. With v = Var(e² / mean e²) / 4m, it runs low by v and is given the
    variance 2v, since a small sample hides the errors' heavy tails.
    """
    squares = np.maximum(np.mean(errors.reshape(len(errors), -1) ** 2, axis=1), TINY)
    tails = np.clip(np.var(squares / squares.mean()), _LEAST_TAIL_VARIANCE, _MOST_TAIL_VARIANCE)
    variance, rmse = float(tails) / (4 * len(errors)), float(np.sqrt(squares.mean()))
    centre, sd = np.log(rmse) + min(variance, _MOST_BIAS), float(np.sqrt(2 * variance))
    return LogNormalReading(rmse, centre, sd)


def measure_quantile(sizes: Array, fraction: float) -> LogNormalReading:
    """Measure a quantile t from the sizes of a holdout's errors, (m,) or (m, values).

    A share U ~ Beta(r, m - r + 1) of all errors exceeds the r-th largest, x. With a tail index ξ,
    log t = log x + ξ log(U / (1 - fraction)). The rank r is the quantile's own if m is large, and
    ξ is the mean log excess of the largest errors, of a quarter at most. A run's values count as
    one run between them.
    """
    m, per_run = len(sizes), sizes.size // len(sizes)
    least = np.finfo(float).eps * sizes.max() + TINY
    logs = np.log(np.maximum(np.sort(sizes, axis=None)[::-1], least))[per_run // 2 :: per_run]
    rank = min(max(round((m + 1) * (1 - fraction)), _LEAST_RANK), m)
    n_top = min(2 * rank, m // 4)
    excess = np.sum(logs[:n_top] - logs[n_top]) + _TAIL_PRIOR_RUNS * _USUAL_TAIL_INDEX
    index = min(excess / (n_top + _TAIL_PRIOR_RUNS), _MOST_TAIL_INDEX)
    reach = special.digamma(rank) - special.digamma(m + 1) - np.log1p(-fraction)
    variance = special.polygamma(1, rank) - special.polygamma(1, m + 1)
    sd = index * np.sqrt(variance + (_TAIL_INDEX_SD * reach) ** 2)
    quantile = float(np.quantile(sizes, fraction))
    return LogNormalReading(quantile, float(logs[rank - 1] + index * reach), float(sd))
