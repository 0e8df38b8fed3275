"""Reading a user's `bounds` or `inputs` into a region, in the model's order and coding.

Plain ranges come as an array or a data frame, which may lie either way round. Anything with types
goes through `Space`. The result is then matched to what the model knows of its inputs.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from gp_planning._base import kinds
from gp_planning._base.checks import as_floats, as_points, column_names, named_columns
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import listed
from gp_planning._base.types import Array
from gp_planning._space.copula import Copula
from gp_planning._space.distributions import is_distribution, refuse_joint
from gp_planning._space.fidelity import Fidelity
from gp_planning._space.frames import Declared, find_levels, is_polars, read_points
from gp_planning._space.inference import infer_region
from gp_planning._space.region import Region
from gp_planning._space.space import Space, is_typed, one_by_one, region_of
from gp_planning._space.types import Categorical, InputType, Range

_LOW = re.compile(r"(low(er)?|lo|lb|min(imum)?|from|start)([\W_]*(bound|limit|value))?", re.I)
_HIGH = re.compile(
    r"(high(er)?|hi|up(per)?|ub|max(imum)?|to|end)([\W_]*(bound|limit|value))?", re.I
)
# One reading of a 2 x 2 array is taken if it overlaps the known box this many times as well as the
# other does. A pilot's own box falls short of the true one by less than that.
_CLEARLY_BETTER = 1.5
# A box that overlaps less than this is too unlike both readings to decide between them.
_LEAST_OVERLAP = 0.1
# A pilot's own box overlaps the one that it was drawn from by more than this.
_CLOSE_FIT = 0.6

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


def _is_box(pairs: Array) -> bool:
    return bool((pairs[:, 0] <= pairs[:, 1]).all() and (pairs[:, 0] < pairs[:, 1]).any())


def _overlap(pairs: Array, box: Array) -> float:
    """Multiply, over the inputs, the length that two boxes (d, 2) share over their joint length."""
    (low, high), (box_low, box_high) = pairs.T, box.T
    shared = np.minimum(high, box_high) - np.maximum(low, box_low)
    joint = np.maximum(high, box_high) - np.minimum(low, box_low)
    ratios = np.where(joint > 0, shared.clip(0) / np.where(joint > 0, joint, 1.0), 1.0)
    # An input that is held within the known range agrees with it, and one held at its end half so.
    agreement = np.select([(box_low < low) & (low < box_high), shared == 0], [1.0, 0.5])
    return float(np.where((low == high) & (joint > 0), agreement, ratios).prod())


def _settled(rows: Array, known: list[Array]) -> Array | None:
    """Pick the reading of a 2 x 2 array, by rows or columns, that a known box clearly supports."""
    for box in known:
        for reading, other in ((rows, rows.T), (rows.T, rows)):
            if _overlap(reading, box) > max(_CLEARLY_BETTER * _overlap(other, box), _LEAST_OVERLAP):
                return reading
    return None


def _array_region(bounds: Any, n_inputs: int | None, known: list[Array]) -> Region:
    """Read a (low, high) row per input, or BoTorch's row of lows and row of highs.

    `known` holds the model's own box and the box around its runs, as far as there are any.
    """
    array = as_floats(bounds, "bounds")
    array = array[None] if array.shape == (2,) else array
    readings = [
        pairs
        for pairs in (array, array.T)
        if pairs.ndim == 2 and pairs.shape[1] == 2 and n_inputs in (None, len(pairs))
    ]
    if not readings or not array.size:
        raise PlanningError(
            f"bounds has shape {array.shape}. Pass one (low, high) pair per input: "
            f"shape ({n_inputs or 'd'}, 2)."
        )
    valid = list(filter(_is_box, readings))
    if not valid:
        axis = int(np.argmax(readings[0][:, 0] - readings[0][:, 1]))
        raise PlanningError(
            f"bounds for input {axis} are {tuple(readings[0][axis].tolist())}. Pass (low, high) "
            "with low below high."
        )
    if len(valid) == 1 or array[0, 1] == array[1, 0]:
        return Region.between(*valid[0].T)
    # Tuples are how people write ranges. Those that look like ranges are taken as they stand.
    is_in_pairs = isinstance(bounds, list | tuple) and isinstance(bounds[0], tuple)
    is_held = [bool((pairs[:, 0] == pairs[:, 1]).any()) for pairs in valid]
    settled = _settled(array, known)
    if is_in_pairs and not is_held[0]:
        fits_columns = any(_overlap(array.T, box) > _CLOSE_FIT for box in known)
        if settled is None or settled is array or not fits_columns:
            return Region.between(*array.T)
    elif settled is not None:
        return Region.between(*settled.T)
    taken, other = valid[::-1] if is_held[0] and not (is_held[1] or is_in_pairs) else valid
    words = [str([tuple(pair) for pair in reading.tolist()]) for reading in (taken, other)]
    finding = kinds.AMBIGUOUS_BOUNDS(taken=words[0], other=words[1])
    return Region.between(*taken.T, findings=(finding,))


def _ends_among(labels: list[Any]) -> list[int] | None:
    """Find the places of the low and of the high end, if the labels name them."""
    low = [j for j, label in enumerate(labels) if _LOW.fullmatch(str(label))]
    high = [j for j, label in enumerate(labels) if _HIGH.fullmatch(str(label))]
    return low + high if len(low) == len(high) == 1 else None


def _indexed_by_name(frame: Any, names: tuple[str, ...] | None) -> Any:
    """Index a frame by its column of names, which is where one read from a file has them."""
    if all(isinstance(label, str) for label in frame.index):
        return frame
    text = [c for c in frame.columns if all(isinstance(cell, str) for cell in frame[c])]
    named = [c for c in text if set(frame[c]) == set(names or ())]
    return frame.set_index((named or text)[0]) if text else frame


def _row_per_input(frame: Any, names: tuple[str, ...] | None) -> Any:
    """Turn a frame to have a row for each input, or give None if its labels do not say how."""
    for table in (frame, frame.T):
        if names is not None and set(table.index) == set(names):
            return table
    for table in (frame, frame.T):
        if _ends_among(list(table.columns)):
            return table
    if frame.shape != (2, 2):
        return frame.T if len(frame) == 2 else frame
    rows, columns = (all(isinstance(x, str) for x in side) for side in (frame.index, frame.columns))
    return None if rows == columns else frame if rows else frame.T


def _frame_region(frame: Any, names: tuple[str, ...] | None, known: list[Array]) -> Region:
    """Read a data frame with a row, or a column, for each input. Text labels become the names."""
    table = _row_per_input(_indexed_by_name(frame, names), names)
    if table is None:
        return _array_region(frame.to_numpy(), None, known)
    pairs = as_floats(table.iloc[:, _ends_among(list(table.columns)) or slice(None)], "bounds")
    if pairs.shape[1] != 2:
        raise PlanningError(
            f"bounds is a data frame of shape {frame.shape}. Give it a row for each input, and "
            "the columns low and high."
        )
    if not _is_box(pairs):
        label = table.index[int(np.argmax(pairs[:, 0] - pairs[:, 1]))]
        raise PlanningError(f"bounds has no range for input {label!r}. Put low below high.")
    is_named = all(isinstance(label, str) for label in table.index)
    return Region.between(*pairs.T, names=tuple(table.index) if is_named else None)


def _is_frame(value: Any) -> bool:
    return is_polars(value) or (hasattr(value, "columns") and hasattr(value, "iloc"))


def has_types(given: Any) -> bool:
    """Tell whether `bounds` says more than plain pairs can."""
    if isinstance(given, Space) or is_typed(given):
        return True
    entries = given.values() if isinstance(given, Mapping) else given
    return isinstance(given, Mapping | list | tuple) and any(map(is_typed, entries))


def _as_written(bounds: Any, columns: KnownInputs) -> Region:
    """Read `bounds` into a region in its own order, and under its own names."""
    refuse_joint(bounds, "bounds")
    if isinstance(bounds, Region):
        return bounds
    if isinstance(bounds, Space):
        return region_of(bounds)
    if is_polars(bounds):
        import pandas as pd

        bounds = pd.DataFrame(bounds.to_dict(as_series=False))
    if _is_frame(bounds):
        return _frame_region(bounds, columns.names, columns.known_boxes)
    if hasattr(bounds, "iloc") and all(isinstance(label, str) for label in bounds.index):
        bounds = dict(bounds.items()) if bounds.dtype == object else bounds
    if isinstance(bounds, Mapping) and not all(isinstance(key, str | tuple) for key in bounds):
        raise PlanningError("bounds is a mapping whose keys are not names. Pass a list instead.")
    if isinstance(bounds, Mapping) or has_types(bounds):
        return region_of(Space([bounds] if is_typed(bounds) else bounds))
    if any(isinstance(kind, Fidelity) and kind.ladder for kind in columns.types):
        return _array_region(bounds, None, [])  # It may leave the fidelity out.
    return _array_region(bounds, columns.count, columns.known_boxes)


def count_inputs(bounds: Any, inputs: Any) -> int | None:
    """Count the inputs, as far as `bounds` or `inputs` alone tell."""
    refuse_joint(inputs, "inputs")
    given = inputs if bounds is None else bounds
    if given is None or (bounds is None and is_distribution(inputs)):
        return None
    if isinstance(given, Space):
        return len(given)
    if has_types(given):
        return len(one_by_one([given] if is_typed(given) else given)[1])
    if isinstance(given, Mapping):
        return len(given)
    if bounds is not None:
        return _as_written(bounds, KnownInputs()).n_inputs
    if find_levels(inputs) is not None:
        return np.shape(inputs)[1]
    return as_points(inputs, "inputs").shape[1]


def _in_column_order(region: Region, given: Any, columns: KnownInputs, what: str) -> Region:
    """Put the inputs in the model's order: by name, or as they come if either has no names."""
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


