"""The kernels of libraries that build on scikit-learn, as scikit-learn's own where they are that.

Those are recognised, and can be copied: bayesian-optimization's kernel forgets its fit in a copy.
"""

import copy
import inspect
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.gaussian_process import kernels as sk

from gp_planning.adapter import Array, library_call

_PARTS = ("k1", "k2", "kernel")
# A subclass is compared with its base at this many runs, and at points between them.
_PROBED_RUNS = 32
# The share of the way to another run is irrational, so that rounding an input shows.
_BETWEEN = 2**-0.5
_SAME = 1e-12


def _base_of(kernel: sk.Kernel) -> Any:
    bases = (base for base in type(kernel).__mro__ if base.__module__ == sk.__name__)
    return next(base for base in bases if issubclass(base, sk.Kernel))


def _plain(kernel: sk.Kernel) -> sk.Kernel:
    base, values = _base_of(kernel), vars(kernel)
    twin = base.__new__(base)
    for name in inspect.signature(base).parameters:
        value = values[name]
        setattr(twin, name, _plain(value) if isinstance(value, sk.Kernel) else copy.deepcopy(value))
    return twin


def _is_plain(kernel: sk.Kernel) -> bool:
    parts = (getattr(kernel, name, None) for name in _PARTS)
    return type(kernel) is _base_of(kernel) and all(
        _is_plain(part) for part in parts if isinstance(part, sk.Kernel)
    )


def _agrees(twin: sk.Kernel, kernel: sk.Kernel, X: Array) -> bool:
    few = X[:_PROBED_RUNS]
    P = np.vstack([few, few + _BETWEEN * (few[::-1] - few)])
    pairs = (twin(P), kernel(P)), (twin(P, few), kernel(P, few))
    return all(
        np.abs(ours - theirs).max() <= _SAME * np.abs(theirs).max() for ours, theirs in pairs
    )


def _with_fitted_noise(kernel: sk.Kernel, regressor: Any) -> sk.Kernel:
    """scikit-optimize moves the fitted noise from its kernel to `noise_`."""
    if not isinstance(getattr(regressor, "noise_", None), float | int):
        return kernel
    before = regressor.kernel.get_params()
    for name, part in kernel.get_params().items():
        if isinstance(part, sk.WhiteKernel) and part.noise_level == 0:
            part.noise_level = regressor.noise_
            part.noise_level_bounds = before.get(name, part).noise_level_bounds
            break
    return kernel


def fitted_kernel(regressor: Any) -> sk.Kernel:
    """A copy of the kernel that the regressor was conditioned with."""
    kernel = _with_fitted_noise(clone(regressor.kernel_), regressor)
    if _is_plain(kernel):
        return kernel
    try:
        with library_call():
            twin = _plain(kernel)
            return twin if _agrees(twin, kernel, np.asarray(regressor.X_train_, float)) else kernel
    except (TypeError, ValueError, KeyError, AttributeError):  # It is a kernel of its own kind.
        return kernel


def _restored(kernel: sk.Kernel, values: dict[str, Any]) -> sk.Kernel:
    return kernel.set_params(**values)


class Portable:
    """Pickles as the kernel with its present values, which the kernel's own pickle may forget."""

    def __init__(self, kernel: sk.Kernel) -> None:
        self.kernel = kernel

    def __reduce__(self) -> tuple[Any, ...]:
        held = self.kernel.get_params()
        names = (one.name for one in self.kernel.hyperparameters)
        return _restored, (self.kernel, {name: held[name] for name in names if name in held})
