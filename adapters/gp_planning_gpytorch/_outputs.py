"""The outputs of a GPyTorch model: the process of each, from `forward`, and its runs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from gpytorch import kernels as gk
from gpytorch import likelihoods as gl
from gpytorch import variational
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from gpytorch.lazy import LazyEvaluatedKernelTensor
from linear_operator import operators as ops

from gp_planning.adapter import Array, PlanningError, Runs, find_scaling
from gp_planning_gpytorch._isolation import as_array, as_tensor, exactly, is_a, required

# Points are handed to the library this many at a time, since it may form their whole covariance.
# Two such blocks stay under the 800 rows at which it turns to approximate algebra.
BLOCK_ROWS = 384

# Any few rows show how many outputs a model has.
_PROBED_ROWS = 4


def distinct_rows(A: Array, B: Array, *others: Array) -> tuple[Array, Array, Array]:
    """Pool sets of points without duplicates, and find the places there of A's rows and of B's."""
    points, where = np.unique(np.vstack([A, B, *others]), axis=0, return_inverse=True)
    return points, where.ravel()[: len(A)], where.ravel()[len(A) : len(A) + len(B)]


def in_blocks(X: Array) -> list[Array]:
    return np.array_split(X, max(-(-len(X) // BLOCK_ROWS), 1))


def _task_matrix(operator: Any, task: int, n_tasks: int, interleaved: bool) -> torch.Tensor:
    """Extract one task's block of a multitask covariance, if possible without forming the rest."""
    operator = operator.evaluate_kernel()
    if isinstance(operator, ops.BlockLinearOperator):
        return operator.base_linear_op.to_dense()[..., task, :, :]
    if interleaved and type(operator) is ops.KroneckerProductLinearOperator:
        data, tasks = operator.linear_ops
        return data.to_dense() * tasks.to_dense()[..., task, task]
    n = operator.shape[-1] // n_tasks
    rows = slice(task, None, n_tasks) if interleaved else slice(task * n, (task + 1) * n)
    return operator.to_dense()[..., rows, rows]


@dataclass(frozen=True, eq=False)
class Process:
    """The prior and posterior of output `index`, in units of `shift + scale * model`.

    `task_input` says that the output is chosen by a second argument of `forward`, and `task_column`
    by that column of its first. `mixing` holds the coefficients with which it combines a batch of
    latent processes. `grid_extremes` are points that every evaluation includes, so that a grid that
    follows its input stays put.
    """

    gp: Any
    index: int = 0
    input_transform: Any = None
    batch: tuple[int, ...] = ()
    task_input: tuple[int, ...] | None = None
    task_column: int | None = None
    mixing: Array | None = None
    grid_extremes: tuple[Array, ...] = ()
    shift: float = 0.0
    scale: float = 1.0

    @property
    def is_told_tasks(self) -> bool:
        return self.task_input is not None or self.task_column is not None

    def arguments(self, X: Array, tasks: Array | None = None) -> tuple[torch.Tensor, ...]:
        """Build what `forward` takes for (n, d) points, by default all of this output."""
        tasks = np.full(len(X), self.index) if tasks is None else tasks
        x = as_tensor(X if self.task_column is None else np.insert(X, self.task_column, tasks, 1))
        if self.input_transform is not None:
            x = self.input_transform(x)
            if x.shape[-2] != len(X) or (x.ndim > 2 and not self.batch):
                raise PlanningError(
                    "The input transform turns each point into several. Plan with the model "
                    "before InputPerturbation or AppendFeatures is added."
                )
        if self.task_input is not None:
            return x, torch.tensor(tasks, dtype=torch.long).reshape(len(X), *self.task_input)
        return (x.expand(*self.batch, *x.shape[-2:]),)

    def _pick(self, values: torch.Tensor, ndim: int, power: int = 1) -> Array:
        """Take this output's part of values whose last `ndim` axes run over points."""
        stack = values.reshape(-1, *values.shape[values.ndim - ndim :])
        if self.mixing is not None:
            stack = stack.expand(len(self.mixing), *stack.shape[1:])
            return np.tensordot(self.mixing**power, as_array(stack), axes=1)
        return as_array(stack[self.index if len(stack) > 1 else 0])

    def _moments(self, normal: Any) -> tuple[Array, Array]:
        """Return this output's (n,) mean and variance under a distribution."""
        # `variance` would clip small values.
        operator = normal.lazy_covariance_matrix
        if any(type(module) is gk.GridKernel for module in self.gp.modules()):
            operator = operator.to_dense()  # On its own grid it ignores a request for the diagonal.
        variance = operator.diagonal(dim1=-1, dim2=-2)
        mean = normal.mean
        if isinstance(normal, MultitaskMultivariateNormal):
            interleaved = required(normal, "_interleaved")
            variance = variance.reshape(mean.shape if interleaved else mean.mT.shape)
            variance = variance if interleaved else variance.mT
            pair = as_array(mean[..., self.index]), as_array(variance[..., self.index])
        else:
            pair = self._pick(mean, 1), self._pick(variance, 1, 2)
        return self.shift + self.scale * pair[0], self.scale**2 * pair[1]

    @property
    def _is_unset(self) -> bool:
        """Tell whether a variational model was never called, and so would start at random."""
        flags = (v for name, v in self.gp.named_buffers() if name.endswith("params_initialized"))
        return not all(flags)

    def _at(self, X: Array, call: Any) -> tuple[Array, Array]:
        """Evaluate the mean and variance under `call`, the prior or the posterior, in blocks."""
        parts, solving = [], self.gp if call is self.gp else None
        with exactly(solving=solving, drawing=solving is not None and self._is_unset):
            for block in in_blocks(X):
                points = np.vstack([block, *self.grid_extremes])
                moments = self._moments(call(*self.arguments(points)))
                parts.append(np.array(moments)[:, : len(block)])
        mean, variance = np.concatenate(parts, axis=1)
        return mean, variance

    def mean(self, X: Array) -> Array:
        return self._at(X, self.gp.forward)[0]

    def diag(self, A: Array) -> Array:
        return self._at(A, self.gp.forward)[1]

    def posterior(self, X: Array) -> tuple[Array, Array]:
        """Return the library's own latent mean and variance."""
        return self._at(X, self.gp)

    @cached_property
    def is_sliceable(self) -> bool:
        special = (gk.InducingPointKernel, gk.GridKernel)
        return not any(isinstance(module, special) for module in self.gp.modules())

    def __call__(self, A: Array, B: Array) -> Array:
        with exactly():
            rows = [[self._cross(a, b) for b in in_blocks(B)] for a in in_blocks(A)]
        return self.scale**2 * np.block(rows)

    def _cross(self, A: Array, B: Array) -> Array:
        """Evaluate the prior covariance of two blocks of points, in the model's units."""
        points, i, j = distinct_rows(A, B, *self.grid_extremes)
        normal = self.gp.forward(*self.arguments(points))
        operator = normal.lazy_covariance_matrix
        if isinstance(normal, MultitaskMultivariateNormal):
            interleaved = required(normal, "_interleaved")
            K = _task_matrix(operator, self.index, normal.num_tasks, interleaved)
            return as_array(K)[np.ix_(i, j)]
        disjoint = len(points) == len(A) + len(B)
        if disjoint and self.is_sliceable and type(operator) is LazyEvaluatedKernelTensor:
            x = operator.x1
            cross = operator.kernel.forward(x[..., i, :], x[..., j, :], **operator.params)
            return self._pick(cross.to_dense(), 2, 2)
        return self._pick(operator.to_dense(), 2, 2)[np.ix_(i, j)]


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
    """Count the values that `forward` describes at each point."""
    with exactly(drawing=True):  # A kernel of random features draws them at its first call.
        normal = process.gp.forward(*process.arguments(X))
    if not isinstance(normal, MultivariateNormal):
        raise PlanningError("forward must return a GPyTorch MultivariateNormal. Make it do so.")
    operator = normal.lazy_covariance_matrix
    return max(normal.mean.numel(), operator.shape[:-1].numel()) // len(X)


