"""Points that crowd where the output passes a level, however seldom it does.

This is importance sampling by the cross-entropy method (Rubinstein, 1999), with a mixture of normal
distributions (Kurtz and Song, 2013) on the inputs' normal scores.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.cluster.vq import vq

from gp_planning._base.types import Array
from gp_planning._goals.questions.samples import PARTS, Sample, at_scores, even_scores, plain_sample
from gp_planning._gp.belief import Belief
from gp_planning._space.region import Region

# Gives the level, from outputs that are signed to make the tail the upper one, and their weights.
Level = Callable[[Array, Array], float]

# The search starts from scores this many times as spread, which reach a chance of 1e-8 in any
# direction. So a second way of passing the level is seen even if it lies far from the first.
_SPREADS = (1.0, 1.5, 2.0, 3.0)
# It takes so many points in each of at most so many rounds, and follows this share of them.
_SEARCHED, _ROUNDS, _ELITE = 2048, 8, 0.1
# It also follows the outputs that are this many standard deviations higher than predicted.
_PLAUSIBLE = 3.0
# The points that pass are put in this many clusters at most, each of at least so many points.
_CLUSTERS, _PER_CLUSTER, _REFINEMENTS = 8, 12, 4
# Their weights are flattened until they are worth this many points, lest a few decide all.
_LEAST_WORTH = 60
# A cluster's variances are widened by this factor, and kept within these limits.
_WIDER, _VARIANCE_LIMITS = 1.5, (1e-4, 2.0)
# This share of the final points follows the region itself, which bounds every weight.
_DEFENSIVE = 0.2
# A level that so large a share of the region passes needs no search.
_COMMON = 0.15


@dataclass(frozen=True, eq=False)
class _Proposal:
    shares: Array
    means: Array
    sds: Array

    @classmethod
    def spread(cls, spreads: tuple[float, ...], width: int) -> "_Proposal":
        sds = np.outer(spreads, np.ones(width))
        return cls(np.full(len(sds), 1 / len(sds)), 0 * sds, sds)

    @classmethod
    def joined(cls, *parts: tuple[float, "_Proposal"]) -> "_Proposal":
        shares = np.concatenate([share * one.shares for share, one in parts])
        means, sds = (
            np.vstack([getattr(one, key) for _, one in parts]) for key in ("means", "sds")
        )
        return cls(shares / shares.sum(), means, sds)

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Scores, and how many times likelier the region makes each than this does."""
        Z = even_scores(count, self.means.shape[1] + 1, rng)
        own = np.searchsorted(np.cumsum(self.shares)[:-1], special.ndtr(Z[:, 0]))
        Z, rates = self.means[own] + self.sds[own] * Z[:, 1:], self.sds**-2
        squares = Z**2 @ rates.T - 2 * Z @ (self.means * rates).T + np.sum(self.means**2 * rates, 1)
        logs = np.log(self.shares) - np.log(self.sds).sum(axis=1) - squares / 2
        return Z, np.exp(-np.sum(Z**2, axis=1) / 2 - special.logsumexp(logs, axis=1))


def _flattened(weights: Array) -> Array:
    least, flat = min(_LEAST_WORTH, len(weights) / 2), weights / weights.max() + 1e-300
    while flat.sum() ** 2 < least * (flat @ flat):
        flat = flat**0.8
    return np.asarray(flat / flat.sum())


