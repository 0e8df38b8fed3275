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
from gp_planning_smt._kernel import (
    DEGREES,
    KrigingCovariance,
    Polynomial,
    find_form,
    list_parameters,
)
from gp_planning_smt._refit import check_supported, declared_box, fit_rows

# The squares of a row of the stored factor sum to 1 plus the noise, to within this.
_ROUNDING = 1e-13


def read(
    model: Any, *, X: Any = None, y: Any = None, likelihood: Any = None, n_inputs: int | None = None
) -> list[Emulator]:
    """One emulator for each column of the training outputs."""
    refuse_likelihood(likelihood)
    check_supported(model)
    if not getattr(model, "optimal_par", None):
        raise PlanningError(
            f"This {type(model).__name__} is not trained. Call set_training_values and train first."
        )
    model = copy.deepcopy(model)
    model.options["print_global"] = False
    return with_users_runs([_emulator(model, j) for j in range(model.ny)], X, y)


def _runs(model: Any) -> tuple[Array, Array]:
    """Those that it was trained on, which are means of replicates if it estimated their noise."""
    X = model.X_offset + model.X_scale * model.X_norma
    Y = model.y_mean + model.y_std * model.y_norma
    given = [np.array(part, dtype=float) for part in model.training_points[None][0][:2]]
    is_same = given[0].shape == X.shape and np.allclose(given[0], X) and np.allclose(given[1], Y)
    return (given[0], given[1]) if is_same else (X, Y)


def _relative_noise(model: Any) -> tuple[Array, Array]:
    """As shares of the signal variance: all the noise of each run, and the part that was given."""
    C, options = model.optimal_par["C"], model.options
    found, nugget = np.einsum("ij,ij->i", C, C) - 1, float(options["nugget"])
    total = np.where(found > nugget + _ROUNDING, found, nugget)
    if not options["use_het_noise"]:
        total = np.full(len(C), np.median(total))
    is_fitted = options["eval_noise"] and not options["use_het_noise"]
    return total, np.minimum(total, nugget) if is_fitted else total


def _prediction(model: Any, column: int, X: Array) -> Array:
    with library_call():
        return np.asarray(model.predict_values(X)[:, column])


def _emulator(model: Any, column: int) -> Emulator:
    (X, Y), (noise, given) = _runs(model), _relative_noise(model)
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
    X, Y = _runs(model)
    return _emulator(fit_rows(model, X[rows], Y[rows], rows, is_warm=True), column)
