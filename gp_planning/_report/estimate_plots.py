"""The picture of an answer: what is plausible, a bar for each entry, or a band along a curve."""

from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from gp_planning._goals.questions.result import Display, Estimate, Series
from gp_planning._report.content import interval_name
from gp_planning._report.estimate_content import entry_labels, subject
from gp_planning._report.estimate_numbers import figure_words
from gp_planning._report.figures import (
    BLUE,
    GREY,
    MOST_OUTPUTS,
    ORANGE,
    Layout,
    Panel,
    label,
    legend,
    name_ticks,
    single,
)
from gp_planning._report.limit_content import by_chance, limit_name

_BINS = 40
# A histogram reaches this share of the interval's width past its ends.
_MARGIN = 0.5
# Its view is at least this share of the values, whose digits would otherwise not show.
_LEAST_ROOM = 1e-5
# More entries than this cannot be named along an axis.
_MOST_ENTRIES = 15
# The share of its row that an entry's bars take together.
_BARS = 0.76
# So many inputs get a line along a curve, whose axis names so many points in so many characters.
_MOST_LINES = 6
_TICKS, _ROOM = 5, 50
_MOVES = {"up": " (raise)", "down": " (lower)", None: ""}


def _bars(estimate: Estimate, display: Display, ax: Any) -> None:
    labels = list(display.labels) or entry_labels(estimate)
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
    if any(np.isfinite(bars.interval).any() for bars in series):
        words += f", with its {interval_name(estimate.confidence)}"
    if len(labels) > shown:
        words += f"\n({display.overflow.format(len(labels) - shown)})"
    is_signed = any(np.any(bars.interval < 0) for bars in series)
    ax.set(xlabel=words, xlim=(None if is_signed else 0, None))
    if display.is_a_chance:
        ax.xaxis.set_major_formatter(lambda value, _: figure_words(estimate, value, 3))
    if series[0].name:
        legend(ax, loc="lower right")


def _limits(estimate: Estimate, ax: Any) -> None:
    limits = by_chance(estimate)
    chances = np.array([limit.chance for limit in limits])
    series = Series("", chances, np.array([limit.interval for limit in limits]))
    names = list(map(limit_name, limits))
    display = Display(is_a_chance=True, labels=names, series=[series], axis="Own chance")
    _bars(estimate, display, ax)


def _drivers(estimate: Estimate, ax: Any) -> None:
    indices = np.array([driver.index for driver in estimate.drivers])
    series = Series("", indices, np.full((len(indices), 2), np.nan))
    names = [driver.name + _MOVES[driver.move] for driver in estimate.drivers]
    _bars(estimate, Display(labels=names, series=[series], axis="Total index for a miss"), ax)


def _along_a_curve(estimate: Estimate, ax: Any) -> None:
    """Draw a value at each point, or the indices of the inputs that matter most there."""
    names, x = estimate.output_names, np.arange(len(estimate.output_names))
    span = interval_name(estimate.confidence)
    if np.ndim(estimate.value) == 1:
        ax.plot(x, estimate.value, color=BLUE, lw=2, label="Best guess")
        ax.fill_between(x, *estimate.interval.T, color=BLUE, alpha=0.25, lw=0, label=span)
        ax.set_ylabel(label(subject(estimate)))
    else:
        # Where the curve does not vary, it has no indices.
        varies = np.where(estimate.value.any(axis=1), 1.0, np.nan)
        shown = np.argsort(-estimate.value.mean(axis=0), kind="stable")[:_MOST_LINES]
        for place, j in enumerate(shown.tolist(), 1):  # The first colour is that of the bars.
            name = label(estimate.input_names[j], 22, lines=1)
            ax.plot(x, varies * estimate.value[:, j], color=f"C{place}", lw=2, label=name)
            band = varies * estimate.interval[:, j].T
            ax.fill_between(x, *band, color=f"C{place}", alpha=0.2, lw=0)
        order = "Total" if estimate.first_order else "First-order"
        ax.set(ylabel=f"{order} index, with its {span}", ylim=(0, 1.02))
    ticks = np.unique(np.linspace(0, len(x) - 1, _TICKS).round().astype(int))
    name_ticks(ax, ticks, [names[j] for j in ticks], _ROOM)
    ax.set_xlabel("Point of the curve")
    legend(ax)


