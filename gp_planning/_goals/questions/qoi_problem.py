"""A quantity of interest put to a model: its estimate, why there may be none, and where to run."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._designs.choice import Batch, Method, choose
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._goals.questions.failures import (
    border_points,
    border_scores,
    border_shifts,
    failing_shares,
    with_failures,
)
from gp_planning._goals.questions.posed import (
    PosedQuestion,
    constant_output,
    failed_fit,
    has_a_noise_model,
    jumps,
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
from gp_planning._gp.problem import CONSTANT_OUTPUT, Problem
from gp_planning._space.failures import failure_map_of
from gp_planning._space.region import Region

# With fewer uncensored runs, a model smooths over the edge, and is sure of a wrong place for it.
_LEAST_UNCENSORED = 5
# The random streams of a problem.
_SAMPLE, _DRAWS, _FAILING, _BORDER = range(4)


def _mostly_censored(assessment: Assessment) -> Finding | None:
    problem = assessment.response.single_problem
    for value, count in () if problem is None else problem.predictor().count_uncensored():
        if count < _LEAST_UNCENSORED:
            return kinds.MOSTLY_ON_A_PLATEAU(value, count=count)
    return None


@dataclass(frozen=True, eq=False)
class QoIProblem(PosedQuestion[Question]):
    """A statistic of the outputs, and its posterior."""

    @cached_property
    def telling_assessments(self) -> list[Assessment]:
        """Those of the outputs that can move the answer."""
        remote = self.evidence.remote
        return [a for a in self.assessments if a.response.name not in remote] or self.assessments

    @property
    def is_stochastic(self) -> bool:
        return any(sampler.predictor.is_stochastic for sampler in self.joint.samplers)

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

    @property
    def is_explored(self) -> bool:
        return self.evidence.is_explored

    @cached_property
    def _obstacles(self) -> list[Finding]:
        """The reasons why this model cannot tell. The first is the one that is reported."""
        if too_few := self._too_few_runs:
            return too_few
        if self.failures is not None and self.failures.is_nearly_all:
            return [] if self.question.count_failures else [kinds.ALL_FAILING()]
        obstacles = [self.question.objection(self.region)]
        for assessment in self.telling_assessments:
            faults = [failed_fit(assessment)]
            # A model of the noise can give the chance of a run even if that is nearly all noise.
            if not has_a_noise_model(assessment) or self._sample.scores is None:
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
        findings = self._about_the_setting
        if not self._obstacles:
            findings += self.evidence.caveats
            for assessment in self.telling_assessments:
                findings += self._about(assessment, jumps(assessment))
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
    def _whole(self) -> Estimate:
        """The estimate of every entry of the statistic."""
        posterior = self.posterior
        return Estimate(
            value=posterior.value,
            interval=self._interval(),
            sampling_error=posterior.sampling_sd,
            input_names=self.region.labels,
            _draws=posterior.draws,
            **self._described(self._obstacles, self._caveats()),
        )

    @cached_property
    def estimate(self) -> Estimate:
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
            _findings=(constant_output(problem),),
            _reason=None,
        )
        return self.question.result(exact, self._solution)

    # The next runs

    @cached_property
    def acquisition(self) -> Acquisition | None:
        return self.question.acquisition(self.joint, self._sample)

    def _aim(self, request: BatchRequest, of: str) -> Batch:
        """Choose runs as the question does, or else to lower the error everywhere.

        That is the error in the simulator's mean if it is stochastic, or `of` says so.
        """
        taken, rng = np.vstack([self.X, request.pending]), request.rng
        border = taken[:0]
        if self.failures is not None and request.candidates is None:
            border = border_points(self.failures, self.border_share, request.k, taken, rng)
        if len(border) == request.k:
            return Batch(border)
        rest = replace(request, k=request.k - len(border))
        if self.acquisition is None or any(map(failed_fit, self.telling_assessments)):
            batch = choose(self.varying, Method(of="mean" if self.is_stochastic else of), rest)
        else:
            batch = Batch(self.acquisition(self.joint, self._sample, rest))
        # The risky runs come first, so that a batch does not end on failures, which stop a study.
        return replace(batch, points=np.vstack([border, batch.points]))
