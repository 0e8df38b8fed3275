"""Error against runs: a plan, two plans side by side, or a study so far."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gp_planning._base.limits import USUAL_RUNS_PER_INPUT
from gp_planning._base.types import Array
from gp_planning._planning.improve import Improvement
from gp_planning._planning.plan import Plan
from gp_planning._report.content import bare_error, interval_name, number, runs
from gp_planning._report.figures import (
    BLUE,
    GREEN,
    GREY,
    MOST_OUTPUTS,
    ORANGE,
    Layout,
    Panel,
    label,
    legend,
    log_axis,
    single,
)
from gp_planning._report.tolerance_content import amount, predictions
from gp_planning._study.step import Step

# A steep curve is followed to this factor below the target, lest it squash the rest.
_DEEPEST = 10
# The picture ends at this many times the answer, however far its interval reaches, and starts no
# further than this factor below the runs in hand.
_FARTHEST = 4
# The room that is left beyond the outermost marks, as a factor.
_MARGIN = 1.5
# A band that would cover more of the picture than this is drawn by its edges alone.
_LARGEST_BAND = 0.25
_BOUND = "Theoretical bound, which no design\nbeats if the kernel is exact"
# Colours for further outputs on one Axes, apart from those that have a meaning there.
_OTHER_COLOURS = ("#cc79a7", "#56b4e9", "#e69f00", "#7b5ea7", "#8c6d31", "#999933", "0.2", "0.6")


def _height(plan: Plan, values: Any) -> Array:
    """Turn errors into heights on a log axis. R² becomes 1 - R², so that every curve falls."""
    values = 1 - np.asarray(values) if plan._target.rises else np.asarray(values)
    return np.where(values > 0, values, np.nan)


def _place(plan: Plan, n: Any) -> Any:
    """Place numbers of runs on the axis, which is in cost if there are levels of fidelity."""
    if (allocation := plan._allocation) is None:
        return n
    return allocation.spent + allocation.cost(np.asarray(n) - plan.n_runs)


def _is_for_the_finished(plan: Plan) -> bool:
    return plan.training is not None and plan.training.is_assumed


def _needs(plan: Plan) -> str:
    needs = "no size" if plan.n is None else runs(plan.n) if plan.n_more else "target met"
    if plan.cost:
        needs = f"a further cost of {number(plan.cost, 4)}"
    return f"{needs} once trained" if _is_for_the_finished(plan) else needs


def _entry(plan: Plan) -> str:
    """Name an output for a legend, after a space: a leading underscore would hide the entry."""
    return f" {label(plan.output, lines=1)}: {_needs(plan)}"


def _last_size(plan: Plan) -> float:
    """Find the runs in all at which the picture ends."""
    last = min(plan.curve.n[-1], _FARTHEST * (plan.n or np.inf))
    if (allocation := plan._allocation) is None:
        return float(max(last, _MARGIN * (plan.budget or 0)))
    cost = max(
        min(_place(plan, last), _FARTHEST * _place(plan, plan.n or last)),
        _MARGIN * (plan.budget or 0),
    )
    return float(plan.n_runs + allocation.affordable(cost - allocation.spent))


def _curve_name(plan: Plan) -> str:
    if not plan._target.is_forecast:
        return f"{plan.design.capitalize()} design"
    return "Forecast for placed runs" if plan.design == "optimal" else "Forecast"


def _curve(plan: Plan, ax: Any, colour: str, name: str) -> None:
    n, error = plan.curve.n, plan.curve.error
    if (last := _last_size(plan)) > n[-1]:
        beyond = np.geomspace(n[-1], last)[1:]
        n, error = np.append(n, beyond), np.append(error, plan.error_at(beyond))
    if plan.budget is not None and len(plan.per_output) == 1:
        error = np.where(n >= plan.n_runs, plan.error_at(n), np.nan)  # It must meet the budget.
    if np.isfinite(error).any():
        ax.plot(_place(plan, n), _height(plan, error), color=colour, lw=2, label=name)


def _band(plan: Plan, ax: Any, colour: str, is_named: bool = True) -> None:
    """Draw the learning curve's band. Call it once the view is set.

    How far below the target the error may fall decides nothing, so the band stops there.
    """
    curve, name = plan.curve, f"{100 * plan.confidence:g}% band"
    if not np.isfinite(curve.low).any():
        return
    whole = _height(plan, [curve.low, curve.high])
    edges = whole if plan.n_more == 0 else whole.clip(_height(plan, plan.target))
    places = _place(plan, curve.n)
    x = np.log(places.clip(*ax.get_xlim()))
    widths = np.nan_to_num(np.ptp(np.log(edges.clip(*ax.get_ylim())), axis=0))
    view = np.ptp(np.log(ax.get_xlim())) * np.ptp(np.log(ax.get_ylim()))
    if np.diff(x) @ widths[1:] < _LARGEST_BAND * view:
        ax.fill_between(
            places, *edges, color=colour, alpha=0.12, lw=0, label=name if is_named else ""
        )
    else:
        lines = ax.plot(places, whole.T, color=colour, alpha=0.6, lw=0.8, ls=(0, (4, 2)))
        lines[0].set_label(f"Edges of the {name}" if is_named else "")


def _target(plan: Plan, ax: Any, name: str = "Target") -> None:
    digits = "" if plan.estimate is None else ".2"
    value = f"{plan.target:{digits}g}" if plan.fraction is None else amount(plan)
    ax.axhline(_height(plan, plan.target), color=ORANGE, lw=1, label=f"{name}, {value}")


def _answer(plan: Plan, ax: Any, name: str) -> None:
    if plan.n is None or not plan.n_more:
        return
    target, (low, high) = _height(plan, plan.target), plan._interval_in_runs
    ax.plot(_place(plan, plan.n), target, "D", color=ORANGE, ms=8, zorder=3, label=name)
    words = interval_name(plan.confidence) if plan._target.is_forecast else "Interval"
    ends = _place(plan, [low, high or _last_size(plan)])
    ax.hlines(target, *ends, color=ORANGE, lw=4, alpha=0.45, label=words)


def _budget(plan: Plan, ax: Any) -> list[float]:
    """Mark any budget, and return the error there."""
    if plan.budget is None:
        return []
    n = plan._budget_in_runs or 0
    error, words = plan.error_at(n), number(plan.budget, 6) if plan._allocation else runs(n)
    ax.axvline(plan.budget, color="black", ls="-.", lw=1, label=f"Budget, {words}")
    ax.plot(plan.budget, _height(plan, error), "s", color="black", mfc="white", zorder=3)
    return [error]


def _tick(plan: Plan, height: float) -> str:
    return f"{1 - height:.10g}" if plan._target.rises else bare_error(plan._target, height, 3)


def _measure_name(plan: Plan) -> str:
    if plan.estimate is not None:
        return plan._target.axis
    if plan.fraction is not None:
        return f"Tolerance for {predictions(plan)}"
    return plan._target.term if plan._target.rises else f"Error ({plan._target.term})"


def _frame(plans: Sequence[Plan], ax: Any, first: float, marked: Sequence[float] = ()) -> None:
    """Set the view from the curves and the `marked` errors, and label the axes."""
    plan, last = plans[0], max(map(_last_size, plans))
    curves = [shown.curve.error[shown.curve.n <= last] for shown in plans]
    marked = [*marked, np.nan if plan.present is None else plan.present]
    heights = _height(plan, np.concatenate([*curves, marked, [plan.target]]))
    lowest = max(np.nanmin(heights), _height(plan, plan.target) / _DEEPEST)
    last = max(_place(shown, _last_size(shown)) for shown in plans)
    ax.set_xlim(first / 1.1, last)
    ax.set_ylim(np.nanmin([lowest, *_height(plan, marked)]) / _MARGIN, _MARGIN * np.nanmax(heights))
    log_axis(ax, "x", is_narrow=last > 100 * first)
    log_axis(ax, "y", partial(_tick, plan))
    ax.set(xlabel=f"{'Cost' if plan._allocation else 'Runs'} in all", ylabel=_measure_name(plan))


def _of_output(plan: Plan, ax: Any) -> None:
    if plan.n_runs and plan.estimate is None:
        ax.set_ylabel(label(f"{ax.get_ylabel()} of {plan.output}", 36))


def _draw_output(plan: Plan, ax: Any, others: Sequence[Plan] = (), is_panel: bool = False) -> None:
    """Draw one output's plan, and `others` as bare curves. A panel has its answer as its title."""
    curve = plan.curve
    name = _curve_name(plan)
    if _is_for_the_finished(plan) and plan.estimate is None:
        name = f"{name}, once trained"
        now = _height(plan, plan.present or np.nan)
        ax.plot(_place(plan, plan.n_runs), now, "X", color=GREY, ms=8, label="As it stands")
    if others:
        name = _entry(plan)
    _curve(plan, ax, BLUE, name)
    for other, colour in zip(others, _OTHER_COLOURS, strict=False):
        _curve(other, ax, colour, _entry(other))
    if len(curve.measured):
        measured = _height(plan, curve.measured)
        ax.plot(
            _place(plan, curve.measured_n), measured, "o", color="black", ms=5, label="Measured"
        )
    if np.isfinite(curve.bound).any() and not others:
        ax.plot(curve.n, _height(plan, curve.bound), "--", color=GREEN, label=_BOUND)
    _target(plan, ax)
    rule = USUAL_RUNS_PER_INPUT * len(plan.input_names)
    if not others and plan._top_level is None:
        words = f"{USUAL_RUNS_PER_INPUT} runs per input, {rule:,}"
        ax.axvline(rule, color=GREY, ls=":", lw=1, label=words)
    _answer(plan, ax, "Answer" if is_panel else f"Answer, {_needs(plan)}")
    # Far below the runs in hand, the bound alone would take up the picture.
    first = max(curve.n[0], plan.n_runs / _FARTHEST)
    if plan.fraction is not None:  # A tolerance has no bound, nor anything else to show there.
        first = min([plan.n_runs, *(other.n_runs for other in others)])
    first = min(first, rule, plan.budget or rule)
    measured = curve.measured[curve.measured_n >= first]
    if plan._top_level is not None:
        first = _place(plan, plan.n_runs)
    _frame([plan, *others], ax, first, [*measured, *_budget(plan, ax)])
    _band(plan, ax, BLUE)
    legend(ax)
    if is_panel:
        ax.set_title(f"{label(plan.output)}: {_needs(plan)}", fontsize="medium")
        return
    if not others:
        _of_output(plan, ax)
    if plan.n is None:
        ax.set_title("No size can be given: see the report", fontsize="medium")


