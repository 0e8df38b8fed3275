"""The lower bound of Harari et al. (2018) as a plan gives it, with its bootstrap interval."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base.findings import Finding
from gp_planning._base.parallel import run_tasks
from gp_planning._base.types import Array
from gp_planning._forecast.options import Options
from gp_planning._goals.sizing import ErrorCurve, unknown
from gp_planning._gp.problem import Problem
from gp_planning._theory.bootstrap import replicate_problems
from gp_planning._theory.spectrum import choose_solver, size_bound


@dataclass(frozen=True, eq=False)
class LowerBound:
    """The least size, and the least error at any size in the target's terms."""

    n: int | None = None
    at: ErrorCurve = unknown
    interval: tuple[int, int | None] | None = None
    findings: tuple[Finding, ...] = ()
    # It is about the error of one kernel without noise, and so not about a field or a question.
    applies: bool = True
    # The RAUV that a target of another kind stands for.
    rauv: float | None = None


def order_statistic(sizes: Array, share: float) -> int | None:
    value = np.quantile(sizes, share, method="inverted_cdf")
    return int(value) if np.isfinite(value) else None


def _bound_size(rauv: float, problem: Problem) -> float:
    n = size_bound(choose_solver(problem)[1], rauv).n
    return np.inf if n is None else float(n)


def bootstrap_bound(
    problem: Problem, rauv: float, options: Options, rng: np.random.Generator
) -> tuple[list[Problem], list[Finding], tuple[int, int | None] | None]:
    """Bootstrap: the replicates, their findings, and the central interval of their bounds."""
    confidence, parallel = options.confidence, options.parallel
    replicates, findings = replicate_problems(problem, options.bootstrap, rng, **parallel)
    bounds = np.array(run_tasks(_bound_size, rauv, replicates, label="Bounds", **parallel))
    low, high = (order_statistic(bounds, (1 + side * confidence) / 2) for side in (-1, 1))
    return replicates, findings, None if low is None else (low, high)
