"""Further solvers on which results are reported. Nothing in the package may be chosen on them."""

import numpy as np

from benchmarks.simulators.base import Simulator
from benchmarks.simulators.solvers._making import solver
from gp_planning._base.types import Array


def _clutch_heat(
    rpm: Array, torque: Array, capacity: Array, seconds: Array, mass: Array, slope: Array
) -> Array:
    """The kJ that a clutch takes before it locks in a hill start, where the engine may max out."""
    wanted, flywheel, lever, h = rpm * np.pi / 30, 0.2, 0.025, 0.005
    inertia, load = mass * lever**2, mass * 9.81 * (slope + 0.015) * lever
    engine, shaft, heat = wanted, np.zeros_like(rpm), np.zeros_like(rpm)
    for t in np.arange(h / 2, 6, h):
        slip, driving = engine - shaft, np.clip(8 * (wanted - engine), 0, torque)
        locking = (slip / h + driving / flywheel + load / inertia) / (1 / flywheel + 1 / inertia)
        passed = np.minimum(locking, capacity * np.minimum(t / seconds, 1))
        engine = engine + h * (driving - passed) / flywheel
        shaft = np.maximum(shaft + h * (passed - load) / inertia, 0)
        heat += h * passed * (slip + engine - shaft) / 2
    return heat / 1e3


def _valve_float(
    rpm: Array,
    lift: Array,
    degrees: Array,
    mass: Array,
    spring: Array,
    preload: Array,
    stiffness: Array,
) -> Array:
    """The widest gap in mm between a fast cam and the valve that it throws. Often there is none."""
    h, damper = degrees / (6 * rpm) / 1000, 0.1 * np.sqrt(stiffness * mass)
    x, v, pressed, widest = np.zeros((4, len(rpm)))
    for share in np.arange(1000) / 1000:
        last, pressed = pressed, 1e-3 * lift * np.sin(np.pi * share) ** 2 - x
        push = np.maximum(stiffness * pressed + damper * (pressed - last) / h, 0) * (pressed > 0)
        v = np.maximum(v + h * (push - preload - spring * x) / mass, -x / h)
        x, widest = x + h * v, np.maximum(widest, -pressed)
    return (1e3 * widest).round(9)


def _transformer_inrush(
    volts: Array, angle: Array, remanence: Array, knee: Array, air_core: Array, resistance: Array
) -> Array:
    """The highest current in A as a transformer is switched on, and its core saturates."""
    turns_area, w, h = 29.0, 2 * np.pi * 50, 4e-5
    tesla, peak = remanence, np.zeros_like(volts)
    for t in np.arange(h / 2, 0.04, h):
        excess = tesla - np.clip(tesla, -knee, knee)
        current = turns_area * ((tesla - remanence) / 100 + excess / air_core)
        supply = np.sqrt(2) * volts * np.sin(w * t + np.radians(angle))
        tesla = tesla + h * (supply - resistance * current) / turns_area
        peak = np.maximum(peak, np.abs(current))
    return peak


def _rotor_swing(
    megawatts: Array, inertia: Array, clearing: Array, emf: Array, reactance: Array, left: Array
) -> Array:
    """The widest angle of a 500 MVA generator after a fault. Out of step, it trips at 180°."""
    power, h = megawatts / 500, 0.002
    angle = np.arcsin(power * 0.55 / emf)
    slip, widest = np.zeros((2, len(power)))
    for t in np.arange(0, 2, h):
        faulted = np.clip((clearing - t) / h, 0, 1)
        sent = emf / reactance * (1 - faulted * (1 - left)) * np.sin(angle)
        slip = slip + h * (power - sent - 5 * slip) / (2 * inertia)
        angle = np.minimum(angle + h * 2 * np.pi * 50 * slip, np.pi)
        widest = np.maximum(widest, angle)
    return np.degrees(widest)


def _dryer_moisture(
    setting: Array,
    heater: Array,
    flow: Array,
    humidity: Array,
    batch: Array,
    start: Array,
    critical: Array,
) -> Array:
    """The water per kg of granules after 40 minutes in a fluid bed, whose heater may fall short.

    Under the critical moisture the rate of drying falls, to zero at 0.02.
    """
    inlet = np.minimum(setting, 25 + heater / (1.02 * flow))
    water, T = start, np.full_like(start, 25.0)
    for _ in range(600):
        vapour = 0.611 * np.exp(17.27 * T / (T + 237.3))
        wetness = np.clip((water - 0.02) / (critical - 0.02), 0, 1)
        dried = flow * wetness * (0.622 * vapour / (101.3 - vapour) - humidity)
        T = T + 4 * (1.02 * flow * (inlet - T) - 2400 * dried) / (batch * (1.2 + 4.2 * water))
        water = water - 4 * dried / batch
    return water


