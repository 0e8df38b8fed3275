"""Scores a model on runs that it has not seen."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from gp_planning._checks import as_choice, as_number
from gp_planning._errors import PlanningError, PlanningWarning
from gp_planning._posterior import Posterior
from gp_planning._problem import Problem, as_pair, read_problem
from gp_planning._types import Array
from gp_planning.diagnostics._validation import rms


def read_holdout(problem: Problem, holdout: Any) -> tuple[Array, Array, list[PlanningWarning]]:
    """The user's holdout, without any row that the model was trained on."""
    e = problem.emulator
    if not len(e.y):
        raise PlanningError("A bare kernel predicts nothing. Fit a model, or leave holdout= out.")
    X, y = problem.runs(*as_pair(holdout, "holdout"), "holdout")
    # A new replicate has another output, so the output is part of the comparison.
    known = np.column_stack([e.X, e.y])
    slack = 1e-6 * (np.ptp(known, axis=0) + np.abs(known).max(axis=0))
    tree = KDTree(known / np.where(slack, slack, 1.0))
    points = np.column_stack([X, y]) / np.where(slack, slack, 1.0)
    seen = np.isfinite(tree.query(points, p=np.inf, distance_upper_bound=1.0)[0])
    if seen.all():
        raise PlanningError(
            "The holdout is the model's own training data, which says nothing of its error. "
            "Pass runs that it was not fitted to, or leave holdout= out."
        )
    if not seen.any():
        return X, y, []
    message = f"{seen.sum()} holdout rows are training runs, and were left out of its score."
    return X[~seen], y[~seen], [PlanningWarning("holdout_overlap", message)]


def empirical_rauv(problem: Problem, X: Array, y: Array, predicted: Array | None = None) -> float:
    """Holdout RMSE over the kernel's sigma, both on the latent scale."""
    e = problem.emulator
    if predicted is None or e.transform is not None:
        predicted = Posterior(e).mean(X)
    with np.errstate(all="ignore"):
        errors = e.to_latent(y) - predicted
    if not np.isfinite(errors).all():
        raise PlanningError(
            "Some holdout outputs are outside the domain of the model's output transform. Pass "
            "them in the same units as the training outputs."
        )
    return rms(errors) / np.sqrt(problem.prior_variance)


def erauv(
    model: Any,
    X: Any,
    y: Any,
    *,
    variance: str | float = "model",
    bounds: Any = None,
    inputs: Any = None,
    output: int | str | None = None,
    data: tuple[Any, Any] | None = None,
    likelihood: Any = None,
) -> float:
    """The empirical RAUV of Harari et al. (2018): the RMSE on (X, y) over a standard deviation.

    `variance` is "model" for the kernel's own, "holdout" for that of y, or a number in the
    output's units squared. Under a nonlinear output transform, "model" compares on the
    transformed scale and the other two on the user's. The other options are those of `rauv`.
    """
    if isinstance(variance, str):
        as_choice(variance, "variance", ("model", "holdout"))
    else:
        variance = as_number(variance, "variance")
    problem = read_problem(
        model, bounds=bounds, inputs=inputs, output=output, data=data, likelihood=likelihood
    )
    if not len(problem.emulator.y):
        raise PlanningError("A bare kernel predicts nothing. Pass a fitted model.")
    points, values = problem.runs(X, y, "holdout")
    if variance == "model":
        return empirical_rauv(problem, points, values)
    if variance == "holdout" and not np.ptp(values):
        raise PlanningError(
            "The holdout's y is constant. Pass more runs, or a number as variance=."
        )
    scale = values.var() if isinstance(variance, str) else variance
    return rms(values - Posterior(problem.emulator).predict(points)) / float(np.sqrt(scale))
