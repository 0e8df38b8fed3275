"""Replicates: whether they agree, and their sufficient statistics at each distinct point."""

from dataclasses import dataclass, replace

import numpy as np

from gp_planning._autogp.runs import distinct_rows
from gp_planning._base.types import Array
from gp_planning._diagnostics.noise import is_stated
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.replicates import DistinctPoints
from gp_planning.emulator import Emulator

# Stated noise fixes its own level as firmly as this many replicates would, to about 2%.
_STATED_DOF = 1000.0
# A run that is stated to be exact gets this share of the output's variance as noise.
_LEAST_STATED = 1e-12
# Replicates agree if they differ by less than this share of the usual gap from one point's output
# to the next in size, as after a parallel sum or single precision.
_AGREEING = 1e-3
# That gap is averaged over so many to each side.
_GAPS = 4
# So many replicates must agree. One or two may be rows that were entered twice.
_LEAST_AGREEING = 3


def replicates_agree(X: Array, y: Array) -> bool:
    """Say whether replicates show the simulator to be deterministic. X is (n, d) and y is (n,).

    Every replicate must agree. Counts and rounded outputs may do so by chance, so a replicate of a
    value that k points share counts for 1 / k. One at a shared extreme counts for nothing, since
    censoring stops noise too.
    """
    sites = DistinctPoints.of(X)
    if sites.dof < _LEAST_AGREEING:
        return False
    first = y[np.unique(sites.of_run, return_index=True)[1]]
    values, place, sharing = np.unique(first, return_inverse=True, return_counts=True)
    above, below = (values[np.clip(place + k, 0, len(values) - 1)] for k in (_GAPS, -_GAPS))
    slack = _AGREEING * (above - below) / (2 * _GAPS)
    if (np.abs(y - first[sites.of_run]) > slack[sites.of_run]).any():
        return False
    weights = 1 / sharing
    weights[[0, -1]] = sharing[[0, -1]] == 1
    return bool((sites.counts - 1) @ weights[place] >= _LEAST_AGREEING)


def is_deterministic(emulator: Emulator, told: bool | None = None) -> bool | None:
    """Return what the caller was `told`, or the model was, or True if replicates agree, or None."""
    if told is None:
        told = predictor_of(emulator).told_deterministic
    if told is None and not is_stated(emulator) and replicates_agree(emulator.X, emulator.y):
        return True
    return told


def floored_noise(stated: Array, y: Array) -> Array:
    """Keep stated variances above zero, so that runs can be weighted by their reciprocals."""
    return np.maximum(stated, _LEAST_STATED * y.var())


@dataclass(frozen=True, eq=False)
class Replicates:
    """Each distinct point, with the mean `y` of its runs.

    Attributes
    ----------
    squares, cubes
        The sums of those powers of the runs' distances from that mean.
    stated_noise
        The noise variance of each mean, if the user gave that of each run.
    sign
        That of all the runs, of which some may be zero, or else 0.
    """

    X: Array
    y: Array
    counts: Array
    squares: Array
    cubes: Array
    stated_noise: Array | None
    sign: float

    @classmethod
    def of(cls, sites: DistinctPoints, y: Array, stated: Array | None) -> "Replicates":
        means, noise = sites.means(y), None
        if stated is not None:
            means, noise = sites.weighted_means(y, floored_noise(stated, y))
        residuals, sign = y - means[sites.of_run], float(y.min() >= 0) - float(y.max() <= 0)
        squares, cubes = sites.sums(residuals**2), sites.sums(residuals**3)
        return cls(sites.X, means, sites.counts, squares, cubes, noise, sign)

    @property
    def dof(self) -> float:
        """The degrees of freedom with which the noise is known, before any model is fitted."""
        return float((self.counts - 1).sum()) if self.stated_noise is None else _STATED_DOF

    def squares_about(self, means: Array) -> Array:
        """Sum, at each point, the squared distances of its runs from another mean."""
        return self.squares + self.counts * (self.y - means) ** 2

    def subset(self, most: int) -> "Replicates":
        """Pick up to so many of the points, in an order that their values give."""
        rows = distinct_rows(self.X, self.y, most)
        return replace(
            self,
            X=self.X[rows],
            y=self.y[rows],
            counts=self.counts[rows],
            squares=self.squares[rows],
            cubes=self.cubes[rows],
            stated_noise=None if self.stated_noise is None else self.stated_noise[rows],
        )
