"""Repeats of a run as one observation, so that the work follows the distinct points."""

from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base.types import Array
from gp_planning.emulator import Emulator

# With fewer degrees of freedom, repeats leave the noise uncertain by half or more.
_LEAST_REPEATS = 3
# Repeats that differ by less than this share of the output's spread are copies.
_COPIES = 1e-9


@dataclass(frozen=True, eq=False)
class Sites:
    """The distinct points of some runs. `of_run` gives each run's site."""

    X: Array
    of_run: Array
    counts: Array

    @classmethod
    def of(cls, X: Array) -> "Sites":
        points, of_run, counts = np.unique(X, axis=0, return_inverse=True, return_counts=True)
        return cls(points, of_run.ravel(), counts)

    @property
    def freedom(self) -> int:
        """How many runs repeat an earlier one."""
        return len(self.of_run) - len(self.X)

    def sums(self, values: Array) -> Array:
        return np.bincount(self.of_run, values, len(self.X))

    def means(self, y: Array) -> Array:
        return np.asarray(self.sums(y) / self.counts)

    def squares(self, y: Array) -> Array:
        """For each site, the sum of its runs' squared distances from their mean."""
        return self.sums((y - self.means(y)[self.of_run]) ** 2)

    def differ(self, y: Array) -> Array:
        """Whether each site's runs have other outputs than copies would."""
        return np.asarray(self.squares(y) > self.counts * (_COPIES * y.std()) ** 2)

    def show_noise(self, y: Array) -> bool:
        """Whether there are enough repeats to measure noise by, and they are no copies."""
        return self.freedom >= _LEAST_REPEATS and bool(self.differ(y).any())

    def weighed(self, y: Array, noise: Array) -> tuple[Array, Array]:
        """The means that weigh runs by their precision, and the noise variances of those means."""
        precision = self.sums(1 / noise)
        return self.sums(y / noise) / precision, 1 / precision


def pooled(emulator: Emulator, sites: Sites | None = None) -> Emulator:
    """The emulator with one run for each site, which predicts the same. No run may be exact."""
    e, sites = emulator, sites or Sites.of(emulator.X)
    latent, noise = sites.weighed(e.to_latent(e.y), np.maximum(e.noise, 1e-300))
    runs = replace(e, X=sites.X, y=e.from_latent(latent), noise=noise, given_noise=0 * noise)
    return replace(runs, posterior=None, predict=None, refit=None, outliers=())
