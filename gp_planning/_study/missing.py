"""The points whose runs timed out or were ended from outside, and what follows from them.

A queue strikes regardless of the point. So such runs count only if they have a part of the region
to themselves, which `learn_failures` tests against chance.
"""

from dataclasses import dataclass

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._space.failures import FailureMap, learn_failures
from gp_planning._space.region import Region

# A point is tried this many times. Each try may cost a whole timeout.
TRIES = 2


@dataclass(frozen=True, eq=False)
class Missing:
    """The (m, d) distinct `points` at which every run was cut short, and the `tries` of each."""

    points: Array
    tries: Array

    @classmethod
    def among(cls, region: Region, cut_short: Array, settled: Array) -> "Missing":
        """Of the points of the runs that were cut short, those in the region with no other run."""
        known = set(map(tuple, settled.tolist()))
        is_open = np.array([tuple(x) not in known for x in cut_short.tolist()], dtype=bool)
        points = cut_short[is_open]
        points = points[region.contains(points)] if len(points) else points
        return cls(*np.unique(points, axis=0, return_counts=True))

    @property
    def due(self) -> Array:
        """Those that are owed another try."""
        return self.points[self.tries < TRIES]

    @property
    def given_up(self) -> Array:
        return self.points[self.tries >= TRIES]

    def unfinished_part(self, region: Region, settled: Array) -> Finding | None:
        """The finding that they have a part of the region to themselves, if they do."""
        found = _own_part(region, settled, self.points)
        return None if found is None else kinds.UNFINISHED_PART(found.share)

    def as_failures(self, region: Region, settled: Array) -> Array:
        """Those that were given up, if they have a part to themselves, and otherwise none."""
        points = self.given_up
        return points[:0] if _own_part(region, settled, points) is None else points


def _own_part(region: Region, settled: Array, points: Array) -> FailureMap | None:
    found = learn_failures(region, settled, points) if len(points) else None
    return found if found is not None and found.share > 0 else None
