"""Points that minimise the integrated mean squared prediction error: greedy, then polished."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize

from gp_planning._base.linalg import cholesky
from gp_planning._base.types import Array
from gp_planning._gp.conditioning import extended
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem
from gp_planning.emulator import Form
from gp_planning.space._filling import clearance, unused
from gp_planning.space._region import Region

# Relative to the prior variance. It keeps rounding error from passing for a gain.
_JITTER = 1e-12
_POLISH_OPERATIONS = 2e10


class _Remaining:
    """One output's covariance after the runs made and pending, against integration points Q."""

    def __init__(self, problem: Problem, pending: Array, Q: Array) -> None:
        e = problem.emulator
        self.region, self.Q = problem.region, Q
        self.emulator, self.k = extended(e, pending), e.covariance
        self.posterior = Posterior(self.emulator)
        self.V = self.posterior.whiten(Q)
        self.jitter = _JITTER * problem.prior_variance
        self.total = max(self.k.diag(Q).mean() - np.vdot(self.V, self.V) / len(Q), self.jitter)
        # Outputs count by their error relative to their own spread.
        self.weight = 1 / (e.to_latent(e.y).var() if len(e.y) else problem.prior_variance)

    def _gradient(self, A: Array, B: Array, weights: Array) -> Array:
        if isinstance(self.k, Form):
            return self.k.point_gradient(A, B, weights)
        gradient = np.zeros(A.shape)
        for axis in np.flatnonzero(self.region.widths):
            step = 1e-5 * self.region.widths * (np.arange(A.shape[1]) == axis)
            up, down = np.minimum(A + step, self.region.high), np.maximum(A - step, self.region.low)
            change = (weights * (self.k(up, B) - self.k(down, B))).sum(axis=1)
            gradient[:, axis] = change / (up - down)[:, axis]
        return gradient

    def after(self, X: Array) -> tuple[float, Array]:
        """The weighted mean variance once X is run too, and its gradient."""
        V = self.posterior.whiten(X)
        R = self.k(X, self.Q) - V.T @ self.V
        S = self.k(X, X) - V.T @ V + np.diag(self.emulator.noise_at(X) + self.jitter)
        root = linalg.lapack.dtrtri(cholesky(S), lower=True)[0]
        W = root @ R
        A = root.T @ W
        B = A @ A.T
        gradient = self._gradient(X, X, B) - self._gradient(X, self.Q, A)
        if len(V):
            old = linalg.solve_triangular(
                self.posterior.factor, self.V @ A.T - V @ B, lower=True, trans="T"
            )
            gradient += self._gradient(X, self.emulator.X, old.T)
        left = max(self.total - np.vdot(W, W) / len(self.Q), self.jitter)
        return self.weight * left, 2 * self.weight * gradient / len(self.Q)


class _Search:
    """One output's gain from each candidate, kept current by rank-one updates."""

    def __init__(self, remaining: _Remaining, pool: Array, n_integration: int, k: int) -> None:
        self.remaining, self.pool = remaining, pool
        self.V = remaining.posterior.whiten(pool)
        self.R = remaining.k(pool, remaining.Q[:n_integration])
        self.R -= self.V.T @ remaining.V[:, :n_integration]
        self.variance = remaining.k.diag(pool) - np.einsum("ij,ij->j", self.V, self.V)
        self.noise = remaining.emulator.noise_at(pool) + remaining.jitter
        self.updates, self.count = np.zeros((k, len(pool))), 0

    def gains(self) -> Array:
        squares = np.einsum("ij,ij->i", self.R, self.R)
        return self.remaining.weight * squares / (np.maximum(self.variance, 0) + self.noise)

    def take(self, best: int) -> None:
        root = np.sqrt(max(self.variance[best], 0) + self.noise[best])
        U = self.updates[: self.count]
        column = self.remaining.k(self.pool[[best]], self.pool)[0]
        column = (column - self.V[:, best] @ self.V - U[:, best] @ U) / root
        # Cauchy-Schwarz, which rounding can break once almost no variance is left.
        limit = np.sqrt(np.maximum(self.variance, 0))
        column = np.clip(column, -limit, limit)
        self.R = linalg.blas.dger(
            -1 / root, self.R[best].copy(), column, a=self.R.T, overwrite_a=True
        ).T
        self.variance -= column**2
        self.updates[self.count], self.count = column, self.count + 1


