"""Engineering formulas whose inputs are no plain box. None chose a constant of the package."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import exp, log, pi, sqrt

import gp_planning as gpp
from gp_planning import Categorical, Integer, Log, Share
from gp_planning._base.types import Array
from gp_planning._space.space import region_of


@dataclass(frozen=True)
class MixedSimulator:
    """`formula` takes a data frame."""

    name: str
    features: str
    space: gpp.Space
    formula: Callable[[Any], Any]

    def __call__(self, X: Any) -> Array:
        return np.asarray(self.formula(X), dtype=float)

    def random_points(self, count: int, rng: np.random.Generator) -> Any:
        """Independent feasible points."""
        region = region_of(self.space)
        X = region.at_probabilities(rng.random((20 * count, region.n_inputs)))
        return region.as_user_points(X[region.allows(X)][:count])


def _of(levels: Any, values: dict[Any, float]) -> Any:
    return levels.map(values).astype(float)


def _panel(X: Any) -> Any:
    modulus = _of(X.material, {"steel": 210, "titanium": 114, "aluminium": 70})
    density = _of(X.material, {"steel": 7.85, "titanium": 4.4, "aluminium": 2.7})
    stiffness = X.skin**3 * 50 + X.ribs * X.height**3 / 3
    return (
        sqrt(modulus * stiffness / (density * (600 * X.skin + 4 * X.ribs * X.height))) / X.span**2
    )


def _pipe(X: Any) -> Any:
    reynolds = X.speed * X.bore / X.viscosity
    roughness = _of(X.lining, {"drawn": 2e-6, "steel": 5e-5, "cast": 3e-4, "concrete": 2e-3})
    turbulent = (2.457 * log(1 / ((7 / reynolds) ** 0.9 + 0.27 * roughness / X.bore))) ** 16
    friction = 8 * ((8 / reynolds) ** 12 + (turbulent + (37530 / reynolds) ** 16) ** -1.5) ** (
        1 / 12
    )
    return log((friction * 20 / X.bore + 0.9 * X.bends) * X.speed**2)


def _concrete(X: Any) -> Any:
    binder = X.cement + 0.4 * X.ash * (1 - exp(-X.days / 60))
    packing = 1 - 3 * (X.sand / (X.sand + X.gravel) - 0.4) ** 2
    return 110 * packing / 7 ** (X.water / binder) * X.days / (4 + 0.85 * X.days)


def _blend(X: Any) -> Any:
    excess = 1.6 * X.water * X.ethanol - 0.9 * X.water * X.glycerol + 0.5 * X.ethanol * X.glycol
    pure = 0.2 * X.ethanol + 2.8 * X.glycol + 7 * X.glycerol
    return pure * (293 / X.kelvin) ** 5 + 2 * excess - 0.02 * (X.kelvin - 293)


def _exchanger(X: Any) -> Any:
    units, ratio = X.conductance * X.tubes / 40 / X.cold, X.cold / X.hot
    by_layout = {
        "counter": (1 - exp(-units * (1 - ratio))) / (1 - ratio * exp(-units * (1 - ratio))),
        "parallel": (1 - exp(-units * (1 + ratio))) / (1 + ratio),
        "cross": 1 - exp(units**0.22 / ratio * (exp(-ratio * units**0.78) - 1)),
    }
    return X.cold * sum((X.layout == name) * value for name, value in by_layout.items())


def _cylinder(X: Any) -> Any:
    hoop = (X.inside * (X.bore**2 + X.outer**2) - 2 * X.outside * X.outer**2) / (
        X.outer**2 - X.bore**2
    )
    return sqrt(hoop**2 + hoop * X.inside + X.inside**2)


def _reactors(X: Any) -> Any:
    first = _of(X.catalyst, {"Pt": 1.0, "Pd": 0.6, "Ni": 0.15}) * exp(9 - 3600 / X.kelvin) * X.time
    second = (
        _of(X.catalyst, {"Pt": 0.3, "Pd": 0.05, "Ni": 0.04}) * exp(14 - 5600 / X.kelvin) * X.time
    )
    feed, product = 1 + 0 * first, 0 * first
    for stage in range(6):
        is_on = stage < X.tanks
        feed = feed / (1 + is_on * first / X.tanks)
        product = (product + is_on * first / X.tanks * feed) / (1 + is_on * second / X.tanks)
    return product


def _spring(X: Any) -> Any:
    shear = _of(X.wire_type, {"music": 81.7, "stainless": 69.0, "bronze": 41.4})
    active = X.coils - _of(X.ends, {"plain": 0.0, "ground": 1.0, "closed": 2.0})
    rate = 1e3 * shear * X.wire**4 / (8 * X.coil**3 * active)
    return sqrt(1e3 * rate / (X.mass + 6e-6 * X.wire**2 * X.coil * active)) / (2 * pi)


def mixed() -> list[MixedSimulator]:
    panel = gpp.Space(
        {"material": Categorical(["steel", "titanium", "aluminium"]), "ribs": Integer(2, 9)}
        | {"skin": (1, 4), "height": (10, 50), "span": (0.8, 1.6)},
        where=lambda X: X.height < 20 * X.skin,
    )
    pipe = gpp.Space(
        {"lining": Categorical(["drawn", "steel", "cast", "concrete"]), "bends": Integer(0, 12)}
        | {"viscosity": Log(1e-7, 1e-3), "bore": Log(0.02, 1), "speed": (0.5, 5)}
    )
    concrete = gpp.Space(
        {"cement": Share(0.08, 0.22), "ash": Share(0, 0.08), "water": Share(0.05, 0.1)}
        | {"sand": Share(0.2, 0.45), "gravel": Share(0.25, 0.55), "days": Log(1, 365)},
        where=lambda X: X.water < 0.75 * X.cement,
    )
    blend = gpp.Space(
        dict.fromkeys(["water", "ethanol", "glycol", "glycerol"], Share()) | {"kelvin": (275, 350)}
    )
    exchanger = gpp.Space(
        {"layout": Categorical(["counter", "parallel", "cross"]), "tubes": Integer(10, 120)}
        | {"conductance": Log(0.3, 10), "cold": (0.5, 5), "hot": (0.5, 8)},
        where=lambda X: X.cold < 0.98 * X.hot,
    )
    cylinder = gpp.Space(
        {"bore": (20, 100), "outer": (30, 160), "inside": (10, 200), "outside": (0, 60)},
        where=lambda X: (X.outer > 1.2 * X.bore) & (X.inside > X.outside),
    )
    reactors = gpp.Space(
        {"catalyst": Categorical(["Pt", "Pd", "Ni"]), "tanks": Integer(1, 6)}
        | {"kelvin": (330, 450), "time": Log(0.1, 100)}
    )
    spring = gpp.Space(
        {"wire_type": Categorical(["music", "stainless", "bronze"]), "coils": Integer(5, 20)}
        | {"ends": Categorical(["plain", "ground", "closed"]), "mass": Log(0.2, 20)}
        | {"wire": (1, 5), "coil": (8, 50)},
        where=lambda X: (X.coil > 4 * X.wire) & (X.coil < 12 * X.wire),
    )
    return [
        MixedSimulator("panel", "levels, count, constraint", panel, _panel),
        MixedSimulator("pipe", "levels, count, logs", pipe, _pipe),
        MixedSimulator("concrete", "shares, log, constraint", concrete, _concrete),
        MixedSimulator("blend", "shares", blend, _blend),
        MixedSimulator("exchanger", "levels, count, log, constraint", exchanger, _exchanger),
        MixedSimulator("cylinder", "constraint", cylinder, _cylinder),
        MixedSimulator("reactors", "levels, count, log", reactors, _reactors),
        MixedSimulator("spring", "two factors, count, log, constraint", spring, _spring),
    ]
