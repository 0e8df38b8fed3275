"""Points that fill the gaps of a design, whatever the outputs are."""

import numpy as np
from scipy.spatial.distance import cdist

from gp_planning._base.limits import MAX_SPACE_FILLING_POINTS
from gp_planning._base.linalg import blocks
from gp_planning._base.types import Array
from gp_planning.space._region import Region

# Each point is the best of this many. More would push the points to the walls.
_TRIES = 8
# Points nearer than this on the unit cube differ only by single-precision rounding.
SAME_POINT = 1e-7
# Gaps are compared to this many decimals, so that order and not rounding breaks a tie.
_GAP_DECIMALS = 10


def clearance(region: Region, points: Array, taken: Array) -> Array:
    """Each point's distance to the nearest one taken, on the unit cube."""
    if not len(taken) or not len(points):
        return np.full(len(points), np.inf)
    U, T = region.to_unit(points), region.to_unit(taken)
    return np.concatenate([cdist(U[rows], T).min(axis=1) for rows in blocks(len(U), len(T))])


def unused(region: Region, points: Array, taken: Array) -> Array:
    """The distinct points that repeat none of those taken, in their own order."""
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    return points[clearance(region, points, taken) > SAME_POINT]


def farthest(region: Region, pool: Array, taken: Array, k: int) -> Array:
    """Up to k points of the pool, each as far as possible from all before it."""
    U, gaps = region.to_unit(pool), clearance(region, pool, taken)
    chosen = []
    for _ in range(min(k, len(pool))):
        chosen.append(int(np.argmax(np.round(gaps, _GAP_DECIMALS))))
        gaps = np.minimum(gaps, cdist(U[chosen[-1:]], U)[0])
    return pool[chosen]


def fill_space(region: Region, taken: Array, k: int, rng: np.random.Generator) -> Array:
    """k more points. With the same seed, fewer points are the first of these."""
    if not region.is_continuous:
        # The pool is as large as any k can be, so that it does not depend on k.
        pool = unused(region, region.points(MAX_SPACE_FILLING_POINTS, rng), taken)
        return farthest(region, pool, taken, k)
    stream = region.points(_TRIES * k, rng)
    U = region.to_unit(stream).reshape(k, _TRIES, -1)
    gaps = clearance(region, stream, taken).reshape(k, _TRIES)
    chosen, rows = np.empty((k, region.n_inputs)), np.empty(k, dtype=int)
    for i in range(k):
        nearest = np.minimum(gaps[i], cdist(U[i], chosen[:i]).min(axis=1, initial=np.inf))
        best = int(np.argmax(nearest))
        chosen[i], rows[i] = U[i, best], i * _TRIES + best
    return stream[rows]
