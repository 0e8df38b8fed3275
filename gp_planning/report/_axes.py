"""What all of the pictures share: colours, names and logarithmic axes."""

from typing import Any

from gp_planning.report._content import number

FIGURE_SIZE = (7.5, 4.6)
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#6b7480"


def literal(name: str) -> str:
    """A name that matplotlib will not read as mathematics."""
    return name.replace("$", r"\$")


def prepared(ax: Any) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=FIGURE_SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain_log(ax: Any, which: str, label: Any = number) -> None:
    """A logarithmic axis with ordinary numbers on it. Call it once the data are drawn."""
    from matplotlib import ticker

    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    steps = (1, 2, 3, 5, 7) if high < 20 * low else (1, 2, 5) if high < 2000 * low else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=15))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: label(value)))
    axis.set_minor_formatter(ticker.NullFormatter())
