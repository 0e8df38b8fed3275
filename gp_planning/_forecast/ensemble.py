"""The forecaster for AutoGP's ensemble, whose own variance already says much of its error.

Its draft is a power law from the error that it expects. Rules correct that error, and say how fast
it falls and how wide its band is.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.limits import LEAST_DISTINCT_RUNS, MAX_SHAPE_RUNS
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.jumps import jump_signs
from gp_planning._diagnostics.mean_error import MeanAssessment
from gp_planning._diagnostics.measures import RMSE, Measure, NormalErrors, typical_outputs
from gp_planning._diagnostics.noise import known_noise
from gp_planning._diagnostics.region_check import ERROR_POINTS
from gp_planning._forecast.curve import Band, LearningCurve
from gp_planning._forecast.evidence import DOUBLINGS, ROUNDING, active_inputs, kernel_curve
from gp_planning._forecast.mean import mean_curve
from gp_planning._forecast.options import Options
from gp_planning._forecast.quantiles import shape_signals
from gp_planning._forecast.result import Forecast
from gp_planning._forecast.rules import Draft
from gp_planning._gp.predictor import OutputPredictor

ENSEMBLE_RMSE, ENSEMBLE_QUANTILE = "ensemble_rmse", "ensemble_quantile"
# The tuning pilots have at least this many runs per input.
_LEAST_RUNS_PER_INPUT = 1.9
_MOST_INPUTS = 50
# What clustered runs are worth is worked out for this many at most, and over so many points.
_KERNEL_RUNS = 200
_KERNEL_POINTS = 128
# If the variance rests on fewer points than this, its root mean is unsure by over a tenth and
# mostly too small.
_ENOUGH_POINTS = 25
# With this share of the squared error put down to noise, all depends on whether that is so.
_MOSTLY_NOISE = 0.5
# Misfit that passes for noise is fine detail, which falls slowly too. On the deterministic solvers,
# pilots with more of it fell about as the rules expect of this share.
_MOST_MISFIT = 0.3
# A report says so if censoring just past the runs would cause this many times the present error.
_WORTH_SAYING = 10


@dataclass(frozen=True)
class EnsembleEvidence:
    """What an ensemble says of its own learning curve, with no further fit.

    Attributes
    ----------
    expected, noise
        Its predictive distribution at points of the region, and the RMS of its noise sd there.
    excess
        How far it predicts beyond the observed outputs at those points. Those are the errors that
        it would have if the output were censored just past its most extreme runs.
    half_error
        The RMSE of each half of the runs on the other, at the same hyperparameters.
    n_effective
        How many space-filling runs would do as well, which is fewer if some are clustered.
    signals
        The numbers without units that the rules use, whatever the measure.
    """

    expected: NormalErrors
    noise: float
    excess: Array
    half_error: float | None
    n_effective: float
    signals: dict[str, float]


def _rests_on_few_points(sds: Array) -> bool:
    """Say whether a mean variance has a small effective sample size, as if it lay in corners."""
    shares = (sds / rms(sds)) ** 2 / len(sds)
    return not 1 / (shares @ shares) >= _ENOUGH_POINTS


def ensemble_evidence(assessment: Assessment) -> EnsembleEvidence:
    check, predictor, rng = assessment.region_check, assessment.predictor, as_rng(None)
    assert isinstance(predictor, OutputPredictor)
    problem, groups, n_groups = check.intended, assessment.groups, assessment.n_groups
    Q, y = problem.region.points(ERROR_POINTS, rng), problem.emulator.y
    P, sds = Q, predictor.sd(Q)
    if _rests_on_few_points(sds):
        P, sds = check.corner_points, predictor.sd(check.corner_points)
    rounding, noise = ROUNDING * y.std(), rms(predictor.noise_sd(P))
    expected = max(rms(sds), rounding)
    half_error = None
    if len(y) <= MAX_SHAPE_RUNS:
        half_error = predictor.cross_validate((rng.permutation(n_groups) % 2)[groups]).rmse
    n_effective = float(n_groups)
    if n_groups < len(y) <= _KERNEL_RUNS:
        n_effective = kernel_curve(problem, n_groups, Q[:_KERNEL_POINTS], rng)[0]
    n_inputs = np.count_nonzero(problem.region.varies)
    cv = assessment.cross_validation
    signals = {
        "skill": np.log(y.std() / expected),
        "active_subspace_weight": problem.predictor().active_subspace_weight,
        "noise_share": min(noise / expected, 1.0) ** 2,
        "log_runs": np.log(n_groups),
        "log_runs_per_input": np.log(n_groups / n_inputs),
        "inverse_inputs": 1 / n_inputs,
        "inverse_active_inputs": 1 / active_inputs(problem, Q),
        "uneven_sd": np.log(expected / max(sds.mean(), rounding)),
        # Placed runs lie where the model is unsure, and so overstate its error elsewhere.
        "focus": np.log(max(np.nanmean(cv.sd), rounding) / max(sds.mean(), rounding)),
        "has_jump": bool(jump_signs(assessment.seen.X, cv, groups)),
        "cv_skill": np.log(y.std() / max(cv.rmse, rounding)),
    }
    predicted, observed = predictor.predict(P), assessment.response.Y
    return EnsembleEvidence(
        expected=NormalErrors(0.0, np.maximum(sds, rounding), typical_outputs(predicted, observed)),
        noise=noise,
        excess=predicted - predicted.clip(observed.min(), observed.max()),
        half_error=half_error,
        n_effective=n_effective,
        signals={name: float(value) for name, value in signals.items()},
    )


def ensemble_draft(assessment: Assessment, evidence: EnsembleEvidence, measure: Measure) -> Draft:
    """Start from the measure of the ensemble's own predictive distribution over the region."""
    expected, n = evidence.expected, len(assessment.response.Y)
    # Runs that subsampling dropped lower the error. Outliers do not.
    growth = n / len(assessment.rows) if assessment.subsampled else 1.0
    curve = LearningCurve(
        n_runs=n,
        n_effective=evidence.n_effective * growth,
        knots=DOUBLINGS,
        log_errors=np.log(measure.of_normal(expected)) - DOUBLINGS,
        band=Band(1.0, 1.0),
    )
    return Draft(
        rules=ENSEMBLE_RMSE if measure == RMSE else ENSEMBLE_QUANTILE,
        curve=curve,
        signals=evidence.signals | shape_signals(measure, expected, assessment.cross_validation),
        unseen=measure.of(evidence.excess, expected.outputs),
        head_start=float(np.log2(growth)),
    )


