"""What every eigenvalue solver is asked for, and what it gives back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from gp_planning._base.types import Array

# Tails come from the trace, 1 - sum(eigenvalues), so rounding hides any below this.
LEAST_TAIL = 1e-13
# The trace is 1, so an eigenvalue below this is rounding error.
LEAST_EIGENVALUE = 1e-15
# A grid resolves about one eigenvalue for this many nodes. Later ones describe the grid itself.
NODES_PER_EIGENVALUE = 3
# Smaller tails are compared as if they were this large, so that rounding counts as 1% at most.
_LEAST_COMPARED_TAIL = 100 * LEAST_TAIL


@dataclass(frozen=True)
class Reach:
    """At least `count` eigenvalues, and enough to leave no more than `tail` of the trace."""

    count: int = 0
    tail: float = 1.0


@dataclass(frozen=True, eq=False)
class Eigenvalues:
    """The largest eigenvalues, in order, and the relative error of the tail where it was needed.

    `error` is infinite where the solver could not reach. `extrapolated` says that part of the
    spectrum was continued by a law and not computed.
    """

    values: Array
    error: float = 0.0
    extrapolated: bool = False

    @cached_property
    def tails(self) -> Array:
        """tails[n] is the sum of all eigenvalues after the n largest."""
        rest = max(1.0 - self.values.sum(), 0.0)
        return np.append(np.cumsum(self.values[::-1])[::-1], 0.0) + rest

    def size(self, tail: float) -> int | None:
        """The least n whose tail is at most `tail`, if these eigenvalues reach that far."""
        n = int(np.searchsorted(-self.tails, -tail))
        return n if n < len(self.tails) else None

    def count_for(self, reach: Reach) -> int | None:
        """How many eigenvalues it takes to reach that far."""
        n = self.size(reach.tail + (reach.tail >= 1))
        return None if n is None else max(n, reach.count)

    def tail_at(self, n: Array | int) -> Array:
        return np.asarray(self.tails[np.minimum(n, len(self.values))])

    def gap(self, other: "Eigenvalues", n: int) -> float:
        """The relative difference of two solutions' tails at n."""
        ours, theirs = float(self.tail_at(n)), float(other.tail_at(n))
        return float(abs(ours - theirs) / max(ours, theirs, _LEAST_COMPARED_TAIL))


class Solver(Protocol):
    """Eigenvalues and eigenfunctions of a covariance with unit trace."""

    def solve(self, reach: Reach) -> Eigenvalues: ...

    def eigenfunctions(self, X: Array, k: int) -> Array: ...
