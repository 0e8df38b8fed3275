"""The spectrum of any covariance on any region, by Nyström's method on evenly spread points.

A kernel that a reflection of the box leaves unchanged splits into an even and an odd part. With
r such inputs, M nodes in one orthant and a Walsh-Hadamard transform do the work of M * 2**r.
"""

import numpy as np
from scipy import linalg

from gp_planning._base.linalg import blocks
from gp_planning._base.types import Array
from gp_planning._gp.observations import gram
from gp_planning._gp.problem import Problem
from gp_planning._theory.eigensolvers.protocol import (
    NODES_PER_EIGENVALUE,
    Eigenvalues,
    Reach,
    probe_points,
    sorted_eigenvalues,
    with_fixed_signs,
)

# Each reflection halves the nodes in a block, so only a few are used.
_MAX_REFLECTIONS = 5
# A block keeps at least 2**7 nodes.
_LEAST_BLOCK_BITS = 7
# A kernel that a reflection changes shows it among this many points and their neighbours.
_PROBES = 24
# A reflection is of use if, done to one point of each pair, it changes covariances by this share.
_MATTERS = 1e-3
# It is valid if, done to both, it changes them by no more than this.
_SYMMETRIC = 1e-8
# Entries of all the blocks together.
_MAX_ENTRIES = 2**24  # 128 MB
_QUICK_ENTRIES = 2**22
_HASTY_ENTRIES = 2**20  # A tenth of a second
# Entries of any one block, whose eigenvalues take cubic time.
_MAX_BLOCK_ENTRIES = 2**22
# A sample has no reflections, so its nodes form one block.
_MAX_SAMPLE_NODES = 3072
# A sample this small is taken whole, which is exact.
_WHOLE_SAMPLE = 2048
# The first grid is cheap, yet has nodes to spare for each eigenvalue that is asked for.
_FIRST_NODES, _FIRST_NODES_PER_VALUE = 1024, 8
# Eigenfunctions come from one grid that is never refined, so it is finer.
_FUNCTION_NODES, _NODES_PER_FUNCTION = 2048, 32
# A sketch doubles its nodes within this range, while it has too few for each term.
_FIRST_SKETCH_NODES, _MOST_SKETCH_NODES = 256, 512
_SKETCH_NODES_PER_TERM = 8
# If the tail takes this share of `_HOPELESS_NODES`, they are nearly independent: more cannot help.
_HOPELESS_SHARE = 5 / 6
_HOPELESS_NODES = 2048
# Two grids whose tails agree within this share are enough: it is under the error that is warned of.
_TOLERANCE = 0.02
# An eigenfunction is divided by its eigenvalue, which must stand clear of rounding error.
_LEAST_DIVISOR = 1e-14


def _grid_size(needed: int, least: int, most: int) -> int:
    """Take the next power of two above `needed`, within the two limits."""
    return min(max(1 << needed.bit_length(), least), most)


