"""The types of an input. Each owns its sampling, its distances and its snapping.

Inside the package every input is a column of floats. A type maps that column to and from the unit
interval on its own scale, and to and from the values that the user sees.
"""

import copy
import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gp_planning._base.checks import as_floats
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import listed
from gp_planning._base.linalg import SINGLE_PRECISION_SLACK
from gp_planning._base.types import Array

# Rounding grows with a value's size, so a narrow range far from zero counts as this share of it.
_LEAST_RELATIVE_WIDTH = 0.1
# A logarithm is continued as a straight line below this share of its range's low end, so that
# zero and negative values still have a place, far outside.
LOG_FLOOR = 1e-3
# An input with more values than this is not listed value by value.
MOST_LISTED_VALUES = 2**17
# A value that was scaled and scaled back in single precision misses a whole number by less.
_WHOLE_SLACK = 1e-4
# Double precision holds every whole number up to this one.
_LARGEST_WHOLE = 2.0**53


def continued_log(x: Array, low: Array | float) -> Array:
    """Take the logarithm, continued by its tangent below `LOG_FLOOR * low`."""
    floor = LOG_FLOOR * low
    return np.log(np.maximum(x, floor)) + np.minimum(x / floor - 1, 0.0)


class InputType:
    """The base class of the types of input, such as `Log`, `Integer` and `Categorical`.

    It describes one input between `low` and `high`. As it stands, it is continuous and uniform.

    Attributes
    ----------
    low, high
        The ends of its range.
    kind
        Its name in reports.
    is_continuous
        Whether it takes every value in its range.
    is_even
        Whether it is uniform on its own scale.
    is_nominal
        Whether its values have no order.

    Examples
    --------
    >>> import numpy as np
    >>> from gp_planning.adapter import InputType, Integer
    >>> blades = Integer(2, 6)
    >>> isinstance(blades, InputType), blades.kind
    (True, 'integer')
    >>> blades.snap(np.array([0.0, 3.4, 9.0])).tolist()
    [2.0, 3.0, 6.0]
    """

    kind: ClassVar[str] = "continuous"
    is_continuous: ClassVar[bool] = True
    is_even: ClassVar[bool] = True
    is_nominal: bool = False
    low: float
    high: float

    @property
    def is_log(self) -> bool:
        """Whether the input's own scale is its logarithm."""
        return False

    @property
    def has_text(self) -> bool:
        """Whether the user's values are not numbers, so that the column holds codes for them."""
        return False

    @property
    def support(self) -> tuple[Array, Array] | None:
        """Every value and its probability, if they can be listed."""
        return (np.array([float(self.low)]), np.ones(1)) if self.low == self.high else None

    def on_scale(self, x: Array) -> Array:
        """The values on the input's own scale."""
        return continued_log(x, self.low) if self.is_log else x

    def _start_and_span(self) -> tuple[float, float]:
        start, end = self.on_scale(np.array([self.low, self.high], dtype=float))
        return start, end - start

    def to_unit(self, x: Array) -> Array:
        """Map the range onto the unit interval. A constant input keeps its own steps."""
        start, span = self._start_and_span()
        return (self.on_scale(x) - start) / (span or 1.0)

    def from_unit(self, u: Array) -> Array:
        """The valid value that is nearest to each place on the unit interval."""
        start, span = self._start_and_span()
        x = start + u * span
        return self.snap(np.exp(x) if self.is_log else x)

    def slope(self, u: Array) -> Array:
        """The derivative of `from_unit`, for a continuous input."""
        return self._start_and_span()[1] * (self.from_unit(u) if self.is_log else np.ones(len(u)))

    def snap(self, x: Array) -> Array:
        """The nearest valid values."""
        return np.clip(x, self.low, self.high)

    def quantile(self, u: Array) -> Array:
        """The values at these probabilities, which turns even points into a sample."""
        return self.from_unit(u)

    def coordinates(self, x: Array) -> Array:
        """A row for each value, such that the two most distant values are 1 apart."""
        return self.to_unit(x)[:, None]

    def contains(self, x: Array) -> Array:
        """Which values are valid, up to single-precision rounding."""
        width = max(self.high - self.low, _LEAST_RELATIVE_WIDTH * abs(self.high))
        size = np.abs(x) if self.is_log else width
        return np.abs(self.snap(x) - x) <= SINGLE_PRECISION_SLACK * size

    def encode(self, values: Any, name: str) -> Array:
        """The column for a user's values, which an error calls `name`."""
        return as_floats(values, name)

    def decode(self, x: Array) -> Array:
        """The user's values, in their own dtype."""
        return x


