"""The inputs over which error is averaged: their types, and what ties them together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import qmc

from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._space.constraints import Constraint, Mixture
from gp_planning._space.copula import Copula
from gp_planning._space.fidelity import Fidelity
from gp_planning._space.frames import as_frame, as_table, decoded_columns, has_text, read_points
from gp_planning._space.types import MOST_LISTED_VALUES, InputType, Range

# Points are drawn and tested against a constraint this many at a time.
_DRAWN_AT_ONCE = 2**17
# Drawing this many takes a few seconds.
_MOST_DRAWN = 2**23
# The quantiles of an input that is tied to others come from this many points.
_MARGINAL_POINTS = 4096


@dataclass(frozen=True, eq=False)
class Region:
    """A probability measure on the inputs, each of which is a column of floats.

    It is where one predicts, and so holds a `Fidelity` at its top. Runs may be made wherever it
    `contains`, which includes the other levels.

    Attributes
    ----------
    source
        Completes "the region is ...".
    mixtures, constraint, copula
        What ties the inputs together. The measure is that of the types under the copula, given the
        other two.
    sample
        Points whose empirical measure replaces that one. The types then only describe its columns.
    order
        The inputs from most to least active. Anything that treats the axes unequally follows it,
        so that no answer depends on the order of the user's columns.
    is_guessed, inferred_types
        That only the runs stand behind the ranges, and the inputs whose type they suggested.
    findings
        Findings about how the region was read.
    keeps_sample
        That the sample stands for a lost constraint, and so stays with a model's own region.
    """

    types: tuple[InputType, ...]
    source: str = "the box given in bounds"
    names: tuple[str, ...] | None = None
    mixtures: tuple[Mixture, ...] = ()
    constraint: Constraint | None = None
    sample: Array | None = None
    order: Array | None = None
    is_guessed: bool = False
    inferred_types: frozenset[int] = frozenset()
    findings: tuple[Finding, ...] = ()
    keeps_sample: bool = False
    copula: Copula | None = None

    @classmethod
    def between(cls, low: Array, high: Array, **fields: Any) -> "Region":
        """Make a plain box."""
        return cls(tuple(map(Range, map(float, low), map(float, high))), **fields)

    def _of_each(self, attribute: str) -> Array:
        return np.array([getattr(input_type, attribute) for input_type in self.types])

    def _by_column(self, method: str, X: Array) -> Array:
        columns = np.broadcast_to(X, (len(X), self.n_inputs)).T
        pairs = zip(self.types, columns, strict=True)
        return np.column_stack([getattr(input_type, method)(x) for input_type, x in pairs])

    @property
    def n_inputs(self) -> int:
        return len(self.types)

    @cached_property
    def box(self) -> Array:
        """A (low, high) row for each input, which holds the bulk of an unbounded one."""
        return np.column_stack([self._of_each("low"), self._of_each("high")]).astype(float)

    @property
    def low(self) -> Array:
        return self.box[:, 0]

    @property
    def high(self) -> Array:
        return self.box[:, 1]

    @property
    def varies(self) -> Array:
        """Which inputs are not held constant."""
        return self.high > self.low

    @property
    def is_log(self) -> Array:
        return self._of_each("is_log")

    @property
    def is_nominal(self) -> Array:
        return self._of_each("is_nominal")

    @property
    def is_fidelity(self) -> Array:
        return np.array([isinstance(input_type, Fidelity) for input_type in self.types])

    def at_top(self, X: Array) -> Array:
        """Move points to the top level of any fidelity."""
        return np.where(self.is_fidelity, self.high, X)

    @property
    def in_mixture(self) -> Array:
        """Which inputs belong to a mixture."""
        shares = [j for mixture in self.mixtures for j in mixture.axes]
        return np.isin(np.arange(self.n_inputs), shares)

    @property
    def is_correlated(self) -> Array:
        """Which inputs the copula ties to another."""
        if self.copula is None:
            return np.zeros(self.n_inputs, dtype=bool)
        return np.asarray(self.copula.links.any(axis=0))

    @cached_property
    def is_movable(self) -> Array:
        """The inputs in which a point can be moved a little and stay valid."""
        return self._of_each("is_continuous") & self.varies & (self.sample is None)

    @property
    def is_independent(self) -> bool:
        """Whether each input follows its own type, whatever the others are."""
        return self.has_stated_margins and self.copula is None

    @property
    def has_stated_margins(self) -> bool:
        """Whether each input follows its own type, if the others are not known."""
        return self.sample is None and self.constraint is None and not self.mixtures

    @property
    def is_box(self) -> bool:
        """Whether `to_unit` makes the region a uniform cube."""
        return self.is_independent and bool(self._of_each("is_even").all())

    @property
    def is_ranges(self) -> bool:
        """Whether a (low, high) pair for each input says all."""
        return self.is_independent and all(type(input_type) is Range for input_type in self.types)

    @property
    def has_unequal_points(self) -> bool:
        """Whether some values of the discrete inputs are likelier than others."""
        return self.copula is not None or any(
            not input_type.is_continuous
            and (input_type.is_log or input_type.kind == "distribution")
            for input_type in self.types
        )

    @property
    def axes_by_activity(self) -> Array:
        """The inputs from most to least active, as far as that is known."""
        return np.arange(self.n_inputs) if self.order is None else self.order

    @property
    def labels(self) -> tuple[str, ...]:
        """The inputs' names for messages and reports: x0, x1, ... if they have none."""
        return self.names or tuple(f"x{axis}" for axis in range(self.n_inputs))

    def labels_where(self, chosen: Array) -> list[str]:
        """List the names of the inputs at which a mask is true."""
        return [label for label, is_chosen in zip(self.labels, chosen, strict=True) if is_chosen]

    def to_unit(self, X: Array) -> Array:
        """Map each input onto the unit interval, on its own scale."""
        return self._by_column("to_unit", X)

    def from_unit(self, U: Array) -> Array:
        """Invert `to_unit`. Each value is valid for its input, but a row need not be."""
        return self._by_column("from_unit", U)

    def slopes(self, U: Array) -> Array:
        """Differentiate `from_unit` in each movable input, and give 0 for the others: (n, d)."""
        return self._by_column("slope", U) * self.is_movable

    def snap(self, X: Array) -> Array:
        """Move each discrete input to its nearest valid value."""
        return np.where(self._of_each("is_continuous"), X, self._by_column("snap", X))

    def coordinates(self, X: Array) -> Array:
        """Embed points for Euclidean distances: unit scales, and a column for each level."""
        return self._by_column("coordinates", X)

    def valid_values(self, X: Array) -> Array:
        """Tell which entries (n, d) are valid for their input, up to single-precision rounding."""
        return self._by_column("contains", X)

    def allows(self, X: Array) -> Array:
        """Tell which rows pass the constraint."""
        if self.constraint is None:
            return np.ones(len(X), dtype=bool)
        return self.constraint.allows(X, self.types)

    def contains(self, X: Array) -> Array:
        """Tell which rows are feasible. The constraint sees only those that are valid otherwise."""
        inside = np.asarray(self.valid_values(X).all(axis=1))
        for mixture in self.mixtures:
            inside &= mixture.holds(X[:, mixture.axes])
        inside[inside] = self.allows(X[inside])
        return inside

    @cached_property
    def _marginals(self) -> Array:
        return self.points(_MARGINAL_POINTS, as_rng(None)) if self.sample is None else self.sample

    def quantile(self, axis: int, u: Array) -> Array:
        """Evaluate one input's marginal quantile function."""
        if self.has_stated_margins:
            return self.types[axis].quantile(u)
        return np.asarray(np.quantile(self._marginals[:, axis], u, method="inverted_cdf"))

    @property
    def middle(self) -> Array:
        """Each input's median."""
        return np.array([self.quantile(axis, np.array(0.5)) for axis in range(self.n_inputs)])

    def at_probabilities(self, U: Array) -> Array:
        """Map even points of the unit cube to those of the region, ignoring the constraint."""
        U = U if self.copula is None else self.copula.correlated(U)
        X, rank = self._by_column("quantile", U), np.argsort(self.axes_by_activity)
        for mixture in self.mixtures:
            axes = sorted(mixture.axes, key=lambda axis: rank[axis])
            X[:, axes] = mixture.spread(U[:, axes], self.low[axes], self.high[axes])
        return X

    def points(self, count: int, rng: np.random.Generator) -> Array:
        """Draw feasible points (count, d) from a scrambled Sobol sequence, so each prefix is even.

        Discrete inputs can make them repeat. A small sample, or a very tight constraint, gives
        fewer than were asked for.
        """
        if self.sample is not None:
            return self.sample[rng.permutation(len(self.sample))[:count]]
        engine = qmc.Sobol(self.n_inputs, rng=int(rng.integers(2**63)))
        batches, size = list[Array](), 1 << (max(count, 1) - 1).bit_length()
        while True:
            X = self.at_probabilities(engine.random(size)[:, np.argsort(self.axes_by_activity)])
            batches.append(X[self.allows(X)])
            if sum(map(len, batches)) >= count or engine.num_generated >= _MOST_DRAWN:
                return np.concatenate(batches)[:count]
            size = min(engine.num_generated, _DRAWN_AT_ONCE)

    @cached_property
    def all_points(self) -> Array | None:
        """All the feasible points, if the types allow few enough to list."""
        if self.sample is not None or self.is_movable.any():
            return None
        supports = [self.types[axis].support for axis in self.axes_by_activity]
        values = [support[0] for support in supports if support is not None]
        if len(values) < len(supports) or math.prod(map(len, values)) > MOST_LISTED_VALUES:
            return None
        grid = np.empty((1, 0))
        for x in values:
            grid = np.column_stack([grid.repeat(len(x), axis=0), np.tile(x, len(grid))])
        grid = grid[:, np.argsort(self.axes_by_activity)]
        return grid[self.contains(grid)]

    def reordered(self, columns: Sequence[int]) -> "Region":
        """Permute the inputs, so that input i is the old input `columns[i]`."""
        place = {old: new for new, old in enumerate(columns)}
        constraint = self.constraint
        return replace(
            self,
            types=tuple(self.types[j] for j in columns),
            names=self.names and tuple(self.names[j] for j in columns),
            mixtures=tuple(
                replace(mixture, axes=tuple(sorted(place[j] for j in mixture.axes)))
                for mixture in self.mixtures
            ),
            constraint=constraint
            and replace(constraint, columns=tuple(place[j] for j in constraint.columns)),
            sample=None if self.sample is None else self.sample[:, columns],
            order=None if self.order is None else np.array([place[j] for j in self.order]),
            inferred_types=frozenset(place[j] for j in self.inferred_types),
            copula=self.copula and Copula(self.copula.matrix[np.ix_(columns, columns)]),
        )

    def read(self, X: Any, name: str) -> Array:
        """Read a user's points as floats (n, d). A frame's columns are matched by name."""
        return read_points(X, name, self.types, self.names)

    def as_user_points(self, X: Array) -> Any:
        """Convert points for a user: to a data frame if the inputs have names, else an array.

        An array has one dtype, which is integer only if every input was declared to be whole.
        """
        table = as_table(X, self.types, self.names)
        if self.names is None and not self.inferred_types and not has_text(self.types):
            kinds = {column.dtype.kind for column in decoded_columns(X, self.types)}
            return table.astype(np.int64) if kinds == {"i"} else table
        return table

    def as_simulator_points(self, X: Array) -> Any:
        """Convert points for a simulator: to floats, or a data frame if some level is text."""
        return as_frame(X, self.types, self.names) if has_text(self.types) else X.copy()
