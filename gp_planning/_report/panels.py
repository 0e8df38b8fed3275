"""A picture as a grid of panels. A figure shows them together, and a web page one by one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from gp_planning._report.axes import FIGURE_SIZE, legend, tidied

# At this size, in inches, a panel's text can still be read when it is scaled to a phone's width.
PANEL_SIZE = (4.6, 3.7)
# More outputs than this make a picture too large to take in. The report still lists them all.
MOST_OUTPUTS = 9
# The height, in inches, of a line of text above or below the panels.
_LINE_HEIGHT = 0.3
# The gap about each panel, in inches.
_PADDING = 0.08
# A legend with more entries than this would hide part of its picture.
_MOST_INSIDE = 4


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
    size: tuple[float, float] = PANEL_SIZE


def single(draw: Callable[[Any], None], description: str = "") -> Layout:
    return Layout([Panel(draw, description)], size=FIGURE_SIZE)


def legend_below(figure: Any, columns: int) -> None:
    """One legend under the panels in place of their own, where it can hide nothing."""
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
    """Draws the panels in a figure of pyplot's, and returns the Axes of the first."""
    import matplotlib.pyplot as plt

    count, columns = len(layout.panels), min(layout.columns, len(layout.panels))
    rows, (width, height) = -(-count // columns), layout.size
    margin = _LINE_HEIGHT * (bool(layout.note) + (count > 1))
    figure = plt.figure(figsize=(columns * width, rows * height + margin))
    figure.set_layout_engine("constrained", w_pad=_PADDING, h_pad=_PADDING)
    grid = figure.add_gridspec(rows, columns)
    for place, panel in enumerate(layout.panels):
        if panel is not None:
            panel.draw(tidied(figure.add_subplot(grid[place])))
    if count > 1:
        legend_below(figure, columns + 1)
    elif len(figure.axes[0].get_legend_handles_labels()[1]) > _MOST_INSIDE:
        legend(figure.axes[0], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    if layout.note:
        figure.suptitle(layout.note, fontsize="medium", wrap=True)
    plt.sca(figure.axes[0])
    return figure.axes[0]
