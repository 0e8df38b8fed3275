"""The limits of a specification: how they are stated, and how likely each is missed at a point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gp_planning._base.checks import as_number
from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning._goals.questions.sampling import Sample
from gp_planning._goals.questions.thresholds import MISCLASSIFICATION_DOF, output_step, scores_past
from gp_planning._gp.joint_sampling import JointSampler, Moments
from gp_planning._space.names import find_column
from gp_planning._space.region import Region

# A threshold is on a step if it is to this many decimal places.
_PLACES = 6
SIDES = {1.0: "above", -1.0: "below"}
# One side of a specification: a limit, or one for each of some outputs, by name or by number.
Side = float | Mapping[str, float] | Mapping[int, float] | None


class StatedLimit(NamedTuple):
    """A run misses it if sign * output > sign * value. Without an `output`, it is on all values."""

    output: str | int | None
    sign: float
    value: float


def read_side(given: Any, name: str) -> Side:
    if given is None:
        return None
    if not hasattr(given, "items"):
        return as_number(given, name, above=-np.inf)
    return {
        key: as_number(value, f"{name}[{key!r}]", above=-np.inf) for key, value in given.items()
    }


def stated_limits(above: Side, below: Side) -> list[StatedLimit]:
    """List the limits by output, with the lower one of each first."""
    limits = [
        StatedLimit(output, sign, value)
        for sign, side in ((1.0, above), (-1.0, below))
        if side is not None
        for output, value in (side.items() if isinstance(side, Mapping) else [(None, side)])
    ]
    outputs = [limit.output for limit in limits]
    if not limits:
        raise PlanningError("A Probability needs at least one limit. Pass above=, below= or both.")
    if None in outputs and set(outputs) != {None}:
        raise PlanningError("One limit names its output, and another does not. Name it for each.")
    limits.sort(key=lambda limit: (outputs.index(limit.output), limit.sign))
    for low, high in zip(limits, limits[1:], strict=False):
        if low.output == high.output and low.value >= high.value:
            raise PlanningError(
                f"Every run is above {high.value:g} or below {low.value:g}"
                f"{'' if low.output is None else f' in {low.output}'}. A limit says what misses, "
                "so give the lower one as below, and the upper one as above."
            )
    return limits


@dataclass(frozen=True, eq=False)
class Limit:
    """A limit on some `rows` of the values, which is missed if any of them passes it.

    Its `threshold` is the one that is `stated`, unless the output moves in steps.
    """

    output: str
    sign: float
    stated: float
    threshold: float
    rows: slice

    def worst(self, Y: Array) -> Array:
        """Reduce values (m, ...) to the one that is farthest towards the limit, (...)."""
        own = Y[self.rows]
        if len(own) == 1:
            return np.asarray(own[0])
        return np.asarray(own.max(axis=0) if self.sign > 0 else own.min(axis=0))

    def is_missed(self, Y: Array) -> Array:
        return self.worst(Y) > self.threshold if self.sign > 0 else self.worst(Y) < self.threshold


def placed_limit(
    stated: StatedLimit, row: int | None, joint: JointSampler, region: Region
) -> Limit:
    """Put a limit on one row of the values, or on all."""
    sign, threshold = stated.sign, stated.value
    sampler = joint.own_sampler(row or 0)
    if sampler is not None and (step := output_step(sampler.emulator, region)) is not None:
        # An output that moves in steps is past the threshold from half way to the next step.
        threshold = float(
            sign * (np.floor(np.round(sign * threshold / step, _PLACES)) + 0.5) * step
        )
    if row is None:
        name = "the curve" if joint.is_curve else joint.names[0]
        return Limit(name, sign, stated.value, threshold, slice(0, len(joint.names)))
    return Limit(joint.names[row], sign, stated.value, threshold, slice(row, row + 1))


def limited_outputs(
    limits: Sequence[StatedLimit], names: Sequence[str], numbers: Sequence[int]
) -> dict[str | int, int]:
    """Find the place of each output that a limit gives by one of these names or numbers."""
    keys = (limit.output for limit in limits if limit.output is not None)
    try:
        return {k: numbers.index(k) if k in numbers else find_column(k, names) for k in keys}
    except PlanningError as error:
        raise PlanningError(f"A limit is on an output that the runs lack: {error}") from None


@dataclass(frozen=True, eq=False, kw_only=True)
class LimitSample(Sample):
    """Points that crowd where some of the `limits` is missed, or else where all are met.

    A sum of weights is most accurate over that side.
    """

    limits: Sequence[Limit]
    are_misses_rare: bool


def misses_any(limits: Sequence[Limit], Y: Array) -> Array:
    return np.asarray(np.logical_or.reduce([limit.is_missed(Y) for limit in limits]))


def miss_chances(
    joint: JointSampler, limits: Sequence[Limit], moments: Moments
) -> tuple[Array, Array]:
    """Give the chance that each limit is missed at each point, and the row that is likeliest to.

    Both have shape (limits, n).
    """
    scores = [scores_past(joint, moments, one.threshold, one.sign, one.rows) for one in limits]
    rows = [one.rows.start + z.argmax(axis=0) for one, z in zip(limits, scores, strict=True)]
    return special.stdtr(MISCLASSIFICATION_DOF, [z.max(axis=0) for z in scores]), np.array(rows)


def limit_stakes(joint: JointSampler, sample: LimitSample, moments: Moments) -> tuple[Array, float]:
    """Give what is at stake in each value at each point, (m, n), and the chance of a miss.

    Limit l has weight · min(pₗ, 1 - pₗ) · Π(1 - pₒ) over the others o, since it decides nothing
    where one of those is missed.
    """
    chances, rows = miss_chances(joint, sample.limits, moments)
    stakes, points = np.zeros_like(moments.mean), np.arange(len(sample.X))
    for place, (own, row) in enumerate(zip(chances, rows, strict=True)):
        others_met = np.prod(1 - np.delete(chances, place, axis=0), axis=0)
        stakes[row, points] += sample.weights * np.minimum(own, 1 - own) * others_met
    misses = misses_any(sample.limits, moments.mean)
    return stakes, float(min(sample.weights @ misses, sample.weights @ ~misses))
