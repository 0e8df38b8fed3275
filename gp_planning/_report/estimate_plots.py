"""The picture of an answer: what the model finds plausible, or each input's indices."""

from typing import Any

import numpy as np

from gp_planning._goals.questions.result import Estimate
from gp_planning._report.axes import BLUE, GREY, ORANGE, label, legend
from gp_planning._report.estimate_content import figure_words

# A histogram has this many bins, and reaches this share of the interval's width past its ends.
_BINS, _MARGIN = 40, 0.5
# Its view is at least this share of the values, whose digits would otherwise not show.
_LEAST_ROOM = 1e-5
# More inputs than this cannot be named along an axis.
_MOST_INPUTS = 15
# The share of its row that each of an input's two bars takes.
_BAR = 0.38


def _indices(found: Estimate, first: Estimate, ax: Any) -> None:
    shown = np.argsort(-found.value, kind="stable")[:_MOST_INPUTS]
    for own, side, colour, name in ((found, -1, BLUE, "Total"), (first, 1, GREY, "First-order")):
        value, rows = own.value[shown], np.arange(len(shown)) + side * _BAR / 2
        reach = np.abs(own.interval[shown].T - value)
        ax.barh(rows, value, _BAR, xerr=reach, color=colour, alpha=0.75, label=name, capsize=2)
    ax.set_yticks(range(len(shown)), [label(found.input_names[j], 22) for j in shown])
    ax.invert_yaxis()
    rest = len(found.value) - len(shown)
    words = f"Share of the variance, with its {100 * found.confidence:g}% interval"
    ax.set(xlabel=words + f"\n({rest} more inputs have less)" * bool(rest), xlim=(0, None))
    legend(ax, loc="lower right")


def _plausible(found: Estimate, ax: Any) -> None:
    low, high = np.where(
        np.isfinite(found.interval), found.interval, [found._draws.min(), found._draws.max()]
    )
    room = max(_MARGIN * (high - low), _LEAST_ROOM * abs(high)) or 1.0
    is_a_chance = found.kind == "probability"
    ends = np.clip([low - room, high + room], *((0, 1) if is_a_chance else (-np.inf, np.inf)))
    if found.status == "answered":
        ax.hist(
            found._draws, _BINS, range=tuple(ends), color=BLUE, alpha=0.7, label="Plausible answers"
        )
        ax.axvline(
            found.value, color=ORANGE, label=f"Best guess, {figure_words(found, found.value)}"
        )
    if np.isfinite(found.interval).all():
        words = f"{100 * found.confidence:g}% interval"
        ax.axvspan(low, high, color=ORANGE, alpha=0.12, lw=0, zorder=0, label=words)
        legend(ax)
    if is_a_chance:
        ax.xaxis.set_major_formatter(lambda value, _: figure_words(found, value, 5))
    ax.locator_params(axis="x", nbins=6)
    ax.set(
        xlim=tuple(ends),
        yticks=[],
        xlabel=label(found.question[0].upper() + found.question[1:], 60),
    )
    ax.spines["left"].set_visible(False)


def draw_estimate(found: Estimate, ax: Any) -> None:
    if found.first_order is None:
        _plausible(found, ax)
    else:
        _indices(found, found.first_order, ax)
    if found.status != "answered":
        ax.set_title("This pilot cannot tell: see the report", fontsize="medium")
