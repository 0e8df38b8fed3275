"""Posterior draws of one output at very many points, as questions about it need."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from gp_planning._base.linalg import TINY, blocks
from gp_planning._base.types import Array
from gp_planning._gp.ensemble import mixture_mean, mixture_variance, predictor_of
from gp_planning._gp.noise import NoiseDistribution
from gp_planning._gp.observations import with_runs
from gp_planning._gp.predictor import OutputPredictor
from gp_planning._gp.process import ProcessPredictor
from gp_planning.emulator import Emulator

# The size of the model's errors is itself uncertain, so each draw has its own. They then follow a t
# distribution with these degrees of freedom, as the misses of the forecast do.
ERROR_DOF = 4
# Inducing points are picked from a pool of this many times as many points.
_POOL_FACTOR = 4
# The picking stops when the variance left at every point is under this share of the largest.
_PIVOT_TOLERANCE = 1e-6
# A posterior variance under this share of the prior's is rounding error.
_ROUNDING = 1e-14
# The standard error of the noise's log sd, times the root of the runs. That is about twice what
# homoscedastic normal noise would leave.
_NOISE_LOG_SD = 1.5


def _pivoted_cholesky(C: Array, max_rank: int, floor: float) -> tuple[list[int], Array]:
    """Pick the rows that explain most of a covariance in turn, and factor it among them."""
    remaining, L = C.diagonal().copy(), np.zeros((max_rank, len(C)))
    least = max(_PIVOT_TOLERANCE * remaining.max(), floor)
    rows: list[int] = []
    for k in range(max_rank):
        j = int(remaining.argmax())
        if not remaining[j] > least:
            break
        L[k] = (C[j] - L[:k, j] @ L[:k]) / np.sqrt(remaining[j])
        remaining -= L[k] ** 2
        rows.append(j)
    return rows, L[: len(rows), rows].T


@dataclass(frozen=True, eq=False)
class Component:
    """One member of the mixture, with the mean of `whole` and the covariance of `subset`.

    The two differ only where there are too many runs to work out a variance at many points.
    """

    whole: ProcessPredictor
    subset: ProcessPredictor
    possible_range: tuple[float, float]

    def output(self, latent: Array) -> Array:
        """Map latent values of any shape to possible outputs in the user's units."""
        emulator, latent = self.whole.emulator, np.ascontiguousarray(latent)
        with np.errstate(all="ignore"):
            values = emulator.from_latent(latent.ravel()).reshape(latent.shape)
        if not np.isfinite(values).all():
            # A value that is past the end of a transform's scale lies beyond every run on its side.
            y = emulator.y
            ends = emulator.to_latent(np.array([y.min(), y.max()]))
            is_high = (latent > ends.max()) == (ends[0] <= ends[1])
            beyond = np.where(is_high, y.max() + np.ptp(y), y.min() - np.ptp(y))
            values = np.where(np.isfinite(values), values, beyond)
        if np.isfinite(self.possible_range).any():
            return np.clip(values, *self.possible_range)
        return values

    def noise_sd(self, X: Array) -> Array:
        return np.sqrt(self.whole.emulator.noise_at(X))

    def _whiten(self, X: Array) -> tuple[Array, Array]:
        """Return V and U, where the posterior covariance is the prior's - V.T @ V + U.T @ U."""
        V = self.subset.posterior.whiten(X)
        return V, self.subset.posterior.trend_factor(X, V)

    def draws(
        self, X: Array, shape: tuple[int, int], rng: np.random.Generator, is_rough: bool
    ) -> Array:
        """Draw (count, m) latent errors at X, where `shape` is (inducing points, count).

        They are exact at the inducing points, and interpolated between those. If `is_rough`, the
        variance that this misses is added in as many random groups as there are inducing points.
        """
        posterior, (n_inducing, count) = self.subset.posterior, shape
        pool = X[rng.permutation(len(X))[: _POOL_FACTOR * n_inducing]]
        kernel = posterior.emulator.covariance
        floor = _ROUNDING * float(kernel.diag(pool).max())
        rows, L = _pivoted_cholesky(posterior.covariance(pool), n_inducing, floor)
        if rows:
            Z, inverse = pool[rows], linalg.solve_triangular(L, np.eye(len(L)), lower=True)
        else:
            Z, inverse = pool[:1], np.zeros((1, 1))
        VZ, UZ = self._whiten(Z)
        scores = rng.standard_normal((count, len(Z)))
        group_scores = rng.standard_normal((count, n_inducing))
        errors = np.empty((count, len(X)))
        for part in blocks(len(X), 4 * (n_inducing + len(VZ))):
            V, U = self._whiten(X[part])
            features = inverse @ (kernel(Z, X[part]) - VZ.T @ V + UZ.T @ U)
            variance = np.maximum(posterior.exact_variance(X[part], V), 0.0)
            captured = np.einsum("ij,ij->j", features, features)
            # Rounding must not let the features hold more variance than there is.
            features *= np.sqrt(np.fmin(variance, captured) / (captured + TINY))
            errors[:, part] = scores @ features
            if is_rough:
                groups = rng.integers(n_inducing, size=len(captured))
                missed_sd = np.sqrt(np.maximum(variance - captured, 0.0))
                errors[:, part] += group_scores[:, groups] * missed_sd
        return errors


