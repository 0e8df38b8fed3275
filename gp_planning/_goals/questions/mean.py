"""The mean output over the region."""

from typing import Any

import numpy as np
from scipy import stats

from gp_planning._base.types import Array
from gp_planning._goals.questions.question import BEYOND, Question
from gp_planning._goals.questions.samples import Sample
from gp_planning._gp.belief import Belief
from gp_planning._space.region import Region

# An input has a long tail if it reaches beyond the runs by more than this share of their range.
_LONG = 1.0


class Mean(Question):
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
    _kind = "mean"

    def __repr__(self) -> str:
        return "Mean()"

    def _words(self, output: str) -> str:
        return f"the mean of {output}"

    def _possible(self, belief: Belief, region: Region) -> tuple[tuple[float, float], None]:
        return belief.processes[0].limits, None

    def _unseen(self, belief: Belief, sample: Sample) -> float:
        """An input with a long tail takes the output as far beyond the runs, if it counts."""
        e, X = belief.emulator, sample.X
        low, high = e.X.min(axis=0), e.X.max(axis=0)
        excess = (
            sample.weights @ np.abs(X - X.clip(low, high)) / np.where(high > low, high - low, 1)
        )
        # Each input's rank correlation with the output says how much it does.
        ranks = stats.rankdata(np.column_stack([e.y, e.X]), axis=0) - (len(e.y) + 1) / 2
        counts = np.abs(ranks[:, 0] @ ranks[:, 1:]) / (ranks[:, 0] @ ranks[:, 0])
        is_long = np.abs(X - X.clip(low, high)).max(axis=0) > _LONG * (high - low)
        return float(BEYOND * np.ptp(e.y) * np.linalg.norm(excess * counts * is_long))

    def _figures(self, outputs: Array, sample: Sample) -> Array:
        return np.asarray(outputs @ sample.weights)[:, None]

    def _from_the_runs(self, y: Array, confidence: float) -> tuple[Any, Any]:
        return tuple(stats.t.interval(confidence, len(y) - 1, y.mean(), stats.sem(y)))
