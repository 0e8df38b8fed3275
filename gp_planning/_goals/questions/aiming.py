"""Runs that lower the emulator's error where most is at stake, and runs that explore.

This is a quick form of the stepwise uncertainty reduction of Bect et al. (2012).
"""

import numpy as np
from scipy.spatial.distance import cdist

from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._gp.joint_sampling import JointSampler
from gp_planning._gp.levels import all_runs
from gp_planning._space.filling import unused
from gp_planning._space.region import Region

# So many points stand for the uncertain part of the region, and at least so many for each run.
_UNCERTAIN_POINTS = 768
_POINTS_PER_RUN = 3
# A process with less than this share of the largest stake is not aimed at.
_LEAST_STAKE = 0.01
# Nor are more than so many, which each hold a matrix over those points.
_MOST_PROCESSES = 12
# One run in so many explores, since no model suspects what no run has hinted at.
_EXPLORING = 4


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


def _greedy_rows(
    processes: list[_Unsettled], pending: Array, free: Array, costs: Array, count: int
) -> list[int]:
    """Pick free rows in turn, each to settle for its cost most of what is left at stake."""

    def condition_on(j: int) -> None:
        for process in processes:
            process.condition_on(j)

    for j in pending.tolist():
        condition_on(j)
    is_free, chosen = np.isin(np.arange(len(processes[0].R)), free), list[int]()
    while len(chosen) < count and is_free.any():
        gains = sum(process.gains() for process in processes) / costs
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


def telling_processes(stakes: Array) -> list[int]:
    """List the processes that are worth aiming at, given their stakes at some points, (k, n)."""
    totals = stakes.sum(axis=1)
    largest = np.argsort(-totals, kind="stable")[:_MOST_PROCESSES].tolist()
    return sorted(j for j in largest if totals[j] >= _LEAST_STAKE * totals.max())


def aimed_points(joint: JointSampler, P: Array, by_process: Array, request: BatchRequest) -> Array:
    """Choose a batch but for its exploring runs, given each process's stakes (k, n) at points P."""
    region, k, rng = request.region, request.k, request.rng
    pending, candidates = request.pending, request.candidates
    total, size = by_process.sum(axis=0), max(_UNCERTAIN_POINTS, _POINTS_PER_RUN * k)
    rows, counts = _uncertain_rows(total, size, _POINTS_PER_RUN * k, rng)
    uncertain, taken = P[rows], np.vstack([joint.X, pending])

    offered = uncertain[region.allows(uncertain)] if candidates is None else candidates
    if request.ladder is not None:
        taken = np.vstack([taken, all_runs(joint.samplers[0].emulator)[0]])
    if not any(sampler.predictor.is_stochastic for sampler in joint.samplers):
        offered = unused(region, offered, taken)
    if len(offered) > size:
        distances = _distances(region, region.at_top(offered), uncertain)
        offered = offered[np.argsort(distances)[:size]]
    if request.ladder is not None and candidates is None:
        offered = unused(region, request.at_each_level(offered), taken)
    X, place = np.unique(np.vstack([pending, uncertain, offered]), axis=0, return_inverse=True)
    running, staked, free = np.split(place.ravel(), [len(pending), len(pending) + len(uncertain)])
    each = counts * (by_process[:, rows] / total[rows])
    samplers = joint.of_the_heaviest().samplers
    processes = [
        _Unsettled(samplers[j].correlation(X), np.bincount(staked, each[j], len(X)))
        for j in telling_processes(each)
    ]
    n_exploring = (len(taken) + k) // _EXPLORING - len(taken) // _EXPLORING
    count = k if request.ladder else k - n_exploring
    return X[_greedy_rows(processes, running, free, request.costs(X), count)]


def with_exploring_points(
    points: Array, runs: Array, pool: Array, weights: Array | float, request: BatchRequest
) -> Array:
    """Fill a batch from a pool, by the greatest weight times distance from all points so far.

    With levels of fidelity, every fourth run at the top explores, in an aimed one's place.
    """
    places = list(range(len(points), request.k))
    if (ladder := request.ladder) is not None:
        is_top = ladder.rungs(pool) == len(ladder) - 1
        pool, weights = pool[is_top], np.broadcast_to(weights, len(is_top))[is_top]
        at_top = np.flatnonzero(ladder.rungs(points) == len(ladder) - 1)
        first = -(len(runs) + ladder.counts(request.pending)[-1] + 1) % _EXPLORING
        places = [*at_top[first::_EXPLORING].tolist(), *places]
    taken = np.vstack([runs, request.pending, points])
    fresh = set(map(bytes, unused(request.region, pool, taken)))
    weights = weights * np.array([bytes(x) in fresh for x in pool])
    distances = _distances(request.region, pool, taken)
    for place in places:
        if not (scores := weights * distances).any():
            break
        best = pool[[scores.argmax()]]
        points = np.vstack([points[:place], best, points[place + 1 :]])
        distances = np.minimum(distances, _distances(request.region, pool, best))
    return points
