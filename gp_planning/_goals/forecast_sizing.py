"""From the forecast of an error to a follow-up: its size, where the forecast can bear one."""

from dataclasses import replace
from functools import partial

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.limits import LEAST_DISTINCT_RUNS
from gp_planning._base.types import Array
from gp_planning._diagnostics.noise import STATED
from gp_planning._forecast.placement import placed
from gp_planning._forecast.result import Forecast
from gp_planning._goals.sizing import (
    FAR_MULTIPLE,
    LARGEST_STAGE,
    ErrorCurve,
    Errors,
    Size,
    SizingRule,
    errors_from_curve,
    least_size,
    size_from_curve,
    unknown,
)
from gp_planning._goals.target import SECOND_PILOT, Brief, FollowUp

_RULE = SizingRule(stage_chance=0.2, tested_multiple=8, farthest_high=1000)
# Where a design is blind, half of a usual pilot measures the error, and no fewer runs than these.
_LEAST_CHECK = 15
# The next pilot should bring the error to this share of the output's sd, which is clear skill.
_USEFUL_ERROR = 0.5
# A forecast whose interval has no upper end never claims a greater chance than this.
_UNBOUNDED_CHANCE = 0.75
# Under half of the usual pilot, the benchmark's misses grow markedly.
_SMALL_PILOT_SHARE = 0.5


# The size, where the forecast can be trusted with one


