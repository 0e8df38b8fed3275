"""Simulators that solve differential equations, vectorised over the runs."""

from collections.abc import Callable

import numpy as np

from gp_planning._base.types import Array


def _scaled(U: Array, *ranges: tuple[float, float]) -> Array:
    low, high = np.transpose(ranges)
    return (low + U * (high - low)).T


def trajectory(rate: Callable[..., list[Array]], start: list[Array], end: float) -> Array:
    """The states at 200 classical Runge-Kutta steps: shape (steps, states, runs)."""
    state, h = np.array(np.broadcast_arrays(*start)), end / 200
    path = []
    for t in h * np.arange(200):
        a = np.array(rate(t, *state))
        b = np.array(rate(t + h / 2, *(state + h / 2 * a)))
        c = np.array(rate(t + h / 2, *(state + h / 2 * b)))
        e = np.array(rate(t + h, *(state + h * c)))
        state = state + h / 6 * (a + 2 * b + 2 * c + e)
        path.append(state)
    return np.array(path)


def epidemic_peak(U: Array) -> Array:
    beta, sigma, gamma, seed, waning = _scaled(
        U, (0.3, 0.9), (0.15, 0.5), (0.08, 0.3), (1e-3, 2e-2), (0, 0.02)
    )

    def rate(t: float, s: Array, e: Array, i: Array) -> list[Array]:
        new = beta * s * i
        return [waning * (1 - s - e - i) - new, new - sigma * e, sigma * e - gamma * i]

    return trajectory(rate, [1 - seed, 0 * seed, seed], 100)[:, 2].max(axis=0)


def predator_prey(U: Array) -> Array:
    a, b, c, e, x, y = _scaled(U, (0.8, 1.2), (0.4, 0.6), (0.6, 1), (0.2, 0.3), (2, 4), (1, 2))
    return trajectory(lambda t, x, y: [x * (a - b * y), y * (e * x - c)], [x, y], 8)[-1, 0]


def duffing(U: Array) -> Array:
    damping, cubic, force, omega = _scaled(U, (0.2, 0.6), (0.1, 1), (0.3, 1), (0.8, 1.6))

    def rate(t: float, x: Array, v: Array) -> list[Array]:
        return [v, force * np.cos(omega * t) - damping * v - x - cubic * x**3]

    return np.sqrt((trajectory(rate, [0 * force, 0 * force], 20)[:, 0] ** 2).mean(axis=0))


def heated_rod(U: Array) -> Array:
    """The middle of a rod whose twelve segments each have their own conductivity."""
    k = 0.4 * 5**U.T

    def rate(t: float, *T: Array) -> list[Array]:
        flux = k * np.diff(np.array([np.ones(len(U)), *T, np.zeros(len(U))]), axis=0)
        return list(np.diff(flux, axis=0))

    return trajectory(rate, [np.zeros(len(U))] * 11, 12)[-1, 4]


def van_der_pol(U: Array) -> Array:
    mu, x, v = _scaled(U, (0.3, 2), (0.5, 2), (-1, 1))
    return trajectory(lambda t, x, v: [v, mu * (1 - x * x) * v - x], [x, v], 5)[-1, 0]


def reactor(U: Array) -> Array:
    k1, k2, k3, order, heat, cooling, feed = _scaled(
        U, (0.5, 2), (0.1, 0.8), (0, 0.4), (1, 2), (0.2, 1.2), (0.3, 1.5), (0.6, 1.4)
    )

    def rate(t: float, a: Array, b: Array, T: Array) -> list[Array]:
        first = k1 * np.exp(T) * np.abs(a) ** order
        return [-first, first - k2 * np.exp(1.5 * T) * b - k3 * b * b, heat * first - cooling * T]

    return trajectory(rate, [feed, 0 * feed, 0 * feed], 3)[-1, 1]


def pendulum(U: Array) -> Array:
    length, drag, angle, push = _scaled(U, (0.5, 2), (0.05, 0.6), (0.3, 2.4), (-1, 1))
    path = trajectory(lambda t, x, v: [v, -9.81 / length * np.sin(x) - drag * v], [angle, push], 2)
    return path[-1, 0]


def drug_level(U: Array) -> Array:
    uptake, top, half, out, back, dose = _scaled(
        U, (0.4, 2.5), (0.3, 1.5), (0.3, 2), (0.1, 1), (0.1, 0.8), (2, 6)
    )

    def rate(t: float, gut: Array, blood: Array, tissue: Array) -> list[Array]:
        moved = out * blood - back * tissue
        return [-uptake * gut, uptake * gut - top * blood / (half + blood) - moved, moved]

    return trajectory(rate, [dose, 0 * dose, 0 * dose], 8)[:, 1].max(axis=0)
