"""Turns a scikit-learn model or kernel into emulators."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.gaussian_process.kernels import CompoundKernel, Kernel

from gp_planning.adapter import (
    Array,
    AxisMap,
    Emulator,
    InputType,
    PlanningError,
    Runs,
    Scaling,
    axis_map,
    check_same_runs,
    exact_posterior,
    find_levels,
    in_other_units,
    library_call,
    read_runs,
    refuse_likelihood,
    require_n_inputs,
    split_output_map,
    with_users_runs,
)
from gp_planning_sklearn._kernels import (
    DOUBLE_PRECISION_SLACK,
    SINGLE_PRECISION_SLACK,
    KernelCovariance,
    find_form,
    find_recipe,
    fitted_kernel,
    fixed_white,
    list_parameters,
)
from gp_planning_sklearn._pipelines import Steps, declared_levels, names_of
from gp_planning_sklearn._training import Template, fit_rows, warm_template
from gp_planning_sklearn._wrappers import (
    Leaf,
    MixedOutputs,
    exported_emulators,
    leaves,
    read_field,
    reads_itself,
)

# Outputs whose mean is under this share of their sd were centred on it.
_CENTRED = 1e-9
# A stale fit or another predictor shows at nearly every run, so this many are checked.
_CHECKED_RUNS = 8
# The stored factor reproduces the kernel within these shares of its variance, for inputs in single
# and in double precision, and the stored weights reproduce the outputs within this share.
_SINGLE_FACTOR_SLACK, _DOUBLE_FACTOR_SLACK, _WEIGHTS_SLACK = 1e-4, 1e-7, 1e-5
# Predictions that differ by less than this share of the output's range are the same to a plan.
_PREDICTION_SLACK = 1e-3


def read(
    model: Any, *, X: Any = None, y: Any = None, likelihood: Any = None, n_inputs: int | None = None
) -> list[Emulator]:
    """Return one emulator per output. `n_inputs` is what the region says, for a bare kernel."""
    refuse_likelihood(likelihood)
    if isinstance(model, Kernel):
        if X is not None:
            raise PlanningError("A bare kernel takes no X and y. Fit a regressor and pass that.")
        return [_bare(model, n_inputs)]
    if reads_itself(model):
        return with_users_runs(exported_emulators(model), X, y)
    try:
        outputs = leaves(model)
    except MixedOutputs:
        return read_field(model, X, y, read)
    first = outputs[0].steps[0] if outputs[0].steps else outputs[0].regressor
    names = names_of(model) or names_of(first)
    front, runs = Steps((), names, _input_types(outputs[0], X, names)), None
    if X is not None:
        runs = read_runs(X, y, getattr(first, "n_features_in_", None), names, front.types)
    emulators = [_emulator(leaf, replace(front, steps=leaf.steps), runs) for leaf in outputs]
    Y = np.column_stack([emulator.y for emulator in emulators])
    _check_predictions(model, outputs, emulators, front)
    if runs is not None:
        check_same_runs(runs.Y, Y, "y")
    template = Template(warm_template(model))
    shared = len({id(leaf.regressor) for leaf in outputs}) < len(outputs)
    return [
        replace(
            emulator,
            refit=partial(_refit, template, emulator.X, front, Y, index),
            input_types=front.types,
            recipe=None if shared else emulator.recipe,
            output_name=runs.output_names[index] if runs else emulator.output_name,
        )
        for index, emulator in enumerate(emulators)
    ]


def _input_types(leaf: Leaf, X: Any, names: tuple[str, ...] | None) -> tuple[InputType | None, ...]:
    """Return the levels that the model knows, or else those of the text in the user's X."""
    if not leaf.steps:
        return () if leaf.inner is None else leaf.inner.input_types
    is_named = names is not None and set(names) <= set(getattr(X, "columns", ()))
    return declared_levels(leaf.steps) or find_levels(X[list(names or ())] if is_named else X) or ()


