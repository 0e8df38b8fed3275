"""One plan that serves several outputs, which may have different numbers of runs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gp_planning._base.findings import Finding, joined
from gp_planning._base.types import Array
from gp_planning._planning.plan import Outlook, Plan


def need(plan: Plan) -> tuple[bool, bool, float]:
    """An output that no size serves comes first, then one that cannot tell, then the most runs.

    Of those that need none, the one whose error is nearest to its target comes first.
    """
    if plan.n_more == 0 and plan.present_rmse is not None and plan.target_rmse:
        return False, False, min(plan.present_rmse / plan.target_rmse, 1) - 1
    if plan.n_more is not None:
        return False, False, plan.n_more
    return True, plan.next_stage is None, (plan.next_stage or 0) - plan.n_runs


def _worst(
    plans: Sequence[Plan], n_runs: int, part: str, choose: Callable[..., Array], n: Array
) -> Array:
    """Every further run gives every output, so the curves are lined up at the runs in hand."""
    values = [getattr(plan._outlook, part)((n - n_runs + plan.n_runs).clip(1)) for plan in plans]
    return choose(values, axis=0)


def _largest(plans: Sequence[Plan], n_runs: int, size: Callable[[Plan], int | None]) -> int | None:
    """The largest of some size, lined up in the same way, or None if an output has none."""
    sizes = [size(plan) for plan in plans]
    if None in sizes:
        return None
    return n_runs + max((one or 0) - plan.n_runs for one, plan in zip(sizes, plans, strict=True))


def _asking_again_at(stage: int | None, finding: Finding) -> Finding:
    if stage is None or "next_pilot" not in dict(finding.details):
        return finding
    return finding.restated(finding.kind, next_pilot=stage)


def combined(plans: Sequence[Plan]) -> Plan:
    """The plan of the output that needs most further runs, widened to cover the others."""
    if len(plans) == 1:
        return plans[0]
    driver = max(plans, key=need)
    largest, worst = partial(_largest, plans, driver.n_runs), partial(_worst, plans, driver.n_runs)
    stage = driver.next_stage
    if driver.n_more:
        stage = largest(lambda plan: plan.next_stage or plan.n_runs)
    findings = joined([(plan.output, plan._findings) for plan in plans])
    bounds = [plan.n_bound for plan in plans]
    cleaned = [plan.without_suspects or plan for plan in plans]
    return replace(
        driver,
        interval=(largest(lambda plan: plan._joint_low) or 0, largest(lambda p: p.interval[1])),
        n_safe=largest(lambda plan: plan.n_safe),
        next_stage=stage,
        n_bound=None if None in bounds else max(size or 0 for size in bounds),
        _findings=tuple(_asking_again_at(stage, finding) for finding in findings),
        without_suspects=combined(cleaned) if any(p.without_suspects for p in plans) else None,
        _outlook=Outlook(
            error=partial(worst, "error", driver._target.worst),
            cautious=partial(worst, "cautious", driver._target.worst),
            chance=partial(worst, "chance", np.min),
        ),
        _assumes_deterministic=any(plan._assumes_deterministic for plan in plans),
        _outputs=tuple(plans),
    )
