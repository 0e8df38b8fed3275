"""The solvers on which ideas are tried. Each function works on all of its runs at once."""

import numpy as np

from benchmarks.simulators.base import Simulator
from benchmarks.simulators.solvers._making import solver
from gp_planning._base.types import Array


def _heating_energy(
    loss: Array, mass: Array, power: Array, setting: Array, outside: Array, sun: Array
) -> Array:
    """A house over two days, with a heater that is throttled near its setting and can max out."""
    inside, used, h = setting - 2, np.zeros_like(loss), 0.1
    for t in np.arange(0, 48, h):
        day = np.sin(2 * np.pi * (t - 8) / 24)
        heat = power * np.clip(setting - 4 * (t % 24 < 6) - inside, 0, 1)
        inside = (
            inside + h * (heat + sun * max(day, 0) - loss * (inside - outside - 4 * day)) / mass
        )
        used = used + h * heat
    return used


def _battery_runtime(
    capacity: Array, resistance: Array, power: Array, cold: Array, cutoff: Array
) -> Array:
    """Hours at constant power until the terminal voltage falls to its cut-off."""
    charge, hours, h = np.ones_like(power), np.zeros_like(power), 0.004
    r = resistance * np.exp(cold / 25)
    last = np.full_like(power, 9.0)
    for _ in range(1500):
        open_circuit = 3.3 + 0.8 * charge - 0.9 * np.exp(-14 * charge.clip(-0.1))
        volts = (open_circuit + np.sqrt(np.maximum(open_circuit**2 - 4 * r * power, 0))) / 2
        hours += h * np.clip((last - cutoff) / np.maximum(last - volts, 1e-12), 0, 1)
        charge, last = charge - h * power / volts / capacity, np.minimum(last, volts)
    return hours


def _peak_drift(
    period: Array, damping: Array, strength: Array, hardening: Array, shaking: Array, pulse: Array
) -> Array:
    """The largest sway of a yielding frame in a short earthquake."""
    w, h = 2 * np.pi / period, 0.005
    x, v, plastic, peak = np.zeros((4, len(w)))
    for t in np.arange(0, 6, h):
        ground = shaking * np.exp(-(((t - 2) / 1.2) ** 2)) * np.sin(2 * np.pi * (t - 2) / pulse)
        force = np.clip(w**2 * (x - plastic), -strength, strength)
        plastic = x - force / w**2
        v = v - h * (ground + 2 * damping * w * v + (1 - hardening) * force + hardening * w**2 * x)
        x = x + h * v
        peak = np.maximum(peak, np.abs(x))
    return peak


def _first_ply_failure(
    angle: Array, along: Array, across: Array, shear: Array, biaxial: Array, twist: Array, f2: Array
) -> Array:
    """The load at which the weakest mode of the weakest ply of a laminate gives way."""
    Q = np.zeros((len(angle), 3, 3))
    Q[:, 0, 0], Q[:, 1, 1], Q[:, 2, 2] = along, across, shear
    Q[:, 0, 1] = Q[:, 1, 0] = 0.3 * across
    turns = []
    for a in np.radians([0 * angle, angle, -angle]):
        c, s = np.cos(a), np.sin(a)
        rows = [
            [c * c, s * s, c * s],
            [s * s, c * c, -c * s],
            [-2 * c * s, 2 * c * s, c * c - s * s],
        ]
        turns.append(np.moveaxis(np.array(rows), -1, 0))
    stiffness = sum(T.swapaxes(1, 2) @ Q @ T for T in turns) / 3
    strain = np.linalg.solve(stiffness, np.stack([1 + 0 * angle, biaxial, twist], -1)[..., None])
    stress = np.array([(Q @ T @ strain)[..., 0] for T in turns])
    limits = np.stack([1500 + 0 * f2, f2, 70 + 0 * f2], -1) * np.where(stress < 0, [0.8, 4, 1], 1)
    return 1 / np.abs(stress / limits).max(axis=(0, 2))


def _reservoir_spill(
    rain: Array, duration: Array, soil: Array, outlet: Array, room: Array
) -> Array:
    """The water lost over a spillway in one storm, which is often none."""
    wet, stored, spilled = np.zeros((3, len(rain)))
    for t in np.arange(0, 60, 0.1):
        falling = rain * np.exp(-(((t - 20) / duration) ** 2))
        runoff = falling * np.minimum(wet / soil, 1) ** 2
        wet = wet + 0.1 * (falling - runoff - 0.01 * wet)
        over = 0.5 * np.maximum(stored - room, 0) ** 1.5
        stored = np.maximum(stored + 0.1 * (runoff - outlet * np.sqrt(stored) - over), 0)
        spilled += 0.1 * over
    return spilled


