"""Correlated inputs: a Gaussian copula, and the forms in which a user states its correlations."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from gp_planning._base.checks import as_floats
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import listed
from gp_planning._base.types import Array
from gp_planning._space.names import find_column
from gp_planning._space.types import InputType

# Probabilities stay this far inside 0 and 1, so that their normal scores are finite.
EDGE = 1e-15
# Two entries agree if they do to single precision.
_SLACK = 1e-6
# An eigenvalue within this of zero makes one input a function of others.
_SINGULAR = 1e-10
# A margin's normal scores are interpolated between these.
_SCORES = np.linspace(-7, 7, 561)


def rank_correlation(normal: Array) -> Array:
    """Map the correlation r of normal scores to Spearman's, (6 / π) asin(r / 2)."""
    return np.asarray(6 / np.pi * np.arcsin(normal / 2))


def _normal_scores(input_type: InputType, x: Array) -> Array:
    """Invert x = F⁻¹(Φ(z)). A value with a probability of its own gets its middle score."""
    probabilities = special.ndtr(_SCORES)
    values, place = np.unique(input_type.quantile(probabilities), return_inverse=True)
    middles = np.bincount(place, probabilities) / np.bincount(place)
    return np.interp(x, values, special.ndtri(middles))


@dataclass(frozen=True, eq=False)
class Copula:
    """The normal scores Φ⁻¹(F(x)) of the d inputs have the correlation `matrix`, (d, d)."""

    matrix: Array

    @cached_property
    def links(self) -> Array:
        """Which pairs of distinct inputs are correlated, (d, d)."""
        return np.asarray((self.matrix != 0) & ~np.eye(len(self.matrix), dtype=bool))

    @cached_property
    def _axes(self) -> Array:
        return np.flatnonzero(self.links.any(axis=0))

    @cached_property
    def _root(self) -> Array:
        """The symmetric square root, which unlike Cholesky's ignores the order of the columns."""
        values, vectors = np.linalg.eigh(self.matrix[np.ix_(self._axes, self._axes)])
        return np.asarray(vectors * np.sqrt(values) @ vectors.T)

    def correlated(self, U: Array) -> Array:
        """Map independent uniform columns (n, d) to uniform ones that follow the copula."""
        U, scores = U.copy(), special.ndtri(np.clip(U[:, self._axes], EDGE, 1 - EDGE))
        U[:, self._axes] = np.clip(special.ndtr(scores @ self._root), EDGE, 1 - EDGE)
        return U

    def redrawn(self, types: Sequence[InputType], X: Array, rng: np.random.Generator) -> Array:
        """Draw each entry of X (n, d) anew, given the others of its row.

        With the precision P, score i is normal about zᵢ - (P z)ᵢ / Pᵢᵢ, with variance 1 / Pᵢᵢ.
        """
        Z, P = np.zeros(X.shape), np.linalg.inv(self.matrix)
        for j in self._axes.tolist():
            Z[:, j] = _normal_scores(types[j], X[:, j])
        Z += rng.standard_normal(X.shape) / np.sqrt(P.diagonal()) - Z @ P / P.diagonal()
        U = np.clip(special.ndtr(Z), EDGE, 1 - EDGE)
        return np.column_stack([kind.quantile(u) for kind, u in zip(types, U.T, strict=True)])


def _culprits(matrix: Array, labels: Sequence[str]) -> str:
    """Name a least set of inputs among which a matrix is not positive definite."""
    kept = list(range(len(matrix)))
    for j in np.argsort(np.abs(np.linalg.eigh(matrix)[1][:, 0]), kind="stable").tolist():
        rest = [i for i in kept if i != j]
        if np.linalg.eigvalsh(matrix[np.ix_(rest, rest)])[0] < _SINGULAR:
            kept = rest
    return listed(labels[i] for i in kept)


