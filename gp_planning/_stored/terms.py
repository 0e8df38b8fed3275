"""Arithmetic that is written down and not worked out, so that any language can be given it.

A term has one value for a point, or one for each run of a model. `total` sums over the runs.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_serials = itertools.count()


@dataclass(frozen=True, eq=False)
class Term:
    """`value` is an input's place, or a constant. `size` counts the runs, and is 0 for no runs."""

    operation: str
    parts: tuple["Term", ...] = ()
    value: Any = None
    size: int = 0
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


def constant(value: Any) -> Term:
    values = np.asarray(value, dtype=float)
    return Term("constant", value=values, size=values.size * values.ndim)


def call(operation: str, *parts: Any) -> Term:
    """One of add, sub, mul, div, max, min, exp, log, sqrt, abs and sign."""
    terms = tuple(one if isinstance(one, Term) else constant(one) for one in parts)
    return Term(operation, terms, size=max(one.size for one in terms))


def total(term: Term) -> Term:
    return Term("total", (term,))


def added(terms: Iterable[Term]) -> Term:
    first, *rest = terms
    return sum(rest, first)


def in_order(results: Iterable[Term], only_runs: bool = False) -> Iterator[Term]:
    """Every term that the results need, each after its parts, or only those that are over runs."""
    seen, waiting = set[Term](), list(results)
    while waiting:
        if (term := waiting.pop()) not in seen and (term.size or not only_runs):
            seen.add(term)
            waiting += term.parts
    return iter(sorted(seen, key=lambda one: one.serial))
