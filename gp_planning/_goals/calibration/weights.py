"""Importance weights, held as logarithms: what they are worth, and draws by them."""

import numpy as np
from scipy import optimize, special

from gp_planning._base.types import Array


def effective_share(log_weights: Array) -> float:
    """Compute (Σw)² / (n Σw²)."""
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / np.mean(weights**2))


def tempering_power(log_weights: Array, share: float, most: float = 1.0) -> float:
    """Find the greatest power of the weights, up to `most`, that leaves this effective share."""
    if effective_share(most * log_weights) >= share:
        return most
    least = np.log(1e-3 / np.ptp(log_weights))

    def excess(log_power: float) -> float:
        return effective_share(np.exp(log_power) * log_weights) - share

    return float(np.exp(optimize.brentq(excess, least, np.log(most), xtol=0.01)))


def resample(log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw rows by their weights, systematically, and in random order."""
    order = rng.permutation(len(log_weights))
    ends = np.cumsum(special.softmax(log_weights[order]))[:-1]
    return rng.permutation(order[np.searchsorted(ends, (np.arange(count) + rng.random()) / count)])
