"""Importance sampling of the points at which some value passes a threshold, however seldom.

This is the cross-entropy method (Rubinstein, 1999), with a mixture of normal distributions (Kurtz
and Song, 2013) on the inputs' normal scores.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.cluster.vq import vq

from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._goals.questions.sampling import (
    PARTS,
    Sample,
    at_scores,
    plain_sample,
    sobol_scores,
)
from gp_planning._gp.joint_sampling import JointSampler
from gp_planning._space.region import Region

# Measures how far into the tail each of n points is, which is negative outside it. It gets the
# values' means (m, n), errors of that shape to add towards the tail, and the points' weights.
Excess = Callable[[Array, Array, Array], Array]

# The search starts from scores with these sds, which reach a chance of 1e-8 in any direction. So a
# second way of passing the threshold is seen even if it lies far from the first.
_FIRST_SDS = (1.0, 1.5, 2.0, 3.0)
_POINTS_PER_ROUND = 2048
_MOST_ROUNDS = 8
_ELITE_SHARE = 0.1
# It also follows the outputs that are this many standard deviations higher than predicted.
_PLAUSIBLE_SDS = 3.0
_MOST_CLUSTERS = 8
_LEAST_PER_CLUSTER = 12
_LLOYD_STEPS = 4
# The elite's weights are tempered to this effective number of points, lest a few decide all.
_LEAST_EFFECTIVE_N = 60
# A cluster's variances are inflated by this factor, and kept within these bounds.
_INFLATION = 1.5
_VARIANCE_BOUNDS = (1e-4, 2.0)
# This share of the final points follows the region itself, which bounds every weight.
_DEFENSIVE = 0.2
# A threshold that so large a share of the region passes needs no search.
_COMMON = 0.15


def greatest_excess(past: Array, sds: Array) -> Array:
    """Reduce how far each value is past its threshold, (m, n), to the most in the runs' `sds`.

    A constant points to no part of the region, and so does not count.
    """
    return np.asarray(np.max(past[sds > 0] / sds[sds > 0, None], axis=0, initial=-np.inf))


@dataclass(frozen=True, eq=False)
class _Proposal:
    """A mixture of normals with `shares` (k,), and `means` and `sds` (k, width)."""

    shares: Array
    means: Array
    sds: Array

    @classmethod
    def centred(cls, scales: tuple[float, ...], width: int) -> "_Proposal":
        sds = np.outer(scales, np.ones(width))
        return cls(np.full(len(sds), 1 / len(sds)), np.zeros_like(sds), sds)

    @classmethod
    def joined(cls, *parts: tuple[float, "_Proposal"]) -> "_Proposal":
        shares = np.concatenate([share * part.shares for share, part in parts])
        means = np.vstack([part.means for _, part in parts])
        return cls(shares / shares.sum(), means, np.vstack([part.sds for _, part in parts]))

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw scores, with the ratio of the standard normal's density at each to this one's."""
        Z = sobol_scores(count, self.means.shape[1] + 1, rng)
        component = np.searchsorted(np.cumsum(self.shares)[:-1], special.ndtr(Z[:, 0]))
        Z, rates = self.means[component] + self.sds[component] * Z[:, 1:], self.sds**-2
        squares = Z**2 @ rates.T - 2 * Z @ (self.means * rates).T + np.sum(self.means**2 * rates, 1)
        logs = np.log(self.shares) - np.log(self.sds).sum(axis=1) - squares / 2
        return Z, np.exp(-np.sum(Z**2, axis=1) / 2 - special.logsumexp(logs, axis=1))


def _tempered(weights: Array) -> Array:
    least, flat = min(_LEAST_EFFECTIVE_N, len(weights) / 2), weights / weights.max() + TINY
    while flat.sum() ** 2 < least * (flat @ flat):
        flat = flat**0.8
    return np.asarray(flat / flat.sum())


