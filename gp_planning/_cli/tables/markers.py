"""Finds the values that a program wrote in place of a failed run's output."""

from collections.abc import Iterator

import numpy as np

from gp_planning._base.types import Array

# A repeated output is a marker if it lies this many of the other outputs' ranges away from them.
_FAR_OFF = 1.0
# The values that programs write for a failure, which need not repeat to be suspect.
_MARKERS = (99, 999, 9999, 99999, 999999, 1e10, 1e20, 1e30, 1e99, 1e100)


def failure_markers(y: Array) -> Iterator[tuple[float, Array]]:
    """Each extreme output that looks like the marker of a failed run, with its rows."""
    values, counts = np.unique(y, return_counts=True)
    for end, rest in ((0, values[1:]), (-1, values[:-1])):
        if len(rest) < 3 or 2 * len(rest) <= len(y) - counts[end]:
            continue  # The output has only a few levels of its own.
        is_far = np.abs(values[end] - rest).min() > _FAR_OFF * np.ptp(rest)
        if is_far and (counts[end] > 1 or abs(values[end]) in _MARKERS):
            yield float(values[end]), np.flatnonzero(y == values[end])


def curve_markers(Y: Array) -> Iterator[tuple[int, float, Array]]:
    """Each marker in (n, m) curves, with the first column that has it, and its rows.

    A curve may rest at one value for a while. So a value marks only the runs that never leave it,
    unless it is one that programs write for a failure.
    """
    is_flat, seen = np.ptp(Y, axis=1) == 0, set[float]()
    for j, y in enumerate(Y.T):
        for value, rows in failure_markers(y):
            marked = rows if abs(value) in _MARKERS else rows[is_flat[rows]]
            if len(marked) and value not in seen:
                seen.add(value)
                yield j, value, marked
