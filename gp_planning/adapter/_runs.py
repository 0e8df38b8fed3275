"""Reads the `X` and `y` that a user passes beside a model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._base.checks import as_floats, as_points, column_names
from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import SINGLE_PRECISION_SLACK
from gp_planning._base.types import Array
from gp_planning.emulator import Emulator
from gp_planning.space._tables import Declared, read_points

# Runs that are recovered through a model's transforms may be off by this share of their range.
_RECOVERY_SLACK = 1e-4


@dataclass(frozen=True, eq=False)
class Runs:
    """(n, d) inputs and (n, m) outputs, with the names that they came with."""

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
    """Check that X and y are finite and have a row for each run. `types` give X's levels."""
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

    The core then tries whether it is the same in other units.
    """
    if not are_same_runs(given, kept):
        raise OtherRuns(name, kept)


def with_users_runs(emulators: Sequence[Emulator], X: Any, y: Any) -> list[Emulator]:
    """For a model that keeps its runs: check any X and y against those, and take their names."""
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
    """For the adapter of a library whose models all keep their own noise."""
    if likelihood is not None:
        raise PlanningError("likelihood= is for GPyTorch's variational models. Leave it out.")
