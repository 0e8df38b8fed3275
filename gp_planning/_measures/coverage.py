"""How well the runs suit the region: constant inputs, repeats, strays and gaps."""

from collections.abc import Iterator

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._gp.problem import Problem

# Points of the region, which measure a share of it to about a percent.
_PROBES = 256
# A smaller share of an input's range beyond the runs adds little to the average error.
_LEAST_MISSED = 0.2
# Random runs leave a share 9 / (n + 8) of a range beyond them about once in a thousand times.
_CHANCE_GAPS = 9


def uncovered(problem: Problem) -> list[str]:
    """The inputs whose range the runs cover less than chance can explain."""
    X, region = problem.emulator.X, problem.region
    P = region.points(_PROBES, as_rng(None))
    missed = ((X.min(axis=0) > P) | (X.max(axis=0) < P)).mean(axis=0)
    by_chance = _CHANCE_GAPS / (len(X) + _CHANCE_GAPS - 1)
    return region.labels_where((missed > max(_LEAST_MISSED, by_chance)) & (region.widths > 0))


def data_findings(problem: Problem) -> Iterator[Finding]:
    """What is amiss with the inputs of the runs."""
    X, region = problem.emulator.X, problem.region
    if constant := region.labels_where(np.ptp(X, axis=0) == 0):
        yield kinds.CONSTANT_INPUT(inputs=constant)
    repeats = np.setdiff1d(np.arange(len(X)), np.unique(X, axis=0, return_index=True)[1])
    if len(repeats):
        yield kinds.DUPLICATE_ROWS(len(repeats), runs=repeats, n_runs=len(X))
    outside = np.flatnonzero(~region.contains(X))
    if region.is_box and len(outside):
        beyond = region.labels_where((X.min(axis=0) < region.low) | (X.max(axis=0) > region.high))
        yield kinds.DATA_OUTSIDE_BOUNDS(len(outside), inputs=beyond, runs=outside, n_runs=len(X))
    if narrow := uncovered(problem):
        yield kinds.PARTLY_COVERED(inputs=narrow)
