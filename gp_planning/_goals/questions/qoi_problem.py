"""A quantity of interest put to a model: its estimate, why there may be none, and where to run."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding, about, joined, listed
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
from gp_planning._goals.questions.propagation import plug_in, propagate, sample_size
from gp_planning._goals.questions.question import (
    Acquisition,
    QoISolution,
    Question,
    RunEvidence,
    StatisticPosterior,
)
from gp_planning._goals.questions.result import Estimate, half_width
from gp_planning._goals.questions.sampling import Sample
from gp_planning._gp.joint_sampling import JointSampler
from gp_planning._gp.predictor import OutputPredictor
from gp_planning._gp.problem import CONSTANT_OUTPUT, Problem, is_constant
from gp_planning._gp.responses import SingleOutput, responses_of, telling
from gp_planning._gp.sampling import PosteriorSampler
from gp_planning._space.failures import FailureMap, failure_map_of, whole_region
from gp_planning._space.region import Region
from gp_planning._space.space import summarise

# With fewer uncensored runs, a model smooths over the edge, and is sure of a wrong place for it.
_LEAST_UNCENSORED = 5
# The random streams of a problem.
_SAMPLE, _DRAWS, _FAILING, _BORDER = range(4)


def _sampler(assessment: Assessment) -> PosteriorSampler:
    """Make a process's sampler, with error bars that cross-validation has scaled up if it must.

    An ensemble's are scaled already. With very many runs the variance is that given some of them,
    and so errs on the wide side.
    """
    (problem,) = assessment.response.parts
    whole, seen = assessment.model_predictor, assessment.predictor
    if len(np.unique(problem.emulator.X, axis=0)) > MAX_DRAWN_RUNS:
        seen = assess(SingleOutput(problem), most=MAX_DRAWN_RUNS).predictor
    assert isinstance(whole, OutputPredictor) and isinstance(seen, OutputPredictor)
    scores = assessment.cross_validation.scores
    is_scaled = whole.is_ensemble or not len(scores)
    return PosteriorSampler.between(whole, seen, 1.0 if is_scaled else max(rms(scores), 1.0))


def _mostly_censored(assessment: Assessment) -> Finding | None:
    problem = assessment.response.single_problem
    for value, count in () if problem is None else problem.predictor().count_uncensored():
        if count < _LEAST_UNCENSORED:
            return kinds.MOSTLY_ON_A_PLATEAU(value, count=count)
    return None


def _collapse(assessment: Assessment) -> Finding | None:
    """Find a failed fit among the parts that have a telling share of the error."""
    parts = (assessment.response.parts[j] for j in telling(assessment.error_shares))
    return next(filter(None, map(collapse, parts)), None)


def _is_stochastic(assessment: Assessment) -> bool:
    return any(part.predictor().is_stochastic for part in assessment.response.parts)


def _jumps(assessment: Assessment) -> list[Finding]:
    if assessment.response.single_problem is None or _is_stochastic(assessment):
        return []
    signs = jump_signs(assessment.seen.X, assessment.cross_validation, assessment.groups)
    return [sign.restated(kinds.JUMP_IN_AN_ANSWER) for sign in signs]


def _constant(problem: Problem) -> Finding:
    y = problem.emulator.y
    return replace(kinds.CONSTANT_IN_AN_ANSWER(float(y[0]), n_runs=len(y)), output=problem.name)


@dataclass(frozen=True, eq=False)
class QoIProblem:
    """A question and the values that it reads together, at these `places` among the model's.

    `problems` are those outputs, of which some may be constant, or else a curve's components. Each
    figure is worked out when first asked for, from a random stream of its own.
    """

    problems: Sequence[Problem]
    places: Sequence[int]
    question: Question
    seed: int
    confidence: float
    n_failed: int
    failures: FailureMap | None
    findings: tuple[Finding, ...] = ()

    @cached_property
    def varying(self) -> list[Problem]:
        return [problem for problem in self.problems if not is_constant(problem.emulator.y)]

    @property
    def region(self) -> Region:
        return self.varying[0].region

    @property
    def X(self) -> Array:
        return self.joint.X

    @property
    def name(self) -> str:
        joint = self.joint
        return "the curve" if joint.is_curve and len(joint.names) > 1 else listed(joint.names)

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream])

    @cached_property
    def assessments(self) -> list[Assessment]:
        return list(map(assess, responses_of(self.varying)))

    @cached_property
    def telling_assessments(self) -> list[Assessment]:
        """Those of the outputs that can move the answer."""
        remote = self.evidence.remote
        return [a for a in self.assessments if a.response.name not in remote] or self.assessments

    @property
    def is_stochastic(self) -> bool:
        return any(sampler.predictor.is_stochastic for sampler in self.joint.samplers)

    @cached_property
    def joint(self) -> JointSampler:
        samplers = [_sampler(part) for whole in self.assessments for part in whole.parts()]
        return JointSampler.of(self.problems, samplers, self.places)

    def _sample_of(self, region: Region) -> Sample:
        count = sample_size(self.question, self.joint)
        return self.question.sample(self.joint, region, count, self._rng(_SAMPLE))

    @cached_property
    def _sample(self) -> Sample:
        return self._sample_of(self.region)

    # The posterior: over the region, then with an uncertain border, then counting the failures.

    @cached_property
    def _given_the_border(self) -> StatisticPosterior:
        return propagate(self.question, self.joint, self.region, self._sample, self._rng(_DRAWS))

    @cached_property
    def _border_scores(self) -> Array:
        return border_scores(len(self._given_the_border.draws), self._rng(_BORDER))

    @cached_property
    def _among_working_runs(self) -> StatisticPosterior:
        posterior, failures = self._given_the_border, failure_map_of(self.region)
        if failures is None:
            return posterior

        def answer(region: Region) -> Array:
            return plug_in(self.question, self.joint, self._sample_of(region))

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
    def _solution(self) -> QoISolution:
        given = self.assessments, self.joint, self.region, self._sample
        return QoISolution(*given, self._among_working_runs, self.confidence)

    @cached_property
    def evidence(self) -> RunEvidence:
        return self.question.evidence(self._solution)

    def _about(self, assessment: Assessment, findings: Iterable[Finding | None]) -> list[Finding]:
        name = self.name if self.joint.is_curve else assessment.response.name
        return list(about(name, filter(None, findings)))

    @cached_property
    def _gaps(self) -> list[Finding]:
        """The ways in which the runs do not stand for the region, even if that was guessed."""
        each = (self._about(a, a.region_check.gaps_in_whole_region) for a in self.assessments)
        return [finding for findings in each for finding in findings]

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
        for assessment in self.telling_assessments:
            faults = [_collapse(assessment)]
            # A model of the noise can give the chance of a run even if that is nearly all noise.
            if not _is_stochastic(assessment) or self._sample.scores is None:
                faults.append(assessment.skill(assessment.cross_validation.rmse, None))
            obstacles += self._about(assessment, faults)
        obstacles += [*self._gaps, *self.evidence.obstacles]
        for assessment in self.telling_assessments:
            obstacles += self._about(assessment, [_mostly_censored(assessment)])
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
            high[0] = 1 - (1 - self._counted_shares.max()) * (1 - high[0])
        ends = np.minimum(interval[:, 0], low), np.maximum(interval[:, 1], high)
        return np.clip(np.column_stack(ends), support.low, support.high)

    def _caveats(self) -> list[Finding]:
        findings = [*self.findings, *self.region.findings]
        findings += [_constant(problem) for problem in self.problems if problem not in self.varying]
        if not self._obstacles:
            findings += self.evidence.caveats
            for assessment in self.telling_assessments:
                findings += self._about(assessment, _jumps(assessment))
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

    def _named(self, findings: Sequence[Finding]) -> tuple[Finding, ...]:
        """Attribute each finding, and say which output it is about if it does not hold for all."""
        of_each = [(name, [f for f in findings if f.output == name]) for name in self.joint.names]
        is_headed = {(f.kind, f.output) for f in joined(of_each) if f.heading}
        named = (
            replace(f, heading=f.output)
            if (f.kind, f.output) in is_headed
            else replace(f, output=f.output or self.name)
            for f in findings
        )
        return tuple(dict.fromkeys(named))

    @cached_property
    def _whole(self) -> Estimate:
        """The estimate of every entry of the statistic."""
        region, posterior, reasons = self.region, self.posterior, self._obstacles
        findings = self._named([*reasons, *self._caveats()])
        return Estimate(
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
            output_names=self.joint.names,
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
            _is_of_a_curve=self.joint.is_curve,
        )

    @cached_property
    def estimate(self) -> Estimate:
        """The answer, with findings that are not yet in words."""
        return self.question.result(self._whole, self._solution)

    def of_a_constant(self, problem: Problem) -> Estimate:
        """Answer the same question for another output, which is constant."""
        constant, n = problem.emulator.y[0], len(self._sample.X)
        (value,) = self.question.statistic(np.full((1, 1, n), constant), self._sample)
        value[np.isclose(value, constant, rtol=CONSTANT_OUTPUT, atol=0)] = constant
        exact = replace(
            self._whole,
            value=value,
            interval=np.column_stack([value, value]),
            status="answered",
            sampling_error=0 * value,
            question=self.question.describe(problem.name),
            output=problem.name,
            output_names=(problem.name,),
            _draws=np.broadcast_to(value, self._whole._draws.shape),
            _findings=(_constant(problem),),
            _reason=None,
        )
        return self.question.result(exact, self._solution)

    # The next runs

    @cached_property
    def acquisition(self) -> Acquisition | None:
        return self.question.acquisition(self.joint, self._sample)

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
        if self.acquisition is None or any(map(_collapse, self.telling_assessments)):
            batch = choose(self.varying, Method(of="mean" if self.is_stochastic else of), rest)
        else:
            batch = Batch(self.acquisition(self.joint, self._sample, rest))
        # The risky runs come first, so that a batch does not end on failures, which stop a study.
        return replace(batch, points=np.vstack([border, batch.points]))
