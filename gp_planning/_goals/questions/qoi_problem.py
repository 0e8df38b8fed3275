"""A quantity of interest put to a model: its estimate, why there may be none, and where to run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gp_planning._autogp.emulators import model_of_the_mean
from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, about, listed
from gp_planning._base.limits import LEAST_DISTINCT_RUNS, MAX_DRAWN_RUNS, USUAL_RUNS_PER_INPUT
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._designs.choice import Batch, Method, choose, spread_out
from gp_planning._diagnostics.assessment import Assessment, assess
from gp_planning._diagnostics.health import collapse
from gp_planning._diagnostics.jumps import jump_signs
from gp_planning._goals.questions.failures import (
    border_points,
    border_scores,
    border_shifts,
    failing_shares,
    with_failures,
)
from gp_planning._goals.questions.propagation import plug_in, propagate
from gp_planning._goals.questions.question import (
    Acquisition,
    QoISolution,
    Question,
    RunEvidence,
    Samplers,
    StatisticPosterior,
)
from gp_planning._goals.questions.result import Estimate, half_width
from gp_planning._goals.questions.sampling import Sample
from gp_planning._gp.predictor import OutputPredictor
from gp_planning._gp.problem import Problem, make_problem
from gp_planning._gp.responses import SingleOutput, is_an_output
from gp_planning._gp.sampling import PosteriorSampler
from gp_planning._space.failures import FailureMap, failure_map_of, learn_failures, whole_region
from gp_planning._space.region import Region
from gp_planning._space.space import summarise

# With fewer uncensored runs, a model smooths over the edge, and is sure of a wrong place for it.
_LEAST_UNCENSORED = 5
# Noise of less than this share of the runs' sd moves no tail, whatever its shape.
_SLIGHT_NOISE = 0.05
# A model's answer stands if its interval holds this central share of the reference model's.
_AGREEMENT = 0.5
# The random streams of a problem.
_SAMPLE, _DRAWS, _FAILING, _BORDER = range(4)


def _sampler(problem: Problem, assessment: Assessment) -> PosteriorSampler:
    """Make an output's sampler, with error bars that cross-validation has scaled up if it must.

    An ensemble's are scaled already. With very many runs the variance is that given some of them,
    and so errs on the wide side.
    """
    whole, seen = assessment.model_predictor, assessment.predictor
    if len(np.unique(problem.emulator.X, axis=0)) > MAX_DRAWN_RUNS:
        seen = assess(SingleOutput(problem), most=MAX_DRAWN_RUNS).predictor
    assert isinstance(whole, OutputPredictor) and isinstance(seen, OutputPredictor)
    scores = assessment.cross_validation.scores
    is_scaled = whole.is_ensemble or not len(scores)
    return PosteriorSampler.between(whole, seen, 1.0 if is_scaled else max(rms(scores), 1.0))


def _mostly_censored(problem: Problem) -> Finding | None:
    for value, count in problem.predictor().count_uncensored():
        if count < _LEAST_UNCENSORED:
            return replace(kinds.MOSTLY_ON_A_PLATEAU(value, count=count), output=problem.name)
    return None


@dataclass(frozen=True, eq=False)
class QoIProblem:
    """A question and the outputs that it reads, which are modelled independently.

    Each figure is worked out when first asked for, from a random stream of its own.
    """

    problems: Sequence[Problem]
    question: Question
    seed: int
    confidence: float
    n_failed: int
    failures: FailureMap | None
    findings: tuple[Finding, ...] = ()

    @property
    def region(self) -> Region:
        return self.problems[0].region

    @property
    def X(self) -> Array:
        return self.problems[0].emulator.X

    @property
    def name(self) -> str:
        return ", ".join(problem.name for problem in self.problems)

    @property
    def is_stochastic(self) -> bool:
        return any(problem.predictor().is_stochastic for problem in self.problems)

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream])

    @cached_property
    def assessments(self) -> list[Assessment]:
        return [assess(SingleOutput(problem)) for problem in self.problems]

    @property
    def _outputs(self) -> list[tuple[Problem, Assessment]]:
        return list(zip(self.problems, self.assessments, strict=True))

    @cached_property
    def samplers(self) -> Samplers:
        return [_sampler(*output) for output in self._outputs]

    def _sample_of(self, region: Region) -> Sample:
        question = self.question
        return question.sample(self.samplers, region, question.n_points, self._rng(_SAMPLE))

    @cached_property
    def _sample(self) -> Sample:
        return self._sample_of(self.region)

    # The posterior: over the region, then with an uncertain border, then counting the failures.

    @cached_property
    def _given_the_border(self) -> StatisticPosterior:
        return propagate(self.question, self.samplers, self.region, self._sample, self._rng(_DRAWS))

    @cached_property
    def _border_scores(self) -> Array:
        return border_scores(len(self._given_the_border.draws), self._rng(_BORDER))

    @cached_property
    def _among_working_runs(self) -> StatisticPosterior:
        posterior, failures = self._given_the_border, failure_map_of(self.region)
        if failures is None:
            return posterior

        def answer(region: Region) -> Array:
            return plug_in(self.question, self.samplers, self._sample_of(region))

        draws = posterior.draws + border_shifts(failures, answer, self._border_scores)
        return replace(posterior, draws=posterior.support.nearest(draws))

    @cached_property
    def _failing_shares(self) -> Array | None:
        if self.failures is None and not self.n_failed:
            return None
        scores, rng = self._border_scores, self._rng(_FAILING)
        return failing_shares(self.failures, len(self.X), self.n_failed, scores, rng)

    @property
    def _counted_shares(self) -> Array | None:
        return self._failing_shares if self.question.count_failures else None

    @cached_property
    def posterior(self) -> StatisticPosterior:
        shares, working = self._counted_shares, self._among_working_runs
        return working if shares is None else with_failures(working, shares)

    @cached_property
    def border_share(self) -> float:
        """The share of the interval's squared width that a known border would remove."""
        if failure_map_of(self.region) is None:
            return 0.0
        known = self._given_the_border
        if self._counted_shares is not None:
            known = with_failures(known, np.median(self._counted_shares, keepdims=True))
        less = half_width(known.interval(self.confidence))
        whole = half_width(self.posterior.interval(self.confidence))
        return 1 - (less / whole) ** 2 if less < whole else 0.0

    # The estimate

    @cached_property
    def evidence(self) -> RunEvidence:
        posterior, confidence = self._among_working_runs, self.confidence
        solution = QoISolution(self.assessments, self.samplers, self._sample, posterior, confidence)
        return self.question.evidence(solution)

    @cached_property
    def _gaps(self) -> list[Finding]:
        """The ways in which the runs do not stand for the region, even if that was guessed."""
        return [
            finding
            for problem, assessment in self._outputs
            for finding in about(problem.name, assessment.region_check.gaps_in_whole_region)
        ]

    @cached_property
    def _obstacles(self) -> list[Finding]:
        """The reasons why this model cannot tell. The first is the one that is reported."""
        d = int(self.region.varies.sum())
        least = max(LEAST_DISTINCT_RUNS, d + 2)
        if min(assessment.n_groups for assessment in self.assessments) < least:
            return [kinds.TOO_FEW_TO_ANSWER(least=least, next_pilot=USUAL_RUNS_PER_INPUT * d)]
        if self.failures is not None and self.failures.is_nearly_all:
            return [] if self.question.count_failures else [kinds.ALL_FAILING()]
        obstacles = [self.question.objection(self.region)]
        for problem, assessment in self._outputs:
            faults = [collapse(problem)]
            # A model of the noise can give the chance of a run even if that is nearly all noise.
            if not problem.predictor().is_stochastic or self._sample.scores is None:
                faults.append(assessment.skill(assessment.cross_validation.rmse, None))
            obstacles += about(problem.name, filter(None, faults))
        obstacles += [*self._gaps, *self.evidence.obstacles, *map(_mostly_censored, self.problems)]
        return list(filter(None, obstacles))

    def _interval(self) -> Array:
        """Give the intervals, (p, 2), with all that the runs allow where the model cannot tell."""
        interval, support = self.posterior.interval(self.confidence), self.posterior.support
        if not self._obstacles:
            return interval
        if self._gaps:  # Runs that do not stand for the region allow anything.
            return np.full(interval.shape, [support.low, support.high], dtype=float)
        possible = np.broadcast_arrays(*self.evidence.interval, self._among_working_runs.value)
        low, high = np.min(possible, axis=0), np.max(possible, axis=0)
        if self._counted_shares is not None:
            high = 1 - (1 - self._counted_shares.max()) * (1 - high)
        ends = np.minimum(interval[:, 0], low), np.maximum(interval[:, 1], high)
        return np.clip(np.column_stack(ends), support.low, support.high)

    def _caveats(self) -> list[Finding]:
        findings = [*self.findings, *self.region.findings]
        for problem, assessment in self._outputs:
            if not problem.predictor().is_stochastic and not self._obstacles:
                X, groups = assessment.seen.X, assessment.groups
                for jump in about(problem.name, jump_signs(X, assessment.cross_validation, groups)):
                    findings.append(jump.restated(kinds.JUMP_IN_AN_ANSWER))
        if self.region.is_guessed:
            findings.append(kinds.GUESSED_INPUTS())
        failures, shares = self.failures, self._failing_shares
        if shares is None:
            return findings
        # A map's own share is the one that other reports give.
        share = float(np.median(shares)) if failures is None else failures.share
        if failures is not None and failures.divides and failure_map_of(self.region) is None:
            findings.append(kinds.GUESSED_WHERE_RUNS_FAIL(share))
        elif share and not self.question.count_failures:
            findings.append(kinds.FAILURES_LEFT_OUT(share))
        return findings

    @cached_property
    def estimate(self) -> Estimate:
        """The answer, with findings that are not yet in words."""
        region, posterior, reasons = self.region, self.posterior, self._obstacles
        named = (replace(f, output=f.output or self.name) for f in (*reasons, *self._caveats()))
        findings = tuple(dict.fromkeys(named))
        whole = Estimate(
            value=posterior.value,
            interval=self._interval(),
            confidence=self.confidence,
            status="unknown" if reasons else "answered",
            reason=None,
            first_order=None,
            sampling_error=posterior.sampling_sd,
            kind=self.question.kind,
            question=self.question.describe(self.name),
            n_runs=len(self.X),
            output=self.name,
            input_names=region.labels,
            inputs=summarise(region),
            region=region.source,
            warnings=(),
            _draws=posterior.draws,
            _findings=findings,
            _reason=findings[0] if reasons else None,
            _has_gaps=bool(self._gaps),
            _has_a_border=failure_map_of(region) is not None,
            _has_constraint=whole_region(region).constraint is not None,
        )
        return self.question.result(whole)

    # The next runs

    @cached_property
    def acquisition(self) -> Acquisition | None:
        return self.question.acquisition(self.samplers, self._sample)

    def propose(self, request: BatchRequest, of: str = "run") -> Batch:
        """Choose runs as the question does, or else to lower the error everywhere.

        That is the error in the simulator's mean if it is stochastic, or `of` says so. While the
        runs do not stand for the region, the model cannot aim, and the points fill the gaps.
        """
        taken, rng = np.vstack([self.X, request.pending]), request.rng
        if self._gaps:
            filling = spread_out(request.region, request.k, taken, request.candidates, rng)
            if len(filling) == request.k:  # Once all points are run, replicates may still help.
                return Batch(filling)
        border = taken[:0]
        if self.failures is not None and request.candidates is None:
            border = border_points(self.failures, self.border_share, request.k, taken, rng)
        if len(border) == request.k:
            return Batch(border)
        rest = replace(request, k=request.k - len(border))
        if any(map(collapse, self.problems)) or self.acquisition is None:
            batch = choose(self.problems, Method(of="mean" if self.is_stochastic else of), rest)
        else:
            batch = Batch(self.acquisition(self.samplers, self._sample, rest))
        # The risky runs come first, so that a batch does not end on failures, which stop a study.
        return replace(batch, points=np.vstack([border, batch.points]))


