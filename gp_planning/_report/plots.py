"""The picture of each result. matplotlib is imported only when one is drawn."""

from functools import partial, singledispatch
from typing import Any

import numpy as np

from gp_planning._diagnostics.effects import MainEffects
from gp_planning._goals.questions.result import Estimate
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._planning.improve import Improvement
from gp_planning._planning.plan import Plan
from gp_planning._report.axes import BLUE, GREEN, ORANGE, label, log_axis, name_ticks, tidied
from gp_planning._report.content import number, size
from gp_planning._report.diagnosis_plots import diagnosis_layout, draw_predictions
from gp_planning._report.effect_plots import draw_effects, effects_layout
from gp_planning._report.estimate_plots import draw_estimate
from gp_planning._report.panels import Layout, new_figure, single
from gp_planning._report.plan_plots import draw_improvement, draw_plan, draw_step, plan_layout
from gp_planning._study.step import Step
from gp_planning._theory.bootstrap import Bootstrap
from gp_planning._theory.complexity import FixedInputs
from gp_planning._theory.paths import SamplePaths
from gp_planning._theory.robust import RobustSize
from gp_planning._theory.solver import LEAST_EIGENVALUE, LEAST_TAIL
from gp_planning._theory.spectrum import Spectrum

# The characters that fit side by side under a figure.
_ROOM = 70
# More bars than this leave no room for a label on each.
_LABELLED_BARS = 10
# A histogram has about this many bins. They are logarithmic if the largest size is this many times
# the median, since most draws would otherwise share the first few.
_BINS, _SKEWED = 50, 10


def draw(result: Any, ax: Any) -> Any:
    """The main panel on a user's Axes, or else the whole picture in a new figure."""
    if ax is None:
        return new_figure(layout_of(result))
    _draw(result, tidied(ax))
    return ax


@singledispatch
def layout_of(result: Any) -> Layout:
    return single(partial(_draw, result))


@layout_of.register
def _improvement_layout(result: Improvement) -> Layout:
    return single(partial(draw_improvement, result), "Error against runs, with any better model")


@layout_of.register
def _estimate_layout(result: Estimate) -> Layout:
    return single(partial(draw_estimate, result), f"What is plausible for {result.question}")


layout_of.register(Plan, plan_layout)
layout_of.register(Diagnosis, diagnosis_layout)
layout_of.register(MainEffects, effects_layout)


@singledispatch
def _draw(result: Any, ax: Any) -> None:
    raise TypeError(f"{type(result).__name__} has no picture")


_draw.register(Estimate, draw_estimate)
_draw.register(Plan, draw_plan)
_draw.register(Step, draw_step)
_draw.register(Improvement, draw_improvement)
_draw.register(Diagnosis, draw_predictions)
_draw.register(MainEffects, draw_effects)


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
