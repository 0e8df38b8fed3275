"""Runs at a limit of the output, of which it is known only that the latent value is at or past it.

Expectation propagation (Minka, 2001) replaces each by a noisy observation that says as much.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from gp_planning._base.linalg import cholesky
from gp_planning._base.types import Array

# A run within this share of the outputs' range of a limit is at it, but for rounding.
AT_LIMIT = 1e-10
# All sites are updated at once, by this share of the way, which keeps neighbours from overshooting.
_DAMPING = 0.6
# They have settled when no mean moves by more than this many of its standard deviations.
_SETTLED, _MOST_SWEEPS = 0.02, 40
# A site removes at least this share of a run's variance, so that its noise stays finite.
_LEAST_SAY = 1e-4
# Farther on the wrong side than this many standard deviations, the formulas lose their digits.
_WORST_SCORE = -300.0


def sides(y: Array, limits: tuple[float, float] | None) -> Array:
    """For each run: -1 at the lower limit, 1 at the upper, and else 0."""
    if limits is None or not len(y):
        return np.zeros(len(y))
    slack = AT_LIMIT * np.ptp(y)
    return 1.0 * (y >= limits[1] - slack) - (y <= limits[0] + slack)


@dataclass(frozen=True, eq=False)
class Substitutes:
    """What stands in for the runs at a limit. Each array has an entry for every run.

    Attributes
    ----------
    shifts, noise
        What to add to a run's latent value, and to its variance in the covariance that was given.
    say
        The share of its variance that its site removes, which is 1 for a free run.
    scale
        The factor on that covariance: 1, unless it was estimated.
    misfit
        Minus the log likelihood, less half the number of free runs and other constants.
    """

    shifts: Array
    noise: Array
    say: Array
    scale: float
    misfit: float


def _site(mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    """The observation, precision and say with which a normal belief learns that it is positive."""
    sd = np.sqrt(variance)
    z = np.maximum(mean / sd, _WORST_SCORE)
    hazard = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
    say = np.clip(hazard * (hazard + z), _LEAST_SAY, 1 - _WORST_SCORE**-2)
    return sd * (z + 1 / (hazard + z)), say / ((1 - say) * variance), say


def find_sites(K: Array, residuals: Array, side: Array, *, is_scaled: bool = True) -> Substitutes:
    """The sites for runs with covariance K, noise included, and latent values less their means.

    `side` is 1 where the latent value may be higher, -1 where it may be lower, and else 0. Unless K
    `is_scaled`, it is known only up to a factor, which is estimated too.
    """
    order, k = np.argsort(side != 0, kind="stable"), int(np.sum(side == 0))
    tied, factor = order[k:], cholesky(K[np.ix_(order, order)])
    seen = (
        linalg.solve_triangular(factor[:k, :k], residuals[order[:k]], lower=True) if k else side[:0]
    )
    # Given the free runs, the distances past the limit are `prior + root @ standard normals`.
    prior = side[tied] * (factor[k:, :k] @ seen - residuals[tied])
    root = side[tied, None] * factor[k:, k:]
    scale = 1.0 if is_scaled else max(float(seen @ seen) / k, 1e-300)
    precision, pull, mean = np.zeros((3, len(tied)))
    for sweep in range(_MOST_SWEEPS + 1):
        inner = cholesky(np.eye(len(tied)) + root.T @ (precision[:, None] * root))
        V = linalg.solve_triangular(inner, root.T, lower=True, check_finite=False)
        normals = linalg.solve_triangular(
            inner, V @ (pull - precision * prior), lower=True, trans="T"
        )
        before, mean, variance = mean, prior + root @ normals, np.einsum("ij,ij->j", V, V)
        if not is_scaled:  # The update of MacKay (1992).
            scale = max(float(seen @ seen + normals @ normals) / (k + precision @ variance), 1e-300)
        alone = variance / np.maximum(1 - precision * variance, _WORST_SCORE**-2 / 10)
        centre = mean + alone * (precision * mean - pull)
        value, wanted, say = _site(centre, scale * alone)
        is_settled = (np.abs(mean - before) <= _SETTLED * np.sqrt(scale * variance)).all()
        if sweep == _MOST_SWEEPS or (sweep > 1 and is_settled):
            break
        precision += _DAMPING * (scale * wanted - precision)
        pull += _DAMPING * (scale * wanted * value - pull)
    value, gain = pull / precision, 1 + precision * alone
    squares = precision @ ((value - mean) ** 2 - (value - centre) ** 2 / gain)
    squares += seen @ seen + normals @ normals
    volume = np.log(factor.diagonal()[:k]).sum() + np.log(inner.diagonal() / np.sqrt(gain)).sum()
    chance = special.log_ndtr(centre / np.sqrt(scale * alone)).sum()
    shifts, noise, says = np.zeros(len(K)), np.zeros(len(K)), np.ones(len(K))
    shifts[tied], noise[tied], says[tied] = side[tied] * value, 1 / precision, say
    misfit = (k * np.log(scale) + squares / scale - k) / 2 + volume - chance
    return Substitutes(shifts, noise, says, scale, float(misfit))
