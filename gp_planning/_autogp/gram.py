"""A Gram matrix."""

from collections.abc import Iterable

import numpy as np
from scipy.spatial.distance import cdist

from gp_planning._autogp.kernel import UnitKernel
from gp_planning._autogp.scales import warp, warp_derivative
from gp_planning._base.types import Array

_KEPT_ENTRIES = 4_000_000


def _paired(G: Array, weights: Array, A: Array, B: Array) -> Array:
    """For each column: the sums over j of G[i, j] * (A[i] - A[j]) * (B[i] - B[j]) * weights[j]."""
    k = A.shape[1]
    sums = G @ (weights[:, None] * np.column_stack([A, B, A * B, np.ones(len(A))]))
    return np.asarray(
        A * B * sums[:, -1:] - B * sums[:, :k] - A * sums[:, k : 2 * k] + sums[:, 2 * k : -1]
    )


def _paired_total(G: Array, A: Array, B: Array) -> Array:
    """For each column: the sum of G[i, j] * (A[i] - A[j]) * (B[i] - B[j]), for a symmetric G."""
    return np.asarray(2 * (A * (G.sum(axis=1)[:, None] * B - G @ B)).sum(axis=0))


class Gram:
    """A kernel's matrix `K` on some points, with the parts that its derivatives need."""

    def __init__(self, kernel: UnitKernel, U: Array) -> None:
        self.kernel, self.V, self.by_bend = kernel, U, U[:, :0]
        if "warps" in kernel.parameters:
            self.V = warp(U, kernel.parameters["warps"])
            self.by_bend = warp_derivative(U, self.V, kernel.parameters["warps"])
        if kernel.has_anova:
            is_small = len(U) * U.size <= _KEPT_ENTRIES
            self.kept = list(kernel._alongs(self.V, self.V)) if is_small else None
            self.K = self.separable = kernel._separable(self._alongs())
        if kernel.has_radial:
            self.Z = kernel.projected(self.V)
            self.s = cdist(self.Z, self.Z, "sqeuclidean")
            self.K = self.radial = kernel.profile(self.s)
            if kernel.has_anova:
                self.K = self.separable + kernel.radial_variance * self.radial

    def _alongs(self) -> Iterable[Array]:
        return self.kept or self.kernel._alongs(self.V, self.V)

    def _radial_derivatives(self, P: Array, weights: Array) -> dict[str, Array]:
        """Each parameter moves the distance by a product of differences in two columns, A and B."""
        kernel, Z, (n, d) = self.kernel, self.Z, self.V.shape
        directions, variance = kernel.directions, kernel.radial_variance
        count, bends = directions.shape[1], self.by_bend.shape[1]
        pulled = Z[:, :d] / np.exp(kernel.parameters["lengthscales"]) + Z[:, d:] @ directions.T
        A = np.hstack([Z[:, :d], np.tile(Z[:, d:], d), pulled[:, :bends]])
        B = np.hstack([Z[:, :d], -np.repeat(self.V - 0.5, count, axis=1), -self.by_bend])
        G = kernel.profile.steepness(self.s, self.radial)
        G.flat[:: n + 1] = 0.0
        found = variance * np.vstack([_paired(G, weights, A, B), _paired_total(G * P, A, B)])
        ends = d, d + d * count
        named = dict(
            zip(("lengthscales", "directions", "warps"), np.hsplit(found, ends), strict=True)
        )
        if kernel.has_anova:
            whole = np.append(self.radial @ weights, np.vdot(P, self.radial))
            named["balance"] = variance * whole[:, None]
        return named

    def _separable_derivatives(self, P: Array, weights: Array) -> dict[str, Array]:
        parameters, V, (n, d) = self.kernel.parameters, self.V - 0.5, self.V.shape
        K = self.separable.copy()
        K.flat[:: n + 1] = 0.0  # No parameter moves the diagonal.
        moves = -self.by_bend if self.by_bend.size else 0 * V
        # For each input, the columns whose sums `_paired` and `_paired_total` would take.
        plain = np.stack([np.ones((n, d)), V, moves, V * V, V * moves], axis=-1).swapaxes(0, 1)
        weighted, plain = plain * weights[:, None], plain[..., :2].copy()
        by_weight, sums, traced = np.empty((n + 1, d)), np.empty((5, n, d)), np.empty((2, n, d))
        for axis, along in enumerate(self._alongs()):
            G = along + np.exp(-parameters["anova_weights"][axis])
            np.divide(K, G, out=G)
            G *= along
            by_weight[:n, axis], by_weight[n, axis] = G @ weights, np.vdot(G, P)
            G *= along
            sums[..., axis] = (G @ weighted[axis]).T
            G *= P
            traced[..., axis] = (G @ plain[axis]).T
        rates = np.exp(-2 * parameters["anova_lengthscales"])

        def by(B: Array, of_B: Array, of_product: Array) -> Array:
            pushes = V * B * sums[0] - B * sums[1] - V * of_B + of_product
            return np.asarray(
                rates * np.vstack([pushes, 2 * (B * (traced[0] * V - traced[1])).sum(0)])
            )

        whole = np.append(K @ weights, np.vdot(K, P))
        return {
            "anova_weights": by_weight - np.outer(whole, self.kernel.shares()),
            "anova_lengthscales": by(V, sums[1], sums[3]),
            "warps": by(moves, sums[2], sums[4])[:, : self.by_bend.shape[1]],
        }

    def derivatives(self, P: Array, weights: Array) -> dict[str, tuple[Array, Array]]:
        """For each parameter a column: the derivative of K @ weights, and last of sum(P * K)."""
        terms = [self._radial_derivatives(P, weights)] if self.kernel.has_radial else []
        terms += [self._separable_derivatives(P, weights)] if self.kernel.has_anova else []
        named = {name: value for term in terms for name, value in term.items()}
        self.raw = named | {"warps": np.sum([term["warps"] for term in terms], axis=0)}
        return {name: (both[:-1].T, both[-1]) for name, both in self.raw.items()}
