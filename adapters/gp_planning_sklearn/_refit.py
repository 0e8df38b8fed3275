"""Fits a copy of a scikit-learn model, with all of its settings, to other runs."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline

from gp_planning.adapter import Array, PlanningError, library_call
from gp_planning_sklearn._levels import pin_columns
from gp_planning_sklearn._subclasses import Portable, fitted_kernel
from gp_planning_sklearn._wrappers import is_search, reads_itself


def warm_template(model: Any) -> Any:
    """An unfitted copy whose search starts from the fitted values, and from nowhere else."""
    if hasattr(model, "best_estimator_"):
        return warm_template(model.best_estimator_)
    if type(model).__name__ == "FrozenEstimator":
        return warm_template(model.estimator)
    template = clone(model)
    if isinstance(model, Pipeline):
        pin_columns(template, model)
        template.steps[-1] = (model.steps[-1][0], warm_template(model.steps[-1][1]))
    elif isinstance(model, TransformedTargetRegressor):
        template.regressor = warm_template(model.regressor_)
    elif isinstance(model, GaussianProcessRegressor):
        if hasattr(model, "noise_"):  # scikit-optimize would add a second noise to the fitted one.
            template.noise = None
        template.kernel, template.n_restarts_optimizer = fitted_kernel(model), 0
    return template


class Template:
    """An unfitted model whose kernel keeps its values on the way to a worker."""

    def __init__(self, model: Any, kernel: Any = None) -> None:
        self.model = model
        if kernel is not None:
            _regressor(model).kernel = kernel

    def __reduce__(self) -> tuple[Any, ...]:
        kernel = getattr(_regressor(self.model), "kernel", None)
        return Template, (self.model, None if kernel is None else Portable(kernel))


def _regressor(model: Any) -> Any:
    if isinstance(model, Pipeline):
        return _regressor(model.steps[-1][1])
    if isinstance(model, TransformedTargetRegressor):
        return _regressor(model.regressor)
    if isinstance(model, MultiOutputRegressor) or is_search(model):
        return _regressor(model.estimator)
    return model


def _needs_columns(model: Any) -> bool:
    """A MultiOutputRegressor refuses a flat y, even for one output."""
    parts = [model, *model.get_params().values()]
    return any(isinstance(part, MultiOutputRegressor) for part in parts)


def _seed(model: Any) -> None:
    """Every part that would draw from NumPy's global generator gets a seed of its own."""
    for part in (model, *model.get_params().values()):
        if getattr(part, "random_state", 0) is None and getattr(part, "shuffle", True):
            part.random_state = 0


def fit_rows(template: Any, X: Any, Y: Array, rows: Array) -> Any:
    """Fit a clone. `rows` number the runs as the model knew them, for an alpha per row."""
    model = clone(template)
    _seed(model)
    regressor = _regressor(model)
    if not isinstance(regressor, GaussianProcessRegressor) and not reads_itself(regressor):
        raise PlanningError(
            f"A {type(regressor).__name__} cannot be fitted as a Gaussian process. Pass a "
            "GaussianProcessRegressor or AutoGP, fitted or not."
        )
    if np.size(getattr(regressor, "alpha", 0)) > 1:
        alpha = np.append(regressor.alpha, np.mean(regressor.alpha))
        regressor.alpha = alpha[np.minimum(rows, len(alpha) - 1)]
    with library_call(ConvergenceWarning):
        return model.fit(X, Y[:, 0] if Y.shape[1] == 1 and not _needs_columns(model) else Y)


def fit_copy(model: Any, X: Array, Y: Array, names: tuple[str, ...] | None = None) -> Any:
    """A copy of a model, fitted or not, fitted to (n, d) inputs and (n, m) outputs."""
    template = getattr(model, "best_estimator_", model)
    table = (
        X.copy()
        if names is None
        else pd.DataFrame(X, columns=list(names), copy=True).infer_objects()
    )
    return fit_rows(template, table, Y, np.arange(len(X)))
