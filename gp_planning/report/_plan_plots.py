"""Error against runs: one plan, two side by side, or a study so far."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gp_planning._base.limits import USUAL_RUNS_PER_INPUT
from gp_planning._base.types import Array
from gp_planning.report._axes import BLUE, GREEN, GREY, ORANGE, literal, plain_log
from gp_planning.report._content import TERMS, number
from gp_planning.sizing._improve import Improvement
from gp_planning.sizing._plan import Plan
from gp_planning.study._step import Step

# A steep curve is followed to this factor below the target, lest it squash the rest.
_DEEPEST = 30


def _height(plan: Plan, values: Any) -> Array:
    """R² is drawn by its distance from 1, so that every plan falls towards its target."""
    values = 1 - np.asarray(values) if plan.target_kind == "r2" else np.asarray(values)
    return np.where(values > 0, values, np.nan)


def _curve(plan: Plan, ax: Any, colour: str, label: str, band_label: str | None = None) -> None:
    curve = plan.curve
    if np.isfinite(curve.low).any():
        edges = _height(plan, curve.low), _height(plan, curve.high)
        ax.fill_between(curve.n, *edges, color=colour, alpha=0.15, lw=0, label=band_label)
    if np.isfinite(curve.error).any():
        ax.plot(curve.n, _height(plan, curve.error), color=colour, lw=2, label=label)


def _target(plan: Plan, ax: Any) -> None:
    ax.axhline(_height(plan, plan.target), color=ORANGE, lw=1, label=f"Target, {plan.target:g}")


def _frame(plans: Sequence[Plan], ax: Any, first: float, shown: Sequence[Array]) -> None:
    plan = plans[0]
    heights = _height(plan, np.concatenate([*shown, [plan.target]]))
    lowest = max(np.nanmin(heights), _height(plan, plan.target) / _DEEPEST)
    ax.set_xlim(first / 1.1, max(one.curve.n[-1] for one in plans))
    ax.set_ylim(lowest / 2, 1.8 * np.nanmax(heights))
    plain_log(ax, "x")
    plain_log(ax, "y", (lambda v: f"{1 - v:.10g}") if plan.target_kind == "r2" else number)
    of = f" of {literal(plan.output)}" if plan.n_runs else ""
    ax.set(xlabel="Runs in all", ylabel=TERMS[plan.target_kind] + of)
    ax.legend(fontsize="small", framealpha=1, edgecolor="0.85")


def draw_plan(plan: Plan, ax: Any) -> None:
    curve, target = plan.curve, _height(plan, plan.target)
    name = f"{plan.design.capitalize()} design" if plan.target_kind == "rauv" else "Forecast"
    _curve(plan, ax, BLUE, name, f"{100 * plan.confidence:g}% band")
    if len(curve.measured):
        measured = _height(plan, curve.measured)
        ax.plot(curve.measured_n, measured, "o", color="black", ms=5, label="Measured")
    if np.isfinite(curve.bound).any():
        ax.plot(curve.n, _height(plan, curve.bound), "--", color=GREEN, label="Paper's bound")
    _target(plan, ax)
    rule = USUAL_RUNS_PER_INPUT * len(plan.input_names)
    ax.axvline(
        rule, color=GREY, ls=":", lw=1, label=f"{USUAL_RUNS_PER_INPUT} runs per input, {rule:,}"
    )
    if plan.n is not None and plan.n_more:
        ax.plot(plan.n, target, "D", color=ORANGE, ms=8, label=f"Answer, {plan.n:,} runs")
        ax.hlines(
            target,
            plan.interval[0],
            plan.interval[1] or curve.n[-1],
            color=ORANGE,
            lw=4,
            alpha=0.45,
        )
    _frame([plan], ax, min(curve.n[0], rule), [curve.error, curve.measured])
    if plan.n is None:
        ax.set_title("No size can be given: see the report", fontsize="medium")


def draw_improvement(result: Improvement, ax: Any) -> None:
    if not result.changes:
        draw_plan(result.plan, ax)
        ax.set_title("No other model is clearly better", fontsize="medium")
        return
    # Of several outputs, both curves are of the one that needs most runs as things stand.
    names = [one.output for one in result.plan_before.per_output]
    place = names.index(result.plan_before.output)
    plans = result.plan_before.per_output[place], result.plan.per_output[place]
    for plan, colour, label in zip(
        plans, (GREY, BLUE), ("Your model", "With the changes"), strict=True
    ):
        needed = "no size" if plan.n is None else f"{plan.n:,} runs"
        _curve(plan, ax, colour, f"{label}: {needed}")
        if plan.n is not None:
            ax.plot(plan.n, _height(plan, plan.error_at(plan.n)), "D", color=colour, ms=8)
    _target(plans[0], ax)
    _frame(plans, ax, plans[0].n_runs, [plan.curve.error for plan in plans])


def draw_step(step: Step, ax: Any) -> None:
    plan = step.plan
    if plan is None:
        ax.set(xlabel="Runs in all", ylabel="Error", title="No model has been fitted yet")
        return
    _curve(plan, ax, BLUE, "Forecast", f"{100 * plan.confidence:g}% band")
    label = "Cross-validation" if step.error is None else "Estimated"
    ax.plot(
        step.sizes,
        _height(plan, step.errors),
        "o-",
        color="black",
        ms=5,
        lw=1,
        label=f"{label}, at each step",
    )
    _target(plan, ax)
    _frame([plan], ax, step.sizes.min(initial=plan.n_runs), [plan.curve.error, step.errors])
