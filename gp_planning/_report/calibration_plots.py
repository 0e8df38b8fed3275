"""The pictures of a calibration: its inputs in pairs, and its predictions of the measurements."""

from functools import partial
from typing import Any

import numpy as np

from gp_planning._goals.calibration.result import CalibrationEstimate
from gp_planning._report.content import interval_name, number
from gp_planning._report.figures import BLUE, GREY, ORANGE, Layout, Panel, label, legend, tidied

# More inputs than this leave no room for their names.
_MOST_INPUTS = 5
_BINS, _DOTS = 24, 1000
# The share of its cell that a small picture takes.
_FILL = 0.88
# The view reaches past the draws by this share of their span, but not past the input's range.
_MARGIN = 0.25
# An input on a logarithmic scale is drawn so if its draws span this factor, and so two ticks.
_DECADES = 100
# So many measurements can each be named. Of more, only some are.
_MOST_NAMED = 16
_ORDER = ("pinned", "combined", "narrowed", "free")
_SIZE = (5.4, 4.8)


def _shown(answer: CalibrationEstimate) -> list[int]:
    """Pick the inputs that the measurements constrain most, in their own order."""
    ranks = [(_ORDER.index(one.constraint), one.share_left) for one in answer.unknowns]
    return sorted(sorted(range(len(ranks)), key=ranks.__getitem__)[:_MOST_INPUTS])


def _axis(answer: CalibrationEstimate, place: int) -> tuple[Any, Any, Any, list[str]]:
    """Give an input's draws as plotted, the edges of its bins, and its ticks and their labels."""
    from matplotlib.ticker import MaxNLocator

    x, name = answer._draws[:, place], answer.input_names[place]
    summary: Any = next(one for one in answer.inputs if one.name == name)
    if summary.levels is not None or summary.kind == "integer" and np.ptp(x) < _BINS:
        values, first, x = np.unique(x, return_index=True, return_inverse=True)
        ticks: Any = np.arange(len(values))[:: -(-len(values) // 3)]
        names = np.asarray(answer.sample)[first[ticks], place]
        words = [label(n if isinstance(n, str) else number(n, 6), 8, lines=1) for n in names]
        jitter = np.random.default_rng(place).uniform(-0.3, 0.3, len(x))
        return x + jitter, np.arange(len(values) + 1) - 0.5, ticks, words
    is_log = summary.is_log and x.max() > _DECADES * x.min()
    ends = np.array([summary.low, summary.high])
    if is_log:
        x, ends = np.log10(x), np.log10(ends)
    room = _MARGIN * np.ptp(x) or 1.0
    low = np.clip(ends[0], x.min() - room, x.min())
    high = np.clip(ends[1], x.max(), x.max() + room)
    ticks = MaxNLocator(3, integer=is_log).tick_values(low, high)
    words = [number(10.0**tick if is_log else tick, 8) for tick in ticks]
    return x, np.linspace(low, high, _BINS + 1), ticks, words


def draw_pairs(answer: CalibrationEstimate, ax: Any) -> None:
    """Draw a histogram of each input, and below those the draws of each pair."""
    shown = _shown(answer)
    axes, size = [_axis(answer, place) for place in shown], 1 / len(shown)
    ax.set_axis_off()
    for row, (y, y_edges, y_ticks, y_words) in enumerate(axes):
        for column, (x, edges, ticks, words) in enumerate(axes[: row + 1]):
            corner = column * size, 1 - (row + 1) * size
            cell = tidied(ax.inset_axes([*corner, _FILL * size, _FILL * size]))
            width, is_last = 60 // len(shown), row == len(shown) - 1
            if column == row:
                cell.hist(x, edges, color=BLUE, alpha=0.7)
                cell.set_yticks([])
                cell.spines["left"].set_visible(False)
            else:
                cell.plot(x[:_DOTS], y[:_DOTS], ".", color=BLUE, ms=2, alpha=0.3, mew=0)
                cell.set_yticks(y_ticks, [] if column else y_words)
                cell.set_ylim(y_edges[0], y_edges[-1])
            cell.set_xticks(ticks, words if is_last else [], rotation=45 if len(shown) > 3 else 0)
            cell.set_xlim(edges[0], edges[-1])
            cell.tick_params(labelsize="x-small")
            if is_last:
                cell.set_xlabel(label(answer.input_names[shown[column]], width), fontsize="small")
            if row and not column:
                cell.set_ylabel(label(answer.input_names[shown[row]], width), fontsize="small")


def draw_comparisons(answer: CalibrationEstimate, ax: Any) -> None:
    """Draw each prediction less its measurement, in the measurement's sd or half of its range."""
    found, rows = answer.comparisons, np.arange(len(answer.comparisons))
    low, high, sd = np.array([(one.low, one.high, one.sd) for one in found]).T
    middle, least, most = np.array([(one.predicted, *one.interval) for one in found]).T
    # An open range is centred so that its one end is drawn where a closed range's is.
    unit = np.where(low == high, sd, (high - low) / 4)
    unit = np.where(np.isfinite(unit), unit, np.maximum(most - least, 1e-12 * np.abs(middle)) / 4)
    centre = np.where(np.isinf(low), high - 2 * unit, np.where(low == high, low, low + 2 * unit))
    middle, least, most = ((x - centre) / unit for x in (middle, least, most))
    reach = 1.08 * max(np.abs([least, most]).max(), 3)
    left, right = np.where(np.isinf(low), -reach, -2), np.where(np.isinf(high), reach, 2)
    kinds = {"Measured ± 2 sd" if one.low == one.high else "Allowed range" for one in found}
    few, band = len(rows) <= _MOST_NAMED, " or ".join(sorted(kinds, reverse=True))
    ax.barh(
        rows, right - left, 0.8 if few else 1, left, color=GREY, alpha=0.25, label=band.capitalize()
    )
    is_in_conflict = np.isin(rows, answer._conflicting_rows)
    name = f"Predicted, with its {interval_name(answer.confidence)}"
    for chosen, colour, words in (
        (~is_in_conflict, BLUE, name),
        (is_in_conflict, ORANGE, "In conflict"),
    ):
        if chosen.any():
            bars = np.abs([least, most] - middle)[:, chosen]
            style = {"color": colour, "ms": 5 if few else 2, "lw": 1.5 if few else 0.6}
            ax.errorbar(middle[chosen], rows[chosen], xerr=bars, fmt="o", label=words, **style)
    named = rows[:: -(-len(rows) // _MOST_NAMED)].tolist()
    names = [label(found[j]._name, 26, lines=1) for j in named]
    ax.set_yticks(named, names, fontsize="small")
    scale = "in sd" if np.all(low == high) else "in sd, or quarters of a range"
    ax.set(xlabel=f"Predicted less measured, {scale}", xlim=(-reach, reach), ylim=(len(rows), -1))
    if not answer.unknowns:
        words = "The best fit" if answer.conflicts else "This pilot cannot tell: see the report"
        ax.set_title(words, fontsize="medium")
    legend(ax)


def draw_calibration(answer: CalibrationEstimate, ax: Any) -> None:
    (draw_pairs if answer.unknowns else draw_comparisons)(answer, ax)


def calibration_layout(answer: CalibrationEstimate) -> Layout:
    panels = [
        Panel(partial(draw_pairs, answer), "The inputs that explain the measurements, in pairs"),
        Panel(partial(draw_comparisons, answer), "Predictions against the measurements"),
    ]
    count = len(answer.unknowns)
    note = f"The {_MOST_INPUTS} most constrained of {count} inputs" if count > _MOST_INPUTS else ""
    return Layout(panels if count else panels[1:], 2, note, _SIZE)
