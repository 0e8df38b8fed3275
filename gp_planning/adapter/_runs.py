"""The `X` and `y` that a user passes beside a model: reading them, and matching them to its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._base.checks import as_floats, as_points, column_names
from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import SINGLE_PRECISION_SLACK
from gp_planning._base.types import Array
from gp_planning._space.frames import Declared, read_points
from gp_planning.emulator import Emulator

# Runs that are recovered through a model's transforms may be off by this share of their range.
_RECOVERY_SLACK = 1e-4
# Rounding that left less correlation than this would have spoiled the runs themselves.
_CORRELATED = 0.999


@dataclass(frozen=True, eq=False)
class Runs:
    """The answer of `read_runs`: inputs and outputs, with the names that they came with.

    Attributes
    ----------
    X, Y
        The (n, d) inputs and the (n, m) outputs, as floats.
    input_names
        The inputs' names, or None if they have none.
    output_names
        A name for each output, or None in the place of one that has none.
    """

    X: Array
    Y: Array
    input_names: tuple[str, ...] | None
    output_names: tuple[str | None, ...]


def read_runs(
    X: Any,
    y: Any,
    n_inputs: int | None = None,
    names: tuple[str, ...] | None = None,
    types: Declared = (),
) -> Runs:
    """Read a user's `X` and `y`, and check that they are finite and have a row for each run.

    Parameters
    ----------
    X, y
        The inputs and outputs, as arrays, lists, data frames or tensors. `y` may have several
        columns.
    n_inputs
        The number of columns that `X` must have, if it is known. `types` takes its place.
    names
        The model's input names. A data frame's columns are then matched to them by name.
    types
        An `InputType` or None for each input. They give the levels of categorical inputs.

    Returns
    -------
    Runs
        Copies as floats, with the names.

    Raises
    ------
    PlanningError
        If a value is not a finite number or a known level, a named column is missing, or the
        shapes do not fit.

    Examples
    --------
    >>> import pandas as pd
    >>> from gp_planning.adapter import read_runs
    >>> table = pd.DataFrame({"span": [2, 4], "load": [1, 9], "sag": [0.1, 0.7]})
    >>> runs = read_runs(table, table["sag"], names=("load", "span"))
    >>> runs.X.tolist(), runs.output_names
    ([[1.0, 2.0], [9.0, 4.0]], ('sag',))
    """
    points = read_points(X, "X", types, names) if types else as_points(X, "X", n_inputs, names)
    Y = as_floats(y, "y")
    if Y.ndim not in (1, 2) or len(Y) != len(points) or not Y.size:
        raise PlanningError(
            f"X has {len(points)} rows and y has shape {Y.shape}. Pass one row of each per run."
        )
    Y = Y.reshape(len(Y), -1)
    name = getattr(y, "name", None)
    outputs = column_names(y) or (name if isinstance(name, str) else None,) * Y.shape[1]
    return Runs(points, Y, names or column_names(X), outputs)


class OtherRuns(PlanningError):
    """The user's `X` or `y`, which `name` says, is not the one that the model `kept`."""

    def __init__(self, name: str, kept: Array) -> None:
        super().__init__(
            f"{name} is not the data that this model was fitted to, nor a shifted, rescaled or "
            "logarithmic form of it. Pass the training rows in their original order, or pass "
            "other runs as holdout=(X, y)."
        )
        self.name, self.kept = name, kept

    def __reduce__(self) -> tuple[Any, ...]:
        return OtherRuns, (self.name, self.kept)


def _are_same_runs(given: Array, kept: Array) -> bool:
    size = np.abs(kept).max(axis=0)
    slack = _RECOVERY_SLACK * np.ptp(kept, axis=0) + SINGLE_PRECISION_SLACK * size
    return given.shape == kept.shape and bool((np.abs(given - kept) <= slack).all())


def check_same_runs(given: Array, kept: Array, name: str) -> None:
    """Refuse an `X` or `y` that is not what the model was fitted to.

    Let the error pass out of `read`. The core then tries whether it is the same in other units.

    Parameters
    ----------
    given
        The user's values.
    kept
        The model's own values.
    name
        What the error calls them: "X" or "y".

    Returns
    -------
    None
        It returns if the shapes are equal and the values agree to 0.01% of each column's range,
        with an allowance for single precision.

    Raises
    ------
    PlanningError
        If they differ.
    """
    if not _are_same_runs(given, kept):
        raise OtherRuns(name, kept)


