"""A scikit-learn kernel tree: its covariance and noise, its form, and its hyperparameters."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.gaussian_process import kernels as sk

from gp_planning.adapter import (
    Array,
    AxisMap,
    Form,
    Hyper,
    Parameter,
    PlanningError,
    Recipe,
    diagonal_of,
    library_call,
    product_form,
)

# Two computations of one value may differ by these shares of it, through rounding alone.
# Single precision rounds to about 1e-7, and a few operations lose some more.
SINGLE_PRECISION_SLACK = 1e-6
# Double precision rounds to about 1e-16, and a sum over the runs loses some more.
DOUBLE_PRECISION_SLACK = 1e-13

_NOISELESS = (sk.RBF, sk.Matern, sk.RationalQuadratic, sk.ExpSineSquared, sk.ConstantKernel)
# The library has closed forms for a Matérn up to this order, and uses Bessel functions above it.
_LAST_CLOSED_FORM = 2.5

_RBF = "squared_exponential"
_ROLES = {"length_scale": "lengthscale", "constant_value": "signal", "noise_level": "noise"}
# A value within this share of its start was not moved by the optimiser, only by rounding.
_UNMOVED = 1e-7
_PARTS = ("k1", "k2", "kernel")
# A subclass is compared with its base at this many runs, and at points between them.
_PROBED_RUNS = 32
# The share of the way to another run is irrational, so that rounding an input shows.
_BETWEEN = 2**-0.5
_SAME = 1e-12


def _cross(kernel: sk.Kernel, A: Array, B: Array) -> Array:
    """Evaluate the latent covariance of (m, d) and (n, d) points, as (m, n)."""
    if type(kernel) is sk.Sum:
        return _cross(kernel.k1, A, B) + _cross(kernel.k2, A, B)
    if type(kernel) is sk.Product:
        return _cross(kernel.k1, A, B) * _cross(kernel.k2, A, B)
    if type(kernel) is sk.Exponentiation:
        return _cross(kernel.kernel, A, B) ** kernel.exponent
    if type(kernel) is sk.Matern and _LAST_CLOSED_FORM < kernel.nu < np.inf:
        # The library's Bessel form overflows where points nearly coincide.
        lengths = np.broadcast_to(np.squeeze(kernel.length_scale), A.shape[1])
        return Form("matern", lengths, shape=kernel.nu)(A, B)
    return np.asarray(kernel(A, B), dtype=float)


def _diagonals(kernel: sk.Kernel, A: Array) -> tuple[Array, Array]:
    """Return the latent variance and the noise apart, as a difference would lose a small nugget."""
    if type(kernel) in (sk.Sum, sk.Product):
        latent_1, noise_1 = _diagonals(kernel.k1, A)
        latent_2, noise_2 = _diagonals(kernel.k2, A)
        if type(kernel) is sk.Sum:
            return latent_1 + latent_2, noise_1 + noise_2
        return latent_1 * latent_2, latent_1 * noise_2 + noise_1 * (latent_2 + noise_2)
    if type(kernel) is sk.Exponentiation:
        base, noise = _diagonals(kernel.kernel, A)
        latent = base**kernel.exponent
        return latent, (base + noise) ** kernel.exponent - latent
    if type(kernel) is sk.WhiteKernel:
        return np.zeros(len(A)), np.full(len(A), float(kernel.noise_level))
    if type(kernel) in _NOISELESS:
        return np.asarray(kernel.diag(A), dtype=float), np.zeros(len(A))
    latent = diagonal_of(lambda part: kernel(part, part), A)
    noise = diagonal_of(kernel, A) - latent
    return latent, np.where(noise > DOUBLE_PRECISION_SLACK * np.abs(latent), noise, 0.0)


@dataclass(frozen=True, eq=False)
class KernelCovariance:
    """`factor` times a kernel of the mapped inputs."""

    kernel: sk.Kernel
    inputs: Callable[[Array], Array] = np.asarray
    factor: float = 1.0

    def __reduce__(self) -> tuple[Any, ...]:
        return KernelCovariance, (Portable(self.kernel), self.inputs, self.factor)

    def __call__(self, A: Array, B: Array) -> Array:
        mapped = self.inputs(A), self.inputs(B)
        try:
            with np.errstate(invalid="ignore"):
                return self.factor * _cross(self.kernel, *mapped)
        except (ValueError, AttributeError) as error:
            raise PlanningError(
                f"The kernel cannot be evaluated on {A.shape[1]} inputs ({error}). Give bounds "
                "one pair per input, and the kernel one length scale or one per input."
            ) from error

    def diag(self, A: Array) -> Array:
        return self.factor * _diagonals(self.kernel, self.inputs(A))[0]

    def white(self, A: Array) -> Array:
        """Return the (n,) noise variance that the kernel itself adds to runs."""
        return self.factor * _diagonals(self.kernel, self.inputs(A))[1]


def _operands(kernel: sk.Kernel, operator: Any) -> list[sk.Kernel]:
    """Flatten a nested sum or product."""
    if type(kernel) is operator:
        return _operands(kernel.k1, operator) + _operands(kernel.k2, operator)
    return [kernel]


def _is_noise(kernel: sk.Kernel) -> bool:
    if type(kernel) is sk.Product:
        return _is_noise(kernel.k1) or _is_noise(kernel.k2)
    return all(type(term) is sk.WhiteKernel for term in _operands(kernel, sk.Sum))


def _stationary_factors(kernel: sk.Kernel, axes: AxisMap) -> list[Form] | None:
    """List the stationary factors whose product is the latent correlation, or return None."""
    if type(kernel) is sk.ConstantKernel:
        return []
    if type(kernel) is sk.Sum:
        signals = [term for term in _operands(kernel, sk.Sum) if not _is_noise(term)]
        return _stationary_factors(signals[0], axes) if len(signals) == 1 else None
    if type(kernel) is sk.Product:
        first, second = _stationary_factors(kernel.k1, axes), _stationary_factors(kernel.k2, axes)
        return None if first is None or second is None else first + second
    if type(kernel) is sk.Exponentiation:
        inner = _stationary_factors(kernel.kernel, axes)
        if not inner or kernel.exponent <= 0 or any(f.family != _RBF for f in inner):
            return None
        return [Form(_RBF, f.lengthscales / np.sqrt(kernel.exponent)) for f in inner]
    if type(kernel) not in (sk.RBF, sk.Matern, sk.RationalQuadratic):
        return None
    if np.size(kernel.length_scale) not in (1, len(axes.columns)):
        return None
    lengths = axes.per_input(np.ravel(kernel.length_scale))
    if type(kernel) is sk.RationalQuadratic:
        return [Form("rational_quadratic", lengths, shape=kernel.alpha)]
    if type(kernel) is sk.RBF or kernel.nu == np.inf:
        return [Form(_RBF, lengths)]
    return [Form("matern", lengths, shape=kernel.nu)]


def find_form(kernel: sk.Kernel, axes: AxisMap | None, variance: float) -> Form | None:
    """Propose a form for the latent covariance, in the user's units."""
    factors = None if axes is None else _stationary_factors(kernel, axes)
    if axes is None or not factors:
        return None
    return product_form([replace(factor, is_log=axes.is_log) for factor in factors], variance)


