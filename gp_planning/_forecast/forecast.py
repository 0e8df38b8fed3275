"""From a pilot to its forecast: evidence gives a curve, and direct measurements correct it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._base.findings import Finding
from gp_planning._base.limits import MAX_CONDITIONED_RUNS, MAX_SHAPE_RUNS
from gp_planning._base.linalg import rms
from gp_planning._base.sharing import one_thread
from gp_planning._diagnostics.assessment import Assessment, assess
from gp_planning._diagnostics.blind_spots import BlindSpot
from gp_planning._diagnostics.coverage import uncovered
from gp_planning._forecast.band import Band
from gp_planning._forecast.curve import LearningCurve
from gp_planning._forecast.evidence import Evidence, gather
from gp_planning._forecast.forecasters import curve_from_signals
from gp_planning._forecast.guards import is_too_sparse
from gp_planning._forecast.measurements import measure_grown, measurement
from gp_planning._gp.observations import per_run
from gp_planning.emulator import Emulator

AnyCurve = LearningCurve | Band
# A way of forecasting.
Forecaster = Callable[[Evidence], LearningCurve]

# The training error of a very large model is measured on this many runs, to about a percent.
_SCORED_RUNS = 20_000
# Fitted length scales can find a little skill in pure noise, which refits then lack. So above
# this share of the output's spread, the refits must show skill too.
_SLIGHT_SKILL = 0.8
# Where the model expects e**1.5 = 4.5 times its cross-validation error, the runs do not stand for
# the region.
_FAR_FROM_THE_RUNS = 1.5
# Where it expects twice that error, calibration has too few pilots to give an upper end.
_WELL_BEYOND_THE_RUNS = 0.7
# With this share of the present error put down to noise, all depends on whether that is so.
_MOSTLY_NOISE = 0.7


@dataclass(frozen=True, eq=False)
class Forecast:
    """A learning curve, and what a plan must know before it trusts one.

    Attributes
    ----------
    source
        How the present error is known, in words.
    measured
        The errors that were seen directly, by size.
    nugget
        A fitted noise that may or may not be a floor, and 0 if that is known.
    no_skill
        The finding that the model predicts no better than its mean, if so.
    is_extrapolating
        Much of the region is far from every run, and no holdout has measured the error there.
    is_checked
        Calibration covers a pilot like this one, or a holdout has measured its error.
    is_approximate
        The model's approximation may stop it from following the curve.
    truncation
        The RMSE that the model's components leave out, however many runs there are.
    obstacle
        A fault of the model that keeps its error above the finding's value.
    blind_spot
        A part of the region in which nothing has measured the error.
    may_flatten
        The output shows signs of a jump, so the error may all but stop falling.
    """

    curve: AnyCurve
    measured: Mapping[int, float]
    n_groups: int
    nugget: float
    no_skill: Finding | None
    source: str
    is_mostly_noise: bool
    is_extrapolating: bool
    is_checked: bool
    is_approximate: bool
    findings: tuple[Finding, ...]
    truncation: float = 0.0
    obstacle: Finding | None = None
    blind_spot: BlindSpot | None = None
    may_flatten: bool = False

    def present_interval(self, confidence: float) -> tuple[float, float | None]:
        """The range of the present RMSE, which has no upper end if nothing checks it."""
        now, ends = np.array(self.curve.n_runs), ((1 - confidence) / 2, (1 + confidence) / 2)
        low, high = (float(self.curve.quantile(now, end)) for end in ends)
        is_bounded = self.is_checked and not self.is_extrapolating
        return min(low, self.curve.present), max(high, self.curve.present) if is_bounded else None


def _error_of_a_large_model(whole: Assessment) -> float:
    e = whole.response.parts[0].emulator
    if e.posterior is not None and len(e.y) > MAX_CONDITIONED_RUNS:
        # With so many runs per inducing point, the training error is the error.
        some = slice(None, None, len(e.y) // _SCORED_RUNS + 1)
        return rms(e.y[some] - whole.model_predictor.predict(e.X[some]))
    return whole.left_out.rmse


def _source(evidence: Evidence, curve: LearningCurve) -> str:
    """How the present error is known, in words for the report."""
    words = "estimated by cross-validation" + " and refits" * evidence.is_refitted
    words += ", and by comparison with other kinds of model" * curve.has_committee
    if curve.is_calibrated:
        return words
    return f"{words}. The forecast was not calibrated on such a pilot, so its band is widened"


def forecast(
    whole: Assessment,
    rng: np.random.Generator,
    deterministic: bool | None = None,
    forecaster: Forecaster = curve_from_signals,
    truth: Emulator | None = None,
    **parallel: Any,
) -> Forecast | None:
    """The forecast, or None if the pilot is too small to learn from.

    `truth` is our own model of the simulator's noise, if that is known to be there.
    """
    (problem,), holdout, part = whole.response.parts, whole.holdout, whole
    e, n = problem.emulator, len(problem.emulator.y)
    if len(whole.rows) * per_run(e) > MAX_SHAPE_RUNS:
        part = assess(whole.response, most=MAX_SHAPE_RUNS, rng=rng)
    with one_thread():
        uneven = part.uneven
        evidence = gather(part, rng, deterministic, truth, **parallel)
    if evidence is None:
        return None
    curve, size = forecaster(evidence), len(part.rows)
    measured = {size // 2: evidence.half_error, size: evidence.cross_validation.rmse}
    if part.subsampled:
        measured[n] = _error_of_a_large_model(whole)
        curve = curve.anchored(n, measured[n])
    elif size < n:  # The model's outliers count as runs, and add nothing.
        curve, measured[n] = replace(curve, n_runs=n), measured.pop(size)
    if holdout is not None:
        measurements = [measurement(0, whole.holdout_errors)]
        if evidence.n_effective == n:
            with one_thread():
                measurements += measure_grown(whole.seen.parts[0].emulator, holdout, rng)
        curve = curve.given(measurements)
        measured |= {n * 2**one.doublings: one.rmse for one in measurements}
    error = float(curve.error(np.array(max(measured))))
    if holdout is None:
        refits = evidence.half_error if error > _SLIGHT_SKILL * e.y.std() else 0.0
        error = max(error, measured[n], refits)
    has_gaps = holdout is None and bool(uncovered(problem))
    reach = evidence.signals.posterior_error if has_gaps else 0.0
    is_unchecked = is_too_sparse(evidence) or reach > _WELL_BEYOND_THE_RUNS or e.may_memorise
    unskilled = part.skill(error, holdout)
    if unskilled is not None:
        # A report must not show skill beside the finding that there is none.
        curve = curve.starting_at(max(curve.present, min(error, e.y.std(ddof=1))))
        unskilled = replace(unskilled, value=curve.present)
    return Forecast(
        curve=curve,
        measured=measured,
        n_groups=evidence.n_groups,
        nugget=0.0 if deterministic or evidence.floor else evidence.nugget,
        no_skill=unskilled,
        source=_source(evidence, curve),
        is_mostly_noise=evidence.signals.noise_share > _MOSTLY_NOISE,
        is_extrapolating=reach > _FAR_FROM_THE_RUNS,
        is_checked=holdout is not None or not is_unchecked,
        is_approximate=e.is_approximate,
        findings=(*part.subsampled, *uneven, *evidence.findings, *part.error_bars),
    )
