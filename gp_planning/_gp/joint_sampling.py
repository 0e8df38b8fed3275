"""Posterior draws of several values at once: separate outputs, or the points of a curve."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gp_planning._base.types import Array
from gp_planning._gp.problem import Problem, is_constant
from gp_planning._gp.replicates import aligned_runs
from gp_planning._gp.responses import FunctionalPredictor
from gp_planning._gp.sampling import PosteriorSampler

# A block of draws has about this many numbers, which take 32 MB.
_BLOCK = 2**22
# So many of an ensemble's heaviest members serve for trials, correlations and drivers.
_HEAVIEST = 3


class Moments(NamedTuple):
    """The `mean` and `sd` of m values at n points, (m, n), and k processes' `variances`, (k, n)."""

    mean: Array
    sd: Array
    variances: Array


def value_names(problems: Sequence[Problem]) -> tuple[str, ...]:
    """Name a model's values: its outputs, or the points of its curve."""
    if (field := problems[0].emulator.field) is None:
        return tuple(problem.name for problem in problems)
    return field.names or tuple(f"y{j}" for j in range(len(field.centre)))


def smooth_noise(X: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw (count, n) smooth functions of unit variance, √2 z cos(ω · x + φ), z ~ N(0, 1)."""
    sds = X.std(axis=0)
    standard = (X - X.mean(axis=0)) / np.where(sds > 0, sds, 1.0)
    angles = rng.normal(0, X.shape[1] ** -0.5, (count, X.shape[1])) @ standard.T
    angles += rng.uniform(0, 2 * np.pi, (count, 1))
    return np.asarray(rng.normal(0, np.sqrt(2), (count, 1)) * np.cos(angles))


@dataclass(frozen=True, eq=False)
class JointSampler:
    """Gives m values as centre + f(x) @ loadings, where f has k independent Gaussian processes.

    A separate output is one process, a constant is none, and a point of a curve mixes all. Noise
    `scores` have a row for each process, (k, n), or are None for the simulator's mean.

    Attributes
    ----------
    names, places, centre, truncation
        For each value. Its place is that among the model's outputs, and its truncation is the RMSE
        that a curve's components leave out of it.
    loadings
        (k, m).
    X, Y
        The runs, (n, d) and (n, m), with NaN where a run lacks an output.
    """

    samplers: Sequence[PosteriorSampler]
    names: tuple[str, ...]
    places: tuple[int, ...]
    centre: Array
    loadings: Array
    truncation: Array
    X: Array
    Y: Array
    is_curve: bool = False

    @classmethod
    def of(
        cls,
        problems: Sequence[Problem],
        samplers: Sequence[PosteriorSampler],
        places: Sequence[int],
    ) -> "JointSampler":
        """Join the values at these places, of separate outputs or of a curve's components.

        Each problem that is not constant has a sampler.
        """
        emulators, rows = [problem.emulator for problem in problems], list(places)
        names, field = value_names(problems), emulators[0].field
        if field is None:
            varies = np.array([not is_constant(emulator.y) for emulator in emulators])
            X, Y = aligned_runs([(emulator.X, emulator.y) for emulator in emulators])
            loadings = np.eye(len(problems))[varies]
            centre, truncation = ~varies * np.nanmax(Y, axis=0), np.zeros(len(problems))
            return cls(samplers, names, tuple(places), centre, loadings, truncation, X, Y)
        Y, varies = field.Y[:, rows], np.ptp(field.Y[:, rows], axis=0) > 0
        return cls(
            samplers,
            tuple(names[j] for j in rows),
            tuple(places),
            np.where(varies, field.centre[rows], Y[0]),
            field.shapes[:, rows] * varies,
            FunctionalPredictor(emulators, field).truncation_by_value[rows] * varies,
            emulators[0].X,
            Y,
            is_curve=True,
        )

    @cached_property
    def run_sds(self) -> Array:
        """Each value's standard deviation over the runs, which is 0 for a constant."""
        return np.asarray(np.nanstd(self.Y, axis=0) * self.loadings.any(axis=0))

    @cached_property
    def run_range(self) -> Array:
        """Each value's least and greatest over the runs, (2, m)."""
        return np.array([np.nanmin(self.Y, axis=0), np.nanmax(self.Y, axis=0)])

    def own_sampler(self, value: int) -> PosteriorSampler | None:
        """Find the process that is this value, if one is."""
        places = np.flatnonzero(self.loadings[:, value])
        return None if self.is_curve or not len(places) else self.samplers[places[0]]

    def _combined(self, processes: Sequence[Array] | Array) -> Array:
        """Map the processes' values, (k, ...), to (m, ...)."""
        values = np.tensordot(self.loadings.T, processes, axes=1)
        np.add(values.T, self.centre, out=values.T)
        return values

    def _each(self, scores: Array | None) -> Iterator[tuple[PosteriorSampler, Array | None]]:
        rows = [None] * len(self.samplers) if scores is None else list(scores)
        return zip(self.samplers, rows, strict=True)

    def mean(self, X: Array, scores: Array | None = None) -> Array:
        """Predict the values of runs at X, (m, n)."""
        return self._combined([sampler.mean(X, own) for sampler, own in self._each(scores)])

    def moments(self, X: Array, scores: Array | None = None) -> Moments:
        each = np.array([sampler.mean_and_sd(X, own) for sampler, own in self._each(scores)])
        variances = each[:, 1] ** 2
        sd = np.sqrt(self.loadings.T**2 @ variances + self.truncation[:, None] ** 2)
        return Moments(self._combined(each[:, 0]), sd, variances)

    def draws(
        self, X: Array, scores: Array | None, shape: tuple[int, int], rng: np.random.Generator
    ) -> Iterator[Array]:
        """Yield blocks of draws, (m, draws, n). `shape` is (inducing points, draws in all)."""
        count = shape[1]
        processes = np.empty((len(self.samplers), count, len(X)))
        for j, (sampler, own) in enumerate(self._each(scores)):
            # Draws come in order of member and of size, which independent ones must not share.
            order = rng.permutation(count) if j else np.arange(count)
            processes[j, order] = np.vstack(list(sampler.draws(X, own, shape, rng)))
        step = max(_BLOCK // (len(self.names) * len(X)), 1)
        for start in range(0, count, step):
            block = self._combined(processes[:, start : start + step])
            if self.is_curve:
                block += np.multiply.outer(self.truncation, smooth_noise(X, len(block[0]), rng))
            yield block

    def of_the_heaviest(self) -> "JointSampler":
        """Keep only the heaviest members of each process, which is quicker."""
        return replace(self, samplers=[one.of_the_heaviest(_HEAVIEST) for one in self.samplers])

    def with_runs(self, X: Array, processes: Sequence[Array]) -> "JointSampler":
        """Condition on further runs at X, given each process's values there."""
        samplers = [s.with_runs(X, y) for s, y in zip(self.samplers, processes, strict=True)]
        Y = np.vstack([self.Y, self._combined(processes).T])
        return replace(self, samplers=samplers, X=np.vstack([self.X, X]), Y=Y)
