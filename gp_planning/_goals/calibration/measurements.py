"""Stated cells, placed on a model: which are settings of inputs, and which measure outputs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning._goals.calibration.statements import Cell
from gp_planning._space.names import columns_named, find_column
from gp_planning._space.region import Region


@dataclass(frozen=True, eq=False)
class Measurements:
    """M measurements, from experiments that each set the inputs at `axes`.

    Attributes
    ----------
    cells, settings
        Each as it was stated, and the inputs that were set for it, (M, axes).
    unknown
        The other inputs that vary.
    """

    cells: Sequence[Cell]
    axes: Array
    settings: Array
    unknown: Array

    @classmethod
    def over(cls, cells: Sequence[Cell], region: Region) -> "Measurements":
        """Take the cells that name an input for settings, and check the others."""
        _check_sd_columns(cells, region.labels)
        keys = {cell.key for cell in cells if not cell.is_output and isinstance(cell.key, str)}
        axis_of = {key: found[0] for key in keys if (found := columns_named(key, region.labels))}
        measured = [cell for cell in cells if cell.is_output or cell.key not in axis_of]
        axes = np.array(sorted(set(axis_of.values())), dtype=int)
        unknown = np.setdiff1d(np.flatnonzero(region.varies), axes)
        if not measured or not len(unknown):
            raise PlanningError(
                "The measurements set every input, so none is left to find. Leave the unknown ones "
                "out of the table."
                if measured
                else "Every column of the measurements is an input. Add the outputs' values."
            )
        set_at = {(c.row, axis_of[c.key]): c for c in cells if c.key in axis_of}
        rows = {
            row: [_setting(set_at.get((row, axis)), axis, region) for axis in axes.tolist()]
            for row in {cell.row for cell in measured}
        }
        return cls(measured, axes, np.array([rows[cell.row] for cell in measured]), unknown)

    def check(self) -> None:
        for cell in self.cells:
            cell.check_measured()

    def places(self, names: Sequence[str]) -> Array:
        """Find each measurement's output among a model's, which must all be there, (M,)."""
        _check_sd_columns(self.cells, names)
        keys = list(dict.fromkeys(cell.key for cell in self.cells))
        try:
            place = {key: find_column(key, names) for key in keys}
        except PlanningError as error:
            raise PlanningError(
                f"A measurement is of neither an output nor an input of the runs: {error}"
            ) from None
        return np.array([place[cell.key] for cell in self.cells])

    def experiments(self, is_stochastic: bool) -> tuple[Array, Array]:
        """List the E distinct settings, (E, axes), and give the one of each measurement, (M,).

        If the simulator is stochastic, an output that is measured again is another run of it.
        """
        seen, repeats = Counter[object](), []
        for cell, setting in zip(self.cells, map(bytes, self.settings), strict=True):
            repeats.append(seen[cell.key, setting] * is_stochastic)
            seen[cell.key, setting] += 1
        rows = np.column_stack([self.settings, repeats])
        distinct, of_each = np.unique(rows, axis=0, return_inverse=True)
        return distinct[:, :-1], of_each.ravel()

    @property
    def is_range(self) -> Array:
        return np.array([cell.is_range for cell in self.cells])

    @property
    def ends(self) -> Array:
        """The low and high end of each, (2, M). Those of a value are the same."""
        return np.array([np.broadcast_to(cell.value, 2) for cell in self.cells], dtype=float).T

    @property
    def sd(self) -> Array:
        """The sd of each, with its discrepancy, (M,)."""
        return np.array([np.hypot(cell.sd or 0.0, cell.discrepancy) for cell in self.cells])


def _check_sd_columns(cells: Sequence[Cell], names: Sequence[str]) -> None:
    """Refuse a column that was taken for an sd, if it has the name of an input or an output."""
    for column in {cell.sd_column for cell in cells} - {None}:
        if columns_named(str(column), names):
            raise PlanningError(
                f"The measurements' column {column!r} could hold an sd, but the runs have it too. "
                "If it is an sd, rename it. If not, rename it in both."
            )


def _setting(cell: Cell | None, axis: int, region: Region) -> float:
    """Encode the value at which an experiment set an input."""
    kind, name = region.types[axis], region.labels[axis]
    if cell is None:
        raise PlanningError(
            f"Some experiments set {name!r}, and another does not. Give it for all."
        )
    if region.in_mixture[axis]:
        raise PlanningError(
            f"{name!r} is a share of a mixture, and an experiment cannot set one. Give the shares "
            "that were set as ordinary ranges."
        )
    x = kind.encode(np.array([cell.value], dtype=object), f"The setting of {name!r}")
    if not region.is_guessed and not kind.contains(x).all():
        raise PlanningError(
            f"An experiment sets {name!r} to {cell.value}, which is outside the region. Widen its "
            "range, and make runs there."
        )
    return float(x[0])
