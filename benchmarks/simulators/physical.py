"""Engineering formulas over wide ranges, in their own units.

`tuning` chose AutoGP's constants, and `reporting` chose none. The ranges are our own.
"""

from collections.abc import Callable

import numpy as np
from numpy import exp, log, pi, sqrt, tanh
from scipy import special

from benchmarks.simulators.base import Simulator, on_box
from gp_planning._base.types import Array

Formulas = dict[str, tuple[list[tuple[float, float]], Callable[..., Array]]]


def _fin(h: Array, k: Array, length: Array, t: Array, w: Array, dT: Array) -> Array:
    perimeter, area = 2 * (w + t), w * t
    return sqrt(h * perimeter * k * area) * dT * tanh(length * sqrt(h * perimeter / (k * area)))


def _settling(d: Array, solid: Array, fluid: Array, mu: Array) -> Array:
    size = d * (9.81 * fluid * (solid - fluid) / mu**2) ** (1 / 3)
    return (9.81 * mu * (solid - fluid) / fluid**2) ** (1 / 3) / (18 / size**2 + 0.591 / sqrt(size))


def _plume(q: Array, u: Array, x: Array, h: Array, a: Array, y: Array) -> Array:
    across, up = a * x**0.9, 0.6 * a * x**0.85
    return q / (pi * u * across * up) * exp(-(y**2) / (2 * across**2) - h**2 / (2 * up**2))


def _diode(v: Array, r: Array, saturation: Array, n: Array, t: Array) -> Array:
    thermal = n * 8.617e-5 * t
    return thermal / r * special.wrightomega(log(saturation * r / thermal) + v / thermal)


def _wall(h1: Array, h2: Array, t1: Array, k1: Array, t2: Array, k2: Array, dT: Array) -> Array:
    return dT / (1 / h1 + t1 / k1 + t2 / k2 + 1 / h2)


def _shaft_margin(m: Array, t: Array, d: Array, f: Array, strength: Array) -> Array:
    return strength - sqrt((32 * m / (pi * d**3) + 4 * f / (pi * d**2)) ** 2 + 78 * t**2 / d**6)


_TUNING: Formulas = {
    "fin": ([(5, 200), (15, 400), (0.01, 0.2), (5e-4, 8e-3), (0.02, 0.2), (10, 120)], _fin),
    "settling": ([(5e-5, 5e-3), (1500, 8000), (700, 1200), (5e-4, 0.05)], _settling),
    "plume": ([(1, 50), (1, 12), (300, 3000), (10, 60), (0.1, 0.4), (0, 60)], _plume),
    "diode": ([(0.5, 3), (5, 500), (1e-12, 1e-9), (1, 2), (250, 400)], _diode),
    "wall": ([(3, 30), (8, 100), (0.05, 0.4), (0.2, 2), (0.005, 0.2), (0.02, 0.1), (5, 40)], _wall),
    "shaft-margin": ([(50, 900), (20, 600), (0.025, 0.08), (1e3, 9e4), (2e8, 6e8)], _shaft_margin),
    "enzyme": (
        [(0.1, 10), (0.05, 20), (0.1, 5), (0, 10), (0.2, 8)],
        lambda top, s, km, i, ki: top * s / (km * (1 + i / ki) + s + s**2 / 30),
    ),
    "packed-bed": (
        [(0.01, 1), (1e-3, 0.02), (0.3, 0.6), (1e-5, 1e-3), (1, 100), (0.2, 3)],
        lambda u, d, e, mu, rho, n: (
            n * (1 - e) / e**3 * (150 * mu * (1 - e) * u / d**2 + 1.75 * rho * u**2 / d)
        ),
    ),
}


def _beam(p: Array, q: Array, span: Array, b: Array, h: Array, e: Array, k: Array) -> Array:
    bending = (p * span**3 / 48 + 5 * q * span**4 / 384) / (e * b * h**3 / 12)
    return bending + 0.78 * p * span / (e * b * h) + (p + q * span) / (2 * k)


def _drawdown(q: Array, k: Array, b: Array, s: Array, r: Array, t: Array) -> Array:
    return q / (4 * pi * k * b) * special.exp1(r**2 * s / (4 * k * b * t))


def _convection(u: Array, d: Array, nu: Array, prandtl: Array, k: Array) -> Array:
    reynolds = u * d / nu
    laminar = 0.62 * sqrt(reynolds) * prandtl ** (1 / 3) / (1 + (0.4 / prandtl) ** (2 / 3)) ** 0.25
    return k / d * (0.3 + laminar * (1 + (reynolds / 282_000) ** 0.625) ** 0.8)


