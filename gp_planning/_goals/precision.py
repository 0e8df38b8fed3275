"""The goal of a question: its answer, with an interval that is narrow enough."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Generic, TypeVar

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import TINY
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._designs.choice import Batch
from gp_planning._forecast.allocation import Mix
from gp_planning._forecast.curve import LearningCurve
from gp_planning._forecast.levels import along_the_allocation
from gp_planning._goals.bound import LowerBound
from gp_planning._goals.goal import Emulation, Goal, Standing
from gp_planning._goals.narrowing import narrowing
from gp_planning._goals.questions.posed import PosedQuestion, Q
from gp_planning._goals.questions.posing import pose, values_read
from gp_planning._goals.questions.qoi_problem import QoIProblem
from gp_planning._goals.questions.question import Question
from gp_planning._goals.questions.result import Estimate, half_width, stacked
from gp_planning._goals.sizing import Errors, Size, SizingRule, errors_from_curve, size_from_curve
from gp_planning._goals.target import Brief, FollowUp, Target, brief_for
from gp_planning._gp.levels import too_few_at_the_top
from gp_planning._gp.problem import Problem, is_constant
from gp_planning._space.ladder import sure_top_runs
from gp_planning._space.region import Region

P = TypeVar("P", bound=PosedQuestion)

_RULE = SizingRule(stage_chance=0.3, tested_multiple=4, farthest_high=100, least_more=1)
# With fewer runs than these, too little has been explored to rule out a second way of failing.
_LEAST_RUNS_PER_INPUT = 7
_LEAST_RUNS = 24
# The half-width that sampling leaves is this many of its standard errors.
_SAMPLING_REACH = 1.9
# While it is not the larger part of the interval, further points can still lower it this far.
_FINER = 6
# In sharing out runs, no half-width counts as more than this many times its target.
_MOST_NEED = 4.0
# More runs do not mend these.
_FINAL = (kinds.THRESHOLD_ON_A_PLATEAU, kinds.DEPENDENT_INPUTS, kinds.NO_INPUT_EXPLAINS)


@dataclass(frozen=True)
class HalfWidth(Target):
    """A half-width in the answer's units. Of several intervals, the widest counts.

    If it was asked for as a `share` of the answer, its value is NaN until `for_answer` sets it.
    """

    share: float | None = None
    kind = "within"
    term = "half-width"
    axis = "Half-width of the answer's interval"
    has_units = True

    def for_answer(self, estimate: Estimate) -> "HalfWidth":
        """Take any share of the best guess, or of the interval's middle if that guess is zero."""
        if self.share is None:
            return self
        whole = np.abs(estimate.value).max() or abs(np.mean(estimate.interval))
        return replace(self, value=self.share * float(whole))


