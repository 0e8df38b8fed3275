"""Simulators whose inputs are to be found from measurements of their outputs.

Each function gives a list of outputs. `tuning` serves to choose between ideas, and `reporting` is
kept for the manual's figures.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special, stats

from gp_planning._base.types import Array

Outputs = list[Array]


@dataclass(frozen=True)
class Inverse:
    """The function takes the `unknowns`, and then any inputs that experiments set.

    `experiments` has a row of settings for each. A measurement's sd is `precision` times the
    output's own over the prior. If `as_ranges`, it is given as two sd to each side.
    """

    function: Callable[..., Outputs]
    unknowns: list[Any]
    experiments: list[list[float]] = field(default_factory=lambda: [[]])
    precision: float = 0.1
    as_ranges: bool = False
    is_curve: bool = False

    @property
    def name(self) -> str:
        return self.function.__name__.strip("_").replace("_", "-")


def _epidemic(contact: Array, onset: Array, recovery: Array, seeded: Array) -> Outputs:
    """The infectious share in an SEIR model, every 15 days."""
    s, e, i, seen = 1 - seeded, seeded, 0 * seeded, []
    for day in range(1, 91):
        new = s * -np.expm1(-contact * i)
        s, e, i = s - new, e + new - onset * e, i + onset * e - recovery * i
        if day % 15 == 0:
            seen.append(i)
    return seen


def _hot_spot(spread: Array, loss: Array, place: Array, power: Array, width: Array) -> Outputs:
    """A pulse of heat in a long rod, at three sensors and two times."""
    return [
        power * np.exp(-loss * t - (x - place) ** 2 / (2 * size)) / np.sqrt(size)
        for t in (0.5, 2.0)
        for size in [width**2 + 2 * spread * t]
        for x in (0.2, 0.5, 0.8)
    ]


def _duffing(stiffness: Array, damping: Array, cubic: Array, start: Array) -> Outputs:
    """A stiffening spring that is let go, at five times."""
    x, v, seen = start, 0 * start, []
    for step in range(1, 61):
        v = v - 0.07 * (stiffness * x + cubic * x**3 + damping * v)
        x = x + 0.07 * v
        if step % 12 == 0:
            seen.append(x)
    return seen


def _saturating_motor(
    gain: Array, reset: Array, torque: Array, inertia: Array, drag: Array
) -> Outputs:
    """A speed controller with a greatest torque, whose overshoot is often none."""
    speed, summed, peak, error, heat = np.zeros((5, len(gain)))
    for _ in range(80):
        summed = summed + 0.075 * (1 - speed)
        drive = np.clip(gain * (1 - speed) + reset * summed, -torque, torque)
        speed = speed + 0.075 * (drive - drag * speed) / inertia
        peak, error = np.maximum(peak, speed), error + 0.075 * np.abs(1 - speed)
        heat = heat + 0.075 * drive**2
    return [np.maximum(peak - 1, 0), error, heat]


def _two_compartments(
    uptake: Array, volume: Array, clearance: Array, out: Array, back: Array, absorbed: Array
) -> Outputs:
    """The concentration of a drug after one dose, as a curve of 16 times."""
    gut, blood, tissue, seen = absorbed, 0 * out, 0 * out, []
    for step in range(1, 65):
        taken, moved = gut * -np.expm1(-0.2 * uptake), 0.2 * (out * blood - back * tissue)
        gut, tissue = gut - taken, tissue + moved
        blood = blood + taken - moved - 0.2 * clearance / volume * blood
        if step % 4 == 0:
            seen.append(blood / volume)
    return seen


def _ladder(*resistances: Array) -> Outputs:
    """The voltages along a ladder of resistors, fed from either end, and the currents fed."""
    seen = []
    for series, shunt in (
        (resistances[:4], resistances[4:]),
        (resistances[3::-1], resistances[:3:-1]),
    ):
        volts, current, nodes = 1.0 + 0 * series[0], 0 * series[0], []
        for r, leak in zip(series, shunt, strict=True):
            nodes.append(volts)
            current = current + volts / leak
            volts = volts + current * r
        seen += [node / volts for node in nodes[::2]] + [current / volts]
    return seen


def _thrown_ball(drag: Array, lift: Array, speed: Array, angle: Array) -> Outputs:
    """Where a spinning ball is after two seconds."""
    u, v, x, y = speed * np.cos(angle), speed * np.sin(angle), 0 * speed, 0 * speed
    for _ in range(40):
        size = 0.05 * np.hypot(u, v)
        u, v = u - size * (drag * u + lift * v), v - size * (drag * v - lift * u) - 0.49
        x, y = x + 0.05 * u, y + 0.05 * v
    return [x, y]


def _resonator(natural: Array, damping: Array, force: Array) -> Outputs:
    """Amplitudes at two near speeds, which a resonance above or below them can explain."""
    sizes = [force / np.hypot(natural**2 - w**2, 2 * damping * natural * w) for w in (1.0, 1.04)]
    return [*sizes, force * (1 + damping)]


def _hares(birth: Array, hunting: Array, growth: Array, death: Array) -> Outputs:
    """Prey and predators, each counted three times."""
    prey, hunters, seen = 1 + 0 * birth, 0.5 + 0 * birth, []
    for step in range(1, 61):
        prey = prey * np.exp(0.08 * (birth - hunting * hunters))
        hunters = hunters * np.exp(0.08 * (growth * prey - death))
        if step % 20 == 0:
            seen += [prey, hunters]
    return seen


def _flow_stress(
    start: Array, hardening: Array, power: Array, soft: Array, heating: Array, degrees: Array
) -> Outputs:
    """A metal that hardens with strain, and softens with the heat of its own work."""
    seen = []
    for step in range(1, 31):
        hot = np.clip((degrees - 20) / 900, 0, 1)
        stress = (start + hardening * (0.02 * step) ** power) * (1 - hot**soft)
        degrees = degrees + 0.02 * heating * stress
        if step in (2, 30):
            seen.append(stress)
    return seen


def _aquifer(recharge: Array, pumping: Array, *log_conductivities: Array) -> Outputs:
    """The water table between two rivers, across five soils and with a well in the middle."""
    resistances = [np.exp(-k) for k in log_conductivities]
    gained = [recharge * (j + 0.5) - pumping * (j >= 3) for j in range(5)]
    pairs = list(zip(resistances, gained, strict=True))
    inflow = (36 - sum(r * q for r, q in pairs)) / sum(resistances)
    squares = 100 - np.cumsum([r * (inflow + q) for r, q in pairs], axis=0)
    return [*np.sqrt(squares[:4].clip(0)), inflow]


def _warming(
    feedback: Array, upper: Array, deep: Array, mixing: Array, aerosol: Array, doubling: Array
) -> Outputs:
    """A surface and a deep ocean under greenhouse gases, aerosols and one eruption."""
    surface, ocean, seen = 0 * upper, 0 * upper, []
    for year in range(1, 76):
        t = year / 75
        forcing = 0.8 * doubling * t**2 - aerosol * min(1.4 * t, 1) ** 2 - 2 * (year == 60)
        down = mixing * (surface - ocean)
        gain = forcing - feedback * surface
        surface, ocean = surface + 2 * (gain - down) / upper, ocean + 2 * down / deep
        if year in (45, 60, 75):
            seen.append(surface)
    return [*seen, ocean * deep, gain]


def _carbon(
    light: Array,
    to_leaf: Array,
    breath: Array,
    fall: Array,
    death: Array,
    decay: Array,
    kept: Array,
    slow: Array,
    warmth: Array,
) -> Outputs:
    """The growth and the stocks of a forest after 200 years."""
    leaf, wood, soil = 0.2 + 0 * light, 0 * light, 5 + 0 * light
    for decade in range(20):
        growth = light * -np.expm1(-4 * leaf) * (1 - breath)
        leaf = to_leaf * growth / fall
        wood = wood + 10 * ((1 - to_leaf) * growth - death * wood)
        shed = fall * leaf + death * wood
        soil = soil + 10 * (kept * shed - slow * warmth ** (decade / 40) * soil)
    return [growth, leaf, wood, shed / decay, soil]


def _spill(mass: Array, spread: Array, place: Array, delay: Array) -> Outputs:
    """Two spills in a channel, at three places and two times."""

    def plume(x: Any, t: Any) -> Array:
        return np.asarray(mass / np.sqrt(spread * t) * np.exp(-(x**2) / (4 * spread * t)))

    return [plume(x, t) + plume(x - place, t - delay) for x in (0, 1, 2.5) for t in (40, 60)]


def _battery(
    capacity: Array, series: Array, polar: Array, lag: Array, knee: Array, charge: Array
) -> Outputs:
    """A cell's voltage under a steady load, as a curve of 20 times."""
    return [
        3.5 + 0.6 * left - 0.8 * np.exp(-knee * left) - series + polar * np.expm1(-t / lag)
        for t in np.linspace(0.02, 1, 20).tolist()
        for left in [charge - t / capacity]
    ]


