"""Points that minimise the integrated mean squared prediction error: greedy, then polished.

The error is in the output's own units, whatever scale the model works on.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, optimize

from gp_planning._base.linalg import cholesky
from gp_planning._base.types import Array
from gp_planning._designs.importance import importance
from gp_planning._designs.pool import CANDIDATES_PER_POINT, MOST_CANDIDATES, capped
from gp_planning._gp.conditioning import extended
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem
from gp_planning._gp.responses import ruinous_error
from gp_planning._space.filling import clearance, fresh_points, unused
from gp_planning._space.moves import Moves
from gp_planning._space.region import Region
from gp_planning.emulator import Form

# Relative to the prior variance. It keeps rounding error from passing for a gain.
_JITTER = 1e-12
# As a share of an input's range: near the cube root of rounding, where central differences do best.
_DIFFERENCE_STEP = 1e-5
# Integration points must far outnumber the points that move, or those would be fitted to them.
# Their count is a power of two within these limits.
_INTEGRATION_PER_POINT, _INTEGRATION_PER_RUN = 48, 4
_LEAST_INTEGRATION, _MOST_INTEGRATION = 1024, 8192
# The greedy search holds a matrix of candidates by integration points, with at least this many of
# each. Points that cannot be polished are picked from a pool that is some times larger.
_LEAST_POOL, _UNPOLISHED_FACTOR = 512, 4
# The arithmetic that polishing may spend, which takes of the order of a second.
_POLISH_OPERATIONS = 2e10
# The rough cost of a covariance and its gradient: in closed form, and by differences per input.
_FORM_COST, _DIFFERENCE_COST = 200, 1000
# A follow-up has few local optima, and gets one short polish. Fewer steps than the least would
# hardly finish a line search.
_FOLLOW_UP_STEPS, _LEAST_STEPS = 25, 3
# A design made from nothing has many, and gets a start for each so many steps that are affordable.
_FRESH_STEPS, _MOST_STARTS, _STEPS_PER_START = 150, 4, 200
# Polishing stops at a relative gain this small in the log of the error, which no RAUV shows.
_POLISH_TOLERANCE = 1e-5
# A point within this share of the runs' spacing along an input all but repeats one of them.
_REPEAT_SPACING = 1e-2


class PosteriorCovariance:
    """One output's covariance after the runs made and pending, against integration points Q."""

    def __init__(self, problem: Problem, pending: Array, Q: Array) -> None:
        e = problem.emulator
        self.region, self.Q = problem.region, Q
        self.emulator, self.k = extended(e, pending), e.covariance
        self.posterior = Posterior(self.emulator)
        self.V = self.posterior.whiten(Q)
        self.U = self.posterior.trend_doubt(Q, self.V)
        self.jitter = _JITTER * problem.prior_variance
        weights = importance(e, Q)
        self.roots = np.sqrt(weights / weights.mean())
        variances = self.posterior.exact_variance(Q, self.V)
        self.total = max(np.mean(variances * self.roots**2), self.jitter)
        # Outputs count by their error relative to their own spread.
        self.weight = weights.mean() / (
            ruinous_error(problem) ** 2 if len(e.y) else problem.prior_variance
        )

    def _differences(self, function: Callable[[Array], Array], A: Array, weights: Array) -> Array:
        """The gradient in A of the sum of `weights * function(A)`."""
        gradient = np.zeros(A.shape)
        for axis in np.flatnonzero(self.region.movable):
            one, up, down = self.region.types[axis], A.copy(), A.copy()
            u = np.clip(one.to_unit(A[:, axis]), 0, 1)
            up[:, axis], down[:, axis] = (one.from_unit(u + s * _DIFFERENCE_STEP) for s in (1, -1))
            change = (weights * (function(up) - function(down))).sum(axis=1)
            gradient[:, axis] = change / (up - down)[:, axis]
        return gradient

    def _gradient(self, A: Array, B: Array, weights: Array) -> Array:
        if isinstance(self.k, Form):
            return self.k.point_gradient(A, B, weights)
        return self._differences(lambda moved: self.k(moved, B), A, weights)

    def _through_the_runs(self, X: Array, pull: Array) -> Array:
        """The gradient in X of the sum of `pull * whiten(X)`."""
        if not len(pull):
            return np.zeros(X.shape)
        weights = linalg.solve_triangular(self.posterior.factor, pull, lower=True, trans="T").T
        if self.emulator.companions is None:
            return self._gradient(X, self.emulator.X, weights)
        return self._differences(self.posterior.observations.cross, X, weights)

    def after(self, X: Array) -> tuple[float, Array]:
        """The weighted mean variance once X is run too, and its gradient."""
        V = self.posterior.whiten(X)
        U, trend = self.posterior.trend_doubt(X, V), self.posterior.trend
        R = self.k(X, self.Q) - V.T @ self.V
        R = (R if trend is None else R + U.T @ self.U) * self.roots
        S = self.k(X, X) - V.T @ V + U.T @ U + np.diag(self.emulator.noise_at(X) + self.jitter)
        root = linalg.lapack.dtrtri(cholesky(S), lower=True)[0]
        W = root @ R
        A = root.T @ W
        B, A = A @ A.T, A * self.roots
        gradient = self._gradient(X, X, B) - self._gradient(X, self.Q, A)
        pull = self.V @ A.T - V @ B
        if trend is not None:
            doubt = U @ B - self.U @ A.T
            gradient += self._differences(trend.trend, X, linalg.solve_triangular(trend.R, doubt).T)
            pull -= trend.Q @ doubt
        gradient += self._through_the_runs(X, pull)
        left = max(self.total - np.vdot(W, W) / len(self.Q), self.jitter)
        return self.weight * left, 2 * self.weight * gradient / len(self.Q)


