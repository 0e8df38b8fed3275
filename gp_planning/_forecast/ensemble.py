"""The forecaster for AutoGP's ensemble, whose own variance already says much of its error.

Linear rules correct that error, and say how fast it falls and how wide its band is.
`python -m benchmarks.forecast.fit_rules` fits their coefficients.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.limits import LEAST_DISTINCT_RUNS, MAX_SHAPE_RUNS
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.jumps import jump_signs
from gp_planning._diagnostics.mean_error import MeanAssessment
from gp_planning._diagnostics.noise import known_noise
from gp_planning._diagnostics.region_check import ERROR_POINTS
from gp_planning._forecast.curve import Band, LearningCurve, Misses
from gp_planning._forecast.evidence import ROUNDING, active_inputs, kernel_curve
from gp_planning._forecast.mean import mean_curve
from gp_planning._forecast.networks import FOLDER
from gp_planning._forecast.options import Options
from gp_planning._forecast.result import Forecast
from gp_planning._gp.predictor import OutputPredictor
from gp_planning._gp.problem import thinned

# For each quantity: its logarithm at the signals' centres, and for each signal that it uses the
# weight, that centre, and the least and the greatest value among the tuning pilots.
Rules = Mapping[str, tuple[float, Mapping[str, tuple[float, float, float, float]]]]
RULES_FILE = FOLDER / "ensemble.json"
QUANTITIES = ("factor", "fall", "upper_width", "lower_width", "slower_width", "faster_width")
# The forecast's misses have the heavy tails of a t distribution with these degrees of freedom.
MISS_DOF = 4
# The tuning pilots have at least this many runs per input.
_LEAST_RUNS_PER_INPUT = 1.9
_MOST_INPUTS = 50
# The kernel's curve is worked out from this many of the runs at most, and over so many points.
_KERNEL_RUNS = 200
_KERNEL_POINTS = 128
# If the variance rests on fewer points than this, its root mean is unsure by over a tenth and
# mostly too small.
_ENOUGH_POINTS = 25
# A kernel that expects its log error to fall by less than this in two doublings sees only noise.
_LEAST_KERNEL_FALL = 0.2
# With this share of the squared error put down to noise, all depends on whether that is so.
_MOSTLY_NOISE = 0.5
# Misfit that passes for noise is fine detail, which falls slowly too. On the deterministic solvers,
# pilots with more of it fell about as the rules expect of this share.
_MOST_MISFIT = 0.3
# The band reaches, at this probability, the error that censoring just past the runs would cause.
_IF_CENSORED = 0.95
# A report says so if that error is this many times the present one.
_WORTH_SAYING = 10


@dataclass(frozen=True)
class EnsembleEvidence:
    """What an ensemble says of its own learning curve, with no further fit.

    Attributes
    ----------
    expected_error, noise
        The RMS over the region of its predictive sd, and of its noise sd.
    half_error
        The RMSE of each half of the runs on the other, at the same hyperparameters.
    n_effective
        How many space-filling runs would do as well, which is fewer if some are clustered.
    excess
        The RMS of how far it predicts beyond the observed outputs. That is the error that it would
        have if the output were censored just past its most extreme runs.
    signals
        The numbers without units that the rules use.
    """

    expected_error: float
    noise: float
    half_error: float | None
    n_effective: float
    excess: float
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
    cv_error = max(rms(assessment.cross_validation.errors), rounding)
    half_error = None
    if len(y) <= MAX_SHAPE_RUNS:
        half_error = predictor.cross_validate((rng.permutation(n_groups) % 2)[groups]).rmse
    part = thinned(problem, _KERNEL_RUNS, rng)[0]
    is_whole = len(part.emulator.y) == len(y)
    count = n_groups if is_whole else len(part.emulator.y)
    n_effective, variances = kernel_curve(part, count, Q[:_KERNEL_POINTS], rng)
    signals = {
        "skill": np.log(y.std() / expected),
        "cv_over_expected": np.log(cv_error / expected),
        "active_subspace_weight": problem.predictor().active_subspace_weight,
        "log_kernel_fall": np.log(max(np.log(variances[0] / variances[2]) / 2, _LEAST_KERNEL_FALL)),
        "noise_share": min(noise / expected, 1.0) ** 2,
        "log_runs": np.log(n_groups),
        "log_runs_per_input": np.log(n_groups / np.count_nonzero(problem.region.varies)),
        "inverse_active_inputs": 1 / active_inputs(problem, Q),
        "uneven_sd": np.log(expected / max(sds.mean(), rounding)),
        "has_jump": bool(jump_signs(assessment.seen.X, assessment.cross_validation, groups)),
    }
    predicted, observed = predictor.predict(Q), assessment.response.Y
    return EnsembleEvidence(
        expected_error=expected,
        noise=noise,
        half_error=half_error,
        n_effective=n_effective if is_whole else n_groups,
        excess=rms(predicted - predicted.clip(observed.min(), observed.max())),
        signals={name: float(value) for name, value in signals.items()},
    )


@cache
def _shipped_rules() -> Rules:
    rules: Rules = json.loads(RULES_FILE.read_text("utf-8"))
    return rules


def _apply_rule(quantity: str, signals: Mapping[str, float]) -> float:
    """Evaluate a log-linear rule, with each signal clipped to the range that it was fitted to."""
    intercept, terms = _shipped_rules()[quantity]
    change = sum(
        weight * (min(max(signals[signal], low), high) - centre)
        for signal, (weight, centre, low, high) in terms.items()
    )
    return float(np.exp(intercept + change))


def _power_law(
    assessment: Assessment, evidence: EnsembleEvidence, is_noise_known: bool
) -> LearningCurve:
    """Apply the rules. If the noise is known, any more that was fitted is misfit."""
    n, n_seen, signals = len(assessment.response.Y), len(assessment.rows), dict(evidence.signals)
    if is_noise_known:
        signals["noise_share"] = min(signals["noise_share"], _MOST_MISFIT)
    factor, fall, upper, lower, slower, faster = (_apply_rule(name, signals) for name in QUANTITIES)
    band = Band(upper, lower, slower, faster, Misses(MISS_DOF))
    errors = evidence.expected_error * factor * np.exp([0, -fall])
    curve = LearningCurve.through(np.array([n_seen, 2 * n_seen]), errors, band)
    curve = curve.reaching(np.hypot(curve.present, evidence.excess), _IF_CENSORED)
    # Runs that subsampling dropped lower the error. Outliers do not.
    n_useful = n if assessment.subsampled else n_seen
    curve = curve.starting_at(float(curve.error(np.array(n_useful))))
    return replace(curve, n_runs=n, n_effective=evidence.n_effective * n_useful / n_seen)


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
    with one_thread():
        evidence = ensemble_evidence(assessment)
    floor, overstated = known_noise(problem, cv_error, deterministic, reference_model)
    is_noise_known = bool(deterministic) or floor is not None
    curve = _power_law(assessment, evidence, is_noise_known)
    if floor is not None and reference_model is not None:
        of_mean = MeanAssessment(response, rows, None, (reference_model,))
        curve = replace(mean_curve(of_mean, rng)[0], floor=floor)
    elif floor is not None:
        curve = replace(curve, floor=floor).starting_at(curve.present)

    source = "estimated from the blend's own doubt over the region, and by cross-validation"
    if evidence.excess > _WORTH_SAYING * curve.present:
        source += ". The upper end allows for an output that stops at a limit just past the runs"
    measured = {len(rows) // 2: evidence.half_error, len(rows): cv_error}
    d = problem.region.varies.sum()
    return Forecast(
        curve=curve,
        measured={size: error for size, error in measured.items() if error is not None},
        n_groups=n_groups,
        source=source,
        findings=assessment.findings(overstated),
        nugget=0.0 if is_noise_known else min(evidence.noise, curve.present),
        is_mostly_noise=evidence.signals["noise_share"] > _MOSTLY_NOISE,
        is_checked=n_groups >= _LEAST_RUNS_PER_INPUT * d and d <= _MOST_INPUTS,
        worst_measured=cv_error,
        error_growth=evidence.expected_error / max(cv_error, TINY),
    )
