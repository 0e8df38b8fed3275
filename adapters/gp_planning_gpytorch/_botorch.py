"""BoTorch's transforms and its ways of keeping the training data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from gp_planning.adapter import Array, PlanningError, Transform, split_output_map
from gp_planning_gpytorch._isolation import as_array, as_tensor, exactly, is_a, required
from gp_planning_gpytorch._process import BLOCK_ROWS

# Rows that were transformed in single precision agree with ours within this; stale ones do not.
_SAME_ROWS = 1e-4


def is_botorch(model: Any) -> bool:
    return any(base.__module__.startswith("botorch.") for base in type(model).__mro__)


def check_supported(model: Any) -> None:
    """Refuse the models that are not one Gaussian process per output."""
    if is_a(model, "MultiTaskGP"):
        raise PlanningError(
            "MultiTaskGP keeps the task as a column of X, which has no region. Fit a "
            "SingleTaskGP per task, or a KroneckerMultiTaskGP."
        )
    ensemble = getattr(model, "_is_ensemble", False) or getattr(model, "_is_fully_bayesian", False)
    if ensemble or len(getattr(model, "batch_shape", ())):
        raise PlanningError(
            f"This {type(model).__name__} is a batch of models (an ensemble, fantasies or "
            "samples), not one emulator. Pass one SingleTaskGP fitted to the real runs."
        )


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


@dataclass(frozen=True, eq=False)
class _Column:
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


def output_map(
    model: Any, index: int, n_outputs: int, z: Array
) -> tuple[Transform | None, float, float]:
    """The nonlinear transform, and the shift and scale from the model's units to the latent."""
    outer = getattr(model, "outcome_transform", None)
    if outer is None:
        return None, 0.0, 1.0
    chain = list(outer.values()) if is_a(outer, "ChainedOutcomeTransform") else [outer]
    if any(is_a(step, "StratifiedStandardize") for step in chain):
        raise PlanningError("StratifiedStandardize scales each task apart. Use Standardize.")
    shift, scale = 0.0, 1.0
    while chain and type(chain[-1]).__name__ == "Standardize":
        step = chain.pop()
        mean, sd = step.means.reshape(-1)[index].item(), step.stdvs.reshape(-1)[index].item()
        shift, scale = mean + sd * shift, sd * scale
    if not chain:
        return None, shift, scale
    column = _Column(tuple(chain), index, n_outputs)
    name = " and ".join(type(step).__name__ for step in chain)
    transform = Transform(name, column.forward, column.inverse)
    nonlinear, offset, factor = split_output_map(transform, shift + scale * z)
    return nonlinear, offset + factor * shift, factor * scale


def own_prediction(model: Any, index: int, X: Array) -> Array:
    """The mean of `model.posterior`, which under Log is not the exponential of the latent one."""
    with exactly(solving=model):
        parts = [model.posterior(x).mean[:, index] for x in as_tensor(X).split(BLOCK_ROWS)]
    return as_array(torch.cat(parts))
