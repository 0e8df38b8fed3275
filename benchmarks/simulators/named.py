"""Published test functions (from UQTestFuns), differential equations and recorded runs.

No function is in both sets, in any dimension or variant.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import uqtestfuns

from benchmarks.simulators import dynamics
from benchmarks.simulators.base import Recorded, Simulator
from benchmarks.simulators.classical import classical
from gp_planning._base.types import Array


def published(name: str, kind: str, d: int | None = None, noise: float = 0.0) -> Simulator:
    """A function on the box that holds the central 99% of each input's distribution."""
    make = getattr(uqtestfuns, name)
    function = make() if d is None else make(input_dimension=d)
    low, high = np.transpose(
        [m.icdf(np.array([0.005, 0.995])) for m in function.prob_input.marginals]
    )

    def on_cube(U: Array) -> Array:
        return np.asarray(function(low + U * (high - low)))

    label = f"{name}{d or ''}{'-noisy' if noise else ''}"
    return Simulator(
        label, "noisy" if noise else kind, len(low), on_cube, noise, np.column_stack([low, high])
    )


def tuning() -> list[Simulator]:
    """The named simulators on which constants may be fitted."""
    fixed = """CantileverBeam2D Cheng2D DetteCurved FourBranch Flood LimNonPoly McLainS1 McLainS3
        McLainS5 Moon3D OTLCircuit OTLCircuit20D Portfolio3D RSCircularPipeCrack
        RSSpeedReducerShaft Sulfur UndampedOscillator Webster2D Alemazkoor2D""".split()
    sized = {
        "BratleyB": 4,
        "BratleyD": 6,
        "GenzCornerPeak": 3,
        "GenzGaussian": 5,
        "GenzProductPeak": 4,
        "Rosenbrock": 4,
        "SobolLevitan": 6,
    }
    return [
        *(published(name, "published") for name in fixed),
        *(published(name, "published", d) for name, d in sized.items()),
        published("OTLCircuit", "published", noise=0.05),
        published("LimNonPoly", "published", noise=0.1),
        Simulator("van-der-pol", "differential", 3, dynamics.van_der_pol),
        Simulator("reactor", "differential", 7, dynamics.reactor),
        Simulator("pendulum", "differential", 4, dynamics.pendulum),
        Simulator("drug-level", "differential", 6, dynamics.drug_level),
        *classical(),
    ]


def _sum_of_waves(U: Array) -> Array:
    k = np.arange(1, U.shape[1] + 1)
    return (np.sin(4 * U + k) / k).sum(axis=1)


def evaluation(data: Path | None = None) -> list[Simulator | Recorded]:
    """The simulators on which results are reported. `data` is a folder of CSV files of runs."""
    epidemic = Simulator("epidemic-peak", "differential", 5, dynamics.epidemic_peak)
    simulators: list[Simulator | Recorded] = [
        *(
            published(name, "smooth")
            for name in "Borehole Piston WingWeight Franke1 Franke4 DetteExp Dette8D".split()
        ),
        published("DampedOscillator", "smooth"),
        published("Friedman6D", "inert inputs"),
        published("Friedman10D", "inert inputs"),
        published("Welch20D", "inert inputs"),
        published("MorrisM", "inert inputs", 30),
        published("SobolG", "kinked", 4),
        published("SobolGStar", "kinked", 6),
        published("GenzContinuous", "kinked", 3),
        published("GenzDiscontinuous", "kinked", 2),
        published("Ishigami", "oscillating"),
        published("GenzOscillatory", "oscillating", 3),
        published("Ackley", "oscillating", 2),
        published("RobotArm", "oscillating"),
        published("LinkletterSine", "additive"),
        Simulator("sum-of-waves", "additive", 8, _sum_of_waves),
        published("Piston", "smooth", noise=0.05),
        published("Ishigami", "oscillating", noise=0.1),
        replace(epidemic, name="epidemic-peak-noisy", kind="noisy", noise=0.03),
        epidemic,
        Simulator("predator-prey", "differential", 6, dynamics.predator_prey),
        Simulator("duffing", "differential", 4, dynamics.duffing),
        Simulator("heated-rod", "differential", 12, dynamics.heated_rod),
    ]
    return [*simulators, *recorded(data)]


def recorded(data: Path | None) -> list[Recorded]:
    """The CSV files of a folder, each with a header, its inputs and then one output."""
    return [
        Recorded(
            path.stem,
            np.loadtxt(path, delimiter=",", skiprows=1),
            cluster=14 if path.stem == "truss" else 1,
        )
        for path in (sorted(data.glob("*.csv")) if data else [])
    ]
