"""The Karhunen-Loève expansion in Haar wavelets, as in Wynn and Youssef."""

from functools import cache

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_HAAR_INPUTS
from gp_planning._base.types import Array
from gp_planning._gp.observations import gram
from gp_planning._gp.problem import Problem
from gp_planning._theory.eigensolvers.protocol import (
    LEAST_EIGENVALUE,
    NODES_PER_EIGENVALUE,
    Eigenvalues,
    Reach,
    sorted_eigenvalues,
    with_fixed_signs,
)
from gp_planning._theory.eigensolvers.univariate import Axis, AxisSpectrum

# One input starts from this many wavelets, and keeps to them for a quarter as many eigenfunctions.
_FIRST_WAVELETS = 256
_FEW_FUNCTIONS = _FIRST_WAVELETS // 4
# The work is cubic in the cells, and this many take seconds.
_MAX_TENSOR_CELLS = 4096
_MAX_SIDE = 32


@cache
def haar_matrix(size: int) -> Array:
    """Build the orthonormal Haar functions, one per row, on `size` equal cells."""
    if size == 1:
        return np.ones((1, 1))
    coarse = np.kron(haar_matrix(size // 2), [1, 1])
    return np.vstack([coarse, np.kron(np.eye(size // 2), [1, -1])]) / np.sqrt(2)


class HaarAxis(Axis):
    """One input's Galerkin problem on 256 wavelets, or more where the tail needs them."""

    # The kernel is evaluated twice per wavelet, so this matches the nodes of an `Axis`.
    most_nodes = 1024
    tolerance = 1e-2

    def _galerkin(self, size: int) -> Array:
        """Integrate the kernel against each pair of `size` wavelets, and scale to unit trace."""
        # Two Gauss points per cell integrate the kernel over each pair of cells.
        u = (np.arange(size)[:, None] + 0.5 + np.array([-1, 1]) / np.sqrt(12)).ravel() / size
        x = self.region.quantile(self.axis, u)
        K = self.kernel(x, x)
        cells = K.reshape(size, 2, size, 2).mean(axis=(1, 3)) / (size * K.diagonal().mean())
        return haar_matrix(size) @ cells @ haar_matrix(size).T

    def spectrum(self, tail: float) -> AxisSpectrum:
        size = _FIRST_WAVELETS
        while True:
            values = np.linalg.eigvalsh(self._galerkin(size))[::-1]
            # What the wavelets miss is the whole error of the tail.
            error = abs(1 - values.sum()) / tail
            if error <= self.tolerance or size >= self.most_nodes:
                return AxisSpectrum(values[values > LEAST_EIGENVALUE], error=error)
            size *= 2

    def functions(self, x: Array, count: int) -> Array:
        size = _FIRST_WAVELETS if count <= _FEW_FUNCTIONS else self.most_nodes
        coefficients = np.linalg.eigh(self._galerkin(size))[1][:, ::-1][:, :count]
        on_cells = np.sqrt(size) * haar_matrix(size).T @ coefficients
        edges = self.region.quantile(self.axis, np.arange(1, size) / size)
        return with_fixed_signs(on_cells)[np.searchsorted(edges, x, "right")]


class TensorHaarSolver:
    """For a kernel that is no product, with its value at the centre of each cell.

    The tensor wavelets span the functions that are constant on the cells, so the problem is
    solved on the cells themselves.
    """

    def __init__(self, problem: Problem) -> None:
        self.covariance, self.region = problem.emulator.covariance, problem.region
        if self.region.n_inputs > MAX_HAAR_INPUTS or not self.region.is_independent:
            raise PlanningError(
                "Haar wavelets need independent inputs, with no constraint or shares, and a "
                "product kernel or at most three inputs. Use method='auto'."
            )
        side_bits = (_MAX_TENSOR_CELLS.bit_length() - 1) // self.region.n_inputs
        self.side = min(2**side_bits, _MAX_SIDE)
        self._values = [np.linalg.eigvalsh(self._matrix(s)) for s in (self.side, self.side // 2)]

    def _matrix(self, side: int) -> Array:
        """Evaluate the covariance between the centres of sideᵈ cells, scaled to unit trace."""
        u = (np.arange(side) + 0.5) / side
        axes = [self.region.quantile(axis, u) for axis in range(self.region.n_inputs)]
        X = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
        K = gram(self.covariance, X, np.zeros(len(X)))
        return K / np.trace(K)

    def solve(self, reach: Reach) -> Eigenvalues:
        fine, coarse = map(sorted_eigenvalues, self._values)
        n = fine.count_for(reach) or 0
        if NODES_PER_EIGENVALUE * n > len(fine.values):
            return Eigenvalues(fine.values, np.inf)
        # The error falls with the square of the cell, so a third of the last change remains.
        return Eigenvalues(fine.values, fine.gap(coarse, n) / 3)

    def eigenfunctions(self, X: Array, k: int) -> Array:
        vectors = np.linalg.eigh(self._matrix(self.side))[1][:, ::-1][:, :k]
        u = np.arange(1, self.side) / self.side
        cells = [np.searchsorted(self.region.quantile(i, u), x, "right") for i, x in enumerate(X.T)]
        rows = np.ravel_multi_index(cells, (self.side,) * X.shape[1])
        return np.sqrt(len(vectors)) * with_fixed_signs(vectors)[rows]
