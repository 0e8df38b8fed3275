"""One picture for each result. matplotlib is imported only when one is drawn."""

from functools import singledispatch
from typing import Any

import numpy as np

from gp_planning._base.checks import column_names
from gp_planning.bootstrap._bootstrap import Bootstrap
from gp_planning.diagnostics._diagnosis import Diagnosis
from gp_planning.diagnostics._shapes import MainEffects, SamplePaths
from gp_planning.report._axes import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    literal,
    plain_log,
    prepared,
)
from gp_planning.report._content import number, size
from gp_planning.report._plan_plots import draw_improvement, draw_plan, draw_step
from gp_planning.sizing._complexity import FixedInputs
from gp_planning.sizing._improve import Improvement
from gp_planning.sizing._plan import Plan
from gp_planning.sizing._robust import RobustSize
from gp_planning.space._arguments import Columns, read_table
from gp_planning.space._categorical import Categorical
from gp_planning.spectra._solver import LEAST_EIGENVALUE, LEAST_TAIL
from gp_planning.spectra._spectrum import Spectrum
from gp_planning.study._step import Step

# matplotlib has ten colours, so further curves are grey and go unnamed.
_NAMED_EFFECTS = 10
# The points of a larger design are too crowded to carry their numbers.
_NUMBERED_POINTS = 60
# A histogram has about this many bins. They are logarithmic if the largest size is this many times
# the median, since most draws would otherwise share the first few.
_BINS, _SKEWED = 50, 10


def draw(result: Any, ax: Any) -> Any:
    ax = prepared(ax)
    _draw(result, ax)
    return ax


@singledispatch
def _draw(result: Any, ax: Any) -> None:
    raise TypeError(f"{type(result).__name__} has no picture")


_draw.register(Plan, draw_plan)
_draw.register(Step, draw_step)
_draw.register(Improvement, draw_improvement)


@_draw.register
def _diagnosis(check: Diagnosis, ax: Any) -> None:
    source = "cross-validation" if check.holdout_rmse is None else "holdout"
    ax.plot(check.observed, check.predicted, "o", color=BLUE, ms=4, alpha=0.6, mew=0)
    ax.axline((check.observed.mean(),) * 2, slope=1, color=GREY, lw=1)
    name, error = literal(check.output), number(check.holdout_rmse or check.cv_rmse, 2)
    ax.set(xlabel=f"True {name}", ylabel=f"Predicted {name}", title=f"RMSE {error} ({source})")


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
    _name_ticks(ax, [boot.input_names[i] for i in used], first=1)
    plain_log(ax, "y")
    ax.set(ylabel="θ on the unit cube", title=f"{len(boot.sizes)} replicates ({boot.method})")


def _name_ticks(ax: Any, names: list[str], first: int = 0) -> None:
    tilt = {"rotation": 45, "ha": "right"} if sum(map(len, names)) > 50 else {}
    ax.set_xticks(first + np.arange(len(names)), list(map(literal, names)), **tilt)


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
        plain_log(ax, "x")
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
    ax.bar_label(
        bars, [f"{size(n)}\n{number(100 * lost, 2)}% lost" for n, lost in pairs], fontsize="small"
    )
    _name_ticks(ax, ["none", *(f"+ {name}" for name in result.inputs)])
    ax.margins(y=0.15)
    ax.set(xlabel="Inputs held fixed", ylabel=f"Bound on the runs for RAUV {result.rauv:g}")


@_draw.register
def _paths(result: SamplePaths, ax: Any) -> None:
    ax.plot(result.x, result.paths.T, lw=1, alpha=0.8)
    ax.set(xlabel=literal(result.input), ylabel="Draw from the prior")


@_draw.register
def _effects(result: MainEffects, ax: Any) -> None:
    u = (np.arange(result.x.shape[1]) + 0.5) / result.x.shape[1]
    order = np.argsort(-result.shares)
    lines = [ax.plot(u, result.effects[i], lw=2)[0] for i in order[:_NAMED_EFFECTS]]
    for i in order[_NAMED_EFFECTS:]:
        ax.plot(u, result.effects[i], color=GREY, lw=0.5)
    labels = [
        f"{result.shares[i]:.0%}  {literal(result.input_names[i])}" for i in order[:_NAMED_EFFECTS]
    ]
    ax.legend(
        lines,
        labels,
        frameon=False,
        title="Share of variance",
        loc="upper left",
        bbox_to_anchor=(1, 1),
    )
    ax.set(
        xlabel="Each input, from low to high (quantile)", ylabel=f"Mean of {literal(result.output)}"
    )


def _design(table: Any, names: tuple[str, ...], ax: Any) -> None:
    X, levels = read_table(table, "X", Columns())
    for axis, one in zip((ax.xaxis, ax.yaxis), levels, strict=False):
        if isinstance(one, Categorical):
            axis.set_ticks(one.support[0], [literal(str(level)) for level in one.known])
    order = np.arange(1, len(X) + 1)
    second, label = (order, "Order of the run") if X.shape[1] == 1 else (X[:, 1], names[1])
    few = len(X) <= _NUMBERED_POINTS
    dots = ax.scatter(X[:, 0], second, c=order, s=170 if few else 20, cmap="viridis", clip_on=False)
    for i in order if few else ():
        colour = "white" if i < 0.6 * len(X) else "black"
        ax.text(X[i - 1, 0], second[i - 1], i, ha="center", va="center", fontsize=7, color=colour)
    ax.figure.colorbar(dots, ax=ax, label="Order of the run")
    ax.set(xlabel=literal(names[0]), ylabel=literal(label))


def plot_design(X: Any, ax: Any = None) -> Any:
    """Draw the first two inputs of a design, with its points in order, and return the Axes."""
    ax = prepared(ax)
    _design(X, column_names(X) or ("x0", "x1"), ax)
    return ax