class GreedySearch:
    """One output's gain from each candidate, kept current by rank-one updates."""

    def __init__(
        self, output: PosteriorCovariance, pool: Array, n_integration: int, k: int
    ) -> None:
        self.output, self.pool = output, pool
        self.V = output.posterior.whiten(pool)
        self.U = output.posterior.trend_doubt(pool, self.V)
        self.R = output.k(pool, output.Q[:n_integration])
        self.R += self.U.T @ output.U[:, :n_integration]
        self.R -= self.V.T @ output.V[:, :n_integration]
        self.R *= output.roots[:n_integration]
        self.variance = output.posterior.exact_variance(pool, self.V)
        self.noise = output.emulator.noise_at(pool) + output.jitter
        self.updates, self.count = np.zeros((k, len(pool))), 0

    def gains(self) -> Array:
        squares = np.einsum("ij,ij->i", self.R, self.R)
        return self.output.weight * squares / (np.maximum(self.variance, 0) + self.noise)

    def take(self, best: int) -> None:
        root = np.sqrt(max(self.variance[best], 0) + self.noise[best])
        U = self.updates[: self.count]
        column = self.output.k(self.pool[[best]], self.pool)[0] + self.U[:, best] @ self.U
        column = (column - self.V[:, best] @ self.V - U[:, best] @ U) / root
        # Cauchy-Schwarz, which rounding can break once almost no variance is left.
        limit = np.sqrt(np.maximum(self.variance, 0))
        column = np.clip(column, -limit, limit)
        self.R = linalg.blas.dger(
            -1 / root, self.R[best].copy(), column, a=self.R.T, overwrite_a=True
        ).T
        self.variance -= column**2
        self.updates[self.count], self.count = column, self.count + 1


def _pool_size(k: int) -> int:
    return max(_LEAST_POOL, CANDIDATES_PER_POINT * k)


def _greedy(outputs: Sequence[PosteriorCovariance], pool: Array, k: int) -> Array:
    searches = [GreedySearch(output, pool, _pool_size(k), k) for output in outputs]
    chosen: list[int] = []
    for _ in range(min(k, len(pool))):
        gains = np.sum([search.gains() for search in searches], axis=0)
        gains[chosen] = -np.inf
        chosen.append(int(np.argmax(gains)))
        for search in searches:
            search.take(chosen[-1])
    return pool[chosen]


def _loss(outputs: Sequence[PosteriorCovariance], X: Array) -> tuple[float, Array]:
    """The logarithm of the weighted variance once X is run, and its gradient."""
    parts = [output.after(X) for output in outputs]
    total = sum(part[0] for part in parts)
    return np.log(total), np.sum([part[1] for part in parts], axis=0) / total


