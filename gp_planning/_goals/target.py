"""The measure in which a plan is stated, and what is worked out for one response."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gp_planning._base.findings import Finding
from gp_planning._base.limits import USUAL_RUNS_PER_INPUT
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.mean_error import MeanAssessment
from gp_planning._diagnostics.measures import RMSE, Measure
from gp_planning._forecast.allocation import Allocation
from gp_planning._forecast.options import Options
from gp_planning._goals.bound import LowerBound
from gp_planning._goals.questions.result import Estimate
from gp_planning._goals.sizing import Errors, Size
from gp_planning._gp.levels import all_runs, missing_top_runs, top_level_words
from gp_planning._gp.problem import Problem
from gp_planning._gp.responses import Response, responses_of
from gp_planning._space.filling import count_unused
from gp_planning._space.ladder import ladder_of
from gp_planning._space.region import Region

# A pilot that cannot tell is to be grown by this factor at least, since less adds little evidence.
SECOND_PILOT = 2


@dataclass(frozen=True)
class Target:
    """A value of some measure, which a plan is to reach.

    Attributes
    ----------
    kind, term, axis
        The keyword that asks for it, what reports call it, and what a question's chart does.
    is_forecast
        Its size is a forecast from a pilot, with odds, and not one that follows from a kernel.
    has_units
        It is in the units of the output, or of an answer.
    rises
        It rises towards 1 as the error falls.
    """

    value: float
    kind: ClassVar[str]
    term: ClassVar[str]
    axis: ClassVar[str]
    is_forecast: ClassVar[bool] = True
    has_units: ClassVar[bool] = False
    rises: ClassVar[bool] = False

    @property
    def measure(self) -> Measure:
        """What a forecast for it is of."""
        return RMSE

    @property
    def arguments(self) -> str:
        """How a user asks for it."""
        return f"{self.kind}={self.value:g}"

    def express(self, error: Any, sd: float) -> Any:
        """Put a value of the `measure` in this target's terms, given the output's sd."""
        return error if self.has_units else error / sd

    def ratio(self, value: float) -> float:
        """Return the error that a value in this target's terms means, over the target's own."""
        return value / self.value

    def worst(self, values: Any, axis: int | None = None) -> Any:
        return (np.min if self.rises else np.max)(values, axis=axis)


@dataclass(frozen=True, eq=False)
class Brief:
    """What is asked about one response, and the facts about it that no learning curve changes.

    `pilot_sd` is that of the runs in hand, and `output_sd` includes a holdout's. Both are NaN for
    a bare kernel. `n_unrun` counts the points that are left, in a finite region. `level` is the
    target as a value of its measure, and `target_rmse` the RMSE that it stands for.

    With lower fidelities, `top_level` names the one to predict, and `n_runs` is where the learning
    curve starts until `in_all_runs` makes it `n_at_all_levels`.
    """

    target: Target
    confidence: float
    design: str
    region: Region
    output: str
    n_runs: int
    n_holdout: int
    n_outputs: int
    pilot_sd: float
    output_sd: float
    signal_sd: float
    transform: str | None
    model_choices: str | None
    level: float | None = None
    target_rmse: float | None = None
    findings: tuple[Finding, ...] = ()
    n_unrun: int | None = None
    of: str = "run"
    places_stages: bool = False
    is_functional: bool = False
    top_level: str | None = None
    n_at_all_levels: int = 0
    n_missing_at_top: int = 0

    @property
    def usual_pilot(self) -> int:
        return USUAL_RUNS_PER_INPUT * self.region.n_inputs

    @property
    def second_pilot(self) -> int:
        """The size to ask again with, after a pilot that gave no learning curve."""
        if self.n_missing_at_top:
            return self.n_runs + self.n_missing_at_top
        return max(self.usual_pilot, SECOND_PILOT * self.n_runs)


def brief_for(assessment: Assessment, target: Target, options: Options) -> Brief:
    response, holdout = assessment.response, assessment.holdout
    n_runs, may_replicate = len(response.Y), isinstance(assessment, MeanAssessment)
    first, n_holdout = response.parts[0], len(holdout.y) if holdout and target.is_forecast else 0
    # Counting what is left of a finite region takes every run to be at one level.
    may_repeat = may_replicate or ladder_of(response.region) is not None
    return Brief(
        target=target,
        confidence=options.confidence,
        design=options.design,
        region=response.region,
        output=response.name,
        n_runs=n_runs,
        n_holdout=n_holdout,
        n_outputs=response.n_peers,
        pilot_sd=response.sd if n_runs else np.nan,
        output_sd=assessment.sd if n_runs else np.nan,
        signal_sd=response.signal_sd,
        transform=response.transform,
        model_choices=response.describe(),
        n_unrun=None if may_repeat else count_unused(response.region, response.X),
        of=options.of,
        places_stages=options.places_stages,
        is_functional=response.single_problem is None,
        top_level=top_level_words(first) if assessment.has_lower_runs else None,
        n_at_all_levels=len(all_runs(first.emulator)[1]),
        n_missing_at_top=missing_top_runs(first, n_holdout),
    )


@dataclass(frozen=True)
class Proof:
    """What runs alone show of a tolerance. `n_within` and `share_bound` are a holdout's."""

    n_to_prove: int | None = None
    n_within: int | None = None
    share_bound: float | None = None


