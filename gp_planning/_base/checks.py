"""Validation of the arguments that many public functions share."""

import numbers
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array, Seed

# A call without a seed gives the same answer every time.
DEFAULT_SEED = 0


def as_rng(rng: Seed) -> np.random.Generator:
    """Make a Generator from a seed or a Generator. None is the fixed default seed."""
    try:
        return np.random.default_rng(DEFAULT_SEED if rng is None else rng)
    except (TypeError, ValueError):
        raise PlanningError(
            f"rng={rng!r} is not a seed. Pass a non-negative integer or a numpy Generator."
        ) from None


def as_count(value: Any, name: str, *, least: int = 1, most: int | None = None) -> int:
    """Check that the value is a whole number from `least` to `most`."""
    whole = isinstance(value, numbers.Real) and float(value).is_integer()
    if isinstance(value, bool) or not whole or value < least:
        raise PlanningError(f"{name}={value!r} will not do. Pass a whole number, {least} or more.")
    if most is not None and value > most:
        raise PlanningError(f"{name}={value} is past the limit of {most:,}. Ask for fewer.")
    return int(value)


def as_number(value: Any, name: str, *, above: float = 0.0, below: float = np.inf) -> float:
    """Check that the value is a number strictly between `above` and `below`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not (above < float(value) < below)
    ):
        span = f"above {above:g}" if below == np.inf else f"between {above:g} and {below:g}"
        raise PlanningError(f"{name}={value!r} is out of range. Pass a finite number {span}.")
    return float(value)


def as_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Check that the value is one of the strings in `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise PlanningError(f"{name}={value!r} is unknown. Use {' or '.join(map(repr, choices))}.")
    return value


def as_floats(values: Any, name: str) -> Array:
    """Copy an array, list, frame or tensor to float64, and check that it is finite."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().numpy()
    try:
        if np.iscomplexobj(values):
            raise TypeError("it holds complex numbers")
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise PlanningError(
            f"{name} cannot be read as numbers ({error}). Pass a rectangular numeric array."
        ) from None
    finite = np.isfinite(np.atleast_1d(array))
    if not finite.all():
        raise PlanningError(
            f"{name} holds NaN or infinity, first in row {np.argwhere(~finite)[0][0]}. "
            "Remove those rows or give them finite values."
        )
    return array


def column_names(table: Any) -> tuple[str, ...] | None:
    """Return the column names of a data frame, if they are all strings."""
    columns = tuple(getattr(table, "columns", ()))
    return columns if columns and all(isinstance(c, str) for c in columns) else None


def named_columns(X: Any, name: str, names: Sequence[str] | None) -> Any:
    """Put a data frame's columns in the order of `names`. Anything else is left as it is."""
    columns = column_names(X)
    if names is None or columns is None:
        return X
    if missing := [column for column in names if column not in columns]:
        raise PlanningError(
            f"{name} lacks the columns {missing}. Give it the model's inputs: {list(names)}."
        )
    return X[list(names)]


def as_points(
    X: Any, name: str, n_inputs: int | None = None, names: Sequence[str] | None = None
) -> Array:
    """Copy points to an (n, d) float64 array. A frame's columns are matched to `names` by name."""
    points = as_floats(named_columns(X, name, names), name)
    if points.ndim == 1 and n_inputs in (None, 1):
        points = points[:, None]
    if points.ndim != 2 or (n_inputs is not None and points.shape[1] != n_inputs):
        raise PlanningError(
            f"{name} has shape {points.shape}. Pass one row per point and one column per input: "
            f"(n, {n_inputs or 'd'})."
        )
    return points


def as_pair(value: Any, name: str) -> tuple[Any, Any]:
    """Unpack an (X, y) argument."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise PlanningError(f"{name} is not a pair. Pass {name}=(X, y).")
    return value[0], value[1]
