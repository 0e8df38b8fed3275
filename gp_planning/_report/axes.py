"""What all of the pictures share: colours, names and logarithmic axes."""

import re
from typing import Any

from gp_planning._report.content import number

FIGURE_SIZE = (8.0, 4.6)
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#6b7480"
# The characters that fit along the side of a small panel.
_LINE = 34
# A name that is folded into fewer characters than this cannot be read.
_LEAST_WIDTH = 7
# A tilted name takes the room of this many characters along its axis.
_TILTED_WIDTH = 2


def literal(name: str) -> str:
    """A name that matplotlib will not read as mathematics."""
    return name.replace("$", r"\$")


def label(name: str, width: int = _LINE, lines: int = 2) -> str:
    """A name on one or two lines, broken between its words. A longer one loses its middle.

    Long names mostly differ at their ends, as in a numbered part or a unit.
    """
    if len(name) <= width:
        return literal(name)
    room = width if lines == 2 else width // 2
    starts = [word.end() for word in re.finditer(r"[\s_./,:-]+", name)]
    if fitting := [i for i in starts if len(name) - room <= i <= room]:
        head = tail = min(fitting, key=lambda i: abs(2 * i - len(name)))
    else:
        head = max((i for i in starts if room // 2 <= i < room), default=room - 1)
        ends = (i for i in starts if room // 2 <= len(name) - i <= room)
        tail = max(min(ends, default=len(name) - room), head)
    joint = "…" * (head < tail) + "\n" * (lines - 1)
    return literal(name[:head].rstrip() + joint + name[tail:])


def share_words(share: float) -> str:
    return f"{share:.0%}" if round(100 * share) else "under 1%"


def tidied(ax: Any) -> Any:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Any, **options: Any) -> None:
    ax.legend(fontsize="small", framealpha=0.9, edgecolor="0.85", **options)


def log_axis(ax: Any, which: str, words: Any = number, is_narrow: bool = False) -> None:
    """A logarithmic axis with ordinary numbers on it. Call it once the data are drawn."""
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
    """Names along an x axis that has room for so many characters.

    Long ones are tilted, and of very many only some are shown.
    """
    width = room // max(len(names), 1)
    if width >= _LEAST_WIDTH or all(len(name) <= width for name in names):
        ax.set_xticks(places, [label(name, width) for name in names])
    else:
        step = -(-len(names) * _TILTED_WIDTH // room)
        tilted = [label(name, min(room // 2, _LINE), lines=1) for name in names[::step]]
        ax.set_xticks(places[::step], tilted, rotation=45, ha="right", fontsize="small")
