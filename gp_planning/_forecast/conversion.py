"""From an RMSE to another measure of the same errors, which depends on their distribution."""

import numpy as np
from scipy import special

from gp_planning._base.linalg import TINY, rms
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.mean_error import MeanAssessment
from gp_planning._diagnostics.measures import RMSE, Measure, NormalErrors
from gp_planning._gp.ensemble import StochasticEnsemble
from gp_planning._gp.noise import NoiseDistribution
from gp_planning._gp.predictor import Predictor
from gp_planning.emulator import Emulator

# The noise at each point is represented by its quantiles at these evenly spaced probabilities.
_NOISE_SCORES = special.ndtri((np.arange(512) + 0.5) / 512)


def _of_normal(measure: Measure, errors: NormalErrors) -> float:
    return measure.of_normal(errors) / max(RMSE.of_normal(errors), TINY)


def _of_noise(measure: Measure, model: Predictor, noise: NoiseDistribution, Q: Array) -> float:
    errors = np.outer(model.noise_sd(Q), noise.at(_NOISE_SCORES))
    return measure.of(errors, model.predict(Q)[:, None] + errors) / max(rms(errors), TINY)


def per_rmse(
    measure: Measure, assessment: Assessment, reference_model: Emulator | None = None
) -> float:
    """Return the measure over the RMSE, for the errors that no rule of the forecast describes.

    | The errors of              | Are distributed as                                       |
    |----------------------------|----------------------------------------------------------|
    | A functional output        | Those that were measured, over all of its values         |
    | A stochastic mean          | The reference model's posterior, about our prediction    |
    | Runs at a noise floor      | The noise of `reference_model`, or else the model's own  |
    | Any others                 | One normal distribution                                  |
    """
    if measure == RMSE:
        return 1.0
    Y, Q = assessment.response.Y, assessment.region_check.error_points
    if assessment.response.single_problem is None:
        measured = assessment.measured
        return measure.of(measured.errors, measured.observed) / max(rms(measured.errors), TINY)
    if isinstance(assessment, MeanAssessment):
        (reference,) = assessment.reference_predictors
        assert reference is not None
        mean = reference.predict(Q)
        offsets = assessment.model_predictor.predict(Q) - mean
        return _of_normal(measure, NormalErrors(offsets, reference.sd_of_the_mean(Q), mean))
    if reference_model is not None:
        reference = StochasticEnsemble(reference_model)
        return _of_noise(measure, reference, reference.noise_distribution, Q)
    if assessment.predictor.noise_sd(Q).all():
        return _of_noise(measure, assessment.predictor, NoiseDistribution(), Q)
    return _of_normal(measure, NormalErrors(0.0, np.ones(len(Y)), Y))
