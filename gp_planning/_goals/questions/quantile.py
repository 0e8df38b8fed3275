"""The output that a given share of the runs stay below."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from gp_planning._base.checks import as_number
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._goals.questions.levels import beyond_the_runs, output_step
from gp_planning._goals.questions.question import Question
from gp_planning._goals.questions.samples import Sample
from gp_planning._goals.questions.tails import tail_sample
from gp_planning._gp.belief import Belief
from gp_planning._space.region import Region

# No sample reaches further into a tail than this.
_LEAST_SHARE = 1e-9


@dataclass(frozen=True)
class Quantile(Question):
    """The question of which output a share of the runs stay below.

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
    _kind, _has_a_level = "quantile", True
    share: float

    def __post_init__(self) -> None:
        share = as_number(self.share, "The quantile's share", above=_LEAST_SHARE, below=1)
        object.__setattr__(self, "share", share)

    @property
    def _sign(self) -> float:
        return 1.0 if self.share >= 0.5 else -1.0

    def _words(self, output: str) -> str:
        return f"the {100 * self.share:.10g}% quantile of {output}"

    def _possible(self, belief: Belief, region: Region) -> tuple[tuple[float, float], float | None]:
        e = belief.emulator
        return belief.processes[0].limits, output_step(e.X, e.y, region)

    def _passed(self, signed: Array, weights: Array) -> float:
        """The signed output that the tail's share of the weight passes."""
        order = np.argsort(-signed)
        place = np.searchsorted(np.cumsum(weights[order]), min(self.share, 1 - self.share))
        return float(signed[order[min(int(place), len(order) - 1)]])

    def _sample(
        self, belief: Belief, region: Region, count: int, rng: np.random.Generator
    ) -> Sample:
        return tail_sample(belief, region, self._sign, self._passed, count, rng)

    def _figures(self, outputs: Array, sample: Sample) -> Array:
        return self._sign * np.array(
            [[self._passed(y, sample.weights)] for y in self._sign * outputs]
        )

    def _level(self, value: Array) -> float:
        return float(value[0])

    def _from_the_runs(self, y: Array, confidence: float) -> tuple[Any, Any]:
        ends = stats.quantile_test(y, p=self.share).confidence_interval(confidence)
        return tuple(np.where(np.isnan(ends), [-np.inf, np.inf], ends))

    def _obstacles(
        self, assessment: Assessment, value: Array, draws: Array
    ) -> Iterator[tuple[Finding, Any]]:
        if far := beyond_the_runs(assessment.response.Y, self._level(value)):
            yield far, value
