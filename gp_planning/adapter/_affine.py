"""Tells by probing whether a model's input and output maps only shift and rescale."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning.emulator import Transform


@dataclass(frozen=True, eq=False)
class AxisMap:
    """Kernel column j is the user's column `columns[j]`, shifted and divided by `scales[j]`."""

    columns: Array
    scales: Array
    n_inputs: int

    def per_input(self, values: Array | float, unused: float = np.inf) -> Array:
        """Lengths that the kernel holds, one or one per column, in the user's units and order."""
        lengths = np.full(self.n_inputs, unused)
        lengths[self.columns] = values * self.scales
        return lengths


def axis_map(function: Callable[[Array], Array], X: Array) -> AxisMap | None:
    """The map, if on the rows of X it only picks, shifts and rescales columns."""
    X = X[:: len(X) // 200 + 1]
    low, d = X.min(axis=0), X.shape[1]
    steps = np.where(np.ptp(X, axis=0) > 0, np.ptp(X, axis=0), np.maximum(np.abs(low), 1.0))
    try:
        Z = function(np.vstack([low, low + np.diag(steps), X]))
    except PlanningError:
        return None
    changes = Z[1 : d + 1] - Z[0]
    moved = np.abs(changes) > 1e-10 * np.abs(changes).max(axis=0)
    if (moved.sum(axis=0) != 1).any() or (moved.sum(axis=1) > 1).any():
        return None
    sizes = np.abs(changes).max(axis=0)
    if (np.abs(Z[0] + (X - low) / steps @ changes - Z[d + 1 :]) > 1e-7 * sizes).any():
        return None
    columns = moved.argmax(axis=0)
    return AxisMap(columns, steps[columns] / sizes, d)


def split_output_map(transform: Transform, z: Array) -> tuple[Transform | None, float, float]:
    """(None, shift, scale) if y = shift + scale * z around the runs, else (transform, 0, 1)."""
    low, width = z.min(), np.ptp(z) or 1.0
    steps = np.linspace(-0.5, 1.5, 9)
    with np.errstate(all="ignore"):
        y = transform.inverse(low + width * steps)
        change = y[6] - y[2]
        if change and np.abs(y[2] + change * steps - y).max() <= 1e-7 * abs(change):
            return None, float(y[2] - low * change / width), float(change / width)
        back = transform.forward(transform.inverse(z))
    if not np.abs(back - z).max() <= 1e-4 * width:
        raise PlanningError(
            f"The output transform ({transform.name}) does not undo itself output by output. "
            "Use an invertible transform of each output on its own, and refit."
        )
    return transform, 0.0, 1.0
