"""BoTorch's transforms and its ways of keeping the training data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from gp_planning.adapter import Array, PlanningError, Transform, split_output_map
from gp_planning_gpytorch._isolation import as_array, as_tensor, exactly, is_a, required
from gp_planning_gpytorch._process import BLOCK_ROWS, Process

# Rows that were transformed in single precision agree with ours within this; stale ones do not.
_SAME_ROWS = 1e-4


def is_botorch(model: Any) -> bool:
    return any(base.__module__.startswith("botorch.") for base in type(model).__mro__)


def is_sampled(model: Any) -> bool:
    """Whether the hyperparameters are draws of a sampler, as in a fully Bayesian model."""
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


def raw_inputs(model: Any) -> torch.Tensor:
    """An exact model's first input tensor before any transform. It is left ready to predict."""
    if is_botorch(model):
        restore_raw_inputs(model)
    if not is_sampled(model):  # Training mode would throw the samples away.
        model.train()
    is_transformed = getattr(model, "_has_transformed_inputs", False)
    raw = model._original_train_inputs if is_transformed else model.train_inputs[0]
    model.eval()
    return raw


def restore_raw_inputs(model: Any) -> None:
    """On a private copy, put the raw training rows where evaluation mode expects them."""
    if not hasattr(model, "input_transform") or not required(model, "_has_transformed_inputs"):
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


def input_steps(transform: Any) -> list[Any]:
    """An input transform as the list of its steps."""
    if is_a(transform, "ChainedInputTransform"):
        return [step for part in transform.values() for step in input_steps(part)]
    return [] if transform is None else [transform]


def declared_ranges(transform: Any, n_inputs: int) -> Array:
    """The (low, high) that a Normalize or Warp was given for each input, or NaN."""
    ranges, is_log = np.full((n_inputs, 2), np.nan), np.zeros(n_inputs, dtype=bool)
    for step in input_steps(transform):
        if type(step).__name__ == "Log10" and not step.reverse:
            is_log[as_array(step.indices).astype(int)] = True
        elif type(step).__name__ != "Round":
            step = getattr(step, "_normalize", step)  # A Warp has one from BoTorch 0.13 on.
            if type(step).__name__ == "Normalize" and not step.learn_bounds and not step.reverse:
                columns = np.asarray(getattr(step, "indices", np.arange(n_inputs)))
                width = as_array(step.coefficient).ravel()
                if len(width) == len(columns):
                    low = (
                        as_array(step.offset).ravel() + (getattr(step, "center", 0.5) - 0.5) * width
                    )
                    ranges[columns] = np.column_stack([low, low + width])
            break
    ranges[is_log] = 10 ** ranges[is_log]
    return ranges


def ranges_for(process: Process, n_inputs: int) -> Array:
    """`declared_ranges` of the user's inputs, among which a column of tasks is not."""
    if process.task_column is None:
        return declared_ranges(process.input_transform, n_inputs)
    return np.delete(declared_ranges(process.input_transform, n_inputs + 1), process.task_column, 0)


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
        zero, one = as_array(step.untransform(as_tensor(np.eye(2)[:, 1:]), X=tasks)[0]).ravel()
    return zero, one - zero


def output_map(model: Any, process: Process, z: Array) -> tuple[Transform | None, float, float]:
    """The nonlinear transform, and the shift and scale from the model's units to the latent."""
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


def own_prediction(model: Any, index: int, X: Array) -> Array:
    """The mean of `model.posterior`, which under Log is not the exponential of the latent one."""
    with exactly(solving=model):
        means = [model.posterior(x).mean for x in as_tensor(X).split(BLOCK_ROWS)]
    whole = as_array(torch.cat(means, dim=-2))
    return whole[..., 0].mean(axis=0) if is_ensemble(model) else whole[:, index]
