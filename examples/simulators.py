"""Two cheap stand-ins for an expensive simulator, shared by the examples."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.stats import qmc

PISTON = {
    "weight": (30.0, 60.0),
    "area": (0.005, 0.020),
    "volume": (0.002, 0.010),
    "spring": (1000.0, 5000.0),
    "pressure": (90_000.0, 110_000.0),
    "ambient": (290.0, 296.0),
    "gas": (340.0, 360.0),
}
BOREHOLE = {
    "rw": (0.05, 0.15),
    "r": (100.0, 50_000.0),
    "Tu": (63_070.0, 115_600.0),
    "Hu": (990.0, 1110.0),
    "Tl": (63.1, 116.0),
    "Hl": (700.0, 820.0),
    "L": (1120.0, 1680.0),
    "Kw": (9855.0, 12_045.0),
}


def piston(X: ArrayLike) -> NDArray:
    """A piston's cycle time in seconds: equation 5.1 of Harari et al. (2018)."""
    weight, area, volume, spring, pressure, ambient, gas = np.asarray(X, dtype=float).T
    force = pressure * area + 19.62 * weight - spring * volume / area
    energy = pressure * volume * ambient / gas
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * energy) - force)
    return 2 * np.pi * np.sqrt(weight / (spring + area**2 * energy / swept**2))


def borehole(X: ArrayLike) -> NDArray:
    """The flow of water through a borehole, in cubic metres a year."""
    rw, r, Tu, Hu, Tl, Hl, L, Kw = np.asarray(X, dtype=float).T
    spread = np.log(r / rw)
    return (
        2 * np.pi * Tu * (Hu - Hl) / (spread * (1 + 2 * L * Tu / (spread * rw**2 * Kw) + Tu / Tl))
    )


def latin_hypercube(bounds: dict[str, tuple[float, float]], n: int, seed: int = 0) -> NDArray:
    """n points in the box."""
    low, high = np.transpose(list(bounds.values()))
    return qmc.scale(qmc.LatinHypercube(len(bounds), rng=seed).random(n), low, high)
