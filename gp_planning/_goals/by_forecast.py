"""From a forecast and an RMSE, NRMSE or R² target to a size. Every function here is pure."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.limits import LEAST_DISTINCT_RUNS
from gp_planning._base.types import Array
from gp_planning._diagnostics.noise import STATED
from gp_planning._forecast.forecast import AnyCurve, Forecast
from gp_planning._goals.finite import within_the_region
from gp_planning._goals.size import (
    LARGEST_STAGE,
    SAFE_CHANCE,
    ErrorCurve,
    Errors,
    Size,
    least_size,
    unknown,
)
from gp_planning._goals.target import Brief

# Multiples of the pilot. The forecast is calibrated up to the first. Past the second a size would
# be mostly guesswork, and past the third so would an interval's upper end.
_CALIBRATED, _FARTHEST, _FARTHEST_EDGE = 8, 100, 1000
# A pilot that cannot tell is to be grown by this factor at least, since less adds little evidence.
_SECOND_PILOT = 2
# A stage ends where the target is met with this probability, so it seldom wastes a run. It adds
# at least this share of the runs in hand, so that a study is not stopped every few runs.
_STAGE_CHANCE, _LEAST_STAGE_GROWTH = 0.2, 0.15
# Where a design is blind, half of a usual pilot measures the error, and no fewer runs than these.
_LEAST_CHECK = 15
# The next pilot should bring the error to this share of the output's spread, which is clear skill.
_USEFUL_ERROR = 0.5
# A forecast whose interval has no upper end never claims a greater chance than this.
_DOUBTED_CHANCE = 0.75
# Under half of the usual pilot, the benchmark's misses grow markedly.
_SMALL_PILOT_SHARE = 0.5


def in_target_terms(brief: Brief, curve: ErrorCurve) -> ErrorCurve:
    """A curve of RMSE as one of the target's measure."""
    return partial(_expressed, brief, curve)


def _expressed(brief: Brief, curve: ErrorCurve, n: Array) -> Array:
    return np.asarray(brief.target.express(curve(n), brief.output_sd))


def _capped(curve: AnyCurve, sd: float, n: Array) -> Array:
    """Fewer runs than were made still do no worse than the mean."""
    return np.minimum(curve.error(n), max(sd, curve.present))


def _short_of(rmse: float, curve: ErrorCurve, n: Array) -> Array:
    errors = curve(n)
    return np.where(errors > rmse, errors, np.nan)


def _edges(curve: AnyCurve, confidence: float) -> tuple[ErrorCurve, ErrorCurve]:
    lower, upper = (partial(curve.edge, confidence=confidence, side=side) for side in (-1, 1))
    return lower, upper


def _chance(curve: AnyCurve, rmse: float, size: Size, n: Array) -> Array:
    chance = curve.chance(n, rmse)
    if size.n is None:
        return np.where(curve.error(n) > rmse, chance, np.nan)
    return chance if size.high is not None else np.minimum(chance, _DOUBTED_CHANCE)


def _is_bounded(forecast: Forecast, size: Size) -> bool:
    """Whether the band's upper side can be relied on. A pilot with no skill may be all noise."""
    if size.n is not None:
        return size.high is not None
    return forecast.is_checked and forecast.no_skill is None


def _errors(forecast: Forecast, brief: Brief, size: Size, rmse: float) -> Errors:
    """Where no size is given, the curves end before they would meet the target and so imply one."""
    curve, sd = forecast.curve, brief.output_sd
    curves = [partial(_capped, curve, sd), partial(curve.quantile, probability=SAFE_CHANCE)]
    at, cautious = (
        in_target_terms(brief, one if size.n else partial(_short_of, rmse, one)) for one in curves
    )
    lower, upper = _edges(curve, brief.confidence)
    doubts = forecast.no_skill, forecast.is_extrapolating, forecast.blind_spot
    cannot_tell = size.n is None and any(doubts)
    return Errors(
        at=at,
        cautious=cautious if _is_bounded(forecast, size) else unknown,
        chance=unknown if cannot_tell else partial(_chance, curve, rmse, size),
        edges=(in_target_terms(brief, lower), in_target_terms(brief, upper)),
        measured={n: brief.target.express(error, sd) for n, error in forecast.measured.items()},
        source=forecast.source,
        present=brief.target.express(curve.present, sd),
        present_rmse=curve.present,
        present_interval=forecast.present_interval(brief.confidence),
        noise_floor=None if curve.floor is None else curve.floor.rmse,
    )


def _crossing(forecast: Forecast, brief: Brief, rmse: float) -> Size:
    """Where the curve and its band meet the target."""
    n, curve = brief.n_runs, forecast.curve
    lower, upper = _edges(curve, brief.confidence)
    joint = partial(curve.edge, confidence=brief.confidence, side=-1, among=brief.n_outputs)
    safe = partial(curve.quantile, probability=SAFE_CHANCE)
    size = Size(
        low=least_size(lower, rmse, n, _FARTHEST * n) or _FARTHEST * n,
        joint_low=least_size(joint, rmse, n, _FARTHEST * n) or _FARTHEST * n,
        n=least_size(curve.error, rmse, n, _FARTHEST * n),
        high=least_size(upper, rmse, n, _FARTHEST_EDGE * n),
        safe=least_size(safe, rmse, n, _FARTHEST_EDGE * n),
    )
    if size.n != n and rmse < forecast.nugget:
        size = replace(size, assumes_deterministic=True).noting(kinds.BELOW_NUGGET(forecast.nugget))
    return size.noting(*forecast.findings)


