"""Ordinary kriging with a fitted variogram: the metamodel of Kleijnen and van Beers."""

import numpy as np
from scipy.spatial.distance import cdist, pdist

from gp_planning._base.linalg import WHOLE_NUMBER_SLACK
from gp_planning._base.types import Array

VARIOGRAMS = ("linear", "gaussian")
# Distances are pooled into this many bins, since single pairs are too noisy to fit.
_BINS = 15
# The ranges that are tried, as shares of the longest distance: from under one bin to all of them.
_RANGES = np.geomspace(0.05, 1, 12)
# A Gaussian variogram makes a nearly singular system, which a nugget this small steadies.
_JITTER = 1e-12


def _shape(h: Array, range_: float | None) -> Array:
    return h if range_ is None else -np.expm1(-((h / range_) ** 2))


def _fitted_range(U: Array, y: Array) -> float:
    """The range of a Gaussian variogram, by least squares on binned distances."""
    h, half_squares = pdist(U), pdist(y[:, None], "sqeuclidean") / 2
    bins = np.minimum((_BINS * h / h.max() - WHOLE_NUMBER_SLACK).astype(int), _BINS - 1)
    counts = np.bincount(bins)
    filled = np.flatnonzero(counts)
    centres = (filled + 0.5) * h.max() / _BINS
    gamma = np.bincount(bins, half_squares)[filled] / counts[filled]
    ranges = h.max() * _RANGES
    shapes = np.array([_shape(centres, range_) for range_ in ranges])
    return float(ranges[np.argmax((shapes @ gamma) ** 2 / (shapes**2).sum(axis=1))])


def krige(U: Array, y: Array, points: Array, kind: str) -> Array:
    """Predictions at `points` from runs at U, both on the unit cube.

    The simulator is deterministic, so there is no nugget, and then the slope or sill cancels.
    """
    range_ = None if kind == "linear" else _fitted_range(U, y)

    def gamma(A: Array) -> Array:
        h = cdist(A, U)
        return np.column_stack([_shape(h, range_) + _JITTER * (h > 0), np.ones(len(A))])

    system = np.vstack([gamma(U), np.append(np.ones(len(U)), 0.0)])
    return gamma(points) @ np.linalg.lstsq(system, np.append(y, 0.0), rcond=None)[0]
