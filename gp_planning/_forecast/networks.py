"""The forecaster for a user's model: small networks turn a pilot's signals into a learning curve.

A first network was fitted to very many cheap studies. A second corrects it, on studies as they
really are, either with a committee's signals or without. Guards then hold the curve to what the
pilot measured. `python -m benchmarks.forecast.fit_networks` fits the coefficients.
"""

import json
from dataclasses import asdict, dataclass, replace
from functools import cache, partial

import numpy as np

from gp_planning._autogp.emulators import member_emulators
from gp_planning._base.limits import MAX_CONDITIONED_RUNS, MAX_SHAPE_RUNS
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment, assess
from gp_planning._diagnostics.noise import NoiseFloor
from gp_planning._diagnostics.region_check import log_error_beyond
from gp_planning._forecast.committee import CommitteeSignals, consult
from gp_planning._forecast.curve import (
    SLOWEST_SHARE,
    Band,
    LearningCurve,
    Misses,
    interpolate,
    last_slope,
)
from gp_planning._forecast.evidence import DOUBLINGS, Evidence, gather_evidence
from gp_planning._forecast.options import Options
from gp_planning._forecast.quantiles import quantile_draft
from gp_planning._forecast.result import Forecast
from gp_planning._forecast.rules import FOLDER, measured_misses
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.observations import per_run

FIRST_STAGE, QUICK, COMMITTEE = "first_stage", "quick", "committee"

# On a posterior draw the log error falls by no more than from the output's sd to rounding.
_DEEPEST_FALL = -12.0

# Above a floor, the noisy tuning pilots had this many times the error that their kernels expected,
# which leaves out the error of the hyperparameters.
_KERNEL_SHORTFALL = 1.2
# The squared error above a floor is at least this share of the kernel's, since a difference of two
# uncertain squares can come out as nothing.
_LEAST_EXCESS = 1 / 4
# The band of that error is at most this many times as wide as the whole error's, in logarithms.
MOST_GAIN = 3.0

# The tuning pilots have 1.5 runs per input or more, less rounding.
_LEAST_RUNS_PER_INPUT = 1.45
_MOST_INPUTS = 50
# About one in a hundred of them has this share of its features far outside the usual range.
_MOST_NOVELTY = 0.1
# For a pilot unlike them, the measured curve has this weight.
_MEASURED_WEIGHT = 0.5
# Its band is this many times as wide.
_WIDENING = 1.5
# Half refits can fail, or be lucky. So the measured fall of the log error in a doubling is held
# between those of a rough simulator in many inputs and of a smooth one in few.
_SLOWEST_FALL = -0.15
_FASTEST_FALL = -1.5
# Where the model expects e**0.2 = 1.2 times its cross-validation error, no refit saw the worst.
_BEYOND_THE_RUNS = 0.2
# Where it expects twice that error, too few tuning pilots can vouch for an upper end.
_WELL_BEYOND_THE_RUNS = 0.7

# The training error of a very large model is measured on this many runs, to about a percent.
_SCORED_RUNS = 20_000
# Fitted length scales can find a little skill in pure noise, which refits then lack. So above
# this share of the output's sd, the refits must show skill too.
_SLIGHT_SKILL = 0.8
# With this share of the present error put down to noise, all depends on whether that is so.
_MOSTLY_NOISE = 0.7


