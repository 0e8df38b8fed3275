"""The distribution of a forecast's misses, on simulators that were left out of its fit."""

import zlib

import numpy as np
from scipy import stats

from gp_planning._base.types import Array

FOLDS = 5
_BELOW_HALF = np.array([0.001, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4])
_PROBABILITIES = np.concatenate([_BELOW_HALF, [0.5], 1 - _BELOW_HALF[::-1]])


def fold_of(simulator: str) -> int:
    return zlib.crc32(simulator.encode()) % FOLDS


def _weighted_quantiles(values: Array, weights: Array) -> Array:
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.asarray(np.interp(_PROBABILITIES, below / weights[order].sum(), values[order]))


def miss_table(scores: Array, weights: Array) -> dict[str, Array]:
    """The arguments of `measured_misses`, for scores (cases, sizes) of which some are NaN."""
    quantiles = np.array([_weighted_quantiles(column, weights) for column in scores.T])
    whole = scores[~np.isnan(scores).any(axis=1)]
    normal_scores = stats.norm.ppf(stats.rankdata(whole, axis=0) / (len(whole) + 1))
    return {
        "probabilities": _PROBABILITIES,
        "quantiles": quantiles - quantiles[:, _PROBABILITIES == 0.5],
        "correlation": np.corrcoef(normal_scores.T),
    }
