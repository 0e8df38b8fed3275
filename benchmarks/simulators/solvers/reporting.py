"""The solvers on which results are reported. No constant of the package may be chosen on them."""

import numpy as np

from benchmarks.simulators.base import Simulator
from benchmarks.simulators.solvers._making import solver
from gp_planning._base.types import Array


def _rocket_apogee(
    thrust: Array, burn: Array, dry: Array, fuel: Array, drag: Array, tilt: Array
) -> Array:
    """The height of a sounding rocket, whose drag doubles through the speed of sound."""
    u, v, z, top = np.zeros((4, len(thrust)))
    for t in np.arange(0, 50, 0.04):
        lit, speed = np.clip((burn - t) / 0.04, 0, 1), np.hypot(u, v)
        mass = dry + fuel * np.clip(1 - t / burn, 0, 1)
        slowing = drag * np.interp(speed, [270, 340, 700], [1, 2.2, 1.5]) * np.exp(-z.clip(0) / 8e3)
        u = u + 0.04 * (lit * thrust * np.sin(tilt) - slowing * speed * u) / mass
        v = v + 0.04 * ((lit * thrust * np.cos(tilt) - slowing * speed * v) / mass - 9.81)
        z = z + 0.04 * v
        top = np.maximum(top, z)
    return top


def _rectifier_ripple(
    volts: Array, capacitance: Array, load: Array, source: Array, drop: Array
) -> Array:
    """The ripple behind a bridge of diodes, which conduct only near each peak."""
    v, low, high, h = volts - 2 * drop, np.full_like(volts, np.inf), np.zeros_like(volts), 2e-5
    for step in range(3000):
        driving = volts * abs(np.sin(2 * np.pi * 50 * h * step)) - 2 * drop
        v = v + h * (np.maximum(driving - v, 0) / source - v / load) / (capacitance * 1e-6)
        if step >= 2500:
            low, high = np.minimum(low, v), np.maximum(high, v)
    return high - low


def _traffic_delay(demand: Array, peak: Array, capacity: Array, drop: Array, width: Array) -> Array:
    """The hours lost at a bottleneck whose capacity falls under a queue. Often there is none."""
    queue, lost = np.zeros((2, len(demand)))
    for t in np.arange(0, 6, 0.005):
        arriving = demand + peak * np.exp(-(((t - 2) / width) ** 2))
        served = capacity * (1 - drop * np.minimum(queue / 100, 1))
        queue = np.maximum(queue + 0.005 * (arriving - served), 0)
        lost += 0.005 * queue
    return lost


