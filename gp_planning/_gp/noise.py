"""The shape of a stochastic simulator's noise: a gamma distribution whose tails may be stretched.

A normal score z gives the noise g(z) exp(h z² / 2), as in Tukey's g-and-h family (Hoaglin, 1985).
Here g gives a gamma distribution, and each side has its own h. A tail then falls as the power
-1 / h, which is that of a t distribution with 1 / h degrees of freedom.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
from scipy import special

from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning.emulator import Emulator

# Past this skewness a gamma distribution is nearly all spike.
MOST_SKEW = 2.0
# Past this h the variance of a sample is too wild.
MOST_TAIL = 0.4
# Moments and probabilities are worked out at these scores.
_SCORES = np.linspace(-10, 10, 401)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)
# The distributions among which the residuals choose.
_SKEWS, _TAILS = np.linspace(-MOST_SKEW, MOST_SKEW, 13), np.linspace(0, MOST_TAIL, 9)
# A residual holds the error of the fitted mean too, so it places the noise only within this many
# standard deviations.
_BLUR = 0.3
# Residuals are binned to this many standard deviations.
_BIN_WIDTH = 0.05
# A residual is never less likely than this share of what normal noise would make it.
_STRAY = 0.05
# The tails are stretched only if that gains this much log likelihood over the best gamma.
_CLEAR_GAIN = 2.0
# The standard error of the skewness, and that of a tail's h, times the root of the runs. Those are
# about twice what normal noise of one known level would leave.
_SKEW_SD, _TAIL_SD = 4.0, 1.0


def _gamma(scores: Array, skew: Array | float) -> Array:
    """Map normal scores to those of a gamma distribution (Wilson and Hilferty, 1931)."""
    h = np.asarray(skew) / 6
    step = np.maximum(h * (scores - h), -1)
    return np.where(np.abs(h) > 1e-9, step * (3 + step * (3 + step)) / (3 * h + TINY), scores)


def _stretch(scores: Array, low: Array | float, high: Array | float) -> Array:
    return np.exp(np.where(scores < 0, low, high) * scores**2 / 2)


@dataclass(frozen=True)
class NoiseDistribution:
    """Noise of mean 0 and variance 1, from the skewness of its gamma and the h of its two tails."""

    skew: float = 0.0
    tails: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(cls, emulator: Emulator) -> "NoiseDistribution":
        """Read an emulator's noise, which is normal unless it models a stochastic simulator."""
        skew = emulator.noise_skew
        return cls() if skew is None else cls(skew, emulator.noise_tails)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        values = _gamma(_SCORES, self.skew) * _stretch(_SCORES, *self.tails)
        mean = _WEIGHTS @ values
        return mean, np.sqrt(_WEIGHTS @ (values - mean) ** 2)

    def at(self, scores: Array) -> Array:
        """Return the quantiles at these normal scores."""
        mean, sd = self._moments
        return (_gamma(scores, self.skew) * _stretch(scores, *self.tails) - mean) / sd

    def perturbed(self, scores: Array, skew_steps: Array, tail_steps: Array) -> Array:
        """Return the (k, m) quantiles at (m,) scores of k distributions that n runs allow.

        `skew_steps` (k, 1) and `tail_steps` (2, k, 1) are normal draws of variance 1 / n. The
        distributions agree with this one near the scores -1 and 1, where runs say most.
        """
        low, high = (
            np.maximum(h + _TAIL_SD * (1 + 2 * h) * step, 0)
            for h, step in zip(self.tails, tail_steps, strict=True)
        )
        (mean, sd), fitted_h = self._moments, np.where(scores < 0, *self.tails)
        stretch = np.exp((np.where(scores < 0, low, high) * (scores**2 - 1) + fitted_h) / 2)
        return np.asarray((_gamma(scores, self.skew + _SKEW_SD * skew_steps) * stretch - mean) / sd)


@cache
def _candidates() -> tuple[Array, Array]:
    """Return rows of (skew, lower h, upper h), and each one's quantiles at `_SCORES`."""
    rows = np.array(list(product(_SKEWS, _TAILS, _TAILS)))
    quantiles = [NoiseDistribution(skew, (low, high)).at(_SCORES) for skew, low, high in rows]
    return rows, np.array(quantiles)


def fit_heavy_tails(residuals: Array) -> NoiseDistribution | None:
    """Fit (n,) residuals of one variance by the posterior mean, or None if a gamma will do."""
    residuals = (residuals - residuals.mean()) / (residuals.std() or 1.0)
    values, counts = np.unique(np.round(residuals / _BIN_WIDTH) * _BIN_WIDTH, return_counts=True)
    edges, (rows, quantiles) = values + np.array([[_BLUR], [-_BLUR]]), _candidates()
    above, below = special.ndtr(np.stack([np.interp(edges, q, _SCORES) for q in quantiles], 1))
    stray = _STRAY * np.subtract(*special.ndtr(edges))
    likelihoods = np.log(np.maximum(above - below + stray, 1e-15)) @ counts
    if likelihoods.max() - likelihoods[~rows[:, 1:].any(axis=1)].max() < _CLEAR_GAIN:
        return None
    skew, low, high = (special.softmax(likelihoods) @ rows).clip(rows[0], rows[-1]).tolist()
    return NoiseDistribution(skew, (low, high))
