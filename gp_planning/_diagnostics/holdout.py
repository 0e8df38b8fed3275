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
# The standard error of a log quantile is at least this over the root of the runs.
_QUANTILE_LOG_SD = 1.0
# An estimate misses as a t distribution does, so that a holdout which contradicts it wins.
_PRIOR_DOF = 4
# The posterior is integrated at these many standard deviations from the estimate and the holdout.
_GRID = np.linspace(-20, 20, 2001)
_BLUR_SCORES = np.linspace(-6, 6, 61)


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


def read_holdout(response: Response, holdout: Any) -> Holdout | None:
    """Read the user's holdout, if there is one, and drop any run that the model was trained on."""
    if holdout is None:
        return None
    if not len(response.Y):
        raise PlanningError("A bare kernel predicts nothing. Fit a model, or leave holdout= out.")
    X, y = response.read_runs(*as_pair(holdout, "holdout"), "holdout")
    seen = _is_known(response, X, y)
    if seen.all():
        raise PlanningError(
            "The holdout is the model's own training data, which says nothing of its error. "
            "Pass runs that it was not fitted to, or leave holdout= out."
        )
    if not seen.any():
        return Holdout(X, y)
    overlap = np.flatnonzero(seen)
    return Holdout(X[~seen], y[~seen], (kinds.HOLDOUT_OVERLAP(len(overlap), runs=overlap),))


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

    def blurred(self, sd: float) -> "Measurement":
        """Restate it for a log error that differs from the one that was measured by N(0, sd²)."""
        original, shifts = self.log_likelihood, sd * _BLUR_SCORES[:, None]
        return replace(
            self,
            log_sd=float(np.hypot(self.log_sd, sd)),
            log_likelihood=lambda logs: special.logsumexp(
                original(logs - shifts) - _BLUR_SCORES[:, None] ** 2 / 2, axis=0
            ),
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


def measure_rmse(errors: Array) -> Measurement:
    """Measure the RMSE from a holdout's errors, of shape (m,) or (m, values).

    Its logarithm is normal. With v = Var(e² / mean e²) / 4m, it runs low by v and is given the
    variance 2v, since a small sample hides the errors' heavy tails.
    """
    squares = np.maximum(np.mean(errors.reshape(len(errors), -1) ** 2, axis=1), TINY)
    tails = np.clip(np.var(squares / squares.mean()), _LEAST_TAIL_VARIANCE, _MOST_TAIL_VARIANCE)
    variance, rmse = float(tails) / (4 * len(errors)), float(np.sqrt(squares.mean()))
    centre, sd = np.log(rmse) + min(variance, _MOST_BIAS), float(np.sqrt(2 * variance))
    return Measurement(rmse, sd, lambda logs: -(((logs - centre) / sd) ** 2) / 2)


def measure_quantile(sizes: Array, fraction: float) -> Measurement:
    """Measure a quantile from the sizes of a holdout's errors, (m,) or (m, values).

    If it is t, the count of the runs within t is Binomial(m, fraction), whatever their
    distribution. That probability is the likelihood. A run's values count as one run between them.
    """
    m, ordered = len(sizes), np.log(np.maximum(np.sort(sizes, axis=None), TINY))

    def log_likelihood(logs: Array) -> Array:
        within = m * np.searchsorted(ordered, logs, side="right") / len(ordered)
        ways = -special.betaln(within + 1, m - within + 1)
        return np.asarray(ways + within * np.log(fraction) + (m - within) * np.log1p(-fraction))

    quantile = float(np.quantile(sizes, fraction))
    return Measurement(quantile, _QUANTILE_LOG_SD / np.sqrt(m), log_likelihood)
