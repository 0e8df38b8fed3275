"""Space-filling designs, which need no outputs: a first `pilot`, and `fill_space` to extend one."""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc, rankdata

from gp_planning._base.checks import as_rng
from gp_planning._base.limits import MAX_SPACE_FILLING_POINTS
from gp_planning._base.linalg import blocks
from gp_planning._base.types import Array
from gp_planning._space.region import Region

# Each point is the best of this many. More would push the points to the walls.
_TRIES = 8
# A region with few points left, which cannot be listed, is searched at this many.
_SEARCHED_POINTS = 2**17
# A finite region with up to this many points is filled from all of them at once.
_SMALL_SPACE = 1024
# The values of an input with up to this many get their shares of the runs.
_FEW_VALUES = 16
# Those shares are measured on this many points.
_SHARE_POINTS = 4096
# Points nearer than this on the unit cube differ only by single-precision rounding.
SAME_POINT = 1e-7
# Gaps are compared to this many decimals, so that order and not rounding breaks a tie.
_GAP_DECIMALS = 10

# A larger design is even enough without a search, which would take more than a few seconds.
_MOST_OPTIMISED = 1000
# A constrained design is picked from this many feasible points for each of its own, within limits.
_POOL_PER_POINT, _LEAST_POOL, _MOST_POOL = 64, 4096, 16_384
# Each point is exchanged for the best in the pool this many times, after which few still move.
_SWEEPS = 3
# The cost of a level's extra run, over that of two points in one slice of a continuous input.
_BALANCE_WEIGHT = 4
# The cost of two points that coincide, on the same scale.
_CLOSENESS_WEIGHT = 4.0
# That cost halves at this share of the design's usual spacing.
_CLOSE = 0.5


def clearance(region: Region, points: Array, taken: Array) -> Array:
    """Measure each point's distance to the nearest one taken, on the unit cube."""
    if not len(taken) or not len(points):
        return np.full(len(points), np.inf)
    U, T = region.coordinates(points), region.coordinates(taken)
    return np.concatenate([cdist(U[rows], T).min(axis=1) for rows in blocks(len(U), len(T))])


def unused(region: Region, points: Array, taken: Array) -> Array:
    """Keep the distinct points that repeat none of those taken, in their own order."""
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    return points[clearance(region, points, taken) > SAME_POINT]


def count_unused(region: Region, taken: Array) -> int | None:
    """Count the points of a finite region that are not taken, or None if it cannot be listed."""
    if region.all_points is None:
        return None
    inside = region.snap(
        taken[region.contains(taken) & (region.at_top(taken) == taken).all(axis=1)]
    )
    return len(region.all_points) - len(np.unique(inside, axis=0))


def fresh_points(
    region: Region, count: int, taken: Array, rng: np.random.Generator, least: int
) -> Array:
    """Draw about `count` even points that are not taken, and `least` if the region has them."""
    points = unused(region, region.points(count, rng), taken)
    if len(points) >= least:
        return points
    # Likely points come first, and then any that those missed.
    parts = [points, region.points(_SEARCHED_POINTS, rng)]
    if region.all_points is not None:
        parts.append(rng.permutation(region.all_points))
    return unused(region, np.vstack(parts), taken)[: max(count, least)]


def farthest(region: Region, pool: Array, taken: Array, k: int) -> Array:
    """Pick up to k points of the pool by greedy maximin: each farthest from all before it."""
    U, gaps = region.coordinates(pool), clearance(region, pool, taken)
    chosen = []
    for _ in range(min(k, len(pool))):
        chosen.append(int(np.argmax(np.round(gaps, _GAP_DECIMALS))))
        gaps = np.minimum(gaps, cdist(U[chosen[-1:]], U)[0])
    return pool[chosen]


class _Balance:
    """Counts the runs at each value of the inputs that have few, beside the runs due to it."""

    def __init__(self, region: Region, taken: Array) -> None:
        self.axes = [
            axis
            for axis, input_type in enumerate(region.types)
            if input_type.is_nominal
            or (input_type.support and 1 < len(input_type.support[0]) <= _FEW_VALUES)
        ]
        P = region.points(_SHARE_POINTS, as_rng(None)) if self.axes else taken
        self.shares = Counter((axis, x) for axis in self.axes for x in P[:, axis].tolist())
        self.counts = Counter((axis, x) for axis in self.axes for x in taken[:, axis].tolist())
        self.n_points, self.n_runs = len(P), len(taken)

    def excess(self, point: Array) -> int:
        """Count the whole runs too many that this point's values would have, were it run."""
        due = (self.n_runs + 1) / max(self.n_points, 1)
        keys = ((axis, point[axis]) for axis in self.axes)
        return sum(max(int(self.counts[key] + 1 - due * self.shares[key]), 0) for key in keys)

    def add(self, point: Array) -> None:
        self.counts.update((axis, point[axis]) for axis in self.axes)
        self.n_runs += 1


def _best_of_each(region: Region, stream: Array, taken: Array) -> Array:
    """Pick from each `_TRIES` points of a stream the one farthest from all before it, if new.

    Distance alone would favour some levels, so those that have had their share must wait.
    """
    count = len(stream) // _TRIES
    stream = stream[: count * _TRIES]
    if not count:
        return stream
    U = region.coordinates(stream).reshape(count, _TRIES, -1)
    gaps = clearance(region, stream, taken).reshape(count, _TRIES)
    chosen, rows = np.empty((count, U.shape[2])), list[int]()
    balance = _Balance(region, taken)
    for i in range(count):
        nearest = np.minimum(gaps[i], cdist(U[i], chosen[: len(rows)]).min(axis=1, initial=np.inf))
        excess = [balance.excess(point) for point in stream[i * _TRIES : (i + 1) * _TRIES]]
        best = int(np.lexsort((-nearest.round(_GAP_DECIMALS), excess, nearest <= SAME_POINT))[0])
        if nearest[best] > SAME_POINT:
            chosen[len(rows)] = U[i, best]
            rows.append(i * _TRIES + best)
            balance.add(stream[rows[-1]])
    return stream[rows]


