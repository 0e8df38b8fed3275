"""A kernel's matrix on the runs, and its derivatives in the hyperparameters.

A fit needs two things of each derivative ∂K: the product ∂K @ weights, and tr(P ∂K) for the
precision P. Nearly every ∂K has the form G ∘ Δa ∘ Δb, where (Δa)ᵢⱼ = aᵢ - aⱼ and many
hyperparameters share G. Multiplying out the differences gives both without forming ∂K.

This is where a fit spends its time, and on few runs most of that is NumPy's cost for each call.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.spatial.distance import cdist

from gp_planning._autogp.kernel import UnitKernel
from gp_planning._autogp.scales import Warp
from gp_planning._base.types import Array

# Each input's correlations are kept for the derivatives if they have this many entries: 32 MB.
_KEPT_ENTRIES = 4_000_000
# |a|² + |b|² - 2 a·b is rounded by about as much as a correlation is, up to this |a|².
_MOST_EXPANDED_SQUARE = 4.0


def _squared_distances(Z: Array) -> Array:
    """Return |zᵢ - zⱼ|² for the rows of Z, by one matrix product where that loses no digits."""
    n, squares = len(Z), np.einsum("ij,ij->i", Z, Z)
    if squares.max() > _MOST_EXPANDED_SQUARE:
        rows = np.ascontiguousarray(Z)
        return np.asarray(cdist(rows, rows, "sqeuclidean"))
    left, right = np.ones((2, Z.shape[1] + 2, n))
    left[0], left[2:], right[1], right[2:] = squares, Z.T, squares, -2 * Z.T
    s = left.T.dot(right)
    s.ravel()[:: n + 1] = 0.0
    return np.asarray(np.abs(s, out=s))


class Gram:
    """The matrix `K` of a kernel on the points U of the unit cube."""

    def __init__(self, kernel: UnitKernel, U: Array) -> None:
        warps = kernel.parameters.get("warps")
        self._warp = None if warps is None else Warp(U, warps)
        self.kernel, self.V = kernel, U if self._warp is None else self._warp.V
        if kernel.has_anova:
            self._kept = list(self._varying_parts()) if len(U) * U.size <= _KEPT_ENTRIES else None
            self.K = self._anova = np.ones((len(U), len(U)))
            for part, share in zip(self._parts(), kernel.shares.tolist(), strict=True):
                self._anova *= part + (1 - share)
        if kernel.has_radial:
            self._Z = kernel.projected(self.V)
            self._radial, self._steepness = kernel.profile.evaluate(_squared_distances(self._Z))
            self.K = self._radial
            if kernel.has_anova:
                self.K = self._anova + kernel.radial_variance * self._radial

    def _varying_parts(self) -> Iterator[Array]:
        """Yield share * ρ for each input, as the reciprocal of (1 + a² - 2 a b + b²) / share."""
        a = (self.kernel.anova_rates * (self.V - 0.5)).T
        left, right = np.ones((2, len(a), 3, len(self.V)))
        left[:, 0] = right[:, 1] = 0.5 + a * a
        left[:, 2], right[:, 2] = a, -2 * a
        right /= self.kernel.shares[:, None, None]
        for rows, columns in zip(left, right, strict=True):
            part = rows.T.dot(columns)
            yield np.divide(1.0, part, out=part)

    def _parts(self) -> Iterable[Array]:
        return self._kept or self._varying_parts()

    def derivatives(self, P: Array, weights: Array) -> dict[str, Array]:
        """Give each entry of each hyperparameter a row: ∂K @ weights, and last tr(P ∂K)."""
        kernel = self.kernel
        moves = np.empty((0, len(P))) if self._warp is None else -self._warp.derivative().T
        if not kernel.has_radial:
            return self._anova_derivatives(P, weights, moves)
        rows = self._radial_derivatives(P, weights, moves)
        if kernel.has_anova:
            anova = self._anova_derivatives(P, weights, moves)
            rows |= anova | {"warps": rows["warps"] + anova["warps"]}
        return rows

    def _radial_derivatives(self, P: Array, weights: Array, moves: Array) -> dict[str, Array]:
        """Differentiate the radial term. `moves` is -∂v/∂(warp), of shape (inputs, n), or empty.

        ∂K = β G Δa Δb, where G = -2 dφ/ds, and -∂s / 2 = Δa Δb for a row of A and one of B.
        """
        kernel, Z, (n, d) = self.kernel, self._Z.T, self.V.shape
        W, variance = kernel.directions, kernel.radial_variance
        first_warp = d + W.size
        k = first_warp + len(moves)
        terms = np.empty((3 * k + 1, n))
        A, B, AB = terms[:-1].reshape(3, k, n)
        A[:d] = B[:d] = Z[:d]
        if W.size:
            A[d:first_warp].reshape(*W.shape, n)[:] = Z[d:]
            B[d:first_warp].reshape(*W.shape, n)[:] = 0.5 - self.V.T[:, None]
        if len(moves):
            A[first_warp:] = Z[:d] / np.exp(kernel.parameters["lengthscales"])[:, None]
            B[first_warp:] = moves
            if W.size:
                A[first_warp:] += W.dot(Z[d:])
        np.multiply(A, B, out=AB)
        terms[-1] = 1.0

        G = self._steepness()
        G.ravel()[:: n + 1] = 0.0  # No hyperparameter moves the diagonal.
        sums, rows = (terms * weights).dot(G), np.empty((k, n + 1))
        rows[:, :n] = AB * sums[-1] - B * sums[:k] - A * sums[k : 2 * k] + sums[2 * k : -1]
        G *= P
        rows[:, n] = 2 * np.einsum("kn,kn->k", A, B * terms[-1].dot(G) - B.dot(G))
        by_name = {
            "lengthscales": rows[:d],
            "directions": rows[d:first_warp],
            "warps": rows[first_warp:],
        }
        if kernel.has_anova:
            rows *= variance
            whole = np.append(self._radial @ weights, np.vdot(P, self._radial))
            by_name["balance"] = variance * whole[None]
        return by_name

    def _anova_derivatives(self, P: Array, weights: Array, moves: Array) -> dict[str, Array]:
        """Differentiate the ANOVA term K. For each input, with G = K ρ² / (ρ + 1 / ω):

        ∂K/∂log λ = G Δv² / λ²
        ∂K/∂warp  = G Δv Δmoves / λ²
        ∂K/∂log ω = G + ∂K/∂log λ / 2 - share * K
        """
        shares, (n, d) = self.kernel.shares, self.V.shape
        K = self._anova.copy()
        K.ravel()[:: n + 1] = 0.0
        # For each input: 1, then each b, which is v and any moves, then v times each b.
        count = 2 if len(moves) else 1
        terms = np.ones((d, 1 + 2 * count, n))
        v, B, vB = terms[:, 1:2], terms[:, 1 : 1 + count], terms[:, 1 + count :]
        B[:, 0] = self.V.T - 0.5
        if len(moves):
            B[:, 1] = moves
        np.multiply(v, B, out=vB)

        weighted, sums, traced = terms * weights, np.empty(terms.shape), np.empty((d, 2, n))
        G = np.empty((n, n))
        for axis, (part, share) in enumerate(zip(self._parts(), shares.tolist(), strict=True)):
            np.add(part, 1 - share, out=G)
            np.divide(K, G, out=G)
            G *= part
            G *= part
            weighted[axis].dot(G, out=sums[axis])
            G *= P
            terms[axis, :2].dot(G, out=traced[axis])
        sums /= shares[:, None, None]
        traced /= shares[:, None, None]

        rows = np.empty((d, count, n + 1))
        of_B, of_vB = sums[:, 1 : 1 + count], sums[:, 1 + count :]
        rows[..., :n] = vB * sums[:, :1] - B * sums[:, 1:2] - v * of_B + of_vB
        rows[..., n] = 2 * np.einsum("dkn,dn->dk", B, traced[:, 0] * v[:, 0] - traced[:, 1])
        rows *= 2 * self.kernel.anova_rates[:, None, None] ** 2
        by_weight = rows[:, 0] / 2
        by_weight[:, :n] += sums[:, 0] - shares[:, None] * K.dot(weights)
        by_weight[:, n] += traced[:, 0].sum(axis=1) - shares * np.vdot(K, P)
        warps = rows[: len(moves), -1]
        return {"anova_weights": by_weight, "anova_lengthscales": rows[:, 0], "warps": warps}
