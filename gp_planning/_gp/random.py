"""A blend for the mean of a random simulator, about which runs scatter by skewed noise."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.noise_law import NoiseLaw
from gp_planning._gp.pooling import Sites, pooled
from gp_planning._gp.predictor import (
    ERROR_BAR_RUNS,
    NORMAL_95,
    OutputPredictor,
    Predictions,
)
from gp_planning._gp.process import ProcessPredictor
from gp_planning.emulator import Emulator


class RandomPredictor(OutputPredictor):
    """Its members work in the user's units, and share one noise. They see each point once."""

    def __init__(self, emulator: Emulator) -> None:
        e = self.emulator = emulator
        self.sites, self.law = Sites.of(e.X), NoiseLaw.of(e)
        self.pooled = means = pooled(e, self.sites)
        blend = e.blend or ((1.0, e),)
        self.weights = np.array([weight for weight, _ in blend])
        runs: dict[str, Any] = {name: getattr(means, name) for name in ("X", "y", "noise")}
        self.members = [
            ProcessPredictor(replace(one, **runs, given_noise=means.given_noise, predict=None))
            for _, one in blend
        ]

    @cached_property
    def lead(self) -> ProcessPredictor:
        """It sees every run, and so is only for a few thousand."""
        return ProcessPredictor(replace(self.emulator, predict=None))

    @property
    def possible_range(self) -> tuple[float, float]:
        """Within any limits, and of the runs' sign if they all have one."""
        y, (low, high) = self.emulator.y, self.emulator.limits or (-np.inf, np.inf)
        return max(low, 0) if y.min() >= 0 else low, min(high, 0) if y.max() <= 0 else high

    def _possible(self, values: Any) -> Array:
        return np.asarray(np.clip(values, *self.possible_range))

    def _each(self, X: Array) -> Array:
        return self._possible([member.predict(X) for member in self.members])

    def predict(self, X: Array) -> Array:
        return self._possible(self.weights @ self._each(X))  # The weights' sum may round above 1.

    def _doubt(self, each: Array, variances: Any) -> Array:
        apart = each - self.weights @ each
        return np.sqrt(self.weights @ (variances + apart**2))

    def doubt(self, X: Array) -> Array:
        """The standard deviation of the error in the mean."""
        return self._doubt(self._each(X), [member.latent_variance(X) for member in self.members])

    def noise(self, X: Array) -> Array:
        return np.sqrt(self.emulator.noise_at(X))

    def spread(self, X: Array) -> Array:
        return np.hypot(self.doubt(X), self.noise(X))

    def deviation(self, X: Array) -> Array:
        return self.spread(X)

    def _quantiles(self, mean: Array, doubt: Array, noise: Array, probabilities: Any) -> Array:
        """Of a gamma distribution with the skewness that is left once the doubt is added.

        What heavy tails add to it counts for the noise's share of the variance.
        """
        spread, u = np.hypot(doubt, noise), np.asarray(probabilities)[:, None]
        share, z = noise / np.maximum(spread, 1e-300), special.ndtri(u)
        scores = stats.pearson3.ppf(u, self.law.skew * share**3)
        if any(self.law.tails):
            scores += share**2 * (self.law.at(z) - NoiseLaw(self.law.skew).at(z))
        return self._possible(mean + spread * scores)

    def quantiles(self, X: Array, probabilities: Sequence[float]) -> Array:
        return self._quantiles(self.predict(X), self.doubt(X), self.noise(X), probabilities)

    def quantiles_of_the_mean(self, X: Array, probabilities: Sequence[float]) -> Array:
        return self._quantiles(self.predict(X), self.doubt(X), np.zeros(len(X)), probabilities)

    def _noise_draws(self, X: Array, count: int, rng: Any) -> Array:
        """How far runs at X lie from their mean, along a last axis."""
        return np.asarray(
            self.noise(X)[:, None] * self.law.at(rng.standard_normal((len(X), count)))
        )

    def correlation(self, X: Array) -> Array:
        each = self._each(X)
        apart = each - self.weights @ each
        covariance = (self.weights * apart.T) @ apart
        for weight, member in zip(self.weights, self.members, strict=True):
            covariance += weight * member.posterior.covariance(X)
        sd = self.spread(X)
        correlation = covariance / np.outer(sd, sd)
        np.fill_diagonal(correlation, 1.0)
        return np.asarray(correlation)

    def draws(self, X: Array, count: int, rng: Any) -> tuple[Array, Array]:
        chosen, clean = (
            rng.choice(len(self.members), count, p=self.weights),
            np.empty((len(X), count)),
        )
        for k in np.unique(chosen):
            clean[:, chosen == k] = self.members[k].draws(X, int(np.sum(chosen == k)), rng)[0]
        clean = self._possible(clean)
        return clean, self._possible(clean + self._noise_draws(X, count, rng))

    def _predictions(self, y: Array, predicted: Array, doubt: Array, noise: Array) -> Predictions:
        first, spread = slice(len(doubt)), np.hypot(doubt, noise)
        ends = special.ndtr([-NORMAL_95, NORMAL_95])
        low, high = self._quantiles(predicted[first], doubt, noise, ends)
        return Predictions(
            y, predicted, (y - predicted)[first] / spread, spread**2, spread, low, high
        )

    def left_out(self, groups: Array | None = None) -> Predictions:
        """Repeats always leave together."""
        e, site, labels = self.emulator, self.sites.of_run, np.arange(len(self.sites.X))
        if groups is not None:
            labels[site] = groups
        parts = [member.left_out(labels) for member in self.members]
        each = self._possible([part.predicted for part in parts])
        doubt = self._doubt(each, np.maximum([p.variance - self.pooled.noise for p in parts], 0.0))
        return self._predictions(e.y, (self.weights @ each)[site], doubt[site], np.sqrt(e.noise))

    def scored(self, X: Array, y: Array) -> Predictions:
        first = X[:ERROR_BAR_RUNS]
        return self._predictions(y, self.predict(X), self.doubt(first), self.noise(first))

    def latent_errors(self, X: Array, y: Array) -> Array:
        return LatentScale(self.emulator).errors(y, self.predict(X))

    def variance_of_mean(self, X: Array) -> float:
        means = self._each(X).mean(axis=1)
        return float(self._doubt(means, [one.variance_of_mean(X) for one in self.members]) ** 2)

    def expected_error(self, left_out: Predictions, Q: Array) -> float:
        return rms(self.spread(Q))
