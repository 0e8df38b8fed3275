"""Keeps SciPy's newer distributions, such as `scipy.stats.Normal`, intact when they are copied.

A copy of `Normal(mu=450, sigma=100)` keeps its parameters, but gets the class of the standard
normal distribution, which ignores them. A transformed one holds functions that pickle refuses, and
methods that are bound to the variable inside it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MethodType
from typing import Any

import cloudpickle
from scipy import stats


def _is_a(value: Any, *names: str) -> bool:
    """SciPy does not export these base classes."""
    bases = type(value).__mro__
    return any(b.__name__ in names and b.__module__.startswith("scipy.stats.") for b in bases)


def is_random_variable(value: Any) -> bool:
    return _is_a(value, "ContinuousDistribution", "DiscreteDistribution", "Mixture")


def is_discrete(variable: Any) -> bool:
    """The continuous ones have a `pmf` too, and that of a transformed one never returns."""
    if _is_a(variable, "Mixture"):
        return all(map(is_discrete, variable.components))
    return _is_a(variable, "DiscreteDistribution")


def intact(value: Any) -> Any:
    """A random variable as it was made, whoever copied it since. Other values are left alone."""
    if not is_random_variable(value):
        return value
    state = dict(vars(value))
    is_spoilt = _is_a(value, "StandardNormal") and state.get("_original_parameters")
    twin = object.__new__(stats.Normal if is_spoilt else type(value))
    if "_dist" in state:
        inner = state["_dist"] = intact(state["_dist"])
        for name, held in vars(value).items():
            if isinstance(held, MethodType) and held.__self__ is value._dist:
                state[name] = MethodType(held.__func__, inner)
    if "_components" in state:
        state["_components"] = [intact(component) for component in state["_components"]]
    vars(twin).update(state)
    if hasattr(twin, "_update_parameters"):
        # This drops what the wrong class worked out. In a new process it also gives the class its
        # attributes for the parameters, which SciPy adds when the first instance is made.
        twin._update_parameters()
    return twin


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
    """For `__getstate__`: bounds, or one entry of them, in a form that survives any copy."""
    return _Packed(bounds) if any(map(is_random_variable, _entries(bounds))) else bounds


def unpacked(value: Any) -> Any:
    """For `__setstate__`: the bounds that were `packed`."""
    return value.bounds if isinstance(value, _Packed) else intact(value)
