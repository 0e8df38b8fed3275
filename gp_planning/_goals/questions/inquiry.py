"""One question put to one model: its answer, why there may be none, and where to run next."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, about
from gp_planning._base.limits import LEAST_DISTINCT_RUNS, MAX_DRAWN_RUNS, USUAL_RUNS_PER_INPUT
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment, assess
from gp_planning._diagnostics.blind_spots import blind_spots
from gp_planning._diagnostics.coverage import uncovered
from gp_planning._diagnostics.health import collapse
from gp_planning._diagnostics.jumps import jump_signs
from gp_planning._goals.questions.aiming import aimed_points
from gp_planning._goals.questions.answering import Answers, answers
from gp_planning._goals.questions.failures import (
    border_scores,
    border_shifts,
    failing_shares,
    with_failures,
)
from gp_planning._goals.questions.levels import mostly_at_a_limit
from gp_planning._goals.questions.precision import half_width
from gp_planning._goals.questions.question import Question
from gp_planning._goals.questions.result import Estimate
from gp_planning._goals.questions.samples import Sample
from gp_planning._gp.belief import Belief
from gp_planning._gp.predictor import OutputPredictor
from gp_planning._gp.problem import Problem
from gp_planning._gp.responses import SingleOutput, is_an_output
from gp_planning._space.failures import FailureMap, failure_map_of, whole_region
from gp_planning._space.region import Region
from gp_planning._space.summary import summarise


def belief_of(assessment: Assessment) -> Belief:
    """Error bars that cross-validation shows to be too narrow are widened. A blend's were."""
    whole, seen = assessment.model_predictor, assessment.predictor
    assert isinstance(whole, OutputPredictor) and isinstance(seen, OutputPredictor)
    scores = assessment.left_out.scores
    is_sized = whole.emulator.blend or not len(scores)
    return Belief.between(whole, seen, 1.0 if is_sized else max(rms(scores), 1.0))


def only_output(problems: list[Problem]) -> Problem:
    """The one output that a question can be about."""
    if not is_an_output(problems[0]):
        raise PlanningError(
            "A question is about one value, and this model is of a whole curve or field. Fit one "
            "to the value that matters, such as the curve's peak."
        )
    if len(problems) > 1:
        raise PlanningError(
            f"A question is about one output, and the model has {len(problems)}. Name that output."
        )
    if not len(problems[0].emulator.y):
        raise PlanningError("A bare kernel predicts nothing. Pass a fitted model.")
    return problems[0]


