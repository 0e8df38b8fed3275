"""The simulators that a model finds plausible, at as many points as a question needs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from gp_planning._base.linalg import blocks
from gp_planning._base.types import Array
from gp_planning._gp.blend import predictor_of
from gp_planning._gp.conditioning import with_runs
from gp_planning._gp.noise_law import NoiseLaw
from gp_planning._gp.predictor import OutputPredictor
from gp_planning._gp.process import ProcessPredictor
from gp_planning._gp.random import RandomPredictor
from gp_planning.emulator import Emulator

# The size of the model's errors is itself uncertain, so each draw has its own. They then follow a t
# distribution with these degrees of freedom, as the misses of the forecast do.
FREEDOM = 4
# Anchors are picked among so many times as many points, until what they leave of the variance at
# any is this share of the largest.
_POOL, _LEFT = 4, 1e-6
# A posterior variance under this share of the prior's is rounding error.
_ROUNDING = 1e-14
# The noise's log standard deviation is uncertain by this over the root of the runs. That is about
# twice what normal noise of one level would leave.
_NOISE_DOUBT = 1.5


def _members(predictor: OutputPredictor) -> list[ProcessPredictor]:
    return list(getattr(predictor, "members", [predictor]))


def _pivots(C: Array, most: int, floor: float) -> tuple[list[int], Array]:
    """The rows that explain most of a covariance in turn, and the Cholesky factor among them."""
    left, rows, L = C.diagonal().copy(), list[int](), np.zeros((most, len(C)))
    least = max(_LEFT * left.max(), floor)
    while len(rows) < most and left[j := int(left.argmax())] > least:
        k = len(rows)
        L[k] = (C[j] - L[:k, j] @ L[:k]) / np.sqrt(left[j])
        left -= L[k] ** 2
        rows.append(j)
    return rows, L[: len(rows), rows].T


@dataclass(frozen=True, eq=False)
class Plausible:
    """One member of a blend. Its mean is that of `whole`, and its doubt that of `seen`.

    The two differ only where there are too many runs to work out a doubt at many points.
    """

    weight: float
    whole: ProcessPredictor
    seen: ProcessPredictor
    limits: tuple[float, float]

    def output(self, latent: Array) -> Array:
        latent = np.ascontiguousarray(latent)
        with np.errstate(all="ignore"):
            values = self.whole.emulator.from_latent(latent.ravel()).reshape(latent.shape)
        if np.isfinite(values).all():
            return np.clip(values, *self.limits) if np.isfinite(self.limits).any() else values
        y = self.whole.emulator.y
        # A value that is past the end of a transform's scale lies beyond every run on its side.
        ends = np.sort(self.whole.emulator.to_latent(np.array([y.min(), y.max()])))
        rises = self.whole.emulator.to_latent(np.array([y.min()]))[0] == ends[0]
        beyond = np.where((latent > ends[1]) == rises, y.max() + np.ptp(y), y.min() - np.ptp(y))
        return np.clip(np.where(np.isfinite(values), values, beyond), *self.limits)

    def noise(self, X: Array) -> Array:
        return np.sqrt(self.whole.emulator.noise_at(X))

    def explained(self, X: Array) -> tuple[Array, Array]:
        V = self.seen.posterior.whiten(X)
        return V, self.seen.posterior.trend_doubt(X, V)

    def draws(
        self, X: Array, shape: tuple[int, int], rng: np.random.Generator, is_rough: bool
    ) -> Array:
        """Latent errors at X, for (anchors, draws), with a row for each draw.

        They are exact at the anchors, and interpolated between those. If they may be `is_rough`,
        the variance that this leaves out is added in as many groups of points as there are anchors.
        """
        posterior, (most, count) = self.seen.posterior, shape
        pool = X[rng.permutation(len(X))[: _POOL * most]]
        covariance = posterior.emulator.covariance
        floor = _ROUNDING * float(covariance.diag(pool).max())
        rows, L = _pivots(posterior.covariance(pool), most, floor)
        anchors, found = pool[rows or [0]], np.empty((count, len(X)))
        inverse = (
            linalg.solve_triangular(L, np.eye(len(L)), lower=True) if rows else np.zeros((1, 1))
        )
        (VA, UA), scores = self.explained(anchors), rng.standard_normal((count, len(anchors)))
        rough = rng.standard_normal((count, most))
        for part in blocks(len(X), 4 * (most + len(VA))):
            V, U = self.explained(X[part])
            features = inverse @ (covariance(anchors, X[part]) - VA.T @ V + UA.T @ U)
            variance = np.maximum(posterior.exact_variance(X[part], V), 0.0)
            held = np.einsum("ij,ij->j", features, features)
            found[:, part] = scores @ (features * np.sqrt(np.fmin(variance / (held + 1e-300), 1)))
            if is_rough:
                groups = rng.integers(most, size=len(held))
                found[:, part] += rough[:, groups] * np.sqrt(np.maximum(variance - held, 0.0))
        return found


@dataclass(frozen=True, eq=False)
class Belief:
    """A model of one output, whose doubt is `widening` times that of its own error bars.

    A run is its simulator's mean plus noise. The noise is given by a normal score for each point,
    so that it can be sampled as one more input.
    """

    emulator: Emulator
    processes: tuple[Plausible, ...]
    widening: float

    @classmethod
    def between(cls, whole: OutputPredictor, seen: OutputPredictor, widening: float) -> "Belief":
        e = whole.emulator
        limits = whole.possible_range if isinstance(whole, RandomPredictor) else e.limits
        parts = zip(getattr(whole, "weights", [1.0]), _members(whole), _members(seen), strict=True)
        return cls(
            e, tuple(Plausible(*one, limits or (-np.inf, np.inf)) for one in parts), widening
        )

    def with_runs(self, X: Array, y: Array) -> "Belief":
        """After further runs, at the same hyperparameters."""
        e = self.emulator
        predictor = predictor_of(with_runs(e, np.vstack([e.X, X]), np.append(e.y, y)))
        return Belief.between(predictor, predictor, self.widening)

    def of_the_heaviest(self, count: int) -> "Belief":
        """With only the members that count most, which is quicker."""
        if len(blend := self.emulator.blend[:count]) == len(self.emulator.blend):
            return self
        total = sum(weight for weight, _ in blend)
        e = replace(self.emulator, blend=tuple((weight / total, one) for weight, one in blend))
        own = tuple(replace(one, weight=one.weight / total) for one in self.processes[:count])
        return Belief(e, own, self.widening)

    @cached_property
    def _law(self) -> NoiseLaw:
        return NoiseLaw.of(self.emulator)

    def _centre(self, process: Plausible, X: Array, scores: Array | None) -> Array:
        mean = process.whole.posterior.mean(X)
        return mean if scores is None else mean + process.noise(X) * self._law.at(scores)

    def best_guess(self, X: Array, scores: Array | None = None) -> Array:
        each = [one.output(self._centre(one, X, scores)) for one in self.processes]
        steps = (
            one.weight * (own - each[0]) for one, own in zip(self.processes, each, strict=True)
        )
        return np.asarray(each[0] + sum(steps))

    def guess_and_doubt(self, X: Array, scores: Array | None = None) -> tuple[Array, Array]:
        """The runs' outputs, and the standard deviation of the model's error in them."""
        weights, middles, halves = np.array([one.weight for one in self.processes]), [], []
        for one in self.processes:
            centre = self._centre(one, X, scores)
            sd = self.widening * np.sqrt(one.seen.posterior.variance(X))
            low, middle, high = one.output(centre + np.outer([-2, 0, 2], sd))
            middles.append(middle)
            halves.append((high - low) / 4)
        guess = weights @ middles
        return guess, np.sqrt(weights @ (np.square(halves) + (middles - guess) ** 2))

    def _counts(self, count: int) -> list[int]:
        ends = np.round(np.cumsum([one.weight for one in self.processes]) * count).astype(int)
        return list(np.diff(ends, prepend=0).tolist())

    def draws(
        self, X: Array, scores: Array | None, shape: tuple[int, int], rng: np.random.Generator
    ) -> Iterator[Array]:
        """Outputs at X for (anchors, draws), a member at a time, with a row for each draw.

        Without `scores` they are the simulator's mean, and vary as smoothly as it does.
        """
        n = len(self.emulator.y)
        for one, count in zip(self.processes, self._counts(shape[1]), strict=True):
            if not count:
                continue
            squares = 2 * special.gammaincinv(FREEDOM / 2, (np.arange(count) + 0.5) / count)
            latent = one.draws(X, (shape[0], count), rng, is_rough=scores is not None)
            latent *= self.widening * np.sqrt(FREEDOM / squares)[:, None]
            latent += one.whole.posterior.mean(X)
            if scores is not None:
                (level, lean), noise = rng.standard_normal((2, count, 1)) / np.sqrt(n), scores
                if self.emulator.noise_skew is not None:
                    steps = rng.standard_normal((2, count, 1)) / np.sqrt(n)
                    noise = self._law.perturbed(scores, lean, steps)
                latent += np.exp(_NOISE_DOUBT * level) * one.noise(X) * noise
            yield one.output(latent)

    def imagined_runs(self, X: Array, member: int, rng: np.random.Generator) -> Array:
        """Runs of a simulator that one member finds plausible."""
        one = self.processes[member]
        errors = one.draws(X, (len(X), 1), rng, is_rough=True)[0]
        return one.output(self._centre(one, X, rng.standard_normal(len(X))) + errors)

    def correlation(self, X: Array) -> Array:
        """How much a run at each point says of the mean at each other: 1 if it says all."""
        found = np.zeros((len(X), len(X)))
        for one in self.processes:
            C = one.seen.posterior.covariance(X)
            least = _ROUNDING * one.seen.emulator.covariance.diag(X)
            sd = np.sqrt(np.maximum(C.diagonal(), least) + one.noise(X) ** 2 + least)
            found += one.weight * np.clip(C / np.outer(sd, sd), -1, 1)
        return found
