"""The output that a given share of the runs stay below."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from gp_planning._base.checks import as_number
from gp_planning._base.types import Array
from gp_planning._goals.questions.propagation import plug_in
from gp_planning._goals.questions.question import (
    Acquisition,
    QoISolution,
    Question,
    RunEvidence,
    Samplers,
    Support,
)
from gp_planning._goals.questions.sampling import Sample
from gp_planning._goals.questions.tails import tail_sample
from gp_planning._goals.questions.thresholds import (
    beyond_the_runs,
    is_straddled,
    output_step,
    threshold_points,
)
from gp_planning._space.region import Region

# No sample reaches further into a tail than this.
_LEAST_SHARE = 1e-9


@dataclass(frozen=True)
class Quantile(Question[Sample]):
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
    kind = "quantile"
    of_single_runs = True
    share: float

    def __post_init__(self) -> None:
        share = as_number(self.share, "The quantile's share", above=_LEAST_SHARE, below=1)
        object.__setattr__(self, "share", share)

    @property
    def _sign(self) -> float:
        return 1.0 if self.share >= 0.5 else -1.0

    def _upper_quantile(self, signed: Array, weights: Array) -> float:
        """Find the signed output that the tail's share of the weight passes."""
        order = np.argsort(-signed)
        place = np.searchsorted(np.cumsum(weights[order]), min(self.share, 1 - self.share))
        return float(signed[order[min(int(place), len(order) - 1)]])

    def describe(self, output: str) -> str:
        return f"the {100 * self.share:.10g}% quantile of {output}"

    def statistic(self, Y: Array, sample: Sample) -> Array:
        signed = [[self._upper_quantile(y, sample.weights)] for y in self._sign * Y[0]]
        return self._sign * np.array(signed)

    def sample(
        self, samplers: Samplers, region: Region, count: int, rng: np.random.Generator
    ) -> Sample:
        return tail_sample(samplers[0], region, self._sign, self._upper_quantile, count, rng)

    def support(self, samplers: Samplers, region: Region) -> Support:
        return Support.of_output(samplers[0], output_step(samplers[0].emulator, region))

    def evidence(self, solution: QoISolution) -> RunEvidence:
        y = solution.assessments[0].response.Y
        ends = stats.quantile_test(y, p=self.share).confidence_interval(solution.confidence)
        low, high = np.where(np.isnan(ends), [-np.inf, np.inf], ends)
        obstacles = beyond_the_runs(y, solution.posterior.value.item())
        is_explored = is_straddled(y, plug_in(self, solution.samplers, solution.sample).item())
        return RunEvidence((low, high), obstacles, is_explored)

    def acquisition(self, samplers: Samplers, sample: Sample) -> Acquisition:
        return partial(threshold_points, plug_in(self, samplers, sample).item())
