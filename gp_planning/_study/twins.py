"""Knows a run again after another program has saved it with fewer digits."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from gp_planning._base.linalg import SINGLE_PRECISION_SLACK
from gp_planning._base.types import Array
from gp_planning._study.run import Run

# A number such as 0.5 may be exact, so rounding explains at most this share of a column's span.
_MOST_ROUNDING = 0.02


def is_rounded(one: float, other: float, most: float) -> bool:
    """Whether either is the other in single precision or fewer digits, which moved it by `most`."""
    if not np.isfinite([one, other]).all():
        return False
    last = max(int(Decimal(repr(float(v))).normalize().as_tuple().exponent) for v in (one, other))
    return abs(one - other) <= min(10.0**last / 2, most) + SINGLE_PRECISION_SLACK * abs(one)


def _values(runs: Sequence[Run], width: int) -> Array:
    """The inputs and outputs, with zeros for those of a failed run, and whether it succeeded."""
    outputs = [run.outputs(width) if run.is_ok else np.zeros(width) for run in runs]
    return np.column_stack([[run.x for run in runs], outputs, [run.is_ok for run in runs]])


def not_among(runs: Sequence[Run], others: Sequence[Run]) -> list[Run]:
    """Each of the others accounts for one run at most, its nearest, so that replicates are kept."""
    if not runs or not others:
        return list(runs)
    width = next((run.width for run in runs if run.is_ok), None) or 1
    own, theirs = _values(runs, width), _values(others, width)
    both = np.nan_to_num(np.vstack([own, theirs]))
    most = _MOST_ROUNDING * np.ptp(both, axis=0)
    reach, pairs = most + SINGLE_PRECISION_SLACK * np.abs(both).max(axis=0), []
    for i, values in enumerate(own):
        gaps = np.abs(theirs - values)
        for j in np.flatnonzero((gaps <= reach).all(axis=1)).tolist():
            pairs.append((float(np.sum(gaps[j] / np.where(reach > 0, reach, 1))), i, j))
    matched, taken = set[int](), set[int]()
    for _, i, j in sorted(pairs):
        if i not in matched and j not in taken and all(map(is_rounded, own[i], theirs[j], most)):
            matched.add(i)
            taken.add(j)
    return [run for i, run in enumerate(runs) if i not in matched]
