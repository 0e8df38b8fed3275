"""The questions that are put to a solver, and their answers by brute force."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import qmc

import gp_planning as gpp
from benchmarks.simulators.base import Simulator, box_of, normal_margin
from gp_planning._base.types import Array

# So many pairs of runs fix a chance of 2% to about a hundredth of itself, and the second number fix
# an index to about 0.003.
_PAIRS, _INDEX_PAIRS = 2**15, 2**13
CHANCE, SHARE = 0.02, 0.95
# A limit that so large a share of the runs lie on is on a plateau.
_TIED = 0.005


@dataclass(frozen=True, eq=False)
class Truth:
    outputs: Array
    indices: Array


def brute_force(solver: Simulator) -> Truth:
    U = qmc.Sobol(2 * solver.d, rng=1).random(_PAIRS)
    A, B = np.hsplit(normal_margin(0, 1).ppf(U) if solver.is_normal else U, 2)
    y, some = np.append(solver.function(A), solver.function(B)), slice(_INDEX_PAIRS)
    mixed = (np.where(own, B[some], A[some]) for own in np.eye(solver.d, dtype=bool))
    squares = [np.mean((solver.function(X) - y[some]) ** 2) for X in mixed]
    return Truth(y, np.array(squares) / 2 / y.var())


@dataclass(frozen=True, eq=False)
class Posed:
    """A solver in its own units."""

    solver: Simulator
    truth: Truth

    def __call__(self, X: Any) -> Array:
        box = box_of(self.solver)
        return self.solver.function((np.asarray(X) - box[:, 0]) / np.ptp(box, axis=1))

    @cached_property
    def space(self) -> Any:
        ranges = box_of(self.solver).tolist()
        return gpp.Space([normal_margin(*one) if self.solver.is_normal else one for one in ranges])

    @cached_property
    def questions(self) -> dict[str, tuple[Any, Any]]:
        """Each with its answer. The tail is the upper one, unless that is a plateau."""
        y = self.truth.outputs
        low, high = np.quantile(y, [CHANCE, 1 - CHANCE], method="inverted_cdf").tolist()
        is_upper = np.mean(y == high) < _TIED
        risk = gpp.Probability(above=high) if is_upper else gpp.Probability(below=low)
        share = SHARE if is_upper else 1 - SHARE
        return {
            "A probability of 2%": (risk, np.mean(y > high if is_upper else y < low)),
            "A 95% quantile": (gpp.Quantile(share), np.quantile(y, share)),
            "The mean": (gpp.Mean(), y.mean()),
            "Total indices": (gpp.Sensitivity(), self.truth.indices),
        }

    def fitted(self, X: Array) -> Any:
        return gpp.AutoGP(self.space).fit(X, self(X))
