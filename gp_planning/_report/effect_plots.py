"""Main effects: a panel for each input in its own units, or all of them on one Axes."""

from functools import partial
from typing import Any

import numpy as np

from gp_planning._diagnostics.effects import MainEffects
from gp_planning._report.axes import BLUE, GREY, label, legend, log_axis, name_ticks, share_words
from gp_planning._report.panels import Layout, Panel

# matplotlib has ten colours, so further curves on one Axes are grey and go unnamed.
_NAMED_EFFECTS = 10
# Three rows of panels, each of this size in inches, fill a screen.
_MOST_PANELS, _COLUMNS, _PANEL_SIZE = 12, 4, (2.9, 2.5)
# A single row has room for more.
_LARGER_SIZE = (3.3, 3.2)
# The characters that fit under such a panel.
_WIDTH = 28


def draw_effects(result: MainEffects, ax: Any) -> None:
    """The inputs share an axis here, so it runs over their quantiles."""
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


def _draw_one(result: MainEffects, axis: int, is_leftmost: bool, ax: Any) -> None:
    one, (x, first) = result.inputs[axis], np.unique(result.x[axis], return_index=True)
    mean, low, high = (rows[axis, first] for rows in (result.effects, result.low, result.high))
    names = "Mean prediction", "95% band"
    if one.levels is not None:
        x = np.arange(len(x))
        name_ticks(ax, x, [str(result._values[axis][i]) for i in first], _WIDTH)
        ax.set_xlim(-0.5, len(x) - 0.5)
    if one.levels is not None or len(x) == 1:
        ax.plot(x, mean, "o", color=BLUE)
        ax.vlines(x, low, high, color=BLUE, alpha=0.25, lw=8)
    else:
        ax.plot(x, mean, ".-" if one.kind == "integer" else "-", color=BLUE, lw=2, label=names[0])
        ax.fill_between(x, low, high, color=BLUE, alpha=0.25, lw=0, label=names[1])
        legend(ax)
        if one.is_log:
            log_axis(ax, "x", is_narrow=True)
        else:
            ax.locator_params("x", nbins=4, integer=one.kind == "integer")
    # Every panel has the same heights, so that a flat curve means a small effect.
    ax.update_datalim([(x[0], result.low.min()), (x[0], result.high.max())])
    ax.autoscale_view()
    ax.tick_params(labelleft=is_leftmost)
    some = (
        f"\n({len(x)} of {len(one.levels or ())} levels)" if len(one.levels or ()) > len(x) else ""
    )
    ax.set_xlabel(label(one.name, _WIDTH) + some)
    ax.set_ylabel(label(f"Mean of {result.output}", _WIDTH) * is_leftmost)
    ax.set_title(
        f"{share_words(result.shares[axis]).capitalize()} of the variation", fontsize="medium"
    )


def effects_layout(result: MainEffects) -> Layout:
    order = np.argsort(-result.shares, kind="stable").tolist()
    shown, rest = order[:_MOST_PANELS], order[_MOST_PANELS:]
    panels = [
        Panel(partial(_draw_one, result, axis, place % _COLUMNS == 0))
        for place, axis in enumerate(shown)
    ]
    note = ""
    if rest:
        note = (
            f"The {len(shown)} largest of {len(order)} main effects. The others make "
            f"{share_words(result.shares[rest].sum())} of the variation together."
        )
    return Layout(panels, _COLUMNS, note, _PANEL_SIZE if len(panels) > _COLUMNS else _LARGER_SIZE)
