"""Puts a plan together from a goal's follow-ups. Nothing here looks at a model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding, about, joined
from gp_planning._base.types import Array
from gp_planning._diagnostics.measures import ErrorQuantile
from gp_planning._goals.goal import Standing
from gp_planning._goals.questions.result import Estimate
from gp_planning._goals.sizing import ErrorCurve, asking_again_at
from gp_planning._goals.target import FollowUp
from gp_planning._planning.diagnosis import Training
from gp_planning._planning.plan import Curve, Plan
from gp_planning._space.failures import whole_region
from gp_planning._space.space import summarise

# A stored curve has enough points to look smooth.
_CURVE_POINTS = 60
# It spans at least this factor on each side of the pilot, and this many runs.
_CURVE_SPAN = 3
_CURVE_LEAST_RUNS = 8
# It ends this far beyond the last size that matters.
_CURVE_MARGIN = 1.3


# One response


def _stored_curve(follow_up: FollowUp) -> Curve:
    brief, size, errors, bound = follow_up.brief, follow_up.size, follow_up.errors, follow_up.bound
    n_runs, measured = brief.n_runs, errors.measured
    first = min(n_runs // _CURVE_SPAN or brief.region.n_inputs, bound.n or np.inf, *measured)
    reach = size.high or 2 * (size.n or size.low)
    last = max(brief.usual_pilot, _CURVE_SPAN * n_runs, reach, _CURVE_LEAST_RUNS)
    grid = np.geomspace(max(first, 1), _CURVE_MARGIN * last, _CURVE_POINTS).round()
    if brief.top_level is not None:  # The lower runs in hand say nothing of how many more matter.
        more = max(reach if size.high else 2 * (size.n or size.low) - n_runs, n_runs + 1) - n_runs
        more = max(more, follow_up.allocation.stride if follow_up.allocation else _CURVE_LEAST_RUNS)
        grid = n_runs + np.geomspace(1, _CURVE_MARGIN * more, _CURVE_POINTS).round()
    n = np.unique(np.append(grid, [mark for mark in (n_runs, size.n, bound.n) if mark])).astype(int)
    error = np.where(n >= n_runs, errors.at(n), np.nan)
    edges = np.sort([edge(n) for edge in errors.edges], axis=0)
    low, high = np.where(np.isnan(error), np.nan, edges)
    measured_n, values = np.array(list(measured)), np.array(list(measured.values()))
    return Curve(n, error, low, high, bound.at(n), measured_n, values)


def _findings(follow_up: FollowUp) -> tuple[Finding, ...]:
    """Gather the findings under their outputs' names."""
    brief, size, estimate = follow_up.brief, follow_up.size, follow_up.estimate
    given = [follow_up.suspects, size.reason, *size.findings, *brief.findings]
    given += [*follow_up.bound.findings, *(estimate._findings if estimate else ())]
    named = (replace(f, output=f.output or brief.output) for f in filter(None, given))
    return tuple(dict.fromkeys(named))


def _priced(plan: Plan) -> Plan:
    """Share a plan's runs among any levels of fidelity, and put its interval in cost."""
    if (allocation := plan._allocation) is None:
        return plan
    ladder, (low, high), n_runs = allocation.ladder, plan._interval_in_runs, plan.n_runs
    ends = [None if n is None else float(allocation.cost(n - n_runs)) for n in (low, high)]
    costs = allocation.spent + allocation.cost(plan.curve.n - n_runs)
    curve = replace(plan.curve, cost=np.where(plan.curve.n >= n_runs, costs, np.nan))
    plan = replace(
        plan, interval=(ends[0] or 0.0, ends[1]), curve=curve, cost_spent=allocation.spent
    )
    if plan.n_more is None:
        return plan
    more = allocation.counts(plan.n_more)
    return replace(
        plan,
        n_by_fidelity=ladder.by_level(allocation.in_hand + more),
        more_by_fidelity=ladder.by_level(more),
        cost=float(more @ ladder.prices),
        cost_top_only=float(allocation.top_only(plan.n_more) * ladder.prices[-1]),
    )


def make_plan(follow_up: FollowUp) -> Plan:
    """Make one response's plan, whose findings are not yet in words."""
    brief, size, errors, bound = follow_up.brief, follow_up.size, follow_up.errors, follow_up.bound
    n_runs, region, cleaned = brief.n_runs, brief.region, follow_up.without_suspects
    tolerance = brief.target.measure if isinstance(brief.target.measure, ErrorQuantile) else None
    plan = Plan(
        n=size.n,
        n_more=None if size.n is None else size.n - n_runs,
        n_runs=n_runs,
        interval=(size.low, size.high),
        confidence=brief.confidence,
        n_bound=bound.n,
        bound_interval=bound.interval,
        status="unknown" if size.n is None else "met" if size.n == n_runs else "planned",
        reason=None,
        target_kind=brief.target.kind,
        target=brief.target.value,
        target_rmse=brief.target_rmse if tolerance is None else None,
        present=follow_up.present,
        present_rmse=errors.present_rmse,
        noise_floor=errors.noise_floor,
        next_pilot=size.next_stage if size.n is None else None,
        design=brief.design,
        n_holdout=brief.n_holdout,
        output=brief.output,
        output_sd=brief.output_sd if n_runs else None,
        signal_sd=brief.signal_sd,
        transform=brief.transform,
        input_names=region.labels,
        bounds=region.box,
        region=region.source,
        curve=_stored_curve(follow_up),
        warnings=(),
        model_choices=brief.model_choices,
        suggestion=None,
        n_safe=size.safe,
        next_stage=size.next_stage,
        without_suspects=None if cleaned is None else make_plan(cleaned),
        inputs=summarise(region),
        of=brief.of,
        present_interval=errors.present_interval,
        estimate=follow_up.estimate,
        n_spread=size.space_filling,
        n_optimal=size.optimal,
        fraction=tolerance.fraction if tolerance else None,
        is_relative=tolerance is not None and tolerance.is_relative,
        tolerance_interval=errors.interval if tolerance else None,
        holdout_within=follow_up.proof.n_within,
        holdout_bound=follow_up.proof.share_bound,
        n_to_prove=follow_up.proof.n_to_prove,
        _bound_rauv=bound.rauv,
        _target=brief.target,
        _size=size,
        _errors=replace(errors, at=errors.at_any_size or errors.at),
        _findings=_findings(follow_up),
        _has_constraint=whole_region(region).constraint is not None,
        _need=follow_up.need,
        _has_bound=bound.applies and tolerance is None,
        _is_functional=brief.is_functional,
        _top_level=brief.top_level,
        _allocation=follow_up.allocation,
    )
    return _priced(plan)


