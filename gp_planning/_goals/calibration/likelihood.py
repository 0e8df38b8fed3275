"""How well a prediction explains the measurements, with the emulator's own error counted.

The measured outputs are centre + A f, for K predicted values f ~ N(mean, s² error + noise). The
error's scale s is uncertain, since a model is as sure at a kink as anywhere else.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from gp_planning._base.types import Array
from gp_planning._goals.calibration.surrogate import Prediction

# The values of s, and their probabilities.
_SCALES, _CHANCES = (1.0, 2.5), (0.8, 0.2)
# A fit's error is a fixed function of the inputs, and so does not average out over many outputs as
# fresh errors would. Where it outweighs the measurements' in r directions, the likelihood takes the
# power 6 / (6 + r - 2), up to 1. With that, 90% intervals hold on held-out recorded runs.
_FREE_DIRECTIONS, _HALVING_DIRECTIONS = 2.0, 6.0
# An input is ruled out past this implausibility, or past what the true inputs
# exceed with this probability, which is more from eight measurements on.
_THREE_SIGMA, _RULED_OUT = 3.0, 0.02
# All measurements together are not explained past the chi-squared that has this probability.
_TOO_MUCH_MISFIT = 0.002
# A covariance gains this share of its diagonal, so that rounding leaves it a factor.
_JITTER = 1e-10


class Fit(NamedTuple):
    """At n points: the log likelihood, the greatest implausibility, and the `excess`.

    That is at most 1 where both the implausibility and the chi-squared allow the point. The
    `sure_excess` is the same for the largest s.
    """

    log_likelihood: Array
    implausibility: Array
    excess: Array
    sure_excess: Array


def _log_chance_between(low: Array, high: Array) -> Array:
    """Compute log(Φ(high) - Φ(low)), however far out both are."""
    is_above = low > -high
    low, high = np.where(is_above, -high, low), np.where(is_above, -low, high)
    whole = special.log_ndtr(high)
    return np.asarray(whole + np.log(-np.expm1(np.minimum(special.log_ndtr(low) - whole, -1e-300))))


def _truncated(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Give the log chance, mean and variance of a standard normal between two ends."""
    log_chance = _log_chance_between(low, high)
    # Farther out the moments are those of the nearer end, and their formulas lose all digits.
    ends = np.clip([low, high], -1e3, 1e3)
    densities = np.exp(np.minimum(-(ends**2) / 2 - log_chance, 30) - np.log(2 * np.pi) / 2)
    mean = np.clip(densities[0] - densities[1], low, high)
    variance = 1 + ends[0] * densities[0] - ends[1] * densities[1] - mean**2
    return log_chance, mean, variance.clip(0, 1)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """That of M measurements, each with `ends` (2, M) less the centre, an `sd`, and a row of A."""

    A: Array
    ends: Array
    sd: Array
    is_range: Array

    @property
    def cutoff(self) -> float:
        return max(_THREE_SIGMA, -float(special.ndtri(_RULED_OUT / 2 / len(self.sd))))

    @cached_property
    def _reduced(self) -> tuple[Array, Array, float]:
        """B, z and c, with |(values - A f) / sd|² = |z - B f|² + c, and at most K rows in B."""
        sd = self.sd[~self.is_range]
        values = self.ends[0, ~self.is_range] / sd
        Q, B = np.linalg.qr(self.A[~self.is_range] / sd[:, None])
        z = Q.T @ values
        return B, z, float(np.sum((values - Q @ z) ** 2))

    def variances(self, covariance: Array | None) -> Array:
        """Map covariances (n, K, K) to the variances of the measured outputs, (n, M)."""
        if covariance is None:
            return np.zeros((1, len(self.sd)))
        return np.einsum("nmk,mk->nm", self.A @ covariance, self.A).clip(0)

    def misses(self, prediction: Prediction) -> tuple[Array, Array, Array]:
        """Give how far each output is past its measurement, and two variances of that: (n, M).

        The first is the emulator's, and the second is all the rest.
        """
        mean = prediction.mean @ self.A.T
        rest = self.sd**2 + self.variances(prediction.noise)
        return mean - mean.clip(*self.ends), self.variances(prediction.error), rest

    def _factor(self, covariance: Array) -> Array:
        """Factor the covariance of z, I + B covariance Bᵀ."""
        B = self._reduced[0]
        G = B @ covariance @ B.T
        diagonal = np.einsum("nii->ni", G)
        diagonal += 1 + _JITTER * diagonal
        return np.linalg.cholesky(G)

    def _in_ranges(self, mean: Array, covariance: Array) -> Array:
        """Sum the log chance of each range, given a Gaussian with the moments of those before."""
        total = np.zeros(len(mean))
        for j in np.flatnonzero(self.is_range).tolist():
            with_it = covariance @ self.A[j]
            sd = np.sqrt((with_it @ self.A[j]).clip(0) + self.sd[j] ** 2)
            log_chance, shift, variance = _truncated(
                *(self.ends[:, j, None] - mean @ self.A[j]) / sd
            )
            gain, total = with_it / sd[:, None], total + log_chance
            mean = mean + gain * shift[:, None]
            covariance = covariance - gain[:, :, None] * (gain * (1 - variance[:, None]))[:, None]
        return total

    def _marginal(self, mean: Array, covariance: Array) -> tuple[Array, Array]:
        """Compute the log likelihood, and the chi-squared of the values, for Gaussians of f."""
        (B, z, rest), factor = self._reduced, self._factor(covariance)
        whitened = np.linalg.solve(factor, (z - mean @ B.T)[..., None])
        squares = np.sum(whitened**2, axis=(1, 2))
        log_likelihood = -squares / 2 - np.log(np.einsum("nii->ni", factor)).sum(axis=1)
        if self.is_range.any():
            gain = np.linalg.solve(factor, B @ covariance).swapaxes(1, 2)
            given_values = mean + (gain @ whitened)[..., 0], covariance - gain @ gain.swapaxes(1, 2)
            log_likelihood += self._in_ranges(*given_values)
        return log_likelihood, squares + rest

    def fit(self, prediction: Prediction) -> Fit:
        (mean, error, noise), (gaps, own, rest) = prediction, self.misses(prediction)
        most = special.chdtri(max(np.sum(~self.is_range), 1), _TOO_MUCH_MISFIT)
        logs, worst, excesses = [], [], []
        for scale, chance in zip(_SCALES, _CHANCES, strict=True):
            covariance = scale**2 * error + (0 if noise is None else noise)
            log_likelihood, squares = self._marginal(mean, covariance)
            logs.append(log_likelihood + np.log(chance))
            worst.append(np.sqrt(np.max(gaps**2 / (scale**2 * own + rest), axis=1)))
            excesses.append(np.maximum(worst[-1] / self.cutoff, np.sqrt(squares / most)))
        return Fit(np.logaddexp.reduce(logs), worst[0], excesses[0], excesses[-1])

    def power(self, prediction: Prediction) -> float:
        """Give the power for a posterior about these points, from r = mean tr(B error Bᵀ / G)."""
        B, (_, error, noise) = self._reduced[0], prediction
        whitened = np.linalg.solve(self._factor(error + (0 if noise is None else noise)), B[None])
        directions = np.sum(whitened @ error * whitened) / len(error)
        return float(1 / (1 + max(directions - _FREE_DIRECTIONS, 0) / _HALVING_DIRECTIONS))

    def of_draws(self, f: Array, noise: Array | None) -> Array:
        """Compute the log likelihood if f were known, for draws (n, K, count) at n points."""
        B, z, _ = self._reduced
        residuals, logs = z[:, None] - B @ f, np.zeros((len(f), 1))
        if noise is not None:
            factor = self._factor(noise)
            residuals = np.linalg.solve(factor, residuals)
            logs -= np.log(np.einsum("nii->ni", factor)).sum(axis=1, keepdims=True)
        logs = logs - np.sum(residuals**2, axis=1) / 2
        sds = np.sqrt(self.sd**2 + self.variances(noise))
        for j in np.flatnonzero(self.is_range).tolist():
            logs += _log_chance_between(
                *(self.ends[:, j, None, None] - self.A[j] @ f) / sds[:, [j]]
            )
        return np.asarray(logs)

    def stakes(self, prediction: Prediction) -> Array:
        """Measure what the error of each of the K values costs the answer at each point, (n, K).

        For measured values that is its sd over theirs. For a range it is the chance that the point
        is on the wrong side of an end.
        """
        variances, (_, own, rest) = np.einsum("nii->ni", prediction.error), self.misses(prediction)
        ratios = variances * ((~self.is_range / rest) @ self.A**2)
        mean, total = prediction.mean @ self.A.T, own + rest
        inside = np.exp(_log_chance_between(*(self.ends[:, None] - mean) / np.sqrt(total)))
        doubts = self.is_range * 2 * np.minimum(inside, 1 - inside)
        return np.asarray(np.sqrt(ratios) + variances * ((doubts / total) @ self.A**2))
