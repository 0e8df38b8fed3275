"""One Gaussian process as a predictor, with an output that may be censored."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import TINY, cholesky, rms
from gp_planning._base.types import Array
from gp_planning._gp.censoring import CENSORING_SLACK, censoring_sides, find_sites
from gp_planning._gp.latent import NORMAL_95
from gp_planning._gp.observations import Observations
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.predictor import ERROR_BAR_RUNS, OutputPredictor, Predictions
from gp_planning.emulator import Emulator, Transform

# A variance under this share of the prior's is rounding error.
_ROUNDING = 1e-15
# A whole posterior covariance is a difference, with rounding errors of this share of the prior's.
_JITTER = 3e-14
# Under this share those errors show in a correlation, which must then be made positive definite.
_NEARLY_EXACT = 100 * _JITTER


class ProcessPredictor(OutputPredictor):
    """One Gaussian process.

    Under a transform, a new run is normal on the latent scale, and a prediction is its median.
    """

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.emulator)

    @property
    def members(self) -> Sequence["ProcessPredictor"]:
        return [self]

    def predict(self, X: Array) -> Array:
        return self.posterior.predict(X)

    def predict_with_quantiles(
        self, X: Array, probabilities: Sequence[float]
    ) -> tuple[Array, Array]:
        mean, variance = self.posterior.moments(X)
        sd = np.sqrt(variance + self.emulator.noise_at(X))
        is_mapped_mean = self.emulator.predict is None
        predicted = self.emulator.from_latent(mean) if is_mapped_mean else self.predict(X)
        return predicted, self._quantiles(mean, sd, probabilities)

    def quantiles(self, X: Array, probabilities: Sequence[float]) -> Array:
        """Return the quantiles alone, without calling on a library for its own predictions."""
        return self._quantiles(self.posterior.mean(X), self.latent_sd(X), probabilities)

    def _quantiles(self, mean: Array, sd: Array, probabilities: Sequence[float]) -> Array:
        centre = self._quantile_centre(mean)
        return np.array([self.scale.quantile(centre, sd, z) for z in special.ndtri(probabilities)])

    def _quantile_centre(self, mean: Array) -> Array:
        return self.scale.held(mean)

    def latent_variance(self, X: Array) -> Array:
        """Return the latent variance that can show in the output, without noise."""
        return self.posterior.variance(X)

    def latent_sd(self, X: Array) -> Array:
        """Return the standard deviation of a new run on the latent scale."""
        return np.sqrt(self.posterior.variance(X) + self.emulator.noise_at(X))

    def _in_user_units(self, X: Array, latent_sd: Array) -> Array:
        if self.emulator.transform is None:
            return latent_sd
        return self.scale.sd(self.posterior.mean(X), latent_sd)

    def sd(self, X: Array) -> Array:
        return self._in_user_units(X, self.latent_sd(X))

    def noise_sd(self, X: Array) -> Array:
        return self._in_user_units(X, np.sqrt(self.emulator.noise_at(X)))

    def correlation(self, X: Array) -> Array:
        sd, covariance = self.latent_sd(X), self.posterior.covariance(X)
        if (sd**2 < _NEARLY_EXACT * self.emulator.covariance.diag(X)).any():
            root = self._covariance_root(X, hasty=False)
            covariance = root @ root.T
        correlation = covariance / np.outer(sd, sd)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    def _covariance_root(self, X: Array, hasty: bool) -> Array:
        """Return R with R @ R.T the latent covariance: by Cholesky if `hasty`, else by `eigh`."""
        covariance = self.posterior.covariance(X)
        if hasty:
            # Rounding can swamp the covariance of a model that is all but exact.
            with suppress(PlanningError):
                return cholesky(covariance + np.diag(_JITTER * self.emulator.covariance.diag(X)))
        values, vectors = np.linalg.eigh(covariance)
        root = vectors * np.sqrt(values.clip(0))
        # Negative eigenvalues are rounding error, and dropping them must not widen the draws.
        sd = np.sqrt(self.posterior.variance(X))
        return np.asarray(root * (sd / np.maximum(np.linalg.norm(root, axis=1), TINY))[:, None])

    def draws(self, X: Array, count: int, rng: Any, hasty: bool = False) -> tuple[Array, Array]:
        """Draw jointly. `hasty` is ten times as quick, but too wide for a nearly exact model."""
        emulator, shape, root = self.emulator, (len(X), count), self._covariance_root(X, hasty)
        latent = self.posterior.mean(X)[:, None] + root @ rng.standard_normal(shape)
        noise = np.sqrt(emulator.noise_at(X))[:, None] * rng.standard_normal(shape)
        clean, noisy = (
            emulator.from_latent(z.ravel()).reshape(shape) for z in (latent, latent + noise)
        )
        return clean, noisy

    def _predictions(
        self, y: Array, predicted: Array, mean: Array, variance: Array, errors: Array
    ) -> Predictions:
        """Build `Predictions` from a `mean`, `variance` and `errors` on the latent scale."""
        sd = np.sqrt(variance)
        low, high = (self.scale.quantile(mean, sd, score) for score in (-NORMAL_95, NORMAL_95))
        return Predictions(y, predicted, errors / sd, variance, self.scale.sd(mean, sd), low, high)

    def _loo_moments(self, groups: Array | None) -> tuple[Array, Array]:
        return self.posterior.cross_validate(groups)

    def cross_validate(self, groups: Array | None = None) -> Predictions:
        y, (residuals, variance) = self.emulator.y, self._loo_moments(groups)
        errors = self.optimism * residuals
        if (lower := self.emulator.lower) is not None and lower.left_out is not None:
            shifts, unknown = lower.left_out(self.emulator.X)
            errors, variance = errors + shifts, variance + unknown
        mean = self.scale.outputs - errors
        predicted = self.emulator.from_latent(mean)
        predicted = np.where(np.isfinite(predicted), predicted, y.mean())
        return self._predictions(y, predicted, mean, np.maximum(variance, TINY), errors)

    def score_runs(self, X: Array, y: Array) -> Predictions:
        emulator, first = self.emulator, X[:ERROR_BAR_RUNS]
        mean, variance = self.posterior.moments(first)
        least = _ROUNDING * emulator.covariance.diag(first)
        variance = np.maximum(variance + emulator.noise_at(first), least)
        with np.errstate(all="ignore"):
            errors = emulator.to_latent(y[: len(first)]) - mean
        return self._predictions(y, self.predict(X), mean, variance, errors)

    def latent_errors(self, X: Array, y: Array) -> Array:
        if self.emulator.transform is None or self.censored_at is not None:
            return super().latent_errors(X, y)
        with np.errstate(all="ignore"):
            return self.emulator.to_latent(y) - self.posterior.mean(X)

    def variance_of_average(self, X: Array) -> float:
        weights = np.full(len(X), 1 / len(X))
        if self.emulator.transform is not None:
            weights *= self.scale.slopes(self.posterior.mean(X))
        return self.posterior.variance_of_sum(X, weights)

    def units_per_latent(self, Q: Array) -> float:
        """Return the RMSE over the points Q in the user's units, for each unit of latent RMSE.

        On a logarithmic scale the error lies in the region's largest outputs, which a pilot seldom
        holds. So the ratio is taken over the region, and not over the runs.
        """
        if self.emulator.transform is None:
            return 1.0
        sd = self.latent_sd(Q)
        return rms(self._in_user_units(Q, sd)) / max(rms(sd), TINY)

    def rescaled_variance(self, cv: Predictions, Q: Array) -> float:
        """Average the latent variance over Q, scaled at each point by the runs that predict it.

        The factor is a mean of their squared standardised errors, in which a run counts by its
        squared kriging weight times its variance.
        """
        influence = self.posterior.run_weights(Q) ** 2 * cv.variance + TINY
        factors = influence @ cv.standardised**2 / influence.sum(axis=1)
        noise = max(float(self.emulator.noise.mean()), 0.0)
        return float(np.mean(factors * (self.latent_variance(Q) + noise)))

    def expected_error(self, cv: Predictions, Q: Array) -> float:
        return float(np.sqrt(self.rescaled_variance(cv, Q)) * self.units_per_latent(Q))


def _clipped_output(emulator: Emulator, ends: tuple[float, float], latent: Array) -> Array:
    return np.clip(emulator.from_latent(latent), *ends)


class CensoredPredictor(ProcessPredictor):
    """A Gaussian process whose output stops at `censored_at`, while its latent value goes on.

    The clipping is a part of its emulator's transform, and its `posterior` is conditioned on EP
    sites in the place of the censored runs. Errors count only as far as they can show.
    """

    def __init__(self, emulator: Emulator) -> None:
        ends = emulator.limits
        assert ends is not None
        self._side = censoring_sides(emulator.y, ends)
        y = np.select([self._side < 0, self._side > 0], ends, emulator.y)
        inner = replace(emulator, y=y, predict=None, posterior=None)
        clipping = Transform("limit", inner.to_latent, partial(_clipped_output, inner, ends))
        super().__init__(replace(inner, transform=clipping))

    def _latent_ends(self) -> Array:
        """Return the latent values of the least and greatest output, which may be in any order."""
        ends, y = np.array(self.possible_range), self.emulator.y
        # An infinite end may have no latent value.
        latent = self.emulator.to_latent(np.where(np.isfinite(ends), ends, [y.min(), y.max()]))
        return np.where(np.isfinite(ends), latent, ends if latent[0] <= latent[1] else -ends)

    @cached_property
    def _sites(self) -> tuple[Array, Array]:
        """What EP adds to each run's latent value, and to its noise variance."""
        if not self._side.any():
            return np.zeros(len(self._side)), np.zeros(len(self._side))
        (low, high), observations = self._latent_ends(), Observations(self.emulator)
        side = self._side if low <= high else -self._side
        sites = find_sites(observations.gram(), observations.residuals(), side)
        return sites.shifts, sites.noise

    @cached_property
    def posterior(self) -> Posterior:
        shifts, site_noise = self._sites
        latent, noise = self.scale.outputs + shifts, self.emulator.noise + site_noise
        return Posterior(replace(self.emulator, y=latent, noise=noise, transform=None))

    def predict(self, X: Array) -> Array:
        return self.emulator.from_latent(self.posterior.mean(X))

    def _quantile_centre(self, mean: Array) -> Array:
        return mean

    def _visible_sd(self, mean: Array, sd: Array) -> Array:
        """Return half the part of the latent interval mean ± sd that is not censored."""
        low, high = np.sort(self._latent_ends())
        return (np.clip(mean + sd, low, high) - np.clip(mean - sd, low, high)) / 2

    def latent_variance(self, X: Array) -> Array:
        mean, variance = self.posterior.moments(X)
        return self._visible_sd(mean, np.sqrt(variance)) ** 2

    def units_per_latent(self, Q: Array) -> float:
        mean, sd = self.posterior.mean(Q), self.latent_sd(Q)
        visible = rms(self._visible_sd(mean, sd))
        return rms(self.scale.sd(mean, sd)) / visible if visible else 1.0

    def _predictions(
        self, y: Array, predicted: Array, mean: Array, variance: Array, errors: Array
    ) -> Predictions:
        """Count no error for a censored run that is predicted to be censored."""
        slack = CENSORING_SLACK * np.ptp(self.emulator.y)
        is_censored = censoring_sides(y, self.censored_at) != 0
        is_foreseen = (is_censored & (np.abs(predicted - y) <= slack))[: len(mean)]
        errors = np.where(is_foreseen, 0, errors)
        predictions = super()._predictions(y, predicted, mean, variance, errors)
        visible = self._visible_sd(mean, np.sqrt(variance)) ** 2 + TINY
        return replace(predictions, variance=np.where(is_foreseen, visible, variance))

    def _loo_moments(self, groups: Array | None) -> tuple[Array, Array]:
        """Measure each error from the run's own value, and not from its site's."""
        residuals, variance = self.posterior.cross_validate(groups)
        errors = residuals + self.scale.outputs - self.posterior.emulator.y
        _, site_noise = self._sites
        return errors, np.maximum(variance - site_noise, self.emulator.noise)


def process_of(emulator: Emulator) -> ProcessPredictor:
    """Return the predictor of the emulator's own kernel, whatever other members it has."""
    is_censored = emulator.limits is not None and emulator.noise_skew is None
    return CensoredPredictor(emulator) if is_censored else ProcessPredictor(emulator)