def _grid_extremes(gp: Any, X: Array) -> tuple[Array, ...]:
    """Return the runs with the extreme inputs, if the model has a grid that follows its input."""
    if not any(getattr(module, "grid_is_dynamic", False) for module in gp.modules()):
        return ()
    return tuple(X[np.unique([X.argmin(axis=0), X.argmax(axis=0)])])


def exact_outputs(gp: Any, raw: torch.Tensor, transform: Any, is_ensemble: bool) -> list[Output]:
    """List the outputs of an ExactGP, or its members. `raw` is its input before `transform`."""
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
    first = Process(gp, 0, transform, raw.shape[:-2], grid_extremes=_grid_extremes(gp, inputs[0]))
    if count_outputs(first, inputs[0]) > len(targets) and not is_ensemble:
        raise PlanningError(
            "This is a batch of models for the same targets, not one emulator. Pass one of them."
        )
    return [
        Output(replace(first, index=j), inputs[j % len(inputs)], z) for j, z in enumerate(targets)
    ]


def _split_by_task(process: Process, X: Array, targets: Array, tasks: Array) -> list[Output]:
    """Make an output of each task's rows in one table of runs."""
    rows = {task: tasks == task for task in np.unique(tasks).tolist()}
    return [
        Output(replace(process, index=task), X[is_in_task], targets[is_in_task], is_in_task)
        for task, is_in_task in rows.items()
    ]


def _indexed_outputs(gp: Any, X: Array, targets: Array) -> list[Output]:
    """List the tasks of a model whose `forward` takes a task index after the inputs."""
    tasks = as_array(gp.train_inputs[1])
    whole = (tasks == np.round(tasks)).all()
    if len(gp.train_inputs) > 2 or tasks.size != len(X) or targets.ndim > 1 or not whole:
        raise PlanningError(
            "forward takes several tensors that are not inputs and a task index. Join the "
            "inputs into one tensor, and split them inside forward."
        )
    process = Process(gp, task_input=tasks.shape[1:])
    return _split_by_task(process, X, targets, tasks.ravel().astype(int))


def task_outputs(gp: Any, raw: torch.Tensor, transform: Any, n_inputs: int | None) -> list[Output]:
    """List a MultiTaskGP's tasks. If the region has the column of tasks, they are one output."""
    X, targets = as_array(raw), as_array(gp.train_targets)
    column = required(gp, "_task_feature") % X.shape[1]
    if n_inputs == X.shape[1]:
        return [Output(Process(gp, 0, transform), X, targets)]
    process = Process(gp, 0, transform, task_column=column)
    return _split_by_task(process, np.delete(X, column, axis=1), targets, X[:, column].astype(int))


def _can_be_undone(transform: Any) -> bool:
    """Tell whether the stored rows can be untransformed: nothing rounds, or was trained since."""
    return transform is None or not any(
        is_a(step, "Round") or any(True for _ in step.parameters(recurse=False))
        for step in transform.modules()
    )


def _attached_runs(gp: Any, transform: Any) -> tuple[Array, Array] | None:
    """Recover X and the (n, m) targets that a variational model keeps, if it keeps any."""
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


def variational_outputs(gp: Any, transform: Any, runs: Runs | None) -> list[Output]:
    """List the outputs of an ApproximateGP, with the user's runs or those attached to it."""
    attached = _attached_runs(gp, transform)
    if runs and attached and all(map(find_scaling, (runs.X, runs.Y), attached)):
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
