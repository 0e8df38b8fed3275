"""Fits an OpenTURNS result's covariance model and basis to other runs."""

from typing import Any

import numpy as np
import openturns as ot

from gp_planning.adapter import Array, PlanningError, stopped_short
from gp_planning_openturns._results import (
    as_sample,
    given_trend,
    is_frozen,
    log_likelihood,
    noise_in_use,
    result_of,
    runs_of,
)

# A trend must leave this many runs over, from which the kernel's variance is estimated.
_SPARE_RUNS = 2
# A result does not keep its optimiser's bounds. A parameter outside the library's default ones
# shows that the user set others, and may then move by this factor.
_ROOM = 10


def _affordable(basis: Any, n_runs: int) -> Any:
    """Return the basis, or as many of its first functions as the runs can bear."""
    count = basis.getSize()
    if count + _SPARE_RUNS <= n_runs or not count:
        return basis
    return ot.Basis([basis.build(i) for i in range(max(n_runs // 2, 1))])


def _allow_present_values(fitter: Any, model: Any) -> None:
    """Widen the optimiser's bounds to hold the model's present values."""
    bounds, free = fitter.getOptimizationBounds(), list(model.getParameterDescription())
    # The amplitude of one output is found in closed form, and has no bounds.
    is_searched = [len(free) == bounds.getDimension() or "amplitude" not in name for name in free]
    values = np.array(model.getParameter())[is_searched]
    if len(values) and bounds.getDimension() == len(values):
        low, high = np.array(bounds.getLowerBound()), np.array(bounds.getUpperBound())
        low = np.where(values < low, values / _ROOM, low)
        high = np.where(values > high, values * _ROOM, high)
        fitter.setOptimizationBounds(ot.Interval(low, high))


def _noise_of_rows(result: Any, rows: Array) -> Array:
    """Return the (rows, outputs) noise. Runs past those that the result knew get the mean."""
    columns = range(result.getOutputSample().getDimension())
    noise = np.column_stack([noise_in_use(result, column) for column in columns])
    return np.vstack([noise, noise.mean(axis=0)])[np.minimum(rows, len(noise))]


def _as_settable(noise: Array) -> Any:
    """Convert noise for `setNoise`: a number per run, or for several outputs a regular matrix."""
    if noise.shape[1] == 1:
        return noise[:, 0].tolist()
    positive = np.maximum(noise, np.finfo(float).tiny)
    return ot.CovarianceMatrixCollection([ot.CovarianceMatrix(np.diag(row)) for row in positive])


def _fitted(samples: tuple[Any, Any], model: Any, basis: Any, noise: Array) -> Any:
    # The library's closed form for the amplitude of one output holds only without noise.
    if noise.any() and noise.shape[1] == 1:
        free = zip(model.getActiveParameter(), model.getParameterDescription(), strict=True)
        model.setActiveParameter([place for place, name in free if "amplitude" not in name])
    fitter = ot.GaussianProcessFitter(*samples, model, _affordable(basis, len(noise)))
    if noise.any():
        fitter.setNoise(_as_settable(noise))
    _allow_present_values(fitter, model)
    fitter.run()
    return result_of(fitter.getResult())


def fit_rows(result: Any, X: Array, Y: Array, rows: Array, *, frozen: bool) -> Any:
    """Refit a result, whose own runs `rows` number. A `frozen` model is only conditioned."""
    samples = as_sample(X), as_sample(Y)
    model, trend = result.getCovarianceModel(), given_trend(result)
    if frozen:
        model.setActiveParameter([])
    try:
        samples[0].setDescription(result.getInputSample().getDescription())
        samples[1].setDescription(result.getOutputSample().getDescription())
        if trend is None:
            return _fitted(samples, model, result.getBasis(), _noise_of_rows(result, rows))
        regression = ot.GaussianProcessRegression(*samples, model, trend)
        regression.run()
        return regression.getResult()
    except (RuntimeError, TypeError, ValueError) as error:
        raise PlanningError(
            f"OpenTURNS could not fit the model to {len(X)} runs ({error}). Add runs, or use a "
            "smaller basis or a larger nugget."
        ) from error


def fit_copy(model: Any, X: Array, Y: Array, names: tuple[str, ...] | None = None) -> Any:
    """Fit a result's covariance model and basis to (n, d) inputs and (n, m) outputs."""
    result, runs = result_of(model), (np.asarray(X, dtype=float), Y, np.arange(len(X)))
    known = result.getInputSample().getDimension(), result.getOutputSample().getDimension()
    if known != (X.shape[1], Y.shape[1]):
        raise PlanningError(
            f"The model has {known[0]} inputs and {known[1]} outputs, and the runs have "
            f"{X.shape[1]} and {Y.shape[1]}. Pass a model of this simulator."
        )
    frozen = is_frozen(model, result)
    first = fit_rows(result, *runs, frozen=frozen)
    # The default optimiser takes few steps, and often gains from a second turn.
    return first if frozen else fit_rows(first, *runs, frozen=False)


def finish_training(
    model: Any, *, X: Any = None, y: Any = None, likelihood: Any = None
) -> Any | None:
    """Return a further fit from the model's values if it stopped short, or else None."""
    result = result_of(model)
    if is_frozen(model, result):
        return None
    X, Y = runs_of(result)
    fitted = fit_rows(result, X, Y, np.arange(len(X)), frozen=False)
    return fitted if stopped_short(log_likelihood(fitted) - log_likelihood(result)) else None