@dataclass(frozen=True, eq=False)
class Network:
    """A linear model plus one small hidden layer, for the error at 1, 2, 4 and 8 times a pilot.

    Signals are clipped to the range that was seen in fitting, then standardised. The last five
    fields describe its `Misses` on simulators that were left out of the fit.
    """

    signals: Array
    low: Array
    high: Array
    centre: Array
    scale: Array
    hidden: Array
    weights: Array
    probabilities: Array
    quantiles: Array
    correlation: Array
    growth_bias: Array
    growth_sd: Array

    @property
    def misses(self) -> Misses:
        misses = measured_misses(self.probabilities, self.quantiles, self.correlation)
        return replace(misses, growth=(self.growth_bias, self.growth_sd))

    def standardise(self, values: Array) -> Array:
        """Clip and standardise rows of signals, and append a column of ones."""
        Z = (np.clip(values, self.low, self.high) - self.centre) / self.scale
        return np.column_stack([Z, np.ones(len(Z))])

    def novelty(self, values: Array) -> float:
        """Return the share of one row's signals that lie an sd beyond the range that was seen."""
        return float(np.mean(np.abs(values - np.clip(values, self.low, self.high)) > self.scale))

    def predict(self, values: Array) -> tuple[Array, Array, Array]:
        """Predict the median log error, or its correction, and the upper and lower widths.

        Each has a row for each row of signals, and a column for each of the four sizes.
        """
        Z = self.standardise(values)
        out = np.column_stack([Z, np.tanh(Z @ self.hidden)]) @ self.weights
        return np.cumsum(out[:, :4], axis=1), np.exp(out[:, 4:8]), np.exp(out[:, 8:])


@cache
def shipped(name: str) -> Network:
    coefficients = json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))
    return Network(**{key: np.array(value) for key, value in coefficients.items()})


@dataclass(frozen=True, eq=False)
class Features:
    """What the second network sees: a first curve, and the numbers that correct it.

    `baseline` has the log errors at 1, 2, 4 and 8 times the pilot, over the evidence's `cv_error`.
    It is never clipped, so a pilot unlike any in the fit still gets a curve that follows its own
    evidence. Each "error" among the `values` is relative to the baseline's first.
    """

    baseline: Array
    values: dict[str, float]


def _with_committee(first: Array, beyond: float, committee: CommitteeSignals) -> Array:
    """Start at the median of three errors, and fall as the mean of the network and the draws."""
    present = np.median([committee.expected_error, committee.draw_error, beyond])
    at_2, at_4 = committee.draw_fall_2, committee.draw_fall_4
    falls = np.clip([0.0, at_2, at_4, 1.5 * at_4], _DEEPEST_FALL, 0.0)
    return np.asarray(present + (first - first[0] + falls) / 2)


def features(
    evidence: Evidence, committee: CommitteeSignals | None, deterministic: bool
) -> Features:
    """Describe a pilot whose simulator is, or is not, known to be deterministic."""
    emulator, stage = evidence.problem.emulator, shipped(FIRST_STAGE)
    signals = asdict(evidence.signals) | {"deterministic": float(deterministic)}
    (first,), (up,), (down,) = stage.predict(np.array([[signals[name] for name in stage.signals]]))
    beyond = log_error_beyond(evidence.signals.rescaled_posterior_error)
    if committee is None:
        baseline = first + max(beyond - first[0], 0.0)
    else:
        baseline, signals = _with_committee(first, beyond, committee), signals | asdict(committee)
    errors = {name: value for name, value in signals.items() if name.endswith("_error")}
    errors |= {"cv_error": 0.0, "first_stage_error": first[0]}
    is_searched, is_untold = float(predictor_of(emulator).is_selected), float(not deterministic)
    # These products are too much to ask of so small a network, which is why they are spelled out.
    products = {
        "searched_fall": is_searched * (first[2] - first[0]),
        "untold_noise_share": is_untold * evidence.signals.noise_share,
    }
    if committee is not None:
        gap = baseline[2] - baseline[0] - (first[2] - first[0])
        noise_fall = committee.clean_fall_4 - committee.draw_fall_4
        products |= {
            "searched_draw_gap": is_searched * gap,
            "untold_committee_noise": is_untold * np.sqrt(committee.committee_noise_share),
            "untold_noise_fall": is_untold * np.sqrt(abs(noise_fall)),
        }
    return Features(
        baseline,
        {
            **signals,
            **products,
            **{name: error - baseline[0] for name, error in errors.items()},
            **{f"first_stage_fall_{2**k}": first[k] - first[k - 1] for k in (1, 2, 3)},
            "first_stage_up": np.log(up).mean(),
            "first_stage_down": np.log(down).mean(),
            "log_runs_per_input": evidence.signals.log_runs - evidence.signals.log_inputs,
            "is_searched": is_searched,
            "is_transformed": float(LatentScale(emulator).name is not None),
        },
    )


