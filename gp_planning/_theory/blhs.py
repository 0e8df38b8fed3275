"""Block Latin hypercube subsampling (BLHS), as in the R package laGP, and its fallbacks.

Cut each of d inputs into m parts, and draw m of the mᵈ blocks so that each part of each input is
used once. The runs in those blocks, about n / mᵈ⁻¹ of n, hold both close and distant pairs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_count, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.limits import (
    MAX_BLOCKS,
    MAX_REPLICATE_RUNS,
    MAX_SEARCH_RUNS,
    USUAL_RUNS_PER_INPUT,
)
from gp_planning._base.linalg import WHOLE_NUMBER_SLACK
from gp_planning._base.types import Array, Seed
from gp_planning._space.bounds import table_and_region
from gp_planning._space.region import Region

# If this many draws in a row have too few rows, the blocks are too small for the data.
_REDRAWS = 200
AROUND_THE_DATA = "the box around the data"

RESAMPLING_METHODS = ("auto", "blhs", "random", "parametric")
# A fit needs two rows for each length scale and two more, and never fewer than this.
_LEAST_ROWS = 10
# An m that is chosen for the user leaves a usual pilot's rows per input, and at least this many.
_LEAST_WANTED_ROWS = 30
# Blocking on only some inputs is a compromise, which is made only for subsamples this large.
_LEAST_PARTIAL_ROWS = MAX_SEARCH_RUNS // 3
# Uneven data can crowd many rows into a few blocks, so a subsample that is dear to fit is cut to
# this multiple of the mean size.
_MOST_OVER_MEAN = 2
_LEAVE_M_OUT = "leave m out, and a sound scheme is chosen."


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
    if not (axes := _ordered_inputs(points, region)):
        raise PlanningError(
            "X has fewer than two distinct rows, or only levels. Pass the whole design."
        )
    rows = None
    if _mean_size(len(points), len(axes), m) >= 1:
        rows = _draw_blocks(_block_numbers(points, region, axes, m), m, 1, as_rng(rng))
    if rows is None:
        raise _too_few_rows(len(points), len(axes), m, 1, "block on fewer columns.")
    return rows


def _ordered_inputs(X: Array, region: Region) -> list[int]:
    """List the inputs that can be cut into blocks, from the most active. Levels have no order."""
    is_ordered = region.varies & ~region.is_nominal & (np.ptp(X, axis=0) > 0)
    return [int(axis) for axis in region.axes_by_activity if is_ordered[axis]]


def _block_numbers(X: Array, region: Region, axes: Sequence[int], m: int) -> Array:
    """Number each row's block along each of the axes, as an array of shape (len(axes), n).

    A point on an edge belongs to the block above it, and one outside to the nearest block.
    """
    numbers = np.empty((len(axes), len(X)), dtype=np.int16)
    for row, axis in enumerate(axes):
        u = region.types[axis].to_unit(X[:, axis])
        numbers[row] = np.clip(np.floor(m * u + WHOLE_NUMBER_SLACK), 0, m - 1)
    return numbers


def _draw_blocks(numbers: Array, m: int, least: int, rng: np.random.Generator) -> Array | None:
    """Draw a Latin hypercube of m blocks until one holds `least` rows, and give those, or None."""
    for _ in range(_REDRAWS):
        rows, slot = np.arange(numbers.shape[1]), numbers[0]
        for along_axis in numbers[1:]:
            keep = rng.permutation(m).astype(np.int16)[slot] == along_axis[rows]
            rows, slot = rows[keep], slot[keep]
        if len(rows) >= least:
            return rows
    return None


def _mean_size(n: int, d: int, m: int) -> float:
    """Compute the mean number of rows in a subsample, n / mᵈ⁻¹."""
    return n * float(m) ** (1 - d)


def _too_few_rows(n: int, d: int, m: int, least: int, otherwise: str) -> PlanningError:
    """Word the error for an m that is too large, and name one that is not."""
    best = min(int((n / least) ** (1 / max(d - 1, 1)) + WHOLE_NUMBER_SLACK), m - 1)
    remedy = (
        f"Use m={best} or less." if best >= 2 else f"Only m=1, which keeps all, can: {otherwise}"
    )
    return PlanningError(
        f"m={m} cannot work: it leaves about {_mean_size(n, d, m):.2g} of {n:,} rows in {d} "
        f"inputs, fewer if they are uneven, and {least} are needed. {remedy}"
    )


@dataclass(frozen=True, eq=False)
class Resampling:
    """`subsamples` holds each replicate's rows; a parametric bootstrap uses all of them."""

    method: str
    m: int | None
    axes: tuple[int, ...]
    subsamples: list[Array]
    findings: tuple[Finding, ...] = ()


