"""The covariance and the trend of an SMT kriging model."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from gp_planning.adapter import Array, Form, Parameter, library_call

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}
# The library holds the difference of every pair in every input, so pairs go this many at a time.
_BLOCK_PAIRS = 2**16
_MATERN_ORDERS = {"matern32": 1.5, "matern52": 2.5}


@dataclass(frozen=True, eq=False)
class KrigingCovariance:
    """`variance` times the correlation of a private copy of the model."""

    model: Any
    variance: float

    def _block(self, A: Array, B: Array) -> Array:
        steps = ((A[:, None] - B) / self.model.X_scale).reshape(-1, A.shape[1])
        return self.model.corr(self.model._componentwise_distance(steps)).reshape(len(A), len(B))

    def __call__(self, A: Array, B: Array) -> Array:
        parts = np.array_split(A, min(len(A) * len(B) // _BLOCK_PAIRS + 1, len(A)))
        with library_call():
            return self.variance * np.vstack([self._block(part, B) for part in parts])

    def diag(self, A: Array) -> Array:
        return np.full(len(A), self.variance)


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Every product of up to `degree` standardised inputs."""

    offset: Array
    scale: Array
    degree: int

    def __call__(self, X: Array) -> Array:
        Z = np.column_stack([np.ones(len(X)), (X - self.offset) / self.scale])
        terms = combinations_with_replacement(range(Z.shape[1]), self.degree)
        return np.column_stack([Z[:, list(term)].prod(axis=1) for term in terms])


def _power(model: Any) -> float:
    corr = model.options["corr"]
    return float({"squar_exp": 2, "pow_exp": model.options["pow_exp_power"]}.get(corr, 1))


def _lengths(model: Any, theta: Array) -> Array:
    """Convert theta to length scales of the standardised inputs."""
    with np.errstate(divide="ignore"):
        if model.options["corr"] in _MATERN_ORDERS:
            return np.asarray(1 / theta)
        return np.asarray(1 / (np.sqrt(2) * theta ** (1 / _power(model))))


def _is_projected(model: Any) -> bool:
    """Tell whether theta is for PLS components. KPLSK ends with one for each input."""
    return hasattr(model, "coeff_pls") and type(model).__name__ != "KPLSK"


def find_form(model: Any, variance: float) -> Form | None:
    """Propose a form for the covariance, in the user's units."""
    corr, theta = model.options["corr"], np.asarray(model.optimal_theta, dtype=float)
    if corr not in ("squar_exp", "abs_exp", "pow_exp", *_MATERN_ORDERS):
        return None
    if _is_projected(model):
        theta = np.abs(model.coeff_pls) ** _power(model) @ theta
    lengths = model.X_scale * _lengths(model, theta)
    if corr == "squar_exp":
        return Form("squared_exponential", lengths, variance)
    if corr in _MATERN_ORDERS:
        return Form("product_matern", lengths, variance, _MATERN_ORDERS[corr])
    return Form("power_exponential", lengths, variance, _power(model))


def list_parameters(model: Any) -> tuple[Parameter, ...]:
    """List each input's length scale, with the bounds that those of theta set."""
    if _is_projected(model) or find_form(model, 1.0) is None:
        return ()
    high, low = _lengths(model, np.asarray(model.options["theta_bounds"], dtype=float)).tolist()
    lengths = _lengths(model, np.asarray(model.optimal_theta, dtype=float)).tolist()
    return tuple(
        Parameter(f"theta[{j}]", "lengthscale", value, low, high, j)
        for j, value in enumerate(lengths)
    )