def _check_ends(input_type: InputType) -> None:
    for end in (input_type.low, input_type.high):
        if isinstance(end, bool) or not isinstance(end, numbers.Real) or not np.isfinite(end):
            raise PlanningError(f"{input_type!r} has the end {end!r}. Pass two finite numbers.")
    if input_type.low > input_type.high:
        raise PlanningError(f"{input_type!r} is empty. Pass (low, high) with low below high.")
    if input_type.is_log and input_type.low <= 0:
        raise PlanningError(
            f"{input_type!r} reaches zero or below, where there is no logarithm. Start it at the "
            "smallest positive value that matters, or use a plain (low, high) range."
        )


@dataclass(frozen=True, repr=False)
class Range(InputType):
    """What a plain (low, high) pair stands for. Equal ends hold the input constant."""

    low: float
    high: float

    def __repr__(self) -> str:
        return f"({self.low!r}, {self.high!r})"


@dataclass(frozen=True)
class Log(InputType):
    """An input that is spread evenly in its logarithm, so that every decade counts alike.

    Parameters
    ----------
    low, high
        The ends in the input's own units, and not their logarithms. Both are positive.

    Raises
    ------
    PlanningError
        If an end is not a finite, positive number, or `low` is above `high`.

    Examples
    --------
    Half of the runs fall in the lower two of these four decades.

    >>> import gp_planning as gpp
    >>> X = gpp.Space({"flow": gpp.Log(0.01, 100), "span": (2, 4)}).sample(8)
    >>> int((X["flow"] < 1).sum())
    4
    """

    __module__ = "gp_planning"
    kind = "log"
    low: float
    high: float

    def __post_init__(self) -> None:
        _check_ends(self)

    @property
    def is_log(self) -> bool:
        """Whether the input's own scale is its logarithm, which it always is."""
        return True


@dataclass(frozen=True)
class Integer(InputType):
    """An input that takes whole numbers, such as a count.

    Parameters
    ----------
    low, high
        The least and the greatest value. Both are included.
    log
        Spread the values evenly in their logarithm, as for a number of cells from 100 to a million.

    Raises
    ------
    PlanningError
        If an end is not a whole number, `low` is above `high`, or `low` is below 1 with `log`.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> X = gpp.Space({"blades": gpp.Integer(2, 5), "span": (2, 4)}).sample(8)
    >>> sorted(X["blades"].tolist())
    [2, 2, 3, 3, 4, 4, 5, 5]
    """

    __module__ = "gp_planning"
    kind = "integer"
    is_continuous = False
    is_even = False
    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        _check_ends(self)
        if self.low % 1 or self.high % 1 or max(-self.low, self.high) > _LARGEST_WHOLE:
            raise PlanningError(f"{self!r} needs whole ends, of up to 15 digits. Round them.")
        object.__setattr__(self, "low", int(self.low))
        object.__setattr__(self, "high", int(self.high))

    def __repr__(self) -> str:
        return f"Integer(low={self.low!r}, high={self.high!r}{', log=True' if self.log else ''})"

    @property
    def is_log(self) -> bool:
        """Whether the values are spread evenly in their logarithm."""
        return bool(self.log)

    @property
    def support(self) -> tuple[Array, Array] | None:
        """Every whole number in the range and its probability, or None if there are too many."""
        if self.high - self.low >= MOST_LISTED_VALUES:
            return None
        values = np.arange(self.low, self.high + 1, dtype=float)
        weights = self.on_scale(values + 0.5) - self.on_scale(values - 0.5)
        return values, weights / weights.sum()

    def snap(self, x: Array) -> Array:
        """The nearest whole numbers within the range."""
        return np.clip(np.floor(x + 0.5), self.low, self.high) + 0.0

    def quantile(self, u: Array) -> Array:
        """The whole numbers at these probabilities, which turns even points into a sample."""
        # Each whole number stands for the half steps on both sides of it, the ends included.
        start, end = self.on_scale(np.array([self.low - 0.5, self.high + 0.5]))
        x = start + u * (end - start)
        return self.snap(np.exp(x) if self.log else x)

    def contains(self, x: Array) -> Array:
        """Which values are whole numbers within the range, up to rounding."""
        return np.abs(self.snap(x) - x) <= _WHOLE_SLACK

    def decode(self, x: Array) -> Array:
        """The values as integers. If some run was made at another value, all stay as they are."""
        return x.astype(np.int64) if not (x % 1).any() else x


