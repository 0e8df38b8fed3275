"""The picture of any result. Those of the larger ones have modules of their own."""

from functools import partial, singledispatch
from typing import Any

import numpy as np

from gp_planning._diagnostics.effects import MainEffects
from gp_planning._goals.calibration.result import CalibrationEstimate
from gp_planning._goals.questions.result import Estimate
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._planning.improve import Improvement
from gp_planning._planning.plan import Plan
from gp_planning._report.calibration_plots import calibration_layout, draw_calibration
from gp_planning._report.content import number, size
from gp_planning._report.diagnosis_plots import diagnosis_layout, draw_predictions
from gp_planning._report.estimate_plots import draw_estimate, estimate_layout
from gp_planning._report.figures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Layout,
    Panel,
    label,
    legend,
    log_axis,
    name_ticks,
    new_figure,
    share_words,
    single,
    tidied,
)
from gp_planning._report.plan_plots import draw_improvement, draw_plan, draw_step, plan_layout
from gp_planning._study.step import Step
from gp_planning._theory.bootstrap import Bootstrap
from gp_planning._theory.complexity import FixedInputs, SamplePaths
from gp_planning._theory.eigensolvers.protocol import LEAST_EIGENVALUE, LEAST_TAIL
from gp_planning._theory.robust import RobustSize
from gp_planning._theory.spectrum import Spectrum

# The characters that fit side by side under a figure.
_ROOM = 70
# More bars than this leave no room for a label on each.
_LABELLED_BARS = 10
# A histogram has about this many bins. They are logarithmic if the largest size is this many times
# the median, since most draws would otherwise share the first few.
_BINS, _SKEWED = 50, 10


def draw(result: Any, ax: Any) -> Any:
    """Draw the main panel on a user's Axes, or else the whole picture in a new figure."""
    if ax is None:
        return new_figure(layout_of(result))
    _draw(result, tidied(ax))
    return ax


@singledispatch
def layout_of(result: Any) -> Layout:
    """List the panels of a result's whole picture."""
    return single(partial(_draw, result))


@layout_of.register
def _improvement_layout(result: Improvement) -> Layout:
    return single(partial(draw_improvement, result), "Error against runs, with any better model")


layout_of.register(Estimate, estimate_layout)
layout_of.register(CalibrationEstimate, calibration_layout)
layout_of.register(Plan, plan_layout)
layout_of.register(Diagnosis, diagnosis_layout)


@singledispatch
def _draw(result: Any, ax: Any) -> None:
    raise TypeError(f"{type(result).__name__} has no picture")


_draw.register(Estimate, draw_estimate)
_draw.register(CalibrationEstimate, draw_calibration)
_draw.register(Plan, draw_plan)
_draw.register(Step, draw_step)
_draw.register(Improvement, draw_improvement)
_draw.register(Diagnosis, draw_predictions)


# Results of the theory


@_draw.register
def _spectrum(result: Spectrum, ax: Any) -> None:
    values = result.leading[result.leading > LEAST_EIGENVALUE]
    ranks, tails = np.arange(1, len(values) + 1), 1 - np.cumsum(values)
    ax.plot(ranks, values, "o", color=BLUE, ms=4, label="Eigenvalue n")
    bound = np.sqrt(np.where(tails > LEAST_TAIL, tails, np.nan))
    ax.plot(ranks, bound, "--", color=GREEN, label="Least RAUV with n runs")
    ax.set(xlabel="n", ylabel="Share of the prior", yscale="log")
    ax.legend(frameon=False)


@_draw.register
def _bootstrap(boot: Bootstrap, ax: Any) -> None:
    used = np.flatnonzero(np.isfinite(boot.theta))
    ax.boxplot(boot.replicates[:, used], medianprops={"color": ORANGE})
    name_ticks(ax, range(1, len(used) + 1), [boot.input_names[i] for i in used], _ROOM)
    log_axis(ax, "y")
    ax.set(ylabel="θ on the unit cube", title=f"{len(boot.sizes)} replicates ({boot.method})")


