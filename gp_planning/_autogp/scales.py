"""The scales on which a member sees its inputs and its output."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._gp.censoring import censoring_sides
from gp_planning._space.region import Region
from gp_planning._space.types import continued_log

# The formulas divide by the warp and by the power, so nearer zero than this they take their limits.
NEAR_ZERO = 1e-6
# Beyond its steep end a warp goes on until its argument has shrunk by this factor, and is straight
# from there, so that every point has an image.
WARP_REACH = 4
# An output of both signs is shifted to start this many standard deviations above zero. Nearer, its
# smallest value would become an outlier.
_HEADROOM = 0.5
# A prediction on a transformed scale stays within this many of the runs' ranges beyond them.
MOST_RANGES = 3
# One that is sure stays within this many ranges of their logarithms.
_MOST_LOG_RANGES = 1.5
# What stands for zero or less under a logarithm, as a share of the outputs' geometric mean.
_LEAST_SHARE = 1e-30
# A derivative is taken no nearer to the origin than this share of the same mean.
NEAREST_TO_ORIGIN = 1e-3
# Fits see values to this many binary places. The least nugget hides more than that takes away.
_PLACES = 23
# Sobol points often lie just halfway between two such values, where the last digit would decide.
_ALMOST_HALF = 5**-0.5
# On the unit cube, values below this are rounded no finer than it is.
_LEAST_UNIT_VALUE = 2.0**-8


def quantise(values: Array, least: float = TINY) -> Array:
    """Round values with a range of about 1. Small ones keep as many digits, down to `least`."""
    step = 2.0 ** (np.floor(np.log2(np.clip(np.abs(values), least, 1.0))) - _PLACES)
    return np.asarray(np.floor(values / step + _ALMOST_HALF) * step)


class Warp:
    """Warps each column of U by its a, into V: v = log(1 + (exp(a) - 1) u) / a.

    This maps [0, 1] onto itself. A positive a stretches the low end, as a logarithm does.
    """

    def __init__(self, U: Array, warps: Array) -> None:
        self._U, self._straight = U, (np.abs(warps) < NEAR_ZERO).nonzero()[0]
        self._a = warps.astype(float)
        self._a[self._straight] = 1.0
        growth = np.expm1(self._a)
        self._end = 1 + growth
        argument, least = 1 + growth * U, np.minimum(1, self._end) / WARP_REACH
        self._argument = np.maximum(argument, least)
        self.V: Array = (np.log(self._argument) + (argument - self._argument) / least) / self._a
        if len(self._straight):
            self.V[:, self._straight] = U[:, self._straight]

    def derivative(self) -> Array:
        """Return ∂v/∂a."""
        derivative = (self._end * self._U / self._argument - self.V) / self._a
        if len(self._straight):
            U = self._U[:, self._straight]
            derivative[:, self._straight] = U * (1 - U) / 2
        return np.asarray(derivative)


@dataclass(frozen=True, eq=False)
class InputScale:
    """Maps the inputs that vary in the runs onto the unit cube. A member ignores the others.

    A categorical input is one-hot encoded, so each level has its own distance from the others, and
    its own place along any fitted direction.

    Attributes
    ----------
    columns
        For each column of the cube, the input that it comes from.
    low, high
        The values that map to 0 and 1, as logarithms for a logarithmic input.
    log_starts, levels
        The least value of a logarithmic input, and the level that a column marks, or else NaN.
    has_origin
        Whether an input's zero means anything, so that its logarithm is a warp to prefer.
    is_quantised
        Whether what it gives is rounded.
    """

    columns: Array
    low: Array
    high: Array
    n_inputs: int
    log_starts: Array
    levels: Array
    has_origin: bool = True
    is_quantised: bool = False

    @classmethod
    def around(cls, X: Array, region: Region) -> "InputScale":
        """Scale the box that holds the runs and, unless that is guessed, the region too."""
        parts: list[tuple[Any, ...]] = []
        for axis in np.flatnonzero(np.ptp(X, axis=0) > 0):
            input_type, x = region.types[axis], X[:, axis]
            ends = x if region.is_guessed else np.append(x, region.box[axis])
            if input_type.is_nominal and input_type.support is not None:
                levels = np.union1d(x, input_type.support[0])
                marked = levels[1:] if len(levels) == 2 else levels  # One column tells two apart.
                parts += [(axis, 0, 1, np.nan, level) for level in marked]
            elif input_type.is_log and ends.min() > 0:
                parts.append((axis, *np.log([ends.min(), ends.max()]), ends.min(), np.nan))
            else:
                parts.append((axis, ends.min(), ends.max(), np.nan, np.nan))
        columns, low, high, log_starts, levels = np.array(parts, dtype=float).T
        return cls(columns.astype(int), low, high, X.shape[1], log_starts, levels)

    def with_input(self, values: Array) -> "InputScale":
        """Add a last input, whose range is that of these values."""
        return InputScale(
            np.append(self.columns, self.n_inputs),
            np.append(self.low, values.min()),
            np.append(self.high, values.max()),
            self.n_inputs + 1,
            np.append(self.log_starts, np.nan),
            np.append(self.levels, np.nan),
            self.has_origin,
        )

    def reordered(self, order: Array) -> "InputScale":
        return replace(
            self,
            columns=self.columns[order],
            low=self.low[order],
            high=self.high[order],
            log_starts=self.log_starts[order],
            levels=self.levels[order],
        )

    @property
    def widths(self) -> Array:
        return self.high - self.low

    @property
    def is_log(self) -> Array:
        return ~np.isnan(self.log_starts)

    @property
    def is_level(self) -> Array:
        return ~np.isnan(self.levels)

    @property
    def log_warps(self) -> Array:
        """The warps that take the inputs' logarithms, and 0 for a range that reaches zero."""
        one_sign = (np.sign(self.low) * np.sign(self.high) > 0) & self.has_origin
        warps = np.log(np.where(one_sign, self.high, 1.0) / np.where(one_sign, self.low, 1.0))
        return quantise(warps, 1.0) if self.is_quantised else warps

    def to_unit(self, X: Array) -> Array:
        V, is_log, is_level = X[:, self.columns], self.is_log, self.is_level
        if is_log.any():
            V[:, is_log] = continued_log(V[:, is_log], self.log_starts[is_log])
        if is_level.any():
            V[:, is_level] = V[:, is_level] == self.levels[is_level]
        U = (V - self.low) / self.widths
        return quantise(U, _LEAST_UNIT_VALUE) if self.is_quantised else U

    def input_mask(self, column_mask: Array) -> Array:
        """Mark the inputs that have a marked column."""
        return np.bincount(self.columns, column_mask, self.n_inputs) > 0

    def input_lengthscales(self, lengths: Array) -> Array:
        """Convert length scales on the cube to the inputs' own scales, with inf for one ignored.

        A categorical input gets the one that suits a typical change of level.
        """
        rates = np.bincount(self.columns, (lengths * self.widths) ** -2.0, self.n_inputs)
        counts = np.bincount(self.columns, minlength=self.n_inputs)
        # A change of level moves two of an input's columns.
        with np.errstate(divide="ignore"):
            return (rates * 2 / np.maximum(counts, 2)) ** -0.5


