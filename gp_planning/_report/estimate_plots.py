"""The picture of an answer: what the model finds plausible, or a bar for each entry."""

from itertools import cycle
from typing import Any

import numpy as np

from gp_planning._goals.questions.result import Estimate, Series
from gp_planning._report.content import interval_name
from gp_planning._report.estimate_content import entry_labels, figure_words, subject
from gp_planning._report.figures import BLUE, GREY, ORANGE, label, legend

_BINS = 40
# A histogram reaches this share of the interval's width past its ends.
_MARGIN = 0.5
# Its view is at least this share of the values, whose digits would otherwise not show.
_LEAST_ROOM = 1e-5
# More entries than this cannot be named along an axis.
_MOST_ENTRIES = 15
# The share of its row that an entry's bars take together.
_BARS = 0.76


def _bars(estimate: Estimate, ax: Any) -> None:
    display, labels = estimate._display, entry_labels(estimate)
    series = display.series or [Series("Best guess", estimate.value, estimate.interval)]
    shown, height = min(len(labels), _MOST_ENTRIES), _BARS / len(series)
    for place, (bars, colour) in enumerate(zip(series, cycle((BLUE, GREY, ORANGE)))):
        value, rows = bars.value[:shown], np.arange(shown) + (place + 0.5) * height - _BARS / 2
        reach = np.abs(bars.interval[:shown].T - value)
        reach[~np.isfinite(reach)] = np.nan
        ax.barh(
            rows, value, height, xerr=reach, color=colour, alpha=0.75, label=bars.name, capsize=2
        )
    ax.set_yticks(range(shown), [label(name, 22) for name in labels[:shown]])
    ax.invert_yaxis()
    words = display.axis or label(subject(estimate), 40)
    words += f", with its {interval_name(estimate.confidence)}"
    if len(labels) > shown:
        words += f"\n({display.overflow.format(len(labels) - shown)})"
    is_signed = any(np.any(bars.interval < 0) for bars in series)
    ax.set(xlabel=words, xlim=(None if is_signed else 0, None))
    legend(ax, loc="lower right")


def _histogram(estimate: Estimate, ax: Any) -> None:
    draws, is_a_chance = estimate._draws, estimate._display.is_a_chance
    is_finite = np.isfinite(estimate.interval)
    low, high = np.where(is_finite, estimate.interval, [draws.min(), draws.max()])
    room = max(_MARGIN * (high - low), _LEAST_ROOM * abs(high)) or 1.0
    ends = (max(low - room, 0), min(high + room, 1)) if is_a_chance else (low - room, high + room)
    if estimate.status == "answered":
        ax.hist(draws, _BINS, range=ends, color=BLUE, alpha=0.7, label="Plausible answers")
        guess = f"Best guess, {figure_words(estimate, estimate.value)}"
        ax.axvline(estimate.value, color=ORANGE, label=guess)
    if is_finite.all():
        words = interval_name(estimate.confidence)
        ax.axvspan(low, high, color=ORANGE, alpha=0.12, lw=0, zorder=0, label=words)
        legend(ax)
    if is_a_chance:
        ax.xaxis.set_major_formatter(lambda value, _: figure_words(estimate, value, 5))
    ax.locator_params(axis="x", nbins=6)
    ax.set(xlim=ends, yticks=[], xlabel=label(subject(estimate), 60))
    ax.spines["left"].set_visible(False)


def draw_estimate(estimate: Estimate, ax: Any) -> None:
    if estimate._is_a_vector:
        _bars(estimate, ax)
    else:
        _histogram(estimate, ax)
    if estimate.status != "answered":
        ax.set_title("This pilot cannot tell: see the report", fontsize="medium")
