"""Reads a user's `bounds` or `inputs` into a region, in the model's order and coding."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._base.checks import as_points, column_names, named_columns
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import listed
from gp_planning._base.types import Array
from gp_planning._space.categorical import Categorical
from gp_planning._space.distributions import is_distribution, refuse_joint
from gp_planning._space.frames import Declared, find_levels, is_polars, read_points
from gp_planning._space.guessing import guess_region
from gp_planning._space.pairs import array_region, frame_region
from gp_planning._space.region import Region
from gp_planning._space.space import Space, is_typed, region_of
from gp_planning._space.types import Fidelity, InputType, Range

NO_REGION = "A bare kernel has no region. Pass bounds=[(low, high), ...], one pair per input."


@dataclass(frozen=True, eq=False)
class KnownInputs:
    """What a model, or a table of runs, says of its inputs. Any of it may be unknown.

    `types` are those that it declares, `box` is its own region, and `X` holds its runs. Without
    runs it has no order of its own, and takes the region's names and levels.
    """

    count: int | None = None
    names: tuple[str, ...] | None = None
    types: Declared = ()
    box: Array | None = None
    X: Array | None = None

    @property
    def known_boxes(self) -> list[Array]:
        around = None if self.X is None else np.column_stack([self.X.min(0), self.X.max(0)])
        return [box for box in (self.box, around) if box is not None]


def require_n_inputs(n_inputs: int | None) -> int:
    """Get the number of inputs that the region gives a bare kernel, or ask the user for a region.

    Parameters
    ----------
    n_inputs
        The argument of that name that `read` was given. It is None if there is no region.

    Returns
    -------
    int
        The same number.

    Raises
    ------
    PlanningError
        If it is None. The message asks for `bounds`.

    Examples
    --------
    >>> from gp_planning.adapter import require_n_inputs
    >>> require_n_inputs(3)
    3
    >>> require_n_inputs(None)
    Traceback (most recent call last):
    gp_planning.PlanningError: A bare kernel has no region. Pass bounds=...
    """
    if n_inputs is None:
        raise PlanningError(NO_REGION)
    return n_inputs


def _is_frame(value: Any) -> bool:
    return is_polars(value) or (hasattr(value, "columns") and hasattr(value, "iloc"))


def _as_pandas(frame: Any) -> Any:
    import pandas as pd

    return pd.DataFrame(frame.to_dict(as_series=False)) if is_polars(frame) else frame


def has_types(given: Any) -> bool:
    """Whether `bounds` says more than plain pairs can."""
    if isinstance(given, Space) or is_typed(given):
        return True
    entries = given.values() if isinstance(given, Mapping) else given
    return isinstance(given, Mapping | list | tuple) and any(map(is_typed, entries))


def _as_written(bounds: Any, columns: KnownInputs) -> Region:
    """The region in the order, and under the names, that `bounds` has."""
    refuse_joint(bounds, "bounds")
    if isinstance(bounds, Region):
        return bounds
    if isinstance(bounds, Space):
        return region_of(bounds)
    if _is_frame(bounds):
        return frame_region(_as_pandas(bounds), columns.names, columns.known_boxes)
    if hasattr(bounds, "iloc") and all(isinstance(label, str) for label in bounds.index):
        bounds = dict(bounds.items()) if bounds.dtype == object else bounds
    if isinstance(bounds, Mapping) and not all(isinstance(key, str) for key in bounds):
        raise PlanningError("bounds is a mapping whose keys are not names. Pass a list instead.")
    if isinstance(bounds, Mapping) or has_types(bounds):
        return region_of(Space([bounds] if is_typed(bounds) else bounds))
    return array_region(bounds, columns.count, columns.known_boxes)


def count_inputs(bounds: Any, inputs: Any) -> int | None:
    """The number of inputs, as far as `bounds` or `inputs` alone tell it."""
    refuse_joint(inputs, "inputs")
    given = inputs if bounds is None else bounds
    if given is None or (bounds is None and is_distribution(inputs)):
        return None
    if isinstance(given, Mapping) or has_types(given):
        return 1 if is_typed(given) else len(given)
    if bounds is not None:
        return _as_written(bounds, KnownInputs()).n_inputs
    return (
        as_points(inputs, "inputs").shape[1] if find_levels(inputs) is None else np.shape(inputs)[1]
    )


def _in_column_order(region: Region, given: Any, columns: KnownInputs, what: str) -> Region:
    """Names are matched by name. A model without names takes the inputs in their order."""
    if region.names is not None and columns.names is not None:
        if sorted(region.names) != sorted(columns.names):
            raise PlanningError(
                f"{what} names {list(region.names)}, but the inputs are {list(columns.names)}. "
                "Give each input once."
            )
        return region.reordered([region.names.index(name) for name in columns.names])
    is_unmatched = region.names is not None and columns.X is not None
    if is_unmatched and isinstance(given, Mapping) and not has_types(given):
        raise PlanningError(
            f"{what} is a mapping, but the model's inputs have no names. Pass a list in column "
            "order, or fit the model to a data frame."
        )
    if columns.count not in (None, region.n_inputs):
        raise PlanningError(
            f"{what} describes {region.n_inputs} inputs, and the model has {columns.count}. Pass "
            f"{columns.count} frozen SciPy distributions, (low, high) pairs or other types."
        )
    if region.names is None or (is_unmatched and _is_frame(given)):
        return replace(region, names=columns.names)
    return region


def as_the_model_has_it(
    one: InputType, own: InputType | None, x: Array | None, name: str
) -> InputType:
    """An input's type, given the type that the model declares for it, and its runs."""
    if isinstance(own, Fidelity) and isinstance(one, Range):
        return Fidelity(one.high)
    if isinstance(own, Categorical) and isinstance(one, Categorical):
        return one.coded_as(own, name)
    if isinstance(own, Categorical):
        # The model knows nothing between its levels, so a range selects among them.
        levels = [] if own.has_text else [v for v in own.known if one.contains(np.array([v]))[0]]
        if not levels:
            raise PlanningError(
                f"The model takes {name} as one of {listed(map(repr, own.known))}, but it is given "
                f"as {one!r}. Pass a Categorical of its levels."
            )
        return Categorical(levels).coded_as(own, name)
    if isinstance(one, Categorical) and x is not None:
        if one.has_text:
            raise PlanningError(
                f"{name} is given the levels {listed(map(repr, one.levels))}, but the model takes "
                "numbers there. List the numbers that it was fitted with, or fit AutoGP or a "
                "pipeline with an encoder to the text itself."
            )
        return one.coded_as(Categorical(np.unique(x)), name)
    return one