def forecast_ensemble(
    assessment: Assessment, options: Options, rng: np.random.Generator
) -> Forecast | None:
    """Forecast a power law from the rules. Above a floor, only the error in the mean falls."""
    response, rows, n_groups = assessment.response, assessment.rows, assessment.n_groups
    (problem,) = response.parts
    deterministic, reference_model = options.noise_of(problem)
    if n_groups < LEAST_DISTINCT_RUNS:
        return None
    cv_error = assessment.cross_validation.rmse
    floor, overstated = known_noise(problem, cv_error, deterministic, reference_model)
    is_noise_known = bool(deterministic) or floor is not None
    with one_thread():
        evidence = ensemble_evidence(assessment)
        noise_share = evidence.signals["noise_share"]
        if is_noise_known:  # Any more that was fitted is misfit.
            misfit = {"noise_share": min(noise_share, _MOST_MISFIT)}
            evidence = replace(evidence, signals=evidence.signals | misfit)
    draft = ensemble_draft(assessment, evidence, RMSE)
    curve = draft.corrected()
    if floor is not None and reference_model is not None:
        of_mean = MeanAssessment(response, rows, None, (reference_model,))
        curve = replace(mean_curve(of_mean, rng)[0], floor=floor)
    elif floor is not None:
        curve = replace(curve, floor=floor).starting_at(curve.present)

    source = "estimated from the blend's own doubt over the region, and by cross-validation"
    if draft.unseen > _WORTH_SAYING * curve.present:
        source += ". The upper end allows for an output that stops at a limit just past the runs"
    measured = {len(rows) // 2: evidence.half_error, len(rows): cv_error}
    d = problem.region.varies.sum()
    return Forecast(
        curve=curve,
        draft_in=None if floor else partial(ensemble_draft, assessment, evidence),
        measured={size: error for size, error in measured.items() if error is not None},
        n_groups=n_groups,
        source=source,
        findings=assessment.findings(overstated),
        nugget=0.0 if is_noise_known else min(evidence.noise, curve.present),
        is_mostly_noise=noise_share > _MOSTLY_NOISE,
        is_checked=n_groups >= _LEAST_RUNS_PER_INPUT * d and d <= _MOST_INPUTS,
        worst_measured=cv_error,
        error_growth=rms(evidence.expected.sds) / max(cv_error, TINY),
    )
