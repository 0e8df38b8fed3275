"""Predictions, error bars and draws of one output, in the user's units."""

from typing import Any

import numpy as np
from scipy import stats

from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._gp.posterior import Posterior
from gp_planning.emulator import Emulator

# The central 90% of a normal distribution lies within this many standard deviations.
_NORMAL_90 = float(stats.norm.ppf(0.95))


class Predictor:
    """Conditions once, so that no prediction changes the model."""

    def __init__(self, emulator: Emulator) -> None:
        self.emulator, self.posterior = emulator, Posterior(emulator)
        with one_thread():
            self.weights = self.posterior.weights

    def median(self, X: Array) -> Array:
        return self.posterior.predict(X)

    def _latent_covariance(self, X: Array) -> Array:
        e, V = self.emulator, self.posterior.whiten(X)
        covariance = e.covariance(X, X) - V.T @ V
        np.fill_diagonal(covariance, self.posterior.variance(X) + e.noise_at(X))
        return covariance

    def _mapped_sd(self, X: Array, latent_sd: Array) -> Array:
        e, mean, reach = self.emulator, self.posterior.mean(X), _NORMAL_90 * latent_sd
        if e.transform is None:
            return latent_sd
        # A prediction that is held at its limit is no more certain for that.
        mean = e.to_latent(e.from_latent(mean))
        return (e.from_latent(mean + reach) - e.from_latent(mean - reach)) / (2 * _NORMAL_90)

    def sd(self, X: Array) -> Array:
        return self._mapped_sd(X, np.sqrt(self.posterior.variance(X) + self.emulator.noise_at(X)))

    def covariance(self, X: Array) -> Array:
        covariance = self._latent_covariance(X)
        latent_sd = np.sqrt(covariance.diagonal())
        slopes = self._mapped_sd(X, latent_sd) / latent_sd
        return covariance * np.outer(slopes, slopes)

    def draws(self, X: Array, count: int, rng: Any) -> Array:
        values, vectors = np.linalg.eigh(self._latent_covariance(X))
        deviations = vectors * np.sqrt(values.clip(0)) @ rng.standard_normal((len(X), count))
        return self.emulator.from_latent(self.posterior.mean(X)[:, None] + deviations)


class ConstantPredictor:
    """For runs that show no dependence on any input: their mean, give or take their spread."""

    def __init__(self, y: Array) -> None:
        self.mean, self.spread = float(y.mean()), float(y.std())

    def median(self, X: Array) -> Array:
        return np.full(len(X), self.mean)

    def sd(self, X: Array) -> Array:
        return np.full(len(X), self.spread)

    def covariance(self, X: Array) -> Array:
        return self.spread**2 * np.eye(len(X))

    def draws(self, X: Array, count: int, rng: Any) -> Array:
        return self.mean + self.spread * rng.standard_normal((len(X), count))
