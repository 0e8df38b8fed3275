"""Finds the inputs that a pipeline's encoders take as categorical, and keeps them so in refits."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline

from gp_planning.adapter import Categorical, PlanningError


def active(steps: list[tuple[str, Any]]) -> list[Any]:
    """A pipeline's steps without those that are switched off."""
    return [step for _, step in steps if step is not None and not isinstance(step, str)]


def _encoded(steps: Sequence[Any], columns: Sequence[int]) -> Iterator[tuple[int, Any]]:
    """The user's columns that reach an encoder as they are, each with its categories."""
    step = next((step for step in steps if not isinstance(step, SimpleImputer)), None)
    if isinstance(step, Pipeline):
        yield from _encoded(active(step.steps), columns)
    elif isinstance(step, ColumnTransformer):
        for name, part, _ in step.transformers_:
            own = [columns[j] for j in step._transformer_to_input_indices[name]]
            yield from _encoded([part], own)
    elif len(getattr(step, "categories_", ())) == len(columns):
        yield from zip(columns, getattr(step, "categories_", ()), strict=True)


def declared_levels(steps: Sequence[Any]) -> tuple[Categorical | None, ...]:
    """For each input, the levels that an encoder knows. Empty if there is no encoder."""
    columns = range(getattr(steps[0], "n_features_in_", 0) if steps else 0)
    found = dict(_encoded(steps, columns))
    try:
        return tuple(Categorical(found[j]) if j in found else None for j in columns if found)
    except PlanningError:
        raise PlanningError(
            "An encoder of the pipeline has a missing value among its categories. Give that level "
            "a name, and refit."
        ) from None


def pin_columns(template: Any, fitted: Any) -> None:
    """Make an unfitted step give the columns of its fitted twin, whichever runs it is fitted to."""
    if isinstance(fitted, Pipeline):
        for (_, own), (_, theirs) in zip(template.steps, fitted.steps, strict=True):
            pin_columns(own, theirs)
    elif isinstance(fitted, ColumnTransformer):
        parts = {name: (part, columns) for name, part, columns in fitted.transformers_}
        for name, own, _ in template.transformers:
            pin_columns(own, parts[name][0])
        template.transformers = [(n, own, parts[n][1]) for n, own, _ in template.transformers]
    elif hasattr(fitted, "categories_") and hasattr(template, "categories"):
        template.categories = [np.array(levels) for levels in fitted.categories_]