@dataclass(frozen=True, eq=False)
class Precision(ABC, Generic[P]):
    """How one of a question's answers stands against the goal's `within`."""

    posed: P
    goal: "QuestionGoal"

    @property
    def estimate(self) -> Estimate:
        return self.posed.estimate._planned

    @property
    @abstractmethod
    def width(self) -> float:
        """The present value of what the target measures."""

    @property
    def target(self) -> Target:
        return self.goal.within

    @property
    def error(self) -> float | None:
        return self.width if np.isfinite(self.width) else None

    @property
    def dead_end(self) -> Finding | None:
        return next((found for found in self.estimate._findings if found.kind in _FINAL), None)

    @property
    @abstractmethod
    def _sampling_floor(self) -> float:
        """The least width that the sampling error leaves."""

    @abstractmethod
    def _curves(
        self, aimed_share: float, rng: np.random.Generator
    ) -> tuple[LearningCurve, LearningCurve]:
        """Forecast the width, with the runs that the question chooses and with even ones."""

    @property
    def is_met(self) -> bool:
        """The half-width is known, so this takes no forecast. The size follows from it."""
        is_answerable = self.estimate._reason is None and self.dead_end is None
        return is_answerable and self.width <= self.target.value

    @property
    def need(self) -> float:
        """The half-width over its target, up to the most that counts. No run mends a dead end."""
        if self.dead_end is not None:
            return 0.0
        if self.estimate._reason is not None or not self.posed.is_explored:
            return _MOST_NEED
        return min(self.width / (self.target.value + TINY), _MOST_NEED)

    def _size_and_errors(
        self, brief: Brief, aimed_share: float, mix: Mix, rng: np.random.Generator
    ) -> tuple[Size, Errors]:
        n, allowed, now = brief.n_runs, self.target.value, Errors(present=self.error)
        if self.dead_end is not None:
            return Size(n).withheld(self.dead_end), Errors()
        if self.is_met:
            certain = partial(np.ones_like, dtype=float)
            return Size(n, n, n, n, space_filling=n), replace(now, chance=certain)
        if self.estimate._reason is not None:
            return Size(n).withheld(self.estimate._reason, brief.second_pilot), now
        if self._sampling_floor >= allowed:
            return Size(n).withheld(kinds.BELOW_SAMPLING_ERROR(self._sampling_floor)), now

        def size_from(curve: LearningCurve) -> Size:
            size = size_from_curve(curve, allowed, _RULE, brief.confidence)
            if brief.n_unrun is None or self.posed.is_stochastic:
                return size
            return size.capped(n + brief.n_unrun, n)

        curves = self._curves(aimed_share, rng)
        adaptive, even = (along_the_allocation(c, self.posed.varying, mix) for c in curves)
        size = replace(size_from(adaptive), space_filling=size_from(even).n)
        errors = errors_from_curve(adaptive, allowed, brief.confidence)
        return size, replace(errors, present=self.error)

    def follow_up(self, aimed_share: float, mix: Mix, rng: np.random.Generator) -> FollowUp:
        estimate, options = (
            self.posed.estimate,
            replace(self.goal.options, of="run", design="aimed"),
        )
        brief = brief_for(self.posed.assessments[0], self.target, options)
        n_runs = len(self.posed.X) if mix.allocation is None else mix.allocation.stride
        brief = replace(brief, output=estimate.output, n_runs=n_runs)
        size, errors = self._size_and_errors(brief, aimed_share, mix, rng)
        return FollowUp(brief, size, errors, LowerBound(applies=False), estimate=estimate)


class _IntervalPrecision(Precision[QoIProblem]):
    """That of a statistic is the half-width of its interval."""

    @property
    def width(self) -> float:
        return half_width(self.estimate.interval)

    @cached_property
    def target(self) -> HalfWidth:
        return self.goal.within.for_answer(self.estimate)

    @property
    def dead_end(self) -> Finding | None:
        estimate = self.estimate
        if estimate._reason is None and self.goal.within.share is not None:
            low, high = np.transpose(estimate.interval)
            is_narrow = high - low < self.posed.posterior.support.zero_width
            if np.all((low <= 0) & (high >= 0) & is_narrow):
                return kinds.SHARE_OF_ZERO()
        return super().dead_end

    @property
    def _sampling_floor(self) -> float:
        floor = _SAMPLING_REACH * float(np.max(self.estimate.sampling_error))
        return floor if floor > self.width / 2 else floor / _FINER

    def _curves(
        self, aimed_share: float, rng: np.random.Generator
    ) -> tuple[LearningCurve, LearningCurve]:
        return narrowing(self.posed, aimed_share, self.goal.options.deterministic, rng)


def _shares_of_a_batch(needs: Array, k: int) -> Array:
    """Deal k runs out one by one to the answers that are not met, by their needs (D'Hondt)."""
    votes = np.where(needs >= min(needs.max(), 1), needs + TINY, 0)
    counts = np.zeros(len(needs), dtype=int)
    for _ in range(k):
        counts[np.argmax(votes / (counts + 1))] += 1
    return counts