def _melted_share(flux: Array, latent: Array, loss: Array, minutes: Array) -> Array:
    """The share of a slab of wax that has melted, by the enthalpy method. It stops at 1."""
    heat, h = np.full((8, len(flux)), -20.0), minutes / 400
    for _ in range(400):
        T = np.minimum(heat, 0) + np.maximum(heat - latent, 0)
        flows = np.vstack([flux, -2.5 * np.diff(T, axis=0), loss * (T[-1] + 20)])
        heat = heat - h * np.diff(flows, axis=0)
    return np.clip(heat / latent, 0, 1).mean(axis=0)


def _pipe_flow(
    head: Array, diameter: Array, length: Array, viscosity: Array, roughness: Array
) -> Array:
    """The flow that a head drives, laminar or turbulent, found by bisection."""
    low, high = np.full_like(head, 1e-6), np.full_like(head, 50.0)
    for _ in range(45):
        v = np.sqrt(low * high)
        reynolds = v * diameter / (viscosity * 1e-6)
        rough = 0.25 / np.log10(roughness * 1e-3 / diameter / 3.7 + 5.74 / reynolds**0.9) ** 2
        friction = np.where(reynolds < 2300, 64 / reynolds, rough)
        is_fast = (friction * length / diameter + 1.5) * v**2 / 19.62 > head
        low, high = np.where(is_fast, low, v), np.where(is_fast, v, high)
    return 1e3 * low * np.pi * diameter**2 / 4


def _runaway_peak(
    coolant: Array, cooling: Array, heat: Array, rate: Array, activation: Array
) -> Array:
    """The hottest that a batch reactor gets, which rises steeply once it runs away."""
    left, T, peak, h = np.ones_like(heat), coolant.copy(), coolant.copy(), 0.02
    for _ in range(1500):
        burnt = left * -np.expm1(-h * rate * np.exp(activation * (1 - 320 / T)))
        left, T = left - burnt, T + heat * burnt - h * cooling * (T - coolant)
        peak = np.maximum(peak, T)
    return peak


def _settling_time(gain: Array, integral: Array, lag: Array, most: Array) -> Array:
    """When a saturating controller last leaves a band of 5%. It jumps with each new swing."""
    x, v, total, settled = np.zeros((4, len(gain)))
    for t in np.arange(0, 30, 0.01):
        total += 0.01 * (1 - x)
        v += 0.01 * (np.clip(gain * (1 - x) + integral * total, -most, most) - v) / lag
        x += 0.01 * (v - x)
        settled = np.where(np.abs(1 - x) > 0.05, t, settled)
    return settled


def _stopping_distance(
    speed: Array, grip: Array, brake: Array, mass: Array, slope: Array, delay: Array, drag: Array
) -> Array:
    """A car whose brakes build up until they, or its tyres, can give no more."""
    v, x = speed.copy(), np.zeros_like(speed)
    for t in np.arange(0, 16, 0.01):
        force = np.minimum(brake * np.clip((t - delay) / 0.4, 0, 1), grip * mass * 9.81)
        v = np.maximum(v - 0.01 * ((force + drag * v**2) / mass + 9.81 * slope), 0) * (v > 0)
        x += 0.01 * v
    return x


def _crop_yield(
    rain: Array, store: Array, warmth: Array, nitrogen: Array, sown: Array, leaf: Array
) -> Array:
    """Daily growth that the scarcest of water, warmth and nitrogen holds back."""
    water, mass, food = 0.7 * store, np.full_like(rain, 0.05), nitrogen.copy()
    for day in range(130):
        T = warmth + 9 * np.sin(np.pi * (day + sown) / 190)
        cover = 1 - np.exp(-leaf * mass)
        ease = np.min([2 * water / store, (T - 8) / 12, (36 - T) / 8, food / 30, 1 + 0 * T], axis=0)
        growth = 0.22 * cover * ease.clip(0)
        water = np.clip(water + rain * 7 * (day % 7 == 0) - 22 * growth - 0.006 * water, 0, store)
        mass, food = mass + growth, food - 9 * growth + 0.2
    return mass


