"""Ordinary kriging with a fitted variogram: the metamodel of Kleijnen and van Beers."""

import numpy as np
from scipy.spatial.distance import cdist, pdist

from gp_planning._base.types import Array

VARIOGRAMS = ("linear", "gaussian")
_BINS = 15
_JITTER = 1e-12


def _shape(h: Array, reach: float | None) -> Array:
    return h if reach is None else -np.expm1(-((h / reach) ** 2))


def _reach(U: Array, y: Array) -> float:
    """The range of a Gaussian variogram, by least squares on binned distances."""
    h, half_squares = pdist(U), pdist(y[:, None], "sqeuclidean") / 2
    bins = np.minimum((_BINS * h / h.max() - 1e-9).astype(int), _BINS - 1)
    counts = np.bincount(bins)
    filled = np.flatnonzero(counts)
    centres = (filled + 0.5) * h.max() / _BINS
    gamma = np.bincount(bins, half_squares)[filled] / counts[filled]
    reaches = h.max() * np.geomspace(0.05, 1, 12)
    shapes = np.array([_shape(centres, reach) for reach in reaches])
    return float(reaches[np.argmax((shapes @ gamma) ** 2 / (shapes**2).sum(axis=1))])


def krige(U: Array, y: Array, points: Array, kind: str) -> Array:
    """Predictions at `points` from runs at U, both on the unit cube.

    The simulator is deterministic, so there is no nugget, and then the slope or sill cancels.
    """
    reach = None if kind == "linear" else _reach(U, y)

    def gamma(A: Array) -> Array:
        h = cdist(A, U)
        return np.column_stack([_shape(h, reach) + _JITTER * (h > 0), np.ones(len(A))])

    system = np.vstack([gamma(U), np.append(np.ones(len(U)), 0.0)])
    return gamma(points) @ np.linalg.lstsq(system, np.append(y, 0.0), rcond=None)[0]
