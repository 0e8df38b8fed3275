"""Replicates of a run pooled into one observation, so that the work follows the distinct points."""

from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning.emulator import Emulator

# With fewer degrees of freedom, replicates leave the noise uncertain by half or more.
_LEAST_DOF = 3
# Replicates that differ by less than this share of the output's sd are copies.
_COPIES = 1e-9


@dataclass(frozen=True, eq=False)
class DistinctPoints:
    """The distinct points of some runs. `of_run` gives each run's point, and `counts` the runs."""

    X: Array
    of_run: Array
    counts: Array

    @classmethod
    def of(cls, X: Array) -> "DistinctPoints":
        points, of_run, counts = np.unique(X, axis=0, return_inverse=True, return_counts=True)
        return cls(points, of_run.ravel(), counts)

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


def pooled(emulator: Emulator) -> Emulator:
    """Pool each point's replicates into one run, which predicts the same. No run may be exact."""
    points = DistinctPoints.of(emulator.X)
    latent, noise = points.weighted_means(
        emulator.to_latent(emulator.y), np.maximum(emulator.noise, TINY)
    )
    y = emulator.from_latent(latent)
    runs = replace(emulator, X=points.X, y=y, noise=noise, given_noise=np.zeros(len(y)))
    return replace(runs, posterior=None, predict=None, refit=None, outliers=())
