"""The studies of AutoGP: those that its forecast is fitted to, and those that it is reported on."""

from dataclasses import replace
from pathlib import Path

from benchmarks.forecast.evaluation import study_of
from benchmarks.forecast.models import AUTO
from benchmarks.forecast.truth import Study
from benchmarks.simulators import named, physical
from benchmarks.simulators.base import Simulator
from benchmarks.simulators.generated import with_kinks
from benchmarks.simulators.large import large
from benchmarks.simulators.solvers import fitting, reporting, tuning

SOLVERS, RECORDED = "Solvers", "Recorded runs"
# A study doubles its runs up to this many, or else twice.
_LARGEST = 320
# Solvers are most like real work, and so have most of the studies.
_SOLVER_SEEDS = 5
# So few solvers would leave the rules to chance, so there are this many random ones with kinks too.
_GENERATED = 60


def _doubling(simulator: Simulator, seed: int, per_input: int) -> Study:
    first = per_input * simulator.d
    sizes = tuple(first * 2**k for k in range(5) if k < 3 or first * 2**k <= _LARGEST)
    return Study(simulator, AUTO, seed, sizes, sizes[:-1], ("sobol", "latin", "random")[seed % 3])


def fitting_studies() -> list[Study]:
    """Solvers, formulas, random designs with normal margins, noise and many inputs."""
    solvers, formulas = [*tuning.tuning(), *fitting.fitting()], physical.tuning()
    small = [one for one in named.tuning() if 2 <= one.d <= 10][::2]
    noisy = [
        replace(one, name=f"{one.name}-noisy", noise=(0.02, 0.05, 0.15)[k % 3])
        for k, one in enumerate([*solvers, *formulas][::2])
    ]
    normal = [replace(one, name=f"{one.name}-normal", is_normal=True) for one in formulas]
    return [
        *(_doubling(one, seed, 5) for one in solvers for seed in range(_SOLVER_SEEDS)),
        *(_doubling(one, k, 5) for k, one in enumerate([*formulas, *normal, *small, *noisy])),
        *(_doubling(with_kinks(k), k // 3, 5) for k in range(_GENERATED)),
        *(_doubling(one, k, 2) for k, one in enumerate(large())),
    ]


def reporting_studies(data: Path | None) -> dict[str, list[Study]]:
    """Pilots of ten runs per input, or of 130 if those are more."""
    sets = {SOLVERS: reporting.reporting(), RECORDED: named.recorded(data)}
    return {
        name: [study_of(one, AUTO, seed, min(10 * one.d, 130)) for one in own for seed in (0, 1)]
        for name, own in {**sets, "Physical formulas": physical.reporting()}.items()
    }
