"""The chance that a run is past a threshold."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

import numpy as np
from scipy import stats

from gp_planning._base import kinds
from gp_planning._base.checks import as_number
from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._goals.questions.question import (
    EXTRAPOLATION_ERROR,
    Acquisition,
    QoISolution,
    Question,
    RunEvidence,
    Samplers,
)
from gp_planning._goals.questions.result import Display, Estimate
from gp_planning._goals.questions.sampling import Sample
from gp_planning._goals.questions.tails import tail_sample
from gp_planning._goals.questions.thresholds import (
    beyond_the_runs,
    is_straddled,
    output_step,
    threshold_points,
)
from gp_planning._space.region import Region

# So many points show on which side of the threshold most of the region lies.
_PROBES = 256
# A threshold is on a step if it is to this many decimal places.
_PLACES = 6
# Half a step of less than this share of the runs' standard deviation is only rounding.
_COARSE = 0.01
# A sample that stands for the region may lack a rare kind of point, about this many times over.
_UNSAMPLED = 1.5
# Distinct runs form a plateau if so many, and this share of them, have one output.
_LEAST_TIED = 4
_TIED_SHARE = 0.1
# A threshold lies on it within this share of the outputs' standard deviation. A model that does not
# know of the plateau ripples there by about its error, which then counts too.
_ON_A_PLATEAU = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class _TailSample(Sample):
    """Points that crowd on one side of the `threshold`: 1 for high outputs, and -1 for low.

    A sum of weights is most accurate over that side.
    """

    threshold: float
    rare_side: float


@dataclass(frozen=True)
class Probability(Question[_TailSample]):
    """The question of how likely a run is to miss a limit. It serves chances down to 1e-6.

    Parameters
    ----------
    above, below
        The limit, in the output's units. Give one of them. For a random simulator the chance is
        that of a single run, noise included.
    count_failures
        Whether a run that fails counts as a miss. By default the chance is among runs that work.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] + X["span"])
    >>> round(gpp.estimate(model, gpp.Probability(above=10)).value, 2)
    0.25
    """

    __module__ = "gp_planning"
    kind = "probability"
    n_points = 16_384
    is_a_share = True
    of_single_runs = True
    _: KW_ONLY
    above: float | None = None
    below: float | None = None
    count_failures: bool = False

    def __post_init__(self) -> None:
        if (self.above is None) == (self.below is None):
            raise PlanningError("A Probability needs one limit. Pass either above= or below=.")
        name = "above" if self.below is None else "below"
        object.__setattr__(self, name, as_number(self._stated, name, above=-np.inf))

    @property
    def _sign(self) -> float:
        return 1.0 if self.below is None else -1.0

    @property
    def _stated(self) -> float:
        threshold = self.above if self.below is None else self.below
        assert threshold is not None
        return threshold

    def describe(self, output: str) -> str:
        subject = f"a run fails or {output}" if self.count_failures else output
        side = "above" if self._sign > 0 else "below"
        return f"the chance that {subject} is {side} {self._stated:,.6g}"

    def statistic(self, Y: Array, sample: _TailSample) -> Array:
        is_past = self._sign * Y[0] > self._sign * sample.threshold
        if sample.rare_side == self._sign:
            return np.asarray(is_past @ sample.weights)[:, None]
        return np.asarray(1 - ~is_past @ sample.weights)[:, None]

    def sample(
        self, samplers: Samplers, region: Region, count: int, rng: np.random.Generator
    ) -> _TailSample:
        (sampler,), threshold = samplers, self._stated
        if (step := output_step(sampler.emulator, region)) is not None:
            # An output that moves in steps is past the threshold from half way to the next step.
            steps = np.floor(np.round(self._sign * threshold / step, _PLACES)) + 0.5
            threshold = float(self._sign * steps * step)
        is_high = np.median(sampler.mean(region.points(_PROBES, rng))) < threshold
        side = 1.0 if is_high else -1.0
        tail = tail_sample(sampler, region, side, lambda *_: side * threshold, count, rng)
        if region.sample is not None:
            tail = replace(tail, unsampled_sd=_UNSAMPLED / len(region.sample))
        return _TailSample(**vars(tail), threshold=threshold, rare_side=side)

    def extrapolation_sd(self, samplers: Samplers, sample: _TailSample) -> float:
        y, threshold = samplers[0].emulator.y, sample.threshold
        return EXTRAPOLATION_ERROR * abs(threshold - float(np.clip(threshold, y.min(), y.max())))

    def _plateau(self, assessment: Assessment, y: Array) -> float | None:
        """Find a value at the threshold that many of the distinct runs' outputs y have."""
        values, counts = np.unique(y, return_counts=True)
        is_flat = counts >= max(_LEAST_TIED, _TIED_SHARE * len(y))
        is_known = assessment.response.parts[0].predictor().explains_ties(values)
        reach = _ON_A_PLATEAU * y.std() + np.where(is_known, 0.0, assessment.cross_validation.rmse)
        plateaus = values[is_flat & (np.abs(values - self._stated) <= reach)]
        return float(plateaus[0]) if len(plateaus) else None

    def evidence(self, solution: QoISolution[_TailSample]) -> RunEvidence:
        (assessment,), threshold = solution.assessments, solution.sample.threshold
        y = assessment.response.Y
        count = int(np.sum(self._sign * y > self._sign * threshold))
        low, high = stats.binomtest(count, len(y)).proportion_ci(solution.confidence)
        is_unreached = np.median(solution.posterior.draws) in (0, 1)
        obstacles = beyond_the_runs(y, self._stated, is_unreached)
        # Runs that are aimed at one step of a count tie with it, and the half step serves those.
        is_stepped = abs(threshold - self._stated) > _COARSE * y.std()
        is_served = is_stepped and y.min() < self._stated < y.max()
        distinct = y[np.unique(assessment.response.X, axis=0, return_index=True)[1]]
        if not is_served and (plateau := self._plateau(assessment, distinct)) is not None:
            margins = self._sign * (distinct - plateau)
            obstacles.append(kinds.THRESHOLD_ON_A_PLATEAU(plateau, count=int(np.sum(margins == 0))))
            # All of the plateau may lie on either side.
            low, high = min(low, np.mean(margins > 0)), max(high, np.mean(margins >= 0))
        return RunEvidence((low, high), obstacles, is_straddled(y, threshold))

    def result(self, estimate: Estimate) -> Estimate:
        return replace(estimate._entries(0), _display=Display(is_a_chance=True))

    def acquisition(self, samplers: Samplers, sample: _TailSample) -> Acquisition:
        return partial(threshold_points, sample.threshold)