def _solar_self_sufficiency(
    panels: Array, battery: Array, base: Array, evening: Array, inverter: Array, efficiency: Array
) -> Array:
    """The share of a week's demand that panels and a battery meet. It stops at 1."""
    stored, bought, needed = 0.8 * battery, np.zeros_like(base), np.zeros_like(base)
    for t in np.arange(8, 176, 0.25):
        sky = (1, 0.7, 0.9, 0.5, 1, 0.8, 0.9, 1)[int(t // 24)]
        made = np.minimum(panels * sky * max(np.sin(np.pi * (t % 24 - 6) / 12), 0), inverter)
        demand = base + evening * (18 <= t % 24 < 22)
        stored = stored + 0.25 * np.where(made > demand, efficiency, 1) * (made - demand)
        bought, needed = bought + np.maximum(-stored, 0), needed + 0.25 * demand
        stored = np.clip(stored, 0, battery)
    return 1 - bought / needed


def _crack_growth_life(
    crack: Array, stress: Array, ratio: Array, exponent: Array, toughness: Array, threshold: Array
) -> Array:
    """The logarithm of the cycles until a crack breaks its plate, or runs through it."""
    a, cycles = crack * 1e-3, np.ones_like(crack)
    for _ in range(500):
        swing = stress * np.sqrt(np.pi * a / np.cos(np.pi * np.minimum(a, 0.03) / 0.07))
        rate = 1e-8 * (np.maximum(swing - threshold * (1 - ratio), 0.3) / 10) ** exponent
        room = np.minimum(np.log(toughness * (1 - ratio) / swing) / 0.005, np.log(0.03 / a) / 0.01)
        cycles += np.clip(room, 0, 1) * 0.01 * a / rate
        a = 1.01 * a
    return np.log10(cycles)


def _slope_safety(
    angle: Array,
    cohesion: Array,
    friction: Array,
    weight: Array,
    water: Array,
    weak: Array,
    depth: Array,
) -> Array:
    """The least factor of safety over slip circles, some of which cut a weak layer (Bishop)."""
    run, least = 10 / np.tan(np.radians(angle)), np.full_like(angle, np.inf)
    places, tan = (np.arange(12)[:, None] + 0.5) / 12, np.tan(np.radians(friction))
    for start, behind, sag in np.ndindex(3, 3, 4):
        left, right = -3.0 * start, run + 2 + 3 * behind
        x, bow = left + places * (right - left), 2 + 2 * sag
        base = 10 * places - 4 * bow * places * (1 - places)
        dip = np.arctan((10 - 4 * bow * (1 - 2 * places)) / (right - left))
        W = weight * np.maximum(np.clip(10 * x / run, 0, 10) - base, 0)
        soft = 1 - (1 - weak) * np.clip(-depth - base, 0, 1)
        holding = soft * (cohesion * np.minimum(W / 5, 1) + W * (1 - water) * tan)
        factor = np.ones_like(angle)
        for _ in range(12):
            bearing = np.maximum(np.cos(dip) + np.sin(dip) * soft * tan / factor, 0.2)
            factor = (holding / bearing).sum(axis=0) / np.maximum((W * np.sin(dip)).sum(axis=0), 1)
        least = np.minimum(least, factor)
    return least


def _drug_time_above(
    dose: Array, absorption: Array, volume: Array, most: Array, half: Array, level: Array
) -> Array:
    """The hours of three days in which a drug with saturable clearance is above its level."""
    gut, c, hours = np.zeros((3, len(dose)))
    for step in range(3600):
        gut = gut + dose * (step % 600 == 0)
        new = c + 0.02 * (absorption * gut / volume - most * c / (half + c))
        hours += 0.02 * np.clip((np.maximum(c, new) - level) / (np.abs(new - c) + 1e-12), 0, 1)
        gut, c = gut * (1 - 0.02 * absorption), new
    return hours


def _turbine_energy(
    wind: Array, gusts: Array, radius: Array, rated: Array, cutout: Array, inertia: Array
) -> Array:
    """The mean power of a rotor that lags the wind, and is held at its rating or shut down."""
    spin, total = 7 * wind / radius, np.zeros_like(wind)
    for t in np.arange(0, 600, 0.5):
        v = wind * (1 + gusts * (np.sin(t / 31) + 0.6 * np.sin(t / 7.3) + 0.4 * np.sin(t / 2.9)))
        spin = spin + 0.5 * (7 * v / radius - spin) / inertia
        share = 0.46 * np.maximum(1 - ((spin * radius / v - 7) / 5) ** 2, 0)
        power = np.minimum(0.6e-3 * np.pi * radius**2 * share * v**3, rated)
        total += power * (v > 3.5) * np.clip(cutout - v, 0, 1)
    return total / 1200


def _flash_vapour(T: Array, pressure: Array, light: Array, heavy: Array) -> Array:
    """The share of a mixture that boils off (Rachford and Rice). It stops at both 0 and 1."""
    z = np.array([light, 1 - light - heavy, heavy])
    K = np.exp(10.6 * (1 - np.array([[272.0], [309], [342]]) / T)) / pressure
    low, high = np.zeros_like(T), np.ones_like(T)
    for _ in range(40):
        share = (low + high) / 2
        is_more = (z * (K - 1) / (1 + share * (K - 1))).sum(axis=0) > 0
        low, high = np.where(is_more, share, low), np.where(is_more, high, share)
    return ((low + high) / 2).round(9)


def _fishery_catch(
    growth: Array, effort: Array, quota: Array, closure: Array, start: Array, allee: Array
) -> Array:
    """Thirty years' catch under a quota, and a rule that winds fishing down on a small stock."""
    stock, caught = start.copy(), np.zeros_like(start)
    for step in range(600):
        taken = np.minimum(effort * stock * np.clip(stock / closure - 0.5, 0, 1), quota)
        season = 1 + 0.4 * np.sin(step / 22)
        stock = stock + 0.05 * (season * growth * stock**2 / (allee + stock) * (1 - stock) - taken)
        caught += 0.05 * taken
    return caught


def _neuron_peak(current: Array, duration: Array, recovery: Array, threshold: Array) -> Array:
    """The highest voltage of a nerve cell after a pulse: all or nothing."""
    v, w, peak = np.zeros((3, len(current)))
    for t in np.arange(0, 80, 0.05):
        pulse = current * np.clip((duration - t) / 0.05, 0, 1)
        v, w = v + 0.05 * (v * (v - threshold) * (1 - v) - w + pulse), w + 0.05 * recovery * (v - w)
        peak = np.maximum(peak, v)
    return peak


def _suspension_jolt(
    speed: Array,
    bump: Array,
    spring: Array,
    damper: Array,
    mass: Array,
    travel: Array,
    tyre: Array,
    wheel: Array,
) -> Array:
    """The largest acceleration of a car over a bump, with a bump stop and a tyre that can lift."""
    x, v, xw, vw, peak = np.zeros((5, len(speed)))
    for t in np.arange(0, 1, 5e-4):
        road = bump * np.sin(np.pi * np.minimum(speed * t / 1.5, 1)) ** 2
        squeeze, closing = xw - x, vw - v
        force = spring * squeeze + damper * closing * np.where(closing < 0, 2, 1)
        force += 1.5e5 * np.maximum(squeeze - travel, 0)
        grip = np.maximum(tyre * (road - xw), -9.81 * (mass + wheel))
        v, vw = v + 5e-4 * force / mass, vw + 5e-4 * (grip - force) / wheel
        x, xw, peak = x + 5e-4 * v, xw + 5e-4 * vw, np.maximum(peak, np.abs(force / mass))
    return peak


def reporting() -> list[Simulator]:
    rocket = (1500, 3500), (2, 5), (12, 22), (4, 8), (2e-3, 5e-3), (0, 0.25)
    rectifier = (8, 18), (220, 2200), (30, 300), (0.3, 2), (0.3, 0.9)
    traffic = (900, 1400), (300, 1100), (1700, 2100), (0.05, 0.2), (0.3, 0.9)
    solar = (2.5, 7), (4, 14), (0.2, 0.6), (0.4, 1.4), (2.5, 5), (0.8, 0.95)
    crack = (0.5, 2), (90, 200), (0, 0.5), (2.7, 3.5), (50, 90), (2, 4)
    slope = (22, 38), (8, 25), (22, 36), (17, 21), (0, 0.35), (0.3, 0.9), (0, 2)
    drug = (200, 500), (0.5, 1.5), (30, 60), (0.8, 1.6), (3, 9), (4, 8)
    turbine = (6, 20), (0.05, 0.25), (35, 50), (1500, 2500), (20, 26), (2, 10)
    fishery = (0.3, 0.8), (0.1, 0.6), (0.06, 0.16), (0.15, 0.4), (0.3, 0.9), (0, 0.2)
    car = (4, 12), (0.04, 0.11), (18e3, 32e3), (900, 2e3), (280, 420), (0.05, 0.09), (16e4, 24e4)
    return [
        solver("kink", _rocket_apogee, *rocket, is_normal=True, is_rounded=True),
        solver("kink", _rectifier_ripple, *rectifier, is_rounded=True),
        solver("limit", _traffic_delay, *traffic),
        solver("limit", _solar_self_sufficiency, *solar, is_rounded=True),
        solver("kink", _crack_growth_life, *crack, is_normal=True),
        solver("kink", _slope_safety, *slope, is_normal=True, is_rounded=True),
        solver("limit", _drug_time_above, *drug),
        solver("kink", _turbine_energy, *turbine),
        solver("limit", _flash_vapour, (305, 350), (1.5, 3.5), (0.15, 0.45), (0.15, 0.45)),
        solver("kink", _fishery_catch, *fishery, is_rounded=True),
        solver("jump", _neuron_peak, (0.01, 0.08), (2, 8), (0.004, 0.02), (0.1, 0.25)),
        solver("kink", _suspension_jolt, *car, (30, 50)),
    ]