def _entry_heating(
    speed: Array, angle: Array, ballistic: Array, lift: Array, nose: Array, transition: Array
) -> Array:
    """The highest W/cm² on a capsule: at its nose, or on its flank once that flow is turbulent."""
    v, path, z, peak = speed, -np.radians(angle), np.full_like(speed, 1.2e5), np.zeros_like(speed)
    for _second in range(400):
        air = 1.225 * np.exp(-np.maximum(z, 0) / 7200)
        laminar = 1.74e-4 * np.sqrt(air / nose) * v**3
        turbulent = 6e-6 * (air**4 / nose) ** 0.2 * v**3.7
        tripped = np.clip(air * v * nose / 1.6e-5 / transition - 1, 0, 1)
        flank = 0.6 * laminar * (1 - tripped) + turbulent * tripped
        peak = np.maximum(peak, np.maximum(laminar, flank))
        drag, climb = air * v**2 / (2 * ballistic), np.sin(path)
        path = path + (lift * drag - (9.6 - v**2 / (6.371e6 + z)) * np.cos(path)) / v
        v, z = v - drag - 9.6 * climb, z + v * climb
    return peak / 1e4


def _tidal_volume(
    compliance: Array, resistance: Array, peep: Array, limit: Array, rate: Array, share: Array
) -> Array:
    """The mL of a ventilator's tenth breath. It stops at the 500 set, if the pressure allows."""
    litres, h = np.zeros_like(rate), 60 / rate * share / 100
    elastance = 1e3 / compliance
    trapped = np.exp(-60 / rate * (1 - share) * elastance / (1.5 * resistance))
    for _ in range(10):
        litres = start = trapped * litres
        for _ in range(100):
            allowed = (limit - peep - elastance * litres) / resistance
            litres = litres + np.clip(h * allowed, 0, 0.5 / 100)
    return 1e3 * (litres - start)


def _glucose_nadir(
    carbohydrate: Array,
    bolus: Array,
    lead: Array,
    digestion: Array,
    absorption: Array,
    sensitivity: Array,
    start: Array,
    weight: Array,
) -> Array:
    """The least glucose in mg/dL after insulin and a meal, which comes early or late (Bergman).

    The kidneys spill glucose above 180, and the liver releases more under 70.
    """
    glucose, least, action = start, start, np.zeros_like(start)
    meal, dose = 800 * carbohydrate / (1.6 * weight), 1e6 * bolus / (17 * weight)
    for t in np.arange(0, 480, 0.5):
        eaten = np.maximum(t - lead, 0) / digestion
        insulin = dose * t / absorption**2 * np.exp(-t / absorption)
        action = action + 0.5 * 0.03 * (sensitivity * insulin - action)
        gained = meal * eaten * np.exp(-eaten) / digestion + 0.03 * np.maximum(70 - glucose, 0)
        lost = 0.005 * (glucose - 120) + action * glucose + 0.008 * np.maximum(glucose - 180, 0)
        glucose = glucose + 0.5 * (gained - lost)
        least = np.minimum(least, glucose)
    return least


def held_out() -> list[Simulator]:
    clutch = (1600, 3000), (120, 200), (200, 320), (1, 3), (1100, 2000), (0, 0.15)
    valve = (5500, 8000), (8, 11), (260, 300), (0.11, 0.17), (28e3, 42e3), (200, 320), (6e6, 2e7)
    core = (10.5e3, 12e3), (0, 180), (0, 1.1), (1.9, 2.05), (0.06, 0.15), (1, 6)
    generator = (350, 480), (3, 6), (0.12, 0.36), (1.05, 1.25), (0.6, 0.85), (0, 0.4)
    dryer = (55, 90), (22, 42), (0.45, 0.85), (0.005, 0.015), (80, 150), (0.25, 0.45), (0.1, 0.2)
    capsule = (7400, 7800), (2, 6), (250, 450), (0, 0.35), (1, 4), (2e5, 8e5)
    lung = (20, 60), (8, 28), (5, 14), (26, 40), (14, 28), (0.25, 0.4)
    patient = (40, 90), (3, 8), (0, 40), (30, 60), (45, 70), (4e-4, 9e-4), (100, 170), (55, 95)
    return [
        solver("kink", _clutch_heat, *clutch),
        solver("limit", _valve_float, *valve),
        solver("kink", _transformer_inrush, *core),
        solver("jump", _rotor_swing, *generator),
        solver("kink", _dryer_moisture, *dryer, is_rounded=True),
        solver("kink", _entry_heating, *capsule, is_normal=True, is_rounded=True),
        solver("limit", _tidal_volume, *lung, is_rounded=True),
        solver("kink", _glucose_nadir, *patient, is_normal=True),
    ]
