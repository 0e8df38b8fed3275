"""What a criterion is asked for, and pools of candidate points for it to score."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base.types import Array
from gp_planning._designs.aim import Aim
from gp_planning._space.filling import unused
from gp_planning._space.ladder import LOWER_WORTH, Ladder
from gp_planning._space.region import Region

# A pool has at least this many candidates for each point wanted, so that the last has a choice.
CANDIDATES_PER_POINT = 4
# Each candidate holds a row of covariances, so no more than this many are scored.
MOST_CANDIDATES = 8192


@dataclass(frozen=True, eq=False)
class BatchRequest:
    """Up to k new points of a region, beside those `pending`, and from any `candidates`.

    With an `aim`, IMSPE counts the variance by how much it bears on that tolerance. With a
    `ladder`, each point may be at any of its `rungs`, and is chosen for its gain over its cost.
    """

    region: Region
    k: int
    pending: Array
    candidates: Array | None
    rng: np.random.Generator
    aim: Aim | None = None
    ladder: Ladder | None = None
    rungs: tuple[int, ...] = ()

    def at_each_level(self, pool: Array) -> Array:
        """Offer the points of a pool at every level that may be run."""
        if self.ladder is None:
            return pool
        every = np.vstack([self.ladder.at(pool, rung) for rung in self.rungs])
        return every[self.region.allows(every)]

    def costs(self, points: Array) -> Array:
        """Return the cost of a run at each point, over its worth. It is infinite if not allowed."""
        if (ladder := self.ladder) is None:
            return np.ones(len(points))
        rungs = ladder.rungs(points)
        costs = ladder.prices[rungs] / np.where(rungs < len(ladder) - 1, LOWER_WORTH, 1.0)
        return np.where(np.isin(rungs, self.rungs), costs, np.inf)

    @property
    def dearest_candidates(self) -> Array | None:
        """The candidates at the highest level that has any, for a choice that weighs no costs."""
        if self.ladder is None or self.candidates is None:
            return self.candidates
        rungs = self.ladder.rungs(self.candidates)
        return np.asarray(self.candidates[rungs == rungs.max(initial=0)])


def random_subset(points: Array, most: int, rng: np.random.Generator) -> Array:
    """Keep up to `most` rows at random, in their own order."""
    return points[np.sort(rng.permutation(len(points))[:most])]


def even_pool(region: Region, size: int, taken: Array, rng: np.random.Generator) -> Array:
    """Draw up to `size` unused points, half of them nearer the walls, as optimal designs are.

    That half follows the arcsine distribution, u → sin²(πu / 2), in each uniform, free input.
    """
    pool = region.points(size, rng)
    is_moved = region.is_movable & ~region.in_mixture & [column.is_even for column in region.types]
    half = pool[len(pool) // 2 :]
    arcsine = region.from_unit(np.sin(np.pi / 2 * region.to_unit(half)) ** 2)
    moved = np.where(is_moved, arcsine, half)
    pool[len(pool) // 2 :] = np.where(region.allows(moved)[:, None], moved, half)
    return unused(region, pool, taken)