def _clusters(Z: Array, weights: Array, rng: np.random.Generator) -> Array:
    """Cluster by weighted k-means++. Each cluster's row has its points' weights, and else 0."""
    centres = Z[[weights.argmax()]]
    for _ in range(min(_MOST_CLUSTERS, len(Z) // _LEAST_PER_CLUSTER) - 1):
        odds = weights * vq(Z, centres)[1] ** 2 + TINY
        centres = np.vstack([centres, Z[rng.choice(len(Z), p=odds / odds.sum())]])
    for _ in range(_LLOYD_STEPS):
        labels = vq(Z, centres)[0]
        clusters = (labels == np.unique(labels)[:, None]) * weights
        centres = clusters / clusters.sum(axis=1, keepdims=True) @ Z
    return np.asarray(clusters)


def _fit_proposal(Z: Array, weights: Array, rng: np.random.Generator) -> _Proposal:
    """Fit two normals to each cluster: one with its own variances, and one with the region's."""
    clusters = _clusters(Z, _tempered(weights), rng)
    sizes = clusters.sum(axis=1)
    W = clusters / sizes[:, None]
    centres, effective_n = W @ Z, 1 / np.sum(W**2, axis=1, keepdims=True)
    variances = np.maximum(W @ Z**2 - centres**2, 0) + 1 / effective_n**2
    # What could be a cluster's own accident is left out, or idle inputs would spoil the weights.
    is_significant = centres**2 * effective_n > 4
    is_significant |= np.abs(np.log(variances)) * np.sqrt(effective_n) > 4
    is_significant |= centres.shape[1] <= _LEAST_PER_CLUSTER
    sds = np.where(is_significant, np.sqrt(np.clip(_INFLATION * variances, *_VARIANCE_BOUNDS)), 1.0)
    shares, means = np.tile(np.sqrt(sizes), 2), np.tile(centres * is_significant, (2, 1))
    return _Proposal(shares / shares.sum(), means, np.vstack([sds, np.ones_like(sds)]))


class _Round(NamedTuple):
    """Feasible scores, their weights, and the mean and sd of the values at each."""

    Z: Array
    weights: Array
    mean: Array
    sd: Array


@dataclass(frozen=True, eq=False)
class _CrossEntropy:
    joint: JointSampler
    region: Region
    excess: Excess
    feasible_share: float
    rng: np.random.Generator

    def evaluate(self, proposal: _Proposal, count: int) -> _Round:
        Z, weights = proposal.sample(count, self.rng)
        X, scores, is_feasible = at_scores(self.region, Z)
        mean, sd, _ = self.joint.moments(X[is_feasible], scores[:, is_feasible])
        weights = weights[is_feasible] / count / self.feasible_share
        return _Round(Z[is_feasible], weights, mean, sd)

    def adapt(self, points: _Round, n_sds: float) -> _Proposal:
        """Move a proposal to where the values, if they err by `n_sds`, are in the tail."""
        wide, last_bar = _Proposal.centred(_FIRST_SDS, points.Z.shape[1]), -np.inf
        for turn in range(_MOST_ROUNDS):
            values, bar = self.excess(points.mean, n_sds * points.sd, points.weights), 0.0
            if np.sum(values >= 0) <= _LEAST_EFFECTIVE_N:
                bar = min(0.0, np.quantile(values, 1 - _ELITE_SHARE, method="lower"))
            is_elite = values >= bar
            proposal = _fit_proposal(points.Z[is_elite], points.weights[is_elite], self.rng)
            if turn and (last_bar >= bar or bar == 0):
                break
            mixed = _Proposal.joined((1 - _DEFENSIVE, proposal), (_DEFENSIVE, wide))
            points, last_bar = self.evaluate(mixed, _POINTS_PER_ROUND), bar
            if len(points.Z) < _LEAST_EFFECTIVE_N:
                break
        return proposal


def tail_sample(
    joint: JointSampler, region: Region, excess: Excess, count: int, rng: np.random.Generator
) -> Sample:
    """Draw up to `count` points, for the tail in which the `excess` is positive."""
    n_noises = len(joint.samplers)
    if region.sample is not None:
        return plain_sample(region, count, rng, n_noises)
    width, share = region.n_inputs + n_noises, 1.0
    if region.constraint is not None:
        share = float(at_scores(region, sobol_scores(16 * _POINTS_PER_ROUND, width, rng))[2].mean())
    search = _CrossEntropy(joint, region, excess, share, rng)
    first = search.evaluate(_Proposal.centred(_FIRST_SDS, width), 2 * _POINTS_PER_ROUND)
    if (
        len(first.Z) < _POINTS_PER_ROUND / 8
        or first.weights @ (excess(first.mean, 0 * first.sd, first.weights) >= 0) > _COMMON
    ):
        return plain_sample(region, count, rng, n_noises)
    tails = [((1 - _DEFENSIVE) / 2, search.adapt(first, n_sds)) for n_sds in (0.0, _PLAUSIBLE_SDS)]
    proposal = _Proposal.joined(*tails, (_DEFENSIVE, _Proposal.centred((1.0,), width)))
    Z, ratios = zip(*(proposal.sample(count // PARTS, rng) for _ in range(PARTS)), strict=True)
    X, scores, is_feasible = at_scores(region, np.vstack(Z))
    weights = np.concatenate(ratios) / (count * share)
    part = np.repeat(np.arange(PARTS), count // PARTS)
    return Sample(X[is_feasible], scores[:, is_feasible], weights[is_feasible], part[is_feasible])
