"""Turns a GPy model or kernel into emulators."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from GPy import core, kern

from gp_planning.adapter import (
    Array,
    Emulator,
    PlanningError,
    check_predictions,
    library_call,
    model_warning,
    refuse_likelihood,
    with_users_runs,
)
from gp_planning_gpy._kernel import KernelCovariance, find_form, list_parameters
from gp_planning_gpy._refit import REFIT_ITERATIONS, check_supported, has_noise_per_run, optimised

# Exact inference adds this to the noise variance, in the model's units.
_JITTER = 1e-8
_APPROXIMATE = model_warning(
    "approximate_model",
    "The model approximates its posterior with inducing points.",
    "More runs help only while those suffice, so increase them along with the runs.",
)


def read(
    model: Any, *, X: Any = None, y: Any = None, likelihood: Any = None, n_inputs: int | None = None
) -> list[Emulator]:
    """One emulator for each column of Y. `n_inputs` is what the region says, for a bare kernel."""
    refuse_likelihood(likelihood)
    if isinstance(model, kern.Kern):
        if X is not None:
            raise PlanningError("A bare kernel takes no X and y. Fit a model and pass that.")
        return [_bare(model, n_inputs)]
    check_supported(model)
    with library_call():
        model = copy.deepcopy(model)  # Its own `copy` changes the original's caches.
    return with_users_runs([_emulator(model, j) for j in range(model.Y.shape[1])], X, y)


def _bare(kernel: Any, n_inputs: int | None) -> Emulator:
    d = max(int(np.max(kernel.active_dims)) + 1, n_inputs or 0)
    covariance = KernelCovariance(copy.deepcopy(kernel))
    form = find_form(kernel, d, float(covariance.diag(np.ones((1, d)))[0]))
    return replace(Emulator.from_kernel(covariance, d), form=form, new_noise=covariance.white)


def _scaling(model: Any, column: int) -> tuple[float, float]:
    if model.normalizer is None:
        return 0.0, 1.0
    zero, one = model.normalizer.inverse_mean(np.outer([0.0, 1.0], np.ones(model.Y.shape[1])))
    return float(zero[column]), float((one - zero)[column])


def _prior_mean(model: Any, column: int, X: Array) -> Array:
    shift, scale = _scaling(model, column)
    with library_call():
        values = np.asarray(model.mean_function.f(X))
    return shift + scale * values[:, column % values.shape[1]]


def _posterior(model: Any, column: int, X: Array) -> tuple[Array, Array]:
    with library_call():
        mean, variance = model.predict_noiseless(X)
    return np.asarray(mean[:, column]), np.asarray(variance[:, column % variance.shape[1]])


def _emulator(model: Any, column: int) -> Emulator:
    X, (shift, scale) = np.array(model.X, dtype=float), _scaling(model, column)
    covariance, is_sparse = KernelCovariance(model.kern, scale**2), isinstance(model, core.SparseGP)
    is_frozen, variance = not model.optimizer_array.size, model.likelihood.variance
    level = scale**2 * np.broadcast_to(np.ravel(variance), len(X))
    jitter = np.full(len(X), scale**2 * _JITTER)
    noise = jitter + level + covariance.white(X)
    # A fixed noise was stated by the user, unless the whole model was fixed after its fit.
    is_stated = variance.is_fixed and not is_frozen
    emulator = Emulator(
        covariance,
        X,
        np.array(model.Y[:, column], dtype=float),
        noise=noise,
        given_noise=jitter + level * is_stated,
        noise_is_measured=is_stated and has_noise_per_run(model),
        new_noise=float(noise.mean()),
        mean=shift if model.mean_function is None else partial(_prior_mean, model, column),
        form=find_form(model.kern, X.shape[1], float(covariance.diag(X[:1])[0])),
        refit=None if has_noise_per_run(model) else partial(_refit, model, column),
        posterior=partial(_posterior, model, column) if is_sparse else None,
        parameters=list_parameters(model),
        input_scale=np.ones(X.shape[1]),
        output_scale=abs(scale),
        warnings=(_APPROXIMATE,) if is_sparse else (),
        is_frozen=is_frozen,
        is_approximate=is_sparse,
    )
    if not is_sparse:
        check_predictions(emulator, lambda P: _posterior(model, column, P)[0], type(model).__name__)
    return emulator


def _refit(model: Any, column: int, rows: Array) -> Emulator:
    X, Y = np.array(model.X)[rows], np.array(model.Y)[rows]
    return _emulator(optimised(model, X, Y, REFIT_ITERATIONS), column)
