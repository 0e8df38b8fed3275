"""The covariance and the hyperparameters of a GPy model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from GPy import kern
from paramz.transformations import Logistic, __fixed__

from gp_planning.adapter import Array, Form, Parameter, diagonal_of, library_call, product_form

# A difference of two diagonals under this share of them is rounding, and no white noise.
_ROUNDING = 1e-13
_MATERN_ORDERS = {kern.Exponential: 0.5, kern.OU: 0.5, kern.Matern32: 1.5, kern.Matern52: 2.5}
# Every parameter starts at this, unless the user says otherwise.
_START = 1.0
WHITE_KERNELS = (kern.White, kern.WhiteHeteroscedastic)


@dataclass(frozen=True, eq=False)
class GPyCovariance:
    """`factor` times a kernel. A white term shows only among one set of points, and is noise."""

    kernel: Any
    factor: float = 1.0

    def __call__(self, A: Array, B: Array) -> Array:
        with library_call():
            K = np.array(self.kernel.K(A, B.copy()), dtype=float)
        return self.factor * np.broadcast_to(K, (len(A), len(B)))  # A white term may give one 0.

    def diag(self, A: Array) -> Array:
        return diagonal_of(lambda part: self(part, part), A)

    def white(self, A: Array) -> Array:
        with library_call():
            whole = self.factor * np.array(self.kernel.Kdiag(A), dtype=float)
        if not any(isinstance(leaf, kern.src.static.Static) for leaf in leaves(self.kernel)):
            return np.zeros(len(A))
        noise = whole - self.diag(A)
        return np.where(noise > _ROUNDING * whole, noise, 0.0)


def leaves(kernel: Any) -> list[Any]:
    parts = getattr(kernel, "parts", None)
    return [leaf for part in parts for leaf in leaves(part)] if parts else [kernel]


def find_form(kernel: Any, n_inputs: int, variance: float) -> Form | None:
    """Propose a form for the covariance: the product of its stationary parts."""
    factors = []
    for leaf in leaves(kernel):
        if type(leaf) is kern.RBF or type(leaf) in _MATERN_ORDERS:
            lengths = np.full(n_inputs, np.inf)
            lengths[np.asarray(leaf.active_dims, dtype=int)] = leaf.lengthscale
            family = "squared_exponential" if type(leaf) is kern.RBF else "matern"
            factors.append(Form(family, lengths, shape=_MATERN_ORDERS.get(type(leaf), 0.0)))
        elif type(leaf) not in (*WHITE_KERNELS, kern.Bias):
            return None
    return product_form(factors, variance) if factors else None


def are_fixed(parameter: Any) -> Array:
    """Mark which of a parameter's values are fixed, since GPy constrains them one by one."""
    return np.isin(np.arange(parameter.size), parameter.constraints[__fixed__])


def _bounds(parameter: Any) -> Array:
    """Return the (size, 2) bounds of a parameter's values."""
    bounds = np.tile([0.0, np.inf], (parameter.size, 1))
    for constraint, places in parameter.constraints.items():
        if isinstance(constraint, Logistic):
            bounds[places] = constraint.lower, constraint.upper
    return bounds


def _listed(parameter: Any, role: str, columns: Any = ()) -> list[Parameter]:
    """Describe each free value of a parameter. `columns` are the inputs that they belong to."""
    name, values = parameter.hierarchy_name().partition(".")[2], np.ravel(parameter).tolist()
    inputs = columns if len(columns) == len(values) else [None] * len(values)
    bounds, is_fixed = _bounds(parameter).tolist(), are_fixed(parameter)
    labels = [name] if len(values) == 1 else [f"{name}[{i}]" for i in range(len(values))]
    return [
        Parameter(labels[i], role, value, low, high, j, value == _START)
        for i, (value, (low, high), j) in enumerate(zip(values, bounds, inputs, strict=True))
        if not is_fixed[i]
    ]


def list_parameters(model: Any) -> tuple[Parameter, ...]:
    """List the free length scales, signal variances and noise."""
    parameters = _listed(model.likelihood.variance, "noise") if model.likelihood.size == 1 else []
    for leaf in leaves(model.kern):
        if isinstance(leaf, kern.src.stationary.Stationary):
            columns = np.asarray(leaf.active_dims).tolist()
            parameters += _listed(leaf.lengthscale, "lengthscale", columns)
            parameters += _listed(leaf.variance, "signal")
    return tuple(parameters)
