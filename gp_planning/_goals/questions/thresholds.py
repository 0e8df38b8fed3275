"""What questions about a threshold share: when the runs say nothing of it, and where to run."""

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._goals.questions.question import EXTRAPOLATION_ERROR
from gp_planning._goals.questions.sampling import at_scores, sobol_scores
from gp_planning._gp.joint_sampling import JointSampler, Moments
from gp_planning._space.filling import unused
from gp_planning._space.region import Region
from gp_planning.emulator import Emulator

# A threshold that is this many of the runs' standard deviations past them all is guessed at.
_FAR = 0.5
# A threshold has been seen once this many runs have come out on each side of it.
_ON_EACH_SIDE = 2
# Steps are sought over this many decades below the range of the runs.
_DECADES = 4
# A multiple of a step is whole to this share of the step.
_WHOLE_SLACK = 1e-6
# So many points stand for the uncertain part of the region, and at least so many for each run.
_UNCERTAIN_POINTS = 768
_POINTS_PER_RUN = 3
# The chance that a point is on the wrong side has the tails of a t distribution with these degrees
# of freedom. Heavier ones would spend the runs far from a rare threshold.
MISCLASSIFICATION_DOF = 8
# A process with less than this share of the largest stake is not aimed at.
_LEAST_STAKE = 0.01
# One run in so many explores, since no model suspects a way of failing that no run has hinted at.
_EXPLORING = 4
# It goes as far out as a part of the region with this share of the tail's chance could lie.
_LEAST_TAIL_SHARE = 0.05
_EXPLORED_POINTS = 2048


def beyond_the_runs(Y: Array, thresholds: Array, is_unreached: bool = False) -> list[Finding]:
    """Find a threshold (m,) far past all runs (n, m). If no draw reaches it, any gap is."""
    nearest = np.clip(thresholds, Y.min(axis=0), Y.max(axis=0))
    j = int(np.abs(thresholds - nearest).argmax())
    is_far = abs(thresholds[j] - nearest[j]) > (0 if is_unreached else _FAR * Y.std(axis=0).max())
    return [kinds.FAR_THRESHOLD(float(thresholds[j]), nearest=float(nearest[j]))] if is_far else []


def scores_past(
    joint: JointSampler, moments: Moments, thresholds: Array | float, sign: float, rows: slice
) -> Array:
    """Compute sign · (mean - threshold) / sd for some rows of the values, (rows, n).

    On the way to a threshold beyond the runs, the sd gains the error of extrapolating.
    """
    mean, (low, high) = moments.mean[rows], joint.run_range[:, rows, None]
    levels = np.reshape(thresholds, (-1, 1))
    on_the_way = mean.clip(np.minimum(low, levels), np.maximum(high, levels))
    sd = np.hypot(moments.sd[rows], EXTRAPOLATION_ERROR * (on_the_way - mean.clip(low, high)))
    past, sd = sign * (mean - levels), np.maximum(sd, 1e-12 * joint.run_sds[rows, None])
    return np.asarray(np.divide(past, sd, out=np.where(past > 0, np.inf, -np.inf), where=sd > 0))


def is_straddled(y: Array, threshold: float) -> bool:
    return bool(min(np.sum(y >= threshold), np.sum(y <= threshold)) >= _ON_EACH_SIDE)


def _are_multiples(values: Array, step: float) -> bool:
    return bool(np.allclose(values / step, np.round(values / step), rtol=0, atol=_WHOLE_SLACK))


def output_step(emulator: Emulator, region: Region) -> float | None:
    """Find the power of ten in which a count or a rounded output moves.

    There is none if round inputs may have made the outputs round.
    """
    top = int(np.floor(np.log10(np.ptp(emulator.y) or 1.0)))
    for step in 10.0 ** np.arange(top, top - _DECADES, -1):
        if _are_multiples(emulator.y, step):
            inputs = emulator.X[:, region.is_movable]
            return None if inputs.size and _are_multiples(inputs, min(step, 1)) else float(step)
    return None


def _coordinates(region: Region, X: Array) -> Array:
    """Map points to coordinates in which a distribution's tails are as long as they really are."""
    columns = [
        ((x - axis.low) / (axis.high - axis.low or 1.0))[:, None]
        if axis.kind == "distribution"
        else axis.coordinates(x)
        for axis, x in zip(region.types, X.T, strict=True)
    ]
    return np.hstack(columns)


def _distances(region: Region, points: Array, others: Array) -> Array:
    """Measure each point's distance from the nearest of the others."""
    return np.asarray(cdist(_coordinates(region, points), _coordinates(region, others)).min(axis=1))


