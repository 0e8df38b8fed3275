"""Where the runs lie, in pairs of inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any

import numpy as np

from gp_planning._base.checks import column_names, named_columns
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import listed
from gp_planning._base.types import Array
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._planning.influence import influence_on_any_output
from gp_planning._report.figures import (
    GREY,
    ORANGE,
    Layout,
    Panel,
    label,
    legend,
    log_axis,
    name_ticks,
    new_figure,
    single,
    tidied,
)
from gp_planning._space.bounds import KnownInputs, read_frame
from gp_planning._space.fidelity import Fidelity
from gp_planning._space.inference import infer_region
from gp_planning._space.region import Region
from gp_planning._space.types import Categorical

# Five inputs make ten pairs, which fill a screen at this size of panel, in inches.
_MOST_INPUTS, _PANEL_SIZE = 5, (2.7, 2.4)
# The characters that fit along such a panel.
_WIDTH = 24
# The levels whose names fit up its side.
_MOST_LEVELS = 12
# The points of a larger design are too crowded to carry their numbers.
_NUMBERED_POINTS = 60


@dataclass(frozen=True, eq=False)
class _Design:
    """`points` has the runs in hand first. `n_new` is None if no new ones were given."""

    points: Array
    n_new: int | None
    region: Region
    # The scales of a user's own Axes are left as they are.
    may_rescale: bool = True


def _read_design(X: Any, new: Any) -> _Design:
    names = column_names(X) or column_names(new)
    points, levels = read_frame(X, "X", KnownInputs())
    n_runs = len(points)
    if new is not None:
        import pandas as pd

        new = named_columns(new, "new", names)
        if (count := read_frame(new, "new", KnownInputs())[0].shape[1]) != points.shape[1]:
            raise PlanningError(
                f"new has {count} columns, and X has {points.shape[1]}. Give both the same inputs."
            )
        # Levels that are text get their numbers from both tables together.
        both = [pd.DataFrame(table).set_axis(range(count), axis=1) for table in (X, new)]
        points, levels = read_frame(
            pd.concat([t for t in both if len(t)] or both), "X", KnownInputs()
        )
    n_new = None if new is None else len(points) - n_runs
    some = points if len(points) else np.zeros((1, points.shape[1]))
    return _Design(points, n_new, infer_region(some, names, levels))


def _by_influence(model: Any, region: Region) -> list[int]:
    """Order the region's inputs by their largest influence on any output."""
    if isinstance(model, Diagnosis):
        names = model.input_names
        influence = np.max([part.influence for part in model.per_output], axis=0)
    else:
        names, influence = influence_on_any_output(model)
    if set(names) == set(region.labels):
        influence = influence[[names.index(name) for name in region.labels]]
    elif len(names) != region.n_inputs:
        raise PlanningError(
            f"The model has the inputs {listed(names)}, and X has {listed(region.labels)}. Pass "
            "the model's own columns."
        )
    return list(np.argsort(-influence, kind="stable").tolist())


def _named(columns: Any, region: Region) -> list[int]:
    asked = [columns] if isinstance(columns, str | int | np.integer) else list(columns)
    numbers: dict[Any, int] = {name: axis for axis, name in enumerate(region.labels)}
    numbers |= {axis: axis for axis in range(region.n_inputs)}
    if not asked or any(column not in numbers for column in asked):
        raise PlanningError(
            f"columns={columns!r} does not name inputs of X. Pass their numbers, or some of "
            f"{listed(region.labels)}."
        )
    return list(dict.fromkeys(numbers[column] for column in asked))