def fill_space(region: Region, taken: Array, k: int, rng: np.random.Generator) -> Array:
    """Extend a design by up to k points. With the same seed, fewer points are a prefix of these."""
    every = region.all_points
    is_small = every is not None and len(every) <= _SMALL_SPACE and not region.has_unequal_points
    chosen = np.empty((0, region.n_inputs))
    if region.sample is None and not is_small:
        chosen = _best_of_each(region, region.points(_TRIES * k, rng), taken)
        if len(chosen) == k:
            return chosen
        taken = np.vstack([taken, chosen])
    # The pool is as large as any k can be, so that it does not depend on k.
    pool = fresh_points(region, MAX_SPACE_FILLING_POINTS, taken, rng, least=k - len(chosen))
    return np.vstack([chosen, farthest(region, pool, taken, k - len(chosen))])


def _in_canonical_order(region: Region) -> Region:
    """Rank the inputs by name, or else by type and range, so that column order is immaterial."""
    keys = region.names or [
        (input_type.is_nominal, input_type.is_continuous, *input_type.on_scale(ends).tolist())
        for input_type, ends in zip(region.types, region.box, strict=True)
    ]
    return replace(region, order=np.array(sorted(range(len(keys)), key=keys.__getitem__)))


def _latin_hypercube(region: Region, n: int, rng: np.random.Generator) -> Array:
    """Draw a Latin hypercube of low centred discrepancy, which measures all projections at once.

    Correlated inputs keep their slices, and take their ranks from the copula.
    """
    d = region.n_inputs
    search = "random-cd" if 2 < n <= _MOST_OPTIMISED and d > 1 else None
    centres = qmc.LatinHypercube(d, scramble=False, optimization=search, rng=rng).random(n)
    offsets = (rng.random((n, d)) - 0.5) / n
    place = np.argsort(region.axes_by_activity)
    centres = centres[:, place]
    if region.copula is not None:
        centres = (rankdata(region.copula.correlated(centres), "ordinal", axis=0) - 0.5) / n
    # The slices' centres share a discrete input's values out evenly.
    U = centres + offsets[:, place] * region.is_movable
    return replace(region, copula=None).at_probabilities(U)


def _slices(region: Region, pool: Array, n: int) -> list[tuple[Array, Array, float]]:
    """Stratify each input: give each pool point's slice, the runs due to each, and a weight."""
    slices = []
    for axis in (axis for axis in region.axes_by_activity if region.varies[axis]):
        is_nominal = region.types[axis].is_nominal
        ranks = rankdata(pool[:, axis], "min") - 1
        labels = ranks if is_nominal else ranks * n // len(pool)
        _, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
        due = np.full(len(counts), n / len(counts)) if is_nominal else counts * n / len(pool)
        slices.append((labels, due, _BALANCE_WEIGHT * region.n_inputs if is_nominal else 1.0))
    return slices


def _exchange_design(region: Region, n: int, rng: np.random.Generator) -> Array:
    """Pick n feasible points from a pool by exchange, to fill each input's slices and keep apart.

    A point costs Σ weight · (runs in its slice - runs due) over the inputs, plus its crowding.
    """
    size = max(int(np.clip(_POOL_PER_POINT * n, _LEAST_POOL, _MOST_POOL)), 2 * n)
    pool = fresh_points(region, size, np.empty((0, region.n_inputs)), rng, least=n)
    if len(pool) <= n or n > _MOST_OPTIMISED:
        return pool[:n]
    slices = _slices(region, pool, n)
    excess = [-due for _, due, _ in slices]
    ranked = region.reordered(region.axes_by_activity.tolist())
    coordinates = ranked.coordinates(pool[:, region.axes_by_activity])
    spacing = np.median(np.partition(cdist(coordinates[: n + 1], coordinates[: n + 1]), 1)[:, 1])
    crowding, chosen = np.zeros(len(pool)), np.full(n, -1)

    def count(row: int, sign: int) -> None:
        squares = cdist(coordinates[[row]], coordinates, "sqeuclidean")[0]
        crowding[:] += sign * _CLOSENESS_WEIGHT / (1 + (squares / (_CLOSE * spacing) ** 2) ** 2)
        for (labels, _, _), surplus in zip(slices, excess, strict=True):
            surplus[labels[row]] += sign

    for i in np.tile(np.arange(n), 1 + _SWEEPS):
        if chosen[i] >= 0:
            count(chosen[i], -1)
            chosen[i] = -1
        costs = crowding + sum(
            weight * surplus[labels]
            for (labels, _, weight), surplus in zip(slices, excess, strict=True)
        )
        costs[chosen[chosen >= 0]] = np.inf
        chosen[i] = np.argmin(costs.round(9))
        count(chosen[i], 1)
    return pool[chosen]


def pilot(region: Region, n: int, rng: np.random.Generator) -> Array:
    """Make a first design of n distinct feasible points. Only a finite region can give fewer."""
    region = _in_canonical_order(region)
    if region.has_stated_margins:
        design = _latin_hypercube(region, n, rng)
        if len(np.unique(design, axis=0)) == n:
            return design
    if region.has_unequal_points and not region.is_movable.any():
        # Without their duplicates, a pool's points would all seem equally likely.
        return fresh_points(region, n, np.empty((0, region.n_inputs)), rng, least=n)
    return _exchange_design(region, n, rng)
