"""What all pictures share: colours, labels, axes, and the grid of panels that makes a figure.

matplotlib is imported only when something is drawn.
"""

import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

from gp_planning._report.content import number

_FIGURE_SIZE = (8.0, 4.6)
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#6b7480"
# The characters that fit along the side of a small panel.
_LINE = 34
# A name that is folded into fewer characters than this cannot be read.
_LEAST_WIDTH = 7
# A tilted name takes the room of this many characters along its axis.
_TILTED_WIDTH = 2


# Labels and axes


def label(name: str, width: int = _LINE, lines: int = 2) -> str:
    """Fit a name on one or two lines, broken between its words. A longer one loses its middle.

    Long names mostly differ at their ends, as in a numbered part or a unit. Dollar signs are
    escaped, or matplotlib would read mathematics between them.
    """
    return (name if len(name) <= width else _folded(name, width, lines)).replace("$", r"\$")


def _folded(name: str, width: int, lines: int) -> str:
    room = width if lines == 2 else width // 2
    starts = [word.end() for word in re.finditer(r"[\s_./,:-]+", name)]
    if fitting := [i for i in starts if len(name) - room <= i <= room]:
        head = tail = min(fitting, key=lambda i: abs(2 * i - len(name)))
    else:
        head = max((i for i in starts if room // 2 <= i < room), default=room - 1)
        ends = (i for i in starts if room // 2 <= len(name) - i <= room)
        tail = max(min(ends, default=len(name) - room), head)
    ellipsis = "…" if head < tail else ""
    return name[:head].rstrip() + ellipsis + ("\n" if lines == 2 else "") + name[tail:]


def share_words(share: float) -> str:
    return f"{share:.0%}" if round(100 * share) else "under 1%"


def tidied(ax: Any) -> Any:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Any, **options: Any) -> None:
    ax.legend(fontsize="small", framealpha=0.9, edgecolor="0.85", **options)


def log_axis(ax: Any, which: str, words: Any = number, is_narrow: bool = False) -> None:
    """Make an axis logarithmic, with ordinary numbers on it. Call it once the data are drawn."""
    from matplotlib import ticker

    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    # The span, as a ratio, up to which the finer and the coarser steps within a decade fit.
    fine, coarse = (4, 30) if is_narrow else (20, 2000)
    steps = (1, 2, 3, 5, 7) if high < fine * low else (1, 2, 5) if high < coarse * low else (1,)
    most = 4 if is_narrow and len(steps) == 1 else 15
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=most))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: words(value)))
    axis.set_minor_formatter(ticker.NullFormatter())


def name_ticks(ax: Any, places: Any, names: list[str], room: int) -> None:
    """Put names along an x axis that has `room` for so many characters.

    Long ones are tilted, and of very many only some are shown.
    """
    width = room // max(len(names), 1)
    if width >= _LEAST_WIDTH or all(len(name) <= width for name in names):
        ax.set_xticks(places, [label(name, width) for name in names])
    else:
        step = ceil(len(names) * _TILTED_WIDTH / room)
        tilted = [label(name, min(room // 2, _LINE), lines=1) for name in names[::step]]
        ax.set_xticks(places[::step], tilted, rotation=45, ha="right", fontsize="small")


# Panels. A figure shows them together, and a web page one by one.

# At this size, in inches, a panel's text can still be read when it is scaled to a phone's width.
_PANEL_SIZE = (4.6, 3.7)
# More outputs than this make a picture too large to take in. The report still lists them all.
MOST_OUTPUTS = 9
# The height, in inches, of a line of text above or below the panels.
_LINE_HEIGHT = 0.3
# The gap about each panel, in inches.
_PADDING = 0.08
# A legend with more entries than this would hide part of its picture.
_MOST_INSIDE = 4
# Twice what a screen shows, so that a picture stays sharp on a phone and in print.
_DOTS_PER_INCH = 160
# The height, in inches, that is added for a legend under a lone panel.
_LEGEND_HEIGHT = 0.6


@dataclass(frozen=True)
class Panel:
    """`draw(ax)` fills one Axes, and `description` says what it shows."""

    draw: Callable[[Any], None]
    description: str = ""


@dataclass(frozen=True)
class Layout:
    """Panels in rows of `columns`, with None for a gap. `note` says what is left out."""

    panels: Sequence[Panel | None]
    columns: int = 1
    note: str = ""
    size: tuple[float, float] = _PANEL_SIZE


def single(draw: Callable[[Any], None], description: str = "") -> Layout:
    return Layout([Panel(draw, description)], size=_FIGURE_SIZE)


def _legend_below(figure: Any, columns: int) -> None:
    """Gather the panels' legends into one below them, where it can hide nothing."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        if ax.get_legend() is not None:
            handles, labels = ax.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
            ax.get_legend().remove()
    if entries:
        place = {"loc": "outside lower center", "ncols": columns}
        figure.legend(entries.values(), entries, fontsize="small", frameon=False, **place)


def new_figure(layout: Layout) -> Any:
    """Draw the panels in a figure of pyplot's, and return the Axes of the first."""
    import matplotlib.pyplot as plt

    count, columns = len(layout.panels), min(layout.columns, len(layout.panels))
    rows, (width, height) = ceil(count / columns), layout.size
    margin = (_LINE_HEIGHT if layout.note else 0) + (_LINE_HEIGHT if count > 1 else 0)
    figure = plt.figure(figsize=(columns * width, rows * height + margin))
    figure.set_layout_engine("constrained", w_pad=_PADDING, h_pad=_PADDING)
    grid = figure.add_gridspec(rows, columns)
    for place, panel in enumerate(layout.panels):
        if panel is not None:
            panel.draw(tidied(figure.add_subplot(grid[place])))
    if count > 1:
        _legend_below(figure, columns + 1)
    elif len(figure.axes[0].get_legend_handles_labels()[1]) > _MOST_INSIDE:
        legend(figure.axes[0], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    if layout.note:
        figure.suptitle(layout.note, fontsize="medium", wrap=True)
    plt.sca(figure.axes[0])
    return figure.axes[0]


def as_png(panel: Panel) -> bytes:
    """Draw one panel alone, in a figure that pyplot does not know of."""
    from matplotlib.figure import Figure

    (width, height), buffer = _PANEL_SIZE, io.BytesIO()
    figure = Figure(_PANEL_SIZE, layout="constrained")
    panel.draw(tidied(figure.subplots()))
    _legend_below(figure, 2)
    figure.set_size_inches(width, height + _LEGEND_HEIGHT * len(figure.legends))
    figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return buffer.getvalue()