def _is_too_sparse(evidence: Evidence) -> bool:
    return evidence.n_effective < _LEAST_RUNS_PER_INPUT * np.exp(evidence.signals.log_inputs)


def _measured_power_law(evidence: Evidence) -> Array:
    """Return the log errors of a power law through the half refits and cross-validation."""
    signals = evidence.signals
    present = np.log(evidence.cv_error) + log_error_beyond(signals.rescaled_posterior_error)
    fall = np.clip(-signals.half_refit_typical_error, _FASTEST_FALL, _SLOWEST_FALL)
    return np.asarray(present + fall * DOUBLINGS)


def _capped(log_errors: Array, evidence: Evidence) -> Array:
    """Hold the present error below what half of the runs reached, since all do no worse.

    Beyond the runs, where no refit was scored, they do no worse than the output's sd. The later
    errors are held below a curve from there that falls half as fast.
    """
    worst = max(evidence.half_error, evidence.cross_validation.rmse, TINY)
    if evidence.signals.rescaled_posterior_error > _BEYOND_THE_RUNS and evidence.has_empty_parts:
        worst = max(worst, evidence.problem.emulator.y.std())
    return np.minimum(log_errors, np.log(worst) + (log_errors - log_errors[0]) / 2)


def _network_curve(
    evidence: Evidence, committee: CommitteeSignals | None
) -> tuple[LearningCurve, bool]:
    """Return the guarded curve of the whole error, and whether the pilot is a novel one."""
    network = shipped(QUICK if committee is None else COMMITTEE)
    cases = [features(evidence, committee, deterministic) for deterministic in (False, True)]
    rows = np.array([[case.values[name] for name in network.signals] for case in cases])
    corrections, upper, lower = network.predict(rows)
    # Knowing that there is no noise can only lower the errors.
    if_deterministic, if_unknown = np.sort(corrections + [case.baseline for case in cases], axis=0)
    log_errors, row = (if_deterministic, 1) if evidence.is_deterministic else (if_unknown, 0)
    log_errors = log_errors + np.log(evidence.cv_error)

    is_outside = _is_too_sparse(evidence) or evidence.problem.region.n_inputs > _MOST_INPUTS
    if is_outside:
        log_errors += _MEASURED_WEIGHT * (_measured_power_law(evidence) - log_errors)
    # Novel features only widen the band, since the baseline is itself a measurement.
    is_novel = is_outside or network.novelty(rows[row]) > _MOST_NOVELTY
    widening = _WIDENING if is_novel else 1.0
    curve = LearningCurve(
        n_runs=len(evidence.problem.emulator.y),
        n_effective=evidence.n_effective,
        knots=DOUBLINGS,
        log_errors=_capped(log_errors, evidence),
        band=Band(widening * upper[row], widening * lower[row], misses=network.misses),
        # A target far below a fitted nugget can be met only if the simulator is deterministic.
        far_slope=last_slope(DOUBLINGS, if_deterministic),
    )
    return curve, is_novel


def split_at_floor(total: LearningCurve, floor: NoiseFloor, kernel_errors: Array) -> LearningCurve:
    """Split a curve of the whole error into a floor and the reducible error above it.

    Where the floor dominates, subtracting it leaves little but sampling error. The reducible
    errors that the kernel expects then take over, by the floor's share of the squared error.
    """
    share = floor.error**2 / (floor.error**2 + kernel_errors**2)
    squares = np.exp(2 * total.log_errors)
    least = np.minimum(kernel_errors**2, squares) * _LEAST_EXCESS
    excess = np.maximum(squares - floor.error**2, least)
    log_errors = share * np.log(kernel_errors) + (1 - share) * np.log(excess) / 2
    return replace(
        total,
        log_errors=log_errors,
        floor=floor,
        far_slope=SLOWEST_SHARE * last_slope(total.knots, log_errors),
        gain=np.minimum(1 + floor.error**2 / np.exp(2 * log_errors), MOST_GAIN),
    )


