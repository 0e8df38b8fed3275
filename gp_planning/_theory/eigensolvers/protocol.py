"""The interface of an eigensolver, and the few tools that the solvers share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from gp_planning._base.types import Array
from gp_planning._gp.problem import near_neighbours
from gp_planning._space.region import Region

# Tails come from the trace, 1 - sum(eigenvalues), so rounding hides any below this.
LEAST_TAIL = 1e-13
# The trace is 1, so an eigenvalue below this is rounding error.
LEAST_EIGENVALUE = 1e-15
# A grid resolves about one eigenvalue for this many nodes. Later ones describe the grid itself.
NODES_PER_EIGENVALUE = 3
# Smaller tails are compared as if they were this large, so that rounding counts as 1% at most.
LEAST_COMPARED_TAIL = 100 * LEAST_TAIL

# No solver resolves a length scale much under this share of the region.
_NEAREST_STEP = 1e-3


@dataclass(frozen=True)
class Reach:
    """A request for `count` eigenvalues or more, and enough to leave a tail of at most `tail`."""

    count: int = 0
    tail: float = 1.0


@dataclass(frozen=True, eq=False)
class Eigenvalues:
    """The largest eigenvalues λ₁ ≥ λ₂ ≥ ... of a kernel with unit trace.

    `error` is the relative error of the tail where it was requested, and is infinite if the solver
    could not reach that far. `extrapolated` says that the later values were not computed directly.
    """

    values: Array
    error: float = 0.0
    extrapolated: bool = False

    @cached_property
    def tails(self) -> Array:
        """Sum λₖ over k > n, for n = 0 ... len(values). The trace gives the part not listed."""
        return suffix_sums(self.values) + max(1.0 - self.values.sum(), 0.0)

    def size(self, tail: float) -> int | None:
        """Find the least n whose tail is at most `tail`, or None if the values end before it."""
        n = int(np.searchsorted(-self.tails, -tail))
        return n if n < len(self.tails) else None

    def count_for(self, reach: Reach) -> int | None:
        """Count the eigenvalues that `reach` asks for, or give None if the values end before."""
        n = 0 if reach.tail >= 1 else self.size(reach.tail)
        return None if n is None else max(n, reach.count)

    def tail_at(self, n: Array | int) -> Array:
        return np.asarray(self.tails[np.minimum(n, len(self.values))])

    def gap(self, other: "Eigenvalues", n: int) -> float:
        """Compute the relative difference of two solutions' tails at n."""
        ours, theirs = float(self.tail_at(n)), float(other.tail_at(n))
        return float(abs(ours - theirs) / max(ours, theirs, LEAST_COMPARED_TAIL))


# What a solver gives if it can resolve no eigenvalue at all.
UNRESOLVED = Eigenvalues(np.empty(0), np.inf)


class Solver(Protocol):
    """The Mercer expansion of one covariance on one region."""

    def solve(self, reach: Reach) -> Eigenvalues:
        """Find the leading eigenvalues, refining until the tail that `reach` names has settled."""

    def eigenfunctions(self, X: Array, k: int) -> Array:
        """Evaluate φ₁ ... φₖ at X (n, d). The result is (n, k), or narrower if k is unresolved."""


def sorted_eigenvalues(values: Array) -> Eigenvalues:
    """Sort computed eigenvalues from the largest down, with negative rounding errors at zero."""
    return Eigenvalues(np.sort(values.clip(0), axis=None)[::-1])


def suffix_sums(values: Array) -> Array:
    """Sum `values[n:]` for n = 0 ... len(values), from the end so that small terms survive."""
    return np.append(np.cumsum(values[::-1])[::-1], 0.0)


def with_fixed_signs(vectors: Array, row: int = -1) -> Array:
    """Flip each column that is negative in `row`, since an eigenvector's sign is arbitrary."""
    return vectors * np.where(vectors[row] < 0, -1, 1)


def probe_points(region: Region, count: int) -> Array:
    """Draw (2 * count, d) points at which to test a covariance for a symmetry or product form.

    Half are near neighbours of the others, so that short length scales show too.
    """
    points = region.points(count, np.random.default_rng(0))
    return np.vstack([points, near_neighbours(region, points, _NEAREST_STEP)])