@dataclass(frozen=True, eq=False)
class FollowUp:
    """All that a plan says of one response.

    `suspects` is the finding that some runs look wrong, and `estimate` is a question's answer.
    """

    brief: Brief
    size: Size
    errors: Errors = Errors()
    bound: LowerBound = LowerBound()
    suspects: Finding | None = None
    without_suspects: "FollowUp | None" = None
    estimate: Estimate | None = None
    proof: Proof = Proof()
    allocation: Allocation | None = None

    @property
    def is_met(self) -> bool:
        """Whether the runs in hand are a safe size, which is what it takes to stop a study."""
        return self.size.safe == self.brief.n_runs

    @property
    def present(self) -> float | None:
        """The error now, in the target's terms."""
        present, n_runs = self.errors.present, self.brief.n_runs
        if present is None and n_runs:
            present = float(self.errors.at(np.array([n_runs]))[0])
        return None if present is None or np.isnan(present) else present

    @property
    def need(self) -> tuple[bool, bool, float]:
        """A key that ranks responses by how badly they need runs.

        One that no size serves is the greatest, then one that cannot tell, and then the most runs.
        Of those that need none, it is the one whose error is nearest to its target.
        """
        size, brief = self.size, self.brief
        if size.n is None:
            return True, size.next_stage is None, (size.next_stage or 0) - brief.n_runs
        if size.n == brief.n_runs and self.present is not None and brief.target.value:
            return False, False, min(brief.target.ratio(self.present), 1) - 1
        return False, False, size.n - brief.n_runs


class AccuracyTarget(Target, ABC):
    """A target for the error of predictions. By default it is an RMSE over a standard deviation.

    A new kind is a subclass, which `arguments.py` lists. Every valid value is under `below`.
    """

    below: ClassVar[float] = 1.0

    @abstractmethod
    def follow_up(
        self, assessment: Assessment, brief: Brief, options: Options, rng: np.random.Generator
    ) -> FollowUp:
        """Size the follow-up of a sound model."""

    def as_rmse(self, response: Response, sd: float) -> float:
        """Give the RMSE that the target means for a response with this standard deviation."""
        return self.value if self.has_units else self.value * sd

    def level(self, response: Response, sd: float) -> float:
        """Give the value of its `measure` that the target means for such a response."""
        return self.as_rmse(response, sd)

    def objection(self, response: Response, options: Options) -> Finding | None:
        """Say why the target has no meaning for this response, if so."""
        return None

    def responses(self, problems: Sequence[Problem]) -> list[Response]:
        """Group a model's outputs into what must each reach the target."""
        return responses_of(problems)

    def between_models(self, response: Response) -> "AccuracyTarget":
        """Give the target to which both this model of a response and any other can be held."""
        return self