@_draw.register
def _robust(result: RobustSize, ax: Any) -> None:
    sizes = result.sizes[np.isfinite(result.sizes)]
    ax.set(xlabel=f"Bound on the runs for RAUV {result.rauv:g}", ylabel="Draws")
    if not len(sizes):
        return
    low, high = sizes.min() - 0.5, sizes.max() + 0.5
    skewed = high > _SKEWED * np.median(sizes)
    # Edges lie between whole numbers, or bins would catch unequal counts of them.
    step = np.ceil((high - low) / _BINS)
    edges = (
        np.unique(np.geomspace(low, high + 1, _BINS) // 1) - 0.5
        if skewed
        else np.arange(low, high + step, step)
    )
    ax.hist(sizes, edges.clip(0.5), color=BLUE, alpha=0.7)
    if skewed:
        log_axis(ax, "x")
    if result.n is not None:
        ax.axvline(
            result.n, color=ORANGE, label=f"{100 * result.quantile:g}% point, {size(result.n)}"
        )
        ax.legend(frameon=False)


@_draw.register
def _fixed(result: FixedInputs, ax: Any) -> None:
    bars = ax.bar(
        range(len(result.n_bound)), [n or 0 for n in result.n_bound], color=BLUE, alpha=0.7
    )
    pairs = zip(result.n_bound, result.variance_lost, strict=True)
    texts = [f"{size(n)}\n{number(100 * lost, 2)}% lost" for n, lost in pairs]
    if len(texts) > _LABELLED_BARS:
        texts = [text.replace("\n", ", ") for text in texts]
        ax.bar_label(bars, texts, fontsize="x-small", rotation=90, padding=2)
    else:
        ax.bar_label(bars, texts, fontsize="small")
    name_ticks(ax, range(len(bars)), ["none", *(f"+ {name}" for name in result.inputs)], _ROOM)
    ax.margins(y=0.5 if len(texts) > _LABELLED_BARS else 0.15)
    ax.set(xlabel="Inputs held fixed", ylabel=f"Bound on the runs for RAUV {result.rauv:g}")


@_draw.register
def _paths(result: SamplePaths, ax: Any) -> None:
    ax.plot(result.x, result.paths.T, lw=1, alpha=0.8)
    ax.set(xlabel=label(result.input), ylabel="Draw from the prior")


# Main effects

# matplotlib has ten colours, so further curves on one Axes are grey and go unnamed.
_NAMED_EFFECTS = 10
# Three rows of panels, each of this size in inches, fill a screen.
_MOST_PANELS, _COLUMNS, _PANEL_SIZE = 12, 4, (2.9, 2.5)
# A single row has room for more.
_LARGER_SIZE = (3.3, 3.2)
# The characters that fit under such a panel.
_WIDTH = 28


@_draw.register
def _effects(result: MainEffects, ax: Any) -> None:
    """Draw all of the main effects on one Axes, against each input's quantiles."""
    u = (np.arange(result.x.shape[1]) + 0.5) / result.x.shape[1]
    order = np.argsort(-result.shares, kind="stable")
    lines = [ax.plot(u, result.effects[i], lw=2)[0] for i in order[:_NAMED_EFFECTS]]
    for i, line in zip(order, lines, strict=False):
        ax.fill_between(u, result.low[i], result.high[i], color=line.get_color(), alpha=0.12, lw=0)
    for i in order[_NAMED_EFFECTS:]:
        ax.plot(u, result.effects[i], color=GREY, lw=0.5)
    names = [
        f"{result.shares[i]:.0%}  {label(result.input_names[i], lines=1)}"
        for i in order[:_NAMED_EFFECTS]
    ]
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    ax.legend(lines, names, frameon=False, title="Share of the variation", **place)
    ax.set(
        xlabel="Each input, from low to high (quantile)", ylabel=label(f"Mean of {result.output}")
    )


def _draw_effect(result: MainEffects, axis: int, is_leftmost: bool, ax: Any) -> None:
    """Draw one input's main effect, in its own units."""
    summary, (x, first) = result.inputs[axis], np.unique(result.x[axis], return_index=True)
    mean, low, high = (rows[axis, first] for rows in (result.effects, result.low, result.high))
    if summary.levels is not None:
        x = np.arange(len(x))
        name_ticks(ax, x, [str(result._values[axis][i]) for i in first], _WIDTH)
        ax.set_xlim(-0.5, len(x) - 0.5)
    if summary.levels is not None or len(x) == 1:
        ax.plot(x, mean, "o", color=BLUE)
        ax.vlines(x, low, high, color=BLUE, alpha=0.25, lw=8)
    else:
        style = ".-" if summary.kind == "integer" else "-"
        ax.plot(x, mean, style, color=BLUE, lw=2, label="Mean prediction")
        ax.fill_between(x, low, high, color=BLUE, alpha=0.25, lw=0, label="95% band")
        legend(ax)
        if summary.is_log:
            log_axis(ax, "x", is_narrow=True)
        else:
            ax.locator_params("x", nbins=4, integer=summary.kind == "integer")
    # Every panel has the same heights, so that a flat curve means a small effect.
    ax.update_datalim([(x[0], result.low.min()), (x[0], result.high.max())])
    ax.autoscale_view()
    ax.tick_params(labelleft=is_leftmost)
    name = label(summary.name, _WIDTH)
    if summary.levels is not None and len(summary.levels) > len(x):
        name += f"\n({len(x)} of {len(summary.levels)} levels)"
    ax.set(xlabel=name, ylabel=label(f"Mean of {result.output}", _WIDTH) if is_leftmost else "")
    ax.set_title(
        f"{share_words(result.shares[axis]).capitalize()} of the variation", fontsize="medium"
    )


@layout_of.register
def _effects_layout(result: MainEffects) -> Layout:
    order = np.argsort(-result.shares, kind="stable").tolist()
    shown, rest = order[:_MOST_PANELS], order[_MOST_PANELS:]
    panels = [
        Panel(partial(_draw_effect, result, axis, place % _COLUMNS == 0))
        for place, axis in enumerate(shown)
    ]
    note = ""
    if rest:
        note = (
            f"The {len(shown)} largest of {len(order)} main effects. The others make "
            f"{share_words(result.shares[rest].sum())} of the variation together."
        )
    return Layout(panels, _COLUMNS, note, _PANEL_SIZE if len(panels) > _COLUMNS else _LARGER_SIZE)
