"""The spectrum of any covariance on any region, by Nyström's method on evenly spread points.

A kernel that a reflection of the box leaves unchanged splits into an even and an odd part. With
r such inputs, M nodes in one orthant and a Walsh-Hadamard transform do the work of M * 2**r.
"""

import numpy as np
from scipy import linalg

from gp_planning._base.linalg import blocks
from gp_planning._base.types import Array
from gp_planning._gp.posterior import gram
from gp_planning._gp.problem import Problem
from gp_planning.spectra._solver import Eigenvalues, Reach

_MAX_REFLECTIONS = 5
_MAX_ENTRIES, _QUICK_ENTRIES = 2**24, 2**22
_TOLERANCE = 0.02


class NystromSolver:
    """Doubles its nodes until the tail settles. It errs towards a smaller tail."""

    def __init__(self, problem: Problem, quick: bool = False) -> None:
        self.entries = _QUICK_ENTRIES if quick else _MAX_ENTRIES
        self.covariance, self.region = problem.emulator.covariance, problem.region
        self.mirrors = self._mirrors() if self.region.is_box else []
        self._levels: dict[int, Eigenvalues] = {}

    def _reflect(self, X: Array, axes: list[int]) -> Array:
        X = X.copy()
        X[:, axes] = (self.region.low + self.region.high - X)[:, axes]
        return X

    def _mirrors(self) -> list[int]:
        P = self.region.points(24, np.random.default_rng(0))
        P = np.vstack([P, P + np.geomspace(1e-3, 0.3, len(P))[:, None] * (P[::-1] - P)])
        K, found = self.covariance(P, P), []
        for axis in self.region.ranked[: 2 * _MAX_REFLECTIONS]:
            Q = self._reflect(P, [axis])
            matters = np.abs(self.covariance(P, Q) - K).max() > 1e-3 * K.max()
            if matters and np.abs(self.covariance(Q, Q) - K).max() <= 1e-8 * K.max():
                found.append(int(axis))
        return found[:_MAX_REFLECTIONS]

    def _blocks(self, total: int) -> tuple[Array, list[Array], Array]:
        """The operator's blocks on `total` nodes, the nodes' images, and each image's signs."""
        mirrors = self.mirrors[: max(total.bit_length() - 8, 0)]
        copies = 2 ** len(mirrors)
        X = self.region.points(total // copies, np.random.default_rng(0))
        X[:, mirrors] = ((X + self.region.low) / 2)[:, mirrors]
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
    def _most(self) -> int:
        """As many nodes as a few seconds allow."""
        copies = 2 ** len(self.mirrors)
        return copies << (min(self.entries // copies, 2**22).bit_length() - 1) // 2

    def solve(self, need: Reach) -> Eigenvalues:
        sample = self.region.sample
        most = self._most if sample is None else min(len(sample), 3072)
        total = min(max(1 << (8 * need.count).bit_length(), 1024), most)
        if sample is not None and len(sample) <= 2048:
            total = most
        while True:
            fine, coarse = self._level(total), self._level(total // 2)
            n = fine.place(need) or 0
            error = fine.gap(coarse, n)
            # With n near the number of nodes, the answer would describe the nodes.
            crowded = 3 * n > total
            if crowded and (total >= most or (total >= 2048 and 6 * n > 5 * total)):
                return Eigenvalues(fine.values, np.inf)
            if not crowded and (error <= _TOLERANCE or total >= most):
                return Eigenvalues(fine.values, error)
            total = min(2 * total, most)

    def eigenfunctions(self, X: Array, k: int) -> Array:
        total = min(max(1 << (32 * k).bit_length(), 2048), self._most)
        matrices, images, signs = self._blocks(total)
        values, vectors = np.linalg.eigh(matrices)
        best = np.argsort(-values, axis=None)[: min(k, values.size // 3)]
        best = best[values.ravel()[best] > 1e-14]
        block, place = np.unravel_index(best, values.shape)
        chosen = vectors[block, :, place].T
        chosen = chosen * np.where(chosen[0] < 0, -1, 1)
        scale = values[block, place] * self.covariance.diag(images[0]).mean() * np.sqrt(len(chosen))
        functions = np.zeros((len(X), len(best)))
        for rows in blocks(len(X), len(chosen)):
            for image, sign in zip(images, signs, strict=True):
                functions[rows] += self.covariance(X[rows], image) @ (chosen * sign[block])
        return functions / (scale * len(images))
