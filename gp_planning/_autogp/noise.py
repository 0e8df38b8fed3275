"""How a simulator's noise varies: a regression of its log variance (Smyth, 1989).

The terms are the predicted mean, with which most noise grows, and curves along each input. Each
group of terms has a prior variance that the runs set (MacKay, 1992), and most of those go to zero.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from gp_planning._autogp.scales import InputScale
from gp_planning._base.linalg import blocks
from gp_planning._base.types import Array

# A curve is a sum of this many cosines, whose prior sizes fall with this power of their frequency.
_COSINES, _FALL = 8, 1.0
# What the inputs do together is held by bumps at this many of the points.
_BUMPS = 32
# A group's prior standard deviation has an exponential prior with this rate, which shrinks it.
_SHRINKING = 2.5
# The variance is taken to be proportional to the mean, give or take this much in the power.
_POWER_SD = 1.0
# Noise varies only if that gains this much log evidence over one level.
_CLEAR_GAIN = 3.0
# Each step moves no log variance by more than 1, and this many are enough to settle.
_STEPS = 30
# Runs that happen to agree do not prove that there is no noise. No variance is put below this share
# of the mean one.
_LEAST_SHARE = 1e-4
# Where a mean may be zero, this share of the largest is added before its logarithm is taken.
_NEAR_ZERO = 1e-3
# Beyond the runs, a log variance goes at most this far past those at the runs.
_ROOM = 0.7


@dataclass(frozen=True, eq=False)
class NoiseTerms:
    """`sign` is that of every mean, or 0, and `low` and `high` the extreme means at the runs."""

    inputs: InputScale
    mean: Callable[[Array], Array]
    centres: Array
    sign: float
    low: float
    high: float

    def _log(self, mean: Array) -> Array:
        largest = max(abs(self.low), abs(self.high))
        return np.log(np.maximum(self.sign * mean / largest, 0) + _NEAR_ZERO)

    def groups(self, X: Array, mean: Array) -> list[Array]:
        """The first is the level, and the second the logarithm of the mean."""
        U, orders = np.clip(self.inputs.to_unit(X), 0, 1), np.arange(1, _COSINES + 1)

        def curve(u: Array, first: int) -> Array:
            return np.asarray(np.cos(np.pi * np.outer(u, orders)) / orders**_FALL)[:, first:]

        place = np.clip((mean - self.low) / (self.high - self.low + 1e-300), 0, 1)
        bumps = np.exp(-cdist(U, self.centres, "sqeuclidean") * 12 / U.shape[1])
        return [
            np.ones((len(X), 1)),
            self._log(mean)[:, None] * abs(self.sign),
            curve(place, 0),
            bumps,
            *(2 * u[:, None] - 1 for u in U.T),
            *(curve(u, 1) for u in U.T[~self.inputs.is_level]),
        ]


@dataclass(frozen=True, eq=False)
class VaryingNoise:
    """The noise variance of a run, as a function of points."""

    terms: NoiseTerms
    coefficients: Array
    ends: tuple[float, float]

    def __call__(self, X: Array) -> Array:
        logs = np.empty(len(X))
        for rows in blocks(len(X), len(self.coefficients)):
            groups = self.terms.groups(X[rows], self.terms.mean(X[rows]))
            logs[rows] = np.hstack(groups) @ self.coefficients
        return np.exp(np.clip(logs, *self.ends))


def _dispersion(ratios: Array, freedom: Array, least: float) -> float:
    """How many times more the squares scatter than those of normal noise would."""
    return max(float(np.mean(freedom * (ratios - 1) ** 2) / 2), least)


def _misfit(logs: Array, squares: Array, weights: Array) -> float:
    return float(weights @ (logs + squares * np.exp(-logs)))


def _regression(
    groups: list[Array], squares: Array, freedom: Array, least_dispersion: float
) -> tuple[Array, float]:
    """The coefficients for squares with a mean of 1, and their gain in log evidence over that."""
    sizes = [group.shape[1] for group in groups]
    B, owner = np.hstack(groups), np.repeat(np.arange(len(groups)), sizes)
    offsets = B.mean(axis=0) * (owner > 0)
    B, centre = B - offsets, 1.0 * (owner == 1)
    sds, found = np.append([10.0, _POWER_SD], np.full(len(groups) - 2, 0.5)), np.zeros(len(owner))
    for _ in range(_STEPS):
        logs, own = B @ found, sds[owner]
        ratios = squares * np.exp(-logs)
        weights = freedom / 2 / _dispersion(ratios, freedom, least_dispersion)
        information = (B.T * weights) @ B * np.outer(own, own) + np.eye(len(own))
        covariance = np.linalg.inv(information)
        pull = own * (B.T @ (weights * (logs + ratios - 1 - B @ centre)))
        scaled = covariance @ pull
        step = centre + own * scaled - found
        found = found + step / max(np.abs(B @ step).max(), 1.0)
        determined = np.bincount(owner, 1 - covariance.diagonal())
        learned = np.bincount(owner, (own * scaled) ** 2) / (determined + _SHRINKING * sds + 1e-300)
        sds[2:] = np.sqrt(learned[2:])
    occam = (np.linalg.slogdet(information)[1] - np.log(information[0, 0]) + scaled @ scaled) / 2
    gain = _misfit(0 * logs, squares, weights) - _misfit(B @ found, squares, weights) - occam
    found[0] -= offsets @ found
    return found, float(gain)


def fit_noise(
    inputs: InputScale,
    mean: Callable[[Array], Array],
    X: Array,
    squares: Array,
    freedom: Array,
    sign: float,
    least_dispersion: float = 1.0,
) -> float | VaryingNoise:
    """The noise variance, from an estimate of it at each point with so many degrees of freedom.

    `sign` is that of all the outputs, or 0 if they have both.
    """
    level, fitted = float(freedom @ squares / freedom.sum()), mean(X)
    terms = NoiseTerms(inputs, mean, inputs.to_unit(X[:_BUMPS]), sign, fitted.min(), fitted.max())
    groups, relative = terms.groups(X, fitted), squares / level + _LEAST_SHARE
    coefficients, gain = _regression(groups, relative, freedom, least_dispersion)
    if not gain > _CLEAR_GAIN:
        return level
    coefficients[0] += np.log(level)
    logs = np.hstack(groups) @ coefficients
    least = max(logs.min() - _ROOM, np.log(_LEAST_SHARE * level))
    return VaryingNoise(terms, coefficients, (least, logs.max() + _ROOM))
