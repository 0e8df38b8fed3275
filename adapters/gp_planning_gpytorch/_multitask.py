"""Outputs that inform one another: derivatives, and the tasks of a multitask model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gpytorch.lazy import LazyEvaluatedKernelTensor
from gpytorch.likelihoods import MultitaskGaussianLikelihood
from gpytorch.models import ApproximateGP

from gp_planning.adapter import Array, Companions
from gp_planning_gpytorch._isolation import as_array, exactly, required
from gp_planning_gpytorch._noise import Noise, has_correlated_noise
from gp_planning_gpytorch._outputs import Output, Process, distinct_rows, in_blocks

# A forecast conditions on up to four times the observations in hand, and refits several times.
# Past this many that takes minutes, and each output is read on its own.
MOST_OBSERVATIONS = 1500
# A value and its slope are unrelated at one point, and related between any few.
_PROBED_RUNS = 3


@dataclass(frozen=True, eq=False)
class _Joint:
    """The covariance of any outputs, at (n, d + 1) points whose last column names the output.

    That of the process itself is on its latent scale.
    """

    process: Process

    def _split(self, points: Array) -> tuple[Array, Array, Array]:
        """Split points into their inputs, their tasks, and the scale of each one's output."""
        is_own = points[:, -1] == Companions.OWN
        tasks = np.where(is_own, self.process.index, points[:, -1]).astype(int)
        return points[:, :-1], tasks, np.where(is_own, self.process.scale, 1.0)

    def _of_rows(self, A: Array, tasks_a: Array, B: Array, tasks_b: Array) -> Array:
        """Evaluate the covariance of a model that is told each row's task."""
        points, i, j = distinct_rows(np.column_stack([A, tasks_a]), np.column_stack([B, tasks_b]))
        normal = self.process.gp.forward(*self.process.arguments(points[:, :-1], points[:, -1]))
        return as_array(normal.lazy_covariance_matrix.to_dense())[np.ix_(i, j)]

    def _of_sites(self, A: Array, tasks_a: Array, B: Array, tasks_b: Array) -> Array:
        """Evaluate the covariance of a model that gives every task at each point."""
        points, i, j = distinct_rows(A, B)
        normal = self.process.gp.forward(*self.process.arguments(points))
        operator, count = normal.lazy_covariance_matrix, normal.num_tasks
        if not required(normal, "_interleaved"):
            entries = np.ix_(tasks_a * len(points) + i, tasks_b * len(points) + j)
            return as_array(operator.to_dense())[entries]
        if type(operator) is LazyEvaluatedKernelTensor and self.process.is_sliceable:
            (rows, i), (columns, j) = (np.unique(k, return_inverse=True) for k in (i, j))
            operator = operator.kernel.forward(
                operator.x1[rows], operator.x1[columns], **operator.params
            )
        return as_array(operator.to_dense())[np.ix_(count * i + tasks_a, count * j + tasks_b)]

    def _block(self, A: Array, B: Array) -> Array:
        evaluate = self._of_rows if self.process.is_told_tasks else self._of_sites
        (A, tasks_a, left), (B, tasks_b, right) = self._split(A), self._split(B)
        return left[:, None] * evaluate(A, tasks_a, B, tasks_b) * right

    def __call__(self, A: Array, B: Array) -> Array:
        if not len(A) or not len(B):
            return np.empty((len(A), len(B)))
        with exactly():
            return np.block([[self._block(a, b) for b in in_blocks(B)] for a in in_blocks(A)])

    def diag(self, A: Array) -> Array:
        return np.concatenate([self(block, block).diagonal() for block in in_blocks(A)])


def are_linked(likelihood: Any, outputs: Sequence[Output]) -> bool:
    """Tell whether an exact model's outputs covary. Independent ones may have a multitask form."""
    process, sites = outputs[0].process, outputs[0].X[:_PROBED_RUNS]
    has_tasks = isinstance(likelihood, MultitaskGaussianLikelihood) or process.is_told_tasks
    if len(outputs) == 1 or not has_tasks or isinstance(process.gp, ApproximateGP):
        return False
    if has_correlated_noise(likelihood):
        return True
    numbers = np.repeat([output.process.index for output in outputs], len(sites))
    points = np.column_stack([np.tile(sites, (len(outputs), 1)), numbers])
    return bool(_Joint(process)(points, points)[numbers[:, None] != numbers].any())


def companions_of(
    process: Process, outputs: Sequence[Output], noises: Sequence[Noise]
) -> Companions | None:
    """Gather the observations of all outputs but that of the process, in the model's units."""
    sites = [np.unique(output.X, axis=0) for output in outputs]
    points, residuals, variances, with_each_run = [], [], [], {}
    for output, noise in zip(outputs, noises, strict=True):
        number = output.process.index
        if number != process.index:
            points.append(np.column_stack([output.X, np.full(len(output.X), number)]))
            residuals.append(output.z - output.process.mean(output.X))
            variances.append(noise.given + noise.fitted)
            if all(np.array_equal(sites[0], other) for other in sites):
                with_each_run[number] = noise.of_a_new_run
    if not points:
        return None
    observed = np.vstack(points), np.concatenate(residuals), np.concatenate(variances)
    return Companions(_Joint(process), *observed, with_each_run)
