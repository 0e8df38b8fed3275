"""Decides how to resample a data set for the bootstrap, and draws the rows."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.limits import MAX_BLOCKS, MAX_REPLICATE_RUNS, MAX_SEARCH_RUNS
from gp_planning._base.types import Array
from gp_planning.bootstrap._blhs import block_numbers, draw_blocks, mean_size, too_few_rows
from gp_planning.space._region import Region

METHODS = ("auto", "blhs", "random", "parametric")


@dataclass(frozen=True, eq=False)
class Resampling:
    """`subsamples` holds each replicate's rows; a parametric bootstrap uses all of them."""

    method: str
    m: int | None
    axes: tuple[int, ...]
    subsamples: list[Array]
    findings: tuple[Finding, ...] = ()


def _least_m(n: int, d: int, most_rows: int) -> int:
    return int(np.clip(np.ceil((n / most_rows) ** (1 / (d - 1)) - 1e-9), 2, MAX_BLOCKS))


def _blocking(n: int, d: int, wanted: int) -> tuple[int, int] | None:
    """m and the number of inputs to block on: as many as leave `wanted` rows."""
    for blocked in range(d, 1, -1):
        m = _least_m(n, blocked, MAX_SEARCH_RUNS)
        if mean_size(n, blocked, m) >= (
            wanted if blocked == d else max(wanted, MAX_SEARCH_RUNS // 3)
        ):
            return m, blocked
    return None


def _check_explicit(n: int, d: int, m: int, least: int) -> None:
    if mean_size(n, d, m) < least:
        raise too_few_rows(n, d, m, least, "leave m out, and a sound scheme is chosen.")
    if mean_size(n, d, m) > MAX_REPLICATE_RUNS:
        remedy = f"Use m={_least_m(n, d, MAX_REPLICATE_RUNS)}" if d > 1 else "Use method='random'"
        raise PlanningError(
            f"m={m} leaves about {mean_size(n, d, m):,.0f} rows for each fit, past the limit of "
            f"{MAX_REPLICATE_RUNS:,}. {remedy}, or leave m out."
        )


def resample(
    X: Array, region: Region, method: str, m: int | None, count: int, rng: np.random.Generator
) -> Resampling:
    """The rows of `count` replicates. The region ranks the inputs, should only some be blocked."""
    varied = [int(axis) for axis in region.ranked if np.ptp(X[:, axis]) and region.widths[axis]]
    n, d = len(X), len(varied)
    least, wanted = max(10, 2 * d + 2), max(30, 10 * d)
    if method == "parametric":
        if n > MAX_REPLICATE_RUNS:
            raise PlanningError(
                f"A parametric bootstrap takes {MAX_REPLICATE_RUNS:,} rows. Use 'auto'."
            )
        return Resampling(method, None, (), [np.arange(n)] * count)
    blocking = _blocking(n, d, wanted)
    if m is not None and d > 1:
        _check_explicit(n, d, m, least)
        blocking = m, d
    size = (
        min(n // 2, MAX_SEARCH_RUNS)
        if blocking is None
        else int(mean_size(n, blocking[1], blocking[0]))
    )
    if method != "random" and blocking is not None:
        parts, axes = blocking[0], varied[: blocking[1]]
        numbers = block_numbers(X, region, axes, parts)
        subsamples: list[Array] = []
        while (
            len(subsamples) < count
            and (rows := draw_blocks(numbers, parts, least, rng)) is not None
        ):
            # Uneven data can crowd far more rows than expected into a few blocks.
            subsamples.append(
                np.sort(
                    rng.permutation(rows)[: max(2 * size, MAX_SEARCH_RUNS)][:MAX_REPLICATE_RUNS]
                )
            )
        if len(subsamples) == count:
            names = [region.labels[axis] for axis in axes]
            findings = (kinds.PARTIAL_BLOCKS(inputs=names),) if len(axes) < d else ()
            return Resampling("blhs", parts, tuple(axes), subsamples, findings)
        if m is not None:
            raise too_few_rows(n, d, m, least, "leave m out, and a sound scheme is chosen.")
    why = "With one input every block is kept" if d == 1 else "No m leaves enough rows"
    if method == "blhs":
        raise PlanningError(f"{why}, so BLHS cannot work on these data. Use method='auto'.")
    if method == "auto" and n <= MAX_SEARCH_RUNS:
        findings = (kinds.PARAMETRIC_BOOTSTRAP(obstacle=why),)
        return Resampling("parametric", None, (), [np.arange(n)] * count, findings)
    findings = (kinds.RANDOM_SUBSAMPLES(obstacle=why),) if method == "auto" else ()
    subsamples = [
        np.sort(rng.choice(n, max(size, min(least, n)), replace=False)) for _ in range(count)
    ]
    return Resampling("random", m, (), subsamples, findings)
