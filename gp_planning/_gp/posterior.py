"""Exact conditioning of an emulator on its observations, with any trend as in universal kriging.

With L the Cholesky factor of the observations' covariance and V = inv(L) k(observations, X), the
posterior covariance at X is k(X, X) - V.T @ V + U.T @ U, where U is due to estimating the trend.
"""

from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
from scipy import linalg

from gp_planning._base.linalg import blocks, cholesky, inverse_from_cholesky
from gp_planning._base.types import Array
from gp_planning._gp.observations import Observations
from gp_planning.emulator import Emulator

# The coefficients have a normal prior this many times as wide as the output. That moves a variance
# by 1e-8 of the trend's part, and still gives an answer from fewer runs than there are terms.
_VAGUE = 1e4
# A singular value under this share of the largest is rounding error.
_ROUNDING = 1e-15
# The kernel within groups is cut from its matrix on about so many points at a time.
_GROUPED_POINTS = 96


@runtime_checkable
class SummingCovariance(Protocol):
    """A covariance that sums itself against weights with less rounding than a product would have.

    That matters to a nearly exact fit, whose weights are huge and cancel.
    """

    def weighted_sum(self, A: Array, B: Array, weights: Array) -> Array:
        """Return k(A, B) @ weights."""

    def with_weighted_sum(self, A: Array, B: Array, weights: Array) -> tuple[Array, Array]:
        """Return k(A, B) and that sum, for less than the two cost apart."""


class TrendFit:
    """Generalised least squares for an emulator's trend, given the factor of its runs' covariance.

    `basis` is the trend's basis at the runs, whitened by that factor. With the prior's rows
    beneath it, it equals `Q @ R`.
    """

    def __init__(self, emulator: Emulator, factor: Array) -> None:
        assert emulator.trend is not None
        n = len(emulator.y)
        self.trend = emulator.trend
        F = self.trend(emulator.X)
        z = emulator.to_latent(emulator.y)
        sd = max(np.abs(factor).max(), z.std()) if n else emulator.output_scale
        self.prior = np.eye(F.shape[1]) / (_VAGUE * sd)
        self.basis = linalg.solve_triangular(factor, F, lower=True) if n else F
        self.whole_Q, self.R = np.linalg.qr(np.vstack([self.basis, self.prior]))
        self.Q = self.whole_Q[:n]

    def coefficients(self, whitened: Array) -> Array:
        """Estimate the coefficients from whitened values at the runs."""
        return linalg.solve_triangular(self.R, self.Q.T @ whitened)

    def factor(self, terms: Array, V: Array) -> Array:
        """Return U = inv(R.T) terms - Q.T @ V, for the basis at m points as (terms, m).

        Estimating the trend adds U.T @ U to their covariance. Both may be summed over the points.
        """
        return linalg.solve_triangular(self.R, terms, trans="T") - self.Q.T @ V

    def precision(self, factor: Array) -> Array:
        """Invert the runs' covariance with the trend's span taken out (Dubrule, 1983)."""
        inverse = linalg.lapack.dtrtri(factor, lower=True)[0]
        left = -self.whole_Q @ (self.Q.T @ inverse)
        left[: len(factor)] += inverse
        return left.T @ left

    def innovations(self) -> tuple[Array, Array]:
        """Return (A, B), where run i explains the square of (A @ V + B @ trend(X).T)[i] at X.

        That is what it adds to the runs before it, by recursive least squares.
        """
        root, gains = self.prior, np.empty(self.basis.shape)
        for i, row in enumerate(self.basis):
            gains[i] = linalg.cho_solve((root, False), row, check_finite=False)
            root = np.linalg.qr(np.vstack([root, row]))[1]
        scale = np.sqrt(1 + np.einsum("ij,ij->i", gains, self.basis))[:, None]
        return (np.eye(len(gains)) - np.tril(gains @ self.basis.T, -1)) / scale, gains / scale