def _refit(
    template: Template, X: Array, front: Steps, Y: Array, index: int, rows: Array
) -> Emulator:
    table = front.table(X[rows])
    return read(fit_rows(template.model, table, Y[rows], rows), X=table, y=Y[rows])[index]


def _bare(kernel: Kernel, n_inputs: int | None) -> Emulator:
    if isinstance(kernel, CompoundKernel):
        raise PlanningError("A CompoundKernel is several covariances. Pass one of its kernels.")
    n_inputs = require_n_inputs(n_inputs)
    covariance = KernelCovariance(clone(kernel))
    axes = AxisMap(np.arange(n_inputs), np.ones(n_inputs), n_inputs)
    form = find_form(kernel, axes, float(covariance.diag(np.ones((1, n_inputs)))[0]))
    return replace(
        Emulator.from_kernel(covariance, n_inputs), form=form, new_noise=covariance.white
    )


def _new_noise(covariance: KernelCovariance, alpha: float, X: Array) -> Array:
    return covariance.white(X) + alpha


def _emulator(leaf: Leaf, steps: Steps, runs: Runs | None) -> Emulator:
    """Assemble one output's emulator, in the user's units."""
    regressor, names = leaf.regressor, runs.input_names if runs else steps.names
    if leaf.inner is not None:
        X, inputs = _training_inputs(leaf.inner.X, steps, runs), steps if steps.steps else Scaling()
        inner = in_other_units(leaf.inner, inputs, leaf.transform or Scaling(), X=X)
        return replace(inner, input_names=names)
    X = _training_inputs(regressor.X_train_, steps, runs)
    transform, shift, scale = None, 0.0, 1.0
    if leaf.transform is not None:
        transform, shift, scale = split_output_map(leaf.transform, leaf.z)
    factor = (scale * leaf.scale) ** 2
    kernel = fitted_kernel(regressor)
    covariance = KernelCovariance(kernel, steps, factor)
    alpha = factor * _alpha_in_use(regressor, kernel)
    all_fixed = regressor.optimizer is None
    axes = axis_map(steps, X)
    form = find_form(kernel, axes, float(covariance.diag(X[:1])[0]))
    white = covariance.white(X)
    columns = None if axes is None else axes.columns
    recipe = None
    # A recipe has one nugget for all runs.
    if form is not None and axes is not None and not np.ptp(white):
        centred = leaf.shift != 0 or (shift != 0 and abs(leaf.z.mean()) < _CENTRED * leaf.z.std())
        mean = "sample" if centred else "fixed"
        recipe = find_recipe(kernel, axes, factor, all_fixed=all_fixed, mean=mean)
    return Emulator(
        covariance,
        X,
        shift + scale * leaf.z if transform is None else transform.inverse(leaf.z),
        noise=alpha + white,
        given_noise=alpha + factor * fixed_white(kernel),
        noise_is_measured=np.size(regressor.alpha) > 1,
        new_noise=partial(_new_noise, covariance, max(float(alpha.mean()), 0.0)),
        mean=shift + scale * leaf.shift,
        transform=transform,
        form=form,
        recipe=recipe,
        parameters=list_parameters(kernel, regressor.kernel, columns),
        input_names=names,
        input_scale=None if axes is None else axes.per_input(1.0),
        output_scale=abs(scale * leaf.scale),
        is_frozen=all_fixed or not kernel.n_dims,
    )


def _training_inputs(seen: Any, steps: Steps, runs: Runs | None) -> Array:
    """Recover the user's (n, d) inputs from those that the regressor has `seen`."""
    try:
        Z = np.array(seen, dtype=float)
    except (TypeError, ValueError):
        Z = np.empty(0)
    if Z.ndim != 2:
        raise PlanningError("The model's inputs are not a table of numbers. Encode them and refit.")
    if runs is not None:
        check_same_runs(steps(runs.X), Z, "X")
        return runs.X
    X = steps.invert(Z) if steps.steps else Z
    if X is None:
        raise PlanningError(
            "The pipeline keeps only its transformed inputs, and its steps cannot be undone. "
            "Pass the training data as X= and y=."
        )
    return X