def _error_of_a_large_model(assessment: Assessment) -> float:
    emulator = assessment.response.parts[0].emulator
    if emulator.posterior is not None and len(emulator.y) > MAX_CONDITIONED_RUNS:
        # With so many runs per inducing point, the training error is the error.
        some = slice(None, None, len(emulator.y) // _SCORED_RUNS + 1)
        return rms(emulator.y[some] - assessment.model_predictor.predict(emulator.X[some]))
    return assessment.cross_validation.rmse


def _for_all_runs(
    curve: LearningCurve, evidence: Evidence, n: int, rmse: float | None, floor: NoiseFloor | None
) -> LearningCurve:
    """Restate the curve of the evidence's runs for all n, and split it at any `floor`.

    If they were a subsample, it has the later slopes and starts from the whole model's `rmse`.
    Otherwise the further runs are outliers, which add nothing.
    """
    kernel_errors = _KERNEL_SHORTFALL * evidence.kernel_errors
    if rmse is not None:
        later = curve.doublings(np.array(n)) + DOUBLINGS
        log_errors = interpolate(DOUBLINGS, curve.log_errors, later)
        kernel_errors = np.exp(interpolate(DOUBLINGS, np.log(kernel_errors), later))
        curve = replace(
            curve,
            n_effective=curve.n_effective * n / curve.n_runs,
            log_errors=log_errors - log_errors[0] + np.log(rmse),
        )
    curve = replace(curve, n_runs=n)
    return split_at_floor(curve, floor, kernel_errors) if floor else curve


def _source(is_refitted: bool, has_committee: bool, is_novel: bool) -> str:
    """Say how the present error is known, in words for the report."""
    words = "estimated by cross-validation"
    if is_refitted:
        words += " and refits"
    if has_committee:
        words += ", and by comparison with other kinds of model"
    if is_novel:
        words += ". The forecast was not fitted to such a pilot, so its band is widened"
    return words


def forecast_by_networks(
    assessment: Assessment, options: Options, rng: np.random.Generator
) -> Forecast | None:
    """Gather the evidence, consult a committee if that can help, and apply the networks."""
    (problem,), sample = assessment.response.parts, assessment
    emulator, n = problem.emulator, len(problem.emulator.y)
    deterministic, reference_model = options.noise_of(problem)
    if len(assessment.rows) * per_run(emulator) > MAX_SHAPE_RUNS:
        sample = assess(assessment.response, most=MAX_SHAPE_RUNS, rng=rng)
    with one_thread():
        evidence = gather_evidence(sample, rng, deterministic, reference_model, **options.parallel)
    if evidence is None:
        return None
    fit, committee = options.committee(evidence.problem), None
    if fit is not None:
        with one_thread():
            committee = consult(evidence, member_emulators(fit), rng, **options.parallel)
    signals = committee.signals(evidence.cv_error) if committee else None
    curve, is_novel = _network_curve(evidence, signals)

    size, cv_error = len(sample.rows), evidence.cross_validation.rmse
    measured, whole_error = {size // 2: evidence.half_error, n: cv_error}, None
    if sample.subsampled:
        whole_error = _error_of_a_large_model(assessment)
        measured = {size // 2: evidence.half_error, size: cv_error, n: whole_error}
    # This forecasts the mean only if no noise was found, and then all of the error counts.
    floor = evidence.floor if options.of == "run" else None
    curve = _for_all_runs(curve, evidence, n, whole_error, floor)
    has_slight_skill = curve.present > _SLIGHT_SKILL * emulator.y.std()
    return Forecast(
        curve=curve,
        draft_in=None if floor else partial(quantile_draft, curve, evidence, committee),
        measured=measured,
        n_groups=sample.n_groups,
        source=_source(evidence.is_refitted, committee is not None, is_novel),
        findings=sample.findings(evidence.noise_findings),
        nugget=0.0 if deterministic or evidence.floor else evidence.nugget,
        is_mostly_noise=evidence.signals.noise_share > _MOSTLY_NOISE,
        is_checked=not (_is_too_sparse(evidence) or emulator.may_memorise),
        is_approximate=emulator.is_approximate,
        worst_measured=max(measured[n], evidence.half_error if has_slight_skill else 0.0),
        error_growth=float(np.exp(evidence.signals.posterior_error)),
        tolerates_gaps=evidence.signals.posterior_error <= _WELL_BEYOND_THE_RUNS,
    )
