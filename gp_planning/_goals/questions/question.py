"""What every question must supply. A new one is a subclass of `Question` in a file of its own."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._goals.questions.samples import Sample, plain_sample
from gp_planning._gp.belief import Belief
from gp_planning._space.region import Region

# Beyond the runs, a model is wrong by about this share of how far the output is continued.
BEYOND = 0.25


class Question(ABC):
    """A figure of the simulator over a region, which may be several numbers.

    Attributes
    ----------
    _kind
        Its name in results.
    _ends
        The least and the greatest value that it can have.
    _points
        How many points of the region it usually takes.
    _has_a_level
        That runs say most near one output, its `_level`, and not as much everywhere.
    """

    _kind: ClassVar[str]
    _ends: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    _points: ClassVar[int] = 8192
    _has_a_level: ClassVar[bool] = False

    @property
    def _counts_failures(self) -> bool:
        return False

    @abstractmethod
    def _words(self, output: str) -> str:
        """What is asked, as the subject of a sentence."""

    def _for_runs(self, X: Array, y: Array, region: Region) -> "Question":
        """The same question, as a smooth model of these runs can best answer it."""
        return self

    def _possible(self, belief: Belief, region: Region) -> tuple[tuple[float, float], float | None]:
        """The ends of its values for this output, and any step in which they move."""
        return self._ends, None

    def _unseen(self, belief: Belief, sample: Sample) -> float:
        """The standard deviation of an error in all outputs, for reaching beyond the runs."""
        return 0.0

    def _sample(
        self, belief: Belief, region: Region, count: int, rng: np.random.Generator
    ) -> Sample:
        return plain_sample(region, count, rng)

    @abstractmethod
    def _figures(self, outputs: Array, sample: Sample) -> Array:
        """A row of figures for each row of outputs at the sample's points."""

    @abstractmethod
    def _from_the_runs(self, y: Array, confidence: float) -> tuple[Any, Any]:
        """The interval that evenly spread runs give by themselves, with no model."""

    def _objection(self, region: Region) -> Finding | None:
        """Why the question has no meaning over this region."""
        return None

    def _obstacles(
        self, assessment: Assessment, value: Array, draws: Array
    ) -> Iterator[tuple[Finding, Any]]:
        """Why this model cannot tell, each with further values that the answer may have."""
        yield from ()

    def _level(self, value: Array) -> float:
        """That output, given the question's figures."""
        raise NotImplementedError


def check_subject(question: Question, of: str) -> None:
    """Refuse of="mean" for a question about single runs. A mean or an index is of the mean."""
    if of == "mean" and question._has_a_level:
        raise PlanningError(
            f"of='mean' does not apply to a {question._kind}, which is that of single runs, noise "
            "included. Leave of= out."
        )


def as_question(question: Any) -> Question:
    if not isinstance(question, Question):
        raise PlanningError(
            f"question={question!r} is no question. Pass Probability(above=...), Quantile(0.99), "
            "Mean() or Sensitivity()."
        )
    return question