def _least_m(n: int, d: int, most_rows: int) -> int:
    """Find the least m of 2 or more whose subsamples have at most `most_rows` on average."""
    m = np.ceil((n / most_rows) ** (1 / (d - 1)) - WHOLE_NUMBER_SLACK)
    return int(np.clip(m, 2, MAX_BLOCKS))


def _blocking(n: int, d: int) -> tuple[int, int] | None:
    """Choose m and the number of inputs to block on: as many as leave enough rows."""
    wanted = max(_LEAST_WANTED_ROWS, USUAL_RUNS_PER_INPUT * d)
    for blocked in range(d, 1, -1):
        m = _least_m(n, blocked, MAX_SEARCH_RUNS)
        enough = wanted if blocked == d else max(wanted, _LEAST_PARTIAL_ROWS)
        if _mean_size(n, blocked, m) >= enough:
            return m, blocked
    return None


def _check_explicit(n: int, d: int, m: int, least: int) -> None:
    """Refuse a user's m that leaves too few rows or too many, for d of 2 or more."""
    if _mean_size(n, d, m) < least:
        raise _too_few_rows(n, d, m, least, _LEAVE_M_OUT)
    if _mean_size(n, d, m) > MAX_REPLICATE_RUNS:
        raise PlanningError(
            f"m={m} leaves about {_mean_size(n, d, m):,.0f} rows for each fit, past the limit of "
            f"{MAX_REPLICATE_RUNS:,}. Use m={_least_m(n, d, MAX_REPLICATE_RUNS)}, or leave m out."
        )


def _block_subsamples(
    numbers: Array, m: int, least: int, size: int, count: int, rng: np.random.Generator
) -> list[Array] | None:
    """Draw `count` subsamples of about `size` rows, or None if one cannot get `least`."""
    most = min(max(_MOST_OVER_MEAN * size, MAX_SEARCH_RUNS), MAX_REPLICATE_RUNS)
    subsamples = []
    for _ in range(count):
        rows = _draw_blocks(numbers, m, least, rng)
        if rows is None:
            return None
        subsamples.append(np.sort(rng.permutation(rows)[:most]))
    return subsamples


def _parametric(n: int, count: int, *findings: Finding) -> Resampling:
    if n > MAX_REPLICATE_RUNS:
        raise PlanningError(
            f"A parametric bootstrap takes {MAX_REPLICATE_RUNS:,} rows. Use 'auto'."
        )
    return Resampling("parametric", None, (), [np.arange(n)] * count, findings)


def resample(
    X: Array, region: Region, method: str, m: int | None, count: int, rng: np.random.Generator
) -> Resampling:
    """Choose a scheme, and draw the rows of X (n, d) for each of `count` replicates.

    "auto" is BLHS on as many of the most active inputs as leave enough rows. Failing that it is
    parametric for a small data set, and random subsamples for a large one.
    """
    varied = _ordered_inputs(X, region)
    n, d = len(X), len(varied)
    if method == "parametric":
        return _parametric(n, count)
    least, blocking = max(_LEAST_ROWS, 2 * d + 2), _blocking(n, d)
    if m is not None and d > 1:
        _check_explicit(n, d, m, least)
        blocking = m, d
    size = min(n // 2, MAX_SEARCH_RUNS)
    if blocking is not None:
        parts, axes = blocking[0], varied[: blocking[1]]
        size = int(_mean_size(n, len(axes), parts))
        if method != "random":
            numbers = _block_numbers(X, region, axes, parts)
            subsamples = _block_subsamples(numbers, parts, least, size, count, rng)
            if subsamples is not None:
                names = [region.labels[axis] for axis in axes]
                findings = (kinds.PARTIAL_BLOCKS(inputs=names),) if len(axes) < d else ()
                return Resampling("blhs", parts, tuple(axes), subsamples, findings)
            if m is not None:
                raise _too_few_rows(n, d, m, least, _LEAVE_M_OUT)
    why = "The runs are too few or too uneven to subsample in blocks"
    if d <= 1:
        why = "With one ordered input every block is kept"
    if method == "blhs":
        raise PlanningError(f"{why}, so BLHS cannot work on these data. Use method='auto'.")
    if method == "auto" and n <= MAX_SEARCH_RUNS:
        return _parametric(n, count, kinds.PARAMETRIC_BOOTSTRAP(obstacle=why))
    findings = (kinds.RANDOM_SUBSAMPLES(obstacle=why),) if method == "auto" else ()
    size = max(size, min(least, n))
    subsamples = [np.sort(rng.choice(n, size, replace=False)) for _ in range(count)]
    return Resampling("random", m, (), subsamples, findings)
