"""Adaptive maximum entropy sampling, after Wynn and Youssef (2011).

The output is a regression on a constant and q eigenfunctions of the kernel, z = F β + noise of
variance δ. The covariance of β has an inverse-Wishart prior, whose scale Ψ learns from the outputs.
docs/methods/designs.md lists where we depart from the paper.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from gp_planning._base.limits import MAX_ENTROPY_TERMS
from gp_planning._base.linalg import TINY, blocks, cholesky
from gp_planning._base.types import Array
from gp_planning._designs.candidates import (
    CANDIDATES_PER_POINT,
    MOST_CANDIDATES,
    BatchRequest,
    random_subset,
)
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.problem import Problem
from gp_planning._space.filling import fresh_points
from gp_planning._theory.eigensolvers.nystrom import NystromSolver
from gp_planning._theory.eigensolvers.protocol import Eigenvalues, Reach
from gp_planning._theory.rauv import LEAST_UNEXPLAINED
from gp_planning._theory.spectrum import choose_solver

ESTIMATORS = ("bayes", "ols")
# The terms that are dropped act as noise. It is at least this share of the output's variance,
# which keeps the updates well conditioned.
_LEAST_DELTA = 3e-4
# The outputs are centred, so their mean gets only this small a prior variance.
_MEAN_VARIANCE = 1e-3
# The prior's variances are inverted, so none may be less than this.
_LEAST_VARIANCE = 1e-12
# Each update solves for all of the coefficients, so many runs enter in this many groups.
_MAX_UPDATES = 30
# Points are not moved once chosen, so even one is picked from this many.
_LEAST_POOL = 1024


def updated_scale(features: Array, z: Array, start: Array, delta: float, estimator: str) -> Array:
    """Update Ψ ← Ψ + (β - μ)(β - μ)ᵀ over the runs in order, from diag(start) (eqs. 15 to 18).

    `features` is F (n, q + 1), β is estimated from the runs so far, and μ is the previous estimate.
    With p + q + 2 degrees of freedom, Ψ is also the expected covariance of β. The first half of the
    runs enter together, since estimates from a handful would swamp all later ones.
    """
    scale, previous = np.diag(start), np.zeros(len(start))
    for n in np.unique(np.linspace(len(z) / 2, len(z), _MAX_UPDATES).round().astype(int)):
        F = features[:n]
        if estimator == "ols":
            beta = np.linalg.lstsq(F, z[:n], rcond=None)[0]
        else:
            precision = linalg.cho_solve((cholesky(scale.copy()), True), np.eye(len(start)))
            system = F.T @ F / delta + precision
            beta = np.linalg.solve(system, F.T @ z[:n] / delta + precision @ previous)
        scale += np.outer(beta - previous, beta - previous)
        previous = beta
    return scale


def _expansion(
    problem: Problem, X: Array, n_terms: int | None, tail: float
) -> tuple[Eigenvalues, Array]:
    """Find the eigenvalues, and at X the first `n_terms` eigenfunctions or enough for `tail`."""
    solver, most = choose_solver(problem)[1], n_terms or MAX_ENTROPY_TERMS
    if not isinstance(solver, NystromSolver):
        eigenvalues = solver.solve(Reach(count=most))
        if len(eigenvalues.values):
            count = n_terms or min(eigenvalues.size(tail) or most, most)
            return eigenvalues, solver.eigenfunctions(X, count)
        solver = NystromSolver(problem)  # The kernel is too rough for an exact solver.
    # Crude eigenfunctions show as well as fine ones where the output moves, at a small part of
    # their cost, which a study pays at every step.
    return solver.sketch(X, Reach(count=n_terms) if n_terms else Reach(tail=tail), most)


def local_variance(
    problem: Problem, points: Array, estimator: str, n_terms: int | None, accuracy: float
) -> Array:
    """Compute step 4's criterion f(x)ᵀ Ψ f(x) + δ at each of the points (m, d).

    It is high where the estimates of the surface have kept changing.
    """
    emulator = problem.emulator
    z = LatentScale(emulator).outputs
    ratio = min(z.var() / problem.prior_variance, 1.0) if len(z) else 1.0
    eigenvalues, functions = _expansion(
        problem, np.vstack([emulator.X, points]), n_terms, ratio * accuracy**2
    )
    q = min(functions.shape[1], len(eigenvalues.values))
    features = np.column_stack([np.ones(len(functions)), functions[:, :q]])
    delta = max(float(eigenvalues.tail_at(q)) / ratio, _LEAST_DELTA)
    start = np.append(_MEAN_VARIANCE, np.maximum(eigenvalues.values[:q], _LEAST_VARIANCE))
    scale = np.diag(start)
    if len(z):
        scale = updated_scale(features[: len(z)], (z - z.mean()) / z.std(), start, delta, estimator)
    F = features[len(z) :]
    return np.einsum("ij,ij->i", F @ scale, F) + delta


def _unexplained(problem: Problem, points: Array, runs: Array) -> Array:
    """Compute one minus each point's largest squared correlation with a run."""
    k, explained = problem.emulator.covariance, np.zeros(len(points))
    for rows in blocks(len(runs), len(points)):
        variances = np.outer(k.diag(points), k.diag(runs[rows]))
        squares = k(points, runs[rows]) ** 2 / (variances + TINY)
        explained = np.maximum(explained, squares.max(axis=1))
    return np.maximum(1 - explained, LEAST_UNEXPLAINED)


def entropy_points(
    problems: Sequence[Problem],
    request: BatchRequest,
    taken: Array,
    estimator: str,
    n_terms: int | None,
    accuracy: float,
) -> Array:
    """Choose up to k points, each with the most entropy given the nearest run or earlier point.

    The paper's criterion never falls where a run is made, so its points crowd together. Here it is
    the local variance, times the share of that which the nearest run leaves unexplained.
    Conditioning on all runs would drown the outputs' influence, for a smooth kernel.
    """
    region, k, candidates, rng = request.region, request.k, request.candidates, request.rng
    if candidates is None:
        size = max(_LEAST_POOL, CANDIDATES_PER_POINT * k)
        candidates = fresh_points(region, size, taken, rng, least=k)
    pool = random_subset(candidates, MOST_CANDIDATES, rng)
    variances = [local_variance(p, pool, estimator, n_terms, accuracy) for p in problems]
    shares = np.array([_unexplained(problem, pool, taken) for problem in problems])
    chosen: list[int] = []
    for _ in range(min(k, len(pool))):
        entropy = np.log(variances * shares).sum(axis=0)
        entropy[chosen] = -np.inf
        chosen.append(int(np.argmax(entropy)))
        shares = np.minimum(shares, [_unexplained(p, pool, pool[chosen[-1:]]) for p in problems])
    return pool[chosen]
