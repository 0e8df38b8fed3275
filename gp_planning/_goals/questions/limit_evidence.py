"""What the runs themselves say of some limits: which are out of sight, and whether that matters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._goals.questions.limits import SIDES, Limit, LimitSample, miss_chances
from gp_planning._goals.questions.question import QoISolution, RunEvidence
from gp_planning._goals.questions.thresholds import beyond_the_runs, is_straddled

# Half a step of less than this share of the runs' standard deviation is only rounding.
_COARSE = 0.01
# Distinct runs form a plateau if so many, and this share of them, have one output.
_LEAST_TIED = 4
_TIED_SHARE = 0.1
# A threshold lies on it within this share of the outputs' standard deviation. A model that does not
# know of the plateau ripples there by about its error, which then counts too.
_ON_A_PLATEAU = 1e-3
# An answer rests on limits that no run is near if they make this share of it.
_MAINLY = 0.5
# A limit is remote if it can add only this share to the answer: half of the usual half-width.
_NEGLIGIBLE = 0.05
# The runs' tail is continued from this share of them, as a generalised Pareto distribution with
# this shape. Its tail is that of the t distribution which the draws' errors follow.
_TAIL_SHARE = 0.2
_TAIL_SHAPE = 0.25


def pareto_tail(y: Array, threshold: float) -> float:
    """Estimate P(y > threshold) past the greatest of n runs: (1 + ξ gap / β)^(-1/ξ) / (n + 1).

    β is the mean excess of the runs in the tail.
    """
    excesses = y - np.quantile(y, 1 - _TAIL_SHARE, method="lower")
    if not (excesses > 0).any():
        return 0.0
    gap = (threshold - y.max()) / excesses[excesses > 0].mean()
    return float(stats.genpareto.sf(gap, _TAIL_SHAPE)) / (len(y) + 1)


def _clopper_pearson(is_missed: Array, confidence: float) -> tuple[float, float]:
    if not len(is_missed):
        return 0.0, 1.0
    low, high = stats.binomtest(int(is_missed.sum()), len(is_missed)).proportion_ci(confidence)
    return low, high


@dataclass(frozen=True, eq=False)
class _SeenLimit:
    """One limit, and the runs that have its output."""

    limit: Limit
    solution: QoISolution[LimitSample]

    @cached_property
    def _worst(self) -> Array:
        """Each run's worst value, or NaN, but for a curve's fixed points that meet the limit."""
        limit, joint = self.limit, self.solution.joint
        Y, is_fixed = joint.Y.T, joint.run_sds == 0
        if not is_fixed[limit.rows].all():
            is_idle = is_fixed[:, None] & (limit.sign * (Y - limit.threshold) <= 0)
            Y = np.where(is_idle, -limit.sign * np.inf, Y)
        return limit.worst(Y)

    @cached_property
    def margins(self) -> Array:
        """How far past the threshold each of all the runs is, or NaN."""
        return self.limit.sign * (self._worst - self.limit.threshold)

    @cached_property
    def y(self) -> Array:
        return self._worst[~np.isnan(self._worst)]

    @cached_property
    def far(self) -> list[Finding]:
        is_unreached = np.median(self.solution.posterior.draws[:, 0]) in (0, 1)
        return beyond_the_runs(self.y[:, None], np.array([self.limit.stated]), is_unreached)

    @property
    def tail(self) -> float:
        """The chance of a miss that the runs suggest, if none of them is one."""
        if np.nanmax(self.margins) > 0:
            return 1.0
        return pareto_tail(self.limit.sign * self.y, self.limit.sign * self.limit.threshold)

    @cached_property
    def _distinct(self) -> Array:
        X = self.solution.joint.X[~np.isnan(self.margins)]
        return np.asarray(self.y[np.unique(X, axis=0, return_index=True)[1]])

    @cached_property
    def plateau(self) -> float | None:
        """A value at the limit that many of the distinct runs have."""
        limit, y, joint = self.limit, self.y, self.solution.joint
        # Runs that are aimed at one step of a count tie with it, and the half step serves those.
        is_stepped = abs(limit.threshold - limit.stated) > _COARSE * y.std()
        assessment = self.solution.assessment_of(limit.rows)
        if assessment is None or (is_stepped and y.min() < limit.stated < y.max()):
            return None
        values, counts = np.unique(self._distinct, return_counts=True)
        is_flat = counts >= max(_LEAST_TIED, _TIED_SHARE * counts.sum())
        sampler = joint.own_sampler(limit.rows.start)
        is_known = sampler is not None and sampler.predictor.explains_ties(values)
        reach = _ON_A_PLATEAU * y.std() + np.where(is_known, 0.0, assessment.cross_validation.rmse)
        plateaus = values[is_flat & (np.abs(values - limit.stated) <= reach)]
        return float(plateaus[0]) if len(plateaus) else None

    @property
    def on_a_plateau(self) -> list[Finding]:
        if self.plateau is None:
            return []
        count = int(np.sum(self._distinct == self.plateau))
        return self.named([kinds.THRESHOLD_ON_A_PLATEAU(self.plateau, count=count)])

    @property
    def interval(self) -> tuple[float, float]:
        """What the runs allow for its own chance. All of a plateau may lie on either side."""
        is_missed = self.margins[~np.isnan(self.margins)] > 0
        low, high = _clopper_pearson(is_missed, self.solution.confidence)
        if self.plateau is None:
            return low, high
        margins = self.limit.sign * (self._distinct - self.plateau)
        return min(low, float(np.mean(margins > 0))), max(high, float(np.mean(margins >= 0)))

    def named(self, findings: list[Finding]) -> list[Finding]:
        return [replace(finding, output=self.limit.output) for finding in findings]


def _intervals(seen: list[_SeenLimit], confidence: float) -> Array:
    """Give (low, high) for the chance of missing any limit and then for each, (2, 1 + limits)."""
    margins, own = np.array([one.margins for one in seen]), np.array([s.interval for s in seen])
    is_complete = ~np.isnan(margins).any(axis=0)
    low, high = _clopper_pearson(margins[:, is_complete].max(axis=0) > 0, confidence)
    if tied := [one.interval for one in seen if one.plateau is not None]:
        low, high = min(low, own[:, 0].max()), min(high + float(np.ptp(tied, axis=1).sum()), 1.0)
    return np.vstack([own[0] if len(seen) == 1 else (low, high), own]).T


def limit_evidence(solution: QoISolution[LimitSample]) -> RunEvidence:
    """Hold the limits against the runs.

    Those that no run is near stand in the way only if the answer rests mainly on them. One that
    neither the model nor the runs' own tail can bring into play is remote, and so is an output that
    has only such limits.
    """
    joint, sample = solution.joint, solution.sample
    seen = [_SeenLimit(limit, solution) for limit in sample.limits]
    met = 1 - miss_chances(joint, sample.limits, joint.moments(sample.X, sample.scores))[0]

    def alone(chosen: Array) -> float:
        """Compute the chance of missing some of the chosen limits, and no other."""
        return float(sample.weights @ ((1 - met[chosen].prod(axis=0)) * met[~chosen].prod(axis=0)))

    is_far = np.array([bool(one.far) for one in seen])
    shares = [
        max(one.tail, alone(own)) for one, own in zip(seen, np.eye(len(seen)) > 0, strict=True)
    ]
    ranked = [seen[j] for j in np.argsort(shares, kind="stable")[::-1]]
    least = _NEGLIGIBLE * solution.posterior.value[0]
    telling = [one for one in ranked if shares[seen.index(one)] >= least]
    obstacles = [finding for one in seen for finding in one.on_a_plateau]
    caveats, unseen = [], [one for one in ranked if one.far]
    is_mainly = alone(is_far) >= _MAINLY * alone(np.ones_like(is_far))
    if unseen and (is_mainly or any(np.nanmin(one.margins) > 0 for one in unseen)):
        obstacles = [*unseen[0].named(unseen[0].far), *obstacles]
    else:
        for one in filter(unseen.__contains__, telling):
            side = SIDES[one.limit.sign]
            caveats += one.named([one.far[0].restated(kinds.UNSEEN_LIMIT, side=side)])
    remote = {one.limit.output for one in seen} - {one.limit.output for one in telling}
    is_explored = is_straddled(np.nanmax([one.margins for one in seen], axis=0), 0.0)
    low, high = _intervals(seen, solution.confidence)
    return RunEvidence((low, high), obstacles, is_explored, caveats, frozenset(remote))
