"""Pairs of points that differ in one input, from which Sobol indices are estimated."""

import numpy as np
from scipy.stats import qmc

from gp_planning._base.types import Array
from gp_planning._space.region import Region


def changed(region: Region, A: Array, B: Array, axis: int) -> Array:
    """The points A with one input from B. The rest of a mixture makes up the difference."""
    X = A.copy()
    X[:, axis] = B[:, axis]
    for mixture in (one for one in region.mixtures if axis in one.axes):
        own, ends = list(mixture.axes), region.box[mixture.axes, :].T
        X[:, own] = B[:, own] if mixture.is_whole else mixture.projected(X[:, own], *ends)
    return X


def pairs(region: Region, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Two unrelated sets of points, which are even as a pair too where they can be."""
    d = region.n_inputs
    if region.sample is not None or region.constraint is not None:
        A = region.points(count, rng)
        return A, rng.permutation(A)
    U, place = (
        qmc.Sobol(2 * d, rng=int(rng.integers(2**63))).random_base2(count.bit_length() - 1),
        np.argsort(region.ranked),
    )
    return region.at_probabilities(U[:, 2 * place]), region.at_probabilities(U[:, 2 * place + 1])
