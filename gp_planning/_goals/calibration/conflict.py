"""Measurements that no input explains, and which of them conflict."""

from typing import NamedTuple

import numpy as np

from gp_planning._base.types import Array
from gp_planning._goals.calibration.posterior import Explanation, InputPosterior

# The conflict is traced at so many of the sampler's points, from all of its stages.
_POINTS = 4096
# If no measurement is missed by itself, those are named that are missed by this share of the most.
_NEARLY_WORST = 0.6


class Conflict(NamedTuple):
    """The `rows` of the measurements that conflict, and the worst `miss` of the best fit, in sd.

    It `is_sure` if even the largest error of the emulator leaves no input, and `is_joint` if each
    of the measurements can be met alone.
    """

    rows: list[int]
    miss: float
    is_sure: bool
    is_joint: bool


def implausibilities(explanation: Explanation, X: Array) -> Array:
    """Compute each measurement's signed miss at each point, in sd with the emulator's: (n, M)."""
    misses = (explanation.likelihood.misses(one) for _, one in explanation.predictions(X))
    return np.vstack([gaps / np.sqrt(own + rest) for gaps, own, rest in misses])


def _rivals(sizes: Array, first: int, cutoff: float) -> list[int]:
    """Add to one measurement those that best rule out its points, until none of (n, M) is left."""
    rows, worst = [first], sizes[:, first]
    while worst.min() <= cutoff:
        least = np.maximum(sizes, worst[:, None])[worst <= cutoff].min(axis=0)
        if least.max() <= worst.min():
            break
        rows.append(int(least.argmax()))
        worst = np.maximum(worst, sizes[:, rows[-1]])
    return rows


def find_conflict(
    explanation: Explanation, posterior: InputPosterior, rng: np.random.Generator
) -> Conflict | None:
    """Trace the conflict, if no draw of the posterior explains the measurements."""
    if posterior.fit.excess.min() <= 1:
        return None
    best, cutoff = posterior.X[posterior.fit.excess.argmin()], explanation.likelihood.cutoff
    others = posterior.visited[rng.permutation(len(posterior.visited))[:_POINTS]]
    misses = implausibilities(explanation, np.vstack([best, others]))
    sizes = np.abs(misses)
    is_out_of_reach = (misses.min(axis=0) > cutoff) | (misses.max(axis=0) < -cutoff)
    order = np.argsort(-sizes[0], kind="stable")
    if is_out_of_reach.any():
        rows = order[is_out_of_reach[order]].tolist()
    else:
        missed = order[sizes[0, order] >= min(cutoff, _NEARLY_WORST * sizes[0].max())].tolist()
        rows = list(dict.fromkeys([*_rivals(sizes, missed[0], cutoff), *missed]))
    is_sure = bool(posterior.visited_fit.sure_excess.min() > 1)
    return Conflict(rows, float(sizes[0].max()), is_sure, not is_out_of_reach.any())