def _contact_force(
    load: Array, gap: Array, thickness: Array, span: Array, stop: Array, modulus: Array
) -> Array:
    """The force of a stiffening beam on a soft stop, by Newton's method. It is 0 before contact."""
    k, w = modulus * thickness**3 / span**3, np.zeros_like(load)
    for _ in range(60):
        pressed = np.maximum(w - gap, 0)
        residual = k * (w + 0.3 * w**3 / thickness**2) + stop * pressed**1.5 - load
        w = w - residual / (k * (1 + 0.9 * w**2 / thickness**2) + 1.5 * stop * np.sqrt(pressed))
    return stop * np.maximum(w - gap, 0) ** 1.5


def _snap_through(load: Array, rise: Array, spring: Array) -> Array:
    """How far a shallow arch sinks as it is loaded slowly. Past a load it snaps."""
    w = np.zeros_like(load)
    for step in range(1500):
        resisting = w * (w - rise) * (w - 2 * rise) + spring * w
        w = w + 0.1 * (load * min(step / 300, 1) - resisting)
    return w


def _lockdown_peak(
    contact: Array,
    recovery: Array,
    incubation: Array,
    trigger: Array,
    cut: Array,
    immune: Array,
    vaccination: Array,
    seed: Array,
) -> Array:
    """The peak of an epidemic in which contacts are cut as cases pass a trigger."""
    s, e, i = 1 - immune, seed.copy(), seed.copy()
    alarm, peak = np.zeros((2, len(s)))
    for _ in range(1000):
        alarm = np.maximum(alarm, np.clip(5 * (i / trigger - 1), 0, 1))
        new, ill = contact * (1 - cut * alarm) * s * i, e / incubation
        s = np.maximum(s - 0.25 * (new + vaccination), 0)
        e, i = e + 0.25 * (new - ill), i + 0.25 * (ill - recovery * i)
        peak = np.maximum(peak, i)
    return peak


def tuning() -> list[Simulator]:
    house = (0.1, 0.4), (3, 12), (3, 8), (18, 22), (-5, 10), (0, 3)
    frame = (0.3, 1.2), (0.02, 0.08), (1, 3), (0.02, 0.15), (1.5, 5), (0.6, 1.4)
    laminate = (25, 70), (110, 170), (7, 12), (4, 7), (-0.3, 0.6), (0, 0.3), (35, 65)
    car = (15, 35), (0.4, 1), (7e3, 14e3), (1e3, 2e3), (-0.05, 0.05), (0.3, 1.2), (0.2, 0.6)
    crop = (0.8, 3.5), (60, 180), (12, 22), (40, 160), (0, 40), (0.4, 0.9)
    beam = (5, 40), (0.5, 2), (1.5, 2.5), (0.8, 1.3), (20, 100), (1.5, 2.5)
    epidemic = (0.3, 0.7), (0.1, 0.2), (2, 6), (0.01, 0.06), (0.2, 0.7), (0, 0.3), (0, 2e-3)
    pipe = (0.1, 3), (0.01, 0.04), (10, 60), (1, 12), (0.01, 0.2)
    return [
        solver("kink", _heating_energy, *house, is_rounded=True),
        solver("kink", _battery_runtime, (2, 3.5), (0.03, 0.1), (3, 10), (0, 30), (2.8, 3.3)),
        solver("kink", _peak_drift, *frame),
        solver("kink", _first_ply_failure, *laminate, is_normal=True, is_rounded=True),
        solver("limit", _reservoir_spill, (4, 16), (3, 9), (20, 80), (0.3, 1), (15, 50)),
        solver("limit", _melted_share, (10, 45), (30, 70), (0, 0.2), (15, 45), is_rounded=True),
        solver("kink", _pipe_flow, *pipe),
        solver("kink", _runaway_peak, (305, 325), (0.8, 2), (60, 140), (0.08, 0.2), (18, 26)),
        solver("jump", _settling_time, (1, 4), (0.6, 2), (0.1, 0.6), (1.3, 3)),
        solver("kink", _stopping_distance, *car, is_normal=True, is_rounded=True),
        solver("kink", _crop_yield, *crop, is_normal=True),
        solver("limit", _contact_force, *beam),
        solver("jump", _snap_through, (0.1, 1.2), (0.8, 1.3), (0, 0.3)),
        solver("kink", _lockdown_peak, *epidemic, (1e-4, 1e-3), is_rounded=True),
    ]