def _declared_ladder(given: InputType, declared: Fidelity, name: str) -> Fidelity:
    """Keep the levels and the top that a model was fitted for. Only their costs may change."""
    if isinstance(given, Fidelity) and given.ladder:
        if given.ladder == declared.ladder:
            return given
    elif given.contains(np.array([declared.high]))[0] or declared.has_text:
        return declared
    raise PlanningError(
        f"The model was fitted with {name} as {declared!r}, and it is given as {given!r}. Keep "
        "the levels, their order and the top, or fit the model again."
    )


def _with_fidelity(region: Region, columns: KnownInputs) -> Region:
    """Add the model's fidelity to a region that describes all of its other inputs."""
    axes = [j for j, kind in enumerate(columns.types) if isinstance(kind, Fidelity) and kind.ladder]
    if not axes or region.n_inputs != len(columns.types) - 1:
        return region
    (axis,), d, names = axes, region.n_inputs, region.names
    if names is not None:
        names = (*names, columns.names[axis] if columns.names else f"x{axis}")
    copula = region.copula and Copula(block_diag(region.copula.matrix, 1.0))
    types = (*region.types, columns.types[axis] or InputType())
    added = replace(region, types=types, names=names, copula=copula, order=None)
    return added.reordered([*range(axis), d, *range(axis, d)])


