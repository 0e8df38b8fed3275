"""Reads the `X` and `y` that a user passes beside a model."""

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

    Examples
    --------
    >>> from gp_planning.adapter import read_runs
    >>> runs = read_runs([[1, 2], [3, 4], [5, 6]], [0.1, 0.4, 0.9])
    >>> runs.X.shape, runs.Y.shape, runs.input_names, runs.output_names
    ((3, 2), (3, 1), None, (None,))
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


def are_same_runs(given: Array, kept: Array) -> bool:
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

    Examples
    --------
    >>> import numpy as np
    >>> from gp_planning.adapter import PlanningError, check_same_runs
    >>> kept = np.array([0.1, 0.4, 0.9])
    >>> check_same_runs(kept.astype("float32"), kept, "y")
    >>> try:
    ...     check_same_runs(kept[::-1], kept, "y")
    ... except PlanningError as error:
    ...     print(str(error).split(",")[0])
    y is not the data that this model was fitted to
    """
    if not are_same_runs(given, kept):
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

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from gp_planning.adapter import Emulator, Form, with_users_runs
    >>> X, y, exact = np.array([[1.0], [9.0]]), np.array([0.1, 0.7]), np.zeros(2)
    >>> emulator = Emulator(Form("squared_exponential", 4.0), X, y, exact, exact)
    >>> table = pd.DataFrame({"load": [1, 9], "sag": [0.1, 0.7]})
    >>> (named,) = with_users_runs([emulator], table[["load"]], table["sag"])
    >>> named.input_names, named.output_name
    (('load',), 'sag')
    """
    if X is None:
        return list(emulators)
    first = emulators[0]
    runs = read_runs(X, y, first.X.shape[1], first.input_names, first.input_types)
    for emulator in emulators:
        check_same_runs(runs.X, emulator.X, "X")
    check_same_runs(runs.Y, np.column_stack([emulator.y for emulator in emulators]), "y")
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

    Examples
    --------
    >>> from gp_planning.adapter import refuse_likelihood
    >>> refuse_likelihood(None)
    >>> refuse_likelihood("gaussian")
    Traceback (most recent call last):
    gp_planning.PlanningError: likelihood= is for GPyTorch's variational models. Leave it out.
    """
    if likelihood is not None:
        raise PlanningError("likelihood= is for GPyTorch's variational models. Leave it out.")