class NystromSolver:
    """For any covariance. It doubles its nodes until the tail settles, and errs to a small tail."""

    def __init__(self, problem: Problem, quick: bool = False, hasty: bool = False) -> None:
        self.entries = _HASTY_ENTRIES if hasty else _QUICK_ENTRIES if quick else _MAX_ENTRIES
        self.first_nodes = _FIRST_NODES // 2 if hasty else _FIRST_NODES
        self.covariance, self.region = problem.emulator.covariance, problem.region
        self.mirrors = self._mirrors() if self.region.is_independent else []
        self._solutions: dict[int, Eigenvalues] = {}

    def _reflect(self, X: Array, axes: list[int]) -> Array:
        return self._moved(X, axes, 1 - self.region.to_unit(X))

    def _moved(self, X: Array, axes: list[int], U: Array) -> Array:
        """Copy X, with the inputs in `axes` taken from U on the unit cube."""
        X = X.copy()
        X[:, axes] = self.region.from_unit(U)[:, axes]
        return X

    def _mirrors(self) -> list[int]:
        """Find the inputs whose reflection, in both arguments, leaves the covariance unchanged."""
        P = probe_points(self.region, _PROBES)
        K, mirrors = self.covariance(P, P), []
        even = [axis for axis in self.region.axes_by_activity if self.region.types[axis].is_even]
        for axis in even[: 2 * _MAX_REFLECTIONS]:
            Q = self._reflect(P, [axis])
            matters = np.abs(self.covariance(P, Q) - K).max() > _MATTERS * K.max()
            if matters and np.abs(self.covariance(Q, Q) - K).max() <= _SYMMETRIC * K.max():
                mirrors.append(int(axis))
        return mirrors[:_MAX_REFLECTIONS]

    def _blocks(self, total: int) -> tuple[Array, list[Array], Array]:
        """Block-diagonalise the operator on `total` = c · M nodes, of which M lie in one orthant.

        Gives the blocks (c, M, M), the c reflected images (M, d) of the nodes, and the Hadamard
        signs (c, c) with which each block sums the images.
        """
        mirrors = self.mirrors[: max(total.bit_length() - 1 - _LEAST_BLOCK_BITS, 0)]
        copies = 2 ** len(mirrors)
        X = self.region.points(total // copies, np.random.default_rng(0))
        X = self._moved(X, mirrors, self.region.to_unit(X) / 2)
        images = [
            self._reflect(X, [axis for bit, axis in enumerate(mirrors) if copy >> bit & 1])
            for copy in range(copies)
        ]
        K = np.empty((copies, len(X), len(X)))
        K[0] = gram(self.covariance, X, np.zeros(len(X)))
        for copy in range(1, copies):
            K[copy] = self.covariance(X, images[copy])
        signs = linalg.hadamard(copies).astype(float)
        return np.tensordot(signs / (copies * np.trace(K[0])), K, axes=1), images, signs

    def _solution(self, total: int) -> Eigenvalues:
        if total not in self._solutions:
            self._solutions[total] = sorted_eigenvalues(np.linalg.eigvalsh(self._blocks(total)[0]))
        return self._solutions[total]

    @property
    def _most_nodes(self) -> int:
        """Count the nodes that the cap on entries allows."""
        copies = 2 ** len(self.mirrors)
        return copies << (min(self.entries // copies, _MAX_BLOCK_ENTRIES).bit_length() - 1) // 2

    def solve(self, reach: Reach) -> Eigenvalues:
        sample = self.region.sample
        most = self._most_nodes if sample is None else min(len(sample), _MAX_SAMPLE_NODES)
        total = _grid_size(_FIRST_NODES_PER_VALUE * reach.count, self.first_nodes, most)
        if sample is not None and len(sample) <= _WHOLE_SAMPLE:
            total = most
        while True:
            fine, coarse = self._solution(total), self._solution(total // 2)
            n = fine.count_for(reach) or 0
            error = fine.gap(coarse, n)
            crowded = NODES_PER_EIGENVALUE * n > total
            hopeless = total >= _HOPELESS_NODES and n > _HOPELESS_SHARE * total
            if crowded and (total >= most or hopeless):
                return Eigenvalues(fine.values, np.inf)
            if not crowded and (error <= _TOLERANCE or total >= most):
                return Eigenvalues(fine.values, error)
            total = min(2 * total, most)

    def eigenfunctions(self, X: Array, k: int) -> Array:
        total = _grid_size(_NODES_PER_FUNCTION * k, _FUNCTION_NODES, self._most_nodes)
        return self._functions(total, X, k)

    def sketch(self, X: Array, reach: Reach, most: int) -> tuple[Eigenvalues, Array]:
        """Find crude eigenvalues on one small grid, and at X up to `most` eigenfunctions."""
        needed = NODES_PER_EIGENVALUE * reach.count
        total = _grid_size(needed, _FIRST_SKETCH_NODES, self._most_nodes)
        while True:
            count = min(self._solution(total).count_for(reach) or most, most)
            if _SKETCH_NODES_PER_TERM * count <= total or total >= _MOST_SKETCH_NODES:
                return self._solution(total), self._functions(total, X, count)
            total *= 2

    def _functions(self, total: int, X: Array, k: int) -> Array:
        """Interpolate φₖ(x) = mean of K(x, xⱼ) φₖ(xⱼ) / λₖ over `total` nodes: (len(X), ≤ k)."""
        matrices, images, signs = self._blocks(total)
        values, vectors = np.linalg.eigh(matrices)
        best = np.argsort(-values, axis=None)[: min(k, values.size // NODES_PER_EIGENVALUE)]
        best = best[values.ravel()[best] > _LEAST_DIVISOR]
        block, place = np.unravel_index(best, values.shape)
        chosen = with_fixed_signs(vectors[block, :, place].T, row=0)
        scale = values[block, place] * self.covariance.diag(images[0]).mean() * np.sqrt(len(chosen))
        functions = np.zeros((len(X), len(best)))
        for rows in blocks(len(X), len(chosen)):
            for image, sign in zip(images, signs, strict=True):
                functions[rows] += self.covariance(X[rows], image) @ (chosen * sign[block])
        return functions / (scale * len(images))