def _ignition(rate: Array, barrier: Array, heat: Array) -> Outputs:
    """A cooled reaction that may run away: what is left at three times, and the hottest."""
    left, degrees, hottest, seen = 1 + 0 * rate, 0 * rate, 0 * rate, []
    for step in range(1, 61):
        burnt = -left * np.expm1(-0.05 * rate * np.exp(barrier * degrees / (1 + degrees)))
        left, degrees = left - burnt, 0.92 * degrees + heat * burnt
        hottest = np.maximum(hottest, degrees)
        if step % 20 == 0:
            seen.append(left)
    return [*seen, hottest]


def _clamped_beam(*stiffnesses: Array) -> Outputs:
    """The sag under each of seven loads, of a beam in ten parts that is clamped at both ends."""
    x, soft = np.arange(0.05, 1, 0.1), 1 / np.column_stack(stiffnesses)
    a, b, c = (soft @ x**k for k in range(3))
    seen = []
    for place in np.linspace(0.15, 0.85, 7):
        moment = np.maximum(place - x, 0)
        p, q = soft @ moment, soft @ (moment * x)
        seen.append(soft @ moment**2 - (c * p**2 - 2 * b * p * q + a * q**2) / (a * c - b**2))
    return seen


def _catchment(store: Array, drying: Array, quick: Array, slow: Array, split: Array) -> Outputs:
    """A soil that spills when full into two reservoirs: the flow on five days, and its peak."""
    rain = 25 * special.expit(9 * np.sin(0.5 * np.arange(50)) - 6)
    soil, fast, base, flows = 0.4 * store, 0 * store, 0 * store, []
    for fallen in rain.tolist():
        soil = soil * (1 - drying / store) + fallen
        spilt = np.maximum(soil - store, 0)
        soil = soil - spilt
        fast, base = (1 - quick) * fast + split * spilt, (1 - slow) * base + (1 - split) * spilt
        flows.append(quick * fast + slow * base)
    return [*(flows[day] for day in (17, 24, 30, 37, 49)), np.max(flows, axis=0)]


