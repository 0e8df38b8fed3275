"""Turns a GPy model or kernel into emulators."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from GPy import core, kern, likelihoods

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
from gp_planning_gpy._kernel import (
    WHITE_KERNELS,
    GPyCovariance,
    are_fixed,
    find_form,
    leaves,
    list_parameters,
)
from gp_planning_gpy._training import (
    REFIT_ITERATIONS,
    check_supported,
    has_noise_per_run,
    optimised,
)

# Unless told otherwise, exact inference adds this to the noise variance, in the model's units.
_JITTER = 1e-8
_APPROXIMATE = model_warning(
    "approximate_model",
    "The model approximates its posterior with inducing points.",
    "More runs help only while those suffice, so increase them along with the runs.",
)


def read(
    model: Any, *, X: Any = None, y: Any = None, likelihood: Any = None, n_inputs: int | None = None
) -> list[Emulator]:
    """Return an emulator for each column of Y. `n_inputs` is the region's, for a bare kernel."""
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
    covariance = GPyCovariance(copy.deepcopy(kernel))
    form = find_form(kernel, d, float(covariance.diag(np.ones((1, d)))[0]))
    return replace(Emulator.from_kernel(covariance, d), form=form, new_noise=covariance.white)


def _scaling(model: Any, column: int) -> tuple[float, float]:
    """Return the shift and scale from the model's units to those of one output."""
    if model.normalizer is None:
        return 0.0, 1.0
    zero, unit = model.normalizer.inverse_mean(np.outer([0.0, 1.0], np.ones(model.Y.shape[1])))
    return float(zero[column]), float((unit - zero)[column])


def _prior_mean(model: Any, column: int, X: Array) -> Array:
    shift, scale = _scaling(model, column)
    with library_call():
        values = np.asarray(model.mean_function.f(X))
    return shift + scale * values[:, column % values.shape[1]]


def _posterior(model: Any, column: int, X: Array) -> tuple[Array, Array]:
    with library_call():
        mean, variance = model.predict_noiseless(X)
    return np.asarray(mean[:, column]), np.asarray(variance[:, column % variance.shape[1]])


def _likelihood_noise(model: Any) -> tuple[Array, Array]:
    """Return each run's noise variance in the model's units, and whether that is fixed."""
    variance, places = model.likelihood.variance, np.zeros(len(model.X), dtype=int)
    if isinstance(model.likelihood, likelihoods.HeteroscedasticGaussian):
        places = np.ravel(model.Y_metadata["output_index"])
    return np.array(variance, dtype=float).ravel()[places], are_fixed(variance)[places]


def _white_is_fixed(model: Any) -> Array:
    """Mark the runs for which all of the kernel's white terms are fixed."""
    is_fixed = np.ones(len(model.X), dtype=bool)
    for term in leaves(model.kern):
        # A term with a variance for each of other runs adds nothing to these.
        if isinstance(term, WHITE_KERNELS) and term.variance.size in (1, len(is_fixed)):
            is_fixed &= are_fixed(term.variance)
    return is_fixed


def _emulator(model: Any, column: int) -> Emulator:
    X, (shift, scale) = np.array(model.X, dtype=float), _scaling(model, column)
    covariance, is_sparse = GPyCovariance(model.kern, scale**2), isinstance(model, core.SparseGP)
    is_frozen, white = not model.optimizer_array.size, covariance.white(X)
    variance, is_fixed = _likelihood_noise(model)
    jitter = scale**2 * getattr(model.inference_method, "jitter", _JITTER)
    noise = jitter + scale**2 * variance + white
    # A fixed noise was stated by the user, unless the whole model was fixed after its fit.
    fixed = scale**2 * variance * is_fixed + white * _white_is_fixed(model)
    stated = np.zeros(len(X)) if is_frozen else fixed
    emulator = Emulator(
        covariance,
        X,
        np.array(model.Y[:, column], dtype=float),
        noise=noise,
        given_noise=jitter + stated,
        noise_is_measured=has_noise_per_run(model) and bool(stated.any()),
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
