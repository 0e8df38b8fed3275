"""Keeps a forecast within a finite region, which has no error left once all of it is run."""

from dataclasses import replace
from functools import partial

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.types import Array
from gp_planning._goals.size import ErrorCurve, Errors, Size
from gp_planning._goals.target import Brief


def _ending(last: int, value: float, curve: ErrorCurve, n: Array) -> Array:
    return np.where(n >= last, value, curve(n))


def within_the_region(size: Size, errors: Errors, brief: Brief) -> tuple[Size, Errors]:
    """No size beyond the region's last point. A noisy simulator may need its points repeated."""
    if brief.n_unrun is None or errors.noise_floor is not None:
        return size, errors
    last, every = brief.n_runs + brief.n_unrun, brief.region.every_point
    assert every is not None
    perfect = brief.target.express(0.0, brief.output_sd)
    lower, upper = (partial(_ending, last, np.nan, edge) for edge in errors.edges)
    errors = replace(
        errors,
        at=partial(_ending, last, perfect, errors.at),
        cautious=partial(_ending, last, perfect, errors.cautious),
        chance=partial(_ending, last, 1.0, errors.chance),
        edges=(lower, upper),
    )
    finding = kinds.FINITE_SPACE(brief.n_unrun, size=len(every))
    if size.n is None and (size.next_pilot or 0) < last and size.low < last:
        return size, errors
    if size.n is not None and (size.high or np.inf) <= last:
        return size, errors

    def capped(n: int | None) -> int:
        return min(n or last, last)

    # What was said of a size beyond the region no longer applies.
    is_cut = size.n is None or size.n > last
    kept = [f for f in size.findings if not (is_cut and "next_pilot" in dict(f.details))]
    return replace(
        size,
        low=min(size.low, last),
        joint_low=size.joint_low and capped(size.joint_low),
        n=capped(size.n),
        high=last,
        safe=capped(size.safe),
        next_stage=None if capped(size.n) == brief.n_runs else capped(size.next_stage),
        reason=None,
        next_pilot=None,
        findings=(finding, *kept),
    ), errors
