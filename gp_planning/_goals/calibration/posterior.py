"""The posterior of the unknown inputs, and the share of the prior that is not ruled out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base.types import Array
from gp_planning._goals.calibration.chains import Density, Population
from gp_planning._goals.calibration.imitation import Imitation
from gp_planning._goals.calibration.likelihood import Fit, Likelihood
from gp_planning._goals.calibration.surrogate import Prediction, Surrogate
from gp_planning._goals.calibration.tempering import temper
from gp_planning._goals.calibration.weights import effective_share, resample
from gp_planning._goals.questions.sampling import at_scores
from gp_planning._space.region import Region

# A block of predictions has about this many numbers in each of its arrays, which take 16 MB.
_BLOCK = 2**21
# So many draws are kept. A region that is a sample is searched at so many of its points.
_DRAWS, _MOST_POINTS = 4096, 2**16
# Fewer effective points of such a sample leave an interval's ends unknown by a tenth of its width.
_LEAST_POINTS = 40
# A member costs as if it had so many more runs, and a move on an imitation as a member of so many.
_OVERHEAD_RUNS, _IMITATION_RUNS = 20, 120
# The emulator's usual error is that at so many points.
_TYPICAL_POINTS = 32
# The search ends once all chains miss the measurements alike, to this share of their excess.
_CLOSED_IN = 0.1


@dataclass(frozen=True, eq=False)
class Explanation:
    """Holds any values of the unknown inputs against the measurements. Points are (n, d)."""

    region: Region
    surrogate: Surrogate
    likelihood: Likelihood

    def predictions(self, X: Array, width: int = 0) -> Iterator[tuple[slice, Prediction]]:
        """Predict blocks of rows, leaving room for a further `width` numbers for each value."""
        size = self.surrogate.size
        step = max(_BLOCK // (size * max(size, len(self.likelihood.sd), width)), 1)
        for start in range(0, len(X), step):
            yield slice(start, start + step), self.surrogate.predict(X[start : start + step])

    def allows(self, X: Array) -> Array:
        """Tell at which points every experiment meets the region's constraint."""
        runs = self.surrogate.points(X)
        return np.asarray(
            self.region.allows(runs.reshape(-1, X.shape[1])).reshape(len(X), -1).all(axis=1)
        )

    def fit_with_means(self, X: Array) -> tuple[Fit, Array]:
        """Judge some points, and give the predicted means (n, K). One not allowed is ruled out."""
        columns, rows = np.full((len(Fit._fields), len(X)), np.inf), np.flatnonzero(self.allows(X))
        columns[0], means = -np.inf, np.zeros((len(X), self.surrogate.size))
        for part, prediction in self.predictions(X[rows]):
            columns[:, rows[part]] = self.likelihood.fit(prediction)
            means[rows[part]] = prediction.mean
        return Fit(*columns), means

    def fit(self, X: Array) -> Fit:
        return self.fit_with_means(X)[0]

    def power(self, X: Array) -> float:
        """Give the likelihood's power for a posterior of which X are draws in random order."""
        return self.likelihood.power(self.surrogate.predict(X[:_TYPICAL_POINTS]))


class _InScores(Density):
    """The likelihood of normal scores. A row has the fields of `Fit`, and then the means."""

    def __init__(self, explanation: Explanation) -> None:
        self.explanation, self.region = explanation, explanation.region
        surrogate, self.d = explanation.surrogate, self.region.n_inputs
        members = sum(len(sampler.components) for sampler in surrogate.joint.samplers)
        runs = len(surrogate.joint.X) + _OVERHEAD_RUNS
        self.dearness = members * len(surrogate.settings) * runs / _IMITATION_RUNS + 1

    def points(self, Z: Array) -> Array:
        return at_scores(replace(self.region, constraint=None), Z)[0]

    def evaluate(self, Z: Array) -> Array:
        fit, means = self.explanation.fit_with_means(self.points(Z))
        return np.column_stack([*fit, means])

    def last_power(self, population: Population) -> float:
        return self.explanation.power(self.points(population.Z))

    def is_hopeless(self, population: Population) -> bool:
        excess = _fit_of(population).excess
        return bool(np.ptp(excess) < _CLOSED_IN * (excess.min() - 1))

    def imitate(self, near: Population, informed: Array, rng: np.random.Generator) -> Imitation:
        explanation, region = self.explanation, self.region
        some = self.points(near.Z[rng.permutation(len(near.Z))[:_TYPICAL_POINTS]])
        _, error, noise = explanation.surrogate.predict(some)
        covariance = np.mean(error if noise is None else error + noise, axis=0)
        is_even = np.array(
            [region.types[j].kind != "distribution" for j in region.axes_by_activity]
        )
        means = near.rows[:, len(Fit._fields) :]
        return Imitation.fit(
            explanation.likelihood, near.Z, means, covariance, (is_even, informed), rng
        )


def _fit_of(population: Population) -> Fit:
    return Fit(*population.rows[:, : len(Fit._fields)].T.copy())


@dataclass(frozen=True, eq=False)
class InputPosterior:
    """Draws X in random order, with their `fit`, by the prior times a `power` of the likelihood.

    They are worth `effective_size` independent ones. With their `log_weights`, the `visited` points
    stand for the prior.
    """

    X: Array
    fit: Fit
    power: float
    effective_size: float
    is_converged: bool
    visited: Array
    visited_fit: Fit
    log_weights: Array

    def tempered(self, share: float, count: int, rng: np.random.Generator) -> Array:
        """Draw points with a share of that power."""
        log_weights = self.log_weights + share * self.power * self.visited_fit.log_likelihood
        return np.asarray(self.visited[resample(log_weights, count, rng)])

    def sampling_error(self, levels: Array) -> Array:
        """Estimate each input's largest standard error in its quantiles at these levels, (d,)."""
        steps = np.sqrt(levels * (1 - levels) / max(self.effective_size, 1))
        low, high = np.quantile(self.X, np.clip([levels - steps, levels + steps], 0, 1), axis=0)
        return np.asarray((high - low).max(axis=0) / 2)

    def share_within(self, cutoff: float) -> float:
        """Estimate the share of the prior whose implausibility is at most this."""
        share = np.exp(self.log_weights) @ (self.visited_fit.implausibility <= cutoff)
        return min(float(share), 1.0)


def _of_a_sample(explanation: Explanation, rng: np.random.Generator) -> InputPosterior:
    """Weigh the points of a region that has no others."""
    points = explanation.region.points(_MOST_POINTS, rng)
    fit, even = explanation.fit(points), np.full(len(points), -np.log(len(points)))
    power = explanation.power(points[resample(fit.log_likelihood, _DRAWS, rng)])
    size = len(points) * effective_share(power * fit.log_likelihood)
    rows = resample(power * fit.log_likelihood, _DRAWS, rng)
    drawn = points[rows], Fit(*np.array(fit)[:, rows])
    return InputPosterior(*drawn, power, size, size >= _LEAST_POINTS, points, fit, even)


def sample_inputs(explanation: Explanation, rng: np.random.Generator) -> InputPosterior:
    if explanation.region.sample is not None:
        return _of_a_sample(explanation, rng)

    density = _InScores(explanation)
    found = temper(density, rng)
    drawn = found.posterior[rng.permutation(len(found.posterior.Z))[:_DRAWS]]
    return InputPosterior(
        density.points(drawn.Z),
        _fit_of(drawn),
        found.power,
        found.effective_size,
        found.is_converged,
        density.points(found.visited.Z),
        _fit_of(found.visited),
        found.log_weights,
    )
