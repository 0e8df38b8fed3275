"""One run of the simulator, and how it is known again after it was saved with fewer digits."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from gp_planning._base.linalg import SINGLE_PRECISION_SLACK
from gp_planning._base.types import Array

# A number such as 0.5 may be exact, so rounding explains at most this share of a column's span.
_MAX_ROUNDING = 0.02


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run. Its `number` counts from 1, in the order in which the points were chosen.

    `y` is None if what the simulator `returned` was not a row of outputs. `seed` is the one that it
    was given, if it takes one. `reason` says why it failed, where that is known.
    """

    number: int
    x: Array
    y: Array | None
    returned: Any = None
    seed: int | None = None
    seconds: float | None = None
    reason: str = ""

    @property
    def is_ok(self) -> bool:
        return self.y is not None and bool(np.isfinite(self.y).all())

    @property
    def width(self) -> int | None:
        """Count the outputs, or return None if none is finite: a lone NaN shows nothing."""
        return len(self.y) if self.y is not None and np.isfinite(self.y).any() else None

    def outputs(self, width: int) -> Array:
        """Return the (width,) outputs, or NaN if the run gave another number of them."""
        return self.y if self.y is not None and len(self.y) == width else np.full(width, np.nan)


def is_rounded(value: float, other: float, max_error: float) -> bool:
    """Tell whether one number is the other in single precision, or in fewer decimal digits.

    Dropping digits may explain a difference of `max_error` at most.
    """
    if not np.isfinite([value, other]).all():
        return False
    exponent = max(
        int(Decimal(repr(float(v))).normalize().as_tuple().exponent) for v in (value, other)
    )
    return abs(value - other) <= min(10.0**exponent / 2, max_error) + SINGLE_PRECISION_SLACK * abs(
        value
    )


def _as_rows(runs: Sequence[Run], width: int) -> Array:
    """Tabulate (n, d + width + 1): the inputs, the outputs or zeros, and whether each succeeded."""
    outputs = [run.outputs(width) if run.is_ok else np.zeros(width) for run in runs]
    return np.column_stack([[run.x for run in runs], outputs, [run.is_ok for run in runs]])


def not_among(runs: Sequence[Run], others: Sequence[Run]) -> list[Run]:
    """Return the `runs` that are not among the `others`, up to rounding.

    Pairs are matched one to one, the nearest first, so that replicates are kept.
    """
    if not runs or not others:
        return list(runs)
    width = next((run.width for run in runs if run.is_ok), None) or 1
    rows, other_rows = _as_rows(runs, width), _as_rows(others, width)
    both = np.nan_to_num(np.vstack([rows, other_rows]))
    max_errors = _MAX_ROUNDING * np.ptp(both, axis=0)
    reach, pairs = max_errors + SINGLE_PRECISION_SLACK * np.abs(both).max(axis=0), []
    for i, values in enumerate(rows):
        gaps = np.abs(other_rows - values)
        for j in np.flatnonzero((gaps <= reach).all(axis=1)).tolist():
            pairs.append((float(np.sum(gaps[j] / np.where(reach > 0, reach, 1))), i, j))
    matched, taken = set[int](), set[int]()
    for _, i, j in sorted(pairs):
        if (
            i not in matched
            and j not in taken
            and all(map(is_rounded, rows[i], other_rows[j], max_errors))
        ):
            matched.add(i)
            taken.add(j)
    return [run for i, run in enumerate(runs) if i not in matched]
