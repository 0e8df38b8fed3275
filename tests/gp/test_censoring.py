"""Censored runs, against drawing from the normal distribution and keeping what is past the ends."""

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.gaussian_process.kernels import Matern

from gp_planning._gp.censoring import find_sites

X = np.linspace(0, 1, 9)[:, None]
K = Matern(0.4, nu=2.5)(X) + 1e-6 * np.eye(9)
VALUES = np.array([-0.5, -0.5, -0.5, -0.2, 0.3, 0.6, 0.9, 1.0, 1.0])
SIDE = np.array([-1.0, -1, -1, 0, 0, 0, 0, 1, 1])
TIED, FREE = SIDE != 0, SIDE == 0


def past_the_ends(scale):
    """The latent values at the tied runs that agree with all runs, and the likelihood's log."""
    gain = np.linalg.solve(K[FREE][:, FREE], K[FREE][:, TIED]).T
    covariance = scale * (K[TIED][:, TIED] - gain @ K[FREE][:, TIED])
    draws = np.random.default_rng(0).multivariate_normal(gain @ VALUES[FREE], covariance, 200_000)
    is_kept = (SIDE[TIED] * (draws - VALUES[TIED]) > 0).all(axis=1)
    density = stats.multivariate_normal.logpdf(VALUES[FREE], cov=scale * K[FREE][:, FREE])
    return draws[is_kept], density + np.log(is_kept.mean())


def test_the_sites_give_the_moments_and_the_likelihood_of_the_truncated_distribution():
    sites, (draws, likelihood) = find_sites(K, VALUES, SIDE), past_the_ends(1.0)
    gain = np.linalg.solve(K + np.diag(sites.noise), K).T
    mean, sd = gain @ (VALUES + sites.shifts), np.sqrt((K - gain @ K).diagonal().clip(0))
    assert (mean[TIED] - draws.mean(axis=0)) / draws.std(axis=0) == pytest.approx(0, abs=0.05)
    assert sd[TIED] == pytest.approx(draws.std(axis=0), rel=0.1)
    constant = FREE.sum() * (1 + np.log(2 * np.pi)) / 2
    assert -sites.nll - constant == pytest.approx(likelihood, abs=0.1)


def test_an_unknown_variance_is_near_the_likeliest():
    best = optimize.minimize_scalar(
        lambda scale: -past_the_ends(scale)[1], bounds=(0.05, 3), options={"xatol": 0.02}
    )
    assert find_sites(K, VALUES, SIDE, is_scaled=False).scale == pytest.approx(best.x, rel=0.25)