def _neediest(plan: Plan) -> tuple[list[Plan], str]:
    """Pick the outputs that need most runs, neediest first, with a note if some are left out."""
    every = sorted(plan.per_output, key=lambda part: part._need, reverse=True)
    # The budget counts the neediest output's runs, and every further run gives all of them.
    more = None if plan.budget is None else plan.budget - _place(plan, plan.n_runs)
    shown = [
        replace(part, budget=None if more is None else _place(part, part.n_runs) + more)
        for part in every[:MOST_OUTPUTS]
    ]
    note = f"The {len(shown)} of {len(every)} outputs that need most runs"
    return shown, note if len(shown) < len(every) else ""


def draw_plan(plan: Plan, ax: Any) -> None:
    (first, *others), note = _neediest(plan)
    _draw_output(first, ax, others)
    if note:
        ax.set_title(note, fontsize="medium")


def plan_layout(plan: Plan) -> Layout:
    if len(plan.per_output) == 1:
        return single(partial(draw_plan, plan), f"Error against runs for {plan.output}")
    shown, note = _neediest(plan)
    panels = [
        Panel(partial(_draw_output, part, is_panel=True), f"Error against runs for {part.output}")
        for part in shown
    ]
    return Layout(panels, 2 if len(panels) == 4 else 3, note)


