"""Points that fill the gaps of a design, whatever the outputs are."""

from collections import Counter

import numpy as np
from scipy.spatial.distance import cdist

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
# The values of an input with up to this many get their shares of the runs, which so many points of
# the region measure.
_FEW_VALUES, _SHARE_POINTS = 16, 4096
# Points nearer than this on the unit cube differ only by single-precision rounding.
SAME_POINT = 1e-7
# Gaps are compared to this many decimals, so that order and not rounding breaks a tie.
_GAP_DECIMALS = 10


def clearance(region: Region, points: Array, taken: Array) -> Array:
    """Each point's distance to the nearest one taken, on the unit cube."""
    if not len(taken) or not len(points):
        return np.full(len(points), np.inf)
    U, T = region.coordinates(points), region.coordinates(taken)
    return np.concatenate([cdist(U[rows], T).min(axis=1) for rows in blocks(len(U), len(T))])


def unused(region: Region, points: Array, taken: Array) -> Array:
    """The distinct points that repeat none of those taken, in their own order."""
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    return points[clearance(region, points, taken) > SAME_POINT]


def count_unused(region: Region, taken: Array) -> int | None:
    """How many points of a finite region are not taken, or None if it cannot be listed."""
    if region.every_point is None:
        return None
    inside = region.snap(taken[region.contains(taken)])
    return len(region.every_point) - len(np.unique(inside, axis=0))


def fresh_points(
    region: Region, count: int, taken: Array, rng: np.random.Generator, least: int
) -> Array:
    """About `count` even points that are not taken, and at least `least` if the region has them."""
    points = unused(region, region.points(count, rng), taken)
    if len(points) >= least:
        return points
    # Likely points come first, and then any that those missed.
    parts = [points, region.points(_SEARCHED_POINTS, rng)]
    parts += [] if region.every_point is None else [rng.permutation(region.every_point)]
    return unused(region, np.vstack(parts), taken)[: max(count, least)]


def farthest(region: Region, pool: Array, taken: Array, k: int) -> Array:
    """Up to k points of the pool, each as far as possible from all before it."""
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
            for axis, one in enumerate(region.types)
            if one.is_nominal or (one.support and 1 < len(one.support[0]) <= _FEW_VALUES)
        ]
        P = region.points(_SHARE_POINTS, as_rng(None)) if self.axes else taken
        self.shares = Counter((axis, x) for axis in self.axes for x in P[:, axis].tolist())
        self.counts = Counter((axis, x) for axis in self.axes for x in taken[:, axis].tolist())
        self.n_points, self.n_runs = len(P), len(taken)

    def excess(self, point: Array) -> int:
        """How many whole runs too many its values would have, were this point run."""
        due = (self.n_runs + 1) / max(self.n_points, 1)
        keys = ((axis, point[axis]) for axis in self.axes)
        return sum(max(int(self.counts[key] + 1 - due * self.shares[key]), 0) for key in keys)

    def add(self, point: Array) -> None:
        self.counts.update((axis, point[axis]) for axis in self.axes)
        self.n_runs += 1


def _best_of_each(region: Region, stream: Array, taken: Array) -> Array:
    """From each few points of a stream, the one farthest from all before it, if that is new.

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
    """Up to k more points. With the same seed, fewer points are the first of these."""
    every = region.every_point
    is_small = every is not None and len(every) <= _SMALL_SPACE and not region.has_unequal_points
    if region.sample is None and not is_small:
        chosen = _best_of_each(region, region.points(_TRIES * k, rng), taken)
        if len(chosen) == k:
            return chosen
        taken = np.vstack([taken, chosen])
    else:
        chosen = np.empty((0, region.n_inputs))
    # The pool is as large as any k can be, so that it does not depend on k.
    pool = fresh_points(region, MAX_SPACE_FILLING_POINTS, taken, rng, least=k - len(chosen))
    return np.vstack([chosen, farthest(region, pool, taken, k - len(chosen))])
