"""An ensemble of models of the same runs, such as SAAS, which is one emulator to its user."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gp_planning.adapter import Array
from gp_planning_gpytorch._isolation import as_array, exactly
from gp_planning_gpytorch._outputs import Output
from gp_planning_gpytorch._process import Process, in_blocks

# The members are compared between this many pairs of runs. At the runs they all agree.
_COMPARED_POINTS = 64


def _member_moments(process: Process, X: Array) -> Array:
    """Means and variances in the model's units: (2, members, len(X))."""
    parts = []
    with exactly(solving=process.gp):
        for block in in_blocks(X):
            normal = process.gp(*process.arguments(block))
            variance = normal.lazy_covariance_matrix.diagonal(dim1=-1, dim2=-2)
            parts.append([as_array(normal.mean), as_array(variance)])
    return np.concatenate(parts, axis=-1)


@dataclass(frozen=True, eq=False)
class EnsemblePosterior:
    """The latent mean and variance of the members' equal mixture."""

    process: Process

    def __call__(self, X: Array) -> tuple[Array, Array]:
        (means, variances), p = _member_moments(self.process, X), self.process
        variance = variances.mean(axis=0) + means.var(axis=0)
        return p.shift + p.scale * means.mean(axis=0), p.scale**2 * variance


def central_member(members: Sequence[Output]) -> Output:
    """The member that predicts most like the whole, whose kernel then stands for it."""
    X = members[0].X
    between = (X + np.roll(X, len(X) // 2, axis=0))[:_COMPARED_POINTS] / 2
    means = _member_moments(members[0].process, between)[0]
    index = int(((means - means.mean(axis=0)) ** 2).sum(axis=1).argmin())
    return replace(members[index % len(members)], process=replace(members[0].process, index=index))
