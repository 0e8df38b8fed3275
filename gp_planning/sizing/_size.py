"""A number of runs with its interval, or the reason why none can be given."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base.findings import Finding
from gp_planning._base.types import Array

# Maps numbers of runs to errors.
ErrorCurve = Callable[[Array], Array]


@dataclass(frozen=True)
class Size:
    """`n` is None if there is a `reason`, and `high` is None if the interval has no upper end.

    `low_is_known` says that `low` comes from the evidence, and is not just the runs in hand.
    """

    low: int
    n: int | None = None
    high: int | None = None
    reason: Finding | None = None
    next_pilot: int | None = None
    low_is_known: bool = True
    assumes_deterministic: bool = False
    findings: tuple[Finding, ...] = ()

    def withheld(self, reason: Finding, next_pilot: int | None = None) -> "Size":
        """No size, because the evidence does not bear on the target."""
        return replace(self.out_of_reach(reason, next_pilot), low_is_known=False)

    def out_of_reach(self, reason: Finding, next_pilot: int | None = None) -> "Size":
        """No size, because it is too large to find. The interval's low end still holds."""
        return replace(self, n=None, high=None, reason=reason, next_pilot=next_pilot)

    def noting(self, *findings: Finding) -> "Size":
        return replace(self, findings=(*self.findings, *findings))


def least_size(curve: ErrorCurve, target: float, start: int, most: int) -> int | None:
    """The least n from `start` to `most` at which a falling curve is at or below the target."""
    if not curve(np.array(most)) <= target:
        return None
    while start < most:
        middle = (start + most) // 2
        start, most = (start, middle) if curve(np.array(middle)) <= target else (middle + 1, most)
    return most
