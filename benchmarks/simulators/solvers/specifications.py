"""Parts and processes that must meet several limits, with their inputs' scatter.

Each function gives its outputs by name. `tuning` serves to choose between ideas, and `reporting` is
kept for the manual's figures.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from gp_planning._base.types import Array

Outputs = dict[str, Array]


@dataclass(frozen=True)
class Specification:
    """`limits` give each output and side a weight, in proportion to its own chance of a miss.

    A weight of 0 puts the limit three standard deviations past every output. `correlation` has the
    rank correlations of pairs of inputs, by their numbers.
    """

    function: Callable[..., Outputs]
    inputs: list[Any]
    limits: dict[tuple[str, str], float]
    correlation: dict[tuple[int, int], float] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.function.__name__.strip("_").replace("_", "-")


def _about(*values: tuple[float, float]) -> list[Any]:
    """Make lognormal inputs from medians and relative scatters."""
    return [stats.lognorm(scatter, scale=median) for median, scatter in values]


def _amplifier(beta: Array, upper: Array, lower: Array, rc: Array, re: Array, c: Array) -> Outputs:
    """A common-emitter stage, whose swing ends at cut-off or at saturation."""
    base, source = 12 * lower / (upper + lower), upper * lower / (upper + lower)
    current = (base - 0.68) / (re + source / beta)
    gain = rc / (0.3 * re + 0.026 / current)
    swing = np.minimum(current * rc, 11.8 - current * (rc + re))
    corner = 1e-6 / (2 * np.pi * 600 * c * (1 + gain))
    return {"gain": gain, "swing": swing, "corner": corner, "power": 12e3 * current}


def _bracket(load: Array, side: Array, width: Array, depth: Array, modulus: Array) -> Outputs:
    """A cantilever that is bent in two planes."""
    stress = 600 * (load / (width * depth**2) + side / (width**2 * depth))
    sag = 4e6 / (modulus * width * depth) * np.hypot(load / depth**2, side / width**2)
    pitch = np.minimum(width, depth) * np.sqrt(modulus) / 100
    return {"stress": stress, "sag": sag, "pitch": pitch, "mass": width * depth}


def _servo(gain: Array, reset: Array, torque: Array, inertia: Array, drag: Array) -> Outputs:
    """A speed controller with a greatest torque, whose overshoot is often none."""
    speed, summed, peak, error, heat = np.zeros((5, len(gain)))
    for _ in range(300):
        summed = summed + 0.02 * (1 - speed)
        drive = np.clip(gain * (1 - speed) + reset * summed, -torque, torque)
        speed = speed + 0.02 * (drive - drag * speed) / inertia
        peak, error = np.maximum(peak, speed), error + 0.02 * np.abs(1 - speed)
        heat = heat + 0.02 * drive**2
    return {"overshoot": np.maximum(peak - 1, 0), "error": error, "heat": heat}


def _converter(supply: Array, coil: Array, store: Array, series: Array, load: Array) -> Outputs:
    """A buck converter, which conducts only part of the time under a light load."""
    k = 2 * coil * 1e5 / load
    volts = supply * np.maximum(0.4, 2 / (1 + np.sqrt(1 + 4 * k / 0.16))) * load / (load + 0.15)
    swing = (supply - volts) * 0.4 / (coil * 1e5)
    ripple = swing * np.hypot(series, 1 / (8e5 * store))
    return {"volts": volts, "ripple": ripple, "peak": volts / load + swing / 2}


def _isolator(mass: Array, spring: Array, damper: Array, speed: Array) -> Outputs:
    """A machine on mounts, which now and then runs near its resonance."""
    ratio, zeta = speed / np.sqrt(spring / mass), damper / (2 * np.sqrt(spring * mass))
    size = np.hypot(1 - ratio**2, 2 * zeta * ratio)
    force = speed**2 * np.hypot(1, 2 * zeta * ratio) / size
    return {"force": force, "motion": ratio**2 / size / mass, "droop": mass / spring}


def _coil_spring(wire: Array, coil: Array, turns: Array, shear: Array, free: Array) -> Outputs:
    """A spring that is pressed to a set length, unless its coils close first."""
    rate, index = shear * wire**4 / (8 * coil**3 * turns), coil / wire
    force = rate * (free - np.maximum(30, 1.1 * wire * (turns + 2)))
    stress = (
        ((4 * index - 1) / (4 * index - 4) + 0.615 / index) * 8 * force * index / np.pi / wire**2
    )
    return {"force": force, "stress": stress, "surge": wire * np.sqrt(shear) / (coil**2 * turns)}


def _active_filter(r1: Array, r2: Array, c1: Array, c2: Array, gain: Array) -> Outputs:
    """A Sallen-Key low-pass filter, whose response has a peak only if it is lightly damped."""
    w = 1 / np.sqrt(r1 * r2 * c1 * c2)
    q = 1 / (w * (c2 * (r1 + r2) + r1 * c1 * (1 - gain)))
    bend = 1 - 0.5 / q**2
    peaking = 20 * np.log10(np.where(bend > 0, q / np.sqrt(np.abs(1 - 0.25 / q**2)), 1))
    stop = -20 * np.log10(np.hypot(1 - (5 / w) ** 2, 5 / w / q) / gain)
    return {"corner": w * np.sqrt(bend + np.hypot(bend, 1)), "peaking": peaking, "stop": stop}


def _dosing(uptake: Array, volume: Array, most: Array, half: Array, absorbed: Array) -> Outputs:
    """Three doses of a drug that is cleared at a rate which saturates."""
    gut, blood, peak, area = np.zeros((4, len(uptake)))
    for step in range(360):
        gut = gut + 100 * absorbed * (step % 120 == 0)
        taken = 0.1 * uptake * gut
        gut, blood = gut - taken, blood + (taken - 0.1 * most * blood / (half + blood)) / volume
        peak, area = np.maximum(peak, blood), area + 0.1 * blood
    return {"peak": peak, "trough": blood, "exposure": area}


def _suspension(body: Array, spring: Array, damper: Array, tyre: Array, bump: Array) -> Outputs:
    """A quarter of a car over a bump, with a stop and a tyre that can leave the road."""
    x, v, z, u, jolt, travel, load = np.zeros((7, len(body)))
    for t in np.arange(0, 1, 0.002):
        road, gap = bump * np.sin(np.pi * min(t / 0.2, 1)) ** 2, z - x
        strut = spring * gap + damper * (u - v) + 1e5 * np.maximum(gap - 0.065, 0)
        grip = np.maximum(tyre * (road - z), -9.81 * (body + 40))
        v, u = v + 0.002 * strut / body, u + 0.002 * (grip - strut) / 40
        x, z = x + 0.002 * v, z + 0.002 * u
        jolt, travel = np.maximum(jolt, np.abs(strut) / body), np.maximum(travel, np.abs(gap))
        load = np.maximum(load, grip)
    return {"jolt": jolt, "travel": travel, "load": load}


def _batch_reactor(rate: Array, side: Array, heat: Array, cooling: Array, start: Array) -> Outputs:
    """Two reactions in a row, of which the first gives off heat."""
    a, b, degrees, hottest = np.ones_like(rate), 0 * rate, start, start
    for _ in range(300):
        first = -a * np.expm1(-0.01 * rate * np.exp((degrees - 50) / 18))
        second = -b * np.expm1(-0.01 * side * np.exp((degrees - 50) / 12))
        a, b = a - first, b + first - second
        degrees = degrees + heat * first - 0.01 * cooling * (degrees - 45)
        hottest = np.maximum(hottest, degrees)
    return {"product": b, "residue": a, "hottest": hottest, "waste": 1 - a - b}


def _pump_loop(
    head: Array, bore: Array, valve: Array, lift: Array, warmth: Array, wear: Array
) -> Outputs:
    """A pump on its system curve, with the margin that keeps it from cavitating."""
    loss = (0.02 * 60 / bore + valve) / (12.1 * bore**4)
    flow = np.sqrt(np.maximum(head - lift, 0) / (loss + 4e4 * wear))
    efficiency = 0.78 * np.exp(-((flow / 0.014 - 1) ** 2)) / wear**0.3
    margin = 8 - 0.24 * np.exp((warmth - 20) / 19) - 0.15 * loss * flow**2 - 1.2e4 * flow**2
    power = 9.81 * flow * (lift + loss * flow**2) / efficiency
    return {"flow": 1e3 * flow, "power": power, "margin": margin}


def _bolted_joint(
    torque: Array, friction: Array, ratio: Array, pull: Array, settle: Array
) -> Outputs:
    """A tightened bolt, which takes the whole load once its joint opens."""
    preload = torque / (0.012 * (0.04 + 1.15 * friction))
    kept = preload - settle
    tension = np.maximum(kept + ratio * pull, pull)
    stress = np.hypot(tension / 84, np.sqrt(3) * preload * (0.3 + 6 * friction) / 220)
    clamp = np.maximum(kept - (1 - ratio) * pull, 0)
    return {"stress": stress, "clamp": clamp, "swing": (tension - kept) / 168}


def _power_supply(peak: Array, store: Array, load: Array, source: Array) -> Outputs:
    """A rectifier and its capacitor, over the last of five cycles, with four digits kept."""
    volts, surge, seen = 0.8 * peak, 0 * peak, []
    for t in np.arange(0, 0.1, 1e-4):
        current = np.maximum(peak * np.sin(100 * np.pi * t) - 0.7 - volts, 0) / source
        volts = volts + 1e-4 * (current - volts / load) / store
        if t >= 0.08:
            surge = np.maximum(surge, current)
            seen.append(volts)
    level, ripple = np.mean(seen, axis=0), np.ptp(seen, axis=0)
    return {"level": level.round(2), "ripple": ripple.round(3), "surge": surge.round(3)}


def _limits(above: dict[str, float], below: dict[str, float]) -> dict[tuple[str, str], float]:
    sides = {"above": above, "below": below}
    return {(name, side): weight for side in sides for name, weight in sides[side].items()}


def tuning() -> list[Specification]:
    return [
        Specification(
            _amplifier,
            _about(
                (150, 0.3), (47e3, 0.04), (10e3, 0.04), (3.9e3, 0.04), (1e3, 0.04), (4e-12, 0.2)
            ),
            _limits({"gain": 2, "power": 0}, {"gain": 2, "swing": 3, "corner": 1}),
        ),
        Specification(
            _bracket,
            _about((1000, 0.1), (500, 0.2), (2.9, 0.04), (3, 0.04), (2.9e7, 0.05)),
            _limits({"stress": 3, "sag": 3, "mass": 2}, {"pitch": 1}),
            {(0, 1): 0.6},
        ),
        Specification(
            _servo,
            [(2, 5), (0.3, 1.5), (0.8, 1.6), (0.6, 1.6), (0.2, 0.6)],
            _limits({"overshoot": 3, "error": 2, "heat": 2}, {}),
        ),
        Specification(
            _converter,
            _about((12, 0.03), (22e-6, 0.12), (47e-6, 0.15), (0.03, 0.3), (5.5, 0.2)),
            _limits({"volts": 3, "ripple": 2, "peak": 1}, {"volts": 2}),
        ),
        Specification(
            _isolator,
            _about((100, 0.12), (4e4, 0.15), (500, 0.2), (32, 0.08)),
            _limits({"force": 2, "motion": 1, "droop": 4}, {}),
        ),
    ]


def reporting() -> list[Specification]:
    return [
        Specification(
            _coil_spring,
            _about((2.5, 0.015), (20, 0.02), (8.5, 0.04), (79e3, 0.03), (55, 0.02)),
            _limits({"force": 2, "stress": 2}, {"force": 3, "surge": 1}),
        ),
        Specification(
            _active_filter,
            _about((1, 0.04), (1, 0.04), (1, 0.07), (1, 0.07), (1.6, 0.03)),
            _limits({"corner": 2, "peaking": 3, "stop": 1}, {"corner": 2}),
            {(0, 1): 0.8, (2, 3): 0.5},
        ),
        Specification(
            _dosing,
            _about((1, 0.35), (30, 0.15), (14, 0.2), (3, 0.25), (0.8, 0.08)),
            _limits({"peak": 3, "exposure": 2}, {"trough": 3, "peak": 1}),
            {(1, 2): 0.5},
        ),
        Specification(
            _suspension,
            [(250, 400), (16e3, 26e3), (900, 2000), (16e4, 24e4), (0.04, 0.09)],
            _limits({"jolt": 2, "travel": 3, "load": 2}, {}),
        ),
        Specification(
            _batch_reactor,
            _about((1, 0.12), (0.05, 0.2), (45, 0.08), (3, 0.12), (48, 0.03)),
            _limits({"residue": 3, "hottest": 2, "waste": 0.5}, {"product": 3}),
        ),
        Specification(
            _pump_loop,
            [(30, 36), (0.075, 0.085), (3, 12), (10, 18), (20, 70), (0.9, 1.3)],
            _limits({"flow": 1, "power": 2}, {"flow": 3, "margin": 2}),
        ),
        Specification(
            _bolted_joint,
            _about((80, 0.06), (0.13, 0.18), (0.2, 0.15), (22e3, 0.18), (3e3, 0.3)),
            _limits({"stress": 3, "swing": 2}, {"clamp": 4}),
        ),
        Specification(
            _power_supply,
            _about((12, 0.04), (1e-3, 0.12), (100, 0.15), (2, 0.15)),
            _limits({"level": 2, "ripple": 3, "surge": 0}, {"level": 3}),
        ),
    ]