def detrended(emulator: Emulator) -> Array:
    """Return the latent outputs less any trend, fitted by ordinary least squares."""
    z = emulator.to_latent(emulator.y)
    if emulator.trend is None:
        return z
    F = emulator.trend(emulator.X)
    return z - F @ np.linalg.lstsq(F, z - z.mean(), rcond=None)[0]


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
        """The log marginal likelihood up to a constant, at the trend's estimate."""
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
        """Return V of shape (observations, m), which explains V.T @ V of the covariance at X."""
        # The factor comes first, since it refuses too many runs before anything is allocated.
        if not len(self.factor):
            return np.empty((0, len(X)))
        return self._whitened(self.observations.cross(X).T)

    def trend_factor(self, X: Array, V: Array) -> Array:
        """Return U of shape (trend terms, m), given V = `whiten(X)`."""
        trend = self.trend
        return np.empty((0, len(X))) if trend is None else trend.factor(trend.trend(X).T, V)

    def run_weights(self, X: Array) -> Array:
        """Return the (m, runs) kriging weights: each run's part in the latent mean at X."""
        V = self.whiten(X)
        if self.trend is not None:
            V = V + self.trend.Q @ self.trend_factor(X, V)
        weights = linalg.solve_triangular(self.factor, V, lower=True, trans="T", check_finite=False)
        return weights[self.observations.of_run].T

    def cross_validate(self, groups: Array | None = None) -> tuple[Array, Array]:
        """Return each run's latent residual and variance, with its group, or it alone, left out.

        For the rows g of a group, the covariance is inv(precision[g, g]), and the residuals are
        that times weights[g].
        """
        observations, precision = self.observations, self.precision
        groups = np.arange(len(self.emulator.y)) if groups is None else groups
        labels = np.append(groups, -1)[observations.run]
        variance = 1 / precision.diagonal()
        residuals = self.weights * variance
        for group in np.flatnonzero(np.bincount(labels[labels >= 0]) > 1):
            rows = np.flatnonzero(labels == group)
            covariance = np.linalg.pinv(precision[np.ix_(rows, rows)], _ROUNDING, hermitian=True)
            residuals[rows], variance[rows] = covariance @ self.weights[rows], covariance.diagonal()
        return residuals[observations.of_run], variance[observations.of_run]

    @property
    def _summing_kernel(self) -> SummingCovariance | None:
        kernel = self.emulator.covariance if self.emulator.companions is None else None
        return kernel if isinstance(kernel, SummingCovariance) else None

    def _mean_with_trend(self, X: Array) -> Array:
        mean = self.emulator.mean_at(X)
        return mean if self.trend is None else mean + self.trend.trend(X) @ self._solution[0]

    def _exact_mean(self, X: Array) -> Array:
        """Return the latent mean by conditioning."""
        if not len(self.observations):
            return self.emulator.mean_at(X)
        if (kernel := self._summing_kernel) is not None:
            return self._mean_with_trend(X) + kernel.weighted_sum(X, self.emulator.X, self.weights)
        return self._mean_with_trend(X) + self.observations.cross(X) @ self.weights

    def exact_variance(self, X: Array, V: Array) -> Array:
        """Return the latent variance by conditioning, where V is `whiten(X)`."""
        U = self.trend_factor(X, V)
        explained = np.einsum("ij,ij->j", V, V) - np.einsum("ij,ij->j", U, U)
        return self.emulator.covariance.diag(X) - explained

    def covariance(self, X: Array) -> Array:
        """Return the latent covariance by conditioning, without noise."""
        V = self.whiten(X)
        covariance = self.emulator.covariance(X, X) - V.T @ V
        if self.trend is not None:
            U = self.trend_factor(X, V)
            covariance += U.T @ U
        return covariance

    def grouped_moments(self, X: Array) -> tuple[Array, Array]:
        """Return the latent mean (m, g) and covariance (m, g, g) in each group of X, (m, g, d)."""
        m, g, d = X.shape
        if g == 1:
            mean, variance = self.moments(X[:, 0])
            return mean[:, None], variance[:, None, None]
        covariance, step = np.empty((m, g, g)), max(_GROUPED_POINTS // g, 1)
        for rows in blocks(m, g * len(self.observations)):
            V = self.whiten(X[rows].reshape(-1, d))
            U = self.trend_factor(X[rows].reshape(-1, d), V)
            V, U = (A.T.reshape(len(X[rows]), g, len(A)) for A in (V, U))
            covariance[rows] = U @ U.swapaxes(1, 2) - V @ V.swapaxes(1, 2)
        for start in range(0, m, step):
            P, own = X[start : start + step].reshape(-1, d), np.arange(min(step, m - start))
            prior = self.emulator.covariance(P, P).reshape(len(own), g, len(own), g)
            covariance[start + own] += prior[own, :, own]
        return self.mean(X.reshape(-1, d)).reshape(m, g), covariance

    def variance_of_sum(self, X: Array, weights: Array) -> float:
        """Return the variance, by conditioning, of a weighted sum of the latent values at X."""
        cross = weights @ self.observations.cross(X)
        v = self._whitened(cross)
        variance = weights @ self.emulator.covariance(X, X) @ weights - v @ v
        if self.trend is not None:
            u = self.trend.factor(weights @ self.trend.trend(X), v)
            variance += u @ u
        return max(float(variance), 0.0)

    def mean(self, X: Array) -> Array:
        """Return the latent posterior mean."""
        library, mean = self.emulator.posterior, np.empty(len(X))
        for rows in blocks(len(X), len(self.observations)):
            mean[rows] = library(X[rows])[0] if library else self._exact_mean(X[rows])
        return mean

    def variance(self, X: Array) -> Array:
        """Return the latent posterior variance, without noise."""
        library, variance = self.emulator.posterior, np.empty(len(X))
        for rows in blocks(len(X), len(self.observations)):
            P = X[rows]
            variance[rows] = library(P)[1] if library else self.exact_variance(P, self.whiten(P))
        return np.maximum(variance, 0.0)

    def moments(self, X: Array) -> tuple[Array, Array]:
        """Return `mean` and `variance` in one pass, which shares the cross-covariance."""
        moments_at = self.emulator.posterior or self._exact_moments
        mean, variance = np.empty((2, len(X)))
        for rows in blocks(len(X), len(self.observations)):
            mean[rows], variance[rows] = moments_at(X[rows])
        return mean, np.maximum(variance, 0.0)

    def _exact_moments(self, X: Array) -> tuple[Array, Array]:
        if not len(self.factor):
            return self._exact_mean(X), self.exact_variance(X, self.whiten(X))
        if (kernel := self._summing_kernel) is not None:
            cross, total = kernel.with_weighted_sum(X, self.emulator.X, self.weights)
        else:
            cross = self.observations.cross(X)
            total = cross @ self.weights
        return self._mean_with_trend(X) + total, self.exact_variance(X, self._whitened(cross.T))

    def predict(self, X: Array) -> Array:
        """Return point predictions in the user's output units."""
        emulator = self.emulator
        if emulator.predict is None:
            return emulator.from_latent(self.mean(X))
        return np.concatenate(
            [emulator.predict(X[rows]) for rows in blocks(len(X), len(emulator.y))]
        )
