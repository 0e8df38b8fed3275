"""The fitted steps in front of a regressor: as a function, inverted, and their encoders' levels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures

from gp_planning.adapter import (
    Array,
    Categorical,
    InputType,
    PlanningError,
    as_table,
    library_call,
    read_points,
)
from gp_planning_sklearn._kernels import SINGLE_PRECISION_SLACK

# A round trip may lose this share of a column's range, since an inverse can be ill conditioned.
_ROUND_TRIP = 1e-5
# Some runs are moved inwards by this share of an input's range: more than single precision loses,
# and far less than any bin.
_NUDGED_ROWS, _NUDGE = 64, 1e-4


def names_of(estimator: Any) -> tuple[str, ...] | None:
    """Return the column names that an estimator was fitted with."""
    names = getattr(estimator, "feature_names_in_", None)
    return None if names is None else tuple(map(str, names))


@dataclass(frozen=True, eq=False)
class Steps:
    """Maps the user's inputs to the regressor's. `types` give the levels of categorical ones."""

    steps: tuple[Any, ...]
    names: tuple[str, ...] | None
    types: tuple[InputType | None, ...] = ()

    def table(self, X: Array) -> Any:
        """Convert X to the table that the model expects."""
        return as_table(X, self.types, self.names)

    def __call__(self, X: Array) -> Array:
        if not self.steps:
            return X
        Z = self.table(X)
        try:
            with library_call(), np.errstate(all="ignore"):
                for step in self.steps:
                    Z = step.transform(Z)
            return np.asarray(Z.toarray() if hasattr(Z, "toarray") else Z, dtype=float)
        except (ValueError, TypeError, KeyError) as error:
            raise PlanningError(
                f"The pipeline cannot transform points of the region ({error}). Narrow bounds to "
                "where its steps are defined, and give each input its type, such as Integer or "
                "Categorical."
            ) from error

    def _merges_values(self, X: Array) -> bool:
        """Tell whether a step bins or rounds an input, so that its inverse gives other points."""
        X = X[:_NUDGED_ROWS]
        Z, nudges = self(X), _NUDGE * np.sign(X.mean(axis=0) - X) * np.ptp(X, axis=0)
        for j in np.flatnonzero(nudges.any(axis=0)).tolist():
            if not self.types or self.types[j] is None:
                moved = self(X + nudges * (np.arange(X.shape[1]) == j))
                if np.mean((moved == Z).all(axis=1)[nudges[:, j] != 0]) > 0.5:
                    return True
        return False

    def invert(self, Z: Array) -> Array | None:
        """Recover the user's inputs behind Z, or return None if the steps lose information."""
        try:
            with library_call():
                X = _invert_all(list(self.steps), Z)
            X = read_points(X, "X", self.types or [None] * X.shape[1])
            slack = _ROUND_TRIP * np.ptp(Z, axis=0) + SINGLE_PRECISION_SLACK * np.abs(Z).max(axis=0)
            is_undone = np.isfinite(X).all() and (np.abs(self(X) - Z) <= slack).all()
            return X if is_undone and not self._merges_values(X) else None
        except (ValueError, TypeError, AttributeError, IndexError, KeyError):
            return None


def _invert_all(steps: list[Any], Z: Array) -> Array:
    for step in reversed(steps):
        Z = _invert(step, Z.copy())
        Z = Z if any(isinstance(cell, str) for cell in Z[0]) else Z.astype(float)
    return Z


def _invert(step: Any, Z: Array) -> Array:
    """Undo one step. A ValueError says that it loses information."""
    if isinstance(step, Pipeline):
        return _invert_all(active(step.steps), Z)
    if isinstance(step, SimpleImputer) and not step.add_indicator:
        return Z
    if isinstance(step, ColumnTransformer):
        return _invert_columns(step, Z)
    if type(step) is PolynomialFeatures:
        linear = np.flatnonzero(step.powers_.sum(axis=1) == 1)
        return Z[:, linear[step.powers_[linear].argmax(axis=0)]]
    one_way = isinstance(step, FunctionTransformer) and step.func and not step.inverse_func
    if one_way or Z.shape[1] < getattr(step, "n_features_in_", 0):
        raise ValueError("the step loses information")
    return np.asarray(step.inverse_transform(Z)).reshape(len(Z), -1)


def _invert_columns(step: ColumnTransformer, Z: Array) -> Array:
    X = np.full((len(Z), step.n_features_in_), np.nan, dtype=object)
    for name, part, _ in step.transformers_:
        block = Z[:, step.output_indices_[name]]
        if not block.shape[1]:
            continue
        try:
            values = block if isinstance(part, str) else _invert(part, block.copy())
        except (ValueError, AttributeError):
            continue  # Another part may hold the same columns.
        X[:, step._transformer_to_input_indices[name]] = values
    return X


def active(steps: list[tuple[str, Any]]) -> list[Any]:
    """List a pipeline's steps without those that are switched off."""
    return [step for _, step in steps if step is not None and not isinstance(step, str)]


def _encoded(steps: Sequence[Any], columns: Sequence[int]) -> Iterator[tuple[int, Any]]:
    """Yield the user's columns that reach an encoder as they are, each with its categories."""
    step = next((step for step in steps if not isinstance(step, SimpleImputer)), None)
    if isinstance(step, Pipeline):
        yield from _encoded(active(step.steps), columns)
    elif isinstance(step, ColumnTransformer):
        for name, part, _ in step.transformers_:
            part_columns = [columns[j] for j in step._transformer_to_input_indices[name]]
            yield from _encoded([part], part_columns)
    elif len(getattr(step, "categories_", ())) == len(columns):
        yield from zip(columns, getattr(step, "categories_", ()), strict=True)


def declared_levels(steps: Sequence[Any]) -> tuple[Categorical | None, ...]:
    """Return the levels that an encoder knows for each input, or nothing if there is no encoder."""
    columns = range(getattr(steps[0], "n_features_in_", 0) if steps else 0)
    categories = dict(_encoded(steps, columns))
    try:
        return tuple(
            Categorical(categories[j]) if j in categories else None for j in columns if categories
        )
    except PlanningError:
        raise PlanningError(
            "An encoder of the pipeline has a missing value among its categories. Give that level "
            "a name, and refit."
        ) from None


def pin_columns(template: Any, fitted: Any) -> None:
    """Make an unfitted step give the columns of its fitted copy, whichever runs it is fitted to."""
    if isinstance(fitted, Pipeline):
        for (_, unfitted), (_, fitted_step) in zip(template.steps, fitted.steps, strict=True):
            pin_columns(unfitted, fitted_step)
    elif isinstance(fitted, ColumnTransformer):
        parts = {name: (part, columns) for name, part, columns in fitted.transformers_}
        for name, unfitted, _ in template.transformers:
            pin_columns(unfitted, parts[name][0])
        template.transformers = [
            (name, unfitted, parts[name][1]) for name, unfitted, _ in template.transformers
        ]
    elif hasattr(fitted, "categories_") and hasattr(template, "categories"):
        template.categories = [np.array(levels) for levels in fitted.categories_]
