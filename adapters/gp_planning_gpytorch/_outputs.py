"""Works out which outputs a GPyTorch model has, and which runs belong to each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from gpytorch import kernels as gk
from gpytorch import likelihoods as gl
from gpytorch import variational
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal

from gp_planning.adapter import Array, PlanningError, Runs, find_scaling
from gp_planning_gpytorch._isolation import as_array, exactly, is_a, required
from gp_planning_gpytorch._process import Process

# Any few rows show how many outputs a model has.
_PROBED_ROWS = 4


@dataclass(frozen=True, eq=False)
class Output:
    """One output and its runs. `z` is in the model's units, or None if only the user has it.

    Where the model keeps all tasks in one table, `rows` marks this output's.
    """

    process: Process
    X: Array
    z: Array | None
    rows: Array | None = None


class KernelModel(torch.nn.Module):
    """A bare kernel as a model with no runs."""

    def __init__(self, kernel: gk.Kernel) -> None:
        super().__init__()
        self.kernel = kernel

    def forward(self, x: torch.Tensor) -> MultivariateNormal:
        covariance = self.kernel(x)
        zeros = x.new_zeros(covariance.shape[:-1])
        if covariance.shape[-1] == len(x):
            return MultivariateNormal(zeros, covariance)
        return MultitaskMultivariateNormal(zeros.reshape(len(x), -1), covariance)


def count_outputs(process: Process, X: Array) -> int:
    """How many values `forward` describes at each point."""
    with exactly(drawing=True):  # A kernel of random features draws them at its first call.
        normal = process.gp.forward(*process.arguments(X))
    if not isinstance(normal, MultivariateNormal):
        raise PlanningError("forward must return a GPyTorch MultivariateNormal. Make it do so.")
    operator = normal.lazy_covariance_matrix
    return max(normal.mean.numel(), operator.shape[:-1].numel()) // len(X)


def _anchors(gp: Any, X: Array) -> Array | None:
    if not any(getattr(module, "grid_is_dynamic", False) for module in gp.modules()):
        return None
    return X[np.unique([X.argmin(axis=0), X.argmax(axis=0)])]


def exact_outputs(gp: Any, raw: torch.Tensor, transform: Any, is_ensemble: bool) -> list[Output]:
    """The outputs of an ExactGP, or its members. `raw` is its input before `transform`."""
    targets, n = as_array(gp.train_targets), raw.shape[-2]
    inputs = as_array(raw).reshape(-1, *raw.shape[-2:])
    if len(gp.train_inputs) > 1:
        return _indexed_outputs(gp, inputs[0], targets)
    if isinstance(gp.likelihood, gl.MultitaskGaussianLikelihood):
        if targets.ndim != 2:
            raise PlanningError("This is a batch of multitask models. Pass one of them.")
        targets = targets.T
    if targets.shape[-1] != n:
        raise PlanningError(
            f"The targets have shape {targets.shape} for {n} runs, so the model was trained on "
            f"the wrong loss. Rebuild it with targets of shape ({n},), and train it again."
        )
    targets = targets.reshape(-1, n)
    batch, anchors = tuple(raw.shape[:-2]), _anchors(gp, inputs[0])
    if (
        count_outputs(Process(gp, 0, transform, batch), inputs[0]) > len(targets)
        and not is_ensemble
    ):
        raise PlanningError(
            "This is a batch of models for the same targets, not one emulator. Pass one of them."
        )
    return [
        Output(Process(gp, j, transform, batch, anchors=anchors), inputs[j % len(inputs)], z)
        for j, z in enumerate(targets)
    ]


def _indexed_outputs(gp: Any, X: Array, targets: Array) -> list[Output]:
    tasks = as_array(gp.train_inputs[1])
    whole = (tasks == np.round(tasks)).all()
    if len(gp.train_inputs) > 2 or tasks.size != len(X) or targets.ndim > 1 or not whole:
        raise PlanningError(
            "forward takes several tensors that are not inputs and a task index. Join the "
            "inputs into one tensor, and split them inside forward."
        )
    rows = {int(task): tasks.ravel() == task for task in np.unique(tasks)}
    return [
        Output(Process(gp, task, task_input=tasks.shape[1:]), X[own], targets[own], own)
        for task, own in rows.items()
    ]


def task_outputs(gp: Any, raw: torch.Tensor, transform: Any, n_inputs: int | None) -> list[Output]:
    """A MultiTaskGP's tasks. If the region has the column of tasks too, they are one output."""
    X, targets = as_array(raw), as_array(gp.train_targets)
    column = required(gp, "_task_feature") % X.shape[1]
    tasks = X[:, column].astype(int)
    if n_inputs == X.shape[1]:
        return [Output(Process(gp, 0, transform), X, targets)]
    sites, outputs = np.delete(X, column, axis=1), []
    for task in np.unique(tasks).tolist():
        process, own = Process(gp, task, transform, task_column=column), tasks == task
        outputs.append(Output(process, sites[own], targets[own], own))
    return outputs


def _can_be_undone(transform: Any) -> bool:
    """The rows were transformed when the model was built, and training may have changed how."""
    return transform is None or not any(
        is_a(step, "Round") or any(True for _ in step.parameters(recurse=False))
        for step in transform.modules()
    )


def _attached_runs(gp: Any, transform: Any) -> tuple[Array, Array] | None:
    has_runs = getattr(gp, "train_inputs", None) and getattr(gp, "train_targets", None) is not None
    if not has_runs or not _can_be_undone(transform):
        return None
    try:
        with exactly():
            x = gp.train_inputs[0]
            X = as_array(x if transform is None else transform.untransform(x))
    except PlanningError:  # The transform has no inverse.
        return None
    return X.reshape(len(X), -1), as_array(gp.train_targets).reshape(len(X), -1)


def _are_scaled(runs: Runs, X: Array, targets: Array) -> bool:
    return None not in (find_scaling(runs.X, X), find_scaling(runs.Y, targets))


def variational_outputs(gp: Any, transform: Any, runs: Runs | None) -> list[Output]:
    """The outputs of an ApproximateGP, with the user's runs or those attached to it."""
    attached = _attached_runs(gp, transform)
    if runs is not None and attached is not None and _are_scaled(runs, *attached):
        runs = None  # The user's are then checked against the model's, and may give their units.
    if runs is not None:
        X, targets = runs.X, runs.Y
    elif attached is not None:
        X, targets = attached
    elif not _can_be_undone(transform):
        raise PlanningError(
            "This variational model keeps only its transformed inputs, and its input transform "
            "was trained since or loses information. Pass the training data as X= and y=."
        )
    else:
        raise PlanningError(
            "A variational model keeps neither its data nor its likelihood. Pass X=, y= and "
            "likelihood=."
        )
    strategy = gp.variational_strategy
    mixing: list[Array | None] = [None] * count_outputs(Process(gp, 0, transform), X[:_PROBED_ROWS])
    if isinstance(strategy, variational.LMCVariationalStrategy):
        mixing = list(as_array(strategy.lmc_coefficients).reshape(-1, strategy.num_tasks).T)
    elif isinstance(strategy, variational.IndependentMultitaskVariationalStrategy):
        mixing = [None] * strategy.num_tasks
    columns = targets.shape[1]
    if columns != len(mixing):
        raise PlanningError(
            f"The model has {len(mixing)} outputs and y has {columns}. Pass a column for each."
        )
    return [
        Output(Process(gp, j, transform, mixing=row), X, None if runs else targets[:, j])
        for j, row in enumerate(mixing)
    ]
