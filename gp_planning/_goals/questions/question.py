"""The interface of a question, and the values that pass through it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, cast

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._goals.questions.result import Estimate
from gp_planning._goals.questions.sampling import S, plain_sample
from gp_planning._gp.joint_sampling import JointSampler
from gp_planning._space.region import Region

# Chooses up to `request.k` runs. It is also tried on models that have had imagined runs.
Acquisition = Callable[[JointSampler, S, BatchRequest], Array]
# Adds to draws Y, (values, draws, points), in place. It gets a t-distributed score for each draw.
Extrapolation = Callable[[Array, Array], None]

# Beyond the runs, a model is wrong by about this share of how far the output is continued.
EXTRAPOLATION_ERROR = 0.25
# An interval reaches at least this share of the draws' own reach to each side of the best guess.
_LEAST_REACH = 0.5
# An output's value is zero if it is known to be within this share of the runs' sd of that.
_ZERO = 0.01


@dataclass(frozen=True)
class Support:
    """The values that a statistic can have: from `low` to `high`, in multiples of any `step`.

    An interval about zero that is narrower than `zero_width` says that the answer is zero.
    """

    low: float = -np.inf
    high: float = np.inf
    step: float | None = None
    zero_width: float = 0.0

    @classmethod
    def of_output(cls, joint: JointSampler, step: float | None = None) -> "Support":
        """Make that of a statistic which is itself a value of one output, or of a curve."""
        sampler = joint.own_sampler(0)
        low, high = (-np.inf, np.inf) if sampler is None else sampler.predictor.possible_range
        return cls(low, high, step, _ZERO * joint.run_sds.max())

    def nearest(self, values: Array) -> Array:
        values = values if self.step is None else np.round(values / self.step) * self.step
        return np.clip(values, self.low, self.high)


@dataclass(frozen=True, eq=False)
class StatisticPosterior:
    """A statistic of p entries: its `value` (p,) for the best guess, and its `draws` (draws, p)."""

    value: Array
    draws: Array
    sampling_sd: Array
    support: Support

    def interval(self, confidence: float) -> Array:
        """Give the central intervals, (p, 2), stretched to hold the smoother best guess."""
        low, high = np.quantile(self.draws, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
        middle = np.median(self.draws, axis=0)
        low = np.minimum(low, self.value - _LEAST_REACH * (middle - low))
        high = np.maximum(high, self.value + _LEAST_REACH * (high - middle))
        return self.support.nearest(np.column_stack([low, high]))


@dataclass(frozen=True, eq=False)
class QoISolution(Generic[S]):
    """What an answer rests on. A curve, and each output that varies, has an assessment."""

    assessments: Sequence[Assessment]
    joint: JointSampler
    region: Region
    sample: S
    posterior: StatisticPosterior
    confidence: float

    def assessment_of(self, values: slice) -> Assessment | None:
        """Find that of the curve or output which has these values, unless they are constant."""
        processes = np.flatnonzero(self.joint.loadings[:, values].any(axis=1))
        if not len(processes):
            return None
        return self.assessments[0 if self.joint.is_curve else processes[0]]


@dataclass(frozen=True, eq=False)
class RunEvidence:
    """What the runs themselves say of a question.

    Attributes
    ----------
    interval
        (low, high) that evenly spread runs allow by themselves, for where the model cannot tell.
    obstacles
        The question's own reasons why it cannot.
    is_explored
        Whether the runs have seen enough of what is asked for a study to stop.
    caveats
        What qualifies the answer.
    remote
        The outputs that cannot move the answer, so that their models' faults do not count.
    """

    interval: tuple[Any, Any] = (-np.inf, np.inf)
    obstacles: Sequence[Finding] = ()
    is_explored: bool = True
    caveats: Sequence[Finding] = ()
    remote: frozenset[str] = frozenset()


class BaseQuestion(ABC):
    """What is asked of some of the simulator's outputs, however it is answered.

    Attributes
    ----------
    kind
        Its name in results.
    of_single_runs
        It is about single runs near some value, so that their noise matters and errors far from
        that value do not.
    count_failures
        It is a chance in which a run that fails counts too.
    """

    kind: ClassVar[str]
    of_single_runs: ClassVar[bool] = False
    count_failures: bool = False

    def __repr__(self) -> str:
        given = {name: value for name, value in vars(self).items() if value is not None}
        settings = (f"{name}={value!r}" for name, value in given.items() if name[0] != "_")
        return f"{type(self).__name__}({', '.join(settings)})"

    @abstractmethod
    def describe(self, output: str) -> str:
        """Say what is asked of the named output or outputs, as the subject of a sentence."""

    def named_outputs(self, inputs: Sequence[str]) -> list[str]:
        """List the outputs that it names, for a command that knows all of the `inputs` or none."""
        return []

    def objection(self, region: Region) -> Finding | None:
        """Say why the question has no meaning over a region."""
        return None


class Question(BaseQuestion, Generic[S]):
    """A statistic of some of the simulator's outputs over a region.

    A subclass gives its `kind`, `describe` and `statistic`. All else has a default. `S` is the type
    of its samples. By default it is put to each output in turn, or to a whole curve at once.

    Attributes
    ----------
    n_points
        How many points of the region it usually takes.
    is_a_share
        Every entry of the statistic lies between 0 and 1.
    """

    n_points: ClassVar[int] = 8192
    is_a_share: ClassVar[bool] = False

    # What is asked

    @abstractmethod
    def statistic(self, Y: Array, sample: S) -> Array:
        """Map values at the sample's points, (values, draws, points), to (draws, p).

        The values are those of single runs, with any noise, unless the sample has no `scores`.
        It is also given parts of a sample, whose weights sum to about 1.
        """

    def outputs(self, names: Sequence[str], is_curve: bool) -> Sequence[int] | None:
        """Pick the places of the values to read together, from a model's outputs or its curve."""
        return None

    # How it is answered

    def sample(
        self, joint: JointSampler, region: Region, count: int, rng: np.random.Generator
    ) -> S:
        """Draw about `count` points at which to read the values."""
        return cast(S, plain_sample(region, count, rng, len(joint.samplers)))

    def support(self, joint: JointSampler, region: Region) -> Support:
        """Give the values that the statistic can have."""
        return Support(0.0, 1.0) if self.is_a_share else Support()

    def extrapolation(self, joint: JointSampler, sample: S) -> Extrapolation | None:
        """Give the error in what the question needs of the model beyond the runs."""
        return None

    def evidence(self, solution: QoISolution[S]) -> RunEvidence:
        """Hold the question against the runs themselves."""
        return RunEvidence()

    def result(self, estimate: Estimate, solution: QoISolution[S]) -> Estimate:
        """Turn the estimate of the whole statistic into the one that users get.

        Its value, or else its `overall` one, must be the statistic's leading entries, since a plan
        is for their precision.
        """
        return estimate._entries(0) if len(estimate.value) == 1 else estimate

    # Where to run

    def acquisition(self, joint: JointSampler, sample: S) -> Acquisition[S] | None:
        """Give the question's own way to choose runs. None lowers the error everywhere."""
        return None


def as_question(question: Any) -> BaseQuestion:
    if not isinstance(question, BaseQuestion):
        raise PlanningError(
            f"question={question!r} is no question. Pass Probability(above=...), Quantile(0.99), "
            "Mean(), Sensitivity() or Calibration(...)."
        )
    return question
