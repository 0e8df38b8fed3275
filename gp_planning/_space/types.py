"""The types of a numeric input. Each owns its sampling, its distances and its snapping.

Inside the package every input is a column of floats. A type maps that column to and from the unit
interval on its own scale, and to and from the values that the user sees.
"""

import numbers
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gp_planning._base.checks import as_floats
from gp_planning._base.errors import PlanningError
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
    """The logarithm of an input whose range starts at `low`, defined for every value."""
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
    is_nominal: ClassVar[bool] = False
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
        size = np.abs(x) if self.is_log else max(self.high - self.low, self._least_width())
        return np.abs(self.snap(x) - x) <= SINGLE_PRECISION_SLACK * size

    def _least_width(self) -> float:
        return _LEAST_RELATIVE_WIDTH * abs(self.high)

    def encode(self, values: Any, name: str) -> Array:
        """The column for a user's values, which an error calls `name`."""
        return as_floats(values, name)

    def decode(self, x: Array) -> Array:
        """The user's values, in their own dtype."""
        return x


def _check_ends(one: InputType) -> None:
    for end in (one.low, one.high):
        if isinstance(end, bool) or not isinstance(end, numbers.Real) or not np.isfinite(end):
            raise PlanningError(f"{one!r} has the end {end!r}. Pass two finite numbers.")
    if one.low > one.high:
        raise PlanningError(f"{one!r} is empty. Pass (low, high) with low below high.")
    if one.is_log and one.low <= 0:
        raise PlanningError(
            f"{one!r} reaches zero or below, where there is no logarithm. Start it at the "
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


@dataclass(frozen=True)
class Fidelity(InputType):
    """The fidelity of a simulator. Runs may have any, but predictions are for `top` alone.

    An adapter declares it in `Emulator.input_types`.

    Parameters
    ----------
    top
        The value of this input at which the simulator is the most faithful.

    Examples
    --------
    >>> import numpy as np
    >>> from gp_planning.adapter import Fidelity
    >>> Fidelity(top=1.0).quantile(np.array([0.1, 0.5, 0.9])).tolist()
    [1.0, 1.0, 1.0]
    """

    kind = "fidelity"
    top: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", self.top)
        object.__setattr__(self, "high", self.top)
