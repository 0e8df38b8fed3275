"""SciPy's distributions as input types: the frozen ones, and the newer objects with `icdf`.

The newer ones need care when they are copied. A copy of `Normal(mu=450, sigma=100)` keeps its
parameters, but gets the class of the standard normal distribution, which ignores them. A
transformed one holds functions that pickle refuses, and methods that are bound to the variable
inside it. `packed` and `unpacked` get them through.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MethodType
from typing import Any

import cloudpickle
import numpy as np
from scipy import stats

from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import SINGLE_PRECISION_SLACK
from gp_planning._base.types import Array
from gp_planning._space.types import MOST_LISTED_VALUES, InputType, Log, Range, nearest_index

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


def is_joint_normal(value: Any) -> bool:
    return _is_scipy(value, "multivariate_normal_frozen")


def normal_margins(joint: Any) -> tuple[list[Any], Array]:
    """Split a multivariate normal into its margins and their correlation matrix."""
    if not np.allclose(joint.cov, joint.cov.T, rtol=SINGLE_PRECISION_SLACK, atol=0):
        raise PlanningError("The multivariate normal's covariance is not symmetric. Make it so.")
    means, sds = np.ravel(joint.mean).tolist(), np.sqrt(np.diagonal(joint.cov))
    margins = [
        stats.norm(mean, float(f"{sd:.12g}")) if sd else (mean, mean)  # Reports print the root.
        for mean, sd in zip(means, sds, strict=True)
    ]
    scales = np.where(sds > 0, sds, 1.0)
    correlation = np.tril(joint.cov / np.outer(scales, scales), -1)
    return margins, correlation + correlation.T + np.eye(len(sds))


def refuse_joint(value: Any, name: str) -> None:
    """Raise for a distribution of several inputs that is not normal, and so has only samples."""
    draws = {"rvs": "rvs(10_000)", "resample": "resample(10_000).T"}
    has_density = hasattr(value, "logpdf") or hasattr(value, "logpmf")
    call = next((call for method, call in draws.items() if hasattr(value, method)), None)
    if has_density and call and not (is_distribution(value) or is_joint_normal(value)):
        raise PlanningError(
            f"{name} is a joint distribution, and of those only a multivariate_normal can be read. "
            f"Pass a large sample of it, as inputs=distribution.{call}, or a Space of its margins "
            "with their correlation."
        )


def _unshifted(distribution: Any) -> tuple[Any, float]:
    """Split a frozen discrete distribution into the same one at loc=0, and its loc.

    SciPy's `pmf` subtracts loc and tests for equality, so it gives 0 for values that were rounded.
    """
    if not isinstance(family := getattr(distribution, "dist", None), stats.rv_discrete):
        return distribution, 0.0
    shapes, rest = distribution.args[: family.numargs], distribution.args[family.numargs :]
    keywords = dict(distribution.kwds)
    shift = float(keywords.pop("loc", rest[0] if rest else 0.0))
    return family(*shapes, **keywords), shift


def quantiles_of(distribution: Any, u: Array) -> Array:
    """Evaluate the quantile function of either kind of SciPy distribution."""
    return np.asarray(
        distribution.ppf(u) if hasattr(distribution, "ppf") else distribution.icdf(u), dtype=float
    )


class _Distribution(InputType):
    """An input with a distribution. (low, high) holds its bulk, and `limits` its support."""

    kind = "distribution"
    is_even = False

    def __init__(self, distribution: Any, low: float, high: float, limits: Array) -> None:
        self.distribution, self.low, self.high, self.limits = distribution, low, high, limits

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"distribution": packed(self.distribution)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, distribution=unpacked(state["distribution"]))

    def __repr__(self) -> str:
        distribution = self.distribution
        if isinstance(stated := getattr(distribution, "__dict__", {}).get("stated_as"), str):
            return stated
        family = getattr(getattr(distribution, "dist", None), "name", None)
        if family is None:
            return getattr(distribution, "name", None) or " ".join(str(distribution).split())
        keywords = (f"{name}={value}" for name, value in distribution.kwds.items())
        return f"{family}({', '.join([*map(str, distribution.args), *keywords])})"

    def quantile(self, u: Array) -> Array:
        return quantiles_of(self.distribution, np.clip(u, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY))


class Continuous(_Distribution):
    """A continuous distribution. Its unit scale is probability, so that even points follow it."""

    @cached_property
    def _knots(self) -> tuple[Array, Array]:
        u = np.linspace(0, 1, _KNOTS)
        start, end = np.where(self.limits == [self.low, self.high], [0, 1], [_TAIL, 1 - _TAIL])
        return u, quantiles_of(self.distribution, start + u * (end - start))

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
    """A discrete distribution, whose values are whole steps apart unless they were listed."""

    is_continuous = False

    @cached_property
    def support(self) -> tuple[Array, Array] | None:
        distribution, shift = _unshifted(self.distribution)
        values = getattr(getattr(distribution, "dist", distribution), "xk", None)
        if values is None:
            least = quantiles_of(distribution, np.array(LEAST_PROBABILITY))
            values = least + np.arange(MOST_LISTED_VALUES)
        weights = np.asarray(distribution.pmf(values), dtype=float)
        values = np.asarray(values, dtype=float) + shift
        is_kept = weights > LEAST_PROBABILITY
        if weights[is_kept].sum() < 1 - _UNLISTED:
            return None
        return values[is_kept], weights[is_kept] / weights[is_kept].sum()

    @cached_property
    def _places(self) -> tuple[Array, Array] | None:
        """Place the values on [0, 1] by probability, and partly by rank to keep tails apart."""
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
        return values[nearest_index(values, x)]

    def decode(self, x: Array) -> Array:
        is_whole = self.support is None or not (self.support[0] % 1).any()
        return x.astype(np.int64) if is_whole and not (x % 1).any() else x


def _is_discrete(distribution: Any, median: float) -> bool:
    if _is_scipy(distribution, "Mixture"):
        return all(_is_discrete(component, median) for component in distribution.components)
    if _is_random_variable(distribution):  # A continuous one has a `pmf`, which may never return.
        return _is_scipy(distribution, "DiscreteDistribution")
    if isinstance(getattr(distribution, "dist", distribution), stats.rv_discrete):
        return True
    return hasattr(distribution, "pmf") and bool(distribution.pmf(median) > 0)


def _are_tails(distribution: Any, limits: Array) -> Array:
    """Tell for each end whether values only approach it, as a lognormal's do zero."""
    are_endless = np.isinf(limits)
    if are_endless.sum() != 1:
        return are_endless
    shares = _TAIL * np.arange(3)
    quantiles = quantiles_of(distribution, 1 - shares if are_endless[0] else shares)
    first, second = np.abs(np.diff(quantiles))
    return np.asarray(are_endless | (second < _THINNING * first))