def _greedy(outputs: Sequence[_Remaining], pool: Array, k: int) -> Array:
    searches = [_Search(output, pool, max(512, 4 * k), k) for output in outputs]
    chosen: list[int] = []
    for _ in range(min(k, len(pool))):
        gains = np.sum([search.gains() for search in searches], axis=0)
        gains[chosen] = -np.inf
        chosen.append(int(np.argmax(gains)))
        for search in searches:
            search.take(chosen[-1])
    return pool[chosen]


def _polish(
    outputs: Sequence[_Remaining], region: Region, X: Array, steps: int
) -> tuple[float, Array]:
    def loss(u: Array) -> tuple[float, Array]:
        parts = [output.after(region.from_unit(u.reshape(X.shape))) for output in outputs]
        total = sum(part[0] for part in parts)
        return np.log(total), (sum(part[1] for part in parts) * region.widths / total).ravel()

    options = {"maxfun": steps, "ftol": 1e-5}
    start, cube = region.to_unit(X).ravel(), optimize.Bounds(0, 1)
    found = optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=cube, options=options
    )
    return found.fun, region.from_unit(found.x.reshape(X.shape))


def _pool(region: Region, size: int, rng: np.random.Generator) -> Array:
    """Even points, half of them drawn towards the walls, where optimal designs often lie."""
    pool = region.points(size, rng)
    if region.is_box:
        pool[size // 2 :] = region.from_unit(
            np.sin(np.pi / 2 * region.to_unit(pool[size // 2 :])) ** 2
        )
    return pool


def imspe_points(
    problems: Sequence[Problem],
    k: int,
    taken: Array,
    pending: Array,
    candidates: Array | None,
    rng: np.random.Generator,
) -> Array:
    """Up to k points. Candidates, and points of a sample, are not moved."""
    region = problems[0].region
    n = len(problems[0].emulator.y) + len(pending)
    Q = region.points(int(np.clip(1 << (48 * k + 4 * n).bit_length(), 1024, 8192)), rng)
    outputs = [_Remaining(problem, pending, Q) for problem in problems]
    size = max(512, 4 * k)
    if candidates is not None or not region.is_continuous:
        if candidates is None:
            candidates = unused(region, region.points(4 * size, rng), taken)
        return _greedy(outputs, candidates[np.sort(rng.permutation(len(candidates))[:8192])], k)
    d = region.n_inputs
    kernel_cost = 200 if all(isinstance(output.k, Form) for output in outputs) else 1000 * d
    steps = int(_POLISH_OPERATIONS / (len(outputs) * k * len(Q) * (4 * n + 6 * k + kernel_cost)))
    # A design made from nothing has many local optima, and a follow-up has few.
    starts, steps = (
        (1, min(steps, 25)) if n else (int(np.clip(steps // 200, 1, 4)), min(steps, 150))
    )
    results = []
    for _ in range(starts):
        X = _greedy(outputs, unused(region, _pool(region, size, rng), taken), k)
        loss, polished = _polish(outputs, region, X, steps) if steps >= 3 else (0.0, X)
        # With a nugget the optimum may repeat a run, which a deterministic simulator would waste.
        for i in range(len(X)):
            others = np.vstack([taken, polished[:i], X[i + 1 :]]) if steps >= 3 else X[:0]
            if clearance(region, polished[[i]], others)[0] < 1e-2 / (n + k):
                polished[i] = X[i]
        results.append((loss, polished))
    return min(results, key=lambda result: result[0])[1]
