"""Exact conditioning of an emulator on its runs."""

from functools import cached_property

import numpy as np
from scipy import linalg

from gp_planning._base.linalg import blocks, cholesky, inverse_from_cholesky
from gp_planning._base.types import Array
from gp_planning._gp.observations import Observations
from gp_planning._gp.trend import TrendFit
from gp_planning.emulator import Emulator

# A singular value under this share of the largest is rounding error.
_ROUNDING = 1e-15


class Posterior:
    """An emulator's predictions: its model's own where it has them, else exact conditioning.

    Its matrices have a row for each of the `observations`, which are the runs unless the output
    is linked to others.
    """

    def __init__(self, emulator: Emulator) -> None:
        self.emulator, self.observations = emulator, Observations(emulator)

    @cached_property
    def factor(self) -> Array:
        """The lower Cholesky factor of the observations' covariance, noise included."""
        return cholesky(self.observations.gram())

    @cached_property
    def trend(self) -> TrendFit | None:
        return None if self.emulator.trend is None else TrendFit(self.emulator, self.factor)

    @cached_property
    def _solution(self) -> tuple[Array, Array]:
        """The trend's coefficients, and the whitened residuals from it and the prior mean."""
        whitened = self._whitened(self.observations.residuals())
        if self.trend is None:
            return np.empty(0), whitened
        coefficients = self.trend.coefficients(whitened)
        return coefficients, whitened - self.trend.basis @ coefficients

    @cached_property
    def weights(self) -> Array:
        """The observations' inverse covariance times their latent residuals."""
        return linalg.solve_triangular(
            self.factor, self._solution[1], lower=True, trans="T", check_finite=False
        )

    @property
    def log_likelihood(self) -> float:
        """Up to a constant, and at the trend's estimate."""
        whitened = self._solution[1]
        return float(-whitened @ whitened / 2 - np.log(self.factor.diagonal()).sum())

    @cached_property
    def precision(self) -> Array:
        """The matrix that turns residuals from the prior mean into the weights."""
        if self.trend is None:
            return inverse_from_cholesky(self.factor)
        return self.trend.precision(self.factor)

    def _whitened(self, values: Array) -> Array:
        return linalg.solve_triangular(
            self.factor, values, lower=True, overwrite_b=True, check_finite=False
        )

    def whiten(self, X: Array) -> Array:
        """V of shape (observations, len(X)), which explain V.T @ V of the covariance at X."""
        # The factor comes first, since it refuses too many runs before anything is allocated.
        if not len(self.factor):
            return np.empty((0, len(X)))
        return self._whitened(self.observations.cross(X).T)

    def trend_doubt(self, X: Array, V: Array) -> Array:
        """U, where estimating any trend adds U.T @ U to the covariance at X. V is `whiten(X)`."""
        return np.empty((0, len(X))) if self.trend is None else self.trend.doubt(X, V)

    def run_weights(self, X: Array) -> Array:
        """How much each run's output counts in the latent mean at X: (len(X), runs)."""
        V = self.whiten(X)
        if self.trend is not None:
            V = V + self.trend.Q @ self.trend.doubt(X, V)
        weights = linalg.solve_triangular(self.factor, V, lower=True, trans="T", check_finite=False)
        return weights[self.observations.own].T

    def left_out(self, groups: Array | None = None) -> tuple[Array, Array]:
        """Each run's latent residual and its variance, with its group, or it alone, left out."""
        seen, precision = self.observations, self.precision
        labels = np.append(np.arange(len(seen.own)) if groups is None else groups, -1)[seen.run]
        variance = 1 / precision.diagonal()
        residuals = self.weights * variance
        for group in np.flatnonzero(np.bincount(labels[labels >= 0]) > 1):
            rows = np.flatnonzero(labels == group)
            covariance = np.linalg.pinv(precision[np.ix_(rows, rows)], _ROUNDING, hermitian=True)
            residuals[rows], variance[rows] = covariance @ self.weights[rows], covariance.diagonal()
        return residuals[seen.own], variance[seen.own]

    def _exact_mean(self, X: Array) -> Array:
        mean = self.emulator.mean_at(X)
        if not len(self.observations):
            return mean
        if self.trend is not None:
            mean = mean + self.trend.trend(X) @ self._solution[0]
        e = self.emulator
        if e.companions is None and hasattr(e.covariance, "weighted_sum"):
            return np.asarray(mean + e.covariance.weighted_sum(X, e.X, self.weights))
        return mean + self.observations.cross(X) @ self.weights

    def exact_variance(self, X: Array, V: Array) -> Array:
        """The latent variance by conditioning, where V is `whiten(X)`."""
        U = self.trend_doubt(X, V)
        explained = np.einsum("ij,ij->j", V, V) - np.einsum("ij,ij->j", U, U)
        return self.emulator.covariance.diag(X) - explained

    def covariance(self, X: Array) -> Array:
        """The latent covariance by conditioning, without noise."""
        V = self.whiten(X)
        covariance = self.emulator.covariance(X, X) - V.T @ V
        if self.trend is not None:
            U = self.trend.doubt(X, V)
            covariance += U.T @ U
        return covariance

    def variance_of_sum(self, X: Array, weights: Array) -> float:
        """The variance, by conditioning, of a weighted sum of the latent values at X."""
        cross = weights @ self.observations.cross(X)
        v = self._whitened(cross)
        variance = weights @ self.emulator.covariance(X, X) @ weights - v @ v
        if self.trend is not None:
            u = self.trend.doubt_of_terms(weights @ self.trend.trend(X), v)
            variance += u @ u
        return max(float(variance), 0.0)

    def mean(self, X: Array) -> Array:
        """The latent posterior mean."""
        own, mean = self.emulator.posterior, np.empty(len(X))
        for rows in blocks(len(X), len(self.observations)):
            mean[rows] = self._exact_mean(X[rows]) if own is None else own(X[rows])[0]
        return mean

    def variance(self, X: Array) -> Array:
        """The latent posterior variance, without noise."""
        own, variance = self.emulator.posterior, np.empty(len(X))
        for rows in blocks(len(X), len(self.observations)):
            P = X[rows]
            variance[rows] = self.exact_variance(P, self.whiten(P)) if own is None else own(P)[1]
        return np.maximum(variance, 0.0)

    def predict(self, X: Array) -> Array:
        """Point predictions in the user's output units."""
        e = self.emulator
        if e.predict is None:
            return e.from_latent(self.mean(X))
        return np.concatenate([e.predict(X[rows]) for rows in blocks(len(X), len(e.y))])