def _crack_life(a0: Array, stress: Array, toughness: Array, c: Array, shape: Array) -> Array:
    critical = (toughness / (shape * stress)) ** 2 / pi
    return 2 * (a0**-0.5 - critical**-0.5) / (c * (shape * stress * sqrt(pi)) ** 3)


def _channel(b: Array, y: Array, side: Array, slope: Array, n: Array) -> Array:
    area = y * (b + side * y)
    return area * (area / (b + 2 * y * sqrt(1 + side**2))) ** (2 / 3) * sqrt(slope) / n


def _pellet(k: Array, diffusion: Array, r: Array, film: Array, c: Array) -> Array:
    thiele = r * sqrt(k / diffusion)
    inside = 3 * k * (thiele / tanh(thiele) - 1) / thiele**2
    return c / (1 / inside + r / (3 * film))


def _footing(c: Array, angle: Array, weight: Array, b: Array, depth: Array, n: Array) -> Array:
    nq = exp(pi * np.tan(angle)) * np.tan(pi / 4 + angle / 2) ** 2
    cohesion = c * (nq - 1) / np.tan(angle) * (1 + 0.2 * b / n)
    return cohesion + weight * (depth * nq + b * (nq + 1) * np.tan(angle) * (1 - 0.4 * b / n))


def _radiator(power: Array, area: Array, emissivity: Array, h: Array, ambient: Array) -> Array:
    t = ambient + power / (area * h)
    for _ in range(60):
        excess = area * (5.67e-8 * emissivity * (t**4 - ambient**4) + h * (t - ambient)) - power
        t = t - excess / (area * (4 * 5.67e-8 * emissivity * t**3 + h))
    return t


def _cruise(m: Array, s: Array, v: Array, rho: Array, drag: Array, ar: Array, eta: Array) -> Array:
    pressure = rho * v**2 / 2
    return v / eta * (pressure * s * drag + (9.81 * m) ** 2 / (pressure * s * pi * 0.8 * ar))


def _amplifier(gm: Array, ro: Array, load: Array, source: Array, c: Array, f: Array) -> Array:
    out = ro * load / (ro + load)
    return 20 * np.log10(gm * out / (1 + gm * source) / sqrt(1 + (2 * pi * f * c * out) ** 2))


_REPORTING: Formulas = {
    "beam": (
        [(1e3, 5e4), (200, 1e4), (2, 9), (0.08, 0.4), (0.15, 0.7), (8e9, 4e10), (1e6, 5e7)],
        _beam,
    ),
    "drawdown": ([(100, 3000), (1, 80), (5, 60), (1e-4, 1e-2), (5, 200), (0.5, 60)], _drawdown),
    "convection": ([(0.2, 20), (0.005, 0.3), (1e-6, 3e-5), (0.7, 12), (0.025, 0.6)], _convection),
    "crack-life": ([(2e-4, 4e-3), (60, 250), (50, 120), (2e-12, 3e-11), (1, 1.4)], _crack_life),
    "channel": ([(0.5, 15), (0.2, 4), (0, 3), (2e-4, 0.02), (0.012, 0.07)], _channel),
    "pellet": ([(0.05, 20), (1e-7, 5e-6), (5e-4, 6e-3), (2e-3, 0.1), (1, 40)], _pellet),
    "footing": ([(1, 60), (0.26, 0.7), (14, 22), (0.6, 4), (0.3, 3), (4, 20)], _footing),
    "radiator": ([(10, 2000), (0.05, 2), (0.05, 0.95), (2, 40), (250, 320)], _radiator),
    "cruise": (
        [(300, 3000), (8, 30), (30, 110), (0.6, 1.2), (0.015, 0.05), (5, 20), (0.6, 0.9)],
        _cruise,
    ),
    "amplifier": (
        [(1e-3, 0.05), (5e3, 2e5), (500, 2e4), (5, 500), (1e-12, 5e-11), (1e5, 1e7)],
        _amplifier,
    ),
    "contact": (
        [(10, 5000), (0.002, 0.05), (0.01, 0.5), (7e10, 4e11), (3e9, 2e11)],
        lambda f, r1, r2, e1, e2: (
            (6 * f * ((1 / r1 + 1 / r2) / (0.91 / e1 + 0.91 / e2)) ** 2 / pi**3) ** (1 / 3)
        ),
    ),
    "isolator": (
        [(5, 200), (2e3, 6e4), (50, 2000), (150, 600)],
        lambda m, k, c, w: sqrt((k**2 + (c * w) ** 2) / ((k - m * w**2) ** 2 + (c * w) ** 2)),
    ),
}


def _simulators(formulas: Formulas) -> list[Simulator]:
    return [on_box(name, "physical", box, formula) for name, (box, formula) in formulas.items()]


def tuning() -> list[Simulator]:
    return _simulators(_TUNING)


def reporting() -> list[Simulator]:
    return _simulators(_REPORTING)
