"""Trains a copy of a scikit-learn model, with all of its settings: on other runs, or further."""

import copy
from typing import Any

import numpy as np
from scipy import optimize
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline

from gp_planning.adapter import Array, PlanningError, as_table, library_call, stopped_short
from gp_planning_sklearn._kernels import Portable, fitted_kernel
from gp_planning_sklearn._pipelines import pin_columns
from gp_planning_sklearn._wrappers import is_search, reads_itself, regressors, selected

# L-BFGS-B's first step is as long as the gradient, and can leap to the bounds. So each stage keeps
# the logarithms of the hyperparameters within this of its start.
_STAGE_RADIUS, _MOST_STAGES = 2.0, 20
# A gain of a hundredth in the log likelihood shows in no prediction.
_TOLERANCE = 1e-2


def warm_template(model: Any) -> Any:
    """Make an unfitted copy whose search starts from the fitted values, and from nowhere else."""
    model = selected(model)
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
    """Tell whether y must be (n, 1) even for one output, as for a MultiOutputRegressor."""
    parts = [model, *model.get_params().values()]
    return any(isinstance(part, MultiOutputRegressor) for part in parts)


def _seed(model: Any) -> None:
    """Seed every part that would draw from NumPy's global generator."""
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
    """Fit a copy of a model, fitted or not, to (n, d) inputs and (n, m) outputs."""
    template = getattr(model, "best_estimator_", model)
    table = X.copy() if names is None else as_table(X, (), names).infer_objects()
    return fit_rows(template, table, Y, np.arange(len(X)))


def _descend(objective: Any, theta: Array, bounds: Array) -> tuple[Array, float]:
    """Run L-BFGS-B in stages until one gains nothing, as a regressor's `optimizer`."""
    loss = objective(theta, eval_gradient=False)
    for _ in range(_MOST_STAGES):
        near = np.clip(theta[:, None] + [-_STAGE_RADIUS, _STAGE_RADIUS], *bounds.T[:, :, None])
        result = optimize.minimize(objective, theta, jac=True, method="L-BFGS-B", bounds=near)
        if not result.fun < loss - _TOLERANCE:
            break
        theta, loss = result.x, result.fun
    return theta, loss


def _finished(regressor: Any) -> Any | None:
    """Return a converged copy of a regressor that stopped short, or else None."""
    if not isinstance(regressor, GaussianProcessRegressor) or regressor.optimizer is None:
        return None
    fitted = warm_template(regressor)
    fitted.optimizer, start = _descend, fitted.kernel.theta
    y = regressor._y_train_mean + regressor._y_train_std * regressor.y_train_
    with library_call(ConvergenceWarning):
        try:
            fitted.fit(regressor.X_train_, y)
        except (np.linalg.LinAlgError, ValueError) as error:
            raise PlanningError(f"The fit failed ({error}). Give it a larger alpha.") from error
        gain = fitted.log_marginal_likelihood() - fitted.log_marginal_likelihood(start)
    for name in ("kernel", "optimizer", "n_restarts_optimizer", "feature_names_in_"):
        if hasattr(regressor, name):
            setattr(fitted, name, copy.deepcopy(getattr(regressor, name)))
    return fitted if stopped_short(gain) else None


def finish_training(
    model: Any, *, X: Any = None, y: Any = None, likelihood: Any = None
) -> Any | None:
    """Return a copy in which each regressor that stopped short has converged, or else None."""
    finished = {id(regressor): _finished(regressor) for regressor in regressors(model)}
    replaced = {key: regressor for key, regressor in finished.items() if regressor is not None}
    return copy.deepcopy(model, replaced) if replaced else None
