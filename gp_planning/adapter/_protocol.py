"""The functions that an adapter offers. A module that has them fits these protocols."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

from gp_planning._base.types import Array
from gp_planning.emulator import Emulator


@runtime_checkable
class Adapter(Protocol):
    """Reads the models of one library."""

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
    """An adapter that can also fit its library's models, as `sequential_design` needs."""

    def fit_copy(self, model: Any, X: Array, Y: Array, names: tuple[str, ...] | None) -> Any:
        """A copy of a model, fitted or not, fitted to (n, d) inputs and (n, m) outputs.

        `names` are the inputs' names, if they have any. X is an array of objects if some level of
        a categorical input is text. The model itself is left as it was.
        """