def _outputs_read(question: Question, problems: Sequence[Problem]) -> list[Problem]:
    if not is_an_output(problems[0]):
        raise PlanningError(
            "A question is about one value, and this model is of a whole curve or field. Fit one "
            "to the value that matters, such as the curve's peak."
        )
    names = [problem.name for problem in problems]
    wanted = question.outputs(names)
    if wanted is None and len(problems) > 1:
        raise PlanningError(
            f"A question is about one output, and the model has {len(problems)}. Name that output."
        )
    if unknown := [repr(name) for name in wanted or () if name not in names]:
        raise PlanningError(
            f"The question is about {listed(unknown)}, which the model does not have. Use its own "
            f"outputs: {listed(list(map(repr, names)))}."
        )
    if not len(problems[0].emulator.y):
        raise PlanningError("A bare kernel predicts nothing. Pass a fitted model.")
    return [problems[names.index(name)] for name in wanted or names]


def _with_reference_noise(problem: Problem, assessment: Assessment) -> Problem:
    """Put the reference model in the place of a user's, if that finds marked noise."""
    emulator = problem.emulator
    if problem.predictor().is_selected:
        return problem
    if rms(assessment.predictor.noise_sd(emulator.X)) < _SLIGHT_NOISE * emulator.y.std():
        return problem
    if (reference := model_of_the_mean(problem, is_stochastic=False)) is None:
        return problem
    return make_problem(replace(reference, output_name=problem.name), problem.region)


