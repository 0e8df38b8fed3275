"""The functions that an adapter offers. A module that has them fits these protocols."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

from gp_planning._base.types import Array
from gp_planning.emulator import Emulator

# A fit within this of its optimum, in log likelihood, is within the usual 95% likelihood interval.
# Long runs of Adam wander about that far from it.
_MATERIAL_GAIN = 2.0


@runtime_checkable
class Adapter(Protocol):
    """Reads the models of one library.

    An adapter is usually a module with a function `read`. It is registered in the entry-point
    group "gp_planning.adapters", under the name of the package whose models it reads.
    """

    def read(
        self,
        model: Any,
        *,
        X: Any = None,
        y: Any = None,
        likelihood: Any = None,
        n_inputs: int | None = None,
    ) -> Sequence[Emulator]:
        """One emulator per output, in the user's units, that shares no state with the model.

        `X`, `y` and `likelihood` are what the user passed, and `n_inputs` is what the region
        says, which a bare kernel needs. A model that cannot be read exactly is a `PlanningError`.
        """


@runtime_checkable
class FittingAdapter(Adapter, Protocol):
    """An adapter that can also fit its library's models, as `sequential_design` needs.

    It has a function `fit_copy` beside `read`.
    """

    def fit_copy(self, model: Any, X: Array, Y: Array, names: tuple[str, ...] | None) -> Any:
        """A copy of a model, fitted or not, fitted to (n, d) inputs and (n, m) outputs.

        `names` are the inputs' names, if they have any. X is an array of objects if some level of
        a categorical input is text. The model itself is left as it was.
        """


@runtime_checkable
class TrainingAdapter(Adapter, Protocol):
    """An adapter that can tell when a model's training stopped short, and finish it.

    It has a function `finish_training` beside `read`. Without one, its models are taken to have
    converged.
    """

    def finish_training(
        self, model: Any, *, X: Any = None, y: Any = None, likelihood: Any = None
    ) -> Any | None:
        """A copy of a model that `stopped_short`, trained to convergence, or else None.

        The model and the other arguments are such as `read` has accepted. The copy has the same
        runs, kernel, priors and bounds, and keeps its own likelihood.
        """


def stopped_short(gain: float) -> bool:
    """Judge whether a fit had converged, by what further steps from its own values gained.

    Parameters
    ----------
    gain
        The rise in the library's objective, summed over the runs: the log marginal likelihood with
        any log priors, or a variational bound on it.

    Returns
    -------
    bool
        Whether the gain is so large that plans should be made for the finished model.
    """
    return gain > _MATERIAL_GAIN
