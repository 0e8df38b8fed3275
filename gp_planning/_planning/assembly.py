"""Puts a plan together from frozen parts. Nothing here looks at a model."""

import numpy as np

from gp_planning._base.findings import about
from gp_planning._goals.size import Errors, LowerBound, Size
from gp_planning._goals.target import Brief
from gp_planning._planning.plan import Curve, Outlook, Plan
from gp_planning._space.failures import whole_region
from gp_planning._space.summary import summarise

# A stored curve has enough points to look smooth. It spans at least this factor on each side of
# the pilot and this many runs, and ends a margin beyond the last size that matters.
_CURVE_POINTS, _CURVE_SPAN, _CURVE_LEAST_RUNS, _CURVE_MARGIN = 60, 3, 8, 1.3


def _stored_curve(brief: Brief, size: Size, errors: Errors, bound: LowerBound) -> Curve:
    n_runs, measured = brief.n_runs, errors.measured
    first = min(n_runs // _CURVE_SPAN or brief.region.n_inputs, bound.n or np.inf, *measured)
    reach = size.high or 2 * (size.n or size.low)
    last = max(brief.usual_pilot, _CURVE_SPAN * n_runs, reach, _CURVE_LEAST_RUNS)
    grid = np.geomspace(max(first, 1), _CURVE_MARGIN * last, _CURVE_POINTS).round()
    n = np.unique(np.append(grid, [mark for mark in (n_runs, size.n, bound.n) if mark])).astype(int)
    ahead = np.where(n >= n_runs, 1.0, np.nan)
    error = errors.at(n) * ahead
    edges = np.sort([edge(n) for edge in errors.edges], axis=0)
    low, high = np.where(np.isnan(error), np.nan, edges)
    measured_n, values = np.array(list(measured)), np.array(list(measured.values()))
    return Curve(n, error, low, high, bound.at(n), measured_n, values)


def make_plan(brief: Brief, size: Size, errors: Errors, bound: LowerBound) -> Plan:
    """One response's plan, whose findings are not yet in words."""
    n_runs, region = brief.n_runs, brief.region
    present = float(errors.at(np.array([n_runs]))[0]) if n_runs else np.nan
    present = present if errors.present is None else errors.present
    reasons = [] if size.reason is None else [size.reason]
    findings = about(brief.output, [*reasons, *size.findings, *brief.findings, *bound.findings])
    return Plan(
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
        target_rmse=brief.target_rmse,
        present=None if np.isnan(present) else present,
        present_rmse=errors.present_rmse,
        noise_floor=errors.noise_floor,
        next_pilot=size.next_pilot,
        design=brief.design,
        n_holdout=brief.n_holdout,
        output=brief.output,
        output_sd=brief.output_sd if n_runs else None,
        signal_sd=brief.signal_sd,
        transform=brief.transform,
        input_names=region.labels,
        bounds=region.box,
        region=region.source,
        curve=_stored_curve(brief, size, errors, bound),
        warnings=(),
        model_choices=brief.model_choices,
        suggestion=None,
        n_safe=size.safe,
        next_stage=size.next_stage,
        without_suspects=None,
        inputs=summarise(region),
        of=brief.of,
        present_interval=errors.present_interval,
        _bound_rauv=bound.rauv,
        _target=brief.target,
        _findings=findings,
        _reason=findings[0] if reasons else None,
        _has_constraint=whole_region(region).constraint is not None,
        _outlook=Outlook(errors.at_any_size or errors.at, errors.cautious, errors.chance),
        _joint_low=size.joint_low or size.low,
        _has_bound=bound.applies,
        _source=errors.source,
        _low_is_known=size.low_is_known,
        _assumes_deterministic=size.assumes_deterministic,
    )
