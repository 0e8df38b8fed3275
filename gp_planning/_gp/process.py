"""One Gaussian process as a predictor."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import special

from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import cholesky, rms
from gp_planning._base.types import Array
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.predictor import (
    ERROR_BAR_RUNS,
    NORMAL_95,
    OutputPredictor,
    Predictions,
)
from gp_planning.emulator import Emulator

# A variance under this share of the prior's is rounding error.
_ROUNDING = 1e-15
# A whole posterior covariance is a difference, with rounding errors of this share of the prior's.
_JITTER = 3e-14
# Under this share those errors show in a correlation, which must then be made positive definite.
_NEARLY_EXACT = 100 * _JITTER


class ProcessPredictor(OutputPredictor):
    """Under a transform, a new run is normal on the latent scale, and a prediction its median."""

    def __init__(self, emulator: Emulator) -> None:
        self.emulator, self.posterior = emulator, Posterior(emulator)
        self.scale = LatentScale(emulator)

    @property
    def lead(self) -> "ProcessPredictor":
        return self

    def predict(self, X: Array) -> Array:
        return self.posterior.predict(X)

    def latent_variance(self, X: Array) -> Array:
        """The latent variance that can show in the output, without noise."""
        return self.posterior.variance(X)

    def latent_sd(self, X: Array) -> Array:
        """The standard deviation of a new run on the latent scale."""
        return np.sqrt(self.posterior.variance(X) + self.emulator.noise_at(X))

    def _in_user_units(self, X: Array, sd: Array) -> Array:
        if self.emulator.transform is None:
            return sd
        return self.scale.spread(self.posterior.mean(X), sd)

    def spread(self, X: Array) -> Array:
        return self._in_user_units(X, self.latent_sd(X))

    def _held(self, mean: Array) -> Array:
        return self.scale.held(mean)

    def quantiles(self, X: Array, probabilities: Sequence[float]) -> Array:
        mean, sd = self._held(self.posterior.mean(X)), self.latent_sd(X)
        return np.array([self.scale.quantile(mean, sd, z) for z in special.ndtri(probabilities)])

    def noise(self, X: Array) -> Array:
        return self._in_user_units(X, np.sqrt(self.emulator.noise_at(X)))

    def correlation(self, X: Array) -> Array:
        sd, covariance = self.latent_sd(X), self.posterior.covariance(X)
        if (sd**2 < _NEARLY_EXACT * self.emulator.covariance.diag(X)).any():
            root = self._root(X, hasty=False)
            covariance = root @ root.T
        correlation = covariance / np.outer(sd, sd)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    def _root(self, X: Array, hasty: bool) -> Array:
        """A square root of the latent covariance."""
        covariance = self.posterior.covariance(X)
        if hasty:
            # Rounding can swamp the covariance of a model that is all but exact.
            with suppress(PlanningError):
                return cholesky(covariance + np.diag(_JITTER * self.emulator.covariance.diag(X)))
        values, vectors = np.linalg.eigh(covariance)
        root = vectors * np.sqrt(values.clip(0))
        # Negative eigenvalues are rounding error, and dropping them must not widen the draws.
        sds = np.sqrt(self.posterior.variance(X)), np.linalg.norm(root, axis=1)
        return np.asarray(root * (sds[0] / np.maximum(sds[1], 1e-300))[:, None])

    def draws(self, X: Array, count: int, rng: Any, hasty: bool = False) -> tuple[Array, Array]:
        """`hasty` draws are ten times as quick, but too wide for a model that is all but exact."""
        e, shape = self.emulator, (len(X), count)
        latent = self.posterior.mean(X)[:, None] + self._root(X, hasty) @ rng.standard_normal(shape)
        noise = np.sqrt(e.noise_at(X))[:, None] * rng.standard_normal(shape)
        clean, noisy = (e.from_latent(z.ravel()).reshape(shape) for z in (latent, latent + noise))
        return clean, noisy

    def _predictions(
        self, y: Array, predicted: Array, mean: Array, variance: Array, errors: Array
    ) -> Predictions:
        """`mean`, `variance` and `errors` are on the latent scale."""
        sd = np.sqrt(variance)
        low, high = (self.scale.quantile(mean, sd, score) for score in (-NORMAL_95, NORMAL_95))
        spread = self.scale.spread(mean, sd)
        return Predictions(y, predicted, errors / sd, variance, spread, low, high)

    @property
    def optimism(self) -> float:
        """How many times its cross-validation error at fixed hyperparameters is too small."""
        return 1.0 if self.emulator.search is None else self.emulator.search.optimism

    def _left_out_moments(self, groups: Array | None) -> tuple[Array, Array]:
        return self.posterior.left_out(groups)

    def left_out(self, groups: Array | None = None) -> Predictions:
        e, (residuals, variance) = self.emulator, self._left_out_moments(groups)
        errors = self.optimism * residuals
        mean = self.scale.outputs - errors
        predicted = e.from_latent(mean)
        predicted = np.where(np.isfinite(predicted), predicted, e.y.mean())
        return self._predictions(e.y, predicted, mean, np.maximum(variance, 1e-300), errors)

    def scored(self, X: Array, y: Array) -> Predictions:
        e, first = self.emulator, X[:ERROR_BAR_RUNS]
        variance = np.maximum(self.latent_sd(first) ** 2, _ROUNDING * e.covariance.diag(first))
        mean = self.posterior.mean(first)
        with np.errstate(all="ignore"):
            errors = e.to_latent(y[: len(first)]) - mean
        return self._predictions(y, self.predict(X), mean, variance, errors)

    def latent_errors(self, X: Array, y: Array) -> Array:
        if self.emulator.transform is None:
            return y - self.predict(X)
        with np.errstate(all="ignore"):
            return self.emulator.to_latent(y) - self.posterior.mean(X)

    def variance_of_mean(self, X: Array) -> float:
        weights = np.full(len(X), 1 / len(X))
        if self.emulator.transform is not None:
            weights *= self.scale.slopes(self.posterior.mean(X))
        return self.posterior.variance_of_sum(X, weights)

    def units_per_latent(self, Q: Array) -> float:
        """The RMSE over the points Q in the user's units, for each unit of latent RMSE.

        On a logarithmic scale the error lies in the region's largest outputs, which a pilot seldom
        holds. So the ratio is taken over the region, and not over the runs.
        """
        if self.emulator.transform is None:
            return 1.0
        sd = self.latent_sd(Q)
        return rms(self._in_user_units(Q, sd)) / max(rms(sd), 1e-300)

    def rescaled_variance(self, left_out: Predictions, Q: Array) -> float:
        """The mean latent variance, rescaled at each point by the errors of the runs behind it."""
        influence = self.posterior.run_weights(Q) ** 2 * left_out.variance + 1e-300
        factors = influence @ left_out.standardised**2 / influence.sum(axis=1)
        noise = max(float(self.emulator.noise.mean()), 0.0)
        return float(np.mean(factors * (self.latent_variance(Q) + noise)))

    def expected_error(self, left_out: Predictions, Q: Array) -> float:
        return float(np.sqrt(self.rescaled_variance(left_out, Q)) * self.units_per_latent(Q))
