"""The interface through which every verb plans: a goal, and how a model stands against it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._designs.choice import Batch, Method
from gp_planning._forecast.allocation import Mix
from gp_planning._forecast.options import Options
from gp_planning._goals.levels import across_levels, in_all_runs
from gp_planning._goals.questions.result import Estimate
from gp_planning._goals.target import FollowUp
from gp_planning._gp.problem import Problem
from gp_planning._gp.provenance import provenance_of
from gp_planning._gp.reading import read_problems
from gp_planning._gp.training import READING, Finished, read_finished
from gp_planning._space.region import Region

# Fewer runs than this can look converged by chance.
RUNS_BEFORE_STOPPING = 10


@dataclass(frozen=True, eq=False)
class Emulation:
    """A model as a goal sees it.

    Attributes
    ----------
    problems
        One for each output.
    failed
        The points at which the simulator failed, as a user would give them.
    finish
        It finishes the model's training, if that may have stopped short.
    """

    problems: Sequence[Problem]
    failed: Any = None
    finish: Callable[[], Finished | None] | None = None

    @cached_property
    def finished(self) -> Finished | None:
        """The model with its training finished, or None if it had converged."""
        return None if self.finish is None else self.finish()

    def failed_points(self) -> Array:
        region = self.problems[0].region
        if self.failed is None or not len(self.failed):
            return np.empty((0, region.n_inputs))
        return region.read(self.failed, "failed")


def read_emulation(model: Any, failed: Any = None, **reading: Any) -> Emulation:
    """Read a user's model, with the keywords of `read_problems`.

    Unless `failed` is given, the failed points are those that the model knows of.
    """
    if failed is None:
        failed = provenance_of(model).failed
    problems = read_problems(model, **reading)
    given = {"model": model, **dict.fromkeys(READING), **reading}
    return Emulation(problems, failed, partial(read_finished, problems, given))


@dataclass(frozen=True, eq=False)
class Standing(ABC):
    """How one model stands against a goal. Each figure is worked out when first asked for."""

    emulation: Emulation
    rng: np.random.Generator

    @property
    def problems(self) -> Sequence[Problem]:
        """The outputs as the goal assesses them."""
        return self.emulation.problems

    @property
    @abstractmethod
    def mix(self) -> Mix:
        """How further runs are shared among any levels of fidelity."""

    # Assessing

    @property
    def is_met(self) -> bool:
        """Whether the runs in hand are a safe size for every response."""
        return all(follow_up.is_met for follow_up in self.follow_ups)

    @property
    def is_unconfirmed(self) -> bool:
        """Whether its forecasts, if made, find the goal met and yet cannot name a safe size."""
        sizes = [(each.size, each.brief.n_runs) for each in self.known_follow_ups or ()]
        return all(size.n == n for size, n in sizes) and any(not size.safe for size, _ in sizes)

    @property
    def is_explored(self) -> bool:
        """Whether the runs have seen enough of what is asked for a study to stop."""
        return True

    @property
    @abstractmethod
    def error(self) -> float | None:
        """The present value of what the target measures, for the worst response."""

    @property
    def tracked_error(self) -> float | None:
        """What a study records at each step."""
        return self.error

    @property
    def estimate(self) -> Estimate | None:
        """A question's present answer."""
        return None

    @property
    def dead_end(self) -> Finding | None:
        """Why a study should give up, since no number of runs would meet the goal."""
        return None

    # Sizing

    @abstractmethod
    def _size(self) -> list[FollowUp]: ...

    @cached_property
    def follow_ups(self) -> list[FollowUp]:
        """One for each response that must meet the goal."""
        return [in_all_runs(follow_up, self.mix) for follow_up in self._size()]

    @property
    def known_follow_ups(self) -> list[FollowUp] | None:
        """Those, if they have been worked out already."""
        return vars(self).get("follow_ups")

    @property
    def once_finished(self) -> "Standing":
        """That of the model with its training finished: this one, if it is of that already."""
        return self

    def suggestion(self, output: str) -> Finding | None:
        """Point to `improve`, if another model of that output is clearly better."""
        return None

    # Proposing

    @property
    def _weighs_costs(self) -> bool:
        """Whether `_propose` can choose among levels of fidelity."""
        return True

    @abstractmethod
    def _propose(self, request: BatchRequest) -> Batch: ...

    def propose(self, request: BatchRequest, counts: Array | None = None) -> Batch:
        """Choose the points to run next. `counts` fixes how many are at each rung."""
        return across_levels(self._propose, request, self.mix, self._weighs_costs, counts)


@dataclass(frozen=True, eq=False)
class Goal(ABC):
    """What is wanted of an emulator, whatever the model. It can be pickled.

    `needs_whole_region` says that no part of the region can be left out for want of runs that end.
    A goal that `is_a_question` finds its outputs by name, and takes constant ones too. A study's
    pilot is smaller than the usual one, since the loop places the other runs better.
    """

    options: Options
    method: Method
    needs_whole_region: ClassVar[bool] = False
    is_a_question: ClassVar[bool] = False
    pilot_runs_per_input: ClassVar[int] = 5

    def read(self, model: Any, failed: Any = None, **reading: Any) -> Emulation:
        """Read a user's model for this goal, as `read_emulation` does."""
        return read_emulation(model, failed, keeps_constants=self.is_a_question, **reading)

    @abstractmethod
    def assess(self, emulation: Emulation, rng: np.random.Generator) -> Standing:
        """Hold a model against the goal. `rng` drives the sizing, and is left as it is."""

    def check_study(self, region: Region) -> None:
        """Refuse a study that could never meet the goal, before any run is spent."""
        return

    def outputs_read(self, names: Sequence[str], is_curve: bool, region: Region) -> Sequence[int]:
        """Find the outputs that the goal is about, and refuse names that will not do."""
        return range(len(names))

    def min_runs(self, region: Region) -> int:
        """Give the runs that a study makes by default before it may stop."""
        return RUNS_BEFORE_STOPPING
