"""The one way in which a user's model is fitted again."""

from dataclasses import dataclass

from gp_planning._base.types import Array
from gp_planning._gp.conditioning import with_rows
from gp_planning._gp.fitting import fit_recipe
from gp_planning.emulator import Emulator


@dataclass(frozen=True)
class Effort:
    """The iterations of a fit by a recipe, and the gain in log likelihood at which it stops."""

    iterations: int
    tolerance: float
    prefers_library: bool = False


# For refits that start from one another, of which only a mean is used.
ROUGH = Effort(20, 0.1)
# A gain of a hundredth shows in no prediction.
QUICK = Effort(40, 1e-2)
# For a model that gets a report of its own, which must be the one that its user would get.
FAITHFUL = Effort(QUICK.iterations, QUICK.tolerance, prefers_library=True)


def refit(emulator: Emulator, rows: Array | None = None, effort: Effort = QUICK) -> Emulator:
    """The model fitted to some of its runs, or to all those that it has been conditioned on.

    The first of these ways that is open is taken, but `FAITHFUL` tries the second first.

    1. Its recipe, which is quick.
    2. Its own library, which knows only the runs that the user gave it, and so needs `rows`.
    3. No fit: the model keeps its hyperparameters.
    """
    e = emulator
    if rows is not None and e.refit is not None and (e.recipe is None or effort.prefers_library):
        return e.refit(rows)
    start = e if rows is None else with_rows(e, rows)
    if e.recipe is None:
        return start
    return fit_recipe(start, max_iter=effort.iterations, tolerance=effort.tolerance).emulator