def _exploration_pool(region: Region, chance: float, rng: np.random.Generator) -> Array:
    """Draw points of the region, and of its tails as far as they could matter to this chance."""
    points = region.points(_EXPLORED_POINTS, rng)
    if region.sample is not None or all(axis.kind != "distribution" for axis in region.types):
        return points
    radius = -special.ndtri(_LEAST_TAIL_SHARE * np.clip(chance, 1e-7, 0.5))
    Z = sobol_scores(_EXPLORED_POINTS, region.n_inputs + 1, rng)
    Z *= radius * rng.random((len(Z), 1)) ** 0.5 / np.linalg.norm(Z[:, :-1], axis=1, keepdims=True)
    X, _, is_feasible = at_scores(region, Z)
    return np.vstack([X[is_feasible], points[: len(Z) - is_feasible.sum()]])


class _Unsettled:
    """One process's posterior correlation R among some points, and what is at stake at each."""

    def __init__(self, R: Array, stakes: Array) -> None:
        self.R, self.stakes, self.prior = R, stakes, np.maximum(R.diagonal(), 1e-12)
        self.noise = np.maximum(1 - self.prior, 1e-6)

    def condition_on(self, j: int) -> None:
        self.R -= np.outer(self.R[j], self.R[j]) / (max(self.R[j, j], 0.0) + self.noise[j])

    def gains(self) -> Array:
        """Compute how much of the stakes a run at each point would settle."""
        variance = np.maximum(self.R.diagonal(), 1e-12)
        weights = self.stakes / np.sqrt(variance * self.prior)
        return np.asarray(weights @ self.R**2 / (variance + self.noise))


def _greedy_rows(processes: list[_Unsettled], pending: Array, free: Array, count: int) -> list[int]:
    """Pick free rows in turn, each to settle most of what is left at stake in all processes."""

    def condition_on(j: int) -> None:
        for process in processes:
            process.condition_on(j)

    for j in pending.tolist():
        condition_on(j)
    is_free, chosen = np.isin(np.arange(len(processes[0].R)), free), list[int]()
    while len(chosen) < count and is_free.any():
        gains = sum(process.gains() for process in processes)
        j = int(np.where(is_free, gains, -1).argmax())
        chosen.append(j)
        is_free[j] = False
        condition_on(j)
    return chosen


def _uncertain_rows(
    stakes: Array, size: int, n_top: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Resample rows by their stakes, with each one's count.

    The top rows are added, since a model that is sure nearly everywhere would offer too few.
    """
    drawn = rng.choice(len(stakes), size, p=stakes / stakes.sum())
    rows, counts = np.unique(drawn, return_counts=True)
    top = np.argsort(-stakes)[:n_top]
    return np.append(rows, top), np.append(counts, np.ones(len(top)))


def threshold_points(
    joint: JointSampler,
    P: Array,
    moments: Moments,
    stakes: Array,
    chance: float,
    request: BatchRequest,
) -> Array:
    """Choose runs that lower the weight on the wrong side of some thresholds, or explore.

    `stakes` (m, n) are the weights of the points P times the chance that each value misclassifies
    them, and `chance` is that of the rarer side. A process has the share of a value's stake that it
    has of its variance. This is a quick form of the stepwise uncertainty reduction of Bect et al.
    (2012).
    """
    region, k, rng = request.region, request.k, request.rng
    pending, candidates = request.pending, request.candidates
    squares = joint.loadings**2
    variances = moments.variances + 1e-24 * squares @ joint.run_sds[:, None] ** 2
    by_process = variances * (squares @ (stakes / (squares.T @ variances + TINY))) + TINY
    total, size = by_process.sum(axis=0), max(_UNCERTAIN_POINTS, _POINTS_PER_RUN * k)
    rows, counts = _uncertain_rows(total, size, _POINTS_PER_RUN * k, rng)
    uncertain, taken = P[rows], np.vstack([joint.X, pending])

    offered = uncertain[region.allows(uncertain)] if candidates is None else candidates
    if not any(sampler.predictor.is_stochastic for sampler in joint.samplers):
        offered = unused(region, offered, taken)
    if len(offered) > size:
        offered = offered[np.argsort(_distances(region, offered, uncertain))[:size]]
    X, place = np.unique(np.vstack([pending, uncertain, offered]), axis=0, return_inverse=True)
    running, staked, free = np.split(place.ravel(), [len(pending), len(pending) + len(uncertain)])
    each = counts * (by_process[:, rows] / total[rows])
    processes = [
        _Unsettled(sampler.correlation(X), np.bincount(staked, own, len(X)))
        for sampler, own in zip(joint.of_the_heaviest().samplers, each, strict=True)
        if own.sum() >= _LEAST_STAKE * each.sum(axis=1).max()
    ]
    n_exploring = (len(taken) + k) // _EXPLORING - len(taken) // _EXPLORING
    points = X[_greedy_rows(processes, running, free, k - n_exploring)]

    pool = _exploration_pool(region, chance, rng) if candidates is None else candidates
    if len(points) < k:
        pool = unused(region, pool, np.vstack([taken, points]))
    for _ in range(min(k - len(points), len(pool))):
        farthest = _distances(region, pool, np.vstack([taken, points])).argmax()
        points = np.vstack([points, pool[farthest]])
    return points
