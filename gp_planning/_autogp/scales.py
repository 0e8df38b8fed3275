"""The scales on which a model sees its inputs and its output."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._base.types import Array
from gp_planning._gp.censoring import censoring_sides
from gp_planning._space.region import Region
from gp_planning._space.types import continued_log

# The formulas divide by the bend and by the power, so nearer zero than this they take their limits.
NEAR_ZERO = 1e-6
# Beyond its steep end a bend goes on until its argument has shrunk by this factor, and is straight
# from there, so that every point has an image.
CONTINUED = 4
# An output of both signs is shifted to start this many standard deviations above zero. Nearer, its
# smallest value would become an outlier.
_HEADROOM = 0.5
# A prediction on a bent scale stays within this many of the runs' ranges beyond them. The second
# figure is for a prediction that is sure, and counts ranges of their logarithms.
MOST_RANGES, _MOST_LOG_RANGES = 3, 1.5
# What stands for zero or less under a logarithm, as a share of the outputs' geometric mean.
_LEAST_SHARE = 1e-30
# A slope is taken no nearer to the origin than this share of the same mean.
NEAREST = 1e-3
# Fits see values to this many binary places. The least nugget hides more than that takes away.
_PLACES = 23
# Sobol points often lie just halfway between two such values, where the last digit would decide.
_ALMOST_HALF = 5**-0.5
# On the unit cube, values below this are rounded no finer than it is.
_LEAST_UNIT_VALUE = 2.0**-8


def coarse(values: Array, least: float = 1e-300) -> Array:
    """Values with a range of about 1, rounded. Small ones keep as many digits, down to `least`."""
    step = 2.0 ** (np.floor(np.log2(np.clip(np.abs(values), least, 1.0))) - _PLACES)
    return np.asarray(np.floor(values / step + _ALMOST_HALF) * step)


def bent(U: Array, bends: Array) -> tuple[Array, Array]:
    """log(1 + (exp(a) - 1) u) / a for each column's bend a, and its derivative in a.

    This maps [0, 1] onto itself. A positive bend stretches the low end, as a logarithm does.
    """
    is_straight = np.abs(bends) < NEAR_ZERO
    a = np.where(is_straight, 1.0, bends)
    growth = np.expm1(a)
    argument, least = 1 + growth * U, np.minimum(1, 1 + growth) / CONTINUED
    inside = np.maximum(argument, least)
    V = (np.log(inside) + (argument - inside) / least) / a
    slopes = ((growth + 1) * U / inside - V) / a
    return np.where(is_straight, U, V), np.where(is_straight, U * (1 - U) / 2, slopes)


@dataclass(frozen=True, eq=False)
class InputScale:
    """Maps the inputs that vary in the runs onto the unit cube. The model ignores the others.

    Each column of the cube comes from the input in `columns`. A categorical input gets one for each
    of its `levels`, which is 1 at that level. So each level has its own distance from the others,
    and its own place along any fitted direction. `low` and `high` are on the inputs' own scales.
    If it `is_coarse`, it rounds what it gives.
    """

    columns: Array
    low: Array
    high: Array
    n_inputs: int
    log_starts: Array
    levels: Array
    has_origin: bool = True
    is_coarse: bool = False

    @classmethod
    def around(cls, X: Array, region: Region) -> "InputScale":
        """The scale of the box that holds the runs and, unless that is guessed, the region too."""
        parts: list[tuple[Any, ...]] = []
        for axis in np.flatnonzero(np.ptp(X, axis=0) > 0):
            one, x = region.types[axis], X[:, axis]
            ends = x if region.is_guessed else np.append(x, region.box[axis])
            if one.is_nominal and one.support is not None:
                levels = np.union1d(x, one.support[0])
                # With two levels, one column says all.
                parts += [(axis, 0, 1, np.nan, v) for v in levels[int(len(levels) == 2) :]]
            elif one.is_log and ends.min() > 0:
                parts.append((axis, *np.log([ends.min(), ends.max()]), ends.min(), np.nan))
            else:
                parts.append((axis, ends.min(), ends.max(), np.nan, np.nan))
        columns, low, high, log_starts, levels = np.array(parts, dtype=float).T
        return cls(columns.astype(int), low, high, X.shape[1], log_starts, levels)

    def reordered(self, order: Array) -> "InputScale":
        names = "columns", "low", "high", "log_starts", "levels"
        return replace(self, **{name: getattr(self, name)[order] for name in names})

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
    def log_bends(self) -> Array:
        """The bends that take the inputs' logarithms, and 0 for a range that reaches zero."""
        one_sign = (np.sign(self.low) * np.sign(self.high) > 0) & self.has_origin
        bends = np.log(np.where(one_sign, self.high, 1.0) / np.where(one_sign, self.low, 1.0))
        return coarse(bends, 1.0) if self.is_coarse else bends

    def to_unit(self, X: Array) -> Array:
        V, is_log, is_level = X[:, self.columns], self.is_log, self.is_level
        V[:, is_log] = continued_log(V[:, is_log], self.log_starts[is_log])
        V[:, is_level] = V[:, is_level] == self.levels[is_level]
        U = (V - self.low) / self.widths
        return coarse(U, _LEAST_UNIT_VALUE) if self.is_coarse else U

    def of_inputs(self, is_true: Array) -> Array:
        """A mask of the cube's columns as one of the inputs."""
        return np.isin(np.arange(self.n_inputs), self.columns[is_true])

    def per_input(self, lengths: Array) -> Array:
        """Lengths on the unit cube on the inputs' own scales, with infinity for one ignored.

        For a categorical input it is the length that suits a typical change of level.
        """
        rates = np.bincount(self.columns, (lengths * self.widths) ** -2.0, self.n_inputs)
        counts = np.bincount(self.columns, minlength=self.n_inputs)
        # A change of level moves two of an input's columns.
        with np.errstate(divide="ignore"):
            return (rates * 2 / np.maximum(counts, 2)) ** -0.5


