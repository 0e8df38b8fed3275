"""A number of runs with its interval, or the reason why none can be given."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base.findings import Finding
from gp_planning._base.types import Array

# Maps numbers of runs to errors.
ErrorCurve = Callable[[Array], Array]

# A size is called safe if it meets the target with this probability.
SAFE_CHANCE = 0.9
# One stage multiplies the runs by this at most, which is as far as the forecast is accurate.
LARGEST_STAGE = 4


@dataclass(frozen=True)
class Size:
    """`n` is None if there is a `reason`, and `high` is None if the interval has no upper end.

    `low_is_known` says that `low` comes from the evidence, and is not just the runs in hand.
    `joint_low` takes its place in an interval for all outputs, where it differs.
    """

    low: int
    n: int | None = None
    high: int | None = None
    safe: int | None = None
    joint_low: int | None = None
    next_stage: int | None = None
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
        unsized = replace(self, n=None, high=None, safe=None, reason=reason)
        return replace(unsized, next_pilot=next_pilot, next_stage=next_pilot)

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
