"""Exact conditioning of an emulator on its runs."""

from functools import cached_property

import numpy as np
from scipy import linalg

from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_EXACT_RUNS
from gp_planning._base.linalg import blocks, cholesky, inverse_from_cholesky
from gp_planning._base.types import Array
from gp_planning.emulator import Covariance, Emulator


def _in_blocks(covariance: Covariance, A: Array, B: Array) -> Array:
    K = np.empty((len(A), len(B)))
    for rows in blocks(len(A), len(B)):
        K[rows] = covariance(A[rows], B)
    return K


def check_exact_size(n_runs: int) -> None:
    if n_runs > MAX_EXACT_RUNS:
        raise PlanningError(
            f"{n_runs:,} runs are past the limit of {MAX_EXACT_RUNS:,} for exact conditioning. "
            "Pass a random subset of the rows."
        )


def gram(covariance: Covariance, X: Array, noise: Array) -> Array:
    """The covariance of noisy runs at X."""
    check_exact_size(len(X))
    K = _in_blocks(covariance, X, X)
    K[np.diag_indices_from(K)] += noise
    return K


class Posterior:
    """An emulator's predictions: its model's own where it has them, else exact conditioning."""

    def __init__(self, emulator: Emulator) -> None:
        self.emulator = emulator

    @cached_property
    def factor(self) -> Array:
        """The lower Cholesky factor of the runs' covariance, noise included."""
        return cholesky(gram(self.emulator.covariance, self.emulator.X, self.emulator.noise))

    @cached_property
    def weights(self) -> Array:
        """The runs' inverse covariance times their latent residuals from the prior mean."""
        e = self.emulator
        residuals = e.to_latent(e.y) - e.mean_at(e.X)
        return linalg.cho_solve((self.factor, True), residuals, check_finite=False)

    @cached_property
    def precision(self) -> Array:
        """The inverse covariance of the runs."""
        return inverse_from_cholesky(self.factor)

    def whiten(self, X: Array) -> Array:
        """V of shape (runs, len(X)): the runs explain V.T @ V of the covariance at X."""
        e = self.emulator
        if not len(e.y):
            return np.empty((0, len(X)))
        factor = self.factor  # First, since it refuses too many runs before anything is allocated.
        cross = _in_blocks(e.covariance, X, e.X).T
        return linalg.solve_triangular(
            factor, cross, lower=True, overwrite_b=True, check_finite=False
        )

    def mean(self, X: Array) -> Array:
        """The latent posterior mean."""
        e = self.emulator
        mean = np.empty(len(X))
        for rows in blocks(len(X), len(e.y)):
            if e.posterior is not None:
                mean[rows] = e.posterior(X[rows])[0]
            else:
                shift = e.covariance(X[rows], e.X) @ self.weights if len(e.y) else 0.0
                mean[rows] = e.mean_at(X[rows]) + shift
        return mean

    def variance(self, X: Array) -> Array:
        """The latent posterior variance, without noise."""
        e = self.emulator
        variance = np.empty(len(X))
        for rows in blocks(len(X), len(e.y)):
            if e.posterior is not None:
                variance[rows] = e.posterior(X[rows])[1]
            else:
                V = self.whiten(X[rows])
                variance[rows] = e.covariance.diag(X[rows]) - np.einsum("ij,ij->j", V, V)
        return np.maximum(variance, 0.0)

    def predict(self, X: Array) -> Array:
        """Point predictions in the user's output units."""
        e = self.emulator
        if e.predict is None:
            return e.from_latent(self.mean(X))
        return np.concatenate([e.predict(X[rows]) for rows in blocks(len(X), len(e.y))])
