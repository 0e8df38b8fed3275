"""The runs of a random simulator, summed up point by point."""

from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base.types import Array
from gp_planning._gp.pooling import Sites
from gp_planning.modelling._runs import distinct_rows

# Stated noise fixes its own level as firmly as this many repeats would, to about 2%.
_STATED_FREEDOM = 1000.0
# A run that is stated to be exact gets this share of the output's variance as noise.
_LEAST_STATED = 1e-12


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
    def of(cls, sites: Sites, y: Array, stated: Array | None) -> "Repeats":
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
