"""The variances of a covariance whose library gives only whole matrices."""

from collections.abc import Callable

import numpy as np

from gp_planning._base.types import Array

# Only the diagonal is wanted, so it is taken from blocks this small.
_BLOCK = 64


def diagonal_of(matrix: Callable[[Array], Array], A: Array) -> Array:
    """The diagonal of `matrix(A)`, without forming the rest of it."""
    parts = np.array_split(A, len(A) // _BLOCK + 1)
    return np.concatenate([np.diag(matrix(part)) for part in parts])