def _refusal(size: Size, forecast: Forecast, brief: Brief, level: float) -> Size | None:
    """Withhold the size if the forecast cannot bear it, with the reason and the next pilot."""
    n, curve, usual = brief.n_runs, forecast.curve, brief.usual_pilot
    measure, unbounded = forecast.measure, replace(size, low=n, joint_low=n)
    if forecast.is_extrapolating:
        return unbounded.withheld(kinds.FAR_FROM_THE_RUNS(next_pilot=n + usual), n + usual)
    if (spot := forecast.blind_spot) is not None and (spot.is_decisive or size.n == n):
        return unbounded.withheld(spot.finding, n + max(usual // 2, _LEAST_CHECK))
    if size.n == n:
        return None
    if (obstacle := forecast.obstacle) is not None and level <= forecast.per_rmse * (
        obstacle.value or 0
    ):
        return size.withheld(obstacle)
    if (floor := curve.floor) is not None and level <= floor.error:
        kind = kinds.BELOW_STATED_NOISE if floor.source == STATED else kinds.BELOW_NOISE_FLOOR
        kind = kinds.BELOW_TRUNCATION if level <= forecast.per_rmse * forecast.truncation else kind
        least, target = measure.format(floor.error), measure.describe(level)
        return size.withheld(kind(floor.error, source=floor.source, floor=least, target=target))
    if forecast.no_skill is not None:
        curve, useful = forecast.in_rmse.curve, _USEFUL_ERROR * brief.pilot_sd
        most = LARGEST_STAGE * n
        stage = max(least_size(curve.error, useful, SECOND_PILOT * n, most) or most, usual)
        is_grouped = forecast.no_skill.kind == kinds.NO_SKILL_BETWEEN_GROUPS
        kind = kinds.NO_SKILL_BETWEEN_GROUPS if is_grouped else kinds.NO_SKILL_NO_SIZE
        return size.withheld(forecast.no_skill.restated(kind, next_pilot=stage), stage)
    return None


def _qualified(size: Size, forecast: Forecast, brief: Brief) -> Size:
    """Add a size's warnings, and take its upper end away where the forecast was never tested."""
    if size.n is None:
        return size
    n = brief.n_runs
    if size.n == n and size.safe != n:
        size = size.noting(kinds.NARROWLY_MET())
    if brief.top_level is None and forecast.n_groups < _SMALL_PILOT_SHARE * brief.usual_pilot:
        units = "runs" if forecast.n_groups == n else "groups of runs"
        few = kinds.SMALL_PILOT_MET(forecast.n_groups, units=units, n_inputs=brief.region.n_inputs)
        if size.n != n:
            few = few.restated(kinds.SMALL_PILOT, next_pilot=size.next_stage)
        size = size.noting(few)
    is_far = (size.n or 0) > FAR_MULTIPLE * n
    hangs_on_noise = size.assumes_deterministic and (forecast.is_mostly_noise or is_far)
    outgrows_model = (forecast.is_approximate or forecast.may_flatten) and size.n != n
    if hangs_on_noise or outgrows_model or not forecast.is_checked or size.high is None:
        return replace(size, high=None, safe=None)
    return size


def _size(forecast: Forecast, brief: Brief, level: float) -> Size:
    size = size_from_curve(forecast.curve, level, _RULE, brief.confidence, brief.n_outputs)
    findings = forecast.findings
    if size.n != brief.n_runs and level < forecast.per_rmse * forecast.nugget:
        size = replace(size, assumes_deterministic=True)
        findings = (kinds.BELOW_NUGGET(forecast.nugget), *findings)
    if (refused := _refusal(size, forecast, brief, level)) is not None:
        return replace(refused, findings=findings)
    return _qualified(replace(size, findings=(*findings, *size.findings)), forecast, brief)


# The curves. They are partials of these functions, so that a plan can be pickled.


def expressed(brief: Brief, curve: ErrorCurve, n: Array, factor: float = 1.0) -> Array:
    return np.asarray(brief.target.express(factor * curve(n), brief.output_sd))


def _at_most(most: float, curve: ErrorCurve, n: Array) -> Array:
    return np.minimum(curve(n), most)


def _while_short(level: float, error: ErrorCurve, curve: ErrorCurve, n: Array) -> Array:
    return np.where(error(n) > level, curve(n), np.nan)


def _ending(last: int, value: float, curve: ErrorCurve, n: Array) -> Array:
    return np.where(n >= last, value, curve(n))


def _errors(forecast: Forecast, brief: Brief, size: Size, level: float) -> Errors:
    """Put the learning curve in the target's terms, and keep only what the size bears out."""
    curve, rmse_curve, sd = forecast.curve, forecast.in_rmse.curve, brief.output_sd
    plain = errors_from_curve(curve, level, brief.confidence)
    # Fewer runs than were made still do no worse than the mean.
    at: ErrorCurve = partial(_at_most, max(forecast.per_rmse * sd, curve.present), plain.at)
    cautious, chance = plain.cautious, plain.chance
    if size.n is None:  # The curves end before they would meet the target, and so imply a size.
        at = partial(_while_short, level, at, at)
        cautious = partial(_while_short, level, cautious, cautious)
        chance = partial(_while_short, level, plain.at, chance)
        if forecast.no_skill or not forecast.is_checked:  # A pilot with no skill may be all noise.
            cautious = unknown
        if forecast.no_skill or forecast.is_extrapolating or forecast.blind_spot:
            chance = unknown
    elif size.high is None:
        cautious, chance = unknown, partial(_at_most, _UNBOUNDED_CHANCE, chance)
    lower, upper = (partial(expressed, brief, edge) for edge in plain.edges)
    low, high = forecast.present_interval(brief.confidence)
    return Errors(
        at=partial(expressed, brief, at),
        cautious=partial(expressed, brief, cautious),
        edges=(lower, upper),
        chance=chance,
        measured={n: brief.target.express(error, sd) for n, error in forecast.measured.items()},
        present=brief.target.express(curve.present, sd),
        source=forecast.source,
        interval=(brief.target.express(low, sd), high and brief.target.express(high, sd)),
        floor=brief.target.express(curve.floor.error, sd) if curve.floor else None,
        present_rmse=rmse_curve.present,
        present_interval=forecast.in_rmse.present_interval(brief.confidence),
        noise_floor=rmse_curve.floor.error if rmse_curve.floor else None,
    )


def _within_the_region(brief: Brief, size: Size, errors: Errors) -> FollowUp:
    """End the forecast at a finite region's last point, unless noise may call for replicates."""
    if brief.n_unrun is None or errors.noise_floor is not None:
        return FollowUp(brief, size, errors)
    last, perfect = brief.n_runs + brief.n_unrun, brief.target.express(0.0, brief.output_sd)
    lower, upper = (partial(_ending, last, np.nan, edge) for edge in errors.edges)
    errors = replace(
        errors,
        at=partial(_ending, last, perfect, errors.at),
        cautious=partial(_ending, last, perfect, errors.cautious),
        chance=partial(_ending, last, 1.0, errors.chance),
        edges=(lower, upper),
    )
    if size.n is None:
        reaches_the_end = max(size.next_stage or 0, size.low) >= last
    else:
        reaches_the_end = size.high is None or size.high > last
    if reaches_the_end:
        assert brief.region.all_points is not None
        finding = kinds.FINITE_SPACE(brief.n_unrun, size=len(brief.region.all_points))
        size = size.capped(last, brief.n_runs)
        size = replace(size, findings=(finding, *size.findings))
    return FollowUp(brief, size, errors)


def _for_one_design(forecast: Forecast, brief: Brief) -> FollowUp:
    assert brief.level is not None
    size = _size(forecast, brief, brief.level)
    return _within_the_region(brief, size, _errors(forecast, brief, size, brief.level))


def follow_up_from_forecast(forecast: Forecast | None, brief: Brief) -> FollowUp:
    """Size a follow-up, with no bound. None stands for a pilot too small to forecast from."""
    if forecast is None:
        stage = brief.second_pilot
        reason = kinds.PILOT_TOO_SMALL(least=LEAST_DISTINCT_RUNS, next_pilot=stage)
        return _within_the_region(brief, Size(brief.n_runs).withheld(reason, stage), Errors())
    if brief.top_level is not None:
        brief = replace(brief, n_runs=forecast.curve.n_runs)
    spread = _for_one_design(forecast, brief)
    optimal = _for_one_design(placed(forecast, brief.n_outputs), brief)
    follow_up = optimal if brief.design == "optimal" else spread
    size = replace(follow_up.size, space_filling=spread.size.n, optimal=optimal.size.n)
    if brief.places_stages and size.n is not None and optimal.size.n is not None:
        size = size.with_stage(optimal.size.next_stage)
    return replace(follow_up, size=size)