@dataclass(frozen=True, eq=False)
class PosteriorSampler:
    """Draws from a predictor's members, with errors `widening` times as large as they state.

    A run is its simulator's mean plus noise. The noise is given by a normal score for each point,
    so that it can be sampled as one more input. Without `scores`, outputs are the simulator's mean.
    """

    predictor: OutputPredictor
    components: tuple[Component, ...]
    widening: float

    @classmethod
    def between(
        cls, whole: OutputPredictor, subset: OutputPredictor, widening: float
    ) -> "PosteriorSampler":
        """Take the means from one predictor, and the covariances from the same on fewer runs."""
        pairs = zip(whole.members, subset.members, strict=True)
        components = (Component(full, part, whole.possible_range) for full, part in pairs)
        return cls(whole, tuple(components), widening)

    @property
    def emulator(self) -> Emulator:
        return self.predictor.emulator

    def with_runs(self, X: Array, y: Array) -> "PosteriorSampler":
        """Condition on further runs, at the same hyperparameters."""
        X, y = np.vstack([self.emulator.X, X]), np.append(self.emulator.y, y)
        predictor = predictor_of(with_runs(self.emulator, X, y))
        return self.between(predictor, predictor, self.widening)

    def of_the_heaviest(self, count: int) -> "PosteriorSampler":
        """Keep only the first `count` members, which is quicker."""
        if count >= len(self.components):
            return self
        kept = self.emulator.blend[:count]
        total = sum(weight for weight, _ in kept)
        members = tuple((weight / total, member) for weight, member in kept)
        predictor = predictor_of(replace(self.emulator, blend=members))
        return PosteriorSampler(predictor, self.components[:count], self.widening)

    @cached_property
    def _noise(self) -> NoiseDistribution:
        return NoiseDistribution.of(self.emulator)

    def _latent_centre(self, component: Component, X: Array, scores: Array | None) -> Array:
        mean = component.whole.posterior.mean(X)
        return mean if scores is None else mean + component.noise_sd(X) * self._noise.at(scores)

    def mean(self, X: Array, scores: Array | None = None) -> Array:
        """Predict the outputs of runs at X with these noise scores."""
        means = [part.output(self._latent_centre(part, X, scores)) for part in self.components]
        return mixture_mean(self.predictor.weights, np.array(means))

    def mean_and_sd(self, X: Array, scores: Array | None = None) -> tuple[Array, Array]:
        """Return `mean` and the sd of its error. A member's is a quarter of its ±2 sd."""
        outputs = []
        for component in self.components:
            centre = self._latent_centre(component, X, scores)
            sd = self.widening * np.sqrt(component.subset.posterior.variance(X))
            outputs.append(component.output(centre + np.outer([-2, 0, 2], sd)))
        weights, (low, means, high) = self.predictor.weights, np.stack(outputs, axis=1)
        variance = mixture_variance(weights, means, ((high - low) / 4) ** 2)
        return mixture_mean(weights, means), np.sqrt(variance)

    def grouped_moments(self, X: Array) -> tuple[Array, Array, Array]:
        """Predict m groups of g points, (m, g, d), with each member linear over its ±2 sd.

        Return the mean (m, g), the covariance of its error (m, g, g), and the noise's variance.
        """
        means, covariances, noises = [], [], []
        for part in self.components:
            centre, covariance = part.subset.posterior.grouped_moments(X)
            flat = X.reshape(-1, X.shape[2])
            if len(part.subset.emulator.y) < len(part.whole.emulator.y):
                centre = part.whole.posterior.mean(flat).reshape(centre.shape)
            noise = part.noise_sd(flat).reshape(centre.shape) ** 2
            sd = self.widening * np.sqrt(np.einsum("mgg->mg", covariance).clip(0) + noise)
            low, mean, high = part.output(np.array([centre - 2 * sd, centre, centre + 2 * sd]))
            slope = self.widening * (high - low) / (4 * sd + TINY)
            means.append(mean)
            covariances.append(covariance * slope[:, :, None] * slope[:, None])
            noises.append(noise * slope**2)
        weights = self.predictor.weights
        offsets = means - (mean := mixture_mean(weights, np.array(means)))
        spreads = covariances + offsets[..., None] * offsets[:, :, None]
        return mean, np.tensordot(weights, spreads, 1), np.tensordot(weights, noises, 1)

    def draws(
        self, X: Array, scores: Array | None, shape: tuple[int, int], rng: np.random.Generator
    ) -> Iterator[Array]:
        """Yield each member's share of the draws, as (draws, m) outputs at X.

        `shape` is (inducing points, draws in all). Each draw's errors are scaled by a quantile of
        sqrt(dof / chi-squared), so that together they follow a t distribution.
        """
        n_inducing, n_draws = shape
        ends = np.round(np.cumsum(self.predictor.weights) * n_draws).astype(int)
        counts = np.diff(ends, prepend=0).tolist()
        for component, count in zip(self.components, counts, strict=True):
            if not count:
                continue
            chi_squared = 2 * special.gammaincinv(ERROR_DOF / 2, (np.arange(count) + 0.5) / count)
            latent = component.draws(X, (n_inducing, count), rng, is_rough=scores is not None)
            latent *= self.widening * np.sqrt(ERROR_DOF / chi_squared)[:, None]
            latent += component.whole.posterior.mean(X)
            if scores is not None:
                latent += self._noise_draws(component.noise_sd(X), scores, count, rng)
            yield component.output(latent)

    def _noise_draws(self, sd: Array, scores: Array, count: int, rng: np.random.Generator) -> Array:
        """Return the (count, m) noise at these scores, each row with its own size and shape."""
        root_n, noise = np.sqrt(len(self.emulator.y)), scores
        size_steps, skew_steps = rng.standard_normal((2, count, 1)) / root_n
        if self.predictor.is_stochastic:
            tail_steps = rng.standard_normal((2, count, 1)) / root_n
            noise = self._noise.perturbed(scores, skew_steps, tail_steps)
        return np.asarray(np.exp(_NOISE_LOG_SD * size_steps) * sd * noise)

    def draw_runs(self, X: Array, member: int, rng: np.random.Generator) -> Array:
        """Draw the outputs of runs at X from one member's posterior, noise included."""
        component = self.components[member]
        errors = component.draws(X, (len(X), 1), rng, is_rough=True)[0]
        centre = self._latent_centre(component, X, rng.standard_normal(len(X)))
        return component.output(centre + errors)

    def correlation(self, X: Array) -> Array:
        """Average the members' latent covariance over the sds of runs, which include the noise."""
        correlation = np.zeros((len(X), len(X)))
        for weight, component in zip(self.predictor.weights, self.components, strict=True):
            C = component.subset.posterior.covariance(X)
            least = _ROUNDING * component.subset.emulator.covariance.diag(X)
            sd = np.sqrt(np.maximum(C.diagonal(), least) + component.noise_sd(X) ** 2 + least)
            correlation += weight * np.clip(C / np.outer(sd, sd), -1, 1)
        return correlation
