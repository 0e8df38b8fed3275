"""The input that sets a simulator's accuracy: where one predicts, and where one may run."""

import copy
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import listed
from gp_planning._base.limits import MAX_FIDELITY_LEVELS
from gp_planning._base.types import Array
from gp_planning._space.types import Categorical, InputType

# Until runs have been timed, each level is taken to cost this many times the one before.
_USUAL_COST_RATIO = 8.0
_EXAMPLE = "Fidelity(costs={5: 1, 40: 25})"


def _checked_costs(costs: Any) -> dict[Any, float]:
    if not isinstance(costs, Mapping):
        raise PlanningError(
            f"costs={costs!r} is no mapping. Give each level the cost of a run, as in {_EXAMPLE}."
        )
    for level, cost in costs.items():
        is_number = isinstance(cost, numbers.Real) and not isinstance(cost, bool)
        if not is_number or not 0 < cost < math.inf:
            raise PlanningError(
                f"The level {level!r} has the cost {cost!r}. Give each level a positive cost, in "
                "any one unit, such as hours."
            )
    return {level: float(cost) for level, cost in costs.items()}


class Fidelity(Categorical):
    """An input that trades accuracy for cost, such as a mesh. Predictions are for its top level.

    Runs may be made at any of its levels. Give `costs` or `levels`, and not both.

    Parameters
    ----------
    top
        The level to predict. By default it is the dearest, or the last of `levels`. An adapter
        gives it alone, for a model whose runs may have any value there.
    costs
        The cost of one run at each level, in any one unit. A level is a number or text.
    levels
        The levels from the cheapest to the dearest, for a study whose runs are to be timed. Their
        costs are then in seconds.

    Raises
    ------
    PlanningError
        If there are fewer than two levels, a cost is not positive, or `top` is not a level.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "cells": gpp.Fidelity(costs={5: 1, 40: 25})})
    >>> space.sample(60)["cells"].value_counts().to_dict()
    {5: 50, 40: 10}
    """

    __module__ = "gp_planning"
    kind = "fidelity"

    def __init__(
        self,
        top: Any = None,
        *,
        costs: Mapping[Any, float] | None = None,
        levels: Iterable[Any] | None = None,
    ) -> None:
        is_one_value = isinstance(top, str | numbers.Real)
        if (top is not None and not is_one_value) or (costs is not None and levels is not None):
            raise PlanningError(
                f"Give a Fidelity its levels once, as in {_EXAMPLE} or Fidelity(levels=[5, 40])."
            )
        self.costs = None if costs is None else _checked_costs(costs)
        given = levels if self.costs is None else sorted(self.costs, key=self.costs.__getitem__)
        # The levels that can be run, in the order in which each informs the next.
        self.ladder = () if given is None else Categorical(given).levels
        if given is None and not isinstance(top, numbers.Real):
            raise PlanningError(f"This Fidelity has no levels. Give them, as in {_EXAMPLE}.")
        if given is not None:
            top = self._checked_top(top)
            self.ladder = (*(level for level in self.ladder if level != top), top)
        super().__init__(self.ladder or [top])
        self.levels, self.is_nominal = self.levels[-1:], bool(self.ladder)
        self._use(self._codes)

    def _checked_top(self, top: Any) -> Any:
        if not 2 <= len(self.ladder) <= MAX_FIDELITY_LEVELS:
            raise PlanningError(
                f"A Fidelity takes 2 to {MAX_FIDELITY_LEVELS} levels, and this has "
                f"{len(self.ladder)}. List those that you would run, as in {_EXAMPLE}."
            )
        if top is not None and top not in self.ladder:
            raise PlanningError(
                f"top={top!r} is not a level. Pass one of {listed(map(repr, self.ladder))}."
            )
        *_, second, last = self.ladder
        if top is None and self.costs is not None and self.costs[second] == self.costs[last]:
            raise PlanningError(
                f"The levels {second!r} and {last!r} cost the same. Say which to predict with top=."
            )
        return last if top is None else self.ladder[self.ladder.index(top)]

    @property
    def top(self) -> Any:
        """The level to predict."""
        return self.levels[0]

    @property
    def codes(self) -> Array:
        """The column's value for each level of the ladder."""
        return np.array([self._codes[level] for level in self.ladder])

    @property
    def prices(self) -> Array:
        """The cost of each level of the ladder, or a guess of their ratios if none is known."""
        if self.costs is None:
            return _USUAL_COST_RATIO ** np.arange(len(self.ladder))
        return np.array([self.costs[level] for level in self.ladder])

    def rungs(self, x: Array) -> Array:
        """Each value's place on the ladder."""
        return np.asarray(np.abs(x[:, None] - self.codes).argmin(axis=1))

    def with_costs(self, prices: Array) -> "Fidelity":
        """The same ladder, with these costs."""
        priced = copy.copy(self)
        priced.costs = dict(zip(self.ladder, prices.tolist(), strict=True))
        return priced

    def __repr__(self) -> str:
        if not self.ladder:
            return f"Fidelity(top={self.top!r})"
        if self.costs is None:
            return f"Fidelity(levels={list(self.ladder)!r})"
        is_dearest = self.prices[-1] > self.prices[:-1].max()
        return f"Fidelity(costs={self.costs!r}{'' if is_dearest else f', top={self.top!r}'})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Fidelity):
            return False
        return (self.top, self.ladder, self.costs) == (other.top, other.ladder, other.costs)

    def __hash__(self) -> int:
        return hash((self.top, self.ladder))

    def from_unit(self, u: Array) -> Array:
        """The top level, wherever on the unit interval."""
        return np.full(np.shape(u), self.high)

    def to_unit(self, x: Array) -> Array:
        """Zero for the top level, and the steps down from it for the others."""
        if not self.ladder:
            return x - self.high
        return self.rungs(np.ravel(x)).reshape(np.shape(x)) + 1.0 - len(self.ladder)

    def coordinates(self, x: Array) -> Array:
        """One column, in which each level is 1 from the next."""
        return self.to_unit(x)[:, None]

    def snap(self, x: Array) -> Array:
        """The nearest levels that can be run."""
        return self.codes[self.rungs(x)] if self.ladder else self.from_unit(x)

    def contains(self, x: Array) -> Array:
        """Which values can be run."""
        return InputType.contains(self, x)

    def encode(self, values: Any, name: str) -> Array:
        """The column for a user's levels, which an error calls `name`."""
        return (Categorical if self.ladder else InputType).encode(self, values, name)

    def decode(self, x: Array) -> Array:
        """The user's levels."""
        return super().decode(x) if self.ladder else x
