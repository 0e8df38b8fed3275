"""How well the runs suit the region: constant inputs, repeats, strays and gaps."""

from collections.abc import Iterator

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._gp.problem import Problem

# Points of the region, which measure a share of it to about a percent.
_PROBES = 256
# A smaller share of an input's range beyond the runs adds little to the average error.
_LEAST_MISSED = 0.2
# Random runs leave a share 9 / (n + 8) of a range beyond them about once in a thousand times.
_CHANCE_GAPS = 9
# On average they leave 2 / (n + 1). More over all inputs, or far more in one, is a wider region.
_USUAL_MEAN_GAP, _USUAL_LARGEST_GAP = 2.5, 4.0


def _missed(problem: Problem) -> Array:
    """For each input, the share of the region that lies beyond every run."""
    X, P = problem.emulator.X, problem.region.points(_PROBES, as_rng(None))
    return np.asarray(((X.min(axis=0) > P) | (X.max(axis=0) < P)).mean(axis=0))


def reaches_beyond(problem: Problem) -> bool:
    """Whether the runs leave more of the region beyond them than random ones usually do."""
    missed = _missed(problem)[problem.region.widths > 0] * (len(problem.emulator.y) + 1)
    return bool(missed.mean() > _USUAL_MEAN_GAP or missed.max() > _USUAL_LARGEST_GAP)


def uncovered(problem: Problem) -> list[str]:
    """The inputs whose range the runs cover less than chance can explain."""
    X, region, missed = problem.emulator.X, problem.region, _missed(problem)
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
