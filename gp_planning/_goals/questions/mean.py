"""The mean output over the region."""

import numpy as np
from scipy import stats

from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._goals.questions.question import (
    EXTRAPOLATION_ERROR,
    Extrapolation,
    QoISolution,
    Question,
    RunEvidence,
    Support,
)
from gp_planning._goals.questions.sampling import Sample
from gp_planning._gp.joint_sampling import JointSampler
from gp_planning._space.region import Region

# An input has a long tail if it reaches beyond the runs by more than this share of their range.
_LONG = 1.0


class Mean(Question[Sample]):
    """The question of the mean over the region, and over any noise, of each output or of a curve.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] * X["span"])
    >>> round(gpp.estimate(model, gpp.Mean()).value, 1)
    15.0
    """

    __module__ = "gp_planning"
    kind = "mean"

    def describe(self, output: str) -> str:
        return f"the mean of {output}"

    def statistic(self, Y: Array, sample: Sample) -> Array:
        return np.asarray(Y @ sample.weights).T

    def support(self, joint: JointSampler, region: Region) -> Support:
        return Support.of_output(joint)

    def extrapolation(self, joint: JointSampler, sample: Sample) -> Extrapolation | None:
        """Continue each value along each long tail, by its rank correlation with that input."""
        X, Y = joint.X, joint.Y
        low, high = X.min(axis=0), X.max(axis=0)
        beyond = np.abs(sample.X - sample.X.clip(low, high))
        excess = sample.weights @ beyond / np.where(high > low, high - low, 1)
        is_long = beyond.max(axis=0) > _LONG * (high - low)
        of_X, of_Y = (stats.rankdata(runs, axis=0) - (len(Y) + 1) / 2 for runs in (X, Y))
        correlation = np.abs(of_Y.T @ of_X) / (np.sum(of_Y**2, axis=0)[:, None] + TINY)
        reach = np.linalg.norm(excess * correlation * is_long, axis=1)
        sds = EXTRAPOLATION_ERROR * np.ptp(Y, axis=0) * reach

        def shift(draws: Array, t: Array) -> None:
            draws += np.outer(sds, t)[..., None]

        return shift if sds.any() else None

    def evidence(self, solution: QoISolution[Sample]) -> RunEvidence:
        Y = solution.joint.Y
        reach = stats.t.ppf((1 + solution.confidence) / 2, len(Y) - 1) * stats.sem(Y)
        return RunEvidence((Y.mean(axis=0) - reach, Y.mean(axis=0) + reach))
