"""The forecaster for the mean of a stochastic simulator, whose error is mostly averaged noise.

A kernel knows how fast that falls, so this needs few fitted coefficients.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from gp_planning._base import kinds
from gp_planning._base.limits import LEAST_DISTINCT_RUNS
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.mean_error import MeanAssessment
from gp_planning._forecast.curve import Band, LearningCurve
from gp_planning._forecast.options import Options
from gp_planning._forecast.result import Forecast
from gp_planning._gp.ensemble import StochasticEnsemble, predictor_of
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.observations import extended, with_rows
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem
from gp_planning._gp.replicates import DistinctPoints, pooled
from gp_planning.emulator import Emulator

# The multiples of the pilot at which the error is worked out. After a pilot of many replicates,
# the first few new points gain much.
_MULTIPLES = np.array([1, 1.1, 2, 4, 16])
# More points than this, old or new, are replaced by replicates at so many, which differ little.
_MOST_POINTS = 600
# The heaviest members of an ensemble are enough to say how its error falls.
_MOST_MEMBERS = 2
# A refit also learns its hyperparameters better, which counts most after a small pilot. On the
# tuning simulators the log error fell by more than the kernel expected, by the share
# min(_LEARNING_RUNS / n, _MOST_LEARNING).
_LEARNING_RUNS = 40
_MOST_LEARNING = 0.3
# The fall may be slower or faster by these shares of itself. It is near n^(-1/2) already, and noise
# averages out no faster than that.
_SLOWER, _FASTER = 0.2, 0.1
# The noise is integrated over this many of its quantiles.
_QUANTILES = 64


def _variances(emulator: Emulator, more: Array, added: Array, Q: Array) -> Array:
    """Return the mean posterior variance at Q, in the user's units, with `added` rows of `more`."""
    model = pooled(emulator)
    if len(model.y) > _MOST_POINTS:
        part = with_rows(model, np.linspace(0, len(model.y) - 1, _MOST_POINTS).astype(int))
        model = replace(part, noise=part.noise * _MOST_POINTS / len(model.y))
    gradients, variances = LatentScale(model).slopes(Posterior(model).mean(Q)), []
    for count in added:
        grown = extended(model, more[:count])
        pooling = min(len(more) / max(count, 1), 1)
        noise = np.append(model.noise, pooling * grown.noise[len(model.y) :])
        variances.append(np.mean(gradients**2 * Posterior(replace(grown, noise=noise)).variance(Q)))
    return np.maximum(variances, TINY)


def _bias(emulator: Emulator, reference: StochasticEnsemble, Q: Array) -> float:
    """Return the RMS bias of a model that averages the runs on a transformed scale."""
    # A selected model's refits choose their scale anew, within any of the user's.
    emulator = next(iter(predictor_of(emulator).rivals()), emulator)
    if LatentScale(emulator).name is None:
        return 0.0
    probabilities = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    scores = reference.noise_distribution.at(special.ndtri(probabilities))
    runs = reference.predict(Q)[:, None] + np.outer(reference.noise_sd(Q), scores)
    runs = runs.clip(emulator.y.min(), emulator.y.max())
    return rms(LatentScale(emulator).typical(runs) - runs.mean(axis=1))


def _falls(
    part: Problem, reference: StochasticEnsemble | None, more: Array, added: Array, Q: Array
) -> Array:
    """Return the error at each size over that now, by the model's kernel or the reference's.

    Where a search took the noise for detail, its refits will be like the reference.
    """
    emulator = part.emulator
    weights, members = np.ones(1), [replace(emulator, companions=None)]
    is_reference = reference is not None and reference.emulator is emulator
    is_ours = is_reference or part.predictor().is_selected
    if reference is not None and (is_ours or emulator.is_approximate):
        weights = reference.weights[:_MOST_MEMBERS]
        members = [member.emulator for member in reference.members[:_MOST_MEMBERS]]
    variances = weights @ [_variances(member, more, added, Q) for member in members]
    # Replicates teach a kernel less than new points.
    n_effective = np.sqrt(len(emulator.y) * len(DistinctPoints.of(emulator.X).X))
    learning = 0.0 if emulator.is_frozen else min(_LEARNING_RUNS / n_effective, _MOST_LEARNING)
    return np.asarray((variances / variances[0]) ** ((1 + learning) / 2))


def mean_curve(assessment: MeanAssessment, rng: np.random.Generator) -> tuple[LearningCurve, float]:
    """Return the curve for space-filling runs, and the bias that no number of them removes."""
    response, Q, n = assessment.response, assessment.points, len(assessment.response.Y)
    sizes, more = np.ceil(n * _MULTIPLES).astype(int), response.region.points(_MOST_POINTS, rng)
    squares, squared_bias = np.zeros(len(sizes)), 0.0
    with one_thread():
        for part, weight, reference, reference_error, error in zip(
            response.parts,
            response.weights,
            assessment.reference_predictors,
            assessment.reference_errors,
            assessment.expected,
            strict=True,
        ):
            bias = 0.0 if reference is None else min(_bias(part.emulator, reference, Q), error)
            falls = _falls(part, reference, more, sizes - n, Q)
            variance = error**2 - bias**2
            if reference is not None and part.predictor().is_selected:
                # Its distance from the reference fades too, as more runs show the noise.
                distance = max(variance - reference_error**2, 0.0)
                variance -= distance * (1 - np.sqrt(n / sizes))
            squares += weight**2 * (bias**2 + variance * falls**2)
            squared_bias += (weight * bias) ** 2
    rmse, log_sd = assessment.prior
    band = Band(log_sd, log_sd, _SLOWER, _FASTER)
    curve = LearningCurve.through(sizes, rmse * np.sqrt(squares / squares[0]), band)
    return curve, rmse * float(np.sqrt(squared_bias / squares[0]))


def forecast_mean(
    assessment: Assessment, options: Options, rng: np.random.Generator
) -> Forecast | None:
    """Forecast the error in the mean, and name any fault of the model that keeps it up."""
    assert isinstance(assessment, MeanAssessment)
    if assessment.n_groups < LEAST_DISTINCT_RUNS:
        return None
    curve, bias = mean_curve(assessment, rng)
    parts, source = assessment.response.parts, "estimated from a model of the noise"
    emulator = parts[0].emulator
    if not (emulator.noise_is_measured or DistinctPoints.of(emulator.X).show_noise(emulator.y)):
        source += ". A few repeats would make that surer, since fine detail can pass for noise"
    findings = [*assessment.grouping, *assessment.error_bars]
    obstacle = kinds.PREDICTS_THE_MEDIAN(bias) if bias else None
    for finding in assessment.follows_noise:
        if finding.kind == kinds.FOLLOWS_NOISE:
            obstacle = finding
        else:
            findings.append(finding)
    return Forecast(
        curve=curve,
        measured={},
        n_groups=assessment.n_groups,
        source=source,
        findings=tuple(findings),
        is_approximate=any(part.emulator.is_approximate for part in parts),
        obstacle=obstacle,
    )
