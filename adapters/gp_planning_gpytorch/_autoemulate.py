"""AutoEmulate's emulators, which transform their runs before GPyTorch sees them."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.spatial import KDTree

from gp_planning.adapter import (
    Array,
    Emulator,
    PlanningError,
    Runs,
    Scaling,
    as_components,
    check_same_runs,
    find_scaling,
    in_other_units,
    read_runs,
)
from gp_planning_gpytorch._isolation import as_array, as_tensor, exactly, is_a


def _opened(model: Any) -> tuple[Any, list[Any], list[Any]]:
    """Unwrap to the GP, with the transforms of its inputs and outputs in the order applied."""
    if is_a(model, "AutoEmulate"):
        return _opened(model.best_result())
    if is_a(model, "Result"):
        return _opened(model.model)
    if is_a(model, "TransformedEmulator"):
        inner, inputs, outputs = _opened(model.model)
        return inner, [*model.x_transforms, *inputs], [*model.y_transforms, *outputs]
    name = type(model).__name__
    if not is_a(model, "ExactGP"):
        raise PlanningError(
            f"AutoEmulate's {name} is not a Gaussian process. Pass one of its GaussianProcess "
            "emulators, or compare only those with models=."
        )
    if not getattr(model, "is_fitted_", True):
        raise PlanningError(f"This {name} is not fitted. Call fit(x, y) first.")
    transforms = (getattr(model, attribute, None) for attribute in ("x_transform", "y_transform"))
    inputs, outputs = ([] if step is None else [step] for step in transforms)
    return model, inputs, outputs


def with_inner_model(model: Any, changed: Callable[[Any], Any | None]) -> Any | None:
    """Copy a wrapper with its GP `changed`, in the same precision. None is passed on."""
    if is_a(model, "AutoEmulate"):
        return with_inner_model(model.best_result(), changed)
    if is_a(model, "Result"):
        return with_inner_model(model.model, changed)
    if not is_a(model, "TransformedEmulator"):
        gp = changed(model)
        return None if gp is None else gp.to(model.train_targets)
    outer = copy.copy(model)
    outer.model = with_inner_model(model.model, changed)
    return None if outer.model is None else outer


def _undone(steps: list[Any], dtype: torch.dtype, values: Array) -> Array:
    """Apply the inverses of some transforms to (n, k) values, the last first."""
    with exactly():
        tensor = as_tensor(values)
        for step in map(copy.copy, reversed(steps)):  # A transform keeps its inverse, once asked.
            try:
                tensor = step.inv(tensor)
            except RuntimeError:  # A matrix product needs the precision of the fit.
                tensor = step.inv(tensor.to(dtype))
    return as_array(tensor)


def _training_rows(runs: Runs, X: Array) -> Runs:
    """Select the user's runs that the model holds, in its order. Others were its test set."""
    if runs.X.shape == X.shape and np.allclose(runs.X, X):
        return runs
    spans = np.where(np.ptp(X, axis=0), np.ptp(X, axis=0), 1.0)
    rows = KDTree(runs.X / spans).query(X / spans)[1]
    check_same_runs(runs.X[rows], X, "X")
    return replace(runs, X=runs.X[rows], Y=runs.Y[rows])


def read_wrapped(
    model: Any, X: Any, y: Any, read: Callable[[Any], list[Emulator]]
) -> list[Emulator]:
    """Return the emulators in the user's units, given how to `read` the GPyTorch model within."""
    gp, input_steps, output_steps = _opened(model)
    stored, dtype = read(gp), gp.train_targets.dtype
    raw_X, decode = _undone(input_steps, dtype, stored[0].X), partial(_undone, output_steps, dtype)
    inputs = find_scaling(raw_X, stored[0].X)
    if inputs is None:
        raise PlanningError(
            "The emulator's x_transforms mix or bend the inputs, so its runs cannot be had in "
            "your units. Fit it with StandardizeTransform alone on the inputs."
        )
    runs = None if X is None else _training_rows(read_runs(X, y, raw_X.shape[1]), raw_X)
    names = None if runs is None else runs.input_names
    emulators = [
        replace(in_other_units(emulator, inputs, Scaling()), input_names=names)
        for emulator in stored
    ]
    scores = np.column_stack([emulator.y for emulator in stored])
    outputs = find_scaling(decode(scores), scores)
    if outputs is None:
        if runs is None:
            raise PlanningError(
                "The emulator's y_transforms mix the outputs, and it keeps only their components. "
                "Pass the training data as X= and y=."
            )
        return as_components(emulators, decode, runs.Y)
    if runs is not None:
        check_same_runs(runs.Y, decode(scores), "y")
    each = map(Scaling, outputs.shift.tolist(), outputs.scale.tolist(), outputs.is_log.tolist())
    labels = runs.output_names if runs else [None] * len(stored)
    return [
        replace(in_other_units(emulator, Scaling(), output), output_name=label)
        for emulator, output, label in zip(emulators, each, labels, strict=True)
    ]
