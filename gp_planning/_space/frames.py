"""Conversions between a user's tables, which may hold text, and our columns of floats."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gp_planning._base.checks import as_points, column_names, named_columns
from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning._space.fidelity import Fidelity
from gp_planning._space.types import Categorical, InputType

# A type for each input, or None for a column of numbers about which nothing is known.
Declared = Sequence[InputType | None]
# What polars calls the dtypes whose values are levels, whatever they spell.
_POLARS_LEVELS = ("Boolean", "Categorical", "Enum")


def is_polars(X: Any) -> bool:
    """Tell whether X is a data frame of polars, without importing that."""
    return hasattr(X, "schema") and hasattr(X, "iter_rows")


def _cells(X: Any) -> Array:
    if is_polars(X):  # Its own array would turn truth values and whole numbers into floats.
        return np.array(X.rows(), dtype=object).reshape(X.shape)
    return np.asarray(X.detach().cpu().numpy() if hasattr(X, "detach") else X, dtype=object)


def _holds_numbers(dtype: Any) -> bool:
    """Tell whether a data frame's dtype is numeric. Those of polars have no `kind`."""
    if hasattr(dtype, "is_numeric"):
        return bool(dtype.is_numeric())
    return getattr(dtype, "kind", "f") in "iufc"


def _holds_levels(dtype: Any) -> bool:
    """Tell whether a data frame's dtype is of truth values or categories."""
    if hasattr(dtype, "is_numeric"):
        return type(dtype).__name__ in _POLARS_LEVELS
    is_category = getattr(dtype, "name", "").startswith(("category", "dictionary"))
    return is_category or getattr(dtype, "kind", "") == "b"


def _is_text(cell: Any) -> bool:
    """Tell whether a cell is text that spells no number."""
    try:
        return isinstance(cell, str) and not np.isfinite(float(cell))
    except ValueError:
        return True


def _are_names(cells: list[Any]) -> bool:
    """Tell whether text such as "304" and "316" repeats, as levels do and measurements do not."""
    return all(isinstance(cell, str) for cell in cells) and 2 * len(set(cells)) <= len(cells)


def find_levels(X: Any) -> tuple[Categorical | None, ...] | None:
    """Find the levels of each column that holds text, truth values or categories.

    Truth values and categories are recognised by a data frame's dtypes. Text that spells numbers,
    such as "304" and "316", names levels only if it repeats, as measurements would not.

    Parameters
    ----------
    X
        A table with a row for each run: a data frame, an array or a list of rows.

    Returns
    -------
    tuple or None
        A `Categorical` for each such column and None for each other, or None alone if there is no
        such column.

    Raises
    ------
    PlanningError
        If a column of measurements has stray text in it.

    Examples
    --------
    >>> from gp_planning.adapter import find_levels
    >>> load, metal = find_levels([[1.0, "steel"], [5.0, "brass"], [9.0, "steel"]])
    >>> load, sorted(metal.levels)
    (None, ['brass', 'steel'])
    """
    is_frame = hasattr(X, "dtypes") and hasattr(X, "columns")
    dtypes = list(X.dtypes) if is_frame else []
    if is_frame and all(map(_holds_numbers, dtypes)):
        return None
    if not is_frame and getattr(getattr(X, "dtype", np.dtype(object)), "kind", "f") in "biufc":
        return None
    cells = _cells(X)
    if cells.ndim != 2:
        return None
    types: list[Categorical | None] = []
    for j, column in enumerate(cells.T):
        if is_frame and _holds_numbers(dtypes[j]):
            types.append(None)
            continue
        is_category = is_frame and _holds_levels(dtypes[j])
        # A missing value is no level, and is refused when the column is read.
        levels = [v for v in column if isinstance(v, str) or (np.isscalar(v) and np.isfinite(v))]
        is_nominal = bool(levels) and (
            is_category or _are_names(levels) or any(map(_is_text, levels))
        )
        if is_nominal and not is_category:
            _check_not_stray(levels, (column_names(X) or range(cells.shape[1]))[j])
        types.append(Categorical(dict.fromkeys(levels)) if is_nominal else None)
    return tuple(types) if any(types) else None


