"""Replicates of a run: whether they show noise or agree, and their pooling into one observation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning.emulator import Emulator

# With fewer degrees of freedom, replicates leave the noise uncertain by half or more.
_LEAST_DOF = 3
# Replicates that differ by less than this share of the output's sd are copies.
_COPIES = 1e-9
# Replicates agree if they differ by less than this share of the usual gap from one point's output
# to the next in size, as after a parallel sum or single precision.
_AGREEING = 1e-3
# That gap is averaged over so many to each side.
_GAPS = 4
# So many replicates must agree. One or two may be rows that were entered twice.
_LEAST_AGREEING = 3


@dataclass(frozen=True, eq=False)
class DistinctPoints:
    """The distinct points X of some runs.

    `first_runs` has each point's first row, `of_run` each run's point, and `counts` a point's runs.
    """

    X: Array
    first_runs: Array
    of_run: Array
    counts: Array

    @classmethod
    def of(cls, X: Array) -> "DistinctPoints":
        points, first_runs, of_run, counts = np.unique(
            X, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        return cls(points, first_runs, of_run.ravel(), counts)

    @property
    def dof(self) -> int:
        """The degrees of freedom for the noise: how many runs replicate an earlier one."""
        return len(self.of_run) - len(self.X)

    def sums(self, values: Array) -> Array:
        return np.bincount(self.of_run, values, len(self.X))

    def means(self, y: Array) -> Array:
        return np.asarray(self.sums(y) / self.counts)

    def squares(self, y: Array) -> Array:
        """Sum for each point its runs' squared distances from their mean."""
        return self.sums((y - self.means(y)[self.of_run]) ** 2)

    def differ(self, y: Array) -> Array:
        """Tell for each point whether its replicates differ by more than copies would."""
        return np.asarray(self.squares(y) > self.counts * (_COPIES * y.std()) ** 2)

    def show_noise(self, y: Array) -> bool:
        """Tell whether there are enough replicates to measure noise by, and they differ."""
        return self.dof >= _LEAST_DOF and bool(self.differ(y).any())

    def weighted_means(self, y: Array, noise: Array) -> tuple[Array, Array]:
        """Return each point's precision-weighted mean, and that mean's noise variance."""
        precision = self.sums(1 / noise)
        return self.sums(y / noise) / precision, 1 / precision


def replicates_agree(X: Array, y: Array) -> bool:
    """Say whether replicates show the simulator to be deterministic. X is (n, d) and y is (n,).

    Every replicate must agree. Counts and rounded outputs may do so by chance, so a replicate of a
    value that k points share counts for 1 / k. One at a shared extreme counts for nothing, since
    censoring stops noise too.
    """
    points = DistinctPoints.of(X)
    if points.dof < _LEAST_AGREEING:
        return False
    first = y[points.first_runs]
    values, place, sharing = np.unique(first, return_inverse=True, return_counts=True)
    above, below = (values[np.clip(place + k, 0, len(values) - 1)] for k in (_GAPS, -_GAPS))
    slack = _AGREEING * (above - below) / (2 * _GAPS)
    if (np.abs(y - first[points.of_run]) > slack[points.of_run]).any():
        return False
    weights = 1 / sharing
    weights[[0, -1]] = sharing[[0, -1]] == 1
    return bool((points.counts - 1) @ weights[place] >= _LEAST_AGREEING)


def count_copies(X: Array, y: Array) -> Array:
    """Count how often each run occurs, if replicates never differ, and else return ones."""
    points = DistinctPoints.of(X)
    is_exact = (y == y[points.first_runs][points.of_run]).all()
    return np.asarray(points.counts[points.of_run]) if is_exact else np.ones(len(y))


def pooled(emulator: Emulator) -> Emulator:
    """Pool each point's replicates into one run, which predicts the same. No run may be exact."""
    points = DistinctPoints.of(emulator.X)
    latent, noise = points.weighted_means(
        emulator.to_latent(emulator.y), np.maximum(emulator.noise, TINY)
    )
    y = emulator.from_latent(latent)
    runs = replace(emulator, X=points.X, y=y, noise=noise, given_noise=np.zeros(len(y)))
    return replace(runs, posterior=None, predict=None, refit=None, outliers=())


def aligned_runs(outputs: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Join m outputs' (X, y) as X and Y, (n, m), with NaN where a run lacks an output.

    Runs are matched by their point, and then by their place among its replicates.
    """
    if all(np.array_equal(X, outputs[0][0]) for X, _ in outputs):
        return outputs[0][0], np.column_stack([y for _, y in outputs])
    import pandas as pd

    columns = []
    for X, y in outputs:
        index = pd.DataFrame(X)
        index["replicate"] = index.groupby(list(index)).cumcount()
        columns.append(pd.Series(y, pd.MultiIndex.from_frame(index)))
    table = pd.concat(columns, axis="columns", sort=False)
    return table.index.to_frame().to_numpy(float)[:, :-1], table.to_numpy()
