"""Opens pipelines, searches and other wrappers down to their regressors."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline

from gp_planning.adapter import (
    Array,
    Emulator,
    PlanningError,
    Transform,
    as_components,
    library_call,
)
from gp_planning_sklearn._pipelines import active


@dataclass(frozen=True, eq=False)
class Leaf:
    """One output: column `column` of a regressor, behind `steps`. `z` is what `fit` was given.

    `inner` is that output's emulator, if the regressor gives its own.
    """

    regressor: Any
    column: int
    shift: float
    scale: float
    z: Array
    steps: tuple[Any, ...] = ()
    transform: Transform | None = None
    inner: Emulator | None = None


class MixedOutputs(Exception):
    """A target transformer mixes the outputs, so that none has a Gaussian process of its own."""


def is_search(model: Any) -> bool:
    """Tell whether the model picks the best of several estimators."""
    return hasattr(model, "cv") and hasattr(model, "refit") and hasattr(model, "estimator")


def reads_itself(model: Any) -> bool:
    """Tell whether the model gives its own emulators, as AutoGP does."""
    return hasattr(model, "to_emulators")


def exported_emulators(model: Any) -> list[Emulator]:
    try:
        return list(model.to_emulators())
    except NotFittedError:
        name = type(model).__name__
        raise PlanningError(f"This {name} is not fitted. Call fit(X, y) first.") from None


def _fitted(model: Any, attribute: str) -> Any:
    """Get an attribute that only a fitted model has, and refuse a model without it."""
    if not hasattr(model, attribute):
        raise PlanningError(
            f"This {type(model).__name__} is not fitted, or its fit failed. Call fit(X, y) first. "
            "To plan before any data, pass its kernel with bounds=."
        )
    return getattr(model, attribute)


def leaves(model: Any) -> list[Leaf]:
    """List one leaf per output, in the model's order."""
    if isinstance(model, GaussianProcessRegressor):
        return _columns(model)
    if reads_itself(model):
        return [
            Leaf(model, j, 0.0, 1.0, emulator.y, inner=emulator)
            for j, emulator in enumerate(exported_emulators(model))
        ]
    if isinstance(model, Pipeline):
        front = tuple(copy.deepcopy(active(model.steps[:-1])))
        return [replace(leaf, steps=front + leaf.steps) for leaf in leaves(model.steps[-1][1])]
    if isinstance(model, TransformedTargetRegressor):
        return _transformed(leaves(_fitted(model, "regressor_")), model.transformer_)
    if isinstance(model, MultiOutputRegressor):
        return [leaf for member in _fitted(model, "estimators_") for leaf in leaves(member)]
    if is_search(model):
        if not model.refit:
            raise PlanningError("This search kept no model. Run it again with refit=True.")
        return leaves(_fitted(model, "best_estimator_"))
    if type(model).__name__ == "FrozenEstimator":
        return leaves(model.estimator)
    name = type(model).__name__
    if hasattr(model, "__sklearn_tags__") and is_classifier(model):
        raise PlanningError(
            f"{name} is a classifier, and planning needs a continuous output. Fit a "
            "GaussianProcessRegressor to the quantity behind the classes."
        )
    if name == "RegressorChain":
        raise PlanningError(
            "A RegressorChain feeds earlier outputs to later members as inputs, which have no "
            "region. Use MultiOutputRegressor."
        )
    raise PlanningError(
        f"{name} is not a Gaussian process that can be read. Pass a GaussianProcessRegressor "
        "or AutoGP, alone or in a Pipeline, TransformedTargetRegressor, MultiOutputRegressor "
        "or search."
    )


def selected(model: Any) -> Any:
    """Strip a fitted model of the searches and the FrozenEstimators around it."""
    if hasattr(model, "best_estimator_"):
        return selected(model.best_estimator_)
    return selected(model.estimator) if type(model).__name__ == "FrozenEstimator" else model


def regressors(model: Any) -> list[Any]:
    """List the fitted regressors within a model that can be read, a field's too."""
    model = selected(model)
    if isinstance(model, Pipeline):
        return regressors(model.steps[-1][1])
    if isinstance(model, MultiOutputRegressor):
        return [regressor for member in model.estimators_ for regressor in regressors(member)]
    return regressors(model.regressor_) if hasattr(model, "regressor_") else [model]


