"""SciPy's distributions as input types: the frozen ones, and the newer objects with `icdf`."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import SINGLE_PRECISION_SLACK
from gp_planning._base.types import Array
from gp_planning._space.random_variables import (
    intact,
    is_discrete,
    is_random_variable,
    packed,
    unpacked,
)
from gp_planning._space.types import MOST_LISTED_VALUES, InputType, Log, Range

# The quantiles at 0 and 1 may be infinite, so probabilities stay this far inside them.
LEAST_PROBABILITY = 1e-12
# The share of each tail that lies outside a distribution's range.
_TAIL = 1e-3
# The finite end of a half-line is a tail too if the values thin out towards it: that is, if the
# second such share of them spans under this part of what the first does.
_THINNING = 0.95
# A distribution's scale is interpolated between this many quantiles, since its own functions can
# be slow, and need not include the distribution function.
_KNOTS = 1025
# A discrete distribution's values are listed if that leaves out less probability than this.
_UNLISTED = 1e-4
# The part of a discrete distribution's scale that its values share equally.
_RANK_SHARE = 0.1
# Quantiles within this share of those of a uniform or log-uniform distribution are that one's.
_SAME_QUANTILES = 1e-9


def is_distribution(value: Any) -> bool:
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def refuse_joint(value: Any, name: str) -> None:
    """Raise for a distribution of several inputs, which can be sampled but has no quantiles."""
    draws = {"rvs": "rvs(10_000)", "resample": "resample(10_000).T"}
    is_a_law = hasattr(value, "logpdf") or hasattr(value, "logpmf")
    call = next((call for method, call in draws.items() if hasattr(value, method)), None)
    if is_a_law and call is not None and not is_distribution(value):
        raise PlanningError(
            f"{name} is a joint distribution, and only a distribution of one input can be read. "
            f"Pass a large sample of it, as inputs=distribution.{call}, or one distribution for "
            "each input if they are independent."
        )


def _unshifted(law: Any) -> tuple[Any, float]:
    """Split a frozen discrete distribution into the same one at loc=0, and its loc.

    SciPy's `pmf` subtracts loc and tests for equality, so it gives 0 for values that were rounded.
    """
    if not isinstance(family := getattr(law, "dist", None), stats.rv_discrete):
        return law, 0.0
    shapes, rest = law.args[: family.numargs], law.args[family.numargs :]
    keywords = dict(law.kwds)
    shift = float(keywords.pop("loc", rest[0] if rest else 0.0))
    return family(*shapes, **keywords), shift


def _quantiles(law: Any, u: Array) -> Array:
    return np.asarray(law.ppf(u) if hasattr(law, "ppf") else law.icdf(u), dtype=float)


class _Distribution(InputType):
    kind = "distribution"
    is_even = False

    def __init__(self, law: Any, low: float, high: float, limits: Array) -> None:
        self.law, self.low, self.high, self.limits = law, low, high, limits

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"law": packed(self.law)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, law=unpacked(state["law"]))

    def __repr__(self) -> str:
        if isinstance(stated := getattr(self.law, "__dict__", {}).get("stated_as"), str):
            return stated
        family = getattr(getattr(self.law, "dist", None), "name", None)
        if family is None:
            return getattr(self.law, "name", None) or " ".join(str(self.law).split())
        keywords = (f"{name}={value}" for name, value in self.law.kwds.items())
        return f"{family}({', '.join([*map(str, self.law.args), *keywords])})"

    def quantile(self, u: Array) -> Array:
        return _quantiles(self.law, np.clip(u, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY))


class Continuous(_Distribution):
    """Distances are differences in probability, so that even points follow the distribution."""

    @cached_property
    def _knots(self) -> tuple[Array, Array]:
        u = np.linspace(0, 1, _KNOTS)
        start, end = np.where(self.limits == [self.low, self.high], [0, 1], [_TAIL, 1 - _TAIL])
        return u, _quantiles(self.law, start + u * (end - start))

    def to_unit(self, x: Array) -> Array:
        u, values = self._knots
        return np.interp(x, values, u) + (x - self.snap(x)) / (self.high - self.low)

    def from_unit(self, u: Array) -> Array:
        return np.interp(u, *self._knots)

    def slope(self, u: Array) -> Array:
        steps = np.diff(self._knots[1]) * (_KNOTS - 1)
        return steps[np.clip((u * len(steps)).astype(int), 0, len(steps) - 1)]

    def contains(self, x: Array) -> Array:
        slack = SINGLE_PRECISION_SLACK * (self.high - self.low)
        return (self.limits[0] - slack <= x) & (x <= self.limits[1] + slack)


class Discrete(_Distribution):
    """Its values are whole steps apart, unless the distribution was made from a list of them."""

    is_continuous = False

    @cached_property
    def support(self) -> tuple[Array, Array] | None:
        law, shift = _unshifted(self.law)
        values = getattr(getattr(law, "dist", law), "xk", None)
        if values is None:
            values = _quantiles(law, np.array(LEAST_PROBABILITY)) + np.arange(MOST_LISTED_VALUES)
        weights = np.asarray(law.pmf(values), dtype=float)
        values = np.asarray(values, dtype=float) + shift
        is_kept = weights > LEAST_PROBABILITY
        if weights[is_kept].sum() < 1 - _UNLISTED:
            return None
        return values[is_kept], weights[is_kept] / weights[is_kept].sum()

    @cached_property
    def _places(self) -> tuple[Array, Array] | None:
        """Places follow the probabilities, and partly the ranks, which keeps the tails apart."""
        if self.support is None or len(self.support[0]) < 2:
            return None
        values, weights = self.support
        steps = (weights[1:] + weights[:-1]) / 2 + _RANK_SHARE / len(values)
        return values, np.append(0.0, np.cumsum(steps)) / steps.sum()

    def to_unit(self, x: Array) -> Array:
        if self._places is None:
            return super().to_unit(x)
        values, places = self._places
        return np.interp(x, values, places) + (x - np.clip(x, *values[[0, -1]])) / np.ptp(values)

    def from_unit(self, u: Array) -> Array:
        if self._places is None:
            return super().from_unit(u)
        return self.snap(np.interp(u, *self._places[::-1]))

    def quantile(self, u: Array) -> Array:
        if self.support is None:
            return super().quantile(u)
        values, weights = self.support
        return values[np.searchsorted(np.cumsum(weights)[:-1], u)]

    def snap(self, x: Array) -> Array:
        if self.support is None:
            return np.clip(self.low + np.round(x - self.low), *self.limits)
        values = self.support[0]
        return values[np.searchsorted((values[1:] + values[:-1]) / 2, x)]

    def decode(self, x: Array) -> Array:
        is_whole = self.support is None or not (self.support[0] % 1).any()
        return x.astype(np.int64) if is_whole and not (x % 1).any() else x


def _has_steps(law: Any, median: float) -> bool:
    if is_random_variable(law):
        return is_discrete(law)
    if isinstance(getattr(law, "dist", law), stats.rv_discrete):
        return True
    return hasattr(law, "pmf") and bool(law.pmf(median) > 0)


def _are_tails(law: Any, limits: Array) -> Array:
    """For each end, whether values only approach it, as a lognormal's do zero."""
    are_endless = np.isinf(limits)
    if are_endless.sum() != 1:
        return are_endless
    shares = _TAIL * np.arange(3)
    first, second = np.abs(np.diff(_quantiles(law, 1 - shares if are_endless[0] else shares)))
    return np.asarray(are_endless | (second < _THINNING * first))


