"""A weighted mixture of Gaussian processes of the same runs, with or without a noise model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special, stats

from gp_planning._base.linalg import TINY, rms
from gp_planning._base.types import Array
from gp_planning._gp.censoring import censoring_sides
from gp_planning._gp.latent import NORMAL_95
from gp_planning._gp.noise import NoiseDistribution
from gp_planning._gp.observations import with_outliers, with_runs
from gp_planning._gp.predictor import ERROR_BAR_RUNS, OutputPredictor, Predictions
from gp_planning._gp.process import ProcessPredictor, process_of
from gp_planning._gp.replicates import DistinctPoints, count_copies, pooled
from gp_planning.emulator import Emulator

# A quantile goes no farther out than some member does at this many standard deviations. That keeps
# it to the outputs that the members find possible, such as positive ones.
_FARTHEST_SCORE = 5.0
# Where every member is sure of censoring, an error bar still has this share of the largest output.
_LEAST_SD = 1e-14


def mixture_mean(weights: Array, means: Array) -> Array:
    """Return sum(w * mean) over a first axis of members. Where they agree, it is exact."""
    return np.asarray(means[0] + np.tensordot(weights, means - means[0], 1))


def mixture_variance(weights: Array, means: Array, variances: Any, score: float = 1.0) -> Array:
    """Return sum(w * (variance + (score * (mean - the mixture's mean))**2)) over the members.

    With a `score`, the variances are the members' squared distances to their quantiles at it.
    """
    offsets = score * (means - mixture_mean(weights, means))
    return np.asarray(weights @ (variances + offsets**2))


class Ensemble(OutputPredictor):
    """It predicts the weighted mean of its members, whose disagreement adds to its variance.

    Each member has its own output transform, censoring and nugget.
    """

    def __init__(self, emulator: Emulator) -> None:
        super().__init__(emulator)
        weights, self._emulators = zip(*(emulator.blend or [(1.0, emulator)]), strict=True)
        self.weights = np.array(weights)
        self._least_sd = _LEAST_SD * float(np.abs(emulator.y).max(initial=0.0))

    @cached_property
    def members(self) -> Sequence[ProcessPredictor]:
        """Each member conditioned on the ensemble's runs, which may have changed since its fit."""
        emulator, members = self.emulator, []
        copies = count_copies(emulator.X, emulator.y)
        for member in self._emulators:
            member = with_runs(member, emulator.X, emulator.y)
            # Exact copies of a run then say no more than it does alone.
            member = replace(member, noise=copies * member.noise)
            members.append(process_of(with_outliers(member, emulator.outliers)))
        return members

    def _clip(self, values: Any) -> Array:
        return np.asarray(np.clip(values, *self.possible_range))

    def _member_means(self, X: Array) -> Array:
        return self._clip([member.predict(X) for member in self.members])

    def _mean(self, means: Array) -> Array:
        return self._clip(mixture_mean(self.weights, means))

    def _sd(self, means: Array, member_sds: Any, score: float = 1.0) -> Array:
        variance = mixture_variance(self.weights, means, np.square(member_sds), score)
        return np.sqrt(variance + self._least_sd**2)

    def _quantile(self, means: Array, member_quantiles: Any, score: float) -> Array:
        """Combine the members' (k, m) quantiles at a normal score, as their sds would be."""
        distance = self._sd(means, self._clip(member_quantiles) - means, score)
        return self._clip(self._mean(means) + np.sign(score) * distance)

    def predict(self, X: Array) -> Array:
        return self._mean(self._member_means(X))

    def predict_with_quantiles(
        self, X: Array, probabilities: Sequence[float]
    ) -> tuple[Array, Array]:
        wanted = [0.5, *special.ndtr([-_FARTHEST_SCORE, _FARTHEST_SCORE]), *probabilities]
        passes = [member.predict_with_quantiles(X, wanted) for member in self.members]
        means, by_member = zip(*passes, strict=True)
        medians, least, most, *rest = self._clip(np.stack(by_member, axis=1))
        quantiles = [
            self._quantile(medians, member_quantiles, score)
            for member_quantiles, score in zip(rest, special.ndtri(probabilities), strict=True)
        ]
        low, high = least.min(axis=0) - self._least_sd, most.max(axis=0) + self._least_sd
        return self._mean(self._clip(means)), self._clip(np.clip(quantiles, low, high))

    def sd(self, X: Array) -> Array:
        return self._sd(self._member_means(X), [member.sd(X) for member in self.members])

    def noise_sd(self, X: Array) -> Array:
        return np.sqrt(self.weights @ [member.noise_sd(X) ** 2 for member in self.members])

    def _member_covariance(self, member: ProcessPredictor, X: Array) -> Array:
        """Return the covariance of new runs by one member, in the user's units."""
        sd = member.sd(X)
        return member.correlation(X) * np.outer(sd, sd)

    def correlation(self, X: Array) -> Array:
        means = self._member_means(X)
        offsets = means - self._mean(means)
        covariance = (self.weights * offsets.T) @ offsets + self._least_sd**2 * np.eye(len(X))
        for weight, member in zip(self.weights, self.members, strict=True):
            covariance += weight * self._member_covariance(member, X)
        sd = np.sqrt(covariance.diagonal())
        return np.asarray(covariance / np.outer(sd, sd))

    def draws(self, X: Array, count: int, rng: Any) -> tuple[Array, Array]:
        chosen = rng.choice(len(self.members), count, p=self.weights)
        draws = np.empty((2, len(X), count))
        for k in np.unique(chosen):
            draws[:, :, chosen == k] = self.members[k].draws(X, int(np.sum(chosen == k)), rng)
        clean, noisy = self._clip(draws)
        return clean, noisy

    def _combine(self, parts: Sequence[Predictions]) -> Predictions:
        """Mix the members' predictions. An error is standardised by the error bar on its side."""
        y, count = parts[0].observed, len(parts[0].sd)
        all_means = self._clip([part.predicted for part in parts])
        means, predicted = all_means[:, :count], self._mean(all_means)
        low = self._quantile(means, [part.low for part in parts], -NORMAL_95)
        high = self._quantile(means, [part.high for part in parts], NORMAL_95)
        errors, centre = (y - predicted)[:count], predicted[:count]
        bar = np.where(errors > 0, high - centre, centre - low) / NORMAL_95
        # Under censoring a bar can vanish, where the members' own scores still have a meaning.
        largest = np.abs([part.standardised for part in parts]).max(axis=0)
        scores = np.abs(errors) / np.maximum(bar, self._least_sd)
        scores = np.sign(errors) * np.fmin(scores, np.maximum(largest, NORMAL_95))
        # A censored run that is predicted to be censored says nothing of the error bars.
        is_censored = censoring_sides(y, self.censored_at)[:count] != 0
        scores[is_censored & (errors == 0)] = np.nan
        sd = self._sd(means, [part.sd for part in parts])
        return Predictions(y, predicted, scores, sd**2, sd, low, high)

    def cross_validate(self, groups: Array | None = None) -> Predictions:
        return self._combine([member.cross_validate(groups) for member in self.members])

    def score_runs(self, X: Array, y: Array) -> Predictions:
        return self._combine([member.score_runs(X, y) for member in self.members])

    def variance_of_average(self, X: Array) -> float:
        variances = [member.variance_of_average(X) for member in self.members]
        return float(mixture_variance(self.weights, self._member_means(X).mean(axis=1), variances))

    def expected_error(self, cv: Predictions, Q: Array) -> float:
        """Return the RMS of its own sd, since cross-validation has scaled its members already."""
        return rms(self.sd(Q))


class StochasticEnsemble(Ensemble):
    """An ensemble for a stochastic simulator's mean, with one noise model for the runs about it.

    The members work in the user's units, and see each distinct point once. The noise has the
    emulator's heteroscedastic variance, and the shape `noise_distribution`.
    """

    is_stochastic = True

    def __init__(self, emulator: Emulator) -> None:
        super().__init__(emulator)
        self.noise_distribution = NoiseDistribution.of(emulator)
        self._least_sd = 0.0  # The noise keeps every error bar open.

    @cached_property
    def members(self) -> Sequence[ProcessPredictor]:
        runs = pooled(self.emulator)
        on_pooled_runs = partial(
            replace, X=runs.X, y=runs.y, noise=runs.noise, given_noise=runs.given_noise
        )
        return [ProcessPredictor(on_pooled_runs(fit, predict=None)) for fit in self._emulators]

    @cached_property
    def lead(self) -> ProcessPredictor:
        """The emulator's own kernel on every replicate, and so only for a few thousand runs."""
        return ProcessPredictor(replace(self.emulator, predict=None))

    @property
    def possible_range(self) -> tuple[float, float]:
        """Within any censoring, and of the runs' sign if they all have one."""
        y, (low, high) = self.emulator.y, super().possible_range
        return max(low, 0) if y.min() >= 0 else low, min(high, 0) if y.max() <= 0 else high

    def _mean_and_sd(self, X: Array) -> tuple[Array, Array]:
        """Return the posterior mean and sd of the simulator's mean."""
        means, variances = np.stack([member.posterior.moments(X) for member in self.members], 1)
        means = self._clip(means)
        return self._mean(means), self._sd(means, np.sqrt(variances))

    def sd_of_the_mean(self, X: Array) -> Array:
        """Return the posterior standard deviation of the simulator's mean."""
        return self._mean_and_sd(X)[1]

    def noise_sd(self, X: Array) -> Array:
        return np.sqrt(self.emulator.noise_at(X))

    def sd(self, X: Array) -> Array:
        return self.predict_with_std(X)[1]

    def predict_with_std(self, X: Array) -> tuple[Array, Array]:
        """Return `predict`, and a new run's true standard deviation."""
        mean, sd = self._mean_and_sd(X)
        return mean, np.hypot(sd, self.noise_sd(X))

    def _run_quantiles(self, mean: Array, sd: Array, noise: Array, probabilities: Any) -> Array:
        """Approximate the quantiles of a normal mean with this `sd`, plus the noise.

        They are those of a gamma distribution with the sum's variance and skewness. What heavy
        tails add to the noise's own quantiles counts by the noise's share of the variance.
        """
        total_sd, u = np.hypot(sd, noise), np.asarray(probabilities)[:, None]
        share, z = noise / np.maximum(total_sd, TINY), special.ndtri(u)
        distribution = self.noise_distribution
        scores = stats.pearson3.ppf(u, distribution.skew * share**3)
        if any(distribution.tails):
            scores += share**2 * (distribution.at(z) - NoiseDistribution(distribution.skew).at(z))
        return self._clip(mean + total_sd * scores)

    def predict_with_quantiles(
        self, X: Array, probabilities: Sequence[float]
    ) -> tuple[Array, Array]:
        mean, sd = self._mean_and_sd(X)
        return mean, self._run_quantiles(mean, sd, self.noise_sd(X), probabilities)

    def quantiles_of_the_mean(self, X: Array, probabilities: Sequence[float]) -> Array:
        """Return the posterior quantiles of the simulator's mean, which are normal."""
        mean, sd = self._mean_and_sd(X)
        return self._clip(mean + np.outer(special.ndtri(probabilities), sd))

    def _member_covariance(self, member: ProcessPredictor, X: Array) -> Array:
        covariance = member.posterior.covariance(X)
        np.fill_diagonal(covariance, member.posterior.variance(X) + self.emulator.noise_at(X))
        return covariance

    def draws(self, X: Array, count: int, rng: Any) -> tuple[Array, Array]:
        clean = super().draws(X, count, rng)[0]
        scores = self.noise_distribution.at(rng.standard_normal(clean.shape))
        return clean, self._clip(clean + self.noise_sd(X)[:, None] * scores)

    def _predictions(self, y: Array, predicted: Array, sd: Array, noise: Array) -> Predictions:
        """Build `Predictions` from the sd of the mean and of the noise at the first runs."""
        first, total_sd = slice(len(sd)), np.hypot(sd, noise)
        central_95 = special.ndtr([-NORMAL_95, NORMAL_95])
        low, high = self._run_quantiles(predicted[first], sd, noise, central_95)
        scores = (y - predicted)[first] / total_sd
        return Predictions(y, predicted, scores, total_sd**2, total_sd, low, high)

    def cross_validate(self, groups: Array | None = None) -> Predictions:
        """Cross-validate, with the replicates of a point always left out together."""
        emulator, points = self.emulator, DistinctPoints.of(self.emulator.X)
        labels, pooled_noise = np.arange(len(points.X)), self.members[0].emulator.noise
        if groups is not None:
            labels[points.of_run] = groups
        parts = [member.cross_validate(labels) for member in self.members]
        means = self._clip([part.predicted for part in parts])
        variances = np.maximum([part.variance - pooled_noise for part in parts], 0.0)
        mean = self._mean(means)[points.of_run]
        sd = self._sd(means, np.sqrt(variances))[points.of_run]
        return self._predictions(emulator.y, mean, sd, np.sqrt(emulator.noise))

    def score_runs(self, X: Array, y: Array) -> Predictions:
        first, predicted = X[:ERROR_BAR_RUNS], self.predict(X)
        return self._predictions(y, predicted, self.sd_of_the_mean(first), self.noise_sd(first))


def predictor_of(emulator: Emulator) -> OutputPredictor:
    """Read an emulator's fields into the type of its kind. Nothing is conditioned yet."""
    if emulator.noise_skew is not None:
        return StochasticEnsemble(emulator)
    return Ensemble(emulator) if emulator.blend else process_of(emulator)
