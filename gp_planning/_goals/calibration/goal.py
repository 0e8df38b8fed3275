"""The goal of a calibration: an answer that more runs would hardly move."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_CURVE_COMPONENTS
from gp_planning._base.types import Array
from gp_planning._forecast.curve import LearningCurve
from gp_planning._goals.calibration.measurements import Measurements
from gp_planning._goals.calibration.problem import InverseProblem, check_size
from gp_planning._goals.calibration.question import Calibration
from gp_planning._goals.calibration.settling import settling
from gp_planning._goals.precision import Precision, QuestionGoal
from gp_planning._goals.questions.posing import over_what_works, readable_values
from gp_planning._goals.target import Target
from gp_planning._gp.problem import Problem
from gp_planning._space.region import Region

# A study stops no sooner, so that its aimed runs have tested the model where the answer lies.
_LEAST_RUNS_PER_INPUT, _LEAST_RUNS = 5, 18


@dataclass(frozen=True)
class Move(Target):
    """A move of any median or interval's end, as a share of that interval's width."""

    kind = "within"
    term = "move"
    axis = "Possible move, over an interval's width"
    has_units = True


class _Settling(Precision[InverseProblem]):
    @property
    def width(self) -> float:
        movement = self.posed.estimate.movement
        return np.inf if movement is None else movement

    @cached_property
    def target(self) -> Move:
        assert self.goal.within.share is not None
        return Move(self.goal.within.share)

    @property
    def _sampling_floor(self) -> float:
        return 0.0

    def _curves(
        self, aimed_share: float, rng: np.random.Generator
    ) -> tuple[LearningCurve, LearningCurve]:
        return settling(self.posed, rng)


@dataclass(frozen=True, eq=False)
class CalibrationGoal(QuestionGoal[Calibration]):
    pilot_runs_per_input = 2

    def __post_init__(self) -> None:
        if self.within.share is None or self.within.share >= 1:
            raise PlanningError(
                "For a calibration, within is a share of each interval's width, under 100%. Write "
                "it so, as in '10%'."
            )

    def _placed(self, names: Sequence[str], region: Region) -> tuple[Measurements, Array]:
        if self.question._width not in (None, len(names)):
            raise PlanningError(
                f"The array has {self.question._width:,} values, and there are {len(names):,} "
                "outputs. Give NaN for those not measured, or a mapping from names to values."
            )
        measurements = Measurements.over(self.question._cells, region)
        places = measurements.places(names)
        measurements.check()
        return measurements, places

    def put_to(self, problems: Sequence[Problem], failed: Array) -> Sequence[Precision]:
        measurements, places = self._placed(readable_values(problems)[0], problems[0].region)
        read, rows = np.unique(places, return_inverse=True)
        (own,), failures = over_what_works(problems, [read.tolist()], self.question, failed)
        problem = InverseProblem(
            *(own, read.tolist(), self.question, self.seed, self.options.confidence),
            *(len(failed), failures),
            measurements=measurements,
            rows=rows,
            deterministic=self.options.deterministic,
        )
        return [_Settling(problem, self)]

    def outputs_read(self, names: Sequence[str], is_curve: bool, region: Region) -> Sequence[int]:
        measurements, places = self._placed(names, region)
        read = sorted(set(places.tolist()))
        n_processes = min(len(names), MAX_CURVE_COMPONENTS) if is_curve else len(read)
        check_size(n_processes, len(measurements.experiments(False)[0]))
        return read

    def check_study(self, region: Region) -> None:
        Measurements.over(self.question._cells, region).check()

    def min_runs(self, region: Region) -> int:
        return max(_LEAST_RUNS_PER_INPUT * int(region.varies.sum()), _LEAST_RUNS)
