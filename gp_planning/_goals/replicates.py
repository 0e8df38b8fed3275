"""Spreads a bound, and an answer for an RAUV target, over the bootstrap's length scales."""

from dataclasses import replace
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.parallel import run_tasks
from gp_planning._base.types import Array
from gp_planning._goals.by_design import Aim, constructed_size
from gp_planning._goals.size import Size
from gp_planning._gp.problem import Problem
from gp_planning._theory.mercer import choose_solver, size_bound


def _order_statistic(sizes: Array, share: float) -> int | None:
    value = np.quantile(sizes, share, method="inverted_cdf")
    return int(value) if np.isfinite(value) else None


def _bound_size(rauv: float, problem: Problem) -> float:
    n = size_bound(choose_solver(problem)[1], rauv).n
    return np.inf if n is None else float(n)


def bound_interval(
    replicates: list[Problem], rauv: float, confidence: float, **parallel: Any
) -> tuple[int, int | None] | None:
    """The central share `confidence` of the replicates' bounds."""
    bounds = np.array(run_tasks(_bound_size, rauv, replicates, label="Bounds", **parallel))
    low, high = (_order_statistic(bounds, (1 + side * confidence) / 2) for side in (-1, 1))
    return None if low is None else (low, high)


def size_for_most(
    size: Size,
    replicates: list[Problem],
    aim: Aim,
    confidence: float,
    least_bound: int | None,
    **parallel: Any,
) -> Size:
    """The size raised until it is enough for a share `confidence` of the replicates."""
    if size.n is None:
        return size
    found = run_tasks(constructed_size, aim, replicates, label="Designs", **parallel)
    sizes = np.maximum(found, size.n)
    size = replace(
        size,
        low=min(size.low, least_bound or size.low),
        n=_order_statistic(sizes, confidence),
        high=size.high and _order_statistic(sizes, (1 + confidence) / 2),
    )
    return size.out_of_reach(kinds.REPLICATES_OUT_OF_REACH()) if size.n is None else size
