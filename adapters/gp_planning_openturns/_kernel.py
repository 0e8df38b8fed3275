"""The covariance and the trend of an OpenTURNS result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from gp_planning.adapter import Array, Form, diagonal_of
from gp_planning_openturns._results import as_sample, column_at

# A function of the basis that adds less than this share of itself to the others adds nothing.
_DEPENDENT = 1e-12
# Kernels are told apart on this many runs. A product does not list its Matérn order.
_PROBED_RUNS, _USUAL_ORDERS = 12, (0.5, 1.5, 2.5)


def without_nugget(model: Any) -> Any:
    """Copy a covariance model without the nugget, which it adds wherever two points coincide."""
    model = ot.CovarianceModel(model)
    model.setNuggetFactor(0.0)
    return model


@dataclass(frozen=True, eq=False)
class ModelCovariance:
    """A covariance model of one output."""

    model: Any

    def __call__(self, A: Array, B: Array) -> Array:
        return np.array(self.model.computeCrossCovariance(as_sample(A), as_sample(B)), order="C")

    def diag(self, A: Array) -> Array:
        if self.model.isStationary() and len(A):
            return np.full(len(A), self(A[:1], A[:1]).item())
        return diagonal_of(lambda part: self(part, part), A)


def find_form(covariance: ModelCovariance, X: Array) -> Form | None:
    """Pick the usual form, with the model's scales, that is nearest to it on the runs X."""
    model, few = covariance.model, X[:_PROBED_RUNS]
    lengths, K = np.array(model.getScale()), covariance(few, few)
    if len(lengths) not in (1, X.shape[1]):
        return None
    lengths = np.broadcast_to(lengths, X.shape[1]).copy()
    values = zip(model.getFullParameterDescription(), model.getFullParameter(), strict=True)
    orders = [value for label, value in values if label.endswith("nu")] or _USUAL_ORDERS
    forms = [Form("squared_exponential", lengths, K[0, 0])]
    forms += [
        Form(name, lengths, K[0, 0], nu) for name in ("matern", "product_matern") for nu in orders
    ]
    if "Matern" in repr(model):  # Runs that are far apart cannot tell, and the first is then taken.
        forms.append(forms.pop(0))
    return min(forms, key=lambda form: np.abs(form(few, few) - K).max())


def _values(functions: list[Any], column: int, X: Array) -> Array:
    return np.column_stack([column_at(function, column, X) for function in functions])


@dataclass(frozen=True, eq=False)
class Trend:
    """A basis, mixed to be orthonormal on the runs: one in raw units is badly conditioned."""

    functions: list[Any]
    column: int
    mixing: Array

    @classmethod
    def of(cls, basis: Any, column: int, X: Array) -> "Trend | None":
        functions = [basis.build(i) for i in range(basis.getSize())]
        if not functions:
            return None
        F = _values(functions, column, X) / np.sqrt(len(X))
        sizes = np.where(F.any(axis=0), np.linalg.norm(F, axis=0), 1.0)
        _, lengths, axes = np.linalg.svd(F / sizes, full_matrices=False)
        kept = lengths > _DEPENDENT * lengths[0]
        return cls(functions, column, axes[kept].T / lengths[kept] / sizes[:, None])

    def __call__(self, X: Array) -> Array:
        return _values(self.functions, self.column, X) @ self.mixing

    def holds_a_constant(self, X: Array) -> bool:
        """Tell whether the basis spans a constant on the runs X."""
        return bool(abs(np.linalg.norm(self(X).mean(axis=0)) - 1) <= _DEPENDENT**0.5)