def _check_order(region: Region, X: Array, what: str) -> None:
    """Names that the model lacks are trusted only if its runs fit them in this order."""
    outside = (~region.valid_values(X)).mean(axis=0) > 0.5
    if strays := region.labels_where(outside & region.varies & ~region.is_nominal):
        raise PlanningError(
            f"The model's inputs have no names, so {what} is read in column order, but most runs "
            f"lie outside the range of {listed(strays)}. Put the inputs in the model's order, or "
            "pass them as a list."
        )


def _for_model(region: Region, given: Any, columns: KnownInputs, what: str) -> Region:
    region, X = _in_column_order(region, given, columns, what), columns.X
    declared = columns.types or [None] * region.n_inputs
    types = tuple(
        as_the_model_has_it(one, own, None if X is None else X[:, j], region.labels[j])
        for j, (one, own) in enumerate(zip(region.types, declared, strict=True))
    )
    region = replace(region, types=types)
    if X is not None and region.names != columns.names:
        _check_order(region, X, what)
    return region


def bounds_region(bounds: Any, columns: KnownInputs | None = None) -> Region:
    """The region of a user's `bounds`."""
    columns = columns or KnownInputs()
    return _for_model(_as_written(bounds, columns), bounds, columns, "bounds")


def inputs_region(inputs: Any, columns: KnownInputs) -> Region:
    """The region of a user's `inputs`: a sample, or a distribution or other type for each input."""
    if isinstance(inputs, Mapping) or has_types(inputs):
        region = _for_model(_as_written(inputs, columns), inputs, columns, "inputs")
        return replace(region, source="the distributions given in inputs")
    names = columns.names or (column_names(inputs) if columns.X is None else None)
    sample, levels = read_frame(inputs, "inputs", replace(columns, names=names))
    if len(sample) < 2 or not np.ptp(sample, axis=0).any():
        raise PlanningError("inputs holds fewer than two distinct points. Pass a larger sample.")
    source = f"the sample of {len(sample):,} points given in inputs"
    region = guess_region(sample, names, levels, source=source)
    return replace(region, sample=sample, is_guessed=False, findings=())


def read_frame(X: Any, name: str, columns: KnownInputs) -> tuple[Array, Sequence[InputType | None]]:
    """A user's points as floats, and the levels of their categorical columns.

    Those are the model's. Without one, they are whatever text the table holds.
    """
    X = named_columns(X, name, columns.names)
    levels: Declared = [one if isinstance(one, Categorical) else None for one in columns.types]
    if not any(levels) and columns.X is None:
        levels = find_levels(X) or ()
    if not any(levels) or columns.count not in (None, len(levels)):
        return as_points(X, name, columns.count), ()
    return read_points(X, name, levels, columns.names), levels


def table_and_region(X: Any, bounds: Any, source: str) -> tuple[Array, Region]:
    """Runs that come without a model, and their region: `bounds`, or else what they suggest."""
    names = column_names(X)
    if not hasattr(X, "__len__") or not len(X):
        raise PlanningError("X has no rows. Pass a row for each run.")
    if bounds is None:
        points, levels = read_frame(X, "X", KnownInputs(names=names))
        return points, guess_region(points, names, levels, source=source)
    if not has_types(bounds):
        points, levels = read_frame(X, "X", KnownInputs(names=names))
        return points, bounds_region(bounds, KnownInputs(points.shape[1], names, levels, X=points))
    shape = np.shape(X)
    region = bounds_region(bounds, KnownInputs(shape[1] if len(shape) == 2 else None, names))
    points = region.read(X, "X")
    if region.names != names:
        _check_order(region, points, "bounds")
    return points, region
