"""Designs that minimise the integrated mean squared prediction error (IMSPE).

With c the posterior covariance, N the noise and w a weight, running the points X leaves

    IMSPE(X) = mean over q of w(q) · [c(q, q) - c(q, X) (c(X, X) + N)⁻¹ c(X, q)],

which is the weighted form of eq. (2.3) of Harari et al. (2018). The weights put it in the output's
own units. `imspe_points` picks candidates greedily and then polishes them along the gradient.
`imspe_points_with_replicates` lets replicates compete with new points.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from gp_planning._base.limits import MAX_COMMITTEE_RUNS
from gp_planning._base.linalg import TINY, cholesky
from gp_planning._base.types import Array
from gp_planning._designs.aim import Aim
from gp_planning._designs.candidates import (
    CANDIDATES_PER_POINT,
    MOST_CANDIDATES,
    BatchRequest,
    even_pool,
    random_subset,
)
from gp_planning._diagnostics.cross_validation import committee_weights
from gp_planning._gp.ensemble import StochasticEnsemble, predictor_of
from gp_planning._gp.observations import extended
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem
from gp_planning._gp.process import ProcessPredictor
from gp_planning._gp.responses import ruinous_error
from gp_planning._space.filling import SAME_POINT, clearance, fresh_points, unused
from gp_planning._space.region import Region
from gp_planning.emulator import Emulator, Form

# Every point keeps this share of the mean weight, since a model may be wrong about where its
# outputs are small.
_LEAST_WEIGHT = 0.03

# A move that breaks the constraint is cut back by this many halvings, to a thousandth of itself.
_HALVINGS = 10

# Relative to the prior variance. It keeps rounding error from passing for a gain.
_JITTER = 1e-12
# As a share of an input's range: near the cube root of rounding, where central differences do best.
_DIFFERENCE_STEP = 1e-5
# Integration points must far outnumber the points that move, or those would be fitted to them.
_INTEGRATION_PER_POINT, _INTEGRATION_PER_RUN = 48, 4
_LEAST_INTEGRATION, _MOST_INTEGRATION = 1024, 8192
# The greedy search holds a matrix of candidates by integration points, at least this many of each.
_LEAST_POOL = 512
# Points that cannot be polished are picked from a pool this many times larger.
_UNPOLISHED_FACTOR = 4
# The arithmetic that polishing may spend, which takes of the order of a second.
_POLISH_OPERATIONS = 2e10
# The rough cost of a covariance and its gradient.
_FORM_COST = 200  # In closed form
_DIFFERENCE_COST = 1000  # By differences, for each input
# Fewer steps would hardly finish a line search.
_LEAST_STEPS = 3
# A follow-up has few local optima, and gets one short polish.
_FOLLOW_UP_STEPS = 25
# A design made from nothing has many, and gets a start for each `_STEPS_PER_START` affordable.
_FRESH_STEPS = 150
_STEPS_PER_START = 200
_MOST_STARTS = 4
# Polishing stops at a relative gain this small in the log of the error, which no RAUV shows.
_POLISH_TOLERANCE = 1e-5
# A point within this share of the runs' spacing along an input all but replicates one of them.
_REPLICATE_SPACING = 1e-2

# The most new points, old points and integration points. Replicates let so few serve any batch.
_REPLICATION_POOL = 1024
# The heaviest members of an ensemble are enough to show where it is unsure.
_MOST_MEMBERS = 3
# A replicate measures the noise and makes no fit slower. So it is taken if it gains at least this
# share of what the best new point would.
_REPLICATE_GAIN = 0.95


def _disagreement(emulator: Emulator, Q: Array) -> Array | float:
    """Average (rival's prediction - ours)² at Q, weighting rivals by their leave-one-out errors.

    This serves an adapter's `Search.rivals`. An ensemble's variance holds its disagreement already.
    """
    predictor = predictor_of(emulator)
    if not predictor.is_selected or predictor.is_ensemble or len(emulator.y) > MAX_COMMITTEE_RUNS:
        return 0.0
    rivals = [ProcessPredictor(rival) for rival in predictor.rivals()]
    if not rivals:
        return 0.0
    predicted = ProcessPredictor(emulator).predict(Q)
    weights = committee_weights(np.array([rival.cross_validate().rmse for rival in rivals]))
    return weights @ [(rival.predict(Q) - predicted) ** 2 for rival in rivals]


def _variance_weights(emulator: Emulator, Q: Array, aim: Aim | None) -> Array:
    """Compute w at Q (m, d): the expected squared error in output units, per unit latent variance.

    On a logarithmic scale it is large where the output is. It is also raised where other good
    models of the same runs disagree. An `aim` multiplies it by weights of its own.
    """
    predictor = ProcessPredictor(emulator)
    if not len(emulator.y) or (predictor.is_plain and aim is None):
        return np.ones(len(Q))
    latent_sd, output_sd = predictor.latent_sd(Q), predictor_of(emulator).sd(Q)
    squared_errors = output_sd**2 + _disagreement(emulator, Q)
    if aim is not None:
        squared_errors *= aim.weights(emulator, Q)
    weights = np.nan_to_num(squared_errors / (latent_sd**2 + TINY), posinf=0.0)
    return weights + _LEAST_WEIGHT * weights.mean() + TINY


class IntegratedVariance:
    """One output's IMSPE over the points Q (m, d), given the runs that are made and pending.

    The posterior covariance is c(A, B) = k(A, B) - Vᵀ V + Uᵀ U. Here V = L⁻¹ k(runs, ·) is whitened
    by the runs' Cholesky factor, and U is the part that comes from estimating a trend.
    """

    def __init__(self, problem: Problem, pending: Array, Q: Array, aim: Aim | None = None) -> None:
        emulator = problem.emulator
        self.region, self.Q = problem.region, Q
        self.emulator, self.k = extended(emulator, pending), emulator.covariance
        self.posterior = Posterior(self.emulator)
        self.V = self.posterior.whiten(Q)
        self.U = self.posterior.trend_factor(Q, self.V)
        self.jitter = _JITTER * problem.prior_variance
        weights = _variance_weights(emulator, Q, aim)
        self.roots = np.sqrt(weights / weights.mean())
        variances = self.posterior.exact_variance(Q, self.V)
        self.total = max(np.mean(variances * self.roots**2), self.jitter)
        # Outputs count by their error relative to their own sd, or to the tolerance.
        scale = ruinous_error(problem) ** 2 if len(emulator.y) else problem.prior_variance
        self.weight = weights.mean() / (scale if aim is None else 1.0)

    def _differences(self, function: Callable[[Array], Array], A: Array, weights: Array) -> Array:
        """Differentiate Σ weights · function(A) in A (k, d), by central differences."""
        gradient = np.zeros(A.shape)
        for axis in np.flatnonzero(self.region.is_movable):
            input_type, up, down = self.region.types[axis], A.copy(), A.copy()
            u = np.clip(input_type.to_unit(A[:, axis]), 0, 1)
            up[:, axis] = input_type.from_unit(u + _DIFFERENCE_STEP)
            down[:, axis] = input_type.from_unit(u - _DIFFERENCE_STEP)
            change = (weights * (function(up) - function(down))).sum(axis=1)
            gradient[:, axis] = change / (up - down)[:, axis]
        return gradient

    def _gradient(self, A: Array, B: Array, weights: Array) -> Array:
        """Differentiate Σ weights · k(A, B) in A (k, d)."""
        if isinstance(self.k, Form):
            return self.k.point_gradient(A, B, weights)
        return self._differences(lambda moved: self.k(moved, B), A, weights)

    def _through_the_runs(self, X: Array, adjoint: Array) -> Array:
        """Differentiate Σ adjoint · V(X) in X (k, d), where `adjoint` is (observations, k)."""
        if not len(adjoint):
            return np.zeros(X.shape)
        weights = linalg.solve_triangular(self.posterior.factor, adjoint, lower=True, trans="T").T
        if self.emulator.companions is None:
            return self._gradient(X, self.emulator.X, weights)
        return self._differences(self.posterior.observations.cross, X, weights)

    def after(self, X: Array) -> tuple[float, Array]:
        """Compute the IMSPE once X (k, d) is run too, and its gradient (k, d).

        With R = c(X, Q) √w and S = c(X, X) + N, the IMSPE falls by trace(Rᵀ S⁻¹ R) / m.
        """
        V = self.posterior.whiten(X)
        U, trend = self.posterior.trend_factor(X, V), self.posterior.trend
        R = self.k(X, self.Q) - V.T @ self.V
        R = (R if trend is None else R + U.T @ self.U) * self.roots
        S = self.k(X, X) - V.T @ V + U.T @ U + np.diag(self.emulator.noise_at(X) + self.jitter)
        inverse_factor = linalg.lapack.dtrtri(cholesky(S), lower=True)[0]
        W = inverse_factor @ R
        A = inverse_factor.T @ W
        B, A = A @ A.T, A * self.roots
        gradient = self._gradient(X, X, B) - self._gradient(X, self.Q, A)
        V_adjoint = self.V @ A.T - V @ B
        if trend is not None:
            U_adjoint = U @ B - self.U @ A.T
            trend_adjoint = linalg.solve_triangular(trend.R, U_adjoint).T
            gradient += self._differences(trend.trend, X, trend_adjoint)
            V_adjoint -= trend.Q @ U_adjoint
        gradient += self._through_the_runs(X, V_adjoint)
        remaining = max(self.total - np.vdot(W, W) / len(self.Q), self.jitter)
        return self.weight * remaining, 2 * self.weight * gradient / len(self.Q)


class _GreedySearch:
    """One output's gain from each candidate of a pool, kept current by rank-one updates.

    `R` is c(pool, Q) √w, on the first `n_integration` points of Q. It serves k choices.
    """

    def __init__(
        self, criterion: IntegratedVariance, pool: Array, n_integration: int, k: int
    ) -> None:
        self.criterion, self.pool = criterion, pool
        self.V = criterion.posterior.whiten(pool)
        self.U = criterion.posterior.trend_factor(pool, self.V)
        self.R = criterion.k(pool, criterion.Q[:n_integration])
        self.R += self.U.T @ criterion.U[:, :n_integration]
        self.R -= self.V.T @ criterion.V[:, :n_integration]
        self.R *= criterion.roots[:n_integration]
        self.variance = criterion.posterior.exact_variance(pool, self.V)
        self.noise = criterion.emulator.noise_at(pool) + criterion.jitter
        self.updates, self.count = np.zeros((k, len(pool))), 0

    def gains(self) -> Array:
        """Compute each candidate's fall in IMSPE, up to a factor: Σ w c(x, q)² / (c(x, x) + N)."""
        squares = np.einsum("ij,ij->i", self.R, self.R)
        return self.criterion.weight * squares / (np.maximum(self.variance, 0) + self.noise)

    def take(self, best: int) -> None:
        """Condition on a run at candidate `best`: c ← c - c(·, x) c(x, ·) / (c(x, x) + N)."""
        root = np.sqrt(max(self.variance[best], 0) + self.noise[best])
        earlier = self.updates[: self.count]
        column = self.criterion.k(self.pool[[best]], self.pool)[0] + self.U[:, best] @ self.U
        column = (column - self.V[:, best] @ self.V - earlier[:, best] @ earlier) / root
        # Cauchy-Schwarz, which rounding can break once almost no variance is left.
        sd = np.sqrt(np.maximum(self.variance, 0))
        column = np.clip(column, -sd, sd)
        self.R = linalg.blas.dger(
            -1 / root, self.R[best].copy(), column, a=self.R.T, overwrite_a=True
        ).T
        self.variance -= column**2
        self.updates[self.count], self.count = column, self.count + 1


def _greedy(
    criteria: Sequence[IntegratedVariance], pool: Array, request: BatchRequest, n_integration: int
) -> Array:
    """Pick distinct points of the pool, each for the most gain over cost given those before it."""
    k, costs = request.k, request.costs(pool)
    searches = [_GreedySearch(criterion, pool, n_integration, k) for criterion in criteria]
    chosen: list[int] = []
    for _ in range(min(k, len(pool))):
        gains = np.sum([search.gains() for search in searches], axis=0) / costs
        gains[chosen] = -np.inf
        chosen.append(int(np.argmax(gains)))
        for search in searches:
            search.take(chosen[-1])
    return pool[chosen]


def _log_imspe(criteria: Sequence[IntegratedVariance], X: Array) -> tuple[float, Array]:
    """Compute the log of the outputs' summed IMSPE once X is run, and its gradient (k, d)."""
    values, gradients = zip(*(criterion.after(X) for criterion in criteria), strict=True)
    return np.log(sum(values)), np.sum(gradients, axis=0) / sum(values)


class _Moves:
    """An optimiser's view of points X (k, d): their movable inputs as a flat vector u in [0, 1]."""

    def __init__(self, region: Region, X: Array) -> None:
        self.region, self.X, self.U = region, X, region.to_unit(X).clip(0, 1)
        self.start = self.U[:, region.is_movable].ravel()
        self.mixtures = [mixture for mixture in region.mixtures if not mixture.is_whole]

    def _on_cube(self, u: Array) -> Array:
        U = self.U.copy()
        U[:, self.region.is_movable] = u.reshape(len(U), -1)
        return U

    def points(self, u: Array) -> Array:
        """Map u to points (k, d) that are valid in every way but for the constraint."""
        region = self.region
        X = np.where(region.is_movable, region.from_unit(self._on_cube(u)), self.X)
        for mixture in self.mixtures:
            axes = list(mixture.axes)
            X[:, axes] = mixture.projected(X[:, axes], region.low[axes], region.high[axes])
        return X

    def gradient(self, u: Array, points: Array, by_point: Array) -> Array:
        """Apply the chain rule, from a gradient (k, d) in `points(u)` to one in u."""
        region, by_point = self.region, by_point.copy()
        for mixture in self.mixtures:
            axes, ends = mixture.axes, region.box[mixture.axes, :].T
            by_point[:, axes] = mixture.gradient_before(points[:, axes], by_point[:, axes], *ends)
        return (by_point * region.slopes(self._on_cube(u)))[:, region.is_movable].ravel()

    def feasible_points(self, u: Array) -> Array:
        """Move each point towards `points(u)`, as far as the constraint allows, by bisection."""
        best, step = self.X.copy(), (u - self.start).reshape(len(self.X), -1)
        safe, tried = np.zeros(len(best)), np.ones(len(best))
        for halving in range(1, _HALVINGS + 2):
            X = self.points(self.start + (tried[:, None] * step).ravel())
            is_allowed = self.region.allows(X)
            best[is_allowed], safe[is_allowed] = X[is_allowed], tried[is_allowed]
            tried = np.minimum(safe + 0.5**halving, 1.0)
        return best


def _polish(
    criteria: Sequence[IntegratedVariance], region: Region, X: Array, steps: int
) -> tuple[float, Array]:
    """Move the continuous inputs of X downhill by L-BFGS-B, as far as the points stay feasible.

    Gives the log IMSPE and the points.
    """
    moves = _Moves(region, X)

    def loss(u: Array) -> tuple[float, Array]:
        points = moves.points(u)
        value, gradient = _log_imspe(criteria, points)
        return value, moves.gradient(u, points, gradient)

    bounds, options = optimize.Bounds(0, 1), {"maxfun": steps, "ftol": _POLISH_TOLERANCE}
    result = optimize.minimize(
        loss, moves.start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    if region.constraint is None:
        return result.fun, moves.points(result.x)
    feasible = moves.feasible_points(result.x)
    after, before = _log_imspe(criteria, feasible)[0], _log_imspe(criteria, X)[0]
    return (before, X) if before < after else (after, feasible)


def _polish_effort(criteria: Sequence[IntegratedVariance], n: int, k: int) -> tuple[int, int]:
    """Choose the starts, and the steps from each, that are affordable for k points after n runs."""
    n_integration, d = criteria[0].Q.shape
    in_closed_form = all(
        isinstance(criterion.k, Form) and criterion.emulator.companions is None
        for criterion in criteria
    )
    kernel_cost = _FORM_COST if in_closed_form else _DIFFERENCE_COST * d
    # A step takes two matrix products over the runs and three over the points, of two operations.
    step_cost = len(criteria) * k * n_integration * (4 * n + 6 * k + kernel_cost)
    steps = int(_POLISH_OPERATIONS / step_cost)
    if n:
        return 1, min(steps, _FOLLOW_UP_STEPS)
    return int(np.clip(steps // _STEPS_PER_START, 1, _MOST_STARTS)), min(steps, _FRESH_STEPS)


def imspe_points(problems: Sequence[Problem], request: BatchRequest, taken: Array) -> Array:
    """Choose up to k new points. Candidates, points of a sample and discrete inputs are not moved.

    `taken` holds the points that may not be repeated, and the pending ones count as run.
    """
    region, k, pending, rng = request.region, request.k, request.pending, request.rng
    candidates = request.candidates
    n = len(problems[0].emulator.y) + len(pending)
    wanted = 1 << (_INTEGRATION_PER_POINT * k + _INTEGRATION_PER_RUN * n).bit_length()
    Q = region.points(int(np.clip(wanted, _LEAST_INTEGRATION, _MOST_INTEGRATION)), rng)
    criteria = [IntegratedVariance(problem, pending, Q, request.aim) for problem in problems]
    size = n_integration = max(_LEAST_POOL, CANDIDATES_PER_POINT * k)
    if (region.varies & ~region.is_movable).any():
        size *= _UNPOLISHED_FACTOR
    if candidates is None and not region.is_movable.any():
        fresh = fresh_points(region, size, taken[:0] if request.ladder else taken, rng, least=k)
        candidates = (
            unused(region, request.at_each_level(fresh), taken) if request.ladder else fresh
        )
    elif candidates is None and any(problem.emulator.lower for problem in problems):
        # Its covariance holds all the lower runs, and is too dear to differentiate.
        candidates = request.at_each_level(even_pool(region, 2 * size, taken, rng))
    if candidates is not None:
        pool = random_subset(candidates, MOST_CANDIDATES, rng)
        return _greedy(criteria, pool, request, n_integration)
    starts, steps = _polish_effort(criteria, n, k)
    results = []
    for _ in range(starts):
        pool = even_pool(region, min(size, MOST_CANDIDATES), taken, rng)
        X = _greedy(criteria, pool, request, n_integration)
        if steps < _LEAST_STEPS:
            return X
        loss, polished = _polish(criteria, region, X, steps)
        # With a nugget the optimum may repeat a run, which a deterministic simulator would waste.
        for i in range(len(X)):
            others = np.vstack([taken, polished[:i], X[i + 1 :]])
            if clearance(region, polished[[i]], others)[0] < _REPLICATE_SPACING / (n + k):
                polished[i] = X[i]
        results.append((loss, polished))
    return min(results, key=lambda result: result[0])[1]


def _criteria_for_the_mean(
    problem: Problem, reference_model: Emulator | None, pending: Array, Q: Array
) -> Iterator[IntegratedVariance]:
    """Yield the IMSPE of each of the reference model's heaviest members, or else the problem's."""
    if reference_model is None:
        yield IntegratedVariance(problem, pending, Q)
        return
    predictor = StochasticEnsemble(reference_model)
    weights = predictor.weights[:_MOST_MEMBERS]
    for weight, member in zip(weights / weights.sum(), predictor.members, strict=False):
        member_problem = replace(problem, emulator=replace(member.emulator, search=None))
        criterion = IntegratedVariance(member_problem, pending, Q)
        criterion.weight = weight / ruinous_error(problem) ** 2
        yield criterion


def imspe_points_with_replicates(
    problems: Sequence[Problem], request: BatchRequest, reference_models: Sequence[Emulator | None]
) -> Array:
    """Choose k runs for the mean of a stochastic simulator, or none if no point can be run.

    Each is the replicate or new point that lowers the IMSPE of the mean most (Binois et al., 2019).
    `reference_models` holds our own model of each output that is stochastic, and else None.
    """
    region, k, pending, rng = request.region, request.k, request.pending, request.rng
    sites, candidates = np.unique(problems[0].emulator.X, axis=0), request.candidates
    taken = np.vstack([sites, pending])
    if candidates is not None:
        old = sites[clearance(region, sites, candidates) < SAME_POINT]
        new = unused(region, candidates, taken)
    else:
        old = sites[region.contains(sites)]
        if region.is_movable.any():
            new = even_pool(region, _REPLICATION_POOL, taken, rng)
        else:
            new = fresh_points(region, _REPLICATION_POOL, taken, rng, least=1)
    old, new = (random_subset(points, _REPLICATION_POOL, rng) for points in (old, new))
    pool, Q = np.vstack([old, new]), region.points(_REPLICATION_POOL, rng)
    if not len(pool):
        return pool
    searches = [
        _GreedySearch(criterion, pool, _REPLICATION_POOL, k)
        for problem, reference_model in zip(problems, reference_models, strict=True)
        for criterion in _criteria_for_the_mean(problem, reference_model, pending, Q)
    ]
    preference, chosen = np.where(np.arange(len(pool)) < len(old), 1.0, _REPLICATE_GAIN), []
    for _ in range(k):
        best = int(np.argmax(preference * np.sum([search.gains() for search in searches], axis=0)))
        preference[best] = 1.0
        chosen.append(best)
        for search in searches:
            search.take(best)
    return pool[chosen]
