"""The studies to which the linear rules are fitted. None of their simulators is reported on."""

from dataclasses import replace

import numpy as np

from benchmarks.forecast.models import AUTO, Setup
from benchmarks.forecast.studies import SECOND_STAGE_STUDIES, random_setup, second_stage_studies
from benchmarks.forecast.truth import TOLERANCE, Study
from benchmarks.simulators import named, physical
from benchmarks.simulators.base import Simulator
from benchmarks.simulators.generated import with_kinks
from benchmarks.simulators.large import large
from benchmarks.simulators.solvers import fitting, further, tuning
from gp_planning._diagnostics.measures import RMSE

_DESIGNS = ("sobol", "latin", "random")
# A study doubles its runs up to this many, or else twice.
_LARGEST = 320
# So few solvers would leave the rules to chance, so there are this many random ones with kinks too.
_GENERATED = 40
# So many studies add sparse pilots, noise and formulas for users' models.
_VARIED = 250
# The sizes of a study with placed runs, in runs per input.
_PLACED_SIZES = (10, 15, 20, 30, 40)


def solvers() -> list[Simulator]:
    return [*tuning.tuning(), *fitting.fitting(), *further.further()]


def _doubling(simulator: Simulator, seed: int, per_input: int, setup: Setup = AUTO) -> Study:
    first = per_input * simulator.d
    sizes = tuple(first * 2**k for k in range(5) if k < 3 or first * 2**k <= _LARGEST)
    return Study(simulator, setup, seed, sizes, sizes[:-1], _DESIGNS[seed % 3])


def _users_setup(simulator: Simulator, seed: int) -> Setup:
    return random_setup(simulator, np.random.default_rng([seed, *simulator.name.encode()]))


def ensemble_studies() -> list[Study]:
    """Solvers, formulas, random designs with normal margins, noise and many inputs."""
    formulas = physical.tuning()
    small = [one for one in named.tuning() if 2 <= one.d <= 10][::2]
    noisy = [
        replace(one, name=f"{one.name}-noisy", noise=(0.02, 0.05, 0.15)[k % 3])
        for k, one in enumerate([*solvers(), *formulas][::3])
    ]
    normal = [replace(one, name=f"{one.name}-normal", is_normal=True) for one in formulas]
    return [
        *(_doubling(one, seed, 5) for one in solvers() for seed in range(len(_DESIGNS))),
        *(_doubling(one, k, 5) for k, one in enumerate([*formulas, *normal, *small, *noisy])),
        *(_doubling(with_kinks(k), k // 3, 5) for k in range(_GENERATED)),
        *(_doubling(one, k, 2) for k, one in enumerate(large())),
    ]


def users_studies() -> list[Study]:
    """Models as users set them up, on the solvers and in studies that the networks never saw."""
    own = [
        _doubling(one, seed, 10 if seed else 5, _users_setup(one, seed))
        for one in solvers()
        for seed in range(4)
    ]
    own = [replace(study, pilots=study.pilots[:1]) for study in own]
    varied = second_stage_studies(_VARIED, first=SECOND_STAGE_STUDIES)
    return own + [one for one in varied if one.setup != AUTO]


def placed_studies() -> list[Study]:
    """Each follows `next_points` from a pilot that one of the other studies follows evenly."""

    def placed(one: Simulator, seed: int) -> Study:
        sizes = tuple(per_input * one.d for per_input in _PLACED_SIZES)
        setup = _users_setup(one, seed) if seed == 2 else AUTO
        aim = RMSE if seed == 1 else TOLERANCE
        pilots = sizes if setup == AUTO else sizes[:3:2]
        return Study(one, setup, seed, sizes, pilots, _DESIGNS[seed], aim)

    return [placed(one, seed) for one in solvers() for seed in range(3)]