def with_users_runs(emulators: Sequence[Emulator], X: Any, y: Any) -> list[Emulator]:
    """For a model that keeps its runs: check any `X` and `y` against those, and take their names.

    Parameters
    ----------
    emulators
        The model's emulators, one per output.
    X, y
        What the user passed beside the model. Both are None if nothing was passed.

    Returns
    -------
    list of Emulator
        The emulators with the names from `X` and `y`, or as they were if `X` is None. Input names
        that they already have are kept.

    Raises
    ------
    PlanningError
        As in `read_runs` and `check_same_runs`.
    """
    if X is None:
        return list(emulators)
    first = emulators[0]
    runs = read_runs(X, y, first.X.shape[1], first.input_names, first.input_types)
    has_all_levels = first.lower is not None and len(runs.X) == len(first.y) + len(first.lower.y)
    rows = first.lower.rows if first.lower and has_all_levels else slice(None)
    for emulator in emulators:
        check_same_runs(runs.X[rows], emulator.X, "X")
    check_same_runs(runs.Y[rows], np.column_stack([emulator.y for emulator in emulators]), "y")
    return [
        replace(emulator, input_names=runs.input_names, output_name=name or emulator.output_name)
        for emulator, name in zip(emulators, runs.output_names, strict=True)
    ]


def refuse_likelihood(likelihood: Any) -> None:
    """Refuse `likelihood=`, in the adapter of a library whose models all keep their own noise.

    Parameters
    ----------
    likelihood
        The argument of that name that `read` was given.

    Returns
    -------
    None
        It returns if `likelihood` is None.

    Raises
    ------
    PlanningError
        If the user passed a likelihood.
    """
    if likelihood is not None:
        raise PlanningError("likelihood= is for GPyTorch's variational models. Leave it out.")


@dataclass(frozen=True, eq=False)
class Scaling:
    """A change of units between the user's values and the model's.

    The user's value, or its natural logarithm, is `shift + scale * z`, where z is the model's.
    Each parameter is one value for an output, or an array with one for each input.

    Parameters
    ----------
    shift
        The user's value, or its logarithm, where the model's is 0.
    scale
        How much that grows when the model's value grows by 1.
    is_log
        Whether the logarithm is taken.
    """

    shift: Any = 0.0
    scale: Any = 1.0
    is_log: Any = False

    def to_model(self, values: Array) -> Array:
        """The user's values in the model's units."""
        with np.errstate(all="ignore"):
            return (np.where(self.is_log, np.log(values), values) - self.shift) / self.scale

    def to_user(self, values: Array) -> Array:
        """The model's values in the user's units."""
        values = self.shift + self.scale * values
        with np.errstate(over="ignore"):
            return np.where(self.is_log, np.exp(values), values)


def _follows(values: Array, kept: Array) -> bool:
    """Tell whether the values correlate with the kept ones.

    Closeness is not enough: values that hardly vary beside their size are all the same to single
    precision.
    """
    return bool(abs(np.corrcoef(values, kept)[0, 1]) > _CORRELATED)


def _column_scaling(given: Array, kept: Array) -> tuple[float, float, bool] | None:
    """Regress a column, or its logarithm, on the kept one: (shift, scale, is_log) if it fits."""
    if _are_same_runs(given, kept):
        return 0.0, 1.0, False
    if not np.ptp(kept) or not np.ptp(given):
        return None if np.ptp(kept) or np.ptp(given) else (given[0] - kept[0], 1.0, False)
    for is_log in (False, True) if given.min() > 0 else (False,):
        values, centred = np.log(given) if is_log else given, kept - kept.mean()
        scale = centred @ (values - values.mean()) / (centred @ centred)
        shift = values.mean() - scale * kept.mean()
        # Either side may have been rounded to single precision, in its own units.
        is_close = _are_same_runs(shift + scale * kept, values) and _follows(values, kept)
        if scale and (is_close or _are_same_runs((values - shift) / scale, kept)):
            return shift, scale, is_log
    return None


def find_scaling(given: Array, kept: Array) -> Scaling | None:
    """Find the scaling that turns every one of the user's values into the model's.

    Parameters
    ----------
    given
        The user's values: (n,) for an output, or (n, d) for the inputs.
    kept
        The same runs as the model holds them, in the same order.

    Returns
    -------
    Scaling or None
        It holds numbers for an output, and arrays for inputs. It is None if the shapes differ, or
        if no shift and scale of some column, or of its logarithm, gives the model's.
    """
    if given.shape != kept.shape:
        return None
    columns = (values.reshape(len(values), -1).T for values in (given, kept))
    scalings = list(map(_column_scaling, *columns))
    if None in scalings:
        return None
    parts = [np.array(part) for part in zip(*scalings, strict=True)]
    return Scaling(*(parts if given.ndim > 1 else (part.item() for part in parts)))