def _polish(
    outputs: Sequence[PosteriorCovariance], region: Region, X: Array, steps: int
) -> tuple[float, Array]:
    """The points with their continuous inputs moved downhill, as far as they stay feasible."""
    moves = Moves(region, X)

    def loss(u: Array) -> tuple[float, Array]:
        points = moves.points(u)
        value, gradient = _loss(outputs, points)
        return value, moves.gradient(u, points, gradient)

    options = {"maxfun": steps, "ftol": _POLISH_TOLERANCE}
    found = optimize.minimize(
        loss,
        moves.start,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(0, 1),
        options=options,
    )
    if region.constraint is None:
        return found.fun, moves.points(found.x)
    choices = moves.feasible_points(found.x), X
    return min(((_loss(outputs, one)[0], one) for one in choices), key=lambda pair: pair[0])


def even_pool(region: Region, size: int, taken: Array, rng: np.random.Generator) -> Array:
    """Even points, half of them drawn towards the walls, where optimal designs often lie."""
    pool = region.points(size, rng)
    is_drawn = region.movable & ~region.is_mixed & [one.is_even for one in region.types]
    half = pool[len(pool) // 2 :]
    drawn = np.where(
        is_drawn, region.from_unit(np.sin(np.pi / 2 * region.to_unit(half)) ** 2), half
    )
    pool[len(pool) // 2 :] = np.where(region.allows(drawn)[:, None], drawn, half)
    return unused(region, pool, taken)


def _polish_effort(outputs: Sequence[PosteriorCovariance], n: int, k: int) -> tuple[int, int]:
    """The starts, and the steps from each, that are affordable for k points after n runs."""
    n_integration, d = outputs[0].Q.shape
    in_closed_form = all(
        isinstance(output.k, Form) and output.emulator.companions is None for output in outputs
    )
    kernel_cost = _FORM_COST if in_closed_form else _DIFFERENCE_COST * d
    # A step takes two matrix products over the runs and three over the points, of two operations.
    step_cost = len(outputs) * k * n_integration * (4 * n + 6 * k + kernel_cost)
    steps = int(_POLISH_OPERATIONS / step_cost)
    if n:
        return 1, min(steps, _FOLLOW_UP_STEPS)
    return int(np.clip(steps // _STEPS_PER_START, 1, _MOST_STARTS)), min(steps, _FRESH_STEPS)


def imspe_points(
    problems: Sequence[Problem],
    k: int,
    taken: Array,
    pending: Array,
    candidates: Array | None,
    rng: np.random.Generator,
) -> Array:
    """Up to k points. Candidates, points of a sample and discrete inputs are not moved."""
    region = problems[0].region
    n = len(problems[0].emulator.y) + len(pending)
    wanted = 1 << (_INTEGRATION_PER_POINT * k + _INTEGRATION_PER_RUN * n).bit_length()
    Q = region.points(int(np.clip(wanted, _LEAST_INTEGRATION, _MOST_INTEGRATION)), rng)
    outputs = [PosteriorCovariance(problem, pending, Q) for problem in problems]
    size = _pool_size(k)
    if (region.varies & ~region.movable).any():
        size *= _UNPOLISHED_FACTOR
    if candidates is not None or not region.movable.any():
        if candidates is None:
            candidates = fresh_points(region, size, taken, rng, least=k)
        return _greedy(outputs, capped(candidates, rng), k)
    starts, steps = _polish_effort(outputs, n, k)
    results = []
    for _ in range(starts):
        X = _greedy(outputs, even_pool(region, min(size, MOST_CANDIDATES), taken, rng), k)
        loss, polished = _polish(outputs, region, X, steps) if steps >= _LEAST_STEPS else (0.0, X)
        # With a nugget the optimum may repeat a run, which a deterministic simulator would waste.
        for i in range(len(X)):
            others = (
                np.vstack([taken, polished[:i], X[i + 1 :]]) if steps >= _LEAST_STEPS else X[:0]
            )
            if clearance(region, polished[[i]], others)[0] < _REPEAT_SPACING / (n + k):
                polished[i] = X[i]
        results.append((loss, polished))
    return min(results, key=lambda result: result[0])[1]
