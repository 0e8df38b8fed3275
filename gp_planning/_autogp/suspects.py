"""Finds runs whose output no model of the other runs can explain."""

from dataclasses import replace

import numpy as np

from gp_planning._autogp.gain import HINT_INPUTS, count_columns, quick_search
from gp_planning._autogp.reading import as_emulator
from gp_planning._autogp.search import stiff_model
from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, row_names
from gp_planning._base.limits import MAX_SHAPE_RUNS
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._diagnostics.cross_validation import no_skill
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.fitting import fit_afresh
from gp_planning._gp.observations import with_rows
from gp_planning._gp.predictor import Predictions
from gp_planning._gp.problem import Problem, make_problem
from gp_planning._gp.training import FAITHFUL, refit
from gp_planning.emulator import Emulator

# Among fewer runs, one that stands out cannot be told from the simulator's own shape.
_LEAST_RUNS = 15
# A run is looked into if its standardised residual is this many times their root mean square,
# and holds this share of their sum of squares: only then can it have bent the fit.
_STANDS_OUT, _LEAST_SHARE = 3.0, 0.2
# One wild run can hide a milder one, so the rest are searched again, this many times in all.
_ROUNDS = 3
# Simulators have heavy-tailed errors. So a wild run must miss by this many of the standard
# deviations expected there, and by this many times the other runs' cross-validation error.
_WILD_DEVIATIONS, _WILD_ERRORS = 10.0, 8.0
# It must also miss by this share of the output's spread, or it may be a kink in an easy function.
_LEAST_MISS = 0.5


def _one_by_one(emulator: Emulator) -> Predictions:
    return predictor_of(emulator).left_out()


def _standing_out(emulator: Emulator) -> Array:
    predictions = _one_by_one(emulator)
    squares = predictions.standardised**2
    # Half of the least miss allows for a fit that the run has spoiled.
    is_large = np.abs(predictions.errors) > _LEAST_MISS / 2 * emulator.y.std()
    return is_large & (squares > max(_STANDS_OUT**2 * squares.mean(), _LEAST_SHARE * squares.sum()))


def _is_far_off(judge: Emulator, X: Array, y: Array) -> Array:
    """Whether other runs miss the judge's predictions by much of the output's spread.

    Where it foresees an extreme, one up to twice as far out is only a sharper peak.
    """
    predicted = predictor_of(judge).predict(X)
    miss, swing = y - predicted, predicted - np.median(judge.y)
    is_foreseen = (miss * swing > 0) & (np.abs(miss) < np.abs(swing))
    return np.asarray((np.abs(miss) > _LEAST_MISS * judge.y.std()) & ~is_foreseen)


def _judge(problem: Problem) -> tuple[Emulator, Array] | None:
    """The best model of the runs that do not stand out, and the rows of those that do."""
    e, kept = problem.emulator, np.arange(len(problem.emulator.y))
    screen = e if e.search is None else stiff_model(e.X, e.y, problem.region)
    for _ in range(_ROUNDS):
        standing = _standing_out(screen)
        if not standing.any():
            break
        kept = kept[~standing]
        if not np.ptp(e.y[kept]) or not np.ptp(e.X[kept], axis=0).any():
            return None
        screen = stiff_model(e.X[kept], e.y[kept], problem.region)
    rows = np.setdiff1d(np.arange(len(e.y)), kept)
    # The plain model clears most runs, and spares the search.
    if not len(rows) or not _is_far_off(screen, e.X[rows], e.y[rows]).any():
        return None
    selection = quick_search(replace(problem, emulator=with_rows(e, kept)), progress=False)
    return as_emulator(selection), rows


def suspect_runs(problem: Problem) -> Finding | None:
    """The finding that names wild runs, if there are any."""
    e = problem.emulator
    if not _LEAST_RUNS <= len(e.y) <= MAX_SHAPE_RUNS or count_columns(problem.region) > HINT_INPUTS:
        return None
    if e.outliers:  # The model has set its wild runs aside already.
        return None
    with one_thread():
        judged = _judge(problem)
    if judged is None:
        return None
    judge, rows = judged
    predictor = predictor_of(judge)
    error = predictor.left_out().rmse
    predicted, expected = predictor.predict(e.X[rows]), predictor.spread(e.X[rows])
    allowed = np.maximum(_WILD_DEVIATIONS * expected, _WILD_ERRORS * error)
    is_wild = (np.abs(e.y[rows] - predicted) > allowed) & _is_far_off(judge, e.X[rows], e.y[rows])
    if not is_wild.any() or no_skill(error, judge.y):
        return None
    return kinds.SUSPECT_RUNS(
        int(is_wild.sum()),
        runs=rows[is_wild],
        rows=row_names(rows[is_wild]),
        counting="from 0",
        predicted=tuple(f"{value:.3g}" for value in predicted[is_wild]),
        observed=tuple(f"{value:.3g}" for value in e.y[rows][is_wild]),
    )


def without_runs(problem: Problem, rows: tuple[int, ...]) -> Problem | None:
    """The user's model refitted without these runs, or None if that fails.

    A refit that starts from a ruined fit may stay there, so a fresh one is tried too.
    """
    e = problem.emulator
    kept = np.setdiff1d(np.arange(len(e.y)), rows)
    try:
        fitted = refit(e, kept, FAITHFUL)
        cleaned = make_problem(replace(fitted, output_name=e.output_name), problem.region)
        if cleaned.emulator.recipe is not None:
            fits = cleaned.emulator, fit_afresh(with_rows(cleaned.emulator, np.arange(len(kept))))
            cleaned = make_problem(min(fits, key=lambda fit: _one_by_one(fit).rmse), problem.region)
    except (PlanningError, np.linalg.LinAlgError):
        return None
    return replace(cleaned, index=problem.index, n_outputs=problem.n_outputs)
