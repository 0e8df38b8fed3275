"""Signs that a simulator jumps, past which a smooth model's error falls only slowly."""

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._gp.predictor import Predictions
from gp_planning._gp.problem import Problem

# With less than these on one side, a gap in the outputs is only a long tail.
_LEAST_SHARE = 0.08
_LEAST_RUNS = 4
# A gap is wide if it is this share of the outputs' range.
_WIDE = 0.1
# It stands out if it is this many times the mean of the `_NEIGHBOURS` next gaps on each side. No
# smooth tuning simulator had such a gap.
_STANDS_OUT = 12
_NEIGHBOURS = 5
# Among few runs, chance alone leaves gaps of up to about this many times the mean one.
_BY_CHANCE = 7
# The model must miss most runs by less than this share of the gap, or it only fits badly.
_USUAL_MISS = 0.3
# A gap of this share of the range needs no model to confirm it. On a grid, whose outputs fall into
# bands anyway, no other counts.
_PLAIN = 0.5
# So much of the gap between groups must be free of all their runs.
_EMPTY = 0.7
# An input with this many values at most may be a switch.
_SWITCH_VALUES = 12
# A switch explains the gap unless the model misses some run by this share of it.
_MISSED = 0.4


def jump_signs(X: Array, cv: Predictions, groups: Array) -> list[Finding]:
    """Look for a gap in the sorted outputs that no switch among the inputs explains."""
    return _gaps(X, cv.observed, np.abs(cv.errors), groups)


def jump_signs_below(problem: Problem, cv: Predictions) -> list[Finding]:
    """Look for such a gap at the lower level of fidelity that has most runs, if there is one."""
    if (lower := problem.emulator.lower) is None or not len(lower.y):
        return []
    levels = np.unique(lower.X * ~problem.region.varies, axis=0, return_inverse=True)[1].ravel()
    rows = np.flatnonzero(levels == np.bincount(levels).argmax())
    return _gaps(lower.X[rows], lower.y[rows], np.abs(cv.errors), np.arange(len(rows)))


def _gaps(X: Array, outputs: Array, misses: Array, groups: Array) -> list[Finding]:
    if outputs.ndim > 1 or groups.max() <= 2 * _NEIGHBOURS:
        return []
    y = np.sort(outputs[np.unique(groups, return_index=True)[1]])
    gaps, side = np.diff(y), max(int(_LEAST_SHARE * len(y)), _LEAST_RUNS)
    window = np.ones(2 * _NEIGHBOURS + 1)
    sums, sizes = (np.convolve(values, window, "same") - values for values in (gaps, gaps**0))
    is_gap = gaps > max(_WIDE, _BY_CHANCE / len(y)) * np.ptp(y)
    is_gap &= gaps > _STANDS_OUT * sums / sizes
    is_plain = gaps > _PLAIN * np.ptp(y)
    counts = np.array([len(np.unique(column)) for column in X.T])
    is_grid = counts.max() <= _SWITCH_VALUES
    is_gap &= is_plain | ((np.median(misses) < _USUAL_MISS * gaps) & (not is_grid))
    if ((counts > 1) & (counts <= _SWITCH_VALUES)).any():
        is_gap &= _MISSED * gaps < misses.max()
    places = [k for k in np.flatnonzero(is_gap).tolist() if side - 1 <= k < len(y) - side]
    # A group counts once above, and its other runs must leave the gap empty too.
    every = np.sort(outputs)
    for k in sorted(places, key=lambda place: -gaps[place]):
        within = every[(y[k] <= every) & (every <= y[k + 1])]
        low, high = within[np.diff(within).argmax() :][:2].tolist()
        if high - low > _EMPTY * gaps[k]:
            return [kinds.JUMP(high - low, low=low, high=high)]
    return []
