"""A cooling fin that is solved on a mesh, for the guide to coarse and fine runs."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import solve_banded


def _heat_flow(cooling: float, taper: float, radiation: float, cells: int) -> float:
    """Solve (k T')' = (cooling + radiation T³) T by finite volumes, with T = 1 at the root."""
    faces = (1 - taper * np.arange(cells + 1) / cells) * cells**2
    faces[0], faces[-1] = 2 * faces[0], 0.0
    T, source = np.ones(cells), faces[0] * (np.arange(cells) == 0)
    for _ in range(30):
        loss = cooling + radiation * T**3
        T = solve_banded(
            (1, 1), np.array([-faces[:-1], faces[:-1] + faces[1:] + loss, -faces[1:]]), source
        )
    return float(np.mean(loss * T))


def fin(X: ArrayLike) -> NDArray:
    """The heat that the fin sheds, for rows of (cooling, taper, radiation, cells)."""
    return np.array([_heat_flow(*row[:3], int(row[3])) for row in np.asarray(X, dtype=float)])