@dataclass(frozen=True)
class OutputScale:
    """A power of the output's distance from `origin` (Box and Cox, 1964), or its log at power 0.

    `unit` is the signed geometric mean of that distance. Dividing and then multiplying by it keeps
    the output's units and direction, and makes likelihoods comparable between scales. Values that
    are mapped back stay between `least` and `most`.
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
    def choices(cls, y: Array, limits: tuple[float, float] | None = None) -> list["OutputScale"]:
        """From zero if the outputs have one sign, from past their short tail, and from a limit."""
        leans_up = np.mean(((y - y.mean()) / y.std()) ** 3) >= 0
        margin, side = _HEADROOM * y.std(), censoring_sides(y, limits)
        origins = [0.0] * bool(y.min() > 0 or y.max() < 0)
        origins.append(float(y.min() - margin if leans_up else y.max() + margin))
        origins += [] if limits is None else [limits[int(side.sum() > 0 or side.min() == 0)]]
        whole = cls.about(y, origins[0])
        free = (cls.about(y[side == 0], origin) for origin in origins)
        return [replace(one, least=whole.least, most=whole.most) for one in free]

    @property
    def far_end(self) -> float:
        """The one of `least` and `most` that a growing distance from the origin comes to."""
        return self.most if self.unit > 0 else self.least

    def _ending_at(self, end: float) -> "OutputScale":
        return replace(self, **{"most" if self.unit > 0 else "least": float(end)})

    def reaching(self, z: float, y: Array) -> "OutputScale":
        """The scale of the runs y, with room for an output that is sure to reach this latent value.

        One that spans decades can be thousands of times larger in a corner than in any run.
        """
        logs = self.logs(y[y != self.origin])
        farthest = self.origin + self.unit * np.exp(logs.max() + _MOST_LOG_RANGES * np.ptp(logs))
        # A negative power has a pole, so it is believed only as far as the logarithm would go.
        tame = self._ending_at(farthest).with_power(max(self.power, 0.0))
        sure = tame.inverse(np.array([z]))[0]
        if self.least <= sure <= self.most:
            return self
        return self._ending_at(sure + MOST_RANGES * (sure - self.origin))

    def with_power(self, power: float) -> "OutputScale":
        return replace(self, power=0.0 if abs(power) < NEAR_ZERO else power)

    @property
    def is_straight(self) -> bool:
        return self.power == 1

    def logs(self, y: Array) -> Array:
        """The logarithms of the runs' distances from the origin, whose mean is zero."""
        return np.log(np.maximum((y - self.origin) / self.unit, _LEAST_SHARE))

    def forward(self, y: Array) -> Array:
        if self.is_straight:
            return y
        t = (y - self.origin) / self.unit
        logs = np.log(np.maximum(np.abs(t) if self.power > 0 else t, _LEAST_SHARE))
        if self.power == 0:
            return self.unit * logs
        powered = np.expm1(self.power * logs)
        if self.power > 0:  # Past the origin a positive power goes on as its own mirror image.
            powered = np.where(t < 0, -powered - 2, powered)
        return self.unit * powered / self.power

    def inverse(self, z: Array) -> Array:
        if self.is_straight:
            return z
        ends = np.sort(self.forward(np.array([self.least, self.most])))
        z = np.clip(z, *ends) / self.unit
        base = 1 + self.power * z
        t = np.exp(z) if self.power == 0 else np.sign(base) * np.abs(base) ** (1 / self.power)
        return np.clip(self.origin + self.unit * t, self.least, self.most)

    def inside(self, y: Array) -> Array:
        """Outputs kept clear of the origin, at which the scale is infinitely steep or flat."""
        if self.is_straight:
            return y
        return self.origin + self.unit * np.maximum((y - self.origin) / self.unit, NEAREST)

    def slopes(self, y: Array) -> Array:
        """The derivative of `inverse` where that gives y."""
        return np.asarray(((self.inside(y) - self.origin) / self.unit) ** (1 - self.power))

    def power_slope(self, y: Array) -> Array:
        """The derivative of `forward` at the runs with respect to the power, up to a constant."""
        logs, power = self.logs(y), self.power
        if power == 0:
            return self.unit * logs**2 / 2
        return self.unit * (logs * np.exp(power * logs) - np.expm1(power * logs) / power) / power
