"""A weighted blend of Gaussian processes of the same runs, whose disagreement adds to its doubt."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._gp.censoring import sides
from gp_planning._gp.conditioning import with_runs
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.limited import LimitedPredictor
from gp_planning._gp.predictor import NORMAL_95, OutputPredictor, Predictions
from gp_planning._gp.process import ProcessPredictor
from gp_planning._gp.random import RandomPredictor
from gp_planning.emulator import Emulator

# A quantile goes no farther out than some member does at this many standard deviations. That keeps
# it to the outputs that the members find possible, such as positive ones.
_POSSIBLE = 5.0
# A run that is set aside gets this many times the prior variance as noise.
_DISCOUNT = 1e8
# Where every member is sure of a limit, an error bar still has this share of the largest output.
_LEAST_SPREAD = 1e-14


def process_of(emulator: Emulator) -> ProcessPredictor:
    """The predictor of the emulator's own kernel, whatever else is blended in."""
    is_limited = emulator.limits is not None and emulator.noise_skew is None
    return (LimitedPredictor if is_limited else ProcessPredictor)(emulator)


def setting_aside(emulator: Emulator, rows: Sequence[int]) -> Emulator:
    """The emulator with these runs as outliers, which then inform no prediction."""
    if not rows:
        return emulator
    noise, own = emulator.noise.copy(), list(rows)
    noise[own] = _DISCOUNT * emulator.covariance.diag(emulator.X[own])
    return replace(emulator, noise=noise, outliers=tuple(own))


def _copy_counts(e: Emulator) -> Array:
    """How often each run is there, if repeats never differ. Its copies then say no more than it."""
    _, site, counts = np.unique(e.X, axis=0, return_inverse=True, return_counts=True)
    is_exact = len(counts) == len(np.unique(np.column_stack([e.X, e.y]), axis=0))
    return np.asarray(counts[site.ravel()]) if is_exact else np.ones(len(e.y))


