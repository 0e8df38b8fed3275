"""The studies to which the networks are fitted. None of their simulators is ever reported on."""

from dataclasses import replace

import numpy as np

from benchmarks.forecast.models import AUTO, BOTORCH, GPYTORCH, Setup
from benchmarks.forecast.truth import Study
from benchmarks.simulators import named, physical
from benchmarks.simulators.base import Simulator
from benchmarks.simulators.generated import generated, with_many_inputs
from benchmarks.simulators.large import large

# Generated simulators below this index fit the first stage, and those from it on the second.
_FIRST_STAGE_SIMULATORS = 4200
SECOND_STAGE_STUDIES = 800


def _doubling(first: int, largest: int) -> tuple[int, ...]:
    return tuple(first * 2**k for k in range(6) if first * 2**k <= largest)


def random_setup(simulator: Simulator, rng: np.random.Generator) -> Setup:
    if rng.random() < 0.08 and simulator.d <= 10:
        return (BOTORCH, GPYTORCH)[rng.integers(2)]
    return Setup(
        nu=float(rng.choice([np.inf, 2.5, 1.5], p=[0.46, 0.44, 0.1])),
        nugget=bool(rng.random() < (0.7 if simulator.noise else 0.5)),
        alpha=float(rng.choice([1e-10, 1e-8, 1e-6])),
        longest=float(rng.choice([1e2, 1e3, 1e5])),
        largest=float(rng.choice([1e3, 1e5, 1e5])),
        least_nugget=float(rng.choice([1e-10, 1e-8, 1e-5])),
        isotropic=bool(rng.random() < 0.06),
        tell_noise=bool(rng.random() < 0.7),
    )


def _first_stage_study(simulator: Simulator, seed: int) -> Study:
    rng, d = np.random.default_rng([seed, *simulator.name.encode()]), simulator.d
    design = "sobol" if rng.random() < 0.7 else "random"
    setup = random_setup(simulator, rng)
    sizes = _doubling(5 * d, max(40 * d, 500) if setup.library == "sklearn" else 400)
    return Study(simulator, setup, seed, sizes, sizes[:3], design)


def first_stage_studies() -> list[Study]:
    """Very many cheap studies: up to 20 inputs, pilots from 5 runs per input, and no AutoGP."""
    studies = [_first_stage_study(one, seed) for seed in range(12) for one in named.tuning()]
    return studies + [_first_stage_study(generated(i), 0) for i in range(_FIRST_STAGE_SIMULATORS)]


def _second_stage_study(index: int, small: list[Simulator]) -> Study:
    """Of every ten: four named simulators, three small generated ones, and three large ones."""
    rng, place = np.random.default_rng([13, index]), index % 10
    if place < 4:
        simulator = small[(4 * (index // 10) + place) % len(small)]
    elif place < 7:
        simulator = generated(_FIRST_STAGE_SIMULATORS + 7 * index)
    else:
        simulator = large()[index // 30 % 5] if index % 30 == 9 else with_many_inputs(index)
    if not simulator.noise and rng.random() < 0.13:
        simulator = replace(simulator, noise=float(np.exp(rng.uniform(np.log(0.01), np.log(0.3)))))
    d = simulator.d
    per_input = rng.choice([5, 10, 10, 10] if d <= 8 else [3, 5] if d <= 16 else [1.5, 2, 3])
    setup = AUTO if rng.random() < 0.2 else random_setup(simulator, rng)
    first = max(round(per_input * d), 8)
    sizes = _doubling(first, max(4 * first, 640 if setup.library == "sklearn" else 330))[:5]
    design = rng.choice(["sobol", "latin", "random", "inner"], p=[0.42, 0.25, 0.25, 0.08])
    return Study(simulator, setup, 100 + index, sizes, sizes[: min(2, len(sizes) - 2)], str(design))


def second_stage_studies(count: int = SECOND_STAGE_STUDIES, first: int = 0) -> list[Study]:
    """Studies as they really are: up to 50 inputs, pilots from 1.5 runs per input, and AutoGP."""
    small = [*named.tuning(), *physical.tuning()]
    return [_second_stage_study(index, small) for index in range(first, first + count)]
