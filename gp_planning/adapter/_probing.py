"""Learning the structure of a library's functions by calling them at a few points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning.adapter._runs import OtherRuns
from gp_planning.emulator import Emulator, Field, Transform

# A map that is not affine shows it on a sample of this many rows.
_PROBED_ROWS = 200
# A column that moves by less than this share of its largest move has moved only by rounding.
_UNMOVED = 1e-10
# A map is affine if it departs from a straight line by no more than this share of its change.
_STRAIGHT = 1e-7
# A round trip may lose this share of the range, since an inverse can be ill conditioned.
_ROUND_TRIP = 1e-4
# The runs' fields are a sum of components if they depart from one by no more than this share of
# their range, which allows for single precision.
_FIELD_SLACK = 1e-3
# Only the diagonal is wanted, so it is taken from blocks this small.
_BLOCK = 64


@dataclass(frozen=True, eq=False)
class AxisMap:
    """How the columns that a kernel sees come from the user's inputs, as `axis_map` finds it.

    Kernel column j is the user's column `columns[j]`, shifted and divided by `scales[j]`.

    Attributes
    ----------
    columns
        For each of the kernel's columns, the number of the user's column, from 0.
    scales
        For each of the kernel's columns, the user's units per unit that the kernel sees. They are
        positive, and are in units of the logarithm where that is taken.
    n_inputs
        The number of the user's inputs, with any that the kernel does not see.
    is_log
        Marks the user's inputs whose natural logarithm is taken first.
    """

    columns: Array
    scales: Array
    n_inputs: int
    is_log: Any = False

    def per_input(self, values: Array | float, unused: float = np.inf) -> Array:
        """Lengths that the kernel holds, one or one per column, in the user's units and order."""
        lengths = np.full(self.n_inputs, unused)
        lengths[self.columns] = values * self.scales
        return lengths


