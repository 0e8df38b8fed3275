"""A user's test of which points can be run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning._space.frames import as_table
from gp_planning._space.types import InputType


class OnFloats(ABC):
    """A test of our own, which takes the points as the package holds them."""

    @abstractmethod
    def allows(self, X: Array) -> Array:
        """Which rows are feasible."""


@dataclass(frozen=True, eq=False)
class Constraint:
    """`where` gets the region's `columns`, in that order, under `names` if there are any."""

    where: Callable[[Any], Any] | OnFloats
    columns: tuple[int, ...]
    names: tuple[str, ...] | None

    def __reduce__(self) -> tuple[Any, ...]:
        """A model that holds a constraint can be pickled, even if that is a lambda."""
        return _restored, (cloudpickle.dumps(self.where), self.columns, self.names)

    def __deepcopy__(self, memo: Any) -> "Constraint":
        return self

    def allows(self, X: Array, types: Sequence[InputType]) -> Array:
        """Which rows are feasible."""
        if not len(X):
            return np.zeros(0, dtype=bool)
        if isinstance(self.where, OnFloats):
            return self.where.allows(X[:, self.columns])
        table = as_table(X[:, self.columns], [types[j] for j in self.columns], self.names)
        example = "X[:, 0] < X[:, 1]" if self.names is None else f"X[{self.names[0]!r}] < 5"
        remedy = (
            f"It gets {'an array' if self.names is None else 'a data frame'} of many points, and "
            f"must give True or False for each, as lambda X: {example} does. Join conditions "
            "with & and |, each in parentheses."
        )
        try:
            verdicts = np.asarray(self.where(table))
        except Exception as error:
            raise PlanningError(
                f"where raised {type(error).__name__}: {error}. {remedy}"
            ) from error
        if verdicts.shape not in ((len(X),), (len(X), 1)) or not np.isin(verdicts, (0, 1)).all():
            raise PlanningError(
                f"where gave {verdicts.dtype} values of shape {verdicts.shape} for {len(X):,} "
                f"points. {remedy}"
            )
        return verdicts.astype(bool).ravel()


def _restored(where: bytes, columns: tuple[int, ...], names: tuple[str, ...] | None) -> Constraint:
    return Constraint(cloudpickle.loads(where), columns, names)
