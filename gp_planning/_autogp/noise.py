"""Heteroscedastic noise: a gamma regression of the log variance (Smyth, 1989).

The terms are the predicted mean, with which most noise grows, and cosines of each input. Each
group of terms has a prior variance that the runs set (MacKay, 1992), and most of those go to zero.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from gp_planning._autogp.scales import InputScale
from gp_planning._base.linalg import TINY, blocks
from gp_planning._base.types import Array

# A smooth term is a sum of this many cosines, whose prior sizes fall as 1 / frequency.
_COSINES = 8
# What the inputs do together is held by radial basis functions at this many of the points.
_RADIAL_CENTRES = 32
# The prior standard deviation of the intercept, which is all but flat.
_INTERCEPT_SD = 10.0
# The variance is taken to be proportional to the mean, give or take this much in the power.
_POWER_SD = 1.0
# Any other group's prior standard deviation starts at this,
_START_SD = 0.5
# and has an exponential prior with this rate, which shrinks it.
_SHRINKAGE_RATE = 2.5
# Noise varies only if that gains this much log evidence over a constant.
_CLEAR_GAIN = 3.0
# Each step moves no log variance by more than 1, and this many are enough to settle.
_STEPS = 30
# Runs that happen to agree do not prove that there is no noise. No variance is put below this share
# of the mean one.
_LEAST_SHARE = 1e-4
# Where a mean may be zero, this share of the largest is added before its logarithm is taken.
_NEAR_ZERO = 1e-3
# Beyond the runs, a log variance goes at most this far past those at the runs.
_EXTRAPOLATION = 0.7


def _cosines(u: Array) -> Array:
    orders = np.arange(1, _COSINES + 1)
    return np.asarray(np.cos(np.pi * np.outer(u, orders)) / orders)


@dataclass(frozen=True, eq=False)
class NoiseBasis:
    """The terms of the regression.

    `sign` is that of every mean, or 0, and `low` and `high` are the extreme means at the runs.
    """

    input_scale: InputScale
    mean: Callable[[Array], Array]
    centres: Array
    sign: float
    low: float
    high: float

    def groups(self, X: Array, mean: Array) -> list[Array]:
        """Evaluate each group as (len(X), terms). The intercept and the log mean come first."""
        U = np.clip(self.input_scale.to_unit(X), 0, 1)
        largest = max(abs(self.low), abs(self.high))
        log_mean = np.log(np.maximum(self.sign * mean / largest, 0) + _NEAR_ZERO)
        return [
            np.ones((len(X), 1)),
            log_mean[:, None] * abs(self.sign),
            _cosines(np.clip((mean - self.low) / (self.high - self.low + TINY), 0, 1)),
            # A uniform input has a variance of 1 / 12.
            np.exp(-cdist(U, self.centres, "sqeuclidean") * 12 / U.shape[1]),
            *(2 * u[:, None] - 1 for u in U.T),
            *(_cosines(u)[:, 1:] for u in U.T[~self.input_scale.is_level]),
        ]


@dataclass(frozen=True, eq=False)
class HeteroscedasticNoise:
    """The noise variance of a run at any points: exp(basis @ coefficients), within a range."""

    basis: NoiseBasis
    coefficients: Array
    log_range: tuple[float, float]

    def __call__(self, X: Array) -> Array:
        logs = np.empty(len(X))
        for rows in blocks(len(X), len(self.coefficients)):
            groups = self.basis.groups(X[rows], self.basis.mean(X[rows]))
            logs[rows] = np.hstack(groups) @ self.coefficients
        return np.exp(np.clip(logs, *self.log_range))


def _gamma_nll(log_variances: Array, estimates: Array, weights: Array) -> float:
    return float(weights @ (log_variances + estimates * np.exp(-log_variances)))


def _regress(
    groups: list[Array], estimates: Array, dof: Array, least_dispersion: float
) -> tuple[Array, float]:
    """Fit the coefficients to estimates of the variance whose mean is 1.

    Steps of Fisher scoring alternate with MacKay's update of each group's prior sd. Returns the
    coefficients, and their gain in log evidence over a constant.
    """
    group_of = np.repeat(np.arange(len(groups)), [group.shape[1] for group in groups])
    B = np.hstack(groups)
    column_means = np.where(group_of > 0, B.mean(axis=0), 0.0)
    B = B - column_means
    prior_mean, coefficients = np.where(group_of == 1, 1.0, 0.0), np.zeros(len(group_of))
    group_sds = np.append([_INTERCEPT_SD, _POWER_SD], np.full(len(groups) - 2, _START_SD))
    for _ in range(_STEPS):
        logs, sds = B @ coefficients, group_sds[group_of]
        ratios = estimates * np.exp(-logs)
        # How many times more the estimates scatter than those of normal noise would.
        dispersion = max(float(np.mean(dof * (ratios - 1) ** 2) / 2), least_dispersion)
        weights = dof / 2 / dispersion
        information = (B.T * weights) @ B * np.outer(sds, sds) + np.eye(len(sds))
        covariance = np.linalg.inv(information)
        whitened = covariance @ (sds * (B.T @ (weights * (logs + ratios - 1 - B @ prior_mean))))
        step = prior_mean + sds * whitened - coefficients
        coefficients = coefficients + step / max(np.abs(B @ step).max(), 1.0)
        determined = np.bincount(group_of, 1 - covariance.diagonal())
        squares = np.bincount(group_of, (sds * whitened) ** 2)
        group_sds[2:] = np.sqrt(squares / (determined + _SHRINKAGE_RATE * group_sds + TINY))[2:]
    log_det = np.linalg.slogdet(information)[1] - np.log(information[0, 0])
    constant_nll = _gamma_nll(np.zeros(len(B)), estimates, weights)
    gain = constant_nll - _gamma_nll(B @ coefficients, estimates, weights)
    coefficients[0] -= column_means @ coefficients
    return coefficients, float(gain - (log_det + whitened @ whitened) / 2)


def fit_noise(
    input_scale: InputScale,
    mean: Callable[[Array], Array],
    X: Array,
    estimates: Array,
    dof: Array,
    sign: float,
    least_dispersion: float = 1.0,
) -> float | HeteroscedasticNoise:
    """Fit the noise variance to an estimate of it at each point, with `dof` degrees of freedom.

    `sign` is that of all the outputs, or 0 if they have both.
    """
    pooled, means = float(dof @ estimates / dof.sum()), mean(X)
    centres = input_scale.to_unit(X[:_RADIAL_CENTRES])
    basis = NoiseBasis(input_scale, mean, centres, sign, means.min(), means.max())
    groups = basis.groups(X, means)
    coefficients, gain = _regress(groups, estimates / pooled + _LEAST_SHARE, dof, least_dispersion)
    if not gain > _CLEAR_GAIN:
        return pooled
    coefficients[0] += np.log(pooled)
    logs = np.hstack(groups) @ coefficients
    least = max(logs.min() - _EXTRAPOLATION, np.log(_LEAST_SHARE * pooled))
    return HeteroscedasticNoise(basis, coefficients, (least, logs.max() + _EXTRAPOLATION))