def fixed_white(kernel: sk.Kernel) -> float:
    """Sum the noise that the user stated through WhiteKernel terms with fixed bounds."""
    terms = (term for term in _operands(kernel, sk.Sum) if type(term) is sk.WhiteKernel)
    return float(sum(term.noise_level for term in terms if not term.n_dims))


def find_recipe(
    kernel: sk.Kernel, axes: AxisMap, factor: float, *, all_fixed: bool, mean: str
) -> Recipe | None:
    """Describe the fit of constants times one RBF or Matérn, plus white noise.

    `factor` takes a variance to the user's units.
    """
    if all_fixed or not kernel.n_dims:
        return Recipe(None, None, None, mean=mean)
    terms = _operands(kernel, sk.Sum)
    nuggets = [term for term in terms if type(term) is sk.WhiteKernel and term.n_dims]
    signals = [term for term in terms if type(term) is not sk.WhiteKernel]
    factors = _operands(signals[0], sk.Product) if len(signals) == 1 else []
    constants = [part for part in factors if type(part) is sk.ConstantKernel]
    stationary = [part for part in factors if type(part) is not sk.ConstantKernel]
    if len(stationary) != 1 or type(stationary[0]) not in (sk.RBF, sk.Matern):
        return None
    lengths = signal = nugget = None
    if stationary[0].n_dims:
        low, high = np.exp(stationary[0].bounds).T
        lengths = Hyper(axes.per_input(low), axes.per_input(high))
    if any(part.n_dims for part in constants):
        ends = [
            np.exp(constant.bounds[0]) if constant.n_dims else [constant.constant_value] * 2
            for constant in constants
        ]
        signal = Hyper(*factor * np.prod(ends, axis=0))
    if nuggets:
        nugget = Hyper(*factor * np.exp([term.bounds[0] for term in nuggets]).sum(axis=0))
    return Recipe(lengths, signal, nugget, not stationary[0].anisotropic, mean)