def tuning() -> list[Inverse]:
    return [
        Inverse(_epidemic, [(0.3, 0.7), (0.15, 0.4), (0.08, 0.2), (1e-3, 1e-2)]),
        Inverse(_hot_spot, [(0.005, 0.04), (0.05, 0.6), (0.2, 0.8), (0.5, 2), (0.05, 0.2)]),
        Inverse(_duffing, [(1, 3), (0.1, 0.6), (0, 1.5), (0.5, 1.5)]),
        Inverse(_saturating_motor, [(2, 5), (0.3, 1.5), (0.8, 1.6), (0.6, 1.6), (0.2, 0.6)]),
        Inverse(
            _two_compartments,
            [stats.lognorm(0.35, scale=median) for median in (1, 30, 6, 0.4, 0.25)] + [(0.6, 1)],
            precision=0.2,
            is_curve=True,
        ),
        Inverse(_ladder, [(0.3, 2)] * 4 + [(2, 12)] * 4),
        Inverse(_thrown_ball, [(0.005, 0.06), (0, 0.03), (15, 35)], [[0.2], [0.5], [0.8], [1.1]]),
        Inverse(_resonator, [(0.6, 1.5), (0.08, 0.25), (0.5, 1.5)]),
    ]


def reporting() -> list[Inverse]:
    return [
        Inverse(_ignition, [(0.15, 0.6), (2, 6), (0.3, 1)]),
        Inverse(_hares, [(0.6, 1.4), (0.6, 1.4), (0.5, 1.2), (0.6, 1.4)]),
        Inverse(_spill, [(7, 13), (0.02, 0.12), (0.01, 3), (25, 35)]),
        Inverse(_catchment, [(40, 150), (1, 5), (0.2, 0.7), (0.01, 0.1), (0.2, 0.9)]),
        Inverse(
            _flow_stress,
            [(100, 400), (200, 700), (0.15, 0.6), (0.6, 1.5), (0.1, 0.5)],
            [[25.0], [250.0], [500.0]],
        ),
        Inverse(
            _warming,
            [(0.6, 2), (5, 12), (50, 200), (0.4, 1.2), stats.norm(1, 0.35), stats.norm(3.7, 0.3)],
        ),
        Inverse(
            _battery,
            [(1.15, 1.6), (0.02, 0.15), (0.02, 0.15), (0.03, 0.3), (6, 20), (0.9, 1)],
            precision=0.2,
            is_curve=True,
        ),
        Inverse(_aquifer, [(0.5, 3), (1, 8), *[stats.norm(0, 0.6)] * 5]),
        Inverse(
            _carbon,
            [(1.5, 3), (0.25, 0.45), (0.4, 0.6), (0.4, 1.2), (0.01, 0.04)]
            + [(0.1, 0.4), (0.1, 0.3), (0.005, 0.02), (1.5, 2.5)],
            precision=0.15,
            as_ranges=True,
        ),
        Inverse(_clamped_beam, [(0.4, 1.6)] * 10),
    ]
