"""The points at which a solver tests a covariance for a structure that it can use."""

import numpy as np

from gp_planning._base.types import Array
from gp_planning._gp.problem import near_neighbours
from gp_planning._space.region import Region

# No solver resolves a length scale much under this share of the region.
_NEAREST_STEP = 1e-3


def probe_points(region: Region, count: int) -> Array:
    """`count` points across the region and a neighbour of each, so that short lengths show too."""
    points = region.points(count, np.random.default_rng(0))
    return np.vstack([points, near_neighbours(region, points, _NEAREST_STEP)])
