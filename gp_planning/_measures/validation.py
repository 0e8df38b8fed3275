"""Predictions of runs that a model did not see, and what they say of its error bars."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._gp.posterior import Posterior


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


@dataclass(frozen=True, eq=False)
class Predictions:
    """Predictions of runs that the model did not see. `variance` is latent and includes noise."""

    observed: Array
    predicted: Array
    standardised: Array
    variance: Array

    @property
    def errors(self) -> Array:
        return np.asarray(self.observed - self.predicted)

    @property
    def rmse(self) -> float:
        return rms(self.errors)


def leave_out(posterior: Posterior, groups: Array) -> Predictions:
    """Each group predicted from the rest, in closed form, at the fitted hyperparameters."""
    e, precision = posterior.emulator, posterior.precision
    variance = 1 / precision.diagonal()
    residuals = posterior.weights * variance
    for group in np.flatnonzero(np.bincount(groups) > 1):
        rows = np.flatnonzero(groups == group)
        covariance = np.linalg.pinv(precision[np.ix_(rows, rows)], 1e-15, hermitian=True)
        residuals[rows], variance[rows] = (
            covariance @ posterior.weights[rows],
            covariance.diagonal(),
        )
    variance = np.maximum(variance, 1e-300)
    predicted = e.from_latent(e.to_latent(e.y) - residuals)
    predicted = np.where(np.isfinite(predicted), predicted, e.y.mean())
    return Predictions(e.y, predicted, residuals / np.sqrt(variance), variance)


def score_holdout(posterior: Posterior, X: Array, y: Array) -> Predictions:
    """Every run predicted; error bars, which cost more, for the first 2,000."""
    e, few = posterior.emulator, slice(0, 2000)
    variance = posterior.variance(X[few]) + e.noise_at(X[few])
    variance = np.maximum(variance, 1e-15 * e.covariance.diag(X[few]))
    with np.errstate(all="ignore"):
        standardised = (e.to_latent(y[few]) - posterior.mean(X[few])) / np.sqrt(variance)
    return Predictions(y, posterior.predict(X), standardised[np.isfinite(standardised)], variance)


def error_bars(predictions: Predictions, count: int, source: str) -> list[Finding]:
    """A finding if `count` independent standardised residuals are clearly too large or small."""
    ratio = rms(predictions.standardised)
    low, high = np.sqrt(stats.chi2.ppf([0.005, 0.995], count) / count)
    if ratio > max(high, 1.3):
        return [kinds.OVERCONFIDENT(ratio, source=source)]
    if ratio < min(low, 1 / 1.5):
        return [kinds.UNDERCONFIDENT(ratio, source=source)]
    return []


def no_skill(rmse: float, y: Array, holdout: Array | None = None) -> Finding | None:
    """A finding if the model predicts hardly better than the mean of its outputs y would."""
    deviations = (y if holdout is None else np.append(y, holdout)) - y.mean()
    baseline = np.sqrt(deviations @ deviations / (len(deviations) - 1))
    if rmse < 0.95 * baseline:
        return None
    return kinds.NO_SKILL(rmse, baseline=float(baseline))