@dataclass(frozen=True)
class Share(InputType):
    """One ingredient of a mixture. All the shares of a space sum to 1.

    List every ingredient, so that the space has two shares or more.

    Parameters
    ----------
    low, high
        Limits on this share, between 0 and 1.

    Raises
    ------
    PlanningError
        If a limit is not a number between 0 and 1, or `low` is above `high`.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> mix = {"cement": gpp.Share(0.1, 0.3), "sand": gpp.Share(), "gravel": gpp.Share()}
    >>> X = gpp.Space(mix).sample(4)
    >>> X.sum(axis=1).round(6).tolist()
    [1.0, 1.0, 1.0, 1.0]
    >>> bool(X["cement"].between(0.1, 0.3).all())
    True
    """

    __module__ = "gp_planning"
    kind = "share"
    low: float = 0.0
    high: float = 1.0

    def __post_init__(self) -> None:
        _check_ends(self)
        if self.low < 0 or self.high > 1:
            raise PlanningError(
                f"{self!r} is no part of a whole. Give limits between 0 and 1, and divide "
                "percentages by 100."
            )


def _as_builtin(level: Any) -> Any:
    return level.item() if isinstance(level, np.generic) else level


def _codes(levels: Iterable[Any]) -> dict[Any, float]:
    """Code numbers as themselves, and other levels by their places in sorted order.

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
        self.levels = tuple(map(_as_builtin, levels))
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
        return type(other) is Categorical and set(self.levels) == set(other.levels)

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
        return self._values[nearest_index(self._values, x)]

    def quantile(self, u: Array) -> Array:
        count = len(self._values)
        return self._values[np.minimum((np.asarray(u) * count).astype(int), count - 1)]

    def places(self, x: Array) -> Array:
        """Each value's place among the `known` levels."""
        return nearest_index(np.array(list(self._codes.values())), x)

    def coordinates(self, x: Array) -> Array:
        return (self.places(x)[:, None] == np.arange(len(self._codes))) / np.sqrt(2)

    def contains(self, x: Array) -> Array:
        return _is_among(self._values, x)

    def encode(self, values: Any, name: str) -> Array:
        values = [_as_builtin(value) for value in np.asarray(values, dtype=object)]
        if self.has_text:
            # A table's truth values were read as text.
            values = [str(v) if isinstance(v, bool) and v not in self._codes else v for v in values]
            keys = (value if isinstance(value, str | numbers.Real) else None for value in values)
            x = np.array([self._codes.get(key, np.nan) for key in keys])
        else:
            x = np.array([v if isinstance(v, numbers.Real) else np.nan for v in values], float)
        codes = np.array(list(self._codes.values()))
        is_known = _is_among(codes, x)
        if not is_known.all():
            row = int(np.argmin(is_known))
            raise PlanningError(
                f"{name} has the unknown level {values[row]!r} in row {row}. Use one of "
                f"{listed(map(repr, self.known))}, or add it to the input's levels and refit."
            )
        return codes[self.places(x)]

    def decode(self, x: Array) -> Array:
        return np.array(self.known, dtype=object if self.has_text else None)[self.places(x)]


def nearest_index(values: Array, x: Array) -> Array:
    """Find the index of the nearest of the sorted `values` to each of x."""
    return np.searchsorted((values[1:] + values[:-1]) / 2, x)


def _is_among(values: Array, x: Array) -> Array:
    return np.abs(values[nearest_index(values, x)] - x) <= SINGLE_PRECISION_SLACK * np.abs(x)
