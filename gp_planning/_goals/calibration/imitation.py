"""A cheap imitation of the likelihood near some points, on which chains can take many steps.

The emulator's means are regressed on a few hundred features that all outputs share. Its error is
taken to be the same everywhere, and the regression's own is added to it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._goals.calibration.likelihood import Likelihood

# The products of all pairs are features for up to so many informed axes, and else only the squares.
_MOST_PAIRED = 32
# So many random ridges follow what a quadratic does not.
_RIDGES = 96
# The penalty on the coefficients, for each point, which only keeps the fit from being singular.
_PENALTY = 1e-9


@dataclass(frozen=True, eq=False)
class _Features:
    """Functions of normal scores, or of their probabilities where an axis `is_even`."""

    is_even: Array
    informed: Array
    centre: Array
    scale: Array
    ridges: Array

    @classmethod
    def about(
        cls, Z: Array, is_even: Array, informed: Array, rng: np.random.Generator
    ) -> "_Features":
        V, p = np.where(is_even, special.ndtr(Z), Z), int(informed.sum())
        ridges = np.vstack(
            [rng.normal(0, 0.7 / np.sqrt(p), (p, _RIDGES)), rng.normal(size=_RIDGES)]
        )
        return cls(is_even, informed, V.mean(axis=0), V.std(axis=0) + TINY, ridges)

    def __call__(self, Z: Array) -> Array:
        """Map (n, d) to (features, n)."""
        V = ((np.where(self.is_even, special.ndtr(Z), Z) - self.centre) / self.scale).T.copy()
        W = V[self.informed]
        products = [w * W[: j + 1] for j, w in enumerate(W)] if len(W) <= _MOST_PAIRED else [W * W]
        along = self.ridges[:-1].T @ W + self.ridges[-1, :, None]
        return np.vstack([np.ones(len(Z)), V, *products, np.sqrt(1 + along * along)])


@dataclass(frozen=True, eq=False)
class Imitation:
    """Maps normal scores (n, d) to a log likelihood, up to a constant."""

    likelihood: Likelihood
    features: _Features
    coefficients: Array
    covariance: Array

    @classmethod
    def fit(
        cls,
        likelihood: Likelihood,
        Z: Array,
        means: Array,
        covariance: Array,
        axes: tuple[Array, Array],
        rng: np.random.Generator,
    ) -> "Imitation":
        """Fit the means (n, K) at Z. `axes` are masks of those that are even, and informed."""
        features = _Features.about(Z, *axes, rng)
        F = features(Z)
        gram = F @ F.T + _PENALTY * len(Z) * np.eye(len(F))
        coefficients = linalg.cho_solve(linalg.cho_factor(gram), F @ means).T
        residuals = means.T - coefficients @ F
        return cls(
            likelihood, features, coefficients, covariance + residuals @ residuals.T / len(Z)
        )

    def __call__(self, Z: Array) -> Array:
        means = self.coefficients @ self.features(Z)
        return np.asarray(self.likelihood.of_draws(means[None], self.covariance[None])[0])
