"""What a user may ask for, and what every kind of target must supply.

A new kind is a subclass of `Target` in a file of its own, which `_request.py` lists.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gp_planning._base.findings import Finding
from gp_planning._base.limits import USUAL_RUNS_PER_INPUT
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._forecast.options import Options
from gp_planning._goals.size import Errors, LowerBound, Size
from gp_planning._gp.problem import Problem
from gp_planning._gp.responses import Response, responses_of
from gp_planning._space.region import Region


@dataclass(frozen=True)
class Target(ABC):
    """An accuracy to reach. By default it is an error over some standard deviation, `sd`.

    Attributes
    ----------
    kind, term
        The keyword that asks for it, and what reports call it.
    below
        Every valid value is under this.
    is_forecast
        Its size is a forecast from a pilot, with odds, and not one that follows from a kernel.
    has_units
        It is in the units of the output.
    rises
        It rises towards 1 as the error falls.
    """

    value: float
    kind: ClassVar[str]
    term: ClassVar[str]
    below: ClassVar[float] = 1.0
    is_forecast: ClassVar[bool] = True
    has_units: ClassVar[bool] = False
    rises: ClassVar[bool] = False

    @abstractmethod
    def answer(
        self, assessment: Assessment, brief: "Brief", options: Options, rng: np.random.Generator
    ) -> tuple[Size, Errors, LowerBound]:
        """The runs that a sound model needs, its errors in this target's terms, and a bound."""

    def as_rmse(self, sd: float) -> float:
        return self.value * sd

    def express(self, rmse: Any, sd: float) -> Any:
        """An RMSE in this target's terms."""
        return rmse / sd

    def rmse_of(self, response: Response, sd: float) -> float:
        """The RMSE that the target means for a fitted response with this standard deviation."""
        return self.as_rmse(sd)

    def worst(self, values: Any, axis: int | None = None) -> Any:
        """The worst of some errors in this target's terms."""
        return (np.min if self.rises else np.max)(values, axis=axis)

    def responses(self, problems: Sequence[Problem]) -> list[Response]:
        """What must each reach the target, of a model with these outputs."""
        return responses_of(problems)

    def between_models(self, response: Response) -> "Target":
        """The target to which both this model of a response and any other can be held."""
        return self


@dataclass(frozen=True, eq=False)
class Brief:
    """What is asked about one response, and the facts about it that no curve changes.

    `pilot_sd` is the spread of the runs in hand, and `output_sd` includes a holdout's. Both are
    NaN for a bare kernel. `n_unrun` counts the points that are left, in a finite region.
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
    target_rmse: float | None
    findings: tuple[Finding, ...]
    n_unrun: int | None = None
    of: str = "run"

    @property
    def usual_pilot(self) -> int:
        return USUAL_RUNS_PER_INPUT * self.region.n_inputs
