"""A graph of arithmetic. A term has one value for a point, or one for each run of a model."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gp_planning._base.linalg import TINY

_serials = itertools.count()


@dataclass(frozen=True, eq=False)
class Term:
    """A node of the graph.

    Attributes
    ----------
    operation
        "input", "constant", "total" for a sum over the runs, or one that `call` takes.
    value
        An input's column, or a constant's array.
    n_runs
        For how many runs it has a value, or 0 if it has a single value.
    serial
        Its place in the order of creation, which is after all of its operands.
    """

    operation: str
    operands: tuple["Term", ...] = ()
    value: Any = None
    n_runs: int = 0
    serial: int = field(default_factory=_serials.__next__)

    # NumPy then leaves an operation with an array to the methods below.
    __array_ufunc__ = None

    def __add__(self, other: Any) -> "Term":
        return call("add", self, other)

    def __sub__(self, other: Any) -> "Term":
        return call("sub", self, other)

    def __rsub__(self, other: Any) -> "Term":
        return call("sub", other, self)

    def __mul__(self, other: Any) -> "Term":
        return call("mul", self, other)

    def __truediv__(self, other: Any) -> "Term":
        return call("div", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def clipped(self, low: float, high: float) -> "Term":
        above = call("max", self, low) if np.isfinite(low) else self
        return call("min", above, high) if np.isfinite(high) else above


def in_order(results: Iterable[Term], only_over_runs: bool = False) -> list[Term]:
    """List every term that the results need, each after its operands."""
    seen, waiting = set[Term](), list(results)
    while waiting:
        term = waiting.pop()
        if term not in seen and (term.n_runs or not only_over_runs):
            seen.add(term)
            waiting += term.operands
    return sorted(seen, key=lambda term: term.serial)


def constant(value: Any) -> Term:
    values = np.asarray(value, dtype=float)
    return Term("constant", value=values, n_runs=len(values) if values.ndim else 0)


def call(operation: str, *operands: Any) -> Term:
    """Apply add, sub, mul, div, max, min, exp, log, sqrt, abs or sign to terms or numbers."""
    terms = tuple(value if isinstance(value, Term) else constant(value) for value in operands)
    return Term(operation, terms, n_runs=max(term.n_runs for term in terms))


def total_of(terms: Iterable[Term]) -> Term:
    first, *rest = terms
    return sum(rest, first)


def square_of(term: Term) -> Term:
    return term * term


def raised(base: Term, exponent: float) -> Term:
    return call("exp", exponent * call("log", call("max", base, TINY)))


def exceeds(term: Term, threshold: Term | float) -> Term:
    """Build 1 if the term is greater, and else 0."""
    return call("max", call("sign", term - threshold), 0)