@dataclass(frozen=True)
class OutputScale:
    """The transform of Box and Cox (1964): z = unit * (t^power - 1) / power, or unit * log t.

    Here t = (y - origin) / unit, and `unit` is the signed geometric mean of y - origin over the
    runs. That keeps the output's units and direction, and gives the runs a Jacobian of 1, so that
    likelihoods on different scales can be compared. At power 1, z is y itself. Values that are
    mapped back stay between `least` and `most`.
    """

    origin: float
    unit: float
    least: float
    most: float
    power: float = 1.0

    @classmethod
    def about(cls, y: Array, origin: float) -> "OutputScale":
        unit = np.sign(y[0] - origin) * np.exp(np.log(np.abs(y - origin)).mean())
        room = MOST_RANGES * np.ptp(y)
        return cls(origin, float(unit), float(y.min() - room), float(y.max() + room))

    @classmethod
    def candidates(
        cls, y: Array, censoring: tuple[float, float] | None = None
    ) -> list["OutputScale"]:
        """List the scales about zero, about a point past y's short tail, and about any censoring.

        Zero is an origin only for outputs of one sign.
        """
        origins = [0.0] if y.min() > 0 or y.max() < 0 else []
        leans_up, margin = np.mean(((y - y.mean()) / y.std()) ** 3) >= 0, _HEADROOM * y.std()
        origins.append(float(y.min() - margin if leans_up else y.max() + margin))
        side = censoring_sides(y, censoring)
        if censoring is not None:
            is_mostly_above = side.sum() > 0 or side.min() == 0
            origins.append(censoring[1] if is_mostly_above else censoring[0])
        whole = cls.about(y, origins[0])
        uncensored = (cls.about(y[side == 0], origin) for origin in origins)
        return [replace(scale, least=whole.least, most=whole.most) for scale in uncensored]

    @property
    def is_identity(self) -> bool:
        return self.power == 1

    @property
    def far_end(self) -> float:
        """The one of `least` and `most` that a growing distance from the origin comes to."""
        return self.most if self.unit > 0 else self.least

    def with_power(self, power: float) -> "OutputScale":
        power = 0.0 if abs(power) < NEAR_ZERO else power
        return OutputScale(self.origin, self.unit, self.least, self.most, power)

    def _with_far_end(self, end: float) -> "OutputScale":
        return replace(self, most=float(end)) if self.unit > 0 else replace(self, least=float(end))

    def extended_to(self, z: float, y: Array) -> "OutputScale":
        """Move the far end to make room for the latent value z. y has the runs' outputs.

        An output that spans decades can be thousands of times larger in a corner than in any run.
        """
        logs = self._logs(y[y != self.origin])
        farthest = self.origin + self.unit * np.exp(logs.max() + _MOST_LOG_RANGES * np.ptp(logs))
        # A negative power has a pole, so it is believed only as far as the logarithm would go.
        tame = self._with_far_end(farthest).with_power(max(self.power, 0.0))
        reached = tame.inverse(np.array([z]))[0]
        if self.least <= reached <= self.most:
            return self
        return self._with_far_end(reached + MOST_RANGES * (reached - self.origin))

    def _logs(self, y: Array) -> Array:
        return np.log(np.maximum((y - self.origin) / self.unit, _LEAST_SHARE))

    def forward(self, y: Array) -> Array:
        if self.is_identity:
            return y
        t = (y - self.origin) / self.unit
        logs = np.log(np.maximum(np.abs(t) if self.power > 0 else t, _LEAST_SHARE))
        if self.power == 0:
            return self.unit * logs
        powered = np.expm1(self.power * logs)
        # Past the origin a positive power goes on as its own mirror image.
        if self.power > 0:
            powered = np.where(t < 0, -powered - 2, powered)
        return self.unit * powered / self.power

    def inverse(self, z: Array) -> Array:
        if self.is_identity:
            return z
        ends = np.sort(self.forward(np.array([self.least, self.most])))
        z = np.clip(z, *ends) / self.unit
        base = 1 + self.power * z
        t = np.exp(z) if self.power == 0 else np.sign(base) * np.abs(base) ** (1 / self.power)
        return np.clip(self.origin + self.unit * t, self.least, self.most)

    def clear_of_origin(self, y: Array) -> Array:
        """Keep outputs away from the origin, at which the scale is infinitely steep or flat."""
        if self.is_identity:
            return y
        t = np.maximum((y - self.origin) / self.unit, NEAREST_TO_ORIGIN)
        return self.origin + self.unit * t

    def inverse_derivative(self, y: Array) -> Array:
        """Return dy/dz at the outputs y."""
        return np.asarray(((self.clear_of_origin(y) - self.origin) / self.unit) ** (1 - self.power))

    def power_derivative(self, y: Array) -> Array:
        """Return dz/d(power) at the outputs y, up to a constant."""
        logs, power = self._logs(y), self.power
        if power == 0:
            return self.unit * logs**2 / 2
        powered = np.expm1(power * logs)
        return self.unit / power * (logs * (powered + 1) - powered / power)