def axis_map(function: Callable[[Array], Array], X: Array) -> AxisMap | None:
    """Find by probing whether a map only picks, shifts and rescales inputs or their logarithms.

    Parameters
    ----------
    function
        The model's map from (m, d) points in the user's units to the columns that its kernel sees.
    X
        The (n, d) runs. The map is checked on up to 200 of them.

    Returns
    -------
    AxisMap or None
        The map. It is None if `function` does anything else, such as mixing or repeating inputs,
        or if it raises a `PlanningError`.

    Examples
    --------
    >>> import numpy as np
    >>> from gp_planning.adapter import axis_map
    >>> X = np.array([[1.0, 200.0], [2.0, 500.0], [4.0, 300.0]])
    >>> axis_map(lambda X: (X - [1, 200]) / [3, 300], X).scales.round(6).tolist()
    [3.0, 300.0]
    >>> axis_map(np.sqrt, X) is None
    True
    """
    X = X[:: len(X) // _PROBED_ROWS + 1]
    low, d = X.min(axis=0), X.shape[1]
    steps = np.where(np.ptp(X, axis=0) > 0, np.ptp(X, axis=0), np.maximum(np.abs(low), 1.0))
    try:
        Z = function(np.vstack([low, low + np.diag(steps), X]))
    except PlanningError:
        return None
    changes = Z[1 : d + 1] - Z[0]
    moved = np.abs(changes) > _UNMOVED * np.abs(changes).max(axis=0)
    if (moved.sum(axis=0) != 1).any() or (moved.sum(axis=1) > 1).any():
        return None
    sizes = np.abs(changes).max(axis=0)
    columns = moved.argmax(axis=0)
    shares, x = (Z[d + 1 :] - Z[0]) / changes[columns, np.arange(len(columns))], X[:, columns]
    start, steps = low[columns], steps[columns]
    is_nonlinear = ~(np.abs((x - start) / steps - shares) <= _STRAIGHT).all(axis=0)
    with np.errstate(all="ignore"):
        log_steps = np.log1p(steps / start)
        is_log = (np.abs(np.log(x / start) / log_steps - shares) <= _STRAIGHT).all(axis=0)
    if (is_nonlinear & ~(is_log & (start > 0))).any():
        return None
    scales = np.where(is_nonlinear, log_steps, steps) / sizes
    return AxisMap(columns, scales, d, np.isin(np.arange(d), columns[is_nonlinear]))


def split_output_map(transform: Transform, z: Array) -> tuple[Transform | None, float, float]:
    """Find by probing whether an output transform only shifts and rescales.

    Parameters
    ----------
    transform
        The model's map between the user's output y and the latent scale.
    z
        The runs' outputs on the latent scale.

    Returns
    -------
    tuple
        `(None, shift, scale)` if `y = shift + scale * z` around the runs, and otherwise
        `(transform, 0.0, 1.0)`.

    Raises
    ------
    PlanningError
        If the transform is not linear, and `forward` does not undo `inverse` at `z`.

    Examples
    --------
    >>> import numpy as np
    >>> from gp_planning.adapter import Transform, split_output_map
    >>> z = np.array([-1.0, 0.0, 1.0])
    >>> split_output_map(Transform("scaler", lambda y: (y - 20) / 4, lambda z: 20 + 4 * z), z)
    (None, 20.0, 4.0)
    >>> split_output_map(Transform("log", np.log, np.exp), z)[0].name
    'log'
    """
    low, width = z.min(), np.ptp(z) or 1.0
    # The probes reach half the range beyond each end. Those at 2 and 6 are the ends themselves.
    steps = np.linspace(-0.5, 1.5, 9)
    with np.errstate(all="ignore"):
        y = transform.inverse(low + width * steps)
        change = y[6] - y[2]
        if change and np.abs(y[2] + change * steps - y).max() <= _STRAIGHT * abs(change):
            return None, float(y[2] - low * change / width), float(change / width)
        back = transform.forward(transform.inverse(z))
    if not np.abs(back - z).max() <= _ROUND_TRIP * width:
        raise PlanningError(
            f"The output transform ({transform.name}) does not undo itself output by output. "
            "Use an invertible transform of each output on its own, and refit."
        )
    return transform, 0.0, 1.0


def as_components(
    emulators: Sequence[Emulator], decode: Callable[[Array], Array], Y: Array
) -> list[Emulator]:
    """Mark emulators as the components of a curve or field.

    Parameters
    ----------
    emulators
        One emulator for each of the k components, all of the same n runs.
    decode
        Makes fields from the emulators' outputs: it maps k columns to m, row by row.
    Y
        The (n, m) fields of the runs, in the user's units.

    Returns
    -------
    list of Emulator
        Copies that share one `Field`, and are named "component 0", "component 1" and so on.

    Raises
    ------
    PlanningError
        If `decode` is not linear, or `Y` is not the fields that the model was fitted to.

    Examples
    --------
    >>> import numpy as np
    >>> from gp_planning.adapter import Emulator, Form, as_components
    >>> X, tilt, exact = np.array([[0.0], [1.0]]), np.array([-1.0, 1.0]), np.zeros(2)
    >>> emulator = Emulator(Form("squared_exponential", 1.0), X, tilt, exact, exact)
    >>> Y = np.array([[5.0, 4.0, 3.0], [5.0, 6.0, 7.0]])
    >>> (component,) = as_components([emulator], lambda tilts: 5 + tilts * [0, 1, 2], Y)
    >>> component.output_name, component.field.shapes.tolist()
    ('component 0', [[0.0, 1.0, 2.0]])
    """
    scores = np.column_stack([emulator.y for emulator in emulators])
    middle, steps = scores.mean(axis=0), np.where(np.ptp(scores, axis=0), scores.std(axis=0), 1.0)
    probes = decode(np.vstack([middle, middle + np.diag(steps)]))
    shapes = (probes[1:] - probes[0]) / steps[:, None]
    field, decoded = Field(Y, probes[0] - middle @ shapes, shapes), decode(scores)
    gap = np.abs(field.centre + scores @ shapes - decoded).max()
    if not gap <= _FIELD_SLACK * np.ptp(decoded, axis=0).max():
        raise PlanningError(
            "The model's outputs are mixed by a transform that is not linear, so their errors do "
            "not add up to the field's. Use PCA, with linear scalers, or pass the inner model to "
            "plan for the transformed outputs."
        )
    if Y.shape != decoded.shape or np.std(Y - decoded) > np.std(Y - Y.mean(axis=0)):
        raise OtherRuns("y", decoded)
    return [
        replace(emulator, field=field, output_name=f"component {j}")
        for j, emulator in enumerate(emulators)
    ]


def diagonal_of(matrix: Callable[[Array], Array], A: Array) -> Array:
    """Compute the diagonal of `matrix(A)` from small blocks, without forming the whole matrix.

    Parameters
    ----------
    matrix
        Maps (m, d) points to their (m, m) covariance.
    A
        The (n, d) points.

    Returns
    -------
    array
        The n variances, as `Covariance.diag` must give them.
    """
    parts = np.array_split(A, len(A) // _BLOCK + 1)
    return np.concatenate([np.diag(matrix(part)) for part in parts])
