"""Turns an SMT kriging model into emulators."""

import copy
from functools import partial
from typing import Any

import numpy as np

from gp_planning.adapter import (
    Array,
    Emulator,
    PlanningError,
    check_predictions,
    library_call,
    refuse_likelihood,
    with_users_runs,
)
from gp_planning_smt._fidelities import top_level
from gp_planning_smt._kernel import (
    DEGREES,
    KrigingCovariance,
    Polynomial,
    find_form,
    list_parameters,
)
from gp_planning_smt._training import (
    check_supported,
    declared_box,
    fit_rows,
    has_levels,
    pools_replicates,
)

# The squares of a row of the stored factor sum to 1 plus the noise, to within this.
_ROUNDING = 1e-13
# A model that estimates its noise ignores the option `nugget`, and adds at most this in its place.
_LEAST_NUGGET = 100 * float(np.finfo(float).eps)
# Standardised runs agree within this, even if they were standardised in single precision.
_SAME_RUNS = 1e-5


def read(
    model: Any, *, X: Any = None, y: Any = None, likelihood: Any = None, n_inputs: int | None = None
) -> list[Emulator]:
    """Return one emulator for each column of the training outputs."""
    refuse_likelihood(likelihood)
    check_supported(model)
    if not getattr(model, "optimal_par", None):
        raise PlanningError(
            f"This {type(model).__name__} is not trained. Call set_training_values and train first."
        )
    if pools_replicates(model) and model.ny > 1:
        raise PlanningError(
            "With eval_noise and use_het_noise, SMT averages all outputs into one. Train a model "
            "for each output."
        )
    model = copy.deepcopy(model)
    model.options["print_global"] = False
    if has_levels(model):
        if model.nlvl < 2 or model.ny > 1 or pools_replicates(model):
            raise PlanningError(
                "An MFK is read if it has two levels or more, one output, and no use_het_noise. "
                "Train one so, or fit AutoGP with a Fidelity to the same runs."
            )
        return with_users_runs([top_level(model)], X, y)
    return with_users_runs([_emulator(model, j) for j in range(model.ny)], X, y)


def _runs(model: Any) -> tuple[Array, Array, Array]:
    """Return the X and Y that the model was trained on, and each run's row among its own.

    Replicates share a row if the model pools them.
    """
    U = np.asarray(model.X_norma, dtype=float)
    Z = np.asarray(model.y_norma, dtype=float).reshape(len(U), -1)
    X, Y = (np.array(part, dtype=float) for part in model.training_points[None][0][:2])
    rows = np.arange(len(X))
    if pools_replicates(model):
        rows = np.unique(X, axis=0, return_inverse=True)[1].ravel()
    means = np.column_stack([np.bincount(rows, y) / np.bincount(rows) for y in Y.T])
    is_same = (
        (means.shape, X.shape[1]) == (Z.shape, U.shape[1])
        and np.abs((X - model.X_offset) / model.X_scale - U[rows]).max() <= _SAME_RUNS
        and np.abs((means - model.y_mean) / model.y_std - Z).max() <= _SAME_RUNS
    )
    if is_same:
        return X, Y, rows
    # Other runs were set since it was trained.
    return model.X_offset + model.X_scale * U, model.y_mean + model.y_std * Z, np.arange(len(U))


def _relative_noise(model: Any, rows: Array) -> tuple[Array, Array]:
    """Return each run's whole noise and its given part, as shares of the signal variance."""
    options = model.options
    # Under re-interpolation, the factor named C lacks the noise that the predictions allow for.
    C = model.optimal_par.get("C_noisy", model.optimal_par["C"])
    nugget = _LEAST_NUGGET if options["eval_noise"] else float(options["nugget"])
    in_factor = np.einsum("ij,ij->i", C, C) - 1
    total = np.where(in_factor > nugget + _ROUNDING, in_factor, nugget)
    if not options["use_het_noise"]:
        total = np.full(len(C), np.median(total))
    # A mean of k replicates tells as much as they do, if each has k times its noise.
    total = (total * np.bincount(rows))[rows]
    is_fitted = options["eval_noise"] and not options["use_het_noise"]
    return total, np.minimum(total, nugget) if is_fitted else total


def _prediction(model: Any, column: int, X: Array) -> Array:
    with library_call():
        return np.asarray(model.predict_values(X)[:, column])


def _emulator(model: Any, column: int) -> Emulator:
    X, Y, rows = _runs(model)
    noise, given = _relative_noise(model, rows)
    variance = float(np.ravel(model.optimal_par["sigma2"])[column])
    emulator = Emulator(
        KrigingCovariance(model, variance),
        X,
        Y[:, column],
        noise=variance * noise,
        given_noise=variance * given,
        noise_is_measured=bool(model.options["use_het_noise"]),
        new_noise=variance * float(noise.mean()),
        mean=float(Y[:, column].mean()),
        trend=Polynomial(model.X_offset, model.X_scale, DEGREES[model.options["poly"]]),
        form=find_form(model, variance),
        refit=partial(_refit, model, column),
        parameters=list_parameters(model),
        bounds=declared_box(model),
        input_scale=np.asarray(model.X_scale, dtype=float),
        output_scale=float(model.y_std[column]),
    )
    check_predictions(emulator, partial(_prediction, model, column), type(model).__name__)
    return emulator


def _refit(model: Any, column: int, rows: Array) -> Emulator:
    X, Y, _ = _runs(model)
    return _emulator(fit_rows(model, X[rows], Y[rows], rows, is_warm=True), column)
