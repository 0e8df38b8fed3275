"""Solvers with a mesh or a step that can be made coarse, at about a sixteenth of the cost.

Each takes its resolution first. An ordinary differential equation or a problem in one dimension has
16 times the steps or cells at the fine level, and one in two dimensions, or in space and time, has
4 times as many in each. The coarse level of a `useless` one is too coarse to resolve its answer.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gp_planning._base.types import Array

COST_RATIO = 16


@dataclass(frozen=True)
class Meshed:
    """`function` maps a resolution and one (n,) array for each input of the `box` to (n,)."""

    function: Callable[..., Array]
    coarse: int
    fine: int
    box: tuple[tuple[float, float], ...]
    is_useless: bool = False

    @property
    def name(self) -> str:
        return self.function.__name__.strip("_").replace("_", "-")

    @property
    def d(self) -> int:
        return len(self.box)

    def __call__(self, X: Array) -> Array:
        """Run the rows of X, whose last column is the resolution."""
        X, y = np.asarray(X, dtype=float), np.empty(len(X))
        for level in np.unique(X[:, -1]):
            rows = X[:, -1] == level
            y[rows] = self.function(int(level), *X[rows, :-1].T)
        return y


def _tridiagonal(lower: Array, diagonal: Array, upper: Array, right: Array) -> Array:
    """Solve one system for each column, by the Thomas algorithm."""
    lower, diagonal, upper, right = (
        np.array(part) for part in np.broadcast_arrays(lower, diagonal, upper, right)
    )
    for i in range(1, len(right)):
        factor = lower[i] / diagonal[i - 1]
        diagonal[i] -= factor * upper[i - 1]
        right[i] -= factor * right[i - 1]
    right[-1] /= diagonal[-1]
    for i in range(len(right) - 2, -1, -1):
        right[i] = (right[i] - upper[i] * right[i + 1]) / diagonal[i]
    return right


def _centres(n: int) -> Array:
    return ((np.arange(n) + 0.5) / n)[:, None]


def _diffused(k: Array, sink: Array, source: Array, left: Array, right: Array) -> Array:
    """Solve -(k u')' + sink u = source on cells, with u = 0 behind conductances at the two ends."""
    n, shape = len(source), np.broadcast_shapes(np.shape(k), np.shape(sink), source.shape)
    k = np.broadcast_to(k, shape)
    faces = 2 * n**2 / (1 / k[1:] + 1 / k[:-1])
    ends = [n * g / (1 + g / (2 * n * k[i])) for i, g in ((0, left), (-1, right))]
    west, east = np.vstack([ends[0], faces]), np.vstack([faces, ends[1]])
    return _tridiagonal(-west, west + east + sink, -east, source)


def _history(
    rate: Callable[..., Array], start: list[Array], end: float, n: int, order: int
) -> Array:
    """Step by Euler's method or the midpoint rule, and return (n + 1, states, runs)."""
    states, h = [np.array(np.broadcast_arrays(*start), dtype=float)], end / n
    for i in range(n):
        slope = np.array(rate(i * h, *states[-1]))
        if order == 2:
            slope = np.array(rate((i + 0.5) * h, *(states[-1] + h / 2 * slope)))
        states.append(states[-1] + h * slope)
    return np.array(states)


def _membrane(source: Array, kx: Array, ky: Array, sink: Array) -> Array:
    """Solve -kx u_xx - ky u_yy + sink u = source, (runs, n, n), with u = 0 outside."""
    n = source.shape[1]
    modes = np.arange(1, n + 1)
    S = np.sqrt(2 / (n + 1)) * np.sin(np.pi * np.outer(modes, modes) / (n + 1))
    values = (2 * (n + 1) * np.sin(np.pi * modes / (2 * n + 2))) ** 2
    kx, ky, sink = (v[:, None, None] for v in (kx, ky, sink))
    return np.asarray(S @ (S @ source @ S / (kx * values[:, None] + ky * values + sink)) @ S)


def _bump(n: int, x: Array, y: Array, width: Array) -> Array:
    grid = np.arange(1, n + 1) / (n + 1)
    along_x, along_y = (np.exp(-(((grid - c[:, None]) / width[:, None]) ** 2)) for c in (x, y))
    return np.asarray(along_x[:, :, None] * along_y[:, None])


# For choosing between ideas


def _radiating_fin(n, biot, taper, radiation, tip):
    k, u = 1 - taper * _centres(n), np.zeros((n, len(biot)))
    for _ in range(12):
        loss = biot + radiation * (1 - u) ** 3
        u = _diffused(k, loss, loss, 1e9, tip)
    return np.mean(loss * (1 - u), axis=0)


def _pendulum(n, angle, damping, stiffness, push):
    def rate(t, a, w):
        return w, push * np.cos(1.5 * t) - damping * w - stiffness * np.sin(a)

    return _history(rate, [angle, 0.0], 5.0, n, 2)[-1, 0]


def _epidemic_peak(n, contact, recovery, seed, waning):
    def rate(t, s, i):
        return waning * (1 - s - i) - contact * s * i, (contact * s - recovery) * i

    return _history(rate, [1 - seed, seed], 30.0, n, 1)[:, 1].max(axis=0)


def _quenched_slab(n, diffusivity, biot, softening, heating, depth):
    u, source = np.ones((n, len(biot))), heating * np.exp(-(((_centres(n) - depth) / 0.25) ** 2))
    for _ in range(n):
        u = _diffused(diffusivity * (1 + softening * u), n, n * u + source, 1e-9, biot)
    return u[0]


def _river_spill(n, speed, decay, width, shoal):
    x = _centres(n)
    c, velocity = np.exp(-(((x - 0.2) / width) ** 2)), speed * (1 - shoal * np.sin(np.pi * x))
    for _ in range(n):
        flux = velocity * c
        c = c - 0.7 * (flux - np.vstack([0 * flux[:1], flux[:-1]])) - 0.7 / n * decay * c**2
    return np.mean(c * np.exp(-(((x - 0.65) / 0.12) ** 2)), axis=0)


def _hot_chip(n, x, y, width, anisotropy, loss):
    source = _bump(n, x, y, width) / width[:, None, None] ** 2
    return _membrane(source, anisotropy, 1 / anisotropy, loss).max(axis=(1, 2))


def _shell_range(n, speed, angle, drag, wind, lift):
    def rate(t, x, z, u, w):
        air = np.hypot(u - wind, w) * np.exp(-z / 2)
        return u, w, -air * (drag * (u - wind) + lift * w), air * (lift * u - drag * w) - 1

    return _history(rate, [0.0, 0.0, speed * np.cos(angle), speed * np.sin(angle)], 2.5, n, 1)[
        -1, 0
    ]


def _notched_beam(n, taper, notch, place, load, spot, tip):
    x = _centres(n)
    depth = (1 - taper * x) * (1 - notch * np.exp(-(((x - place) / 0.15) ** 2)))
    moment = tip * (1 - x) + load * np.maximum(spot - x, 0) + 0.3 * (1 - x) ** 2
    return np.mean(moment * (1 - x) / depth**3, axis=0)


def _ringing_circuit(n, frequency, damping, drive):
    h, q, i = 6.0 / n, np.ones(len(drive)), 0.0
    for step in range(n):  # The trapezoidal rule, which lags by whole periods on a long step.
        a, force = h * frequency**2 / 2, drive * np.cos(2 * (step + 0.5) * h)
        new = (i * (1 - h * damping - a * h / 2) - 2 * a * q + h * force) / (
            1 + h * damping + a * h / 2
        )
        q, i = q + h * (i + new) / 2, new
    return q


def _layered_wall(n, a, b, c, source, spot, sink, inner, outer, width):
    x = _centres(n)
    k = np.exp(a * np.cos(np.pi * x) + b * np.sin(np.pi * x) + c * np.cos(2 * np.pi * x))
    heat = 1 + source * np.exp(-(((x - spot) / width) ** 2))
    return _diffused(k, sink, heat, inner, outer).mean(axis=0)


def _self_heating(n, release, loss):
    def rate(t, warmth, fuel):
        burnt = 0.4 * fuel * np.exp(warmth / (1 + warmth / 3))
        return release * burnt - loss * warmth, -burnt

    return _history(rate, [0 * loss, 1.0], 2.0, n, 1)[-1, 0]


def _relaxation(n, damping, start):
    def rate(t, x, v):
        return v, damping * (1 - x**2) * v - x

    return _history(rate, [start, 0.0], 7.0, n, 2)[-1, 0]


TUNING = (
    Meshed(_radiating_fin, 3, 48, ((1, 20), (0, 0.8), (0, 15), (0.1, 5))),
    Meshed(_pendulum, 8, 128, ((0.3, 2.0), (0.1, 0.6), (0.8, 2.0), (0, 0.6))),
    Meshed(_epidemic_peak, 16, 256, ((0.4, 1.0), (0.1, 0.3), (0.005, 0.05), (0, 0.05))),
    Meshed(_quenched_slab, 3, 12, ((0.1, 1), (0.3, 5), (0, 2), (0, 2), (0.1, 0.9))),
    Meshed(_river_spill, 24, 96, ((0.5, 1.3), (0, 3), (0.06, 0.2), (0, 0.5))),
    Meshed(_hot_chip, 5, 21, ((0.2, 0.8), (0.2, 0.8), (0.1, 0.3), (0.5, 2), (0, 30))),
    Meshed(_shell_range, 8, 128, ((1, 2.5), (0.4, 1.2), (0.1, 0.7), (-0.5, 0.5), (0, 0.3))),
    Meshed(_notched_beam, 3, 48, ((0, 0.6), (0, 0.5), (0.1, 0.7), (0, 3), (0.3, 1), (0.1, 1))),
    Meshed(_ringing_circuit, 4, 64, ((2.2, 3.6), (0.03, 0.3), (0, 2)), is_useless=True),
    Meshed(
        _layered_wall,
        4,
        64,
        ((-1, 1), (-1, 1), (-1, 1), (0, 5), (0.2, 0.8), (0, 5), (0.5, 9), (0.5, 9), (0.15, 0.4)),
    ),
    Meshed(_self_heating, 12, 192, ((1, 4), (0.5, 3))),
    Meshed(_relaxation, 24, 384, ((0.1, 1.2), (0.1, 2))),
)


# For the manual's figures


def _catalyst_pellet(n, thiele, heat, biot, order):
    x, c = _centres(n), np.ones((n, len(biot)))
    for _ in range(25):
        rate = thiele**2 * np.exp(heat * (1 - c)) * (c + 0.05) ** (order - 1) * (0.2 + x)
        c = 1 - _diffused(0.2 + x, rate, rate, 1e-9, biot)
    return np.mean(rate * c, axis=0) / thiele**2


def _predators(n, growth, predation, death, capacity, prey):
    def rate(t, x, y):
        eaten = predation * x * y / (1 + 0.3 * x)
        return growth * x * (1 - x / capacity) - eaten, 0.7 * eaten - death * y

    return _history(rate, [prey, 0.6], 8.0, n, 2)[-1, 1]


def _batch_yield(n, first, second, heat, cooling, feed):
    def rate(t, a, b, warmth):
        made = first * a * np.exp(warmth / (1 + warmth / 5))
        return -made, made - second * b * np.exp(warmth / 2), heat * made - cooling * warmth

    return _history(rate, [feed, 0.0, 0.0], 2.0, n, 1)[-1, 1]


def _drug_level(n, dose, absorption, clearance, saturation, exchange, release):
    def rate(t, gut, blood, tissue):
        moved = exchange * blood - release * tissue
        lost = clearance * blood / (saturation + np.abs(blood))
        return -absorption * gut, absorption * gut - lost - moved, moved

    return _history(rate, [dose, 0.0, 0.0], 6.0, n, 1)[:, 1].max(axis=0)


def _aquifer_head(n, contrast, place, width, recharge, leak, well):
    x = _centres(n)
    k = np.exp(contrast * np.exp(-(((x - place) / width) ** 2)))
    head = _diffused(k, leak, recharge - 6 * np.exp(-(((x - well) / 0.12) ** 2)), 1e9, 1e9)
    return head[n // 2 - 1 : n // 2 + 1].mean(axis=0)


def _traffic_jam(n, inflow, neck, place, start):
    x = _centres(n)
    limit, density = 1 - neck * np.exp(-(((x - place) / 0.12) ** 2)), start + 0 * x
    for _ in range(2 * n):
        demand, supply = (limit * v * (1 - v) for v in (density.clip(0, 0.5), density.clip(0.5, 1)))
        flux = np.minimum(np.vstack([inflow, demand]), np.vstack([supply, 0 * inflow + 1]))
        density = density - 0.9 * np.diff(flux, axis=0)
    return density.mean(axis=0)


def _drum_sensor(n, x, y, width, tension, bed):
    sag = _membrane(_bump(n, x, y, width), tension, 1 + 0 * tension, bed)
    return 100 * sag[:, n // 2, n // 2]


def _invasion_front(n, spread, growth, threshold, patch):
    x = _centres(n)
    u = 1 / (1 + np.exp((x - patch) / 0.05))
    for _ in range(n):
        born = growth * u * (1 - u) * (u + 0.3 - threshold)
        u = _diffused(spread, n, n * u + born, 1e-9 + 0 * patch, 1e-9 + 0 * patch)
    return u.mean(axis=0)


def _car_bump(n, spring, damper, hardening, length, height):
    def rate(t, z, v):
        squeeze = height * np.exp(-(((t - 1) / length) ** 2)) - z
        return v, spring * squeeze * (1 + hardening * squeeze**2) - damper * v

    return np.sqrt(np.mean(_history(rate, [0 * height, 0.0], 4.0, n, 2)[:, 1] ** 2, axis=0))


def _option_price(n, volatility, skew, interest, strike):
    x = _centres(n)
    price, spot = np.maximum(strike - 2 * x, 0), 2 * x
    k = (volatility * spot ** (1 - skew)) ** 2 / 8 + 1e-6
    for _ in range(n):
        price = _diffused(k, n + interest, n * price, 1e-9, 1e9)
        price = np.maximum(price, strike - spot)
    return price[n // 2 - 1 : n // 2 + 1].mean(axis=0)


def _duct_sound(n, wavenumber, absorption, flare):
    area = 1 + flare * _centres(n)
    source = np.zeros((n, len(flare)), dtype=complex)
    source[0] = n
    sink = -(wavenumber**2) * (1 + 1j * absorption) * area
    return wavenumber * _diffused(area, sink, source, 1e-9, 1e-9)[-1].real


def _spinning_top(n, spin, friction, coupling, tilt):
    h, state = 3.0 / n, tilt + 0j
    for _ in range(n):  # Each step is implicit, and turns by less than half a revolution.
        turn = h / 2 * (1j * spin * (1 + coupling * np.abs(state) ** 2) - friction)
        state = state * (1 + turn) / (1 - turn)
    return state.real


REPORTING = (
    Meshed(_catalyst_pellet, 3, 48, ((1, 6), (0, 1.5), (2, 30), (0.7, 2))),
    Meshed(_predators, 8, 128, ((0.6, 1.2), (0.6, 1.2), (0.3, 0.7), (2, 5), (0.5, 2))),
    Meshed(_batch_yield, 12, 192, ((0.3, 1.5), (0.1, 0.8), (0, 2), (0.5, 3), (0.6, 1.2))),
    Meshed(_drug_level, 18, 288, ((1, 5), (0.4, 2), (0.3, 1.5), (0.7, 3), (0.1, 1), (0.1, 1))),
    Meshed(_aquifer_head, 4, 64, ((-2, 2), (0.2, 0.8), (0.1, 0.3), (1, 4), (0, 8), (0.2, 0.8))),
    Meshed(_traffic_jam, 6, 24, ((0.08, 0.24), (0.1, 0.6), (0.3, 0.8), (0.1, 0.6))),
    Meshed(_drum_sensor, 3, 13, ((0.2, 0.8), (0.2, 0.8), (0.1, 0.3), (0.3, 3), (0, 60))),
    Meshed(_invasion_front, 6, 24, ((0.002, 0.03), (2, 10), (0, 0.6), (0.1, 0.4))),
    Meshed(_car_bump, 24, 384, ((3, 10), (0.5, 3), (0, 1.5), (0.2, 0.8), (0.3, 1))),
    Meshed(_option_price, 8, 32, ((0.15, 0.6), (0, 1), (0, 0.1), (0.8, 1.25))),
    Meshed(_duct_sound, 4, 64, ((9, 14), (0.15, 0.4), (0, 2)), is_useless=True),
    Meshed(_spinning_top, 3, 48, ((3, 4.5), (0.05, 0.4), (0, 0.3), (0.5, 1)), is_useless=True),
)
