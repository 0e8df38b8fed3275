"""A random simulator, with its true mean and noise by brute force."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from benchmarks.cache import cached
from gp_planning._base.types import Array

# The truth is known at this many points, from this many runs at each, of which some are kept.
_POINTS, _REPEATS, _KEPT = 256, 4000, 200


@dataclass(frozen=True, eq=False)
class Truth:
    """The mean and the standard deviation at X, and a row of further runs for each point."""

    X: Array
    mean: Array
    sd: Array
    runs: Array
    repeats: int = _REPEATS

    def error(self, predicted: Array) -> float:
        """The RMSE in the mean, without what is only the error of `mean` itself."""
        squares, own = np.mean((predicted - self.mean) ** 2), np.mean(self.sd**2) / self.repeats
        return float(np.sqrt(max(squares - own, squares / 4)))


@dataclass(frozen=True, eq=False)
class RandomSimulator:
    """`function` takes a generator and an array for each input, and makes one run of each point."""

    function: Callable[..., Array]
    box: Array

    @property
    def name(self) -> str:
        return self.function.__name__.strip("_").replace("_", "-")

    @property
    def d(self) -> int:
        return len(self.box)

    def run(self, X: Array, rng: np.random.Generator) -> Array:
        return np.asarray(self.function(rng, *X.T), dtype=float)

    def sobol(self, n: int, rng: np.random.Generator) -> Array:
        U = qmc.Sobol(self.d, rng=rng).random_base2((n - 1).bit_length())[:n]
        return np.asarray(qmc.scale(U, *self.box.T))

    def runs(self, n: int, seed: int, repeats: int = 1) -> tuple[Array, Array]:
        """n runs in all, at Sobol points."""
        rng = np.random.default_rng([seed, *self.name.encode()])
        X = np.repeat(self.sobol(n // repeats, rng), repeats, axis=0)
        return X, self.run(X, rng)

    def _truth(self) -> tuple[Array, ...]:
        rng = np.random.default_rng(list(self.name.encode()))
        X = self.sobol(_POINTS, rng)
        Y = np.array([self.run(np.tile(x, (_REPEATS, 1)), rng) for x in X])
        return X, Y.mean(axis=1), Y.std(axis=1), Y[:, :_KEPT]

    def truth(self) -> Truth:
        X, mean, sd, runs = cached("random-truths", self.name, self._truth, uses_package=False)
        return Truth(X, mean, sd, runs)


def on_ranges(function: Callable[..., Array], *box: tuple[float, float]) -> RandomSimulator:
    return RandomSimulator(function, np.array(box, dtype=float))
