"""The forecast for a blend, whose own variance already says much of its error.

Linear rules correct that level, and say how fast it falls and how sure both are.
`python -m benchmarks.forecast.blends --calibrate` fits them.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from gp_planning._base.limits import LEAST_DISTINCT_RUNS
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.coverage import uncovered
from gp_planning._diagnostics.mean_error import MeanAssessment
from gp_planning._diagnostics.noise import NoiseFloor, known_noise
from gp_planning._forecast.band import Band
from gp_planning._forecast.blend_signals import BlendEvidence, blend_evidence
from gp_planning._forecast.calibration import FOLDER
from gp_planning._forecast.forecast import Forecast
from gp_planning._forecast.means import forecast_of_the_mean
from gp_planning._forecast.measurements import measurement
from gp_planning.emulator import Emulator

# For each quantity: its value at the signals' centres, and for each signal that it uses the weight,
# that centre, and the least and the greatest value that calibration saw.
Rules = Mapping[str, tuple[float, Mapping[str, tuple[float, float, float, float]]]]
RULES_FILE = FOLDER / "blend.json"
QUANTITIES = ("level", "fall", "level_doubt", "lower_doubt", "slower_doubt", "faster_doubt")
# The forecast's misses have the heavy tails of a t distribution with these degrees of freedom.
FREEDOM = 4
# Calibration's pilots have at least this many runs per input, and this many inputs at most.
_LEAST_RUNS_PER_INPUT, _MOST_INPUTS = 1.9, 50
# Beyond the runs, a blend that expects this many times its error in cross-validation is guessing.
_FAR_FROM_THE_RUNS = 4.5
# With this share of the squared error put down to noise, all depends on whether that is so.
_MOSTLY_NOISE = 0.5
# Misfit that passes for noise is fine detail, which falls slowly too. On the deterministic solvers,
# pilots with more of it fell about as the rules expect of this share.
_MOST_MISFIT = 0.3
# The band reaches, at this probability, the error that a limit just past the runs would cause.
_AT_AN_UNSEEN_LIMIT = 0.95
# A report says so if that error is this many times the present one.
_WORTH_SAYING = 10
_SOURCE = "estimated from the blend's own doubt over the region, and by cross-validation"
_ALLOWING = ". The upper end allows for an output that stops at a limit just past the runs"


@cache
def shipped_rules() -> Rules:
    rules: Rules = json.loads(RULES_FILE.read_text("utf-8"))
    return rules


def apply(rules: Rules, name: str, signals: Mapping[str, float]) -> float:
    """A rule is not continued past the signals that it was fitted to."""
    usual, terms = rules[name]
    return usual + sum(
        weight * (min(max(signals[signal], low), high) - centre)
        for signal, (weight, centre, low, high) in terms.items()
    )


def calibrated_band(n: int, own: float, signals: Mapping[str, float], rules: Rules) -> Band:
    """The error at the pilot, and falling as a power of the runs. Each rule gives a logarithm."""
    factor, fall, level, lower, slower, faster = np.exp(
        [apply(rules, name, signals) for name in QUANTITIES]
    )
    errors: Array = own * factor * np.exp(-fall * np.arange(2))
    sizes = np.array([n, 2 * n])
    return Band(sizes, errors, level, slower, faster, freedom=FREEDOM, lower_doubt=lower)


def _reaching(band: Band, excess: float) -> Band:
    """However well the runs are fitted, the output may stop where none of them has been."""
    reach = np.log(np.hypot(1, excess / band.present))
    doubt = float(reach / special.stdtrit(FREEDOM, _AT_AN_UNSEEN_LIMIT))
    return replace(band, level_doubt=max(band.level_doubt, doubt))


def _above_a_floor(
    assessment: Assessment,
    band: Band,
    floor: NoiseFloor,
    truth: Emulator | None,
    rng: np.random.Generator,
) -> Band:
    """Only the error in the mean falls."""
    a, found = assessment, None
    if truth is not None:
        found = forecast_of_the_mean(MeanAssessment(a.response, a.rows, None, (truth,)), rng)
    if found is not None and isinstance(found.curve, Band):
        return replace(found.curve, floor=floor)
    return replace(band, floor=floor).starting_at(band.present)


def _band(assessment: Assessment, evidence: BlendEvidence, is_exact: bool) -> Band:
    """Noise that is known to be misfit slows the fall only so far."""
    n, seen, rules = len(assessment.response.Y), len(assessment.rows), shipped_rules()
    signals = dict(evidence.signals)
    if is_exact:
        signals["noise_share"] = min(signals["noise_share"], _MOST_MISFIT)
    band = _reaching(calibrated_band(seen, evidence.level, signals, rules), evidence.excess)
    now = band.error(np.array(n if assessment.subsampled else seen))
    idle = n - evidence.worth * (n / seen if assessment.subsampled else 1)
    return replace(
        band, sizes=np.array([n, 2 * n]), errors=band.errors * now / band.present, idle=idle
    )


def forecast_of_a_blend(
    assessment: Assessment,
    deterministic: bool | None,
    truth: Emulator | None,
    rng: np.random.Generator,
) -> Forecast | None:
    """The forecast, or None if the pilot is too small. `truth` is our model of any noise."""
    a, n, holdout = assessment, len(assessment.response.Y), assessment.holdout
    if a.n_groups < LEAST_DISTINCT_RUNS:
        return None
    (problem,), cv = a.response.parts, a.left_out.rmse
    with one_thread():
        evidence = blend_evidence(a)
    floor, overstated = known_noise(problem, cv, deterministic, truth)
    band = _band(a, evidence, bool(deterministic) or floor is not None)
    if floor is not None:
        band = _above_a_floor(a, band, floor, truth, rng)
    measured = {len(a.rows) // 2: evidence.half_error, len(a.rows): cv}
    if holdout is not None:
        seen = measurement(0, a.holdout_errors)
        band, measured[n] = band.given(seen), seen.rmse
    unskilled = a.skill(band.present if holdout else max(band.present, cv), holdout)
    if unskilled is not None:
        # A report must not show skill beside the finding that there is none.
        band = band.starting_at(max(band.present, min(cv, a.response.Y.std(ddof=1))))
        unskilled = replace(unskilled, value=band.present)
    d = problem.region.varies.sum()
    is_calibrated = a.n_groups >= _LEAST_RUNS_PER_INPUT * d and d <= _MOST_INPUTS
    has_gaps = holdout is None and bool(uncovered(problem))
    return Forecast(
        curve=band,
        measured={size: error for size, error in measured.items() if error is not None},
        n_groups=a.n_groups,
        nugget=0.0 if deterministic or floor else min(evidence.noise, band.present),
        no_skill=unskilled,
        source=_SOURCE + _ALLOWING * (evidence.excess > _WORTH_SAYING * band.present),
        is_mostly_noise=evidence.signals["noise_share"] > _MOSTLY_NOISE,
        is_extrapolating=has_gaps and evidence.level > _FAR_FROM_THE_RUNS * cv,
        is_checked=holdout is not None or (is_calibrated and not has_gaps),
        is_approximate=False,
        findings=(*a.subsampled, *a.uneven, *a.grouping, *overstated, *a.error_bars),
    )
