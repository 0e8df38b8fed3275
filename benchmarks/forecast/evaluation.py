"""The studies on which the forecast is reported. None of their simulators fitted a constant."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.forecast.models import BOTORCH, GPYTORCH, Setup
from benchmarks.forecast.truth import Study
from benchmarks.simulators import named, physical
from benchmarks.simulators.base import Recorded, Simulator
from benchmarks.simulators.solvers import reporting
from benchmarks.simulators.systems import systems

PHYSICAL, TEST_FUNCTIONS = "10·d, physical", "10·d, test functions"
MULTIPLES = (1.5, 2, 3, 4, 6)
# Larger refits take a minute each.
_LARGEST = 660
MATERN, RBF = Setup(nu=2.5, nugget=True), Setup(nu=np.inf, nugget=True)
_SKLEARN = (MATERN, RBF, Setup(nu=2.5), Setup(nu=np.inf))


def study_of(simulator: Simulator | Recorded, setup: Setup, seed: int, pilot: int) -> Study:
    largest = _LARGEST if setup.library == "sklearn" else _LARGEST // 2
    sizes = [pilot, *(round(m * pilot) for m in MULTIPLES if m * pilot <= largest)]
    return Study(simulator, setup, seed, tuple(sizes), (pilot,), ("sobol", "latin")[seed % 2])


def evaluation_studies(data: Path | None = None) -> dict[str, list[Study]]:
    """The studies of each row of the report. Even seeds are Sobol pilots, and odd ones Latin."""
    new, old = physical.reporting(), [one for one in named.evaluation() if one.d <= 12]
    noisy = [replace(one, noise=(0.03, 0.1, 0.2)[k % 3]) for k, one in enumerate(new)]
    noisy += [one for one in old if one.noise]
    return {
        PHYSICAL: [
            study_of(one, setup, seed, 10 * one.d)
            for one in new
            for seed, setups in enumerate([(*_SKLEARN, BOTORCH), (*_SKLEARN, GPYTORCH)])
            for setup in setups
        ],
        TEST_FUNCTIONS: [
            study_of(one, setup, 0, 10 * one.d)
            for one in old
            for setup in (MATERN, _SKLEARN[3])
            if not one.noise
        ],
        "10·d, solvers": [
            study_of(one, setup, seed, 10 * one.d)
            for one in reporting.reporting()
            for seed, setup in enumerate((MATERN, RBF))
        ],
        "10·d, noisy": [
            study_of(one, setup, seed, 10 * one.d)
            for one in noisy
            for seed, setup in enumerate((MATERN, RBF, _SKLEARN[2]))
        ],
        "2·d to 6·d, 16 to 44 inputs": [
            study_of(one, setup, seed, min(per_input * one.d, 130))
            for one in systems()
            for seed, per_input in enumerate((2, 3, 6))
            for setup in (MATERN, RBF)
        ],
        "Recorded runs": [
            study_of(one, setup, seed, min(per_input * max(one.d, 8), 130))
            for one in named.recorded(data)
            for seed, per_input in enumerate((3, 4, 6))
            for setup in (MATERN, RBF)
        ],
    }


def is_in_depth(group: str, study: Study) -> bool:
    """Whether the study is also tried with every option, and with other methods."""
    return group == PHYSICAL and study.seed == 0 and study.setup in (MATERN, RBF)
