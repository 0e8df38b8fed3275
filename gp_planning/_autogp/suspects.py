"""Finds runs whose output no model of the other runs can explain."""

from dataclasses import replace

import numpy as np

from gp_planning._autogp.emulators import as_emulator
from gp_planning._autogp.gain import HINT_INPUTS, count_columns, quick_search
from gp_planning._autogp.plain import plain_emulator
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
from gp_planning._gp.problem import Problem, with_emulator
from gp_planning._gp.training import FAITHFUL, refit
from gp_planning.emulator import Emulator

# Among fewer runs, one that stands out cannot be told from the simulator's own shape.
_LEAST_RUNS = 15
# A run is looked into if its standardised residual is this many times their root mean square,
_STANDS_OUT = 3.0
# and holds this share of their sum of squares: only then can it have distorted the fit.
_LEAST_SHARE = 0.2
# One wild run can hide a milder one, so the rest are searched again, this many times in all.
_ROUNDS = 3
# Simulators have heavy-tailed errors. So a wild run must miss by this many of the standard
# deviations expected there,
_WILD_SDS = 10.0
# and by this many times the other runs' leave-one-out RMSE.
_WILD_RMSES = 8.0
# It must also miss by this share of the output's sd, or it may be a kink in an easy function.
_LEAST_MISS = 0.5


def _loo(emulator: Emulator) -> Predictions:
    return predictor_of(emulator).cross_validate()


def _standing_out(emulator: Emulator) -> Array:
    """Mark the runs whose leave-one-out errors dwarf the others'."""
    predictions = _loo(emulator)
    squares = predictions.standardised**2
    # Half of the least miss allows for a fit that the run has spoiled.
    is_large = np.abs(predictions.errors) > _LEAST_MISS / 2 * emulator.y.std()
    return is_large & (squares > max(_STANDS_OUT**2 * squares.mean(), _LEAST_SHARE * squares.sum()))


def _is_far_off(reference: Emulator, X: Array, y: Array) -> Array:
    """Mark the new runs that miss a model's predictions by much of the output's sd.

    Where it foresees an extreme, one up to twice as far out is only a sharper peak.
    """
    predicted = predictor_of(reference).predict(X)
    miss, swing = y - predicted, predicted - np.median(reference.y)
    is_foreseen = (miss * swing > 0) & (np.abs(miss) < np.abs(swing))
    return np.asarray((np.abs(miss) > _LEAST_MISS * reference.y.std()) & ~is_foreseen)


def _reference_model(problem: Problem) -> tuple[Emulator, Array] | None:
    """Fit an ensemble to the runs that do not stand out, and return it with the other rows."""
    emulator = problem.emulator
    X, y, kept = emulator.X, emulator.y, np.arange(len(emulator.y))
    screen = plain_emulator(X, y, problem.region) if problem.predictor().is_selected else emulator
    for _ in range(_ROUNDS):
        standing = _standing_out(screen)
        if not standing.any():
            break
        kept = kept[~standing]
        if not np.ptp(y[kept]) or not np.ptp(X[kept], axis=0).any():
            return None
        screen = plain_emulator(X[kept], y[kept], problem.region)
    rows = np.setdiff1d(np.arange(len(y)), kept)
    # The plain model clears most runs, and spares the search.
    if not len(rows) or not _is_far_off(screen, X[rows], y[rows]).any():
        return None
    ensemble = quick_search(problem.of_rows(kept), progress=False)
    return as_emulator(ensemble), rows


def suspect_runs(problem: Problem) -> Finding | None:
    """Name the wild runs, if there are any."""
    X, y = problem.emulator.X, problem.emulator.y
    if not _LEAST_RUNS <= len(y) <= MAX_SHAPE_RUNS or count_columns(problem.region) > HINT_INPUTS:
        return None
    if problem.emulator.outliers:  # The model has set its wild runs aside already.
        return None
    if problem.emulator.lower is not None:  # A model of the top runs alone would know less.
        return None
    with one_thread():
        screened = _reference_model(problem)
    if screened is None:
        return None
    reference, rows = screened
    predictor = predictor_of(reference)
    error = predictor.cross_validate().rmse
    predicted, expected = predictor.predict(X[rows]), predictor.sd(X[rows])
    allowed = np.maximum(_WILD_SDS * expected, _WILD_RMSES * error)
    is_wild = (np.abs(y[rows] - predicted) > allowed) & _is_far_off(reference, X[rows], y[rows])
    if not is_wild.any() or no_skill(error, reference.y):
        return None
    return kinds.SUSPECT_RUNS(
        int(is_wild.sum()),
        runs=rows[is_wild],
        rows=row_names(rows[is_wild]),
        counting="from 0",
        predicted=tuple(f"{value:.3g}" for value in predicted[is_wild]),
        observed=tuple(f"{value:.3g}" for value in y[rows][is_wild]),
    )


def without_runs(problem: Problem, rows: tuple[int, ...]) -> Problem | None:
    """Refit the user's model without these runs, or return None if that fails.

    A refit that starts from a ruined fit may stay there, so a fresh one is tried too.
    """
    emulator = problem.emulator
    kept = np.setdiff1d(np.arange(len(emulator.y)), rows)
    try:
        fitted = refit(emulator, kept, FAITHFUL)
        cleaned = with_emulator(problem, replace(fitted, output_name=emulator.output_name))
        if cleaned.emulator.recipe is not None:
            fits = cleaned.emulator, fit_afresh(with_rows(cleaned.emulator, np.arange(len(kept))))
            cleaned = with_emulator(problem, min(fits, key=lambda fit: _loo(fit).rmse))
    except (PlanningError, np.linalg.LinAlgError):
        return None
    return cleaned
