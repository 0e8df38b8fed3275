"""Decides how to resample a data set for the bootstrap, and draws the rows."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.limits import (
    MAX_BLOCKS,
    MAX_REPLICATE_RUNS,
    MAX_SEARCH_RUNS,
    USUAL_RUNS_PER_INPUT,
)
from gp_planning._base.linalg import WHOLE_NUMBER_SLACK
from gp_planning._base.types import Array
from gp_planning._space.region import Region
from gp_planning._theory.blhs import (
    block_numbers,
    blockable,
    draw_blocks,
    mean_size,
    too_few_rows,
)

METHODS = ("auto", "blhs", "random", "parametric")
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


@dataclass(frozen=True, eq=False)
class Resampling:
    """`subsamples` holds each replicate's rows; a parametric bootstrap uses all of them."""

    method: str
    m: int | None
    axes: tuple[int, ...]
    subsamples: list[Array]
    findings: tuple[Finding, ...] = ()


def _least_m(n: int, d: int, most_rows: int) -> int:
    return int(
        np.clip(np.ceil((n / most_rows) ** (1 / (d - 1)) - WHOLE_NUMBER_SLACK), 2, MAX_BLOCKS)
    )


def _blocking(n: int, d: int) -> tuple[int, int] | None:
    """m and the number of inputs to block on: as many as leave enough rows."""
    wanted = max(_LEAST_WANTED_ROWS, USUAL_RUNS_PER_INPUT * d)
    for blocked in range(d, 1, -1):
        m = _least_m(n, blocked, MAX_SEARCH_RUNS)
        enough = wanted if blocked == d else max(wanted, _LEAST_PARTIAL_ROWS)
        if mean_size(n, blocked, m) >= enough:
            return m, blocked
    return None


def _check_explicit(n: int, d: int, m: int, least: int) -> None:
    if mean_size(n, d, m) < least:
        raise too_few_rows(n, d, m, least, _LEAVE_M_OUT)
    if mean_size(n, d, m) > MAX_REPLICATE_RUNS:
        remedy = f"Use m={_least_m(n, d, MAX_REPLICATE_RUNS)}" if d > 1 else "Use method='random'"
        raise PlanningError(
            f"m={m} leaves about {mean_size(n, d, m):,.0f} rows for each fit, past the limit of "
            f"{MAX_REPLICATE_RUNS:,}. {remedy}, or leave m out."
        )


def _block_subsamples(
    numbers: Array, m: int, least: int, size: int, count: int, rng: np.random.Generator
) -> list[Array] | None:
    """`count` subsamples of about `size` rows, or None if one cannot be drawn with `least`."""
    most = min(max(_MOST_OVER_MEAN * size, MAX_SEARCH_RUNS), MAX_REPLICATE_RUNS)
    subsamples = []
    for _ in range(count):
        rows = draw_blocks(numbers, m, least, rng)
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
    """The rows of `count` replicates. The region ranks the inputs, should only some be blocked."""
    varied = blockable(X, region)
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
        size = int(mean_size(n, len(axes), parts))
        if method != "random":
            numbers = block_numbers(X, region, axes, parts)
            subsamples = _block_subsamples(numbers, parts, least, size, count, rng)
            if subsamples is not None:
                names = [region.labels[axis] for axis in axes]
                findings = (kinds.PARTIAL_BLOCKS(inputs=names),) if len(axes) < d else ()
                return Resampling("blhs", parts, tuple(axes), subsamples, findings)
            if m is not None:
                raise too_few_rows(n, d, m, least, _LEAVE_M_OUT)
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
