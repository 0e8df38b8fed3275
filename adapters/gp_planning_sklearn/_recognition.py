"""Finds the parametric form and the hyperparameters of a scikit-learn kernel tree."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.gaussian_process import kernels as sk

from gp_planning.adapter import Array, AxisMap, Form, Hyper, Parameter, Recipe, product_form

_RBF = "squared_exponential"
_ROLES = {"length_scale": "lengthscale", "constant_value": "signal", "noise_level": "noise"}
# A value within this share of its start was not moved by the optimiser, only by rounding.
_UNMOVED = 1e-7


def _operands(kernel: sk.Kernel, operator: Any) -> list[sk.Kernel]:
    if type(kernel) is operator:
        return _operands(kernel.k1, operator) + _operands(kernel.k2, operator)
    return [kernel]


def _is_noise(kernel: sk.Kernel) -> bool:
    if type(kernel) is sk.Product:
        return _is_noise(kernel.k1) or _is_noise(kernel.k2)
    return all(type(term) is sk.WhiteKernel for term in _operands(kernel, sk.Sum))


def _shapes(kernel: sk.Kernel, axes: AxisMap) -> list[Form] | None:
    """The stationary factors whose product is the latent correlation."""
    if type(kernel) is sk.ConstantKernel:
        return []
    if type(kernel) is sk.Sum:
        signals = [term for term in _operands(kernel, sk.Sum) if not _is_noise(term)]
        return _shapes(signals[0], axes) if len(signals) == 1 else None
    if type(kernel) is sk.Product:
        first, second = _shapes(kernel.k1, axes), _shapes(kernel.k2, axes)
        return None if first is None or second is None else first + second
    if type(kernel) is sk.Exponentiation:
        inner = _shapes(kernel.kernel, axes)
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
    """A candidate for the latent covariance, in the user's units."""
    shapes = None if axes is None else _shapes(kernel, axes)
    if axes is None or not shapes:
        return None
    return product_form([replace(shape, is_log=axes.is_log) for shape in shapes], variance)


def fixed_white(kernel: sk.Kernel) -> float:
    """The noise that the user stated through WhiteKernel terms with fixed bounds."""
    terms = (term for term in _operands(kernel, sk.Sum) if type(term) is sk.WhiteKernel)
    return float(sum(term.noise_level for term in terms if not term.n_dims))


def find_recipe(
    kernel: sk.Kernel, axes: AxisMap, factor: float, *, all_fixed: bool, mean: str
) -> Recipe | None:
    """For constants times one RBF or Matérn, plus white noise. `factor` rescales variances."""
    if all_fixed or not kernel.n_dims:
        return Recipe(None, None, None, mean=mean)
    terms = _operands(kernel, sk.Sum)
    nuggets = [term for term in terms if type(term) is sk.WhiteKernel and term.n_dims]
    signals = [term for term in terms if type(term) is not sk.WhiteKernel]
    factors = _operands(signals[0], sk.Product) if len(signals) == 1 else []
    constants = [one for one in factors if type(one) is sk.ConstantKernel]
    shapes = [one for one in factors if type(one) is not sk.ConstantKernel]
    if len(shapes) != 1 or type(shapes[0]) not in (sk.RBF, sk.Matern):
        return None
    lengths = signal = nugget = None
    if shapes[0].n_dims:
        low, high = np.exp(shapes[0].bounds).T
        lengths = Hyper(axes.per_input(low), axes.per_input(high))
    if any(one.n_dims for one in constants):
        ends = [np.exp(c.bounds[0]) if c.n_dims else [c.constant_value] * 2 for c in constants]
        signal = Hyper(*factor * np.prod(ends, axis=0))
    if nuggets:
        nugget = Hyper(*factor * np.exp([term.bounds[0] for term in nuggets]).sum(axis=0))
    return Recipe(lengths, signal, nugget, not shapes[0].anisotropic, mean)


def list_parameters(
    kernel: sk.Kernel, start: sk.Kernel | None, columns: Array | None
) -> tuple[Parameter, ...]:
    """The free hyperparameters. `columns` are the user's inputs behind the kernel's."""
    values = np.exp(kernel.theta)
    initial = np.ones(len(values)) if start is None else np.exp(start.theta)
    if initial.shape != values.shape:  # The starting kernel was replaced after the fit.
        initial = np.full(len(values), np.nan)
    limits = np.exp(kernel.bounds)
    parameters: list[Parameter] = []
    for hyper in (one for one in kernel.hyperparameters if not one.fixed):
        role = _ROLES.get(hyper.name.rpartition("__")[2], "other")
        for element in range(hyper.n_elements):
            i = len(parameters)
            name = hyper.name if hyper.n_elements == 1 else f"{hyper.name}[{element}]"
            column = None
            if role == "lengthscale" and columns is not None and hyper.n_elements == len(columns):
                column = int(columns[element])
            untrained = bool(np.isclose(values[i], initial[i], rtol=_UNMOVED, atol=0))
            low, high = map(float, limits[i])
            parameters.append(Parameter(name, role, float(values[i]), low, high, column, untrained))
    return tuple(parameters)
