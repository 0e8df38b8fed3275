"""A model's error in the mean of a stochastic simulator, which no single run shows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.holdout import Holdout, Measurement
from gp_planning._diagnostics.noise import noise_log_sd
from gp_planning._gp.ensemble import StochasticEnsemble
from gp_planning._gp.problem import Problem
from gp_planning._gp.replicates import DistinctPoints
from gp_planning.emulator import Emulator

# The posterior takes its hyperparameters as known. Fitting them, and any effect that they miss,
# costs this many degrees of freedom for each input, whether or not it was found to matter.
_DOF_PER_INPUT = 2 / 3
# The standard deviation of the true log error about its estimate, where the noise is known. With
# it, the 90% interval of the size holds in 90% of cases on the tuning simulators.
_LOG_SD = 0.32
# The few runs that decide the level of skewed or uneven noise pull the mean about too. So the
# standard error of the log noise sd counts this many times.
_NOISE_GAIN = 1.5
# The variance that our model gives the noise is good to about this share.
_NOISE_RELATIVE_SD = 0.2
# Runs whose squared errors are clearly under this share of the noise are averages already.
_AVERAGED = 0.6
# "Clearly" is by this many standard errors.
_AVERAGED_ERRORS = 2.0
# A model that allows for less than this share of the noise's standard deviation follows the noise.
_LEAST_ALLOWED = 0.3


@dataclass(frozen=True, eq=False)
class MeanAssessment(Assessment):
    """`reference_models` has our own model of each part's mean and noise, or None for no noise."""

    reference_models: tuple[Emulator | None, ...] = ()

    @property
    def points(self) -> Array:
        return self.region_check.error_points

    @cached_property
    def reference_predictors(self) -> list[StochasticEnsemble | None]:
        return [
            None if model is None else StochasticEnsemble(model) for model in self.reference_models
        ]

    def _summed(self, errors: list[float]) -> float:
        """Add the parts' errors in squares. What the components leave out counts as noise."""
        return float(np.linalg.norm(self.response.weights * errors))

    def _reference_error(self, reference: StochasticEnsemble | None) -> float:
        """Return sqrt(posterior variance + noise variance * dof / n), each averaged over points."""
        if reference is None:
            return 0.0
        dof, n = _DOF_PER_INPUT * self.response.region.varies.sum(), len(reference.emulator.y)
        sd, noise = rms(reference.sd_of_the_mean(self.points)), rms(reference.noise_sd(self.points))
        return float(np.hypot(sd, noise * np.sqrt(dof / n)))

    @cached_property
    def reference_errors(self) -> list[float]:
        """The RMSE in the mean of each part's reference model, or 0 if it has none."""
        return list(map(self._reference_error, self.reference_predictors))

    def _error_of(
        self, part: Assessment, reference: StochasticEnsemble | None, reference_error: float
    ) -> float:
        """Add in squares the reference's error and the model's distance from it."""
        if reference is None:
            return part.estimate
        if reference.emulator is part.response.parts[0].emulator:
            return reference_error
        distance = rms(part.model_predictor.predict(self.points) - reference.predict(self.points))
        return float(np.hypot(reference_error, distance))

    @cached_property
    def expected(self) -> list[float]:
        """Each part's RMSE in the mean, before any holdout is seen."""
        references, errors = self.reference_predictors, self.reference_errors
        return list(map(self._error_of, self.parts(), references, errors))

    def noise_sd(self, X: Array) -> Array:
        sds = [
            np.zeros(len(X)) if reference is None else reference.noise_sd(X)
            for reference in self.reference_predictors
        ]
        return np.sqrt(self.response.weights**2 @ np.square(sds) + self.response.truncation**2)

    @cached_property
    def _holdout_square(self) -> tuple[float, float]:
        """The holdout's mean squared error without its own noise, and the standard error of that.

        Its replicates measure that noise. For a single run it is taken from our model.
        """
        assert self.holdout is not None
        distinct = DistinctPoints.of(self.holdout.X)
        errors = self.holdout_errors.reshape(len(self.holdout.X), -1)
        means = np.mean([distinct.means(column) ** 2 for column in errors.T], axis=0)
        within = np.mean([distinct.squares(column) for column in errors.T], axis=0)
        is_single, modelled = distinct.counts == 1, self.noise_sd(distinct.X) ** 2
        ratios = (means / np.maximum(modelled, TINY))[is_single]
        if len(ratios) > 1:
            most = ratios.mean() + _AVERAGED_ERRORS * ratios.std(ddof=1) / np.sqrt(len(ratios))
            if most < _AVERAGED:
                modelled = np.zeros_like(modelled)
        noise = np.where(
            is_single, modelled, within / distinct.counts / (distinct.counts - 1).clip(1)
        )
        excess = means - noise
        scatter = max(excess.std(), np.sqrt(2) * rms(noise), np.sqrt(2) * abs(excess.mean()))
        modelling_sd = _NOISE_RELATIVE_SD * np.mean(noise * is_single)
        sd = np.hypot(scatter / np.sqrt(len(excess)), modelling_sd)
        return float(excess.mean()), float(sd) + TINY

    @property
    def holdout_rmse(self) -> float | None:
        return None if self.holdout is None else float(np.sqrt(max(self._holdout_square[0], 0.0)))

    @property
    def measurement(self) -> Measurement:
        """Its likelihood is normal in the squared error, which may come out below zero."""
        assert self.holdout is not None
        (square, sd), sampling = self._holdout_square, np.sqrt(2 / len(self.holdout.y))

        def log_likelihood(logs: Array) -> Array:
            # A larger error would itself make the holdout's figure scatter more.
            sds = np.hypot(sd, np.exp(2 * logs) * sampling)
            return np.asarray(-(((np.exp(2 * logs) - square) / sds) ** 2) / 2 - np.log(sds))

        return Measurement(self.holdout_rmse or 0.0, sampling / 2, log_likelihood)

    @cached_property
    def prior(self) -> tuple[float, float]:
        """The RMSE in the mean before any holdout is seen, and the sd of its logarithm."""
        models = filter(None, self.reference_models)
        noise_sd = max(noise_log_sd(model, model.noise_at(self.points)) for model in models)
        return self._summed(self.expected), float(np.hypot(_LOG_SD, _NOISE_GAIN * noise_sd))

    @cached_property
    def estimate(self) -> float:
        rmse, log_sd = self.prior
        if self.holdout is None:
            return rmse
        return float(np.exp(self.measurement.weigh(np.log(rmse), log_sd)[0]))

    @cached_property
    def _signal(self) -> tuple[float, float]:
        """The sd over the region of the reference model's mean, and its RMS posterior sd."""
        each = [
            (part.emulator.y.std(), 0.0)
            if reference is None
            else (reference.predict(self.points).std(), rms(reference.sd_of_the_mean(self.points)))
            for part, reference in zip(self.response.parts, self.reference_predictors, strict=True)
        ]
        signal, sd = (self._summed(list(values)) for values in zip(*each, strict=True))
        return signal, sd

    @property
    def sd(self) -> float:
        return float(np.hypot(*self._signal))

    def skill(self, rmse: float, holdout: Holdout | None) -> Finding | None:
        signal, sd = self._signal
        return None if signal > sd else kinds.NO_SKILL(self.estimate, baseline=self.sd)

    @property
    def extrapolation(self) -> list[Finding]:
        return []

    @property
    def grouping(self) -> list[Finding]:
        """The findings without that of replicates, which serve a mean as well as other runs."""
        return [finding for finding in super().grouping if finding.kind != kinds.REPLICATED_DESIGN]

    @property
    def follows_noise(self) -> list[Finding]:
        """A finding if the model takes the noise for signal.

        No number of runs mends that, unless the model's refits search again for its kind.
        """
        noise = rms(self.noise_sd(self.points))
        allowed = np.hypot(rms(self.predictor.noise_sd(self.points)), self.response.truncation)
        is_searched = all(part.predictor().is_selected for part in self.response.parts)
        kind = kinds.MISSED_NOISE if is_searched else kinds.FOLLOWS_NOISE
        return [kind(noise, allowed=allowed)] if allowed < _LEAST_ALLOWED * noise else []


def of_the_mean(
    assessment: Assessment, fit_reference: Callable[[Problem], Emulator | None]
) -> Assessment:
    """Assess the mean instead, unless `fit_reference` finds no noise that matters."""
    references = tuple(map(fit_reference, assessment.response.parts))
    if not any(references):
        return assessment
    return MeanAssessment(assessment.response, assessment.rows, assessment.holdout, references)