def _check_not_stray(cells: list[Any], label: Any) -> None:
    """Refuse a column that is mostly distinct numbers: measurements with a note among them."""
    numbers = {cell for cell in cells if not _is_text(cell)}
    if 2 * len(numbers) > len(cells):
        raise PlanningError(
            f"Column {label!r} holds numbers, but also the text {next(filter(_is_text, cells))!r}. "
            "Mend that cell, or declare the column as Categorical in bounds."
        )


def _lacks_input(X: Any, axis: int, count: int, names: Sequence[str] | None) -> bool:
    """Tell whether a table has left out one of its `count` inputs."""
    if names is not None and (columns := column_names(X)) is not None:
        return names[axis] not in columns
    return _cells(X).shape[1:] == (count - 1,)


def read_points(X: Any, name: str, types: Declared, names: Sequence[str] | None = None) -> Array:
    """Read a user's points as floats, with each level of a categorical input as its number.

    Parameters
    ----------
    X
        A table with a row for each point.
    name
        What an error calls the table.
    types
        An `InputType` for each input, or None for a column of plain numbers.
    names
        The inputs' names. A data frame's columns are then matched to them by name.

    Returns
    -------
    array
        An (n, d) copy in float64. A level that is text becomes its place in sorted order. A
        `Fidelity` with levels may be left out, and is then at its top.

    Raises
    ------
    PlanningError
        If a value is not a finite number or a known level, a named column is missing, or the
        shape is wrong.

    Examples
    --------
    >>> from gp_planning.adapter import Categorical, read_points
    >>> types = [None, Categorical(["steel", "brass"])]
    >>> read_points([[2.5, "steel"], [5.0, "brass"]], "X", types).tolist()
    [[2.5, 1.0], [5.0, 0.0]]
    """
    if not any(input_type is not None and input_type.is_nominal for input_type in types):
        return as_points(X, name, len(types), names)
    for j, kind in enumerate(types):
        if isinstance(kind, Fidelity) and _lacks_input(X, j, len(types), names):
            others = [*types[:j], *types[j + 1 :]], names and [*names[:j], *names[j + 1 :]]
            return np.insert(read_points(X, name, *others), j, kind.high, axis=1)
    cells = _cells(named_columns(X, name, names))
    cells = cells[:, None] if cells.ndim == 1 and len(types) == 1 else cells
    if cells.ndim != 2 or cells.shape[1] != len(types):
        return as_points(np.zeros(cells.shape), name, len(types))  # It explains the shape.
    labels = names or range(len(types))
    columns = [
        (input_type or InputType()).encode(column, f"{name}, column {label!r},")
        for input_type, column, label in zip(types, cells.T, labels, strict=True)
    ]
    return np.column_stack(columns)


def has_text(types: Declared) -> bool:
    return any(input_type is not None and input_type.has_text for input_type in types)


def decoded_columns(X: Array, types: Declared) -> list[Array]:
    pairs = zip(types or [None] * X.shape[1], X.T, strict=True)
    return [x if input_type is None else input_type.decode(x) for input_type, x in pairs]


def as_frame(X: Array, types: Declared, names: Sequence[str] | None) -> Any:
    """Decode points into a data frame in which each column has its own dtype."""
    import pandas as pd

    frame = pd.DataFrame(dict(enumerate(decoded_columns(X, types))), copy=True)
    return frame if names is None else frame.set_axis(list(names), axis="columns")


def as_array(X: Array, types: Declared) -> Array:
    """Copy points as floats, or decode them as objects if some level is text."""
    if not has_text(types):
        return X.copy()
    return np.column_stack([column.astype(object) for column in decoded_columns(X, types)])


def as_table(X: Array, types: Declared, names: Sequence[str] | None) -> Any:
    """Turn points back into the table that a user holds, which undoes `read_points`.

    Parameters
    ----------
    X
        The (n, d) points as floats, as an emulator holds them.
    types
        An `InputType` for each input, or None for a column of plain numbers.
    names
        The inputs' names, or None if they have none.

    Returns
    -------
    pandas.DataFrame or array
        A data frame if the inputs have names. Otherwise it is an array of floats, or of objects
        if some level is text.

    Examples
    --------
    >>> import numpy as np
    >>> from gp_planning.adapter import Categorical, as_table
    >>> types = [None, Categorical(["steel", "brass"])]
    >>> as_table(np.array([[2.5, 1.0], [5.0, 0.0]]), types, ["load", "metal"])
       load  metal
    0   2.5  steel
    1   5.0  brass
    """
    return as_array(X, types) if names is None else as_frame(X, types, names)