def reconcile_type(
    given: InputType, declared: InputType | None, x: Array | None, name: str
) -> InputType:
    """Reconcile the type that a user gives an input with the model's, and with its runs."""
    if isinstance(declared, Fidelity) and declared.ladder:
        return _declared_ladder(given, declared, name)
    if isinstance(declared, Fidelity):
        return (
            Fidelity(given.high)
            if isinstance(given, Range)
            else reconcile_type(given, None, x, name)
        )
    if isinstance(given, Fidelity) and (declared is not None or not given.has_text):
        return given
    if isinstance(declared, Categorical) and isinstance(given, Categorical):
        return given.coded_as(declared, name)
    if isinstance(declared, Categorical):
        # The model knows nothing between its levels, so a range selects among them.
        numbers = () if declared.has_text else declared.known
        levels = [level for level in numbers if given.contains(np.array([level]))[0]]
        if not levels:
            raise PlanningError(
                f"The model takes {name} as one of {listed(map(repr, declared.known))}, but it is "
                f"given as {given!r}. Pass a Categorical of its levels."
            )
        return Categorical(levels).coded_as(declared, name)
    if isinstance(given, Categorical) and x is not None:
        if given.has_text:
            raise PlanningError(
                f"{name} is given the levels {listed(map(repr, given.levels))}, but the model "
                "takes numbers there. List the numbers that it was fitted with, or fit AutoGP or "
                "a pipeline with an encoder to the text itself."
            )
        return given.coded_as(Categorical(np.unique(x)), name)
    return given


