"""The candidates that a method scores."""

import numpy as np

from gp_planning._base.types import Array

# A pool has at least this many candidates for each point wanted, so that the last has a choice.
CANDIDATES_PER_POINT = 4
# Each candidate holds a row of covariances, so no more than this many are scored.
MOST_CANDIDATES = 8192


def capped(candidates: Array, rng: np.random.Generator) -> Array:
    """The candidates in their own order, or a random subset if they are too many to score."""
    return candidates[np.sort(rng.permutation(len(candidates))[:MOST_CANDIDATES])]
