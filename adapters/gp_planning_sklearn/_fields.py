"""Reads a target transformer that mixes the outputs, such as PCA, as a curve or field."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline

from gp_planning.adapter import (
    Array,
    Emulator,
    PlanningError,
    as_components,
    library_call,
)
from gp_planning_sklearn._wrappers import is_search


def _opened(model: Any) -> tuple[Any, list[Any]]:
    """The model without its target transformers, and those from the outermost in."""
    if isinstance(model, TransformedTargetRegressor):
        inner, transformers = _opened(model.regressor_)
        return inner, [model.transformer_, *transformers]
    if isinstance(model, Pipeline):
        inner, transformers = _opened(model.steps[-1][1])
        return Pipeline([*model.steps[:-1], (model.steps[-1][0], inner)]), transformers
    if is_search(model):
        return _opened(model.best_estimator_)
    return _opened(model.estimator) if type(model).__name__ == "FrozenEstimator" else (model, [])


def _through(methods: list[Any], values: Array) -> Array:
    with library_call():
        for method in methods:
            values = np.asarray(method(values.copy()), dtype=float).reshape(len(values), -1)
    return values


def read_field(model: Any, X: Any, y: Any, read: Callable[..., list[Emulator]]) -> list[Emulator]:
    """The components' emulators, which `read` gives of the model inside the transformers."""
    if y is None:
        raise PlanningError(
            "The target transformer mixes the outputs, and the model keeps only its components. "
            "Pass the training data as X= and y=."
        )
    inner, transformers = _opened(model)
    try:
        Y = np.array(y, dtype=float).reshape(len(y), -1)
        scores = _through([one.transform for one in transformers], Y)
    except (TypeError, ValueError) as error:
        raise PlanningError(
            f"y is not the table of outputs that this model was fitted to ({error}). Pass a row "
            "of all their values for each run."
        ) from error
    emulators = read(inner, X=X, y=scores)
    decode = partial(_through, [one.inverse_transform for one in reversed(transformers)])
    return as_components(emulators, decode, Y)
