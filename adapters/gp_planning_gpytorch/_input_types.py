"""The types that a model's kernels and input transforms declare for its inputs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from gpytorch import kernels as gk

from gp_planning.adapter import Array, AxisMap, Categorical, Fidelity, InputType, Integer, Log
from gp_planning_gpytorch._botorch import input_steps
from gp_planning_gpytorch._isolation import is_a
from gp_planning_gpytorch._process import Process

Declarations = Iterator[tuple[int, InputType]]


def _indices(values: Any) -> list[int]:
    return [] if values is None else [int(j) for j in values]


def _by_kernels(gp: Any, axes: dict[gk.Kernel, AxisMap | None], X: Array) -> Declarations:
    for kernel in gp.modules():
        if is_a(kernel, "CategoricalKernel") and (mapping := axes.get(kernel)) is not None:
            yield from ((j, Categorical(_levels(X[:, j]))) for j in mapping.columns)
    if is_a(gp, "MultiTaskGP") and X.shape[1] > gp.num_non_task_features:
        yield gp._task_feature, Categorical(_levels(X[:, gp._task_feature]))
    # The model keeps its arguments, as BoTorch's own kernels need not be meant for fidelities.
    arguments = getattr(gp, "_init_args", {}) if is_a(gp, "SingleTaskMultiFidelityGP") else {}
    for j in (arguments.get("iteration_fidelity"), *_indices(arguments.get("data_fidelities"))):
        if j is not None:
            yield j, Fidelity(float(X[:, j].max()))


def _levels(x: Array) -> list[float]:
    values = np.unique(x)
    return list((values if (values % 1).any() else values.astype(int)).tolist())


def _by_transforms(transform: Any, X: Array, box: Array) -> Declarations:
    """Only the leading steps see the user's own columns, in the user's own units."""
    for step in input_steps(transform):
        if is_a(step, "Log10") and not step.reverse:
            yield from ((j, Log(*box[j].tolist())) for j in _indices(step.indices) if box[j, 0] > 0)
        elif is_a(step, "Round"):
            yield from ((j, Integer(*box[j].round())) for j in _indices(step.integer_indices))
        else:
            if is_a(step, "NumericToCategoricalEncoding"):
                counts = step.categorical_features.items()
                yield from ((j, Categorical(range(count))) for j, count in counts)
            return


def declared_inputs(
    process: Process, axes: dict[gk.Kernel, AxisMap | None], X: Array, ranges: Array
) -> tuple[tuple[InputType | None, ...], Array | None]:
    """Each input's declared type, and the model's box if it gives one for all that need it.

    `ranges` are those that the model normalises by, and NaN where it has none.
    """
    box = np.where(np.isnan(ranges), np.column_stack([X.min(axis=0), X.max(axis=0)]), ranges)
    types: list[InputType | None] = [None] * X.shape[1]
    # A transform counts the column of tasks, and the user does not.
    transform = process.input_transform if process.task_column in (None, X.shape[1]) else None
    for j, one in (*_by_transforms(transform, X, box), *_by_kernels(process.gp, axes, X)):
        types[j] = one
    is_known = ~np.isnan(ranges[:, 0])
    needs_none = [isinstance(one, Categorical | Fidelity) for one in types]
    return tuple(types), box if is_known.any() and (is_known | needs_none).all() else None
