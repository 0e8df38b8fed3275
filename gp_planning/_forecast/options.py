"""How a forecast and its plan are to be made, whatever the target."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from gp_planning._autogp.gain import hint_search
from gp_planning._autogp.scatter import modelling_once
from gp_planning._autogp.search import Selection
from gp_planning._gp.problem import Problem
from gp_planning.emulator import Emulator

# The default of `recommend_n`.
USUAL_CONFIDENCE = 0.9
# The outputs that need most runs decide the plan, and they can be ranked without a committee.
MOST_CONSULTED = 4


def searching_once(progress: bool | None = False) -> Callable[[Problem], Selection | None]:
    """A `hint_search` that fits each problem's committee at most once."""
    return cache(partial(hint_search, progress=progress))


@dataclass(frozen=True, eq=False)
class Options:
    """The checked options of `recommend_n`, by default its own but with no progress bar.

    `consults` says that the forecast asks a committee, which `search` fits. `truth` gives our own
    model of a random simulator's mean and noise.
    """

    of: str = "run"
    design: str = "space-filling"
    confidence: float = USUAL_CONFIDENCE
    holdout: Any = None
    deterministic: bool | None = None
    bootstrap: bool | int = False
    quick: bool = False
    consults: bool = True
    parallel: dict[str, Any] = field(default_factory=lambda: {"progress": False})
    search: Callable[[Problem], Selection | None] = field(default_factory=searching_once)
    truth: Callable[[Problem], Emulator | None] = field(default_factory=modelling_once)
