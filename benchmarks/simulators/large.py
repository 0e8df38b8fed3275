"""Simulators with 14 to 32 inputs, which stand in for recorded runs where constants are chosen."""

import numpy as np

from benchmarks.simulators.base import Simulator, on_box
from benchmarks.simulators.dynamics import trajectory
from gp_planning._base.types import Array


def _pathway(*p: Array) -> Array:
    """The end product of six reversible enzymes with leaks, which inhibits the first of them."""
    top, half, back, leak = np.reshape(p[:24], (4, 6, -1))

    def rate(t: float, *state: Array) -> list[Array]:
        c = np.abs([p[24], *state])
        flux = top * (c[:-1] - 0.2 * back * c[1:]) / (half + c[:-1] + 0.3 * c[1:])
        flux[0] /= 1 + (3 * c[-1] / p[25]) ** 2
        return list(flux - np.vstack([flux[1:], 0.3 * c[-1:]]) - 0.1 * leak * c[1:])

    return trajectory(rate, [0 * p[0]] * 6, 12)[-1, -1]


def _pulse(*p: Array) -> Array:
    """The voltage of an excitable cell with four currents, at 200 times after a stimulus."""

    def gate(v: Array, middle: Array, width: Array) -> Array:
        return 1 / (1 + np.exp((middle - v) / width))

    def rate(t: float, v: Array, h: Array, n: Array, c: Array) -> list[Array]:
        inward = (3 * p[0] + 1.5 * p[1]) * h * gate(v, 0.2 * p[2] ** 0.3, 0.04) * (1.1 - v)
        outward = (3 * p[3] * n + 0.5 * p[4] + 0.8 * p[5] * c / (c + p[6])) * v
        return [
            (inward - outward) / p[7] ** 0.5,
            (1 - gate(v, 0.3 * p[8] ** 0.3, 0.08) - h) / (6 * p[9]),
            (gate(v, 0.5 * p[10] ** 0.3, 0.1 * p[11] ** 0.5) - n) / (25 * p[12]),
            0.4 * p[13] * inward - 0.15 * p[14] * c / (0.5 * p[15] + np.abs(c)),
        ]

    return trajectory(rate, [0.4 + 0 * p[0], 1 + 0 * p[0], 0 * p[0], 0 * p[0]], 30)


def _pulse_duration(*p: Array) -> Array:
    return (0.15 / (1 + np.exp((0.3 - _pulse(*p)[:, 0]) / 0.03))).sum(axis=0)


def _pulse_force(*p: Array) -> Array:
    """The peak force of a muscle that the cell's calcium drives."""
    calcium = np.abs(_pulse(*p)[:, 3]).max(axis=0)
    bound = 1 / (1 + (0.6 * p[16] / calcium) ** (2 + p[17]))
    return p[18] * bound * p[19] / (p[19] + p[20] + 0.3 * p[21])


def _frame_frequency(*p: Array) -> Array:
    """The second natural frequency of a building, from each storey's stiffness and mass."""
    k, m = np.transpose(np.reshape(p, (2, len(p) // 2, -1)), (0, 2, 1))
    drift = np.eye(k.shape[1]) - np.eye(k.shape[1], k=-1)
    stiffness = drift.T @ (k[:, :, None] * drift) / np.sqrt(m[:, :, None] * m[:, None])
    return np.sqrt(np.linalg.eigvalsh(stiffness)[:, 1])


def _network_flow(*p: Array) -> Array:
    """The flow across a grid of 4 by 5 junctions, from each pipe's diameter."""
    index = np.arange(20).reshape(4, 5)
    starts = np.append(index[:, :-1], index[:-1])
    ends = np.append(index[:, 1:], index[1:])
    incidence = (np.eye(20)[starts] - np.eye(20)[ends])[:, 1:]
    system = incidence.T @ (np.transpose(p[:31])[:, :, None] ** 2.5 * incidence)
    return p[31] / np.linalg.inv(system)[:, -1, -1]


def large() -> list[Simulator]:
    formulas = {
        "pathway": (26, _pathway),
        "pulse-duration": (18, _pulse_duration),
        "pulse-force": (25, _pulse_force),
        "frame-frequency": (14, _frame_frequency),
        "network-flow": (32, _network_flow),
    }
    return [on_box(name, "large", [(0.5, 1.6)] * d, f) for name, (d, f) in formulas.items()]