def _refusal(size: Size, forecast: Forecast, brief: Brief, rmse: float) -> Size | None:
    """The size withheld, with the reason and the next pilot, if it must be."""
    n, curve, usual = brief.n_runs, forecast.curve, brief.usual_pilot
    if forecast.is_extrapolating:
        unbounded = replace(size, low=n, joint_low=n)
        return unbounded.withheld(kinds.FAR_FROM_THE_RUNS(next_pilot=n + usual), n + usual)
    if (spot := forecast.blind_spot) is not None and (spot.is_decisive or size.n == n):
        stage = n + max(usual // 2, _LEAST_CHECK)
        return replace(size, low=n, joint_low=n).withheld(spot.finding, stage)
    if size.n == n:
        return None
    if (obstacle := forecast.obstacle) is not None and rmse <= (obstacle.value or 0):
        return size.withheld(obstacle)
    if curve.floor is not None and rmse <= curve.floor.rmse:
        floor = curve.floor
        kind = kinds.BELOW_STATED_NOISE if floor.source == STATED else kinds.BELOW_NOISE_FLOOR
        kind = kinds.BELOW_TRUNCATION if rmse <= forecast.truncation else kind
        return size.withheld(kind(floor.rmse, target=rmse, source=floor.source))
    stage = LARGEST_STAGE * n
    if forecast.no_skill is not None:
        useful = _USEFUL_ERROR * brief.pilot_sd
        stage = max(least_size(curve.error, useful, _SECOND_PILOT * n, stage) or stage, usual)
        is_grouped = forecast.no_skill.kind == kinds.NO_SKILL_BETWEEN_GROUPS
        kind = kinds.NO_SKILL_BETWEEN_GROUPS if is_grouped else kinds.NO_SKILL_NO_SIZE
        return size.withheld(forecast.no_skill.restated(kind, next_pilot=stage), stage)
    if size.n is None:
        return size.out_of_reach(kinds.BEYOND_THE_FORECAST(_FARTHEST, next_pilot=stage), stage)
    return None


def _next_stage(curve: AnyCurve, rmse: float, answer: int) -> int:
    n = curve.n_runs
    least, most = math.ceil((1 + _LEAST_STAGE_GROWTH) * n), min(answer, LARGEST_STAGE * n)
    hopeful = partial(curve.quantile, probability=_STAGE_CHANCE)
    return least_size(hopeful, rmse, min(least, most), most) or most


def _qualified(size: Size, forecast: Forecast, brief: Brief, rmse: float) -> Size:
    """The size with its doubts, and with no upper end where calibration does not apply."""
    assert size.n is not None
    n, is_met = brief.n_runs, size.n == brief.n_runs
    stage = None if is_met else _next_stage(forecast.curve, rmse, size.n)
    multiple, is_narrow = size.n / n, is_met and size.safe != n
    size, is_far = replace(size, next_stage=stage), multiple > _CALIBRATED
    hangs_on_noise = size.assumes_deterministic and (forecast.is_mostly_noise or is_far)
    outgrows_model = (forecast.is_approximate or forecast.may_flatten) and not is_met
    if hangs_on_noise or outgrows_model or not forecast.is_checked or size.high is None:
        size = replace(size, high=None, safe=None)
    if is_narrow:
        size = size.noting(kinds.NARROWLY_MET())
    elif is_far:
        size = size.noting(kinds.FAR_EXTRAPOLATION(multiple, tested=_CALIBRATED, next_pilot=stage))
    if forecast.n_groups < _SMALL_PILOT_SHARE * brief.usual_pilot:
        units = "runs" if forecast.n_groups == n else "groups of runs"
        few = kinds.SMALL_PILOT_MET(forecast.n_groups, units=units, n_inputs=brief.region.n_inputs)
        size = size.noting(few if is_met else few.restated(kinds.SMALL_PILOT, next_pilot=stage))
    return size


def second_pilot(brief: Brief) -> int:
    """The size to ask again with, after a pilot that gave no curve."""
    return max(brief.usual_pilot, _SECOND_PILOT * brief.n_runs)


def size_from_forecast(forecast: Forecast | None, brief: Brief) -> tuple[Size, Errors]:
    """What a forecast implies. None stands for a pilot too small to forecast from."""
    if forecast is None:
        stage = second_pilot(brief)
        reason = kinds.PILOT_TOO_SMALL(least=LEAST_DISTINCT_RUNS, next_pilot=stage)
        return within_the_region(Size(brief.n_runs).withheld(reason, stage), Errors(), brief)
    rmse = brief.target.as_rmse(brief.output_sd)
    size = _crossing(forecast, brief, rmse)
    size = _refusal(size, forecast, brief, rmse) or _qualified(size, forecast, brief, rmse)
    return within_the_region(size, _errors(forecast, brief, size, rmse), brief)