def make_copula(normal: Array, labels: Sequence[str]) -> Copula | None:
    """Check the correlation of the normal scores. Independent inputs have no copula."""
    if np.array_equal(normal, np.eye(len(normal))):
        return None
    if (least := np.linalg.eigvalsh(normal)[0]) < -_SINGULAR:
        raise PlanningError(
            f"The correlations among {_culprits(normal, labels)} cannot all hold at once: their "
            "matrix is not positive definite. Check their signs, or weaken them. A pair that is "
            "not stated counts as 0."
        )
    if least < _SINGULAR:
        raise PlanningError(
            f"{_culprits(normal, labels)} are perfectly correlated, so the matrix is singular. "
            "Leave one of them out, and compute it from the rest in the simulator."
        )
    return Copula(normal)


def _stated(given: Any, labels: Sequence[str]) -> Iterator[tuple[Any, Any, Any]]:
    """Yield two inputs and their correlation, from pairs, a table of tables or a matrix."""
    if hasattr(given, "to_dict") and hasattr(given, "iloc"):
        given = given.to_dict()
    if not isinstance(given, Mapping):
        matrix, d = as_floats(given, "correlation"), len(labels)
        if matrix.shape != (d, d):
            raise PlanningError(
                f"correlation has shape {matrix.shape}. Pass a row and a column for each of the "
                f"{d} inputs, or name the pairs that are correlated."
            )
        yield from ((i, j, float(matrix[i, j])) for i, j in np.ndindex(d, d))
        return
    for key, value in given.items():
        if isinstance(value, Mapping):
            yield from ((key, other, rho) for other, rho in value.items())
        elif isinstance(key, tuple) and len(key) == 2:
            yield key[0], key[1], value
        else:
            raise PlanningError(f"correlation has {key!r}, which is no pair. Name two inputs.")


def _rank_matrix(given: Any, labels: Sequence[str]) -> Array:
    """Read stated correlations into a symmetric matrix (d, d), with 0 for the other pairs."""
    matrix = np.full((len(labels), len(labels)), np.nan)
    for first, second, rho in _stated(given, labels):
        i, j = (find_column(key, labels) for key in (first, second))
        stated = f"The correlation of {labels[i]} and {labels[j]} is {rho!r}"
        is_a_number = isinstance(rho, numbers.Real) and not isinstance(rho, bool)
        if i == j and not (is_a_number and abs(rho - 1) <= _SLACK):
            raise PlanningError(
                f"The correlation of {labels[i]} with itself is {rho!r}, and the diagonal must be "
                "1. If these are covariances, divide each by its two standard deviations."
            )
        if not (is_a_number and abs(rho) <= 1 + _SLACK):
            raise PlanningError(f"{stated}. Give a number between -1 and 1.")
        if abs(rho - matrix[i, j]) > _SLACK:
            raise PlanningError(
                f"{stated}, and also {matrix[i, j]:g}. Make the matrix symmetric, or give it once."
            )
        matrix[i, j] = matrix[j, i] = np.clip(rho, -1, 1)
    return np.nan_to_num(matrix)


def read_copula(
    given: Any, types: Sequence[InputType], labels: Sequence[str], joint: Array | None = None
) -> Copula | None:
    """Make the copula of rank correlations ρ, whose normal scores have r = 2 sin(π ρ / 6).

    `joint` is the (d, d) correlation that any multivariate normals among the inputs give.
    """
    d = len(types)
    normal = np.zeros((d, d)) if given is None else _rank_matrix(given, labels)
    varies = np.array([kind.high > kind.low for kind in types])
    normal = 2 * np.sin(np.pi / 6 * normal) * np.outer(varies, varies) * (1 - np.eye(d))
    for kind, label, row in zip(types, labels, normal, strict=True):
        if row.any() and (kind.is_nominal or kind.kind == "share"):
            why = "its levels have no order" if kind.is_nominal else "its mixture ties it already"
            raise PlanningError(f"{label} can have no correlation, since {why}. Leave it out.")
    joint = np.eye(d) if joint is None else joint
    if twice := [labels[j] for j in np.flatnonzero((normal * joint).any(axis=0)).tolist()]:
        raise PlanningError(
            f"The correlation of {listed(twice)} is given by their distribution too. Give it once."
        )
    return make_copula(normal + joint, labels)
