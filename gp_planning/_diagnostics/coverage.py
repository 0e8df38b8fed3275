"""How well the runs suit the region: constant inputs, repeats, strays and gaps."""

from collections.abc import Iterator

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._gp.pooling import Sites
from gp_planning._gp.problem import Problem
from gp_planning._space.region import Region
from gp_planning._space.types import Fidelity

# Points of the region, which measure a share of it to about a percent.
_PROBES = 256
# A smaller share of an input's range beyond the runs adds little to the average error.
_LEAST_MISSED = 0.2
# Random runs leave a share 9 / (n + 8) of a range beyond them about once in a thousand times.
_CHANCE_GAPS = 9
# On average they leave 2 / (n + 1). More over all inputs, or far more in one, is a wider region.
_USUAL_MEAN_GAP, _USUAL_LARGEST_GAP = 2.5, 4.0


def _missed(problem: Problem) -> Array:
    """For each input, the share of the region that lies beyond every run, or at a new level."""
    X, P = problem.emulator.X, problem.region.points(_PROBES, as_rng(None))
    is_beyond = (X.min(axis=0) > P) | (X.max(axis=0) < P)
    for axis in np.flatnonzero(problem.region.is_nominal):
        is_beyond[:, axis] = ~np.isin(P[:, axis], X[:, axis])
    return np.asarray(is_beyond.mean(axis=0))


def _overhang(problem: Problem) -> Array:
    """For each input, how far the region goes past the runs, over the runs' own range.

    It is the larger of that in the user's units and on the input's own scale, and is capped where
    a single probe would count as the whole region.
    """
    X, region = problem.emulator.X, problem.region
    P = region.points(_PROBES, as_rng(None))

    def past(runs: Array, points: Array) -> Array:
        low, high = runs.min(axis=0), runs.max(axis=0)
        excess = np.abs(points - points.clip(low, high)).max(axis=0)
        return np.asarray(excess / np.maximum(high - low, excess / _PROBES + 1e-300))

    return np.maximum(past(X, P), past(region.to_unit(X), region.to_unit(P)))


def reaches_beyond(problem: Problem) -> bool:
    """Whether the runs leave more of the region beyond them than random ones usually do."""
    missed = _missed(problem)[problem.region.varies] * (len(problem.emulator.y) + 1)
    return bool(missed.mean() > _USUAL_MEAN_GAP or missed.max() > _USUAL_LARGEST_GAP)


def uncovered(problem: Problem) -> list[str]:
    """The inputs in which more of the region lies beyond the runs than chance can explain.

    A smaller part counts if it lies far out, and a narrow region just past the last run does not.
    """
    X, region, missed = problem.emulator.X, problem.region, _missed(problem)
    by_chance = _CHANCE_GAPS / (len(X) + _CHANCE_GAPS - 1)
    overhang = _overhang(problem)
    matters = (missed * np.maximum(overhang, 1) > _LEAST_MISSED) & (overhang > _LEAST_MISSED / 2)
    is_missed = np.where(region.is_nominal, missed > 0, (missed > by_chance) & matters)
    is_held_at_a_run = ~region.varies & region.valid_values(X).any(axis=0)
    return region.labels_where(is_missed & ~is_held_at_a_run)


def stray_runs(X: Array, region: Region) -> Iterator[Finding]:
    """The runs that a given region does not hold. Those at a lower fidelity are meant to be."""
    if region.sample is not None or region.is_guessed:
        return
    X = np.where([isinstance(one, Fidelity) for one in region.types], region.low, X)
    outside = np.flatnonzero(~region.contains(X))
    if not len(outside):
        return
    is_broken = np.asarray(~region.valid_values(X).all(axis=0))
    for mixture in region.mixtures:
        is_broken[list(mixture.axes)] |= not mixture.holds(X[:, mixture.axes]).all()
    kind = kinds.DATA_OUTSIDE_BOUNDS if is_broken.any() else kinds.DATA_INFEASIBLE
    yield kind(len(outside), inputs=region.labels_where(is_broken), runs=outside, n_runs=len(X))


def data_findings(problem: Problem) -> Iterator[Finding]:
    """What is amiss with the inputs of the runs."""
    X, region = problem.emulator.X, problem.region
    is_held = ~region.varies & (not region.is_guessed)
    if constant := region.labels_where((np.ptp(X, axis=0) == 0) & ~is_held):
        yield kinds.CONSTANT_INPUT(inputs=constant)
    repeats = np.setdiff1d(np.arange(len(X)), np.unique(X, axis=0, return_index=True)[1])
    if len(repeats) and not Sites.of(X).differ(problem.emulator.y).any():
        yield kinds.DUPLICATE_ROWS(len(repeats), runs=repeats, n_runs=len(X))
    yield from stray_runs(X, region)
    if narrow := uncovered(problem):
        yield kinds.PARTLY_COVERED(inputs=narrow)