def _check_order(region: Region, X: Array, what: str) -> None:
    """Refuse names that the model lacks, unless its runs fit their ranges in this order."""
    outside = (~region.valid_values(X)).mean(axis=0) > 0.5
    if strays := region.labels_where(outside & region.varies & ~region.is_nominal):
        raise PlanningError(
            f"The model's inputs have no names, so {what} is read in column order, but most runs "
            f"lie outside the range of {listed(strays)}. Put the inputs in the model's order, or "
            "pass them as a list."
        )


def _for_model(region: Region, given: Any, columns: KnownInputs, what: str) -> Region:
    """Match a region to a model's order of inputs, and to its codes for their levels."""
    region, X = _in_column_order(_with_fidelity(region, columns), given, columns, what), columns.X
    declared = columns.types or [None] * region.n_inputs
    types = tuple(
        reconcile_type(input_type, model_type, None if X is None else X[:, j], region.labels[j])
        for j, (input_type, model_type) in enumerate(zip(region.types, declared, strict=True))
    )
    region = replace(region, types=types)
    if X is not None and region.names != columns.names:
        _check_order(region, X, what)
    return region


def bounds_region(bounds: Any, columns: KnownInputs | None = None) -> Region:
    """Read a user's `bounds` into a region that matches `columns`."""
    columns = columns or KnownInputs()
    return _for_model(_as_written(bounds, columns), bounds, columns, "bounds")


def inputs_region(inputs: Any, columns: KnownInputs) -> Region:
    """Read a user's `inputs`, a sample or a type for each input, into a region."""
    if isinstance(inputs, Mapping) or has_types(inputs):
        region = _for_model(_as_written(inputs, columns), inputs, columns, "inputs")
        return replace(region, source="the distributions given in inputs")
    names = columns.names or (column_names(inputs) if columns.X is None else None)
    sample, levels = read_frame(inputs, "inputs", replace(columns, names=names))
    if len(sample) < 2 or not np.ptp(sample, axis=0).any():
        raise PlanningError("inputs holds fewer than two distinct points. Pass a larger sample.")
    source = f"the sample of {len(sample):,} points given in inputs"
    region = infer_region(sample, names, levels, source=source)
    return replace(region, sample=region.at_top(sample), is_guessed=False, findings=())


def read_frame(X: Any, name: str, columns: KnownInputs) -> tuple[Array, Sequence[InputType | None]]:
    """Read a user's points as floats (n, d), and the levels of their categorical columns.

    Those are the model's. Without one, they are whatever text the table holds.
    """
    levels: Declared = [
        input_type if isinstance(input_type, Categorical) else None for input_type in columns.types
    ]
    if not any(isinstance(input_type, Fidelity) for input_type in levels):
        X = named_columns(X, name, columns.names)
    if not any(levels) and columns.X is None:
        levels = find_levels(X) or ()
    if not any(levels) or columns.count not in (None, len(levels)):
        return as_points(X, name, columns.count), ()
    return read_points(X, name, levels, columns.names), levels


def table_and_region(X: Any, bounds: Any, source: str) -> tuple[Array, Region]:
    """Read runs that come without a model, and their region: `bounds`, or what they suggest."""
    names = column_names(X)
    if not hasattr(X, "__len__") or not len(X):
        raise PlanningError("X has no rows. Pass a row for each run.")
    if not has_types(bounds):
        points, levels = read_frame(X, "X", KnownInputs(names=names))
        if bounds is None:
            return points, infer_region(points, names, levels, source=source)
        return points, bounds_region(bounds, KnownInputs(points.shape[1], names, levels, X=points))
    shape = np.shape(X)
    region = bounds_region(bounds, KnownInputs(shape[1] if len(shape) == 2 else None, names))
    points = region.read(X, "X")
    if region.names != names:
        _check_order(region, points, "bounds")
    return points, region
