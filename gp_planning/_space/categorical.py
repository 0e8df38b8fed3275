"""An input whose values are levels with no order, and the numbers that stand for them."""

import copy
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import listed
from gp_planning._base.linalg import SINGLE_PRECISION_SLACK
from gp_planning._base.types import Array
from gp_planning._space.types import InputType


def _plain(level: Any) -> Any:
    return level.item() if isinstance(level, np.generic) else level


def _codes(levels: Iterable[Any]) -> dict[Any, float]:
    """Numbers stand for themselves, and other levels for their places in sorted order.

    So nothing depends on the order in which the levels were written.
    """
    levels = list(levels)
    if all(isinstance(level, numbers.Real) for level in levels):
        return {level: float(level) for level in sorted(levels)}
    ordered = sorted(levels, key=lambda level: (str(level), type(level).__name__))
    return {level: float(place) for place, level in enumerate(ordered)}


class Categorical(InputType):
    """An input that takes one of a few levels, such as a material or a solver.

    Parameters
    ----------
    levels
        Text or numbers. Their order means nothing, and any two are equally far apart.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "material": gpp.Categorical(["steel", "oak"])})
    >>> sorted(space.sample(4)["material"])
    ['oak', 'oak', 'steel', 'steel']
    """

    __module__ = "gp_planning"
    kind = "categorical"
    is_continuous = False
    is_even = False
    is_nominal = True

    def __init__(self, levels: Iterable[Any]) -> None:
        remedy = 'Pass a list of distinct levels, such as ["steel", "oak"].'
        if isinstance(levels, str | bytes) or not isinstance(levels, Iterable):
            raise PlanningError(f"Categorical({levels!r}) has no list of levels. {remedy}")
        self.levels = tuple(map(_plain, levels))
        is_valid = all(
            isinstance(level, str) or (isinstance(level, numbers.Real) and math.isfinite(level))
            for level in self.levels
        )
        if not is_valid or not self.levels or len(set(self.levels)) < len(self.levels):
            raise PlanningError(
                f"{self!r} has no levels, a repeated one, or one that is neither text nor a "
                f"finite number. {remedy}"
            )
        self._use(_codes(self.levels))

    def _use(self, codes: dict[Any, float]) -> None:
        self._codes = codes
        self._values = np.sort([codes[level] for level in self.levels])
        self.low, self.high = float(self._values[0]), float(self._values[-1])

    def __repr__(self) -> str:
        return f"Categorical({list(self.levels)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Categorical) and set(self.levels) == set(other.levels)

    def __hash__(self) -> int:
        return hash(frozenset(self.levels))

    @property
    def known(self) -> tuple[Any, ...]:
        """Every level that has a code, in the codes' order. A model may know more than `levels`."""
        return tuple(self._codes)

    @property
    def has_text(self) -> bool:
        return any(isinstance(level, str) for level in self._codes)

    def coded_as(self, other: "Categorical", name: str) -> "Categorical":
        """These levels with the codes that a model, whose input is `other`, has for them."""
        unknown = [level for level in self.levels if level not in other._codes]
        if unknown and (self.has_text or other.has_text):
            raise PlanningError(
                f"bounds gives {name} the level {unknown[0]!r}, but the model knows only "
                f"{listed(map(repr, other.known))}. Check the spelling, or refit the model with "
                "that level, as AutoGP(bounds=...) does."
            )
        recoded = copy.copy(self)
        recoded._use(other._codes if other.has_text else _codes({*self.levels, *other.known}))
        return recoded

    @property
    def support(self) -> tuple[Array, Array]:
        return self._values, np.full(len(self._values), 1 / len(self._values))

    def to_unit(self, x: Array) -> Array:
        codes = list(self._codes.values())
        return np.interp(x, codes, np.linspace(0, 1, len(codes)))

    def from_unit(self, u: Array) -> Array:
        codes = list(self._codes.values())
        return self.snap(np.interp(u, np.linspace(0, 1, len(codes)), codes))

    def snap(self, x: Array) -> Array:
        return self._values[_nearest(self._values, x)]

    def quantile(self, u: Array) -> Array:
        count = len(self._values)
        return self._values[np.minimum((np.asarray(u) * count).astype(int), count - 1)]

    def places(self, x: Array) -> Array:
        """Each value's place among the `known` levels."""
        return _nearest(np.array(list(self._codes.values())), x)

    def coordinates(self, x: Array) -> Array:
        return (self.places(x)[:, None] == np.arange(len(self._codes))) / np.sqrt(2)

    def contains(self, x: Array) -> Array:
        return _is_among(self._values, x)

    def encode(self, values: Any, name: str) -> Array:
        values = [_plain(value) for value in np.asarray(values, dtype=object)]
        if self.has_text:
            # A table's truth values were read as text.
            values = [str(v) if isinstance(v, bool) and v not in self._codes else v for v in values]
            x = np.array([self._codes.get(_hashable(value), np.nan) for value in values])
        else:
            x = np.array([v if isinstance(v, numbers.Real) else np.nan for v in values], float)
        codes = np.array(list(self._codes.values()))
        for row in np.flatnonzero(~_is_among(codes, x))[:1]:
            raise PlanningError(
                f"{name} has the unknown level {values[row]!r} in row {row}. Use one of "
                f"{listed(map(repr, self.known))}, or add it to the input's levels and refit."
            )
        return codes[self.places(x)]

    def decode(self, x: Array) -> Array:
        return np.array(self.known, dtype=object if self.has_text else None)[self.places(x)]


def _hashable(value: Any) -> Any:
    return value if isinstance(value, str | numbers.Real) else None


def _nearest(values: Array, x: Array) -> Array:
    return np.searchsorted((values[1:] + values[:-1]) / 2, x)


def _is_among(values: Array, x: Array) -> Array:
    return np.abs(values[_nearest(values, x)] - x) <= SINGLE_PRECISION_SLACK * np.abs(x)
