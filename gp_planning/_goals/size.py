"""What a target supplies: a number of runs or the reason for none, its errors, and a bound."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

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
    `joint_low` takes its place in an interval for all outputs, where it differs. `spread` is the
    size for evenly spread runs, where `n` is for others.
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
    spread: int | None = None

    def withheld(self, reason: Finding, next_pilot: int | None = None) -> "Size":
        """No size, because the evidence does not bear on the target."""
        return replace(self.out_of_reach(reason, next_pilot), low_is_known=False)

    def out_of_reach(self, reason: Finding, next_pilot: int | None = None) -> "Size":
        """No size, because it is too large to find. The interval's low end still holds."""
        unsized = replace(self, n=None, high=None, safe=None, reason=reason)
        return replace(unsized, next_pilot=next_pilot, next_stage=next_pilot)

    def noting(self, *findings: Finding) -> "Size":
        return replace(self, findings=(*self.findings, *findings))


def unknown(n: Array) -> Array:
    """The curve of a model that cannot tell."""
    return np.full(np.shape(n), np.nan)


@dataclass(frozen=True, eq=False)
class Errors:
    """Error against runs, in the target's terms but for the last three.

    `cautious` is seldom exceeded, `chance` is that of meeting the target, `edges` bound the band,
    and `source` completes "the present error is ...". `present` is by default read from `at`.
    `at_any_size` is slower than `at`, and right also far past the target.
    """

    at: ErrorCurve = unknown
    at_any_size: ErrorCurve | None = None
    cautious: ErrorCurve = unknown
    chance: ErrorCurve = unknown
    edges: tuple[ErrorCurve, ErrorCurve] = (unknown, unknown)
    measured: Mapping[int, float] = field(default_factory=dict)
    source: str = "as the kernel expects it"
    present: float | None = None
    present_rmse: float | None = None
    present_interval: tuple[float, float | None] | None = None
    noise_floor: float | None = None


@dataclass(frozen=True, eq=False)
class LowerBound:
    """The bound of Harari et al. (2018): a size, and the least error in the target's terms."""

    n: int | None = None
    at: ErrorCurve = unknown
    interval: tuple[int, int | None] | None = None
    findings: tuple[Finding, ...] = ()
    # It is about one kernel, and so not about a field.
    applies: bool = True
    # The RAUV that a target of another kind stands for.
    rauv: float | None = None


def least_size(curve: ErrorCurve, target: float, start: int, most: int) -> int | None:
    """The least n from `start` to `most` at which a falling curve is at or below the target."""
    if not curve(np.array(most)) <= target:
        return None
    while start < most:
        middle = (start + most) // 2
        start, most = (start, middle) if curve(np.array(middle)) <= target else (middle + 1, most)
    return most
