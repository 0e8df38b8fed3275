"""Which inputs decide whether a run misses its limits, and which way their nominal values help.

Both are found by moving one input of points on the rarer side, and counting those that cross over.
"""

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.types import Array
from gp_planning._goals.questions.limits import LimitSample, misses_any
from gp_planning._goals.questions.result import Driver
from gp_planning._goals.questions.sensitivity import changed
from gp_planning._gp.joint_sampling import JointSampler
from gp_planning._space.region import Region

# So many points fix an index to about 0.015.
_POINTS = 1024
# An input is moved by this share of its standard deviation, over which a tail is exponential.
_STEP = 0.1
# A direction is given if more points cross over with it than against, by so many standard errors.
_STANDARD_ERRORS = 3.0


def _moved(region: Region, X: Array, axis: int, step: float) -> Array:
    """Shift one input on its own scale, but for points that would then leave its support."""
    kind, X = region.types[axis], X.copy()
    x = X[:, axis] * np.exp(step) if kind.is_log else X[:, axis] + step
    X[:, axis] = np.where(kind.contains(x), x, X[:, axis])
    return X


def find_drivers(joint: JointSampler, region: Region, sample: LimitSample) -> tuple[Driver, ...]:
    """Describe each input that varies, from the most influential on.

    With p the chance of the rarer side, let c be the share of its points that cross over. If the
    input is drawn anew, c / (1 - p) is its total Sobol index for the indicator of a miss. If it is
    shifted up and down, log p changes by log(1 - c₊) - log(1 - c₋) for each step up.
    """
    joint, rng, limits = joint.of_the_heaviest(), as_rng(None), sample.limits
    is_rare = misses_any(limits, joint.mean(sample.X, sample.scores)) == sample.are_misses_rare
    if not is_rare.any() or is_rare.all():
        return ()
    weights = np.cumsum(sample.weights * is_rare)
    rows = np.searchsorted(weights, (np.arange(_POINTS) + 0.5) / _POINTS * weights[-1])
    A, scores = sample.X[rows], None if sample.scores is None else sample.scores[:, rows]
    B = np.resize(rng.permutation(region.points(_POINTS, rng)), A.shape)
    given_the_rest = B if region.copula is None else region.copula.redrawn(region.types, A, rng)

    def crossing(X: Array) -> float:
        return float(np.mean(misses_any(limits, joint.mean(X, scores)) != sample.are_misses_rare))

    drivers = []
    for axis in np.flatnonzero(region.varies).tolist():
        X, kind = changed(region, A, given_the_rest, [axis]), region.types[axis]
        index = crossing(np.where(region.allows(X)[:, None], X, A)) / (1 - min(weights[-1], 0.5))
        move, step, change = None, None, None
        if kind.is_continuous and not region.in_mixture[axis]:
            size = _STEP * float(kind.on_scale(B[:, axis]).std())
            up, down = (crossing(_moved(region, A, axis, sign * size)) for sign in (1, -1))
            if abs(up - down) > _STANDARD_ERRORS * np.sqrt((up + down) / _POINTS):
                growth = np.log((1 - up + 1 / _POINTS) / (1 - down + 1 / _POINTS))
                move = "up" if (growth < 0) == sample.are_misses_rare else "down"
                step = size * float(np.median(B[:, axis]) if kind.is_log else 1)
                change = float(np.expm1(-abs(growth)))
                change *= 1 if sample.are_misses_rare else weights[-1] / (1 - weights[-1])
        drivers.append(Driver(region.labels[axis], min(index, 1.0), move, step, change))
    return tuple(sorted(drivers, key=lambda driver: -driver.index))
