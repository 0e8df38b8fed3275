"""The mean output over the region."""

import numpy as np
from scipy import stats

from gp_planning._base.types import Array
from gp_planning._goals.questions.question import (
    EXTRAPOLATION_ERROR,
    QoISolution,
    Question,
    RunEvidence,
    Samplers,
    Support,
)
from gp_planning._goals.questions.sampling import Sample
from gp_planning._space.region import Region

# An input has a long tail if it reaches beyond the runs by more than this share of their range.
_LONG = 1.0


class Mean(Question[Sample]):
    """The question of the output's mean over the region, and over any noise.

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
        return np.asarray(Y[0] @ sample.weights)[:, None]

    def support(self, samplers: Samplers, region: Region) -> Support:
        return Support.of_output(samplers[0])

    def extrapolation_sd(self, samplers: Samplers, sample: Sample) -> float:
        """Continue the output along each long tail, by its rank correlation with that input."""
        X, y = samplers[0].emulator.X, samplers[0].emulator.y
        low, high = X.min(axis=0), X.max(axis=0)
        beyond = np.abs(sample.X - sample.X.clip(low, high))
        excess = sample.weights @ beyond / np.where(high > low, high - low, 1)
        is_long = beyond.max(axis=0) > _LONG * (high - low)
        ranks = stats.rankdata(np.column_stack([y, X]), axis=0) - (len(y) + 1) / 2
        correlation = np.abs(ranks[:, 0] @ ranks[:, 1:]) / (ranks[:, 0] @ ranks[:, 0])
        reach = np.linalg.norm(excess * correlation * is_long)
        return float(EXTRAPOLATION_ERROR * np.ptp(y) * reach)

    def evidence(self, solution: QoISolution) -> RunEvidence:
        y = solution.assessments[0].response.Y
        return RunEvidence(
            stats.t.interval(solution.confidence, len(y) - 1, y.mean(), stats.sem(y))
        )
