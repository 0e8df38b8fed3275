"""Repeated runs: whether they agree, and their sums point by point."""

from dataclasses import dataclass, replace

import numpy as np

from gp_planning._autogp.runs import distinct_rows
from gp_planning._base.types import Array
from gp_planning._diagnostics.noise import is_stated
from gp_planning._gp.replicates import DistinctPoints
from gp_planning.emulator import Emulator

# Stated noise fixes its own level as firmly as this many repeats would, to about 2%.
_STATED_FREEDOM = 1000.0
# A run that is stated to be exact gets this share of the output's variance as noise.
_LEAST_STATED = 1e-12
# Repeats agree if they differ by less than this share of the usual step from one point's output to
# the next in size, as after a parallel sum or single precision. That step is taken over so many.
_AGREEING, _STEPS = 1e-3, 4
# So many repeats must agree. One or two may be rows that were entered twice.
_LEAST_AGREEING = 3


def repeats_agree(X: Array, y: Array) -> bool:
    """Whether repeats show the simulator to be deterministic, from (n, d) inputs and (n,) outputs.

    Every repeat must agree. Counts and rounded outputs may do so by chance, so a repeat of a value
    that k points share counts for 1 / k. One at a shared extreme counts for nothing, since noise
    stops at a limit too.
    """
    sites = DistinctPoints.of(X)
    if sites.freedom < _LEAST_AGREEING:
        return False
    first = y[np.unique(sites.of_run, return_index=True)[1]]
    values, place, sharing = np.unique(first, return_inverse=True, return_counts=True)
    above, below = (values[np.clip(place + k, 0, len(values) - 1)] for k in (_STEPS, -_STEPS))
    slack = _AGREEING * (above - below) / (2 * _STEPS)
    if (np.abs(y - first[sites.of_run]) > slack[sites.of_run]).any():
        return False
    worth = 1 / sharing
    worth[[0, -1]] = sharing[[0, -1]] == 1
    return bool((sites.counts - 1) @ worth[place] >= _LEAST_AGREEING)


def is_deterministic(emulator: Emulator, told: bool | None = None) -> bool | None:
    """What the caller was `told`, or else the model, or else True if repeats agree, or None."""
    e = emulator
    if told is None and e.search is not None:
        told = e.search.deterministic
    if told is None and not is_stated(e) and repeats_agree(e.X, e.y):
        return True
    return told


@dataclass(frozen=True, eq=False)
class Repeats:
    """Each distinct point, with the mean `y` of its runs.

    Attributes
    ----------
    squares, cubes
        The sums of those powers of the runs' distances from that mean.
    stated
        The noise variance of each mean, if the user gave that of each run.
    sign
        That of all the runs, of which some may be zero, or else 0.
    """

    X: Array
    y: Array
    counts: Array
    squares: Array
    cubes: Array
    stated: Array | None
    sign: float

    @classmethod
    def of(cls, sites: DistinctPoints, y: Array, stated: Array | None) -> "Repeats":
        means, noise = sites.means(y), None
        if stated is not None:
            means, noise = sites.weighed(y, usable_noise(stated, y))
        apart, sign = y - means[sites.of_run], float(y.min() >= 0) - float(y.max() <= 0)
        return cls(
            sites.X, means, sites.counts, sites.sums(apart**2), sites.sums(apart**3), noise, sign
        )

    @property
    def freedom(self) -> float:
        """The degrees of freedom with which the noise is known, before any model is fitted."""
        return float((self.counts - 1).sum()) if self.stated is None else _STATED_FREEDOM

    def level(self, pattern: Array, guess: Array) -> float:
        """The multiple of a pattern of variances that the runs have about guessed means."""
        squares = self.squares + self.counts * (self.y - guess) ** 2
        return float((squares / pattern).sum() / self.counts.sum())

    def some(self, most: int) -> "Repeats":
        """Up to so many of the points, in an order that their values give."""
        rows = distinct_rows(self.X, self.y, most)
        own = {name: v[rows] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **own)  # type: ignore[arg-type]


def usable_noise(stated: Array, y: Array) -> Array:
    """Stated variances by which runs can be weighed."""
    return np.maximum(stated, _LEAST_STATED * y.var())
