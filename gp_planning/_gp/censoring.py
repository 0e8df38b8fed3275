"""Censored runs, of which it is known only that the latent value is at or past the output's end.

Expectation propagation (EP; Minka, 2001) replaces each by a site: a noisy pseudo-observation that
gives the posterior the same mean and variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from gp_planning._base.linalg import TINY, cholesky
from gp_planning._base.types import Array

# A run within this share of the outputs' range of an end is censored, but for rounding.
CENSORING_SLACK = 1e-10
# All sites are updated at once, by this share of the way, which keeps neighbours from overshooting.
_DAMPING = 0.6
# They have settled when no mean moves by more than this many of its standard deviations.
_SETTLED, _MOST_SWEEPS = 0.02, 40
# A site removes at least this share of a run's variance, so that its noise stays finite.
_LEAST_SITE_WEIGHT = 1e-4
# Farther on the wrong side than this many standard deviations, the formulas lose their digits.
_WORST_SCORE = -300.0


def censoring_sides(y: Array, ends: tuple[float, float] | None) -> Array:
    """Mark each run: -1 if it is censored at the lower end, 1 at the upper, and else 0."""
    if ends is None or not len(y):
        return np.zeros(len(y))
    slack = CENSORING_SLACK * np.ptp(y)
    return 1.0 * (y >= ends[1] - slack) - (y <= ends[0] + slack)


@dataclass(frozen=True, eq=False)
class EPSites:
    """The pseudo-observations for the censored runs. Each array has an entry for every run.

    Attributes
    ----------
    shifts, noise
        What to add to a run's latent value, and to its variance in the covariance that was given.
    weights
        The share of its variance that its site removes, which is 1 for a free run.
    scale
        The factor on that covariance: 1, unless it was estimated.
    nll
        Minus the log likelihood, less half the number of free runs and other constants.
    """

    shifts: Array
    noise: Array
    weights: Array
    scale: float
    nll: float


def _match_moments(mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Return the value, precision and weight of the site that truncates a normal to above 0.

    With z = mean / sd and the hazard h = pdf(z) / cdf(z), truncation removes the share h (h + z)
    of the variance, which is the site's weight.
    """
    sd = np.sqrt(variance)
    z = np.maximum(mean / sd, _WORST_SCORE)
    hazard = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
    weight = np.clip(hazard * (hazard + z), _LEAST_SITE_WEIGHT, 1 - _WORST_SCORE**-2)
    return sd * (z + 1 / (hazard + z)), weight / ((1 - weight) * variance), weight


def find_sites(K: Array, residuals: Array, side: Array, *, is_scaled: bool = True) -> EPSites:
    """Run EP for runs with covariance K, noise included, and these latent residuals.

    `side` is 1 where the latent value may be higher, -1 where it may be lower, and else 0. Unless K
    `is_scaled`, it is known only up to a factor, which is estimated too.
    """
    order, n_free = np.argsort(side != 0, kind="stable"), int(np.sum(side == 0))
    censored, factor = order[n_free:], cholesky(K[np.ix_(order, order)])
    free, L_free = order[:n_free], factor[:n_free, :n_free]
    whitened = linalg.solve_triangular(L_free, residuals[free], lower=True) if n_free else side[:0]
    # Given the free runs, the distances past the end are `prior + root @ standard normals`.
    prior = side[censored] * (factor[n_free:, :n_free] @ whitened - residuals[censored])
    root = side[censored, None] * factor[n_free:, n_free:]
    scale = 1.0 if is_scaled else max(float(whitened @ whitened) / n_free, TINY)
    precision, natural_mean, mean = np.zeros((3, len(censored)))
    for sweep in range(_MOST_SWEEPS + 1):
        inner = cholesky(np.eye(len(censored)) + root.T @ (precision[:, None] * root))
        V = linalg.solve_triangular(inner, root.T, lower=True, check_finite=False)
        normals = linalg.solve_triangular(
            inner, V @ (natural_mean - precision * prior), lower=True, trans="T"
        )
        before, mean, variance = mean, prior + root @ normals, np.einsum("ij,ij->j", V, V)
        if not is_scaled:  # The update of MacKay (1992).
            norm = float(whitened @ whitened + normals @ normals)
            scale = max(norm / (n_free + precision @ variance), TINY)
        cavity_variance = variance / np.maximum(1 - precision * variance, _WORST_SCORE**-2 / 10)
        cavity_mean = mean + cavity_variance * (precision * mean - natural_mean)
        value, new_precision, weight = _match_moments(cavity_mean, scale * cavity_variance)
        is_settled = (np.abs(mean - before) <= _SETTLED * np.sqrt(scale * variance)).all()
        if sweep == _MOST_SWEEPS or (sweep > 1 and is_settled):
            break
        precision += _DAMPING * (scale * new_precision - precision)
        natural_mean += _DAMPING * (scale * new_precision * value - natural_mean)
    value, gain = natural_mean / precision, 1 + precision * cavity_variance
    squares = precision @ ((value - mean) ** 2 - (value - cavity_mean) ** 2 / gain)
    squares += whitened @ whitened + normals @ normals
    log_det = np.log(L_free.diagonal()).sum() + np.log(inner.diagonal() / np.sqrt(gain)).sum()
    log_probability = special.log_ndtr(cavity_mean / np.sqrt(scale * cavity_variance)).sum()
    shifts, noise, weights = np.zeros(len(K)), np.zeros(len(K)), np.ones(len(K))
    shifts[censored], noise[censored] = side[censored] * value, 1 / precision
    weights[censored] = weight
    nll = (n_free * np.log(scale) + squares / scale - n_free) / 2 + log_det - log_probability
    return EPSites(shifts, noise, weights, scale, float(nll))