def draw_improvement(result: Improvement, ax: Any) -> None:
    if not result.changes:
        draw_plan(result.plan, ax)
        ax.set_title("No other model is clearly better", fontsize="medium")
        return
    # Of several outputs, both curves are of the one that needs most runs as things stand.
    names = [part.output for part in result.plan_before.per_output]
    place = names.index(result.plan_before.output)
    plans = result.plan_before.per_output[place], result.plan.per_output[place]
    for plan, colour, name in zip(
        plans, (GREY, BLUE), ("Your model", "With the changes"), strict=True
    ):
        _curve(plan, ax, colour, f"{name}: {_needs(plan)}")
        if plan.n is not None:
            ax.plot(
                _place(plan, plan.n), _height(plan, plan.error_at(plan.n)), "D", color=colour, ms=8
            )
    _target(plans[0], ax)
    _frame(plans, ax, _place(plans[0], plans[0].n_runs), [plans[1].present or np.nan])
    _band(plans[0], ax, GREY, is_named=False)
    _band(plans[1], ax, BLUE)
    _of_output(plans[0], ax)
    legend(ax)


def draw_step(step: Step, ax: Any) -> None:
    plan = step.plan
    if plan is None:
        ax.set(xlabel="Runs in all", ylabel="Error", title="No model has been fitted yet")
        return
    _curve(plan, ax, BLUE, _curve_name(plan))
    has_target = step.error is not None or plan.fraction is not None
    name = f"{'Estimated' if has_target else 'Cross-validation'}, at each step"
    places = step.sizes
    if (allocation := plan._allocation) is not None:
        levels = np.asarray(step.X, dtype=object)[:, allocation.ladder.axis]
        rungs = allocation.ladder.fidelity.rungs(allocation.ladder.fidelity.encode(levels, "X"))
        places = np.cumsum(allocation.ladder.prices[rungs])[step.sizes - 1]
    ax.plot(places, _height(plan, step.errors), "o-", color="black", ms=5, lw=1, label=name)
    _target(plan, ax, "Target" if has_target else "Default target")
    _frame([plan], ax, places.min(initial=_place(plan, plan.n_runs)), step.errors.tolist())
    _band(plan, ax, BLUE)
    legend(ax)
    _of_output(plan, ax)
