"""The table of what more runs would buy."""

import numpy as np

from gp_planning._goals.size import SAFE_CHANCE
from gp_planning._planning.plan import Plan
from gp_planning._report.content import bare_error, size

# The multiples of the runs in hand that the report tabulates. The forecast is fitted to the last.
_MULTIPLES = (1.5, 2, 4, 8)
# A chance this near to 0 or 1 would be rounded to a certainty, which no forecast can promise.
_LEAST_CHANCE = 0.01


def percent(chance: float) -> str:
    if np.isnan(chance):
        return "unknown"
    if 1 - _LEAST_CHANCE < chance < 1:
        return "over 99%"
    return "under 1%" if chance < _LEAST_CHANCE else f"{chance:.0%}"


def outlook_table(plan: Plan) -> list[list[str]]:
    """What some multiples of the runs in hand would buy."""
    target, sizes = plan._target, np.ceil(plan.n_runs * np.array(_MULTIPLES))
    if not plan.n_runs or np.isnan(errors := plan.error_at(sizes)).all():
        return []
    worst = "Worst " if len(plan.per_output) > 1 else "Expected "
    columns = [
        ["Times the runs", *(f"{multiple:g}" for multiple in _MULTIPLES)],
        ["Runs in all", *map(size, sizes)],
        [worst + target.term, *(bare_error(target, error) for error in errors)],
    ]
    if not np.isnan(cautious := plan._outlook.cautious(sizes)).all():
        columns.append([f"{SAFE_CHANCE:.0%} sure of", *(bare_error(target, e) for e in cautious)])
    if target.is_forecast and not np.isnan(chances := plan.chance_at(sizes)).all():
        label = "Least chance" if len(plan.per_output) > 1 else "Chance"
        columns.append([f"{label} of the target", *map(percent, chances)])
    return [list(row) for row in zip(*columns, strict=True)]