@dataclass(frozen=True, eq=False)
class QuestionStanding(Standing):
    """A question is put only to a model whose training is finished.

    If each output has its own answer, each must be precise enough. A constant one is already.
    """

    goal: "QuestionGoal"

    @property
    def _outputs(self) -> Sequence[Problem]:
        return (self.emulation.finished or self.emulation).problems

    @cached_property
    def mix(self) -> Mix:
        """It serves the outputs that the question reads."""
        if not any(problem.emulator.lower for problem in self._outputs):
            return Mix(self._outputs)
        return Mix([problem for part in self._parts for problem in part.posed.varying])

    @property
    def problems(self) -> Sequence[Problem]:
        return [problem for problem in self._outputs if not is_constant(problem.emulator.y)]

    @cached_property
    def _answers(self) -> Sequence[Precision]:
        for problem in self._outputs:  # One run does not even show that the output varies.
            if len(problem.emulator.y) == 1 and (too_few := too_few_at_the_top(problem)):
                raise PlanningError(str(too_few.as_warning()))
        with one_thread():
            return self.goal.put_to(self._outputs, self.emulation.failed_points())

    @cached_property
    def _parts(self) -> list[Precision]:
        return [answer for answer in self._answers if answer.posed.varying]

    @cached_property
    def estimate(self) -> Estimate:
        first = self._parts[0].posed
        with one_thread():
            each = [
                posed.estimate if posed.varying else first.of_a_constant(*posed.problems)
                for posed in (answer.posed for answer in self._answers)
            ]
        return stacked(each, self.goal.question.describe("each output"))

    @cached_property
    def _needs(self) -> Array:
        with one_thread():
            return np.array([part.need for part in self._parts])

    @property
    def error(self) -> float | None:
        return self._parts[self._needs.argmax()].error

    @property
    def dead_end(self) -> Finding | None:
        """One answer's dead end counts once the others need no more runs."""
        if self._needs.max() > 1:
            return None
        return next(filter(None, (part.dead_end for part in self._parts)), None)

    @property
    def is_met(self) -> bool:
        with one_thread():
            return all(part.is_met for part in self._parts)

    @property
    def is_unconfirmed(self) -> bool:
        """Whether it is met, on too few runs at the top level of a fidelity to be sure."""
        first = self.problems[0]
        has_few = len(first.emulator.y) < sure_top_runs(first.region)
        return first.emulator.lower is not None and has_few and self.is_met

    @property
    def is_explored(self) -> bool:
        with one_thread():
            return not self.is_unconfirmed and all(part.posed.is_explored for part in self._parts)

    def _size(self) -> list[FollowUp]:
        with one_thread():
            share = 1 / max(sum(not part.is_met for part in self._parts), 1)
            return [
                part.follow_up(share, self.mix, copy.deepcopy(self.rng)) for part in self._parts
            ]

    def _propose(self, request: BatchRequest) -> Batch:
        """Let each answer choose its share of the runs in turn, given those before it."""
        needs = self._needs if len(self._parts) > 1 else np.ones(1)
        batch = Batch(request.pending[:0])
        shares = list(zip(self._parts, _shares_of_a_batch(needs, request.k).tolist(), strict=True))
        if request.ladder is not None:  # A study runs only the first that it can afford.
            shares.sort(key=lambda share: -share[1])
        for part, k in shares:
            if k:
                own = replace(request, k=k, pending=np.vstack([request.pending, batch.points]))
                with one_thread():
                    more = part.posed.propose(own, self.goal.method.of)
                points = np.vstack([batch.points, more.points])
                batch = Batch(points, findings=(*batch.findings, *more.findings))
        return batch


@dataclass(frozen=True, eq=False)
class QuestionGoal(Goal, Generic[Q]):
    """The `seed` fixes the answer's random numbers, so that a study's steps share them."""

    question: Q
    within: HalfWidth
    seed: int
    needs_whole_region = True
    is_a_question = True

    @abstractmethod
    def put_to(self, problems: Sequence[Problem], failed: Array) -> Sequence[Precision]:
        """Pose each of the question's answers to a model, given the points at which runs failed."""

    def assess(self, emulation: Emulation, rng: np.random.Generator) -> QuestionStanding:
        return QuestionStanding(emulation, rng, self)


class StatisticGoal(QuestionGoal[Question]):
    """The goal of a statistic of the outputs."""

    def put_to(self, problems: Sequence[Problem], failed: Array) -> Sequence[Precision]:
        posed = pose(problems, self.question, self.seed, self.options.confidence, failed)
        return [_IntervalPrecision(qoi, self) for qoi in posed]

    def outputs_read(self, names: Sequence[str], is_curve: bool, region: Region) -> Sequence[int]:
        return [j for places in values_read(self.question, names, is_curve) for j in places]

    def check_study(self, region: Region) -> None:
        if (finding := self.question.objection(region)) is not None:
            raise PlanningError(str(finding.as_warning()))

    def min_runs(self, region: Region) -> int:
        return max(_LEAST_RUNS_PER_INPUT * region.n_inputs, _LEAST_RUNS)
