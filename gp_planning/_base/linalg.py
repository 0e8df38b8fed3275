"""Linear algebra that keeps memory bounded and survives a nearly singular matrix."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array

# Keeps a divisor or the argument of a logarithm above zero.
TINY = 1e-300
# Single precision rounds to about 1e-7 of a value, so values this close, relatively, may be one.
SINGLE_PRECISION_SLACK = 1e-6
# Added before rounding to a whole number, so that a value which should be whole does not miss it.
WHOLE_NUMBER_SLACK = 1e-9
# A work array of this many entries takes 2 MB.
_BLOCK_ENTRIES = 2**18
# With fewer rows in a block, the calls would cost more than the arithmetic.
_LEAST_BLOCK_ROWS = 128
# Shares of the mean diagonal, tenfold apart from rounding error up. A matrix that needs more than
# the last is taken to be indefinite in earnest.
_JITTERS = (0.0, *np.geomspace(1e-15, 1e-5, 11))


def blocks(rows: int, columns: int) -> Iterator[slice]:
    """Split the rows into slices, so that a work array of `columns` for each stays near 2 MB."""
    step = max(_BLOCK_ENTRIES // max(columns, 1), _LEAST_BLOCK_ROWS)
    return (slice(start, start + step) for start in range(0, rows, step))


def cholesky(K: Array) -> Array:
    """Factor K + jitter * mean(diag K) * I = L Lᵀ with the least jitter that works, and return L.

    K is (n, n), and keeps the jitter on its diagonal.
    """
    diagonal = K.diagonal().copy()
    for jitter in _JITTERS:
        if jitter:
            np.fill_diagonal(K, diagonal + jitter * diagonal.sum() / len(K))
        factor, failure = linalg.lapack.dpotrf(K.T, lower=True)
        if not failure:
            return np.asarray(factor)
    raise PlanningError(
        "The covariance of the runs is not positive definite. Use a valid kernel and "
        "non-negative noise, and refit."
    )


def inverse_from_cholesky(factor: Array) -> Array:
    """Compute (L Lᵀ)⁻¹ from the lower factor L, whose upper triangle must be zero."""
    lower = linalg.lapack.dpotri(factor, lower=True)[0]
    inverse = np.add(lower, lower.T, order="C")
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
