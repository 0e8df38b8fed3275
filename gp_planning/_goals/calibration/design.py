"""Where a calibration runs next, and how fast further runs lower the error that matters to it."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gp_planning._base.linalg import TINY, cholesky
from gp_planning._base.types import Array
from gp_planning._designs.candidates import CANDIDATES_PER_POINT, BatchRequest
from gp_planning._goals.calibration.posterior import Explanation, InputPosterior
from gp_planning._goals.questions.aiming import (
    aimed_points,
    telling_processes,
    with_exploring_points,
)

# Runs are aimed at so many points, which are drawn by this power of the likelihood. That takes in
# the tails, where an interval's ends are decided, and a mode that is now thought unlikely.
_POINTS, _POWER = 512, 0.75
# An exploring run is chosen among so many of the sampler's points.
_EXPLORED_POINTS = 2048


@dataclass(frozen=True, eq=False)
class Stakes:
    """Points P (n, d) of plausible experiments, and the cost of each process's error, (k, n)."""

    explanation: Explanation
    posterior: InputPosterior
    P: Array
    by_process: Array

    @classmethod
    def of(
        cls, explanation: Explanation, posterior: InputPosterior, k: int, rng: np.random.Generator
    ) -> "Stakes":
        """Find those from which a batch of k runs is chosen."""
        surrogate = explanation.surrogate
        X = posterior.tempered(_POWER, max(_POINTS, CANDIDATES_PER_POINT * k), rng)
        each = np.vstack(
            [explanation.likelihood.stakes(one) for _, one in explanation.predictions(X)]
        )
        each = each.reshape(len(X), len(surrogate.loadings), -1)[:, : len(surrogate.joint.samplers)]
        by_process = each.swapaxes(0, 1).reshape(each.shape[1], -1) + TINY
        return cls(explanation, posterior, surrogate.points(X).reshape(-1, X.shape[1]), by_process)

    def _exploring_pool(self, request: BatchRequest) -> tuple[Array, Array]:
        """Offer points, with weights that fall as they are ruled out more surely."""
        explanation, posterior, rng = self.explanation, self.posterior, request.rng
        if request.candidates is not None:
            pool, excess = request.candidates, explanation.fit(request.candidates).sure_excess
            return pool, 1 / excess.clip(1, 1e6)
        rows = rng.permutation(len(posterior.visited))[: max(_EXPLORED_POINTS, 2 * request.k)]
        runs = explanation.surrogate.points(posterior.visited[rows])
        pool = runs[np.arange(len(runs)), rng.integers(runs.shape[1], size=len(runs))]
        return pool, request.region.allows(pool) / posterior.visited_fit.sure_excess[rows].clip(1)

    def next_runs(self, request: BatchRequest) -> Array:
        """Aim a batch at the plausible region, with one run in four far from all others."""
        joint = self.explanation.surrogate.joint
        points = aimed_points(joint, self.P, self.by_process, request)
        return with_exploring_points(points, joint.X, *self._exploring_pool(request), request)

    def left_after(self, runs: Array, rng: np.random.Generator) -> Array:
        """Compute the share of the stakes that is left after each of some runs, (len(runs),).

        A stake goes as the sd, which is taken at the model's present hyperparameters.
        """
        if not len(runs):
            return np.empty(0)
        totals, m = self.by_process.sum(axis=0), len(runs)
        rows = rng.choice(len(totals), _POINTS // 2, p=totals / totals.sum())
        each = self.by_process[:, rows] / totals[rows]
        samplers, left, whole = (
            self.explanation.surrogate.joint.of_the_heaviest().samplers,
            0.0,
            0.0,
        )
        for j in telling_processes(each):
            R = samplers[j].correlation(np.vstack([runs, self.P[rows]]))
            before = R.diagonal()[m:].clip(TINY)
            np.fill_diagonal(R, 1.0)
            V = linalg.solve_triangular(cholesky(R[:m, :m].copy()), R[:m, m:], lower=True)
            left += np.sqrt((1 - np.cumsum(V**2, axis=0) / before).clip(0)) @ each[j]
            whole += each[j].sum()
        return np.asarray(left / whole)
