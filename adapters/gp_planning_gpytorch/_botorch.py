"""What BoTorch adds to GPyTorch: transforms, stored runs, types of input, and ensembles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from gp_planning.adapter import (
    Array,
    Categorical,
    Fidelity,
    InputType,
    Integer,
    Log,
    PlanningError,
    Transform,
    split_output_map,
)
from gp_planning_gpytorch._isolation import as_array, as_tensor, exactly, is_a, is_from, required
from gp_planning_gpytorch._outputs import BLOCK_ROWS, Output, Process, in_blocks
from gp_planning_gpytorch._recognition import KernelAxes

# Rows that were transformed in single precision agree with ours within this; stale ones do not.
_SAME_ROWS = 1e-4
# The members are compared between this many pairs of runs. At the runs they all agree.
_COMPARED_POINTS = 64

Declarations = Iterator[tuple[int, InputType]]


def is_sampled(model: Any) -> bool:
    """Tell whether the hyperparameters are posterior draws, as in a fully Bayesian model."""
    return bool(getattr(model, "_is_fully_bayesian", False))


def is_ensemble(model: Any) -> bool:
    return is_sampled(model) or bool(getattr(model, "_is_ensemble", False))


def check_supported(model: Any) -> None:
    """Refuse the models that are not one emulator."""
    name = type(model).__name__
    if is_sampled(model) and model.covar_module is None:
        raise PlanningError(f"This {name} is not fitted. Call fit_fully_bayesian_model_nuts first.")
    if is_ensemble(model) and is_a(model, "MultiTaskGP"):
        raise PlanningError(
            f"A {name} is an ensemble of multitask models, which cannot be read. Fit a "
            "MultiTaskGP, or an ensemble for each task."
        )
    if len(getattr(model, "batch_shape", ())) > is_ensemble(model):
        raise PlanningError(
            f"This {name} is a batch of models, such as fantasies, and not one emulator. Pass the "
            "model that was fitted to the real runs."
        )


def input_transform(model: Any) -> Any:
    """Get a BoTorch model's input transform, or None."""
    return getattr(model, "input_transform", None) if is_from(model, "botorch") else None


def raw_inputs(model: Any) -> torch.Tensor:
    """Return an exact model's first input tensor before any transform. It ends in eval mode."""
    restore_raw_inputs(model)
    if not is_sampled(model):  # Training mode would throw the samples away.
        model.train()
    is_transformed = getattr(model, "_has_transformed_inputs", False)
    raw = model._original_train_inputs if is_transformed else model.train_inputs[0]
    model.eval()
    return raw


def restore_raw_inputs(model: Any) -> None:
    """On a private copy, put the raw training rows where evaluation mode expects them."""
    if input_transform(model) is None or not required(model, "_has_transformed_inputs"):
        return
    raw, used = required(model, "_original_train_inputs"), model.train_inputs[0]
    transform = model.input_transform.eval()
    again = transform.preprocess_transform(raw)
    if again.shape == used.shape and torch.allclose(again, used, rtol=_SAME_ROWS, atol=_SAME_ROWS):
        return
    # set_train_data and subset_output leave the raw rows stale.
    try:
        model._original_train_inputs = transform.untransform(used)
    except NotImplementedError:
        raise PlanningError(
            "The model's raw training inputs are stale and its input transform cannot be "
            "undone. Build the model afresh from its data."
        ) from None


def _input_steps(transform: Any) -> list[Any]:
    """Flatten an input transform into the list of its steps."""
    if is_a(transform, "ChainedInputTransform"):
        return [step for part in transform.values() for step in _input_steps(part)]
    return [] if transform is None else [transform]


def _declared_ranges(transform: Any, n_inputs: int) -> Array:
    """Return the (d, 2) bounds that a Normalize or Warp was given, with NaN for none."""
    ranges, is_log = np.full((n_inputs, 2), np.nan), np.zeros(n_inputs, dtype=bool)
    for step in _input_steps(transform):
        if type(step).__name__ == "Log10" and not step.reverse:
            is_log[as_array(step.indices).astype(int)] = True
        elif type(step).__name__ != "Round":
            step = getattr(step, "_normalize", step)  # A Warp has one from BoTorch 0.13 on.
            if type(step).__name__ == "Normalize" and not step.learn_bounds and not step.reverse:
                columns = np.asarray(getattr(step, "indices", np.arange(n_inputs)))
                width = as_array(step.coefficient).ravel()
                if len(width) == len(columns):
                    off_centre = getattr(step, "center", 0.5) - 0.5
                    low = as_array(step.offset).ravel() + off_centre * width
                    ranges[columns] = np.column_stack([low, low + width])
            break
    ranges[is_log] = 10 ** ranges[is_log]
    return ranges


@dataclass(frozen=True, eq=False)
class _OneOutput:
    """One output's view of a chain of outcome transforms."""

    chain: tuple[Any, ...]
    index: int
    n_outputs: int

    def _table(self, values: Array) -> torch.Tensor:
        return as_tensor(np.tile(values[:, None], self.n_outputs))

    def forward(self, y: Array) -> Array:
        Y = self._table(y)
        with exactly():
            for step in self.chain:
                Y = step(Y)[0]
        return as_array(Y[:, self.index])

    def inverse(self, z: Array) -> Array:
        Y = self._table(z)
        with exactly():
            for step in reversed(self.chain):
                Y = step.untransform(Y)[0]
        return as_array(Y[:, self.index])