def list_parameters(
    kernel: sk.Kernel, start: sk.Kernel | None, columns: Array | None
) -> tuple[Parameter, ...]:
    """List the free hyperparameters. `columns` are the user's inputs behind the kernel's."""
    values = np.exp(kernel.theta)
    initial = np.ones(len(values)) if start is None else np.exp(start.theta)
    if initial.shape != values.shape:  # The starting kernel was replaced after the fit.
        initial = np.full(len(values), np.nan)
    bounds = np.exp(kernel.bounds)
    parameters: list[Parameter] = []
    for hyper in (candidate for candidate in kernel.hyperparameters if not candidate.fixed):
        role = _ROLES.get(hyper.name.rpartition("__")[2], "other")
        for element in range(hyper.n_elements):
            i = len(parameters)
            name = hyper.name if hyper.n_elements == 1 else f"{hyper.name}[{element}]"
            column = None
            if role == "lengthscale" and columns is not None and hyper.n_elements == len(columns):
                column = int(columns[element])
            untrained = bool(np.isclose(values[i], initial[i], rtol=_UNMOVED, atol=0))
            low, high = map(float, bounds[i])
            parameters.append(Parameter(name, role, float(values[i]), low, high, column, untrained))
    return tuple(parameters)


def _base_of(kernel: sk.Kernel) -> Any:
    bases = (base for base in type(kernel).__mro__ if base.__module__ == sk.__name__)
    return next(base for base in bases if issubclass(base, sk.Kernel))


def _plain(kernel: sk.Kernel) -> sk.Kernel:
    """Rebuild a tree of subclasses from scikit-learn's own classes."""
    base, values = _base_of(kernel), vars(kernel)
    rebuilt = base.__new__(base)
    for name in inspect.signature(base).parameters:
        value = values[name]
        duplicate = _plain(value) if isinstance(value, sk.Kernel) else copy.deepcopy(value)
        setattr(rebuilt, name, duplicate)
    return rebuilt


def _is_plain(kernel: sk.Kernel) -> bool:
    parts = (getattr(kernel, name, None) for name in _PARTS)
    return type(kernel) is _base_of(kernel) and all(
        _is_plain(part) for part in parts if isinstance(part, sk.Kernel)
    )


def _agrees(rebuilt: sk.Kernel, kernel: sk.Kernel, X: Array) -> bool:
    """Tell whether two kernels are equal at some of the runs X, and between them."""
    few = X[:_PROBED_RUNS]
    P = np.vstack([few, few + _BETWEEN * (few[::-1] - few)])
    pairs = (rebuilt(P), kernel(P)), (rebuilt(P, few), kernel(P, few))
    return all(
        np.abs(ours - theirs).max() <= _SAME * np.abs(theirs).max() for ours, theirs in pairs
    )


def _with_fitted_noise(kernel: sk.Kernel, regressor: Any) -> sk.Kernel:
    """Put back the fitted noise, which scikit-optimize moves from its kernel to `noise_`."""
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
    """Copy the kernel that the regressor was conditioned with.

    Another library's subclass becomes scikit-learn's own class if it gives the same values. It is
    then recognised, and can be copied: bayesian-optimization's kernel forgets its fit in a copy.
    """
    kernel = _with_fitted_noise(clone(regressor.kernel_), regressor)
    if _is_plain(kernel):
        return kernel
    try:
        with library_call():
            rebuilt = _plain(kernel)
            X = np.asarray(regressor.X_train_, float)
            return rebuilt if _agrees(rebuilt, kernel, X) else kernel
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
        names = (hyper.name for hyper in self.kernel.hyperparameters)
        return _restored, (self.kernel, {name: held[name] for name in names if name in held})