@dataclass(frozen=True, eq=False)
class Inquiry:
    """Each figure is worked out once, when first asked for, from a stream of its own."""

    problem: Problem
    question: Question
    seed: int
    confidence: float = 0.9
    n_failed: int = 0
    failures: FailureMap | None = None
    findings: tuple[Finding, ...] = ()

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream])

    @cached_property
    def assessment(self) -> Assessment:
        return assess(SingleOutput(self.problem))

    @cached_property
    def belief(self) -> Belief:
        """With very many runs its doubt is that of some, and so errs on the wide side."""
        belief, e = belief_of(self.assessment), self.problem.emulator
        if len(np.unique(e.X, axis=0)) <= MAX_DRAWN_RUNS:
            return belief
        some = assess(SingleOutput(self.problem), most=MAX_DRAWN_RUNS).predictor
        whole = self.assessment.model_predictor
        assert isinstance(whole, OutputPredictor) and isinstance(some, OutputPredictor)
        return Belief.between(whole, some, belief.widening)

    def _sample_of(self, region: Region) -> Sample:
        return self.question._sample(self.belief, region, self.question._points, self._rng(0))

    @cached_property
    def sample(self) -> Sample:
        return self._sample_of(self.problem.region)

    @cached_property
    def _over_the_region(self) -> Answers:
        return answers(self.question, self.belief, self.problem.region, self.sample, self._rng(1))

    def _best_guess_on(self, sample: Sample) -> Array:
        guess = self.belief.best_guess(sample.X, sample.scores)
        return np.asarray(self.question._figures(guess[None], sample)[0])

    @cached_property
    def _border(self) -> Array:
        return border_scores(len(self._over_the_region.draws), self._rng(3))

    @cached_property
    def _among_runs_that_work(self) -> Answers:
        """Which runs those are is in doubt too, if a border was learned for them."""
        found, failures = self._over_the_region, failure_map_of(self.problem.region)
        if failures is None:
            return found
        shifts = border_shifts(
            failures, lambda region: self._best_guess_on(self._sample_of(region)), self._border
        )
        return replace(found, draws=found.possible(found.draws + shifts))

    @cached_property
    def _failing(self) -> Array | None:
        if self.failures is None and not self.n_failed:
            return None
        n_worked = len(self.problem.emulator.y)
        return failing_shares(self.failures, n_worked, self.n_failed, self._border, self._rng(2))

    @cached_property
    def owed_to_the_border(self) -> float:
        """The share of the interval's squared width that a known border would remove."""
        if failure_map_of(self.problem.region) is None:
            return 0.0
        known = self._over_the_region
        if self._failing is not None and self.question._counts_failures:
            known = with_failures(known, np.median(self._failing, keepdims=True))
        less, whole = (half_width(one.interval(self.confidence)) for one in (known, self.answers))
        return 1 - (less / whole) ** 2 if less < whole else 0.0

    @property
    def _guesses_where_runs_fail(self) -> bool:
        is_cut = failure_map_of(self.problem.region) is not None
        return self.failures is not None and self.failures.divides and not is_cut

    @cached_property
    def answers(self) -> Answers:
        found = self._among_runs_that_work
        if self._failing is None or not self.question._counts_failures:
            return found
        return with_failures(found, self._failing)

    @cached_property
    def gaps(self) -> list[Finding]:
        """The ways in which the runs do not stand for the region, so that no error is known there.

        An answer is over the whole region even if that was guessed, and not over points like the
        runs, so the region is judged as one that was given.
        """
        a, region = self.assessment, replace(self.problem.region, is_guessed=False)
        spots = blind_spots(a.predictor, a.seen.X, a.seen.X[:0], region)
        found = [spot.finding for spot in spots if spot.is_unmeasured]
        if narrow := uncovered(self.problem):
            found.append(kinds.PARTLY_COVERED(inputs=narrow))
        return found

    @cached_property
    def _obstacles(self) -> list[tuple[Finding, Any]]:
        a, value = self.assessment, self._among_runs_that_work.value
        region = self.problem.region
        if a.n_groups < (least := max(LEAST_DISTINCT_RUNS, int(region.varies.sum()) + 2)):
            usual = USUAL_RUNS_PER_INPUT * int(region.varies.sum())
            return [(kinds.TOO_FEW_TO_ANSWER(least=least, next_pilot=usual), value)]
        if self.failures is not None and self.failures.is_nearly_all:
            return [] if self.question._counts_failures else [(kinds.ALL_FAILING(), value)]
        # A model of the noise can give the chance of a run even if that is nearly all noise.
        needs_skill = self.problem.emulator.noise_skew is None or self.sample.scores is None
        unskilled = a.skill(a.left_out.rmse, None) if needs_skill else None
        general = filter(
            None, [self.question._objection(region), collapse(self.problem), unskilled, *self.gaps]
        )
        return [
            *((one, value) for one in general),
            *self.question._obstacles(a, value, self._among_runs_that_work.draws),
            *((one, value) for one in filter(None, [mostly_at_a_limit(self.problem.emulator)])),
        ]

    def _interval(self) -> Array:
        """Where the model cannot tell, it also holds all that the runs by themselves allow.

        Runs that do not stand for the region allow anything.
        """
        interval = self.answers.interval(self.confidence)
        if not self._obstacles:
            return interval
        if self.gaps:
            return np.tile(np.array(self.answers.ends, dtype=float), (len(interval), 1))
        low, high = self.question._from_the_runs(self.problem.emulator.y, self.confidence)
        if len(interval) == 1:
            also = np.concatenate([values for _, values in self._obstacles])
            low, high = min(low, also.min()), max(high, also.max())
        if self._failing is not None and self.question._counts_failures:
            high = 1 - (1 - self._failing.max()) * (1 - high)
        ends = np.minimum(interval[:, 0], low), np.maximum(interval[:, 1], high)
        return np.clip(np.column_stack(ends), *self.answers.ends)

    def _doubts(self) -> list[Finding]:
        a, found = self.assessment, [*self.findings, *self.problem.region.findings]
        if self.problem.emulator.noise_skew is None and not self._obstacles:
            found += [
                one.restated(kinds.JUMP_IN_AN_ANSWER)
                for one in jump_signs(a.seen.X, a.left_out, a.groups)
            ]
        if self.problem.region.is_guessed:
            found.append(kinds.GUESSED_INPUTS())
        share = 0.0 if self._failing is None else float(np.median(self._failing))
        share = share if self.failures is None else self.failures.share  # As other reports give it.
        if self._guesses_where_runs_fail:
            found.append(kinds.GUESSED_WHERE_RUNS_FAIL(share))
        elif share and not self.question._counts_failures:
            found.append(kinds.FAILURES_LEFT_OUT(share))
        return found

    @cached_property
    def estimate(self) -> Estimate:
        """Its findings are not yet in words."""
        problem, found, interval = self.problem, self.answers, self._interval()
        region, reasons = problem.region, [finding for finding, _ in self._obstacles]
        findings = about(problem.name, [*reasons, *self._doubts()])

        def part(own: int | slice, first_order: Estimate | None = None) -> Estimate:
            is_one = isinstance(own, int)
            return Estimate(
                value=found.value[own].item() if is_one else found.value[own],
                interval=tuple(interval[own].tolist()) if is_one else interval[own],
                confidence=self.confidence,
                status="unknown" if reasons else "answered",
                reason=None,
                first_order=first_order,
                sampling_error=found.sampling[own].item() if is_one else found.sampling[own],
                kind=self.question._kind,
                question=self.question._words(problem.name),
                n_runs=len(problem.emulator.y),
                output=problem.name,
                input_names=region.labels,
                inputs=summarise(region),
                region=region.source,
                warnings=(),
                _draws=found.draws[:, own],
                _findings=findings,
                _reason=findings[0] if reasons else None,
                _has_gaps=bool(self.gaps),
                _has_a_border=failure_map_of(region) is not None,
                _has_constraint=whole_region(region).constraint is not None,
            )

        d = region.n_inputs
        return part(0) if len(found.value) == 1 else part(slice(d), part(slice(d, None)))

    @cached_property
    def level(self) -> float | None:
        """The output near which runs say most, if there is one."""
        if not self.question._has_a_level:
            return None
        return self.question._level(self._best_guess_on(self.sample))

    def aimed(
        self,
        region: Region,
        k: int,
        pending: Array,
        candidates: Array | None,
        rng: np.random.Generator,
    ) -> Array:
        """Up to k points of a region, for a question that has a level."""
        assert self.level is not None
        return aimed_points(
            self.belief, region, self.sample, self.level, k, pending, candidates, rng
        )