def _columns(regressor: GaussianProcessRegressor) -> list[Leaf]:
    """Make a leaf of each column of a regressor's outputs."""
    for attribute in ("L_", "alpha_", "kernel_", "X_train_", "y_train_"):
        _fitted(regressor, attribute)
    for attribute in ("_y_train_mean", "_y_train_std"):
        if not hasattr(regressor, attribute):
            raise PlanningError(
                f"This regressor has no {attribute}, so its output's units are unknown. Refit it "
                "with the installed scikit-learn, or update gp_planning."
            )
    Y = np.asarray(regressor.y_train_, dtype=float).reshape(len(regressor.y_train_), -1)
    shifts = np.broadcast_to(regressor._y_train_mean, Y.shape[1]).tolist()
    scales = np.broadcast_to(regressor._y_train_std, Y.shape[1]).tolist()
    return [
        Leaf(regressor, j, shift, scale, shift + scale * Y[:, j])
        for j, (shift, scale) in enumerate(zip(shifts, scales, strict=True))
    ]


@dataclass(frozen=True, eq=False)
class _ColumnMap:
    """One column of a target transformer, applied outside the `inner` transform."""

    transformer: Any
    column: int
    plain_row: Array
    mapped_row: Array
    inner: Transform | None

    def _apply(self, method: Any, row: Array, values: Array) -> Array:
        table = np.tile(row, (len(values), 1))
        table[:, self.column] = values
        with library_call():
            try:
                return np.asarray(method(table), dtype=float).reshape(table.shape)[:, self.column]
            except ValueError:  # Outside the transformer's domain.
                return np.full(len(values), np.nan)

    def forward(self, y: Array) -> Array:
        z = self._apply(self.transformer.transform, self.plain_row, y)
        return z if self.inner is None else self.inner.forward(z)

    def inverse(self, z: Array) -> Array:
        z = z if self.inner is None else self.inner.inverse(z)
        return self._apply(self.transformer.inverse_transform, self.mapped_row, z)


def _transformed(inner: list[Leaf], transformer: Any) -> list[Leaf]:
    """Put a target transformer around some leaves, or raise `MixedOutputs` if it mixes them."""
    transformer = copy.deepcopy(transformer)
    mapped = np.column_stack(
        [leaf.z if leaf.transform is None else leaf.transform.inverse(leaf.z) for leaf in inner]
    )
    with library_call():
        plain = np.asarray(transformer.inverse_transform(mapped.copy()), dtype=float)
    plain = plain.reshape(len(mapped), -1)
    name = getattr(getattr(transformer, "func", None), "__name__", type(transformer).__name__)
    result = []
    for j, leaf in enumerate(inner):
        column = _ColumnMap(transformer, j, plain[0], mapped[0], leaf.transform)
        if plain.shape != mapped.shape or not np.allclose(column.inverse(leaf.z), plain[:, j]):
            raise MixedOutputs
        result.append(replace(leaf, transform=Transform(name, column.forward, column.inverse)))
    return result


def _opened(model: Any) -> tuple[Any, list[Any]]:
    """Strip a model of its target transformers, and list those from the outermost in."""
    model = selected(model)
    if isinstance(model, TransformedTargetRegressor):
        inner, transformers = _opened(model.regressor_)
        return inner, [model.transformer_, *transformers]
    if isinstance(model, Pipeline):
        inner, transformers = _opened(model.steps[-1][1])
        return Pipeline([*model.steps[:-1], (model.steps[-1][0], inner)]), transformers
    return model, []


def _through(methods: list[Any], values: Array) -> Array:
    with library_call():
        for method in methods:
            values = np.asarray(method(values.copy()), dtype=float).reshape(len(values), -1)
    return values


def read_field(model: Any, X: Any, y: Any, read: Callable[..., list[Emulator]]) -> list[Emulator]:
    """Read a model whose target transformer mixes the outputs, as PCA does.

    `read` gives the components' emulators from the model inside the transformers.
    """
    if y is None:
        raise PlanningError(
            "The target transformer mixes the outputs, and the model keeps only its components. "
            "Pass the training data as X= and y=."
        )
    inner, transformers = _opened(model)
    try:
        Y = np.array(y, dtype=float).reshape(len(y), -1)
        scores = _through([step.transform for step in transformers], Y)
    except (TypeError, ValueError) as error:
        raise PlanningError(
            f"y is not the table of outputs that this model was fitted to ({error}). Pass a row "
            "of all their values for each run."
        ) from error
    emulators = read(inner, X=X, y=scores)
    decode = partial(_through, [step.inverse_transform for step in reversed(transformers)])
    return as_components(emulators, decode, Y)