def as_type(law: Any, label: str) -> InputType:
    """The type of an input that follows a distribution."""
    law, u = intact(law), np.array([0, _TAIL, 0.25, 0.5, 1 - _TAIL, 1])
    try:
        x = _quantiles(law, u)
    except (TypeError, ValueError):
        x = np.full(len(u), np.nan)
    if x.shape != u.shape or not np.isfinite(x[1:-1]).all():
        raise PlanningError(
            f"The distribution of {label} has missing or invalid parameters. Pass one with a "
            "number for each, such as scipy.stats.norm(0, 1)."
        )
    limits, has_steps = x[[0, -1]], _has_steps(law, x[3])
    are_tails = np.isinf(limits) if has_steps else _are_tails(law, limits)
    low, high = np.where(are_tails, x[[1, -2]], limits).tolist()
    if has_steps:
        # The quantile at 0 may lie below the support.
        low = float(_quantiles(law, np.array(LEAST_PROBABILITY))) if low == x[0] else low
        return Discrete(law, low, high, np.array([max(low, x[0]), x[-1]]))
    if np.allclose(x, low + u * (high - low), rtol=0, atol=_SAME_QUANTILES * (high - low)):
        return Range(low, high)
    if low > 0 and np.allclose(x, low * (high / low) ** u, rtol=_SAME_QUANTILES, atol=0):
        return Log(low, high)
    return Continuous(law, low, high, limits)
