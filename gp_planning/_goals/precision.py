"""The goal of a question: its answer, with an interval that is narrow enough."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.sharing import one_thread
from gp_planning._designs.candidates import BatchRequest
from gp_planning._designs.choice import Batch
from gp_planning._forecast.curve import LearningCurve
from gp_planning._goals.bound import LowerBound
from gp_planning._goals.goal import Emulation, Goal, Standing
from gp_planning._goals.narrowing import narrowing
from gp_planning._goals.questions.qoi_problem import QoIProblem, make_qoi_problem
from gp_planning._goals.questions.question import Question
from gp_planning._goals.questions.result import Estimate, half_width
from gp_planning._goals.sizing import Errors, Size, SizingRule, errors_from_curve, size_from_curve
from gp_planning._goals.target import Brief, FollowUp, Target, brief_for
from gp_planning._gp.problem import Problem
from gp_planning._space.region import Region

_RULE = SizingRule(stage_chance=0.3, tested_multiple=4, farthest_high=100, least_more=1)
# With fewer runs than these, too little has been explored to rule out a second way of failing.
_LEAST_RUNS_PER_INPUT = 7
_LEAST_RUNS = 24
# The half-width that sampling leaves is this many of its standard errors.
_SAMPLING_REACH = 1.9
# While it is not the larger part of the interval, further points can still lower it this far.
_FINER = 6
# More runs do not mend these.
_FINAL = (kinds.THRESHOLD_ON_A_PLATEAU, kinds.DEPENDENT_INPUTS)


@dataclass(frozen=True)
class HalfWidth(Target):
    """A half-width in the answer's units. Of several intervals, the widest counts.

    If it was asked for as a `share` of the answer, its value is NaN until `for_answer` sets it.
    """

    share: float | None = None
    kind = "within"
    term = "half-width"
    has_units = True

    def for_answer(self, estimate: Estimate) -> "HalfWidth":
        """Take any share of the best guess, or of the interval's middle if that guess is zero."""
        if self.share is None:
            return self
        whole = np.abs(estimate.value).max() or abs(np.mean(estimate.interval))
        return replace(self, value=self.share * float(whole))


@dataclass(frozen=True, eq=False)
class QuestionStanding(Standing):
    """A question is put only to a model whose training is finished."""

    goal: "QuestionGoal"

    @property
    def problems(self) -> Sequence[Problem]:
        return (self.emulation.finished or self.emulation).problems

    @cached_property
    def _qoi(self) -> QoIProblem:
        goal, problems, failed = self.goal, self.problems, self.emulation.failed_points()
        confidence = goal.options.confidence
        with one_thread():
            return make_qoi_problem(problems, goal.question, goal.seed, confidence, failed)

    @property
    def estimate(self) -> Estimate:
        with one_thread():
            return self._qoi.estimate

    @cached_property
    def _target(self) -> HalfWidth:
        return self.goal.within.for_answer(self.estimate)

    @property
    def error(self) -> float | None:
        width = half_width(self.estimate.interval)
        return width if np.isfinite(width) else None

    @property
    def dead_end(self) -> Finding | None:
        estimate = self.estimate
        if estimate._reason is None and self.goal.within.share is not None:
            low, high = np.transpose(estimate.interval)
            is_narrow = high - low < self._qoi.posterior.support.zero_width
            if np.all((low <= 0) & (high >= 0) & is_narrow):
                return kinds.SHARE_OF_ZERO()
        return next((finding for finding in estimate._findings if finding.kind in _FINAL), None)

    @property
    def is_met(self) -> bool:
        """The half-width is known, so this takes no forecast. The size follows from it."""
        is_answerable = self.estimate._reason is None and self.dead_end is None
        return is_answerable and half_width(self.estimate.interval) <= self._target.value

    @property
    def is_explored(self) -> bool:
        with one_thread():
            return self._qoi.evidence.is_explored

    @property
    def _sampling_floor(self) -> float:
        """The least half-width that the sampling error leaves."""
        floor = _SAMPLING_REACH * float(np.max(self.estimate.sampling_error))
        return floor if floor > half_width(self.estimate.interval) / 2 else floor / _FINER

    def _size_and_errors(self, brief: Brief) -> tuple[Size, Errors]:
        n, allowed, now = brief.n_runs, self._target.value, Errors(present=self.error)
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
            if brief.n_unrun is None or self._qoi.is_stochastic:
                return size
            return size.capped(n + brief.n_unrun, n)

        rng = copy.deepcopy(self.rng)
        adaptive, even = narrowing(self._qoi, self.goal.options.deterministic, rng)
        size = replace(size_from(adaptive), space_filling=size_from(even).n)
        errors = errors_from_curve(adaptive, allowed, brief.confidence)
        return size, replace(errors, present=self.error)

    def _size(self) -> list[FollowUp]:
        estimate, options = self.estimate, replace(self.goal.options, of="run", design="aimed")
        with one_thread():
            brief = brief_for(self._qoi.assessments[0], self._target, options)
            brief = replace(brief, output=estimate.output)
            size, errors = self._size_and_errors(brief)
        return [FollowUp(brief, size, errors, LowerBound(applies=False), estimate=estimate)]

    def propose(self, request: BatchRequest) -> Batch:
        with one_thread():
            return self._qoi.propose(request, self.goal.method.of)


@dataclass(frozen=True, eq=False)
class QuestionGoal(Goal):
    """The `seed` fixes the answer's random numbers, so that a study's steps share them."""

    question: Question
    within: HalfWidth
    seed: int
    needs_whole_region = True

    def assess(self, emulation: Emulation, rng: np.random.Generator) -> QuestionStanding:
        return QuestionStanding(emulation, rng, self)

    def check_study(self, region: Region, outputs: Sequence[str], is_a_curve: bool) -> None:
        if is_a_curve:
            raise PlanningError("A question is about one value, and not a curve. Name one output.")
        if len(outputs) > 1 and self.question.outputs(outputs) is None:
            raise PlanningError(
                f"A question is about one output, and there are {len(outputs)}. Name that output."
            )
        if (finding := self.question.objection(region)) is not None:
            raise PlanningError(str(finding.as_warning()))

    def min_runs(self, region: Region) -> int:
        return max(_LEAST_RUNS_PER_INPUT * region.n_inputs, _LEAST_RUNS)
