"""Decides how to resample a data set for the bootstrap, and draws the rows."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base.errors import PlanningError, PlanningWarning
from gp_planning._base.types import Array
from gp_planning.bootstrap._blhs import MAX_M, block_numbers, draw_blocks, mean_size, too_few_rows
from gp_planning.space._region import Region

METHODS = ("auto", "blhs", "random", "parametric")
# The size of subsample to aim for, and the most that one replicate may fit.
USUAL_ROWS, MAX_ROWS = 800, 4000


@dataclass(frozen=True, eq=False)
class Resampling:
    """`subsamples` holds each replicate's rows; a parametric bootstrap uses all of them."""

    method: str
    m: int | None
    axes: tuple[int, ...]
    subsamples: list[Array]
    warnings: tuple[PlanningWarning, ...] = ()


def _least_m(n: int, d: int, most_rows: int) -> int:
    return int(np.clip(np.ceil((n / most_rows) ** (1 / (d - 1)) - 1e-9), 2, MAX_M))


def _blocking(n: int, d: int, wanted: int) -> tuple[int, int] | None:
    """m and the number of inputs to block on: as many as leave `wanted` rows."""
    for blocked in range(d, 1, -1):
        m = _least_m(n, blocked, USUAL_ROWS)
        if mean_size(n, blocked, m) >= (wanted if blocked == d else max(wanted, USUAL_ROWS // 3)):
            return m, blocked
    return None


def _check_explicit(n: int, d: int, m: int, least: int) -> None:
    if mean_size(n, d, m) < least:
        raise too_few_rows(n, d, m, least, "leave m out, and a sound scheme is chosen.")
    if mean_size(n, d, m) > MAX_ROWS:
        remedy = f"Use m={_least_m(n, d, MAX_ROWS)}" if d > 1 else "Use method='random'"
        raise PlanningError(
            f"m={m} leaves about {mean_size(n, d, m):,.0f} rows for each fit, past the limit of "
            f"{MAX_ROWS:,}. {remedy}, or leave m out."
        )


def resample(
    X: Array, region: Region, method: str, m: int | None, count: int, rng: np.random.Generator
) -> Resampling:
    """The rows of `count` replicates. The region ranks the inputs, should only some be blocked."""
    varied = [int(axis) for axis in region.ranked if np.ptp(X[:, axis]) and region.widths[axis]]
    n, d = len(X), len(varied)
    least, wanted = max(10, 2 * d + 2), max(30, 10 * d)
    if method == "parametric":
        if n > MAX_ROWS:
            raise PlanningError(f"A parametric bootstrap takes {MAX_ROWS:,} rows. Use 'auto'.")
        return Resampling(method, None, (), [np.arange(n)] * count)
    blocking = _blocking(n, d, wanted)
    if m is not None and d > 1:
        _check_explicit(n, d, m, least)
        blocking = m, d
    size = (
        min(n // 2, USUAL_ROWS) if blocking is None else int(mean_size(n, blocking[1], blocking[0]))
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
                np.sort(rng.permutation(rows)[: max(2 * size, USUAL_ROWS)][:MAX_ROWS])
            )
        if len(subsamples) == count:
            names = ", ".join(region.labels[axis] for axis in axes)
            message = (
                f"No m leaves enough rows, so only the most active inputs were blocked: {names}."
            )
            findings = (PlanningWarning("partial_blocks", message),) if len(axes) < d else ()
            return Resampling("blhs", parts, tuple(axes), subsamples, findings)
        if m is not None:
            raise too_few_rows(n, d, m, least, "leave m out, and a sound scheme is chosen.")
    why = "With one input every block is kept" if d == 1 else "No m leaves enough rows"
    if method == "blhs":
        raise PlanningError(f"{why}, so BLHS cannot work on these data. Use method='auto'.")
    if method == "auto" and n <= USUAL_ROWS:
        message = (
            f"{why}, so this is a parametric bootstrap: refits to draws from the fitted model."
        )
        return Resampling(
            "parametric",
            None,
            (),
            [np.arange(n)] * count,
            (PlanningWarning("parametric_bootstrap", message),),
        )
    message = f"{why}, so the subsamples are plain random ones."
    findings = (PlanningWarning("random_subsamples", message),) if method == "auto" else ()
    subsamples = [
        np.sort(rng.choice(n, max(size, min(least, n)), replace=False)) for _ in range(count)
    ]
    return Resampling("random", m, (), subsamples, findings)
