"""Solvers whose output is a whole history, with a kink or a limit that moves from run to run.

Each gives a row of values for each run. `tuning` serves to choose between ideas, and `reporting`
is kept for the manual's figures.
"""

from collections.abc import Callable, Iterator
from functools import wraps

import numpy as np

from benchmarks.simulators.base import Simulator
from benchmarks.simulators.solvers._making import solver
from gp_planning._base.types import Array

# Every solver takes this many steps, and keeps every tenth value.
_STEPS, _KEPT = 400, slice(9, None, 10)
History = Iterator[Array]


def _times(end: float) -> tuple[Array, float]:
    return np.arange(_STEPS) * end / _STEPS, end / _STEPS


def _buffered_stroke(force: Array, spring: Array, damping: Array, gap: Array) -> History:
    """A mass that is pushed towards a stiff end stop."""
    (times, h), (x, v) = _times(6), np.zeros((2, len(force)))
    for _ in times:
        v = v + h * (force - spring * x - damping * v - 20 * np.maximum(x - gap, 0))
        yield (x := x + h * v)


def _infected(
    contacts: Array, recovery: Array, trigger: Array, cut: Array, seeds: Array
) -> History:
    """An epidemic whose contacts are cut for good once enough people are ill."""
    (times, h), well, ill, peak = _times(120), 1 - seeds, seeds, seeds
    for _ in times:
        new = h * contacts * (1 - cut * np.clip(5 * (peak / trigger - 1), 0, 1)) * well * ill
        well, ill = well - new, ill + new - h * recovery * ill
        peak = np.maximum(peak, ill)
        yield ill


def _tank_level(inflow: Array, lasting: Array, outlet: Array, rim: Array) -> History:
    """A tank that takes a surge, and may overflow."""
    (times, h), level = _times(10), np.zeros_like(rim)
    for t in times:
        net = inflow * t * np.exp(-t / lasting) - outlet * np.sqrt(level)
        yield (level := np.clip(level + h * net, 0, rim))


def _rectified(peak: Array, drop: Array, source: Array, load: Array) -> History:
    """A capacitor that is charged through a diode."""
    (times, h), volts = _times(3), np.zeros_like(peak)
    for t in times:
        charging = np.maximum(peak * np.sin(2 * np.pi * t) - drop - volts, 0) / source
        yield (volts := volts + h * (charging - volts / load))


def _stock(growth: Array, capacity: Array, reserve: Array, effort: Array) -> History:
    """A population that is harvested only above a reserve."""
    (times, h), stock = _times(15), np.full_like(growth, 0.05)
    for _ in times:
        net = growth * stock * (1 - stock / capacity) - effort * np.maximum(stock - reserve, 0)
        yield (stock := stock + h * net)


def _stress(
    modulus: Array, limit: Array, hardening: Array, amplitude: Array, ageing: Array
) -> History:
    """A bar that yields in a cycle of strain."""
    (times, _), plastic = _times(1), np.zeros_like(limit)
    for t in times:
        strain = amplitude * np.sin(2 * np.pi * t)
        yielding = limit * (1 - ageing * t)
        elastic = np.clip(modulus * (strain - plastic), -yielding, yielding)
        plastic = strain - elastic / modulus
        yield elastic + hardening * strain


def _drug_level(dose: Array, uptake: Array, most: Array, half: Array, lag: Array) -> History:
    """A drug that is absorbed after a lag, and cleared at a rate that saturates."""
    (times, h), gut, blood = _times(24), dose, np.zeros_like(dose)
    for t in times:
        taken = h * uptake * gut * np.clip((t - lag) / h, 0, 1)
        gut, blood = gut - taken, blood + taken - h * most * blood / (half + blood)
        yield blood


