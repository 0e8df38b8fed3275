"""When the runs say nothing of the output near some level."""

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._gp.censoring import sides
from gp_planning._space.region import Region
from gp_planning.emulator import Emulator

# A level that is this many of the runs' standard deviations past them all is guessed at.
_FAR = 0.5
# Distinct runs form a plateau if so many, and this share of them, have one output.
_LEAST_TIED, _TIED_SHARE = 4, 0.1
# A level lies on it within this share of the outputs' standard deviation. A model that does not
# know of the plateau ripples there by about its error, which then counts too.
_ON_A_PLATEAU = 1e-3
# With fewer runs off a limit, a model smooths over its edge, and is sure of a wrong place for it.
_LEAST_OFF_A_LIMIT = 5
# Steps are sought over this many decades below the range of the runs, to this share of a step.
_DECADES, _WHOLE_SLACK = 4, 1e-6


def beyond_the_runs(y: Array, level: float, is_unreached: bool = False) -> Finding | None:
    """If the model too finds the level `is_unreached`, any gap is too far."""
    nearest = float(np.clip(level, y.min(), y.max()))
    is_far = abs(level - nearest) > (0 if is_unreached else _FAR * y.std())
    return kinds.FAR_LIMIT(level, nearest=nearest) if is_far else None


def _are_multiples(values: Array, step: float) -> bool:
    return bool(np.allclose(values / step, np.round(values / step), rtol=0, atol=_WHOLE_SLACK))


def output_step(X: Array, y: Array, region: Region) -> float | None:
    """The power of ten in which a count or a rounded output moves, unless round inputs made it."""
    top = int(np.floor(np.log10(np.ptp(y))))
    for step in 10.0 ** np.arange(top, top - _DECADES, -1):
        if _are_multiples(y, step):
            is_by_design = region.movable.any() and _are_multiples(
                X[:, region.movable], min(step, 1)
            )
            return None if is_by_design else float(step)
    return None


def plateau(assessment: Assessment, level: float) -> tuple[Finding, Array] | None:
    """The finding, and the shares of the runs that lie below the plateau and above it."""
    e = assessment.response.parts[0].emulator
    y = e.y[np.unique(e.X, axis=0, return_index=True)[1]]
    values, counts = np.unique(y, return_counts=True)
    is_flat = counts >= max(_LEAST_TIED, _TIED_SHARE * len(y))
    is_known = np.isin(values, e.limits or ()) | (e.noise_skew is not None)
    reach = _ON_A_PLATEAU * y.std() + np.where(is_known, 0.0, assessment.left_out.rmse)
    for value in values[is_flat & (np.abs(values - level) <= reach)].tolist():
        finding = kinds.LIMIT_ON_A_PLATEAU(value, count=int(np.sum(y == value)))
        return finding, np.array([np.mean(y < value), np.mean(y > value)])
    return None


def mostly_at_a_limit(emulator: Emulator) -> Finding | None:
    side = sides(emulator.y, emulator.limits)
    for end, limit in zip((-1, 1), emulator.limits or (), strict=False):
        if (count := int(np.sum(side != end))) < _LEAST_OFF_A_LIMIT:
            return kinds.MOSTLY_ON_A_PLATEAU(limit, count=count)
    return None
