"""From a learning curve to a number of runs, whether it is of an error or of a half-width."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._forecast.curve import SAFE_CHANCE, LearningCurve

# Maps numbers of runs to errors.
ErrorCurve = Callable[[Array], Array]

# One stage multiplies the runs by this at most, which is as far as the forecast is accurate.
LARGEST_STAGE = 4
# It adds at least this share of the runs in hand, so that a study is not stopped every few runs.
_LEAST_STAGE_GROWTH = 0.15
# Past this multiple of the pilot a size is warned of.
FAR_MULTIPLE = 8
# Past this one it would be mostly guesswork, and is not given.
_FARTHEST_MULTIPLE = 100


def asking_again_at(stage: int | None, finding: Finding) -> Finding:
    """Make a finding that names the next stage name this one."""
    if stage is None or "next_pilot" not in dict(finding.details):
        return finding
    return finding.restated(finding.kind, next_pilot=stage)


@dataclass(frozen=True)
class Size:
    """The runs in all that a target needs, or the `reason` why `n` is None.

    Attributes
    ----------
    low, high
        The interval of `n`. `high` is None if it has no upper end.
    joint_low
        It takes the place of `low` in an interval for all outputs, where it differs.
    low_is_known
        `low` comes from the evidence, and is not just the runs in hand.
    space_filling, optimal
        The sizes for evenly spread runs and for those of `next_points`, one of which may be `n`.
    """

    low: int
    n: int | None = None
    high: int | None = None
    safe: int | None = None
    joint_low: int | None = None
    next_stage: int | None = None
    reason: Finding | None = None
    low_is_known: bool = True
    assumes_deterministic: bool = False
    findings: tuple[Finding, ...] = ()
    space_filling: int | None = None
    optimal: int | None = None

    def withheld(self, reason: Finding, next_pilot: int | None = None) -> "Size":
        """Give no size, because the evidence does not bear on the target."""
        return replace(self.out_of_reach(reason, next_pilot), low_is_known=False)

    def out_of_reach(self, reason: Finding, next_pilot: int | None = None) -> "Size":
        """Give no size, because it is too large to find. The interval's low end still holds."""
        return replace(self, n=None, high=None, safe=None, reason=reason, next_stage=next_pilot)

    def noting(self, *findings: Finding) -> "Size":
        return replace(self, findings=(*self.findings, *findings))

    def with_stage(self, stage: int | None) -> "Size":
        """Put the next stage elsewhere, in the findings too."""
        findings = tuple(asking_again_at(stage, finding) for finding in self.findings)
        return replace(self, next_stage=stage, findings=findings)

    def capped(self, last: int, n_runs: int) -> "Size":
        """Keep every size within a finite region, which has no error left after `last` runs."""

        def cap(n: int | None) -> int:
            return min(n or last, last)

        findings = self.findings
        if self.n is None or self.n > last:  # What was said of that size no longer applies.
            findings = tuple(f for f in findings if "next_pilot" not in dict(f.details))
        return replace(
            self,
            low=cap(self.low),
            joint_low=self.joint_low and cap(self.joint_low),
            n=cap(self.n),
            high=cap(self.high),
            safe=cap(self.safe),
            next_stage=None if cap(self.n) == n_runs else cap(self.next_stage),
            reason=None,
            findings=findings,
        )


def unknown(n: Array) -> Array:
    """Give the curve of a model that cannot tell."""
    return np.full(np.shape(n), np.nan)


@dataclass(frozen=True, eq=False)
class Errors:
    """The error against the runs, in the target's terms.

    Attributes
    ----------
    at, cautious, edges
        The median, a value that is seldom exceeded, and the two edges of the band.
    at_any_size
        Slower than `at`, and right also far past the target.
    chance
        That of meeting the target.
    measured
        The errors that were seen directly, by size.
    present, source
        The error now, by default from `at`, and the words that complete "the present error is".
    interval, floor
        The interval of the error now, and the error that known noise leaves.
    present_rmse, present_interval, noise_floor
        The same three as RMSEs, in the output's units.
    """

    at: ErrorCurve = unknown
    cautious: ErrorCurve = unknown
    edges: tuple[ErrorCurve, ErrorCurve] = (unknown, unknown)
    at_any_size: ErrorCurve | None = None
    chance: ErrorCurve = unknown
    measured: Mapping[int, float] = field(default_factory=dict)
    present: float | None = None
    source: str = "as the kernel expects it"
    interval: tuple[float, float | None] | None = None
    floor: float | None = None
    present_rmse: float | None = None
    present_interval: tuple[float, float | None] | None = None
    noise_floor: float | None = None


@dataclass(frozen=True)
class SizingRule:
    """How one kind of goal reads sizes from its learning curve.

    Attributes
    ----------
    stage_chance
        A stage ends where the target is met with this probability, so it seldom wastes a run.
    tested_multiple
        The multiple of the pilot up to which such curves were tested.
    farthest_high
        The multiple past which an interval has no upper end.
    least_more
        The fewest further runs: 1 where the target is known not to be met.
    """

    stage_chance: float
    tested_multiple: int
    farthest_high: int
    least_more: int = 0


def least_size(curve: ErrorCurve, target: float, start: int, most: int) -> int | None:
    """Bisect for the least n from `start` to `most` at which a falling curve meets the target."""
    if not curve(np.array(most)) <= target:
        return None
    while start < most:
        middle = (start + most) // 2
        start, most = (start, middle) if curve(np.array(middle)) <= target else (middle + 1, most)
    return most


def errors_from_curve(curve: LearningCurve, target: float, confidence: float) -> Errors:
    """Read a learning curve as functions of the runs, in its own units."""
    lower, upper = (partial(curve.edge, confidence=confidence, side=side) for side in (-1, 1))
    return Errors(
        at=curve.error,
        cautious=partial(curve.quantile, probability=SAFE_CHANCE),
        edges=(lower, upper),
        chance=partial(curve.chance, error=target),
    )


def size_from_curve(
    curve: LearningCurve, target: float, rule: SizingRule, confidence: float, n_outputs: int = 1
) -> Size:
    """Find where a learning curve and its band meet the target, and the stage to run next."""
    n_runs, errors = curve.n_runs, errors_from_curve(curve, target, confidence)
    lower, upper = errors.edges
    joint_lower = partial(curve.edge, confidence=confidence, side=-1, among=n_outputs)
    first, last = n_runs + rule.least_more, _FARTHEST_MULTIPLE * n_runs
    size = Size(
        low=least_size(lower, target, first, last) or last,
        joint_low=least_size(joint_lower, target, first, last) or last,
        n=least_size(errors.at, target, first, last),
        high=least_size(upper, target, first, rule.farthest_high * n_runs),
        safe=least_size(errors.cautious, target, first, rule.farthest_high * n_runs),
    )
    if size.n is None:
        stage = LARGEST_STAGE * n_runs
        reason = kinds.BEYOND_THE_FORECAST(_FARTHEST_MULTIPLE, next_pilot=stage)
        return size.out_of_reach(reason, stage)
    if size.n == n_runs:
        return size
    most = min(size.n, LARGEST_STAGE * n_runs)
    least = min(math.ceil((1 + _LEAST_STAGE_GROWTH) * n_runs), most)
    hopeful = partial(curve.quantile, probability=rule.stage_chance)
    stage = least_size(hopeful, target, least, most) or most
    if size.n > FAR_MULTIPLE * n_runs:
        multiple, tested = size.n / n_runs, rule.tested_multiple
        size = size.noting(kinds.FAR_EXTRAPOLATION(multiple, tested=tested, next_pilot=stage))
    return replace(size, next_stage=stage)
