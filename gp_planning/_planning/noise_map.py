"""Where a simulator's noise is."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._diagnostics.reach import ERROR_POINTS
from gp_planning._space.region import Region

# The places along each input, as shares of the region below them, and the points at each.
PLACES, _POINTS = np.linspace(0, 1, 11), 64


def _along(noise: Callable[[Array], Array], Q: Array, axis: int) -> Array:
    X = np.tile(Q[:_POINTS], (len(PLACES), 1))
    X[:, axis] = np.repeat(np.quantile(Q[:, axis], PLACES, method="nearest"), len(X) // len(PLACES))
    return np.sqrt(np.mean(noise(X).reshape(len(PLACES), -1) ** 2, axis=1))


def noise_facts(noise: Callable[[Array], Array], region: Region, is_real: bool) -> dict[str, Any]:
    """The fields of a diagnosis, from the standard deviation between repeats at any points."""
    Q = region.points(ERROR_POINTS, as_rng(None))
    sds = np.sort(noise(Q).reshape(len(Q), -1), axis=0)
    facts: dict[str, Any] = {"noise_sd": rms(sds), "noise_range": None, "noise_profiles": None}
    if is_real and np.ptp(sds):
        fifth = len(Q) // 5
        facts["noise_range"] = rms(sds[:fifth]), rms(sds[-fifth:])
        facts["noise_profiles"] = np.array([_along(noise, Q, j) for j in range(region.n_inputs)])
    return facts
