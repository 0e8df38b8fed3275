"""A study that runs until a question is answered."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning._forecast.options import USUAL_CONFIDENCE
from gp_planning._goals.question_target import allowed_width, dead_end
from gp_planning._goals.questions.inquiry import Inquiry, only_output
from gp_planning._goals.questions.posing import pose
from gp_planning._goals.questions.precision import Within, half_width
from gp_planning._goals.questions.question import Question
from gp_planning._gp.problem import Problem
from gp_planning._space.region import Region

# A level is known only once this many runs have come out on each side of it.
_ON_EACH_SIDE = 2


@dataclass(frozen=True, eq=False)
class Asked:
    question: Question
    within: Within
    seed: int
    failed: Array | None = None

    def check(self, region: Region, n_outputs: int) -> None:
        """Refuse what no number of runs could answer, before any is spent."""
        if n_outputs > 1:
            raise PlanningError(
                f"A question is about one output, and there are {n_outputs}. Name that output."
            )
        if (finding := self.question._objection(region)) is not None:
            raise PlanningError(str(finding.as_warning()))

    def put_to(self, problems: list[Problem]) -> Inquiry:
        problem = only_output(problems)
        failed = problem.emulator.X[:0] if self.failed is None else self.failed
        return pose(problem, self.question, self.seed, USUAL_CONFIDENCE, failed)

    def is_answered(self, inquiry: Inquiry) -> bool:
        found, y, level = inquiry.estimate, inquiry.problem.emulator.y, inquiry.level
        is_seen = level is None or min(np.sum(y >= level), np.sum(y <= level)) >= _ON_EACH_SIDE
        is_narrow = half_width(found.interval) <= allowed_width(inquiry, self.within)
        is_answerable = found.status == "answered" and dead_end(inquiry, self.within) is None
        return bool(is_answerable and is_seen and is_narrow)