def _around(Z: Array, weights: Array, rng: np.random.Generator) -> _Proposal:
    """For each cluster of the points, one normal with its own spread and one with the region's."""
    weights, centres = _flattened(weights), Z[[weights.argmax()]]
    for _ in range(min(_CLUSTERS, len(Z) // _PER_CLUSTER) - 1):
        odds = weights * vq(Z, centres)[1] ** 2 + 1e-300
        centres = np.vstack([centres, Z[rng.choice(len(Z), p=odds / odds.sum())]])
    for _ in range(_REFINEMENTS):
        labels = vq(Z, centres)[0]
        member = (labels == np.unique(labels)[:, None]) * weights
        sizes = member.sum(axis=1)
        member /= sizes[:, None]
        centres = member @ Z
    worth = 1 / np.sum(member**2, axis=1, keepdims=True)
    variances = np.maximum(member @ Z**2 - centres**2, 0) + 1 / worth**2
    # What could be a cluster's own accident is left out, or idle inputs would spoil the weights.
    is_telling = (centres**2 * worth > 4) | (np.abs(np.log(variances)) * np.sqrt(worth) > 4)
    is_telling |= centres.shape[1] <= _PER_CLUSTER
    sds = np.where(is_telling, np.sqrt(np.clip(_WIDER * variances, *_VARIANCE_LIMITS)), 1.0)
    shares = np.tile(np.sqrt(sizes), 2)
    means = np.tile(centres * is_telling, (2, 1))
    return _Proposal(shares / shares.sum(), means, np.vstack([sds, np.ones_like(sds)]))


@dataclass(frozen=True, eq=False)
class _TailSearch:
    belief: Belief
    region: Region
    sign: float
    level: Level
    rng: np.random.Generator

    def tried(self, proposal: _Proposal, count: int) -> tuple[Array, Array, Array, Array]:
        """Feasible scores, their weights, and their signed outputs and the doubt about those."""
        Z, weights = proposal.sample(count, self.rng)
        X, scores, is_feasible = at_scores(self.region, Z)
        guess, doubt = self.belief.guess_and_doubt(X[is_feasible], scores[is_feasible])
        return Z[is_feasible], weights[is_feasible] / count, self.sign * guess, doubt

    def followed(self, first: tuple[Array, ...], share: float, reach: float) -> _Proposal:
        """About the points at which the output, `reach` deviations up, passes the level."""
        (Z, weights, guess, doubt), best = first, -np.inf
        base = _Proposal.spread(_SPREADS, Z.shape[1])
        for turn in range(_ROUNDS):
            values, level = guess + reach * doubt, self.level(guess, weights / share)
            bar = min(level, np.quantile(values, 1 - _ELITE))
            if np.sum(values >= level) > _LEAST_WORTH:
                bar = level
            found = _around(Z[values >= bar], weights[values >= bar], self.rng)
            if turn and (best >= bar or bar == level):
                break
            mixed, best = _Proposal.joined((1 - _DEFENSIVE, found), (_DEFENSIVE, base)), bar
            Z, weights, guess, doubt = self.tried(mixed, _SEARCHED)
            if len(Z) < _LEAST_WORTH:
                break
        return found


def tail_sample(
    belief: Belief, region: Region, sign: float, level: Level, count: int, rng: np.random.Generator
) -> Sample:
    """Up to `count` points, for the tail in which `sign` times the output passes a level."""
    if region.sample is not None:
        return plain_sample(region, count, rng)
    width, search = region.n_inputs + 1, _TailSearch(belief, region, sign, level, rng)
    share = 1.0
    if region.constraint is not None:
        share = float(at_scores(region, even_scores(16 * _SEARCHED, width, rng))[2].mean())
    Z, weights, guess, _ = first = search.tried(_Proposal.spread(_SPREADS, width), 2 * _SEARCHED)
    if (
        len(Z) < _SEARCHED / 8
        or weights @ (guess >= level(guess, weights / share)) > _COMMON * share
    ):
        return plain_sample(region, count, rng)
    parts = [((1 - _DEFENSIVE) / 2, search.followed(first, share, k)) for k in (0.0, _PLAUSIBLE)]
    proposal = _Proposal.joined(*parts, (_DEFENSIVE, _Proposal.spread((1.0,), width)))
    found = [proposal.sample(count // PARTS, rng) for _ in range(PARTS)]
    X, scores, is_feasible = at_scores(region, np.vstack([one[0] for one in found]))
    weights = np.concatenate([one[1] for one in found]) / (count * share)
    part = np.repeat(np.arange(PARTS), count // PARTS)
    return Sample(X[is_feasible], scores[is_feasible], weights[is_feasible], part[is_feasible])
