"""Restates a model of runs at several levels as one of the top level's runs alone.

The other runs go into its prior, so its predictions stay as they were. Whatever then looks at its
runs, such as cross-validation, sees only those at the level that it is to predict.
"""

from dataclasses import replace

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.limits import LEAST_DISTINCT_RUNS, MAX_CONDITIONED_RUNS
from gp_planning._base.linalg import SINGLE_PRECISION_SLACK
from gp_planning._base.types import Array
from gp_planning._gp.conditioned import Conditioned
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.observations import with_rows
from gp_planning._gp.problem import Problem, is_constant
from gp_planning._gp.process import ProcessPredictor
from gp_planning._space.fidelity import Fidelity
from gp_planning._space.ladder import Ladder, ladder_of, least_top_runs
from gp_planning._space.region import Region
from gp_planning.emulator import Emulator, LowerRuns

# An input is on levels if it has this many runs for each of its values, on average.
_RUNS_PER_LEVEL = 3


def informative_rungs(X: Array, y: Array, ladder: Ladder) -> list[int]:
    """List the rungs under the top that have enough runs for a model, with outputs that vary."""
    rungs = ladder.rungs(X)
    return [
        rung
        for rung in range(len(ladder) - 1)
        if len(np.unique(X[rungs == rung], axis=0)) >= LEAST_DISTINCT_RUNS
        and not is_constant(y[rungs == rung])
    ]


def all_runs(emulator: Emulator) -> tuple[Array, Array]:
    """Return X and y at all levels, in the order in which the model was given them."""
    if (lower := emulator.lower) is None:
        return emulator.X, emulator.y
    X, y = np.vstack([emulator.X, lower.X]), np.append(emulator.y, lower.y)
    if len(lower.rows) != len(emulator.y):  # It has been thinned or extended since.
        return X, y
    order = np.argsort(np.append(lower.rows, np.setdiff1d(np.arange(len(y)), lower.rows)))
    return X[order], y[order]


def _is_at_held_values(X: Array, region: Region) -> Array:
    """Tell which entries (n, d) have the value at which the region holds their input."""
    slack = SINGLE_PRECISION_SLACK * np.maximum(np.ptp(X, axis=0), np.abs(region.high))
    return np.asarray(~region.varies & (np.abs(X - region.high) <= slack))


def level_inputs(X: Array, region: Region) -> Array:
    """Mark the held inputs in which some runs are at the region's level, and others are not."""
    is_held = _is_at_held_values(X, region)
    has_levels = [
        isinstance(kind, Fidelity) or _RUNS_PER_LEVEL * len(np.unique(x)) <= len(x)
        for kind, x in zip(region.types, X.T, strict=True)
    ]
    return np.asarray(np.array(has_levels) & is_held.any(axis=0) & ~is_held.all(axis=0))


def _given(emulator: Emulator, below: ProcessPredictor, held: Array, lower: LowerRuns) -> Emulator:
    """Give an emulator, as its prior, the posterior of the same process on the lower runs."""
    prior = Conditioned(below.posterior.emulator, held)
    return replace(
        emulator,
        covariance=prior,
        mean=prior.mean,
        trend=None,
        form=None,
        recipe=None,
        refit=None,
        lower=replace(lower, left_out=prior.left_out),
    )


def at_top_level(problem: Problem) -> Problem:
    """Keep as runs only those at the level where the region holds an input. `whole` has them all.

    A problem with no such input, or one that keeps its levels apart already, stays as it is.
    """
    emulator, region = problem.emulator, problem.region
    X, y = emulator.X, emulator.y
    if emulator.lower is not None or emulator.companions is not None or not len(y):
        return problem
    if (ladder := ladder_of(region)) is not None:
        ladder.check_runs(X)
    held = level_inputs(X, region)
    is_top = _is_at_held_values(X, region)[:, held].all(axis=1)
    if is_top.all() or not is_top.any():
        return problem
    rows, others = np.flatnonzero(is_top), np.flatnonzero(~is_top)
    lower, top = LowerRuns(X[others], y[others], rows), with_rows(emulator, rows)
    kept = np.sort(as_rng(None).permutation(others)[:MAX_CONDITIONED_RUNS])
    below = predictor_of(with_rows(emulator, kept)).members
    blend = [
        (weight, _given(with_rows(member, rows), process, held, lower))
        for (weight, member), process in zip(emulator.blend, below, strict=False)
    ]
    top = replace(_given(top, below[0], held, lower), blend=tuple(blend), predict=emulator.predict)
    if emulator.field is not None:
        top = replace(top, field=replace(emulator.field, Y=emulator.field.Y[rows]))
    return replace(problem, emulator=top, whole=problem)


def has_hidden_levels(problem: Problem) -> bool:
    """Tell whether it has lower runs, and no input that tells them from those at the top."""
    has_input = problem.whole is not None or problem.region.is_fidelity.any()
    return problem.emulator.lower is not None and not has_input


def is_at_top_level(problem: Problem, X: Array) -> Array:
    """Tell which points are at the level that a problem predicts, if it has levels."""
    held = problem.region.is_fidelity
    if problem.emulator.lower is not None:
        held = held | level_inputs(all_runs(problem.emulator)[0], problem.region)
    return np.asarray(_is_at_held_values(X, problem.region)[:, held].all(axis=1))


def top_level_words(problem: Problem) -> str:
    """Name the level that a problem with lower runs predicts, such as "cells = 40"."""
    region, ladder = problem.region, ladder_of(problem.region)
    if ladder is not None:
        return f"{ladder.name} = {ladder.fidelity.top}"
    held = np.flatnonzero(level_inputs(all_runs(problem.emulator)[0], region))
    values = region.as_user_points(region.high[None])
    words = [f"{region.labels[j]} = {np.asarray(values, dtype=object)[0, j]}" for j in held]
    return " and ".join(word.removesuffix(".0") for word in words) or "the highest fidelity"


def missing_top_runs(problem: Problem, n_holdout: int = 0) -> int:
    """Count the further runs at the top level that it takes to judge the error there."""
    if problem.emulator.lower is None or not len(problem.emulator.lower.y):
        return 0
    least = max(least_top_runs(problem.region) - n_holdout, LEAST_DISTINCT_RUNS)
    return max(least - len(np.unique(problem.emulator.X, axis=0)), 0)


def too_few_at_the_top(problem: Problem, n_holdout: int = 0) -> Finding | None:
    """Return a finding if there are `missing_top_runs`."""
    if not (more := missing_top_runs(problem, n_holdout)):
        return None
    n, level = len(np.unique(problem.emulator.X, axis=0)), top_level_words(problem)
    return kinds.TOO_FEW_AT_THE_TOP(n, level=level, least=n + more, more=more)