class BlendPredictor(OutputPredictor):
    """It predicts the weighted mean of its members' predictions, and draws from their mixture."""

    def __init__(self, emulator: Emulator) -> None:
        e = self.emulator = emulator
        self.weights = np.array([weight for weight, _ in e.blend])
        # The emulator may have been given other runs since its members were made.
        members, counts = (with_runs(one, e.X, e.y) for _, one in e.blend), _copy_counts(e)
        self.members = [
            process_of(setting_aside(replace(one, noise=counts * one.noise), e.outliers))
            for one in members
        ]
        self._least_spread = _LEAST_SPREAD * float(np.abs(e.y).max())

    @property
    def lead(self) -> ProcessPredictor:
        return self.members[0]

    def _within_limits(self, values: Any) -> Array:
        return np.asarray(np.clip(values, *(self.emulator.limits or (-np.inf, np.inf))))

    def _mean(self, each: Array) -> Array:
        """Where the members agree, as they do at a limit, it is exactly their value."""
        return np.asarray(each[0] + np.tensordot(self.weights, each - each[0], 1))

    def _each(self, X: Array) -> Array:
        return self._within_limits([member.predict(X) for member in self.members])

    def _width(self, each: Array, widths: Any, score: float = 1.0) -> Array:
        """The blend's width at `score` standard deviations, from its members' own."""
        apart = score * (each - self._mean(each))
        return np.sqrt(self.weights @ (np.square(widths) + apart**2) + self._least_spread**2)

    def _end(self, each: Array, ends: Array, score: float) -> Array:
        width = self._width(each, self._within_limits(ends) - each, score)
        return self._within_limits(self._mean(each) + np.sign(score) * width)

    def predict(self, X: Array) -> Array:
        return self._mean(self._each(X))

    def spread(self, X: Array) -> Array:
        return self._width(self._each(X), [member.spread(X) for member in self.members])

    def quantiles(self, X: Array, probabilities: Sequence[float]) -> Array:
        wanted = [0.5, *special.ndtr([-_POSSIBLE, _POSSIBLE]), *probabilities]
        medians, least, most, *ends = np.stack([m.quantiles(X, wanted) for m in self.members], 1)
        each, scores = self._within_limits(medians), special.ndtri(probabilities)
        found = [self._end(each, own, score) for own, score in zip(ends, scores, strict=True)]
        least, most = self._within_limits([least.min(axis=0), most.max(axis=0)])
        room = self._least_spread
        return self._within_limits(np.clip(found, least - room, most + room))

    def noise(self, X: Array) -> Array:
        return np.sqrt(self.weights @ [member.noise(X) ** 2 for member in self.members])

    def correlation(self, X: Array) -> Array:
        each = self._each(X)
        apart = each - self._mean(each)
        covariance = (self.weights * apart.T) @ apart + self._least_spread**2 * np.eye(len(X))
        for weight, member in zip(self.weights, self.members, strict=True):
            sd = member.spread(X)
            covariance += weight * member.correlation(X) * np.outer(sd, sd)
        sd = np.sqrt(covariance.diagonal())
        return np.asarray(covariance / np.outer(sd, sd))

    def draws(self, X: Array, count: int, rng: Any) -> tuple[Array, Array]:
        chosen = rng.choice(len(self.members), count, p=self.weights)
        found = np.empty((2, len(X), count))
        for k in np.unique(chosen):
            found[:, :, chosen == k] = self.members[k].draws(X, int(np.sum(chosen == k)), rng)
        clean, noisy = self._within_limits(found)
        return clean, noisy

    def _blended(self, parts: Sequence[Predictions]) -> Predictions:
        """An error is measured against the blend's own bar on its side."""
        y, count = parts[0].observed, len(parts[0].spread)
        every = self._within_limits([part.predicted for part in parts])
        each, predicted = every[:, :count], self._mean(every)
        low = self._end(each, np.array([part.low for part in parts]), -NORMAL_95)
        high = self._end(each, np.array([part.high for part in parts]), NORMAL_95)
        errors, centre = (y - predicted)[:count], predicted[:count]
        bar = np.where(errors > 0, high - centre, centre - low) / NORMAL_95
        # At a limit a bar can vanish, where the members' own scores still have a meaning.
        most = np.abs([part.standardised for part in parts]).max(axis=0)
        scores = np.abs(errors) / np.maximum(bar, self._least_spread)
        scores = np.sign(errors) * np.fmin(scores, np.maximum(most, NORMAL_95))
        # A run at a limit that is predicted to be there says nothing of the error bars.
        is_tied = sides(y, self.emulator.limits)[:count] != 0
        scores[is_tied & (np.abs(scores) < 1) & (errors == 0)] = np.nan
        spread = self._width(each, [part.spread for part in parts])
        return Predictions(y, predicted, scores, spread**2, spread, low, high)

    def left_out(self, groups: Array | None = None) -> Predictions:
        return self._blended([member.left_out(groups) for member in self.members])

    def scored(self, X: Array, y: Array) -> Predictions:
        return self._blended([member.scored(X, y) for member in self.members])

    def latent_errors(self, X: Array, y: Array) -> Array:
        return LatentScale(self.emulator).errors(y, self.predict(X))

    def variance_of_mean(self, X: Array) -> float:
        means = self._each(X).mean(axis=1)
        own = [member.variance_of_mean(X) for member in self.members]
        return float(self.weights @ (own + (means - self.weights @ means) ** 2))

    def expected_error(self, left_out: Predictions, Q: Array) -> float:
        """Its members' variances were sized by cross-validation already."""
        return rms(self.spread(Q))


def predictor_of(emulator: Emulator) -> OutputPredictor:
    """What predicts for one output."""
    if emulator.noise_skew is not None:
        return RandomPredictor(emulator)
    return BlendPredictor(emulator) if emulator.blend else process_of(emulator)
