"""The inputs over which error is averaged: a box, a sample, or independent distributions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import qmc

from gp_planning._base.linalg import SINGLE_PRECISION_SLACK
from gp_planning._base.types import Array

# The quantiles at 0 and 1 may be infinite, so probabilities stay this far inside them.
LEAST_PROBABILITY = 1e-12
# Rounding grows with a value's size, so a narrow box far from zero counts as this share of it wide.
_LEAST_RELATIVE_WIDTH = 0.1


@dataclass(frozen=True, eq=False)
class Region:
    """A probability measure on the inputs, in the user's units.

    `low` and `high` are the box, or enclose the `sample` or the bulk of the `distributions`;
    they are equal for an input that is held constant. `source` completes "the region is ...",
    and `is_guessed` says that only the training data stand behind it.
    `order` lists the inputs from most to least active. Anything that treats the axes unequally
    follows it, so that no answer depends on the order of the user's columns.
    """

    low: Array
    high: Array
    source: str = "the box given in bounds"
    names: tuple[str, ...] | None = None
    sample: Array | None = None
    distributions: tuple[Any, ...] | None = None
    order: Array | None = None
    is_guessed: bool = False

    @property
    def n_inputs(self) -> int:
        return len(self.low)

    @property
    def widths(self) -> Array:
        return self.high - self.low

    @property
    def box(self) -> Array:
        """A (low, high) row for each input."""
        return np.column_stack([self.low, self.high])

    @property
    def declared_box(self) -> Array | None:
        """The box, unless it was only guessed from the runs."""
        return None if self.is_guessed else self.box

    @property
    def middle(self) -> Array:
        """Each input's median."""
        return np.array([self.quantile(axis, np.array(0.5)) for axis in range(self.n_inputs)])

    @property
    def is_box(self) -> bool:
        return self.sample is None and self.distributions is None

    @property
    def is_continuous(self) -> bool:
        """Whether a point can be moved a little and stay in the region."""
        return self.sample is None and not any(
            hasattr(law, "pmf") for law in self.distributions or ()
        )

    @property
    def ranked(self) -> Array:
        """The inputs from most to least active, as far as that is known."""
        return np.arange(self.n_inputs) if self.order is None else self.order

    @property
    def labels(self) -> tuple[str, ...]:
        """The inputs' names for messages and reports: x0, x1, ... if they have none."""
        return self.names or tuple(f"x{axis}" for axis in range(self.n_inputs))

    def labels_where(self, chosen: Array) -> list[str]:
        """The names of the inputs at which a mask is true."""
        return [label for label, is_chosen in zip(self.labels, chosen, strict=True) if is_chosen]

    def to_unit(self, X: Array) -> Array:
        """Map the enclosing box linearly onto the unit cube."""
        return (X - self.low) / np.where(self.widths > 0, self.widths, 1.0)

    def from_unit(self, U: Array) -> Array:
        """The inverse of `to_unit`, for points of the cube."""
        return np.clip(self.low + U * self.widths, self.low, self.high)

    def contains(self, X: Array) -> Array:
        """Which rows lie in the enclosing box, up to single-precision rounding."""
        slack = SINGLE_PRECISION_SLACK * np.maximum(
            self.widths, _LEAST_RELATIVE_WIDTH * np.abs(self.high)
        )
        return np.asarray(((self.low - slack <= X) & (self.high + slack >= X)).all(axis=1))

    def quantile(self, axis: int, u: Array) -> Array:
        """One input's quantile function."""
        if self.sample is not None:
            return np.asarray(np.quantile(self.sample[:, axis], u, method="inverted_cdf"))
        if self.distributions is None or not self.widths[axis]:
            return self.low[axis] + u * self.widths[axis]
        u = np.clip(u, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)
        return np.asarray(self.distributions[axis].ppf(u), dtype=float)

    def points(self, count: int, rng: np.random.Generator) -> Array:
        """Evenly spread points, every prefix of which is too. A small sample gives fewer."""
        if self.sample is not None:
            return self.sample[rng.permutation(len(self.sample))[:count]]
        engine = qmc.Sobol(self.n_inputs, rng=int(rng.integers(2**63)))
        U = engine.random_base2((max(count, 1) - 1).bit_length())[:count]
        U = U[:, np.argsort(self.ranked)]
        return np.column_stack([self.quantile(axis, u) for axis, u in enumerate(U.T)])

    def as_user_points(self, X: Array) -> Any:
        """Points to hand back: a data frame if the inputs have names, else the array."""
        if self.names is None:
            return X
        import pandas as pd

        return pd.DataFrame(X, columns=list(self.names))
