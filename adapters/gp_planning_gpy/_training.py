"""Optimises a copy of a GPy model on other runs, with its priors and constraints."""

import copy
from typing import Any

import numpy as np
from GPy import core, kern, likelihoods

from gp_planning.adapter import Array, PlanningError, library_call, stopped_short
from gp_planning_gpy._kernel import leaves

# A refit to some of the model's own runs starts near its optimum, and a fit to new runs may not.
REFIT_ITERATIONS, _FIT_ITERATIONS = 100, 1000


def check_supported(model: Any) -> None:
    name = type(model).__name__
    if not isinstance(model, core.GP):
        raise PlanningError(f"GPy's {name} is not a Gaussian process model. Pass a GPRegression.")
    if not isinstance(model.likelihood, likelihoods.Gaussian) or hasattr(model, "warping_function"):
        raise PlanningError(
            f"This {name} is not a Gaussian process of one continuous output plus Gaussian noise. "
            "Fit a GPRegression to each output, after any transform of it."
        )
    if not isinstance(model.X, np.ndarray) or isinstance(model.X, core.Param):
        raise PlanningError(f"The inputs of this {name} are not known runs. Pass a GPRegression.")
    if any(type(leaf) is kern.Fixed for leaf in leaves(model.kern)):
        raise PlanningError(
            "A Fixed kernel has no value away from the runs, so the model cannot predict. Give "
            "known noise to a GPHeteroscedasticRegression or a WhiteHeteroscedastic kernel."
        )


def has_noise_per_run(model: Any) -> bool:
    """Tell whether the likelihood or the kernel has a noise for each of the model's own runs."""
    in_kernel = any(isinstance(leaf, kern.WhiteHeteroscedastic) for leaf in leaves(model.kern))
    return in_kernel or isinstance(model.likelihood, likelihoods.HeteroscedasticGaussian)


def optimised(model: Any, X: Array, Y: Array, iterations: int) -> Any:
    with library_call():
        fitted = copy.deepcopy(model)
        try:
            fitted.set_XY(X.copy(), Y.copy())
            if fitted.optimizer_array.size:
                fitted.optimize(max_iters=iterations)
        except np.linalg.LinAlgError as error:
            raise PlanningError(
                f"GPy could not fit the model to {len(X)} runs ({error}). Give its noise a larger "
                "lower bound."
            ) from error
    return fitted


def fit_copy(model: Any, X: Array, Y: Array, names: tuple[str, ...] | None = None) -> Any:
    """Optimise a copy of a model on (n, d) inputs and (n, m) outputs."""
    check_supported(model)
    if has_noise_per_run(model):
        raise PlanningError(
            "A model with a noise for each run cannot be refitted to other runs. Pass a "
            "GPRegression with one noise for all runs, or train it yourself between calls to "
            "next_points."
        )
    return optimised(model, np.asarray(X, dtype=float), Y, _FIT_ITERATIONS)


def finish_training(
    model: Any, *, X: Any = None, y: Any = None, likelihood: Any = None
) -> Any | None:
    """Return a copy that is optimised further if the model stopped short, or else None."""
    fitted = optimised(model, np.array(model.X), np.array(model.Y), _FIT_ITERATIONS)
    with library_call():
        gain = model.objective_function() - fitted.objective_function()
    return fitted if stopped_short(gain) else None
