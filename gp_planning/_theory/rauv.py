"""The RAUV of a design: Definition 1 of Harari et al. (2018)."""

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.linalg import blocks
from gp_planning._base.types import Array
from gp_planning._gp.pooling import pooled
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem
from gp_planning.emulator import Emulator

# From this ratio of the kernel's sigma to the output's spread on, a small RAUV misleads.
INFLATED_SIGMA = 3.0
# Sobol points come best in powers of two. Each costs the square of the runs, so a design of more
# than `_LARGE_DESIGN` gets half as many.
_POINTS, _FEWER_POINTS, _LARGE_DESIGN = 16384, 8192, 1024
# A triangular solve is quicker on many points at once, so its blocks are this many times the usual.
_BLOCK_FACTOR = 4
# A variance is a difference from the prior's, so below this share of that it is rounding error.
LEAST_UNEXPLAINED = 1e-16


def integration_points(problem: Problem, n_runs: int) -> Array:
    """The points over which every reported RAUV is averaged. Large designs get fewer."""
    return problem.region.points(
        _POINTS if n_runs <= _LARGE_DESIGN else _FEWER_POINTS, as_rng(None)
    )


def rauv_of(problem: Problem, emulator: Emulator) -> float:
    """The RAUV of an emulator's runs on the problem's region."""
    emulator = emulator if emulator.noise_skew is None else pooled(emulator)
    Q = integration_points(problem, len(emulator.y))
    return float(
        np.sqrt(Posterior(emulator).variance(Q).mean() / emulator.covariance.diag(Q).mean())
    )


def unexplained(emulator: Emulator, Q: Array) -> Array:
    """The mean latent variance over Q before any run, and after the first 1, 2 ... of them.

    One factorisation gives them all, because a design's Cholesky factor holds its prefixes'.
    """
    posterior = Posterior(emulator)
    seen, trend = posterior.observations, posterior.trend
    gains, left = np.zeros(len(seen)), 0.0
    innovations = None if trend is None else trend.innovations()
    for rows in blocks(len(Q), len(gains) // _BLOCK_FACTOR):
        V = posterior.whiten(Q[rows])
        left += posterior.exact_variance(Q[rows], V).sum() / len(Q)
        if trend is not None and innovations is not None:
            V = innovations[0] @ V + innovations[1] @ trend.trend(Q[rows]).T
        gains += np.einsum("ij,ij->i", V, V) / len(Q)
    # Summed from the end, since the first runs' gains on a trend would swamp all the rest.
    after = left + np.append(np.cumsum(gains[::-1])[::-1], 0.0)
    ends = np.searchsorted(seen.run, np.arange(len(emulator.y)), side="right")
    prior = emulator.covariance.diag(Q).mean()
    return np.maximum(np.append(prior, after[ends]), LEAST_UNEXPLAINED * prior)
