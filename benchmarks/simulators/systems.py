"""Simulators with 16 to 44 inputs, on which the forecast is reported. They fit no constant."""

import numpy as np

from benchmarks.simulators.base import Simulator, on_box
from gp_planning._base.types import Array


def _stepped_beam(*p: Array) -> Array:
    """The tip deflection of a cantilever of nine segments, each with its width and depth."""
    width, depth = np.reshape(p[:18], (2, 9, -1))
    arm = np.linspace(1, 0.1, 9)[:, None] * p[18]
    moment = p[19] * arm + 0.5 * p[20] * arm**2
    return (moment * arm / (p[21] * width * depth**2)).sum(axis=0)


def _ladder(*p: Array) -> Array:
    """The gain in decibels of a loaded ladder of five lossy LC sections, near its cut-off."""
    voltage, current = np.ones(len(p[0]), dtype=complex), 1 / p[15] + 0j
    for inductance, capacitance, resistance in np.reshape(p[:15], (5, 3, -1)):
        current = current + 0.9j * capacitance * voltage
        voltage = voltage + (0.9j * inductance + 0.5 * resistance) * current
    return -20 * np.log10(np.abs(voltage))


def _herd(*p: Array) -> Array:
    """A herd of fourteen ages after thirty years of crowding and harvest."""
    survival, births, harvest = np.reshape(p[:42], (3, 14, -1))
    fertile = np.exp(-(((np.arange(14) - 4) / 3.5) ** 2))[:, None]
    herd = np.full_like(survival, 0.1)
    for _ in range(30):
        young = (0.9 * births * fertile * herd).sum(axis=0) / (1 + herd.sum(axis=0) / (3 * p[42]))
        older = herd * (1 - 0.15 / survival) * (1 - 0.06 * harvest * p[43])
        herd = np.vstack([young, older[:-1]])
    return herd.sum(axis=0)


def _catchment(*p: Array) -> Array:
    """The peak flow after a storm through six stores, each of which leaks and can overflow."""
    capacity, outlet, leak = np.reshape(p[:18], (3, 6, -1))
    stores, peak = 0.2 * capacity, np.zeros(len(p[0]))
    for hour in range(60):
        flow = 0.5 * p[18] * np.exp(-(((hour - 12) / (6 * p[19])) ** 2))
        for k in range(6):
            spill = 0.05 * np.logaddexp(0, (stores[k] - 0.7 * capacity[k]) / 0.1)
            out = 0.2 * outlet[k] * stores[k] + spill
            stores[k] += flow - out - 0.02 * leak[k] * stores[k]
            flow = out
        peak = np.maximum(peak, flow)
    return peak


def _chip_stack(*p: Array) -> Array:
    """The hottest of ten stacked chips, from their power, contact and cooling at the edge."""
    power, contact, edge = np.transpose(np.reshape(p[:30], (3, 10, -1)), (0, 2, 1))
    step = np.eye(10) - np.eye(10, k=-1)
    system = step.T @ (4 * contact[:, :, None] * step) + 0.15 * edge[:, :, None] * np.eye(10)
    system[:, -1, -1] += p[30]
    return np.linalg.solve(system, (power * p[31][:, None])[:, :, None]).max(axis=(1, 2))


def systems() -> list[Simulator]:
    formulas = {
        "stepped-beam": (22, _stepped_beam),
        "ladder": (16, _ladder),
        "herd": (44, _herd),
        "catchment": (20, _catchment),
        "chip-stack": (32, _chip_stack),
    }
    return [on_box(name, "large", [(0.6, 1.5)] * d, f) for name, (d, f) in formulas.items()]