def _histogram(estimate: Estimate, ax: Any, is_alone: bool) -> None:
    """Draw the plausible answers. Panels of several outputs share a legend, which has no figure."""
    draws, is_a_chance = estimate._draws, estimate._display.is_a_chance
    is_finite = np.isfinite(estimate.interval)
    low, high = np.where(is_finite, estimate.interval, [draws.min(), draws.max()])
    room = max(_MARGIN * (high - low), _LEAST_ROOM * abs(high)) or 1.0
    ends = (max(low - room, 0), min(high + room, 1)) if is_a_chance else (low - room, high + room)
    if estimate.status == "answered":
        ax.hist(draws, _BINS, range=ends, color=BLUE, alpha=0.7, label="Plausible answers")
        guess = (
            f"Best guess, {figure_words(estimate, estimate.value)}" if is_alone else "Best guess"
        )
        ax.axvline(estimate.value, color=ORANGE, label=guess)
    if is_finite.all():
        words = interval_name(estimate.confidence)
        ax.axvspan(low, high, color=ORANGE, alpha=0.12, lw=0, zorder=0, label=words)
        legend(ax)
    if is_a_chance:
        ax.xaxis.set_major_formatter(lambda value, _: figure_words(estimate, value, 5))
    else:
        ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=4)
    ax.set(xlim=ends, yticks=[], xlabel=label(subject(estimate), 50))
    ax.spines["left"].set_visible(False)


def draw_estimate(estimate: Estimate, ax: Any, is_alone: bool = True) -> None:
    """Draw the main panel, which for several outputs is that of the first."""
    estimate = estimate.per_output[0]
    if estimate._is_along_a_curve:
        _along_a_curve(estimate, ax)
    elif estimate._is_a_vector:
        _bars(estimate, estimate._display, ax)
    else:
        _histogram(estimate, ax, is_alone)
    if estimate.status != "answered":
        ax.set_title("This pilot cannot tell: see the report", fontsize="medium")


def _of_an_output(estimate: Estimate, ax: Any) -> None:
    draw_estimate(estimate, ax, is_alone=False)
    untold = "" if estimate.status == "answered" else ": this pilot cannot tell"
    ax.set_title(label(estimate.output) + untold, fontsize="medium")


def _description(estimate: Estimate) -> str:
    return f"What is plausible for {estimate.question}"


def estimate_layout(estimate: Estimate) -> Layout:
    if parts := [part for part in estimate._outputs if np.any(part._draws != part.value)]:
        shown = parts[:MOST_OUTPUTS]
        panels = [Panel(partial(_of_an_output, part), _description(part)) for part in shown]
        is_whole = len(shown) == len(estimate._outputs)
        note = "" if is_whole else f"{len(shown)} of the {len(estimate._outputs)} outputs"
        return Layout(panels, 2 if len(panels) == 4 else 3, note)
    panels = [Panel(partial(draw_estimate, estimate), _description(estimate))]
    if estimate.status == "answered" and estimate.overall is not None:
        panels.append(Panel(partial(draw_estimate, estimate.overall), "The whole curve's indices"))
    if estimate.status == "answered" and len(estimate.limits) > 1:
        panels.append(Panel(partial(_limits, estimate), "Each limit's own chance"))
    if estimate.drivers:
        panels.append(Panel(partial(_drivers, estimate), "The inputs that drive the misses"))
    return single(panels[0].draw, panels[0].description) if len(panels) == 1 else Layout(panels, 3)
