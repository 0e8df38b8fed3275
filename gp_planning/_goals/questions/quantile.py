"""The output that a given share of the runs stay below."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from gp_planning._base.checks import as_number
from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._goals.questions.propagation import plug_in
from gp_planning._goals.questions.question import (
    Acquisition,
    QoISolution,
    Question,
    RunEvidence,
    Support,
)
from gp_planning._goals.questions.sampling import Sample
from gp_planning._goals.questions.tails import greatest_excess, tail_sample
from gp_planning._goals.questions.thresholds import (
    MISCLASSIFICATION_DOF,
    beyond_the_runs,
    is_straddled,
    output_step,
    scores_past,
    threshold_points,
)
from gp_planning._gp.joint_sampling import JointSampler
from gp_planning._space.region import Region

# No sample reaches further into a tail than this.
_LEAST_SHARE = 1e-9


@dataclass(frozen=True)
class Quantile(Question[Sample]):
    """The question of which value a share of the runs stay below, for each output or along a curve.

    Parameters
    ----------
    share
        That share, such as 0.99, or 0.5 for the median.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] + X["span"])
    >>> round(gpp.estimate(model, gpp.Quantile(0.875)).value, 1)
    11.0
    """

    __module__ = "gp_planning"
    kind = "quantile"
    of_single_runs = True
    share: float

    def __post_init__(self) -> None:
        share = as_number(self.share, "The quantile's share", above=_LEAST_SHARE, below=1)
        object.__setattr__(self, "share", share)

    @property
    def _sign(self) -> float:
        return 1.0 if self.share >= 0.5 else -1.0

    def _quantiles(self, Y: Array, weights: Array) -> Array:
        """Find the value that the tail's share of the weight passes, along the last axis."""
        order = np.argsort(-self._sign * Y)
        is_short = np.cumsum(weights[order], axis=-1) < min(self.share, 1 - self.share)
        place = np.minimum(is_short.sum(axis=-1, keepdims=True), len(weights) - 1)
        return np.take_along_axis(Y, np.take_along_axis(order, place, -1), -1)[..., 0]

    def describe(self, output: str) -> str:
        return f"the {100 * self.share:.10g}% quantile of {output}"

    def statistic(self, Y: Array, sample: Sample) -> Array:
        return self._quantiles(Y, sample.weights).T

    def sample(
        self, joint: JointSampler, region: Region, count: int, rng: np.random.Generator
    ) -> Sample:
        def excess(mean: Array, sd: Array, weights: Array) -> Array:
            past = self._sign * (mean - self._quantiles(mean, weights)[:, None])
            return greatest_excess(past + sd, joint.run_sds)

        return tail_sample(joint, region, excess, count, rng)

    def support(self, joint: JointSampler, region: Region) -> Support:
        sampler = joint.own_sampler(0)
        step = None if sampler is None else output_step(sampler.emulator, region)
        return Support.of_output(joint, step)

    def evidence(self, solution: QoISolution[Sample]) -> RunEvidence:
        joint = solution.joint
        tests = (stats.quantile_test(y, p=self.share) for y in joint.Y.T)
        ends = np.array([tuple(test.confidence_interval(solution.confidence)) for test in tests])
        low, high = np.where(np.isnan(ends), [-np.inf, np.inf], ends).T
        obstacles = beyond_the_runs(joint.Y, solution.posterior.value)
        # Of a curve, the runs must have passed the quantile at the point that varies most.
        j = joint.run_sds.argmax()
        is_explored = is_straddled(joint.Y[:, j], plug_in(self, joint, solution.sample)[j])
        return RunEvidence((low, high), obstacles, is_explored)

    def acquisition(self, joint: JointSampler, sample: Sample) -> Acquisition[Sample]:
        thresholds, chance = plug_in(self, joint, sample), min(self.share, 1 - self.share)

        def aimed_points(joint: JointSampler, sample: Sample, request: BatchRequest) -> Array:
            moments = joint.moments(sample.X, sample.scores)
            margins = np.abs(scores_past(joint, moments, thresholds, 1.0, slice(None)))
            # A point on the wrong side moves a quantile in proportion to that value's spread.
            stakes = np.outer(joint.run_sds / joint.run_sds.max(), sample.weights)
            stakes *= special.stdtr(MISCLASSIFICATION_DOF, -margins)
            return threshold_points(joint, sample.X, moments, stakes, chance, request)

        return aimed_points
