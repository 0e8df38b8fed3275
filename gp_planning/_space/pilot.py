"""A first design: feasible, distinct, and well spread in every projection."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc, rankdata

from gp_planning._base.types import Array
from gp_planning._space.filling import fresh_points
from gp_planning._space.region import Region

# A larger design is even enough without a search, which would take more than a few seconds.
_MOST_OPTIMISED = 1000
# A constrained design is picked from this many feasible points for each of its own, within limits.
_POOL_PER_POINT, _LEAST_POOL, _MOST_POOL = 64, 4096, 16_384
# Each point is exchanged for the best in the pool this many times, after which few still move.
_SWEEPS = 3
# The cost of a level's extra run, over that of two points in one slice of a continuous input.
_BALANCE_WEIGHT = 4
# The cost of two points that coincide, on the same scale. It halves at the design's usual spacing
# times the second number.
_CLOSENESS_WEIGHT, _CLOSE = 4.0, 0.5


def _in_canonical_order(region: Region) -> Region:
    """Ranked by name, or else by type and range, so that the order of the columns is immaterial."""
    keys = region.names or [
        (one.is_nominal, one.is_continuous, *one.on_scale(ends).tolist())
        for one, ends in zip(region.types, region.box, strict=True)
    ]
    return replace(region, order=np.array(sorted(range(len(keys)), key=keys.__getitem__)))


def _latin(region: Region, n: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube of low centred discrepancy, which measures all projections at once."""
    d = region.n_inputs
    search = "random-cd" if 2 < n <= _MOST_OPTIMISED and d > 1 else None
    centres = qmc.LatinHypercube(d, scramble=False, optimization=search, rng=rng).random(n)
    offsets = (rng.random((n, d)) - 0.5) / n
    place = np.argsort(region.ranked)
    # The slices' centres share a discrete input's values out evenly.
    return region.at_probabilities(centres[:, place] + offsets[:, place] * region.movable)


def _slices(region: Region, pool: Array, n: int) -> list[tuple[Array, Array, float]]:
    """For each input: the slice of every pool point, the runs due to each slice, and a weight."""
    found = []
    for axis in (axis for axis in region.ranked if region.varies[axis]):
        one = region.types[axis]
        ranks = rankdata(pool[:, axis], "min") - 1
        labels = ranks if one.is_nominal else ranks * n // len(pool)
        _, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
        due = np.full(len(counts), n / len(counts)) if one.is_nominal else counts * n / len(pool)
        found.append((labels, due, _BALANCE_WEIGHT * region.n_inputs if one.is_nominal else 1.0))
    return found


def _picked(region: Region, n: int, rng: np.random.Generator) -> Array:
    """Feasible points that fill each input's slices as a Latin hypercube would, and keep apart."""
    size = max(int(np.clip(_POOL_PER_POINT * n, _LEAST_POOL, _MOST_POOL)), 2 * n)
    pool = fresh_points(region, size, np.empty((0, region.n_inputs)), rng, least=n)
    if len(pool) <= n or n > _MOST_OPTIMISED:
        return pool[:n]
    slices = _slices(region, pool, n)
    excess = [-due for _, due, _ in slices]
    ranked = region.reordered(region.ranked.tolist())
    coordinates = ranked.coordinates(pool[:, region.ranked])
    spacing = np.median(np.partition(cdist(coordinates[: n + 1], coordinates[: n + 1]), 1)[:, 1])
    crowding, chosen = np.zeros(len(pool)), np.full(n, -1)

    def count(row: int, sign: int) -> None:
        squares = cdist(coordinates[[row]], coordinates, "sqeuclidean")[0]
        crowding[:] += sign * _CLOSENESS_WEIGHT / (1 + (squares / (_CLOSE * spacing) ** 2) ** 2)
        for (labels, _, _), own in zip(slices, excess, strict=True):
            own[labels[row]] += sign

    for i in np.tile(np.arange(n), 1 + _SWEEPS):
        if chosen[i] >= 0:
            count(chosen[i], -1)
            chosen[i] = -1
        costs = crowding + sum(w * own[at] for (at, _, w), own in zip(slices, excess, strict=True))
        costs[chosen[chosen >= 0]] = np.inf
        chosen[i] = np.argmin(costs.round(9))
        count(chosen[i], 1)
    return pool[chosen]


def pilot(region: Region, n: int, rng: np.random.Generator) -> Array:
    """Up to n distinct feasible points. Only a finite region can give fewer."""
    region = _in_canonical_order(region)
    if region.is_independent:
        design = _latin(region, n, rng)
        if len(np.unique(design, axis=0)) == n:
            return design
    if region.has_unequal_points and not region.movable.any():
        # Without their repeats, a pool's points would all seem equally likely.
        return fresh_points(region, n, np.empty((0, region.n_inputs)), rng, least=n)
    return _picked(region, n, rng)
