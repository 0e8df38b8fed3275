"""A simulator, or a file of its recorded runs, as a source of nested designs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc, truncnorm

from gp_planning._base.types import Array

HOLDOUT = 4000


def normal_margin(low: float, high: float) -> Any:
    """A normal distribution with three standard deviations to each end of its range."""
    return truncnorm(-3, 3, loc=(low + high) / 2, scale=(high - low) / 6)


@dataclass(frozen=True)
class Runs:
    """Runs in the order in which they would be made, and a holdout. `noise` is a true sd."""

    X: Array
    y: Array
    X_test: Array
    y_test: Array
    noise: float


@dataclass(frozen=True)
class Simulator:
    """`function` maps (n, d) points of the unit cube to (n,). `noise` is relative to its sd.

    `box` has the (low, high) in the simulator's own units that each side of the cube stands for.
    With `is_normal` its inputs have normal margins, and its runs are always random.
    """

    name: str
    kind: str
    d: int
    function: Callable[[Array], Array]
    noise: float = 0.0
    box: Array | None = None
    is_normal: bool = False

    def runs(self, size: int, seed: int, design: str, first: Array | None = None) -> Runs:
        """Points of the design, which begin with `first` if that is given."""
        rng = np.random.default_rng([seed, *self.name.encode()])
        if design == "sobol" and not self.is_normal:
            X = qmc.Sobol(self.d, rng=rng).random_base2((size - 1).bit_length())[:size]
        else:
            X = rng.random((size, self.d))
        X_test = rng.random((HOLDOUT, self.d))
        if self.is_normal:
            X, X_test = (normal_margin(0, 1).ppf(U) for U in (X, X_test))
        if first is not None:
            X = np.vstack([first, X[: size - len(first)]])
        y = self.function(np.vstack([X, X_test]))
        sd = self.noise * float(y.std())
        y = y + sd * rng.standard_normal(len(y))
        return Runs(X, y[:size], X_test, y[size:], sd)


def on_box(name: str, kind: str, box: ArrayLike, formula: Callable[..., Array]) -> Simulator:
    """A simulator from a formula that takes one argument per input, in its own units."""
    low, high = np.transpose(box)
    return Simulator(
        name, kind, len(low), lambda U: formula(*(low + U * (high - low)).T), box=np.array(box)
    )


@dataclass(frozen=True)
class Recorded:
    """Rows of a file. Clusters of `cluster` consecutive rows stay on one side of the split."""

    name: str
    table: Array
    cluster: int = 1
    kind: str = "recorded"
    noise: float = 0.0

    @property
    def d(self) -> int:
        return self.table.shape[1] - 1

    @property
    def box(self) -> Array:
        return np.column_stack([self.table.min(axis=0), self.table.max(axis=0)])[:-1]

    def runs(self, size: int, seed: int, design: str, first: Array | None = None) -> Runs:
        """Random rows, whatever design is asked for."""
        rng = np.random.default_rng(seed)
        X, y = self.table[:, :-1], self.table[:, -1]
        X = (X - X.min(axis=0)) / np.ptp(X, axis=0)
        group = np.arange(len(y)) // self.cluster
        held = rng.permutation(group.max() + 1)[group] < 0.3 * group.max()
        rows = rng.permutation(np.flatnonzero(~held))[:size]
        return Runs(X[rows], y[rows], X[held], y[held], 0.0)


def box_of(simulator: Simulator | Recorded) -> Array:
    """Each input's (low, high) in the simulator's own units."""
    box = np.tile([0.0, 1.0], (simulator.d, 1)) if simulator.box is None else simulator.box
    return np.asarray(box, dtype=float)