def _motor_speed(gain: Array, reset: Array, torque: Array, inertia: Array, load: Array) -> History:
    """A speed controller whose motor has a greatest torque, and meets a load halfway."""
    (times, h), (speed, summed) = _times(10), np.zeros((2, len(gain)))
    for t in times:
        summed = summed + h * (1 - speed)
        drive = np.clip(gain * (1 - speed) + reset * summed, -torque, torque)
        yield (speed := speed + h * (drive - 0.2 * speed - load * (t > 5)) / inertia)


def _drop_height(height: Array, loss: Array, drag: Array) -> History:
    """A ball that bounces on a soft floor."""
    (times, h), x, v = _times(1.6), height, np.zeros_like(height)
    for _ in times:
        contact = np.maximum(-x, 0) * 2000 * np.maximum(1 - loss * v, 0)
        v = v + h * (contact - 9.81 - drag * v * np.abs(v))
        yield (x := x + h * v)


def _freezing(start: Array, cold: Array, transfer: Array, latent: Array) -> History:
    """The temperature of a food, which stays at zero while its water freezes."""
    (times, h), heat, degrees = _times(12), start + latent, start
    for _ in times:
        heat = heat - h * transfer * (degrees - cold)
        yield (degrees := np.maximum(heat - latent, 0) + 2 * np.minimum(heat, 0))


def _charging_current(most: Array, resistance: Array, cutoff: Array, start: Array) -> History:
    """A battery that is charged at constant current, and then at constant voltage."""
    (times, h), charge = _times(2), start
    for _ in times:
        current = np.clip((cutoff - 3.4 - 0.8 * charge**1.5) / resistance, 0, most)
        charge = charge + h * current
        yield current


def _runoff(rain: Array, lasting: Array, soak: Array, drying: Array, delay: Array) -> History:
    """The flow from a field, on which rain runs off only if it falls faster than it soaks in."""
    (times, h), (upper, lower) = _times(12), np.zeros((2, len(rain)))
    for t in times:
        excess = rain * np.exp(-(((t - 3) / lasting) ** 2)) - soak * (1 + np.exp(-drying * t))
        upper = upper + h * (np.maximum(excess, 0) - upper) / delay
        yield (lower := lower + h * (upper - lower) / delay)


def _curve(history: Callable[..., History], *box: tuple[float, float]) -> Simulator:
    @wraps(history)
    def values(*inputs: Array) -> Array:
        return np.column_stack(list(history(*inputs))[_KEPT])

    return solver("curve", values, *box)


def tuning() -> list[Simulator]:
    return [
        _curve(_buffered_stroke, (0.5, 1.5), (1, 3), (0.4, 1.5), (0.5, 1.2)),
        _curve(_infected, (0.2, 0.4), (0.07, 0.12), (0.03, 0.2), (0.2, 0.7), (1e-3, 5e-3)),
        _curve(_tank_level, (0.8, 2), (1, 2), (0.4, 0.9), (0.8, 2)),
        _curve(_rectified, (3, 9), (0.3, 1.5), (0.03, 0.3), (0.5, 4)),
        _curve(_stock, (0.4, 1.2), (0.8, 1.5), (0.3, 1), (0.2, 2)),
        _curve(_stress, (150, 250), (0.2, 0.5), (5, 40), (1e-3, 5e-3), (0, 0.4)),
    ]


def reporting() -> list[Simulator]:
    return [
        _curve(_drug_level, (5, 15), (0.4, 2), (0.6, 1.5), (0.5, 4), (0, 3)),
        _curve(_motor_speed, (1, 5), (0.3, 2), (0.6, 1.5), (0.5, 2), (0.1, 0.6)),
        _curve(_drop_height, (0.8, 1.6), (0.05, 0.3), (0, 0.2)),
        _curve(_freezing, (5, 25), (-30, -12), (0.2, 0.5), (15, 45)),
        _curve(_charging_current, (0.5, 1.5), (0.05, 0.25), (4, 4.2), (0, 0.4)),
        _curve(_runoff, (10, 40), (0.7, 2), (3, 9), (0.2, 1.5), (0.4, 1.5)),
    ]
