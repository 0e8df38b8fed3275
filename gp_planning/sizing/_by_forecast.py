"""From a forecast and an RMSE, NRMSE or R² target to a plan. Every function here is pure."""

from dataclasses import replace
from functools import partial

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.limits import LEAST_DISTINCT_RUNS
from gp_planning._base.types import Array
from gp_planning._forecast.curve import LearningCurve
from gp_planning._forecast.forecast import Forecast
from gp_planning.sizing._assembly import Errors, LowerBound, Question, make_plan
from gp_planning.sizing._plan import Plan
from gp_planning.sizing._size import ErrorCurve, Size, least_size

# Multiples of the pilot. The forecast is calibrated up to the first. Past the second a size would
# be mostly guesswork, and past the third so would an interval's upper end.
_CALIBRATED, _FARTHEST, _FARTHEST_EDGE = 8, 100, 1000
# A pilot that cannot tell is to be grown by a factor between these: less adds little evidence,
# and the forecast is accurate up to the larger.
_SMALLEST_STAGE, _LARGEST_STAGE = 2, 4
# The next pilot should bring the error to this share of the output's spread, which is clear skill.
_USEFUL_ERROR = 0.5
# A target that is met with less probability than this is met only narrowly.
_SURELY_MET = 0.9
# Under half of the usual pilot, the benchmark's misses grow markedly.
_SMALL_PILOT_SHARE = 0.5


def in_target_terms(question: Question, curve: ErrorCurve) -> ErrorCurve:
    """A curve of RMSE as one of the target's measure."""
    return partial(_expressed, question, curve)


def _expressed(question: Question, curve: ErrorCurve, n: Array) -> Array:
    return np.asarray(question.target.express(curve(n), question.output_sd))


def _capped(curve: LearningCurve, sd: float, n: Array) -> Array:
    """Fewer runs than were made still do no worse than the mean."""
    return np.minimum(curve.error(n), max(sd, curve.present))


def _edges(curve: LearningCurve, confidence: float) -> tuple[ErrorCurve, ErrorCurve]:
    lower, upper = (partial(curve.edge, confidence=confidence, side=side) for side in (-1, 1))
    return lower, upper


def _errors(forecast: Forecast, question: Question) -> Errors:
    curve, sd = forecast.curve, question.output_sd
    lower, upper = _edges(curve, question.confidence)
    return Errors(
        at=in_target_terms(question, partial(_capped, curve, sd)),
        edges=(in_target_terms(question, lower), in_target_terms(question, upper)),
        measured={n: question.target.express(error, sd) for n, error in forecast.measured.items()},
        is_refitted=forecast.is_refitted,
        present_rmse=curve.present,
        noise_floor=None if curve.floor is None else curve.floor.rmse,
    )


def _crossing(forecast: Forecast, question: Question, rmse: float) -> Size:
    """Where the curve and its band meet the target."""
    n = question.n_runs
    lower, upper = _edges(forecast.curve, question.confidence)
    size = Size(
        low=least_size(lower, rmse, n, _FARTHEST * n) or _FARTHEST * n,
        n=least_size(forecast.curve.error, rmse, n, _FARTHEST * n),
        high=least_size(upper, rmse, n, _FARTHEST_EDGE * n),
    )
    if size.n != n and rmse < forecast.nugget:
        size = replace(size, assumes_deterministic=True).noting(kinds.BELOW_NUGGET(forecast.nugget))
    return size.noting(*forecast.findings)


def _refusal(size: Size, forecast: Forecast, question: Question, rmse: float) -> Size | None:
    """The size withheld, with the reason and the next pilot, if it must be."""
    n, curve, usual = question.n_runs, forecast.curve, question.usual_pilot
    if forecast.is_extrapolating:
        return replace(size, low=n).withheld(kinds.FAR_FROM_THE_RUNS(more=usual), n + usual)
    if size.n == n:
        return None
    if curve.floor is not None and rmse <= curve.floor.rmse:
        floor = curve.floor
        return size.withheld(kinds.BELOW_NOISE_FLOOR(floor.rmse, target=rmse, source=floor.source))
    stage = _LARGEST_STAGE * n
    if forecast.no_skill is not None:
        useful = _USEFUL_ERROR * question.pilot_sd
        stage = max(least_size(curve.error, useful, _SMALLEST_STAGE * n, stage) or stage, usual)
        reason = forecast.no_skill.restated(kinds.NO_SKILL_NO_SIZE, next_pilot=stage)
        return size.withheld(reason, stage)
    if size.n is None:
        return size.out_of_reach(kinds.BEYOND_THE_FORECAST(_FARTHEST, next_pilot=stage), stage)
    return None


def _qualified(size: Size, forecast: Forecast, question: Question, rmse: float) -> Size:
    """The size with its doubts, and with no upper end where calibration does not apply."""
    assert size.n is not None
    n, usual = question.n_runs, question.usual_pilot
    multiple = size.n / n
    is_far = multiple > _CALIBRATED
    if size.n == n and forecast.curve.likely_at_most(_SURELY_MET) > rmse:
        size = size.noting(kinds.NARROWLY_MET())
    elif is_far:
        stage = _LARGEST_STAGE * n
        size = size.noting(kinds.FAR_EXTRAPOLATION(multiple, tested=_CALIBRATED, next_pilot=stage))
    if forecast.n_groups < _SMALL_PILOT_SHARE * usual:
        d = question.region.n_inputs
        size = size.noting(kinds.SMALL_PILOT(forecast.n_groups, n_inputs=d, next_pilot=usual))
    hangs_on_noise = size.assumes_deterministic and (forecast.is_mostly_noise or is_far)
    outgrows_model = forecast.is_approximate and size.n != n
    if hangs_on_noise or outgrows_model or not forecast.is_checked:
        return replace(size, high=None)
    return size


def second_pilot(question: Question) -> int:
    """The size to ask again with, after a pilot that gave no curve."""
    return max(question.usual_pilot, _SMALLEST_STAGE * question.n_runs)


def plan_from_forecast(forecast: Forecast | None, question: Question, bound: LowerBound) -> Plan:
    """The plan that a forecast implies. None stands for a pilot too small to forecast from."""
    if forecast is None:
        stage = second_pilot(question)
        reason = kinds.PILOT_TOO_SMALL(least=LEAST_DISTINCT_RUNS, next_pilot=stage)
        return make_plan(question, Size(question.n_runs).withheld(reason, stage), Errors(), bound)
    rmse = question.target.as_rmse(question.output_sd)
    size = _crossing(forecast, question, rmse)
    size = _refusal(size, forecast, question, rmse) or _qualified(size, forecast, question, rmse)
    return make_plan(question, size, _errors(forecast, question), bound)