# A model whose training stopped short


def _from_here(after: FollowUp, now: FollowUp) -> Plan:
    """Make the finished model's plan, with what describes the model as it stands."""
    errors = replace(
        after.errors,
        present_rmse=now.errors.present_rmse,
        present_interval=now.errors.present_interval,
        interval=now.errors.interval,
        source=now.errors.source,
    )
    plan = make_plan(replace(after, errors=errors, proof=now.proof))
    is_left_to_train = plan.status == "met" and now.size.n != now.brief.n_runs
    untrained = [finding for finding in _findings(now) if finding.kind == kinds.UNTRAINED]
    return replace(
        plan,
        status="planned" if is_left_to_train else plan.status,
        present=now.present,
        signal_sd=now.brief.signal_sd,
        _findings=(*untrained, *plan._findings),
    )


def plans_of(standing: Standing) -> list[Plan]:
    """Make each response's plan.

    A forecast takes every refit to converge. So for a model that stopped short it is the finished
    model's, unless the goal is met already.
    """
    if (finished := standing.emulation.finished) is None:
        return list(map(make_plan, standing.follow_ups))
    trained, is_forecast = standing.once_finished, standing.follow_ups[0].brief.target.is_forecast
    is_assumed = trained is standing or (is_forecast and not standing.is_met)
    plans = []
    for now, after in zip(standing.follow_ups, trained.follow_ups, strict=True):
        plan = _from_here(after, now) if is_assumed else make_plan(now)
        rmse = after.errors.present_rmse if is_forecast else None
        training = Training(finished.code, rmse, after.size.n, is_assumed)
        findings = dict.fromkeys([*about(plan.output, [finished.finding]), *plan._findings])
        plans.append(replace(plan, training=training, _findings=tuple(findings)))
    return plans


# Several responses, which may have different numbers of runs. Every further run gives them all, so
# they are lined up at their runs in hand.


def _worst(curves: Sequence[tuple[ErrorCurve, int]], pick: Callable[..., Array], n: Array) -> Array:
    return pick([curve((n + offset).clip(1)) for curve, offset in curves], axis=0)


def combined(plans: Sequence[Plan], estimate: Estimate | None = None) -> Plan:
    """Take the plan of the response that needs most further runs, and widen it to cover all.

    `estimate` is a question's answer for all of them.
    """
    if len(plans) == 1:
        return plans[0] if estimate is None else replace(plans[0], estimate=estimate)
    driver = max(plans, key=lambda plan: plan._need)
    offsets = [plan.n_runs - driver.n_runs for plan in plans]

    def largest(sizes: list[int | None]) -> int | None:
        if None in sizes:
            return None
        return max((size or 0) - offset for size, offset in zip(sizes, offsets, strict=True))

    def worst(curves: list[ErrorCurve], pick: Callable[..., Array]) -> ErrorCurve:
        return partial(_worst, list(zip(curves, offsets, strict=True)), pick)

    stage = driver.next_stage
    if driver.n_more:
        stage = largest([plan.next_stage or plan.n_runs for plan in plans])
    low, high = largest([p._joint_low for p in plans]), largest([p._size.high for p in plans])
    findings = joined([(plan.output, plan._findings) for plan in plans])
    bounds, each = [plan.n_bound for plan in plans], [plan._errors for plan in plans]
    assumes_deterministic = any(plan._size.assumes_deterministic for plan in plans)
    cleaned = [plan.without_suspects or plan for plan in plans]
    size = replace(
        driver._size, low=low or 0, high=high, assumes_deterministic=assumes_deterministic
    )
    plan = replace(
        driver,
        estimate=estimate,
        interval=(low or 0, high),
        n_safe=largest([plan.n_safe for plan in plans]),
        next_stage=stage,
        n_spread=driver.n_spread and largest([plan.n_spread for plan in plans]),
        n_optimal=driver.n_optimal and largest([plan.n_optimal for plan in plans]),
        n_bound=None if None in bounds else max(size or 0 for size in bounds),
        _findings=tuple(asking_again_at(stage, finding) for finding in findings),
        without_suspects=combined(cleaned) if any(p.without_suspects for p in plans) else None,
        _size=size,
        _errors=replace(
            driver._errors,
            at=worst([errors.at for errors in each], driver._target.worst),
            cautious=worst([errors.cautious for errors in each], driver._target.worst),
            chance=worst([errors.chance for errors in each], np.min),
        ),
        _outputs=tuple(plans),
    )
    return _priced(plan)
