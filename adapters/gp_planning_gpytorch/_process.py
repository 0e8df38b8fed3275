"""Evaluates one output of a GPyTorch model through its own `forward`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from gpytorch import kernels as gk
from gpytorch.distributions import MultitaskMultivariateNormal
from gpytorch.lazy import LazyEvaluatedKernelTensor
from linear_operator import operators as ops

from gp_planning.adapter import Array, PlanningError
from gp_planning_gpytorch._isolation import as_array, as_tensor, exactly, required

# Points are handed to the library this many at a time, since it may form their whole covariance.
# Two such blocks stay under the 800 rows at which it turns to approximate algebra.
BLOCK_ROWS = 384


def in_blocks(X: Array) -> list[Array]:
    return np.array_split(X, max(-(-len(X) // BLOCK_ROWS), 1))


def _task_matrix(operator: Any, task: int, n_tasks: int, interleaved: bool) -> torch.Tensor:
    """One task's block of a multitask covariance, without forming the rest where possible."""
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
    latent processes. `anchors` are points that every evaluation includes, so that a grid that
    follows its input stays put.
    """

    gp: Any
    index: int = 0
    input_transform: Any = None
    batch: tuple[int, ...] = ()
    task_input: tuple[int, ...] | None = None
    task_column: int | None = None
    mixing: Array | None = None
    anchors: Array | None = None
    shift: float = 0.0
    scale: float = 1.0

    @property
    def is_told_tasks(self) -> bool:
        return self.task_input is not None or self.task_column is not None

    def arguments(self, X: Array, tasks: Array | None = None) -> tuple[torch.Tensor, ...]:
        """What `forward` takes for these points of the user's, by default all of this output."""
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
        """This output's part of values whose last `ndim` axes run over points."""
        stack = values.reshape(-1, *values.shape[values.ndim - ndim :])
        if self.mixing is not None:
            stack = stack.expand(len(self.mixing), *stack.shape[1:])
            return np.tensordot(self.mixing**power, as_array(stack), axes=1)
        return as_array(stack[self.index if len(stack) > 1 else 0])

    def _moments(self, normal: Any) -> tuple[Array, Array]:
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
        """A variational model that was never called starts its distribution at random."""
        flags = (v for name, v in self.gp.named_buffers() if name.endswith("params_initialized"))
        return not all(flags)

    def _at(self, X: Array, call: Any) -> tuple[Array, Array]:
        parts, solving = [], self.gp if call is self.gp else None
        with exactly(solving=solving, drawing=solving is not None and self._is_unset):
            for block in in_blocks(X):
                points = block if self.anchors is None else np.vstack([block, self.anchors])
                moments = self._moments(call(*self.arguments(points)))
                parts.append(np.array(moments)[:, : len(block)])
        mean, variance = np.concatenate(parts, axis=1)
        return mean, variance

    def mean(self, X: Array) -> Array:
        return self._at(X, self.gp.forward)[0]

    def diag(self, A: Array) -> Array:
        return self._at(A, self.gp.forward)[1]

    def posterior(self, X: Array) -> tuple[Array, Array]:
        """The library's own latent mean and variance."""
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
        extra = [] if self.anchors is None else [self.anchors]
        points, where = np.unique(np.vstack([A, B, *extra]), axis=0, return_inverse=True)
        i, j = where.ravel()[: len(A)], where.ravel()[len(A) : len(A) + len(B)]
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
