"""Problems of structural reliability that have published answers, in standard normal inputs."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

import gp_planning as gpp
from gp_planning._base.types import Array


def _four_branches(U: Array, k: float = 6, reach: float = 3) -> Array:
    along, across = U.sum(axis=1) / np.sqrt(2), U[:, 0] - U[:, 1]
    return np.minimum(reach + 0.1 * across**2 - np.abs(along), k / np.sqrt(2) - np.abs(across))


def _rare_branches(U: Array) -> Array:
    return _four_branches(U, 9, 4.5)


def _oscillator(U: Array) -> Array:
    mass, c1, c2, yielding, force, time = (
        [1, 1, 0.1, 0.5, 1, 1] + U * [0.05, 0.1, 0.01, 0.05, 0.2, 0.2]
    ).T
    frequency = np.sqrt((c1 + c2) / mass)
    return np.asarray(
        3 * yielding - np.abs(2 * force / mass / frequency**2 * np.sin(frequency * time / 2))
    )


def _rare_chance() -> float:
    """Given the distance across, the chance of failing along is a normal tail."""
    v = np.linspace(-4.5, 4.5, 9001)
    tails = 2 * stats.norm.sf(4.5 + 0.2 * v**2) * stats.norm.pdf(v)
    return float(tails.sum() * (v[1] - v[0]) + 2 * stats.norm.sf(4.5))


@dataclass(frozen=True)
class Reliability:
    """It fails at a negative `margin`. `published` are the runs of AK-MCS (Echard et al., 2011)."""

    name: str
    margin: Callable[[Array], Array]
    d: int
    chance: float
    published: str


PROBLEMS = (
    Reliability("Four branches, k = 6", _four_branches, 2, 4.46e-3, "113 to 126"),
    Reliability("Oscillator", _oscillator, 6, 2.83e-2, "not checked"),
    Reliability("Four branches, farther out", _rare_branches, 2, _rare_chance(), "none"),
)


def ours(problem: Reliability, seed: int) -> tuple[int, float]:
    """The runs, and the error as a share of the chance."""
    warnings.simplefilter("ignore")
    options: dict[str, Any] = {"within": "5%", "max_runs": 200, "batch_size": 3, "rng": seed}
    risk, space = gpp.Probability(below=0), [stats.norm()] * problem.d
    *_, step = gpp.sequential_design(problem.margin, space, question=risk, **options)
    assert step.estimate is not None
    return len(step.y), abs(step.estimate.value / problem.chance - 1)
