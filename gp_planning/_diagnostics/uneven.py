"""Runs that crowd into part of their box, as after history matching or sampling in logarithms."""

from dataclasses import replace

import numpy as np
from scipy import special, stats

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._diagnostics.blind_spots import LEAST_DISTINCT, switched_inputs
from gp_planning._diagnostics.coverage import reaches_beyond
from gp_planning._diagnostics.groups import group_runs
from gp_planning._diagnostics.reach import ERROR_POINTS
from gp_planning._gp.problem import Problem
from gp_planning._gp.responses import SingleOutput
from gp_planning._space.region import Region
from gp_planning._space.types import Integer

# Fewer runs do not show their distribution.
_LEAST_RUNS = 20
# Even runs pass each test for uneven ones with this probability.
_FALSE_ALARM = 1e-3
# With fewer groups than this share of the runs they are clusters, which have their own finding.
_LEAST_GROUPS = 0.5
# So many points like the runs that a follow-up and its test points, drawn from them, seldom meet.
_SAMPLE = 20_000
# Unevenness matters where the model expects this many times the error over the box.
_MATTERS = 1.25


def _continuous(X: Array, region: Region) -> Array:
    """The inputs in which runs of the region would be even, independent and all but distinct.

    One with few values is on a grid. Points between its levels are the ones to predict.
    """
    is_free = [one.is_even or isinstance(one, Integer) for one in region.types] & ~region.is_mixed
    return is_free & [len(np.unique(column)) >= LEAST_DISTINCT * len(X) for column in X.T]


def _correlation(X: Array) -> Array:
    return np.atleast_2d(np.corrcoef(special.ndtri(stats.rankdata(X, axis=0) / (len(X) + 1)).T))


def _is_uneven(problem: Problem) -> bool:
    """Whether the runs in a box have clearly uneven or correlated inputs."""
    X, region = problem.emulator.X, problem.region
    is_tied = region.sample is not None or region.constraint is not None
    if len(X) < _LEAST_RUNS or is_tied or not (columns := _continuous(X, region)).any():
        return False
    U = region.to_unit(X)[:, columns]
    U, (n, d) = (U - U.min(axis=0)) / np.ptp(U, axis=0), U.shape
    if d * min(stats.kstest(column, "uniform").pvalue for column in U.T) < _FALSE_ALARM:
        return True
    pairs = _correlation(U)[np.triu_indices(d, 1)]
    return bool(d > 1 and stats.chi2.sf(n * pairs @ pairs, len(pairs)) < _FALSE_ALARM)


def has_empty_parts(problem: Problem) -> bool:
    """Whether a region that was given has parts that cross-validation does not see."""
    return not problem.region.is_guessed and (reaches_beyond(problem) or _is_uneven(problem))


def _points_like_the_runs(problem: Problem) -> Array:
    """A Gaussian copula, whose correlations are shrunk by the share that chance explains."""
    X, rng = problem.emulator.X, as_rng(None)
    points, columns = problem.region.points(_SAMPLE, rng), _continuous(X, problem.region)
    ranked = [axis for axis in problem.region.ranked if columns[axis]]
    correlation, identity = _correlation(X[:, ranked]), np.eye(len(ranked))
    by_chance = len(ranked) * (len(ranked) - 1) / len(X)
    shrinkage = min(by_chance / (np.sum((correlation - identity) ** 2) + 1e-300), 1.0)
    factor = np.linalg.cholesky(correlation + shrinkage * (identity - correlation))
    shares = special.ndtr(rng.standard_normal((_SAMPLE, len(ranked))) @ factor.T)
    for axis, share in zip(ranked, shares.T, strict=True):
        points[:, axis] = np.quantile(X[:, axis], share)
    return problem.region.snap(points)


def _where_uneven_runs_are(problem: Problem) -> tuple[Problem, list[Finding]]:
    e, region = problem.emulator, problem.region
    if not _is_uneven(problem):
        return problem, []
    sample, predictor = _points_like_the_runs(problem), SingleOutput(problem).predictor()
    alike = replace(region, sample=sample)
    if group_runs(e.X, alike).max() + 1 < _LEAST_GROUPS * len(np.unique(e.X, axis=0)):
        return problem, []
    in_box, near_runs = (
        rms(predictor.spread(points))
        for points in (region.points(ERROR_POINTS, as_rng(None)), sample[:ERROR_POINTS])
    )
    if in_box <= _MATTERS * near_runs:
        return problem, []
    ratio = in_box / (near_runs + 1e-300)
    if not region.is_guessed:
        return problem, [kinds.UNEVEN_IN_A_GIVEN_BOX(ratio)]
    return replace(problem, region=alike), [kinds.UNEVEN_RUNS(ratio)]


def where_the_runs_are(problem: Problem) -> tuple[Problem, list[Finding]]:
    """The problem over points like its runs, if they leave part of a guessed box empty.

    A box that was given is kept. Either way a finding says how much uneven runs matter. Inputs that
    depend on a switch take their values together, from the runs themselves.
    """
    X, (meant, findings) = problem.emulator.X, _where_uneven_runs_are(problem)
    axes = switched_inputs(X, problem.region) if problem.region.is_guessed else []
    if not axes:
        return meant, findings
    rng = as_rng(None)
    sample = meant.region.points(_SAMPLE, rng)
    sample[:, axes] = X[rng.integers(len(X), size=len(sample))][:, axes]
    switched = kinds.SWITCHED_INPUTS(inputs=[problem.region.labels[axis] for axis in axes])
    return replace(meant, region=replace(meant.region, sample=sample)), [*findings, switched]
