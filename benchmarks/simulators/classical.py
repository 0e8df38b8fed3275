"""Textbook test functions and engineering formulas that UQTestFuns lacks, for tuning.

Some constants are our own, so a name says only which function it is modelled on.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import cos, exp, log, pi, sin, sqrt

from benchmarks.simulators.base import Simulator, on_box
from gp_planning._base.types import Array


def _bumps(*x: Array) -> Array:
    rng, U = np.random.default_rng(len(x)), np.transpose(x)
    sharp, centres = rng.uniform(0.1, 40 / len(x), (4, 1, len(x))), rng.random((4, 1, len(x)))
    return -np.array([1, 1.2, 3, 3.2]) @ exp(-(sharp * (U - centres) ** 2).sum(axis=2))


def _quadratic_and_waves(*x: Array) -> Array:
    rng, U = np.random.default_rng(15), np.transpose(x)
    a, b, c = rng.random((3, len(x))) * np.geomspace(0.03, 1, len(x))
    return U @ a + sin(U) @ b + cos(U) @ c + (U @ rng.normal(0, 0.1, (len(x),) * 2) * U).sum(axis=1)


def _spill(mass: Array, diffusion: Array, place: Array, delay: Array) -> Array:
    def plume(s: Any, t: Any) -> Array:
        return mass / sqrt(diffusion * t) * exp(-(s**2) / (4 * diffusion * t))

    return plume(1.5, 40) + plume(1.5 - place, 40 - delay)


def _column(
    f: Array, p1: Array, p2: Array, p3: Array, b: Array, d: Array, h: Array, f0: Array, e: Array
) -> Array:
    load, buckling = p1 + p2 + p3, pi**2 * e * b * d * h**2 / (2 * 7500**2)
    return f - load * (1 / (2 * b * d) + f0 * buckling / (b * d * h * (buckling - load)))


def _projectile(v: Array, angle: Array, height: Array, drag: Array, g: Array) -> Array:
    t = (v * sin(angle) + sqrt((v * sin(angle)) ** 2 + 2 * g * height)) / g
    return v * cos(angle) * (1 - exp(-drag * t)) / drag


def _exchanger(u: Array, a: Array, hot: Array, cold: Array, t1: Array, t2: Array) -> Array:
    passed = exp(-u * a / hot * (1 - hot / cold))
    return (1 - passed) / (1 - hot / cold * passed) * hot * (t1 - t2)


def _indexed(term: Callable[[Array, int], Array]) -> Callable[..., Array]:
    return lambda *x: np.sum([term(one, i) for i, one in enumerate(x, 1)], axis=0)


_U = (0.0, 1.0)
_FORMULAS: dict[str, tuple[list[tuple[float, float]], Callable[..., Array]]] = {
    "branin": (
        [(-5, 10), (0, 15)],
        lambda a, b: (b - 0.129 * a**2 + 1.59 * a - 6) ** 2 + 9.6 * cos(a),
    ),
    "camel": (
        [(-2, 2), (-1, 1)],
        lambda a, b: (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2,
    ),
    "currin": (
        [_U, (0.01, 1)],
        lambda a, b: (
            (1 - exp(-0.5 / b))
            * np.polyval([2300, 1900, 2092, 60], a)
            / np.polyval([100, 500, 4, 20], a)
        ),
    ),
    "decaying-bump": ([(-2, 4)] * 2, lambda a, b: a * exp(-(a**2) - b**2)),
    "ripples": ([(-2, 2)] * 2, lambda a, b: cos(3 * sqrt(a**2 + b**2)) + 0.2 * a),
    "hartmann-3": ([_U] * 3, _bumps),
    "hartmann-6": ([_U] * 6, _bumps),
    "park-1": (
        [(0.02, 1), _U, _U, _U],
        lambda a, b, c, d: (
            a / 2 * (sqrt(1 + (b + c**2) * d / a**2) - 1) + (a + 3 * d) * exp(1 + sin(c))
        ),
    ),
    "park-2": ([_U] * 4, lambda a, b, c, d: 2 / 3 * exp(a + b) - d * sin(c) + c),
    "gramacy-lee": (
        [_U] * 6,
        lambda a, b, c, d, *_: exp(sin((0.9 * (a + 0.48)) ** 10)) + b * c + d,
    ),
    "impedance": (
        [(0, 100), (125, 1760), _U, (1, 11)],
        lambda r, w, i, c: sqrt(r**2 + (w * i - 1 / (w * c)) ** 2),
    ),
    "resonance": (
        [(0.5, 1.5), (0.1, 0.4), (0.8, 1.2)],
        lambda w, z, k: 1 / sqrt((k - w**2) ** 2 + (2 * z * w) ** 2),
    ),
    "griewank": (
        [(-4, 4)] * 3,
        lambda a, b, c: (a**2 + b**2 + c**2) / 100 - cos(a) * cos(b / 1.41) * cos(c / 1.73),
    ),
    "styblinski-tang": ([(-5, 5)] * 4, _indexed(lambda x, i: x**4 - 16 * x**2 + 5 * x)),
    "michalewicz": ([(0, pi)] * 3, _indexed(lambda x, i: -sin(x) * sin(i * x**2 / pi) ** 2)),
    "dixon-price": (
        [(-2, 2)] * 5,
        lambda *x: (
            (x[0] - 1) ** 2 + sum((i + 1) * (2 * x[i] ** 2 - x[i - 1]) ** 2 for i in range(1, 5))
        ),
    ),
    "trid": (
        [(-4, 4)] * 10,
        lambda *x: sum((a - 1) ** 2 - a * b for a, b in zip(x, x[1:], strict=False)),
    ),
    "decaying-cubics": ([(-1, 1)] * 14, _indexed(lambda x, i: (x + x**2 + x**3) / 1.8**i)),
    "loeppky": (
        [_U] * 10,
        lambda a, b, c, d, e, f, g, *_: (
            6 * a
            + 4 * b
            + 5.5 * c
            + 3 * a * b
            + 2.2 * a * c
            + 1.4 * b * c
            + d
            + e / 2
            + f / 5
            + g / 10
        ),
    ),
    "oakley-ohagan": ([(-2, 2)] * 15, _quadratic_and_waves),
    "spill": ([(7, 13), (0.02, 0.12), (0.01, 3), (30.01, 30.3)], _spill),
    "steel-column": (
        [
            (330, 470),
            (4e5, 6e5),
            (4e5, 8e5),
            (4e5, 8e5),
            (250, 350),
            (15, 25),
            (270, 330),
            (10, 50),
            (2e5, 2.2e5),
        ],
        _column,
    ),
    "short-column": (
        [(4, 6), (1200, 2800), (300, 700), (4, 6), (14, 18)],
        lambda y, m, p, b, h: 1 - 4 * m / (b * h**2 * y) - (p / (b * h * y)) ** 2,
    ),
    "projectile": ([(10, 60), (0.1, 1.4), (0, 20), (0.02, 0.4), (9.7, 9.9)], _projectile),
    "exchanger": (
        [(200, 900), (2, 9), (900, 2500), (3000, 6000), (350, 420), (280, 300)],
        _exchanger,
    ),
    "pipe-loss": (
        [(0.01, 0.08), (0.1, 0.25), (50, 400), (1e-5, 1e-3), (5e-7, 2e-6), (950, 1050)],
        lambda q, d, n, k, nu, rho: (
            rho * n * q**2 / d**5 / log(k / (3.7 * d) + 5.74 * (0.785 * d * nu / q) ** 0.9) ** 2
        ),
    ),
    "arrhenius": (
        [(0.5, 2), (4e4, 5e4), (320, 380), (1, 5), (0.5, 1.5)],
        lambda a, e, t, time, c: c * (1 - exp(-2e6 * a * time * exp(-e / (8.314 * t)))),
    ),
    "rocket": (
        [(280, 340), (300, 450), (80, 120), (8, 14), (15, 30), (2, 4), (1, 3), (0.9, 1.1)],
        lambda i, j, f, s, g, t, p, k: (
            k * (i * log(1 + f / (s + g + t + p)) + j * log(1 + g / (t + p)))
        ),
    ),
}


def classical() -> list[Simulator]:
    return [on_box(name, "classical", box, formula) for name, (box, formula) in _FORMULAS.items()]
