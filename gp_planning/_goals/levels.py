"""What runs at several levels of fidelity change in any goal's follow-up, and in its next batch."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._designs.choice import Batch, spread_out
from gp_planning._forecast.allocation import Mix
from gp_planning._goals.sizing import ErrorCurve, Errors, Size
from gp_planning._goals.target import FollowUp
from gp_planning._gp.levels import all_runs, informative_rungs, missing_top_runs
from gp_planning._space.filling import unused
from gp_planning._space.ladder import Ladder, ladder_of

_SIZES = ("low", "n", "high", "safe", "joint_low", "next_stage", "space_filling", "optimal")


def _earlier(curve: ErrorCurve, shift: int, n: Array) -> Array:
    return curve(np.maximum(n - shift, 1))


def _shifted_finding(finding: Finding, shift: int) -> Finding:
    details = dict(finding.details)
    sizes = {
        name: details[name] + shift for name in ("next_pilot", "n_for_mean") if details.get(name)
    }
    return finding.restated(finding.kind, **sizes)


def _shifted_size(size: Size, shift: int) -> Size:
    sizes: dict[str, Any] = {name: (n := getattr(size, name)) and n + shift for name in _SIZES}
    findings = tuple(_shifted_finding(finding, shift) for finding in size.findings)
    reason = size.reason and _shifted_finding(size.reason, shift)
    return replace(size, reason=reason, findings=findings, **sizes)


def _shifted_errors(errors: Errors, start: int, shift: int) -> Errors:
    def moved(curve: ErrorCurve) -> ErrorCurve:
        return partial(_earlier, curve, shift)

    now = errors.measured.get(start) or next(reversed([*errors.measured.values()]), None)
    return replace(
        errors,
        at=moved(errors.at),
        cautious=moved(errors.cautious),
        edges=(moved(errors.edges[0]), moved(errors.edges[1])),
        chance=moved(errors.chance),
        measured={} if now is None else {start + shift: now},
    )


def in_all_runs(follow_up: FollowUp, mix: Mix) -> FollowUp:
    """Count a follow-up's sizes from the runs in hand at all levels, and give it the allocation.

    Until here they count from its curve's own start, which is the top runs or the stride.
    """
    brief = follow_up.brief
    if brief.top_level is None:
        return follow_up
    shift = brief.n_at_all_levels - brief.n_runs
    return replace(
        follow_up,
        brief=replace(brief, n_runs=brief.n_at_all_levels),
        size=_shifted_size(follow_up.size, shift),
        errors=_shifted_errors(follow_up.errors, brief.n_runs, shift),
        allocation=mix.allocation,
    )


def _spread(request: BatchRequest, ladder: Ladder, rung: int, runs: Array) -> Array:
    """Spread points among the runs at one rung. Any that the rung below has run come first."""
    region, every = request.region, np.vstack([runs, request.pending])
    rungs, pool = ladder.rungs(every), request.candidates
    taken, below = region.at_top(every[rungs == rung]), region.at_top(every[rungs == rung - 1])
    if pool is not None:
        pool = region.at_top(pool[ladder.rungs(pool) == rung])
    elif len(unused(region, below := below[region.contains(below)], taken)) >= 2 * request.k:
        pool = below
    points = ladder.at(spread_out(region, request.k, taken, pool, request.rng), rung)
    return points[region.allows(points)]


def across_levels(
    propose: Callable[[BatchRequest], Batch],
    request: BatchRequest,
    mix: Mix,
    weighs_costs: bool,
    counts: Array | None = None,
) -> Batch:
    """Have a goal `propose` a batch, at whatever levels there are to choose among.

    If it `weighs_costs`, it chooses each point's level too, once the top has runs enough to be
    judged by. Otherwise the levels are those of the plan, and the runs below the top are spread
    evenly. `counts` fixes the runs at each rung.
    """
    is_judged = not any(map(missing_top_runs, mix.problems))
    if (ladder := ladder_of(request.region)) is None:
        if is_judged:
            return propose(request)
        taken = np.vstack([mix.problems[0].emulator.X, request.pending])
        return Batch(spread_out(request.region, request.k, taken, request.candidates, request.rng))
    top = len(ladder) - 1
    if request.candidates is not None:
        request = replace(request, candidates=ladder.offered(request.candidates, request.region))
    by_output = [all_runs(problem.emulator) for problem in mix.problems]
    runs = np.unique(np.vstack([X for X, _ in by_output]), axis=0)
    known = sorted({top}.union(*(informative_rungs(*own, ladder) for own in by_output)))
    if counts is None:
        allocation = mix.allocation
        if weighs_costs and is_judged:
            return propose(replace(request, ladder=ladder, rungs=tuple(known)))
        counts = (
            allocation.counts(request.k) if allocation else request.k * (np.arange(top + 1) == top)
        )
    batch = Batch(runs[:0])
    for rung in np.flatnonzero(counts)[::-1].tolist():
        own = replace(
            request, k=int(counts[rung]), pending=np.vstack([request.pending, batch.points])
        )
        if is_judged and (rung == top or (weighs_costs and rung in known)):
            offered = own.candidates
            offered = None if offered is None else offered[ladder.rungs(offered) == rung]
            more = propose(replace(own, candidates=offered, ladder=ladder, rungs=(rung,)))
        else:
            more = Batch(_spread(own, ladder, rung, runs))
        points = np.vstack([batch.points, ladder.at(more.points, rung)])
        batch = replace(more, points=points, findings=(*batch.findings, *more.findings))
    return batch
