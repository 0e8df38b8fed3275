"""How far the true simulator could still move the medians and the intervals' ends.

The stated posterior averages over what the simulator may be. Each draw f of that has a posterior of
its own, which is the stated one reweighed by L(measurements | f) / L(measurements).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._goals.calibration.posterior import Explanation, InputPosterior
from gp_planning._goals.calibration.weights import tempering_power

# So many draws are tried, on so many points, or on fewer if they would hold more numbers than this.
_DRAWS, _POINTS, _MOST_NUMBERS = 128, 2048, 2**24
# A draw counts by how well it explains the measurements, as far as leaves this share of them.
_KEPT_DRAWS = 0.5
# A quantile in a gap between two modes, or of a whole number, leaps when little probability moves.
# So no move counts for more than this many times that of a normal quantile with as much change.
_LEAP = 2.0


class Movement(NamedTuple):
    """Bounds on a move as a share of the interval's width: for `each` input (p,), and for `any`."""

    each: Array
    any: float


def quantile_moves(x: Array, weights: Array, levels: Array) -> Array:
    """Measure how far the (low, median, high) quantiles of x (n,) move under weights (n, draws)."""
    order = np.argsort(x)
    x, shares = x[order], np.cumsum(weights[order], axis=0)
    stated = np.quantile(x, levels, method="inverted_cdf")
    moved = x[np.minimum((shares < levels[:, None, None]).sum(axis=1), len(x) - 1)]
    by_value = np.abs(moved - stated[:, None]) / max(stated[2] - stated[0], 1e-12 * np.ptp(x), TINY)
    # The probability below a stated quantile, without its ties and with them.
    shares = np.vstack([np.zeros(shares.shape[1]), shares])
    below, up_to = (shares[np.searchsorted(x, stated, side)] for side in ("left", "right"))
    scores = special.ndtri(levels)
    gaps = special.ndtri(np.clip(levels[:, None], below, up_to).clip(0, 1)) - scores[:, None]
    return np.asarray(np.minimum(by_value, _LEAP * np.abs(gaps) / np.ptp(scores)).max(axis=0))


def movement(
    explanation: Explanation,
    posterior: InputPosterior,
    unknown: Array,
    confidence: float,
    rng: np.random.Generator,
) -> Movement:
    """Find the moves that the true simulator stays within, with this probability."""
    surrogate, likelihood = explanation.surrogate, explanation.likelihood
    X = posterior.X[: min(_POINTS, _MOST_NUMBERS // (_DRAWS * surrogate.size))]
    errors, logs = surrogate.error_draws(X, _DRAWS, rng), np.empty((len(X), _DRAWS))
    for rows, (mean, error, noise) in explanation.predictions(X, _DRAWS):
        f = mean[..., None] + np.sqrt(np.einsum("nii->ni", error))[..., None] * errors[rows]
        logs[rows] = likelihood.of_draws(f, noise)
    logs -= posterior.power * posterior.fit.log_likelihood[: len(X), None]
    evidence, weights = special.logsumexp(logs, axis=0), special.softmax(logs, axis=0)
    chances = special.softmax(tempering_power(evidence, _KEPT_DRAWS) * evidence)
    levels = 0.5 + confidence * np.array([-0.5, 0, 0.5])
    moves = np.array([quantile_moves(x, weights, levels) for x in X.T[unknown]])

    def bound(values: Array) -> float:
        order = np.argsort(values)
        return float(values[order][np.searchsorted(np.cumsum(chances[order])[:-1], confidence)])

    return Movement(np.array(list(map(bound, moves))), bound(moves.max(axis=0)))
