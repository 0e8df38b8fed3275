"""Fits an OpenTURNS result's covariance model and basis to other runs."""

from typing import Any

import numpy as np
import openturns as ot

from gp_planning.adapter import Array, PlanningError
from gp_planning_openturns._results import noise_in_use, result_of

# A trend must leave this many runs over, from which the kernel's variance is estimated.
_SPARE_RUNS = 2
# A result does not keep its optimiser's bounds. A parameter outside the library's default ones
# shows that the user set others, and may then move by this factor.
_ROOM = 10


def _affordable(basis: Any, n_runs: int) -> Any:
    """The basis, or as many of its first functions as the runs can bear."""
    count = basis.getSize()
    if count + _SPARE_RUNS <= n_runs or not count:
        return basis
    return ot.Basis([basis.build(i) for i in range(max(n_runs // 2, 1))])


def _allow_present_values(fitter: Any, model: Any) -> None:
    bounds, free = fitter.getOptimizationBounds(), list(model.getParameterDescription())
    # The amplitude of one output is found in closed form, and has no bounds.
    is_searched = [len(free) == bounds.getDimension() or "amplitude" not in name for name in free]
    values = np.array(model.getParameter())[is_searched]
    if len(values) and bounds.getDimension() == len(values):
        low, high = np.array(bounds.getLowerBound()), np.array(bounds.getUpperBound())
        low = np.where(values < low, values / _ROOM, low)
        fitter.setOptimizationBounds(
            ot.Interval(low, np.where(values > high, values * _ROOM, high))
        )


def fit_rows(result: Any, X: Array, Y: Array, rows: Array) -> Any:
    """`rows` number the runs as the result knew them. Later ones get the mean noise."""
    samples = ot.Sample(np.ascontiguousarray(X)), ot.Sample(np.ascontiguousarray(Y))
    for sample, old in zip(
        samples, (result.getInputSample(), result.getOutputSample()), strict=True
    ):
        sample.setDescription(old.getDescription())
    noise, model = noise_in_use(result, 0), result.getCovarianceModel()
    if noise.any():  # The library's closed form for the amplitude holds only without noise.
        free = zip(model.getActiveParameter(), model.getParameterDescription(), strict=True)
        model.setActiveParameter([place for place, name in free if "amplitude" not in name])
    try:
        basis = _affordable(result.getBasis(), len(X))
        fitter = ot.GaussianProcessFitter(*samples, model, basis)
        if noise.any():
            fitter.setNoise(np.append(noise, noise.mean())[np.minimum(rows, len(noise))].tolist())
        _allow_present_values(fitter, model)
        fitter.run()
        return result_of(fitter.getResult())
    except (RuntimeError, TypeError, ValueError) as error:
        raise PlanningError(
            f"OpenTURNS could not fit the model to {len(X)} runs ({error}). Add runs, or use a "
            "smaller basis or a larger nugget."
        ) from error


def fit_copy(model: Any, X: Array, Y: Array, names: tuple[str, ...] | None = None) -> Any:
    """The result of a result's covariance model and basis on (n, d) inputs and (n, m) outputs."""
    runs = np.asarray(X, dtype=float), Y, np.arange(len(X))
    # The default optimiser takes few steps, and often gains from a second turn.
    return fit_rows(fit_rows(result_of(model), *runs), *runs)