def _scale(design: _Design, ax: Any, which: str, axis: int, is_small: bool) -> None:
    input_type = design.region.types[axis]
    if isinstance(input_type, Categorical) and input_type.is_nominal:
        places = np.unique(input_type.codes) if isinstance(input_type, Fidelity) else None
        places = input_type.support[0] if places is None else places
        names = list(map(str, input_type.known))
        if which == "x":
            name_ticks(ax, places, names, _WIDTH if is_small else 3 * _WIDTH)
        else:
            step = ceil(len(names) / _MOST_LEVELS)
            ax.set_yticks(places[::step], [label(name, _WIDTH // 2) for name in names[::step]])
        ax.margins(**{which: 0.5 / len(places)})
    elif input_type.is_log and design.may_rescale:
        log_axis(ax, which, is_narrow=is_small)
    elif getattr(ax, f"get_{which}scale")() == "linear":
        ax.locator_params(which, nbins=4 if is_small else 8, integer=not input_type.is_continuous)
    ax.set(**{f"{which}label": label(design.region.labels[axis], _WIDTH)})


def _in_order(ax: Any, x: Array, y: Array, is_small: bool) -> Any:
    order, is_numbered = np.arange(1, len(x) + 1), not is_small and len(x) <= _NUMBERED_POINTS
    dots = ax.scatter(x, y, c=order, s=170 if is_numbered else 14, cmap="viridis", clip_on=False)
    for i in order if is_numbered else ():
        colour = "white" if i < 0.6 * len(x) else "black"
        ax.text(x[i - 1], y[i - 1], i, ha="center", va="center", fontsize=7, color=colour)
    return dots


def _old_and_new(ax: Any, x: Array, y: Array, n_new: int) -> None:
    n, area = len(x) - n_new, np.clip(3000 / max(len(x), 1), 4, 24)
    ax.scatter(x[:n], y[:n], s=area, color=GREY, lw=0, alpha=0.7, label=f"{n:,} runs in hand")
    # Hollow marks leave a run visible where a new point shares its levels.
    hollow = {"marker": "D", "facecolor": "none", "edgecolor": ORANGE}
    ax.scatter(x[n:], y[n:], s=1.3 * area, label=f"{n_new:,} new", **hollow)
    legend(ax)


def _draw_pair(design: _Design, axes: Sequence[int], ax: Any, is_small: bool = False) -> None:
    """Draw two inputs, or one against the order of the runs."""
    x, *rest = design.points[:, axes].T
    y = rest[0] if rest else np.arange(1, len(x) + 1)
    if design.n_new is not None:
        _old_and_new(ax, x, y, design.n_new)
    else:
        dots = _in_order(ax, x, y, is_small)
        if not is_small:
            ax.figure.colorbar(dots, ax=ax, label="Order of the run")
    ax.set_ylabel("Order of the run")
    for which, axis in zip("xy", axes, strict=False):
        _scale(design, ax, which, axis, is_small)


def _draw_corner(design: _Design, shown: Sequence[int], note: str) -> Any:
    """Draw every pair of the `shown` inputs in a lower triangle, and return the first Axes."""
    panels = [
        Panel(partial(_draw_pair, design, (across, up), is_small=True)) if j <= i else None
        for i, up in enumerate(shown[1:])
        for j, across in enumerate(shown[:-1])
    ]
    first = new_figure(Layout(panels, len(shown) - 1, note, _PANEL_SIZE))
    for ax in first.figure.axes[1:]:
        ax.label_outer()
    if design.n_new is None:
        place = {"ax": first.figure.axes, "shrink": 0.5, "label": "Order of the run"}
        first.figure.colorbar(first.collections[0], **place)
    return first


def plot_design(
    X: Any,
    ax: Any = None,
    *,
    new: Any = None,
    model: Any = None,
    columns: Sequence[str | int] | None = None,
) -> Any:
    """Show where the runs lie, with a panel for each pair of up to five inputs.

    If some inputs are left out, the title says so.

    Parameters
    ----------
    X
        The runs, as a data frame or an array. Without `new`, their colours show their order.
    ax
        A matplotlib Axes, which then gets the first pair alone. By default there is a new figure.
    new
        Further points, such as those of `next_points`. They are drawn apart from X.
    model
        A fitted model or its `Diagnosis`. The inputs that matter most to it are shown, in place
        of the first ones. For a model that needs its runs passed in, give the diagnosis.
    columns
        The inputs to show, by name or number. They take precedence over `model`.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes of the first pair. Its `figure` is the whole picture.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4), "depth": (0.1, 0.3)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] / X["depth"])
    >>> ax = gpp.plot_design(X, new=gpp.next_points(model, 5), model=model)
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('load', 'depth')
    """
    design, most = _read_design(X, new), _MOST_INPUTS if ax is None else 2
    count = design.region.n_inputs
    if columns is not None:
        shown = _named(columns, design.region)[: None if ax is None else most]
        note = f"{len(shown)} of {count} inputs"
    elif model is not None:
        shown = _by_influence(model, design.region)[:most]
        note = f"The {most} of {count} inputs that matter most"
    else:
        shown = list(range(count))[:most]
        note = f"The first {most} of {count} inputs; model= picks those that matter"
    if len(shown) == count:
        note = ""
    if len(shown) > 2:
        return _draw_corner(design, shown, note)
    if ax is None:
        ax = new_figure(single(partial(_draw_pair, design, shown)))
    else:
        _draw_pair(replace(design, may_rescale=False), shown, tidied(ax))
    if note and not ax.get_title():
        ax.set_title(note, fontsize="medium")
    return ax