def _checked_for_noise(theirs: QoIProblem) -> QoIProblem:
    """Let the reference model answer if a user's disagrees with it.

    The tail of a stochastic simulator turns on how its noise varies and leans, and a user's model
    mostly has normal noise of one variance.
    """
    problems = [_with_reference_noise(*output) for output in theirs._outputs]
    if problems == list(theirs.problems):
        return theirs
    overruled = kinds.REFERENCE_MODEL_ANSWERS(float(theirs.posterior.value[0]))
    ours = replace(theirs, problems=problems, findings=(overruled,))
    outer, inner = theirs.posterior.interval(theirs.confidence), ours.posterior.interval(_AGREEMENT)
    if np.all((outer[:, 0] <= inner[:, 0]) & (inner[:, 1] <= outer[:, 1])):
        return theirs
    if len(ours.X) < len(theirs.X):  # Ours has only some of the runs, and so cannot plan.
        disagreement = kinds.REFERENCE_MODEL_DISAGREES(float(ours.posterior.value[0]))
        return replace(theirs, findings=(disagreement,))
    return ours


def make_qoi_problem(
    problems: Sequence[Problem], question: Question, seed: int, confidence: float, failed: Array
) -> QoIProblem:
    """Put a question to a model, over the part of the region in which runs work.

    If that part's shape leaves the question no meaning, it is put over the whole region.
    """
    problems = _outputs_read(question, problems)
    region = problems[0].region
    if (failures := failure_map_of(region)) is None:
        failures = learn_failures(region, problems[0].emulator.X, failed)
        if failures is not None and failures.divides:
            region = failures.working()
    if failure_map_of(region) is not None and question.objection(region):
        region = whole_region(region)
    problems = [replace(problem, region=region) for problem in problems]
    qoi = QoIProblem(problems, question, seed, confidence, len(failed), failures)
    return _checked_for_noise(qoi) if question.of_single_runs else qoi