def _standardisation(step: Any, process: Process) -> tuple[float, float]:
    """Return the mean and sd by which an outcome transform standardises this output."""
    if type(step).__name__ == "Standardize":
        means, sds = as_array(step.means).ravel(), as_array(step.stdvs).ravel()
        return means[process.index % len(means)], sds[process.index % len(means)]
    if process.task_column is None:
        raise PlanningError(
            "StratifiedStandardize scales each task apart, so each is an output of its own. Leave "
            "the column of tasks out of bounds, or use Standardize."
        )
    width = int(process.gp.train_inputs[0].shape[-1])
    with exactly():
        tasks = as_tensor(np.full((2, width), process.index))
        zero, unit = as_array(step.untransform(as_tensor(np.eye(2)[:, 1:]), X=tasks)[0]).ravel()
    return zero, unit - zero


def output_map(model: Any, process: Process, z: Array) -> tuple[Transform | None, float, float]:
    """Split the outcome transform into a nonlinear part, and a shift and scale to its latent."""
    outer = getattr(model, "outcome_transform", None)
    if outer is None:
        return None, 0.0, 1.0
    chain = list(outer.values()) if is_a(outer, "ChainedOutcomeTransform") else [outer]
    shift, scale = 0.0, 1.0
    while chain and type(chain[-1]).__name__ in ("Standardize", "StratifiedStandardize"):
        mean, sd = _standardisation(chain.pop(), process)
        shift, scale = mean + sd * shift, sd * scale
    if not chain:
        return None, shift, scale
    count = 1 if process.is_told_tasks else model.num_outputs
    column = _OneOutput(tuple(chain), process.index % count, count)
    name = " and ".join(type(step).__name__ for step in chain)
    transform = Transform(name, column.forward, column.inverse)
    nonlinear, offset, factor = split_output_map(transform, shift + scale * z)
    return nonlinear, offset + factor * shift, factor * scale


def posterior_mean(model: Any, index: int, X: Array) -> Array:
    """Return the mean of `model.posterior`, which under Log is not exp of the latent mean."""
    with exactly(solving=model):
        means = [model.posterior(x).mean for x in as_tensor(X).split(BLOCK_ROWS)]
    whole = as_array(torch.cat(means, dim=-2))
    return whole[..., 0].mean(axis=0) if is_ensemble(model) else whole[:, index]


def _indices(values: Any) -> list[int]:
    return [] if values is None else [int(j) for j in values]


def _by_kernels(gp: Any, axes: KernelAxes, X: Array) -> Declarations:
    """Yield the inputs that the model's kernels treat as categories or fidelities."""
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
    """Yield the types that the leading steps declare. Only those see the user's own columns."""
    for step in _input_steps(transform):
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
    process: Process, axes: KernelAxes, X: Array
) -> tuple[tuple[InputType | None, ...], Array | None]:
    """Return each input's declared type, and the model's box if all that need one have one."""
    # A transform counts the column of tasks, and the user does not.
    task_columns = [] if process.task_column is None else [process.task_column]
    ranges = _declared_ranges(process.input_transform, X.shape[1] + len(task_columns))
    ranges = np.delete(ranges, task_columns, axis=0)
    box = np.where(np.isnan(ranges), np.column_stack([X.min(axis=0), X.max(axis=0)]), ranges)
    types: list[InputType | None] = [None] * X.shape[1]
    transform = process.input_transform if process.task_column in (None, X.shape[1]) else None
    for j, input_type in (*_by_transforms(transform, X, box), *_by_kernels(process.gp, axes, X)):
        types[j] = input_type
    is_known = ~np.isnan(ranges[:, 0])
    needs_none = [isinstance(input_type, Categorical | Fidelity) for input_type in types]
    return tuple(types), box if is_known.any() and (is_known | needs_none).all() else None


def _member_moments(process: Process, X: Array) -> Array:
    """Return the members' means and variances in the model's units: (2, members, n)."""
    parts = []
    with exactly(solving=process.gp):
        for block in in_blocks(X):
            normal = process.gp(*process.arguments(block))
            variance = normal.lazy_covariance_matrix.diagonal(dim1=-1, dim2=-2)
            parts.append([as_array(normal.mean), as_array(variance)])
    return np.concatenate(parts, axis=-1)


def ensemble_posterior(process: Process, X: Array) -> tuple[Array, Array]:
    """Return the latent mean and variance of the members' equal mixture."""
    means, variances = _member_moments(process, X)
    variance = variances.mean(axis=0) + means.var(axis=0)
    return process.shift + process.scale * means.mean(axis=0), process.scale**2 * variance


def central_member(members: Sequence[Output]) -> Output:
    """Pick the member whose mean is nearest to the ensemble's. Its kernel stands for the whole."""
    X = members[0].X
    between = (X + np.roll(X, len(X) // 2, axis=0))[:_COMPARED_POINTS] / 2
    means = _member_moments(members[0].process, between)[0]
    index = int(((means - means.mean(axis=0)) ** 2).sum(axis=1).argmin())
    return replace(members[index % len(members)], process=replace(members[0].process, index=index))
