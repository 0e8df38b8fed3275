"""How a forecast and its plan are to be made, whatever the target."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from gp_planning._autogp.emulators import model_of_the_mean
from gp_planning._autogp.gain import hint_search
from gp_planning._autogp.search import EnsembleFit
from gp_planning._base.limits import MAX_COMMITTEE_RUNS
from gp_planning._diagnostics.noise import is_deterministic
from gp_planning._forecast.allocation import Mix
from gp_planning._gp.problem import Problem
from gp_planning._gp.replicates import DistinctPoints
from gp_planning.emulator import Emulator

# The default of `recommend_n`.
USUAL_CONFIDENCE = 0.9
# The outputs that need most runs decide the plan, and they can be ranked without a committee.
MOST_CONSULTED = 4


def searching_once(progress: bool | None = False) -> Callable[[Problem], EnsembleFit | None]:
    """Return a `hint_search` that fits each problem's committee at most once."""
    return cache(partial(hint_search, progress=progress))


@dataclass(frozen=True, eq=False)
class Options:
    """The checked options of `recommend_n`, by default its own but with no progress bar.

    `consults` says that the forecast asks a committee, which `search` fits. `reference_model` gives
    our own model of a stochastic simulator's mean and noise. `places_stages` says that the next
    stage will come from `next_points`, whichever `design` the size is for. `mix` shares further
    runs among levels of fidelity, which are otherwise all at the top.
    """

    of: str = "run"
    design: str = "space-filling"
    confidence: float = USUAL_CONFIDENCE
    holdout: Any = None
    deterministic: bool | None = None
    bootstrap: bool | int = False
    quick: bool = False
    consults: bool = True
    places_stages: bool = False
    mix: Mix | None = None
    parallel: dict[str, Any] = field(default_factory=lambda: {"progress": False})
    search: Callable[[Problem], EnsembleFit | None] = field(default_factory=searching_once)
    reference_model: Callable[[Problem], Emulator | None] = field(
        default_factory=lambda: cache(model_of_the_mean)
    )

    def noise_of(self, problem: Problem) -> tuple[bool | None, Emulator | None]:
        """Say whether the simulator is deterministic, and model any noise that is known or seen."""
        emulator = problem.emulator
        deterministic = is_deterministic(emulator, self.deterministic)
        is_stochastic = problem.predictor().is_stochastic or deterministic is False
        has_noise = is_stochastic or DistinctPoints.of(emulator.X).show_noise(emulator.y)
        return deterministic, self.reference_model(problem) if has_noise else None

    def committee(self, problem: Problem) -> EnsembleFit | None:
        """Fit the committee, if it is to be consulted and can help.

        A larger pilot would make it dear, and measures its own error well. Nor does it know how
        runs of a lower fidelity, or at any other value of a held input, bear on the region.
        """
        X, region = problem.emulator.X, problem.region
        can_help = len(X) <= MAX_COMMITTEE_RUNS and not np.ptp(X, axis=0)[~region.varies].any()
        return self.search(problem) if self.consults and can_help else None
