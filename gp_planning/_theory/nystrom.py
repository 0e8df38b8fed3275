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
from gp_planning._theory.probes import probe_points
from gp_planning._theory.solver import NODES_PER_EIGENVALUE, Eigenvalues, Reach

# Each reflection halves the nodes in a block, so only a few are used, and only while a block keeps
# 2**7 nodes.
_MAX_REFLECTIONS, _LEAST_BLOCK_BITS = 5, 7
# A kernel that a reflection changes shows it among this many points and their neighbours.
_PROBES = 24
# Reflecting an input is of use if that changes covariances by this share when done to one point
# of each pair, and valid if it changes them only by rounding when done to both.
_MATTERS, _SYMMETRIC = 1e-3, 1e-8
# Entries of all the blocks together, which take 128 MB or 32 MB, and of any one, whose eigenvalues
# take cubic time.
_MAX_ENTRIES, _QUICK_ENTRIES, _MAX_BLOCK_ENTRIES = 2**24, 2**22, 2**22
# In haste they have this many, which take a tenth of a second.
_HASTY_ENTRIES = 2**20
# A sample has no reflections, so its nodes form one block. A small sample is taken whole, which
# is exact.
_MAX_SAMPLE_NODES, _WHOLE_SAMPLE = 3072, 2048
# The first grid is cheap, yet has nodes to spare for each eigenvalue that is asked for.
_FIRST_NODES, _FIRST_NODES_PER_VALUE = 1024, 8
# Eigenfunctions come from one grid that is never refined, so it is finer.
_FUNCTION_NODES, _NODES_PER_FUNCTION = 2048, 32
# A sketch starts from this many nodes, and doubles them while it has fewer than so many for each
# term. The time grows as their cube, so it stops at the most unless a count of terms needs more.
_FIRST_SKETCH_NODES, _SKETCH_NODES_PER_TERM, _MOST_SKETCH_NODES = 256, 8, 512
# If the tail takes this share of so many nodes, they are nearly independent and more cannot help.
_HOPELESS_SHARE, _HOPELESS_NODES = 5 / 6, 2048
# Two grids whose tails agree within this share are enough: it is under the error that is warned of.
_TOLERANCE = 0.02
# An eigenfunction is divided by its eigenvalue, which must stand clear of rounding error.
_LEAST_DIVISOR = 1e-14


class NystromSolver:
    """Doubles its nodes until the tail settles. It errs towards a smaller tail."""

    def __init__(self, problem: Problem, quick: bool = False, hasty: bool = False) -> None:
        self.entries = _HASTY_ENTRIES if hasty else _QUICK_ENTRIES if quick else _MAX_ENTRIES
        self.first_nodes = _FIRST_NODES // (1 + hasty)
        self.covariance, self.region = problem.emulator.covariance, problem.region
        self.mirrors = self._mirrors() if self.region.is_independent else []
        self._levels: dict[int, Eigenvalues] = {}

    def _reflect(self, X: Array, axes: list[int]) -> Array:
        return self._moved(X, axes, 1 - self.region.to_unit(X))

    def _moved(self, X: Array, axes: list[int], U: Array) -> Array:
        """X with these inputs at other places on their unit scales."""
        X = X.copy()
        X[:, axes] = self.region.from_unit(U)[:, axes]
        return X

    def _mirrors(self) -> list[int]:
        P = probe_points(self.region, _PROBES)
        K, found = self.covariance(P, P), []
        even = [axis for axis in self.region.ranked if self.region.types[axis].is_even]
        for axis in even[: 2 * _MAX_REFLECTIONS]:
            Q = self._reflect(P, [axis])
            matters = np.abs(self.covariance(P, Q) - K).max() > _MATTERS * K.max()
            if matters and np.abs(self.covariance(Q, Q) - K).max() <= _SYMMETRIC * K.max():
                found.append(int(axis))
        return found[:_MAX_REFLECTIONS]

    def _blocks(self, total: int) -> tuple[Array, list[Array], Array]:
        """The operator's blocks on `total` nodes, the nodes' images, and each image's signs."""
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

    def _level(self, total: int) -> Eigenvalues:
        if total not in self._levels:
            values = np.linalg.eigvalsh(self._blocks(total)[0]).ravel()
            self._levels[total] = Eigenvalues(np.sort(values.clip(0))[::-1])
        return self._levels[total]

    @property
    def _most_nodes(self) -> int:
        """As many nodes as a few seconds allow."""
        copies = 2 ** len(self.mirrors)
        return copies << (min(self.entries // copies, _MAX_BLOCK_ENTRIES).bit_length() - 1) // 2

    def solve(self, reach: Reach) -> Eigenvalues:
        sample = self.region.sample
        most = self._most_nodes if sample is None else min(len(sample), _MAX_SAMPLE_NODES)
        total = min(
            max(1 << (_FIRST_NODES_PER_VALUE * reach.count).bit_length(), self.first_nodes), most
        )
        if sample is not None and len(sample) <= _WHOLE_SAMPLE:
            total = most
        while True:
            fine, coarse = self._level(total), self._level(total // 2)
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
        total = min(
            max(1 << (_NODES_PER_FUNCTION * k).bit_length(), _FUNCTION_NODES), self._most_nodes
        )
        return self._functions(total, X, k)

    def sketch(self, X: Array, reach: Reach, most: int) -> tuple[Eigenvalues, Array]:
        """Crude eigenvalues from one small grid, and at X up to `most` eigenfunctions in reach."""
        total = max(_FIRST_SKETCH_NODES, 1 << (NODES_PER_EIGENVALUE * reach.count).bit_length())
        total = min(total, self._most_nodes)
        while True:
            count = min(self._level(total).count_for(reach) or most, most)
            if _SKETCH_NODES_PER_TERM * count <= total or total >= _MOST_SKETCH_NODES:
                return self._level(total), self._functions(total, X, count)
            total *= 2

    def _functions(self, total: int, X: Array, k: int) -> Array:
        matrices, images, signs = self._blocks(total)
        values, vectors = np.linalg.eigh(matrices)
        best = np.argsort(-values, axis=None)[: min(k, values.size // NODES_PER_EIGENVALUE)]
        best = best[values.ravel()[best] > _LEAST_DIVISOR]
        block, place = np.unravel_index(best, values.shape)
        chosen = vectors[block, :, place].T
        chosen = chosen * np.where(chosen[0] < 0, -1, 1)
        scale = values[block, place] * self.covariance.diag(images[0]).mean() * np.sqrt(len(chosen))
        functions = np.zeros((len(X), len(best)))
        for rows in blocks(len(X), len(chosen)):
            for image, sign in zip(images, signs, strict=True):
                functions[rows] += self.covariance(X[rows], image) @ (chosen * sign[block])
        return functions / (scale * len(images))