def as_type(distribution: Any, label: str) -> InputType:
    """Make the type of an input from its distribution: a `Range` or a `Log` if that is the same."""
    distribution, u = intact(distribution), np.array([0, _TAIL, 0.25, 0.5, 1 - _TAIL, 1])
    try:
        x = quantiles_of(distribution, u)
    except (TypeError, ValueError):
        x = np.full(len(u), np.nan)
    if x.shape != u.shape or not np.isfinite(x[1:-1]).all():
        raise PlanningError(
            f"The distribution of {label} has missing or invalid parameters. Pass one with a "
            "number for each, such as scipy.stats.norm(0, 1)."
        )
    limits, is_discrete = x[[0, -1]], _is_discrete(distribution, x[3])
    are_tails = np.isinf(limits) if is_discrete else _are_tails(distribution, limits)
    low, high = np.where(are_tails, x[[1, -2]], limits).tolist()
    if is_discrete:
        # The quantile at 0 may lie below the support.
        low = float(quantiles_of(distribution, np.array(LEAST_PROBABILITY))) if low == x[0] else low
        return Discrete(distribution, low, high, np.array([max(low, x[0]), x[-1]]))
    if np.allclose(x, low + u * (high - low), rtol=0, atol=_SAME_QUANTILES * (high - low)):
        return Range(low, high)
    if low > 0 and np.allclose(x, low * (high / low) ** u, rtol=_SAME_QUANTILES, atol=0):
        return Log(low, high)
    return Continuous(distribution, low, high, limits)


def _is_scipy(value: Any, *names: str) -> bool:
    """Test for a base class by its name, since SciPy does not export these."""
    bases = type(value).__mro__
    return any(
        base.__name__ in names and base.__module__.startswith("scipy.stats.") for base in bases
    )


def _is_random_variable(value: Any) -> bool:
    return _is_scipy(value, "ContinuousDistribution", "DiscreteDistribution", "Mixture")


def intact(value: Any) -> Any:
    """Repair a random variable that may have been copied. Other values are left alone."""
    if not _is_random_variable(value):
        return value
    state = dict(vars(value))
    is_spoilt = _is_scipy(value, "StandardNormal") and state.get("_original_parameters")
    repaired = object.__new__(stats.Normal if is_spoilt else type(value))
    if "_dist" in state:
        inner = state["_dist"] = intact(state["_dist"])
        for name, attribute in vars(value).items():
            if isinstance(attribute, MethodType) and attribute.__self__ is value._dist:
                state[name] = MethodType(attribute.__func__, inner)
    if "_components" in state:
        state["_components"] = [intact(component) for component in state["_components"]]
    vars(repaired).update(state)
    if hasattr(repaired, "_update_parameters"):
        # This drops what the wrong class worked out. In a new process it also gives the class its
        # attributes for the parameters, which SciPy adds when the first instance is made.
        repaired._update_parameters()
    return repaired


def _entries(bounds: Any) -> list[Any]:
    if isinstance(bounds, Mapping):
        return list(bounds.values())
    return list(bounds) if isinstance(bounds, list | tuple) else [bounds]


def _loaded(pickled: bytes) -> "_Packed":
    bounds = cloudpickle.loads(pickled)
    if isinstance(bounds, Mapping):
        return _Packed({name: intact(entry) for name, entry in bounds.items()})
    if isinstance(bounds, list | tuple):
        return _Packed(type(bounds)(map(intact, bounds)))
    return _Packed(intact(bounds))


@dataclass(frozen=True, eq=False)
class _Packed:
    bounds: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return _loaded, (cloudpickle.dumps(self.bounds),)


def packed(bounds: Any) -> Any:
    """Wrap bounds, or one entry of them, so that they survive any copy. For `__getstate__`."""
    return _Packed(bounds) if any(map(_is_random_variable, _entries(bounds))) else bounds


def unpacked(value: Any) -> Any:
    """Undo `packed`. For `__setstate__`."""
    return value.bounds if isinstance(value, _Packed) else intact(value)
