"""What any question has once it is put to a model: its outputs, their checks, and its findings."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding, about, joined, listed
from gp_planning._base.limits import LEAST_DISTINCT_RUNS, MAX_DRAWN_RUNS, USUAL_RUNS_PER_INPUT
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._designs.choice import Batch, spread_out
from gp_planning._diagnostics.assessment import Assessment, assess
from gp_planning._diagnostics.health import collapse
from gp_planning._diagnostics.jumps import jump_signs, jump_signs_below
from gp_planning._diagnostics.region_check import ERROR_POINTS
from gp_planning._goals.questions.question import BaseQuestion
from gp_planning._goals.questions.result import Estimate
from gp_planning._gp.joint_sampling import JointSampler
from gp_planning._gp.levels import too_few_at_the_top
from gp_planning._gp.predictor import OutputPredictor
from gp_planning._gp.problem import Problem, is_constant
from gp_planning._gp.replicates import DistinctPoints
from gp_planning._gp.responses import SingleOutput, responses_of, telling
from gp_planning._gp.sampling import PosteriorSampler
from gp_planning._space.failures import FailureMap, failure_map_of, whole_region
from gp_planning._space.region import Region
from gp_planning._space.space import summarise

Q = TypeVar("Q", bound=BaseQuestion)

# An error is all owed to noise from this share of the noise in the variance of a new run.
_ALL_NOISE = 0.55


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


def failed_fit(assessment: Assessment) -> Finding | None:
    """Find a failed fit among the parts that have a telling share of the error."""
    parts = (assessment.response.parts[j] for j in telling(assessment.error_shares))
    return next(filter(None, map(collapse, parts)), None)


def has_a_noise_model(assessment: Assessment) -> bool:
    return any(part.predictor().is_stochastic for part in assessment.response.parts)


def jumps(assessment: Assessment) -> list[Finding]:
    if assessment.response.single_problem is None or has_a_noise_model(assessment):
        return []
    signs = jump_signs(assessment.seen.X, assessment.cross_validation, assessment.groups)
    signs = signs or jump_signs_below(
        assessment.response.single_problem, assessment.cross_validation
    )
    return [sign.restated(kinds.JUMP_IN_AN_ANSWER) for sign in signs]


def constant_output(problem: Problem) -> Finding:
    y = problem.emulator.y
    return replace(kinds.CONSTANT_IN_AN_ANSWER(float(y[0]), n_runs=len(y)), output=problem.name)


def noise_share(assessment: Assessment, deterministic: bool | None) -> float:
    """Estimate the share of the squared error that only averaging removes.

    Unless the user says which it is, a little noise that was only fitted is taken for model error.
    Replicates that differ overrule `deterministic`.
    """
    problem, predictor = assessment.response.parts[0], assessment.predictor
    emulator = problem.emulator
    if deterministic and not DistinctPoints.of(emulator.X).show_noise(emulator.y):
        return 0.0
    X = problem.region.points(ERROR_POINTS, as_rng(None))
    share = (rms(predictor.noise_sd(X)) / (rms(predictor.sd(X)) or 1.0)) ** 2 / _ALL_NOISE
    is_noise = share > 1 or problem.predictor().is_stochastic or deterministic is False
    return min(share, 1.0) if is_noise else 0.0


@dataclass(frozen=True, eq=False)
class PosedQuestion(ABC, Generic[Q]):
    """A question and the values that it reads together, at these `places` among the model's.

    `problems` are those outputs, of which some may be constant, or else a curve's components. Each
    figure is worked out when first asked for, from a random stream of its own.
    """

    problems: Sequence[Problem]
    places: Sequence[int]
    question: Q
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
    def joint(self) -> JointSampler:
        samplers = [_sampler(part) for whole in self.assessments for part in whole.parts()]
        return JointSampler.of(self.problems, samplers, self.places)

    def _about(self, assessment: Assessment, findings: Iterable[Finding | None]) -> list[Finding]:
        name = self.name if self.joint.is_curve else assessment.response.name
        return list(about(name, filter(None, findings)))

    @cached_property
    def _gaps(self) -> list[Finding]:
        """The ways in which the runs do not stand for the region, even if that was guessed."""
        each = (self._about(a, a.region_check.gaps_in_whole_region) for a in self.assessments)
        return [finding for findings in each for finding in findings]

    @property
    def _too_few_runs(self) -> list[Finding]:
        if too_few := next(filter(None, map(too_few_at_the_top, self.varying)), None):
            return [too_few]
        d = int(self.region.varies.sum())
        least = max(LEAST_DISTINCT_RUNS, d + 2)
        if min(assessment.n_groups for assessment in self.assessments) < least:
            return [kinds.TOO_FEW_TO_ANSWER(least=least, next_pilot=USUAL_RUNS_PER_INPUT * d)]
        return []

    @property
    def _about_the_setting(self) -> list[Finding]:
        """What qualifies any answer: how the region was read, and which outputs are constant."""
        constants = [constant_output(one) for one in self.problems if one not in self.varying]
        return [*self.findings, *self.region.findings, *constants]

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

    def _described(self, reasons: Sequence[Finding], caveats: Sequence[Finding]) -> dict[str, Any]:
        """Give the fields of an `Estimate` that are not its figures."""
        region, findings = self.region, self._named([*reasons, *caveats])
        lower = self.varying[0].emulator.lower
        return {
            "confidence": self.confidence,
            "status": "unknown" if reasons else "answered",
            "reason": None,
            "first_order": None,
            "kind": self.question.kind,
            "question": self.question.describe(self.name),
            "n_runs": len(self.X) + (0 if lower is None else len(lower.y)),
            "output": self.name,
            "output_names": self.joint.names,
            "inputs": summarise(region),
            "region": region.source,
            "warnings": (),
            "_findings": findings,
            "_reason": findings[0] if reasons else None,
            "_has_gaps": bool(self._gaps),
            "_has_a_border": failure_map_of(region) is not None,
            "_has_constraint": whole_region(region).constraint is not None,
            "_is_of_a_curve": self.joint.is_curve,
        }

    @property
    @abstractmethod
    def estimate(self) -> Estimate:
        """The answer, with findings that are not yet in words."""

    @property
    @abstractmethod
    def is_stochastic(self) -> bool:
        """Whether a replicate tells anything new."""

    @property
    def is_explored(self) -> bool:
        """Whether the runs have seen enough of what is asked for a study to stop."""
        return True

    @abstractmethod
    def _aim(self, request: BatchRequest, of: str) -> Batch:
        """Choose runs for the question, given that the runs in hand stand for the region."""

    def propose(self, request: BatchRequest, of: str = "run") -> Batch:
        """Choose runs. While the runs leave gaps, the model cannot aim, so these fill them."""
        if self._gaps:
            taken, rng = np.vstack([self.X, request.pending]), request.rng
            filling = spread_out(request.region, request.k, taken, request.dearest_candidates, rng)
            if len(filling) == request.k:  # Once all points are run, replicates may still help.
                return Batch(filling)
        return self._aim(request, of)