def _alpha_in_use(regressor: Any, kernel: Kernel) -> Array:
    """Recover the fit's (n,) alpha as diag(L Lᵀ - K), and refuse a stale fit.

    The attribute will not do, since `set_params` may have changed it.
    """
    L, n = regressor.L_, len(regressor.X_train_)
    Z = np.asarray(regressor.X_train_, dtype=float)
    single = np.asarray(regressor.X_train_).dtype == np.float32
    Y = np.reshape(regressor.y_train_, (n, -1))
    sound = L.shape == (n, n) and np.size(regressor.alpha_) == Y.size
    if sound:
        prior = KernelCovariance(kernel)
        total = prior.diag(Z) + prior.white(Z)
        rows = np.unique(np.linspace(0, n - 1, _CHECKED_RUNS).astype(int))
        gap = L[rows] @ L.T - prior(Z[rows], Z)
        gap[np.arange(len(rows)), rows] = 0.0
        weights = np.reshape(regressor.alpha_, Y.shape)
        rounding = DOUBLE_PRECISION_SLACK * total.max() * np.abs(weights).sum()
        slack = _WEIGHTS_SLACK * np.abs(Y).max() + rounding
        factor_slack = _SINGLE_FACTOR_SLACK if single else _DOUBLE_FACTOR_SLACK
        sound = np.abs(gap).max() <= factor_slack * total.max()
        sound = sound and np.abs(L @ (L.T @ weights) - Y).max() <= slack
    if not sound:
        raise PlanningError(
            "The regressor's stored solution does not match its kernel and data: its last fit "
            "failed, it was edited afterwards, or integer inputs overflowed. Fit it again, on "
            "floats, and with a larger alpha if it failed."
        )
    in_use = np.einsum("ij,ij->i", L, L) - total
    if np.size(regressor.alpha) in (1, n):
        stated = np.broadcast_to(np.ravel(regressor.alpha).astype(float), n)
        precision = SINGLE_PRECISION_SLACK if single else DOUBLE_PRECISION_SLACK
        if (np.abs(in_use - stated) <= precision * (total + abs(stated))).all():
            return stated.copy()
    return in_use


def _our_prediction(leaf: Leaf, emulator: Emulator, P: Array) -> Array:
    """Predict at P from the regressor's stored weights and our reading of its kernel."""
    if not isinstance(emulator.covariance, KernelCovariance):
        if emulator.predict is not None:
            return emulator.predict(P)
        return emulator.from_latent(exact_posterior(emulator, P)[0])
    Z = np.asarray(leaf.regressor.X_train_, dtype=float)
    K = KernelCovariance(emulator.covariance.kernel)(emulator.covariance.inputs(P), Z)
    weights = np.reshape(leaf.regressor.alpha_, (len(Z), -1))[:, leaf.column]
    ours = leaf.shift + leaf.scale * K @ weights
    return ours if leaf.transform is None else leaf.transform.inverse(ours)


def _check_predictions(
    model: Any, outputs: list[Leaf], emulators: list[Emulator], front: Steps
) -> None:
    """Refuse a subclass that predicts something other than its Gaussian process's mean."""
    P = emulators[0].X[:_CHECKED_RUNS]
    if emulators[0].input_scale is not None and not any(front.types):
        P = np.vstack([P, (P + P[::-1]) / 2])
    with library_call():
        theirs = np.asarray(model.predict(front.table(P)), dtype=float).reshape(len(P), -1)
    for index, (leaf, emulator) in enumerate(zip(outputs, emulators, strict=True)):
        ours, y = _our_prediction(leaf, emulator, P), emulator.y
        slack = _PREDICTION_SLACK * np.ptp(y) + SINGLE_PRECISION_SLACK * np.abs(y).max()
        if theirs.shape[1] != len(outputs) or (np.abs(ours - theirs[:, index]) > slack).any():
            raise PlanningError(
                f"{type(model).__name__}.predict is not the mean of its Gaussian process, so a "
                "plan would describe another model. Move input and output transforms into a "
                "Pipeline or TransformedTargetRegressor, and refit."
            )
