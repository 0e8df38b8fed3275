"""Chooses runs where they say most about whether the output passes a level."""

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from gp_planning._base.types import Array
from gp_planning._goals.questions.samples import Sample, at_scores, even_scores
from gp_planning._gp.belief import Belief
from gp_planning._space.filling import unused
from gp_planning._space.region import Region

# So many points stand for the doubtful part of the region, and at least this many for each run.
_DOUBTFUL, _PER_RUN = 768, 3
# The members that count most, which serve for the correlation between points.
_MEMBERS = 3
# The chance that a point is on the wrong side has the tails of a t distribution with these degrees
# of freedom. Heavier ones would spend the runs far from a rare level.
_FREEDOM = 8
# One run in so many explores, since no model doubts a way of failing that no run has hinted at.
_EXPLORING = 4
# It goes as far out as a part of the region with this share of the tail's chance could lie.
_WORTH_FINDING, _SCOUTED = 0.05, 2048


def _lengths(region: Region, X: Array) -> Array:
    """Coordinates in which the tails of a distribution are as long as they really are."""
    columns = [
        ((x - one.low) / (one.high - one.low or 1.0))[:, None]
        if one.kind == "distribution"
        else one.coordinates(x)
        for one, x in zip(region.types, X.T, strict=True)
    ]
    return np.hstack(columns)


def _scouted(region: Region, chance: float, rng: np.random.Generator) -> Array:
    """Points of the region, and of its tails as far as they could matter to this chance."""
    points = region.points(_SCOUTED, rng)
    if region.sample is not None or all(one.kind != "distribution" for one in region.types):
        return points
    radius = -special.ndtri(_WORTH_FINDING * np.clip(chance, 1e-7, 0.5))
    Z = even_scores(_SCOUTED, region.n_inputs + 1, rng)
    Z *= radius * rng.random((len(Z), 1)) ** 0.5 / np.linalg.norm(Z[:, :-1], axis=1, keepdims=True)
    X, _, is_feasible = at_scores(region, Z)
    return np.vstack([X[is_feasible], points[: len(Z) - is_feasible.sum()]])


def _farthest(region: Region, pool: Array, taken: Array) -> Array:
    gaps = cdist(_lengths(region, pool), _lengths(region, taken)).min(axis=1)
    return pool[[gaps.argmax()]]


def _most_telling(R: Array, stakes: Array, waiting: Array, free: Array, count: int) -> list[int]:
    """Free points in turn, each of which settles most of what the `waiting` runs leave at stake."""
    R, chosen = R.copy(), list[int]()
    prior = np.maximum(R.diagonal(), 1e-12)
    noise = np.maximum(1 - prior, 1e-6)

    def run(j: int) -> None:
        R[:] -= np.outer(R[j], R[j]) / (max(R[j, j], 0.0) + noise[j])

    for j in waiting.tolist():
        run(j)
    is_free = np.isin(np.arange(len(R)), free)
    while len(chosen) < count and is_free.any():
        left = np.maximum(R.diagonal(), 1e-12)
        gains = (stakes / np.sqrt(left * prior)) @ R**2 / (left + noise)
        chosen.append(j := int(np.where(is_free, gains, -1).argmax()))
        is_free[j] = False
        run(j)
    return chosen


def aimed_points(
    belief: Belief,
    region: Region,
    sample: Sample,
    level: float,
    k: int,
    pending: Array,
    candidates: Array | None,
    rng: np.random.Generator,
) -> Array:
    """Up to k points that lower the weight on the wrong side (Bect et al., 2012), or explore."""
    guess, doubt = belief.guess_and_doubt(sample.X, sample.scores)
    gaps = np.abs(guess - level) / np.maximum(doubt, 1e-12 * belief.emulator.y.std())
    stakes = sample.weights * special.stdtr(_FREEDOM, -gaps) + 1e-300
    chance = min(float(sample.weights @ side) for side in (guess > level, guess < level))
    taken = np.vstack([belief.emulator.X, pending])
    n_exploring = (len(taken) + k) // _EXPLORING - len(taken) // _EXPLORING
    size = max(_DOUBTFUL, _PER_RUN * k)
    rows, counts = np.unique(
        rng.choice(len(stakes), size, p=stakes / stakes.sum()), return_counts=True
    )
    # Where the model doubts next to nothing, the points that it doubts most are still offered.
    nearest = np.argsort(-stakes)[: _PER_RUN * k]
    rows, counts = np.append(rows, nearest), np.append(counts, np.ones(len(nearest)))
    doubtful = sample.X[rows]
    offered = doubtful[region.allows(doubtful)] if candidates is None else candidates
    offered = offered if belief.emulator.noise_skew is not None else unused(region, offered, taken)
    if len(offered) > size:
        near = cdist(_lengths(region, offered), _lengths(region, doubtful)).min(axis=1)
        offered = offered[np.argsort(near)[:size]]
    X, place = np.unique(np.vstack([pending, doubtful, offered]), axis=0, return_inverse=True)
    waiting, own, free = np.split(place.ravel(), [len(pending), len(pending) + len(doubtful)])
    stakes = np.bincount(own, counts, len(X))
    R = belief.of_the_heaviest(_MEMBERS).correlation(X)
    points = X[_most_telling(R, stakes, waiting, free, k - n_exploring)]
    pool = _scouted(region, chance, rng) if candidates is None else candidates
    pool = unused(region, pool, np.vstack([taken, points])) if len(points) < k else pool
    for _ in range(min(k - len(points), len(pool))):
        points = np.vstack([points, _farthest(region, pool, np.vstack([taken, points]))])
    return points
