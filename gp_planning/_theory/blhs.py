"""Block Latin hypercube subsampling, as in the R package laGP."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gp_planning._base.checks import as_count, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_BLOCKS
from gp_planning._base.linalg import WHOLE_NUMBER_SLACK
from gp_planning._base.types import Array, Seed
from gp_planning._space.arguments import table_and_region
from gp_planning._space.region import Region

# If this many draws in a row have too few rows, the blocks are too small for the data.
_REDRAWS = 200


AROUND_THE_DATA = "the box around the data"


def blockable(X: Array, region: Region) -> list[int]:
    """The inputs that can be cut into blocks, from the most active down. Levels have no order."""
    is_ordered = region.varies & ~region.is_nominal & (np.ptp(X, axis=0) > 0)
    return [int(axis) for axis in region.ranked if is_ordered[axis]]


def block_numbers(X: Array, region: Region, axes: Sequence[int], m: int) -> Array:
    """Each row's block along each of the axes: shape (len(axes), n).

    A point on an edge belongs to the block above it, and one outside to the nearest block.
    """
    numbers = np.empty((len(axes), len(X)), dtype=np.int16)
    for row, axis in enumerate(axes):
        u = region.types[axis].to_unit(X[:, axis])
        numbers[row] = np.clip(np.floor(m * u + WHOLE_NUMBER_SLACK), 0, m - 1)
    return numbers


def draw_blocks(numbers: Array, m: int, least: int, rng: np.random.Generator) -> Array | None:
    """The rows in m blocks that form a Latin hypercube, redrawn until there are `least`."""
    for _ in range(_REDRAWS):
        rows, slot = np.arange(numbers.shape[1]), numbers[0]
        for own in numbers[1:]:
            keep = rng.permutation(m).astype(np.int16)[slot] == own[rows]
            rows, slot = rows[keep], slot[keep]
        if len(rows) >= least:
            return rows
    return None


def mean_size(n: int, d: int, m: int) -> float:
    """The rows in a subsample, on average."""
    return n * float(m) ** (1 - d)


def too_few_rows(n: int, d: int, m: int, least: int, otherwise: str) -> PlanningError:
    """The error for an m that is too large, with one that is not."""
    best = min(int((n / least) ** (1 / max(d - 1, 1)) + WHOLE_NUMBER_SLACK), m - 1)
    remedy = (
        f"Use m={best} or less." if best >= 2 else f"Only m=1, which keeps all, can: {otherwise}"
    )
    return PlanningError(
        f"m={m} cannot work: it leaves about {mean_size(n, d, m):.2g} of {n:,} rows in {d} inputs, "
        f"fewer if they are uneven, and {least} are needed. {remedy}"
    )


def blhs_subsample(X: Any, m: int, *, bounds: Any = None, rng: Seed = 0) -> Array:
    """Pick one block Latin hypercube subsample of a large set of runs.

    Each input's range is cut into m equal parts, and m blocks are drawn so that each part of each
    input is used once. Constant and categorical columns are ignored, and an empty draw is made
    again.

    Parameters
    ----------
    X
        The inputs of the runs.
    m
        The number of parts for each input.
    bounds, rng
        As in `recommend_n`.

    Returns
    -------
    array
        The row numbers of the runs in those blocks. Of n runs with d inputs, there are about
        `n / m ** (d - 1)`.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> grid = [(a, b) for a in range(6) for b in range(6)]
    >>> len(gpp.blhs_subsample(grid, 3))
    12
    """
    m = as_count(m, "m", most=MAX_BLOCKS)
    points, region = table_and_region(X, bounds, AROUND_THE_DATA)
    if not (axes := blockable(points, region)):
        raise PlanningError(
            "X has fewer than two distinct rows, or only levels. Pass the whole design."
        )
    rows = None
    if mean_size(len(points), len(axes), m) >= 1:
        rows = draw_blocks(block_numbers(points, region, axes, m), m, 1, as_rng(rng))
    if rows is None:
        raise too_few_rows(len(points), len(axes), m, 1, "block on fewer columns.")
    return rows
