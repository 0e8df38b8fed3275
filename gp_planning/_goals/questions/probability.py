"""The chance that a run misses any of some limits."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import groupby

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import listed
from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._goals.questions.drivers import find_drivers
from gp_planning._goals.questions.limit_evidence import limit_evidence
from gp_planning._goals.questions.limits import (
    SIDES,
    Limit,
    LimitSample,
    Side,
    StatedLimit,
    limit_stakes,
    limited_outputs,
    misses_any,
    placed_limit,
    read_side,
    stated_limits,
)
from gp_planning._goals.questions.question import (
    EXTRAPOLATION_ERROR,
    Acquisition,
    Extrapolation,
    QoISolution,
    Question,
    RunEvidence,
)
from gp_planning._goals.questions.result import Display, Estimate, LimitChance
from gp_planning._goals.questions.tails import greatest_excess, tail_sample
from gp_planning._goals.questions.thresholds import threshold_points
from gp_planning._gp.joint_sampling import JointSampler
from gp_planning._space.region import Region

# So many points show whether most of the region meets the limits.
_PROBES = 256
# A sample that stands for the region may lack a rare kind of point, about this many times over.
_UNSAMPLED = 1.5
# A sample has a thousand points or so that miss. By the rule of three, a limit that none of them
# misses may still have this share of the whole chance.
_UNRESOLVED = 0.003
# A sentence spells out so many limits at most.
_MOST_SPELT = 3


def _sentence(limits: Sequence[StatedLimit], subject: str, count_failures: bool) -> str:
    """Say what chance is asked for. `subject` stands for the output of a limit that names none."""
    if len(limits) > _MOST_SPELT:
        misses = "fails or misses" if count_failures else "misses"
        return f"the chance that a run {misses} any of {len(limits)} limits"
    clauses = [
        f"{subject if key is None else key if isinstance(key, str) else f'y{key}'} is "
        + " or ".join(f"{SIDES[limit.sign]} {limit.value:,.6g}" for limit in own)
        for key, own in groupby(limits, lambda limit: limit.output)
    ]
    return f"the chance that {'a run fails or ' if count_failures else ''}{', or '.join(clauses)}"


def _aimed_points(joint: JointSampler, sample: LimitSample, request: BatchRequest) -> Array:
    moments = joint.moments(sample.X, sample.scores)
    stakes, chance = limit_stakes(joint, sample, moments)
    return threshold_points(joint, sample.X, moments, stakes, chance, request)


@dataclass(frozen=True)
class Probability(Question[LimitSample]):
    """The question of how likely a run is to miss any limit. It serves chances down to 1e-6.

    Each output is modelled by itself. The answer also has the yield, each limit's own chance, and
    the inputs that drive the misses.

    Parameters
    ----------
    above, below
        A run misses if its output is above the one, or below the other. Give either or both, as a
        number in the output's units, or as a mapping from outputs' names to numbers. A number for a
        curve holds at all of its points. For a random simulator the chance is that of a single run,
        noise included.
    count_failures
        Whether a run that fails counts as a miss. By default the chance is among runs that work.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> Y = X.assign(stress=X["load"] + X["span"], sag=X["span"] ** 2)[["stress", "sag"]]
    >>> model = gpp.AutoGP(space).fit(X, Y)
    >>> risk = gpp.Probability(above={"stress": 10}, below={"sag": 6.25})
    >>> answer = gpp.estimate(model, risk)
    >>> round(answer.value, 1), [round(limit.chance, 2) for limit in answer.limits]
    (0.5, [0.25, 0.25])
    """

    __module__ = "gp_planning"
    kind = "probability"
    n_points = 16_384
    is_a_share = True
    of_single_runs = True
    _: KW_ONLY
    above: Side = None
    below: Side = None
    count_failures: bool = False

    def __post_init__(self) -> None:
        for name in SIDES.values():
            object.__setattr__(self, name, read_side(getattr(self, name), name))
        stated_limits(self.above, self.below)

    @property
    def _stated(self) -> list[StatedLimit]:
        return stated_limits(self.above, self.below)

    def named_outputs(self, inputs: Sequence[str]) -> list[str]:
        keys = (limit.output for limit in self._stated)
        return list(dict.fromkeys(key for key in keys if isinstance(key, str)))

    def describe(self, output: str) -> str:
        return _sentence(self._stated, output, self.count_failures)

    def outputs(self, names: Sequence[str], is_curve: bool) -> Sequence[int] | None:
        places = limited_outputs(self._stated, names, range(len(names)))
        if not places and len(names) > 1 and not is_curve:
            side, value = SIDES[self._stated[0].sign], self._stated[0].value
            raise PlanningError(
                f"A limit is on one output, and there are {len(names)}: {listed(names)}. Name it, "
                f"as in {side}={{{names[0]!r}: {value:g}}}, or --{side} {names[0]}={value:g}."
            )
        return list(dict.fromkeys(places.values())) or None

    def _limits(self, joint: JointSampler, region: Region) -> list[Limit]:
        rows = limited_outputs(self._stated, joint.names, joint.places)
        return [
            placed_limit(one, None if one.output is None else rows[one.output], joint, region)
            for one in self._stated
        ]

    def statistic(self, Y: Array, sample: LimitSample) -> Array:
        """Compute the chance of missing any limit, and then that of missing each."""
        each = [limit.is_missed(Y) for limit in sample.limits]
        events, weights = [np.logical_or.reduce(each), *each], sample.weights
        return np.column_stack(
            [one @ weights if sample.are_misses_rare else 1 - ~one @ weights for one in events]
        )

    def sample(
        self, joint: JointSampler, region: Region, count: int, rng: np.random.Generator
    ) -> LimitSample:
        limits = self._limits(joint, region)
        is_rare = bool(misses_any(limits, joint.mean(region.points(_PROBES, rng))).mean() < 0.5)
        side = 1.0 if is_rare else -1.0

        def excess(mean: Array, sd: Array, _: Array) -> Array:
            """Measure how far a point is into the rare side, if it errs by `sd` towards that."""
            each = []
            for limit in limits:
                rows, past = limit.rows, limit.sign * (mean[limit.rows] - limit.threshold)
                each.append(greatest_excess(past + side * sd[rows], joint.run_sds[rows]))
            return np.asarray(side * np.max(each, axis=0))

        tail = tail_sample(joint, region, excess, count, rng)
        if region.sample is not None:
            tail = replace(tail, unsampled_sd=_UNSAMPLED / len(region.sample))
        return LimitSample(**vars(tail), limits=limits, are_misses_rare=is_rare)

    def extrapolation(self, joint: JointSampler, sample: LimitSample) -> Extrapolation | None:
        """Stretch what lies beyond the runs by a factor exp(0.25 t), where a limit does too."""
        is_beyond = np.zeros(len(joint.names), dtype=bool)
        for limit in sample.limits:
            low, high = joint.run_range[:, limit.rows]
            is_beyond[limit.rows] |= (limit.threshold < low) | (limit.threshold > high)

        def stretch(Y: Array, t: Array) -> None:
            for j in np.flatnonzero(is_beyond).tolist():
                beyond = Y[j] - Y[j].clip(*joint.run_range[:, j])
                Y[j] += np.expm1(EXTRAPOLATION_ERROR * t)[:, None] * beyond

        return stretch if is_beyond.any() else None

    def evidence(self, solution: QoISolution[LimitSample]) -> RunEvidence:
        return limit_evidence(solution)

    def result(self, estimate: Estimate, solution: QoISolution[LimitSample]) -> Estimate:
        joint, sample, whole = solution.joint, solution.sample, estimate._entries(0)
        working, most = float(solution.posterior.value[0]), whole.interval[1]
        limits = []
        for place, limit in enumerate(sample.limits, 1):
            own = estimate._entries(place)
            high = float(np.clip(own.interval[1], _UNRESOLVED * most, most))
            chance, count = min(own.value, working), int(limit.is_missed(joint.Y.T).sum())
            interval, share = (min(own.interval[0], chance), high), chance / (working or 1.0)
            stated = limit.output, SIDES[limit.sign], limit.stated
            limits.append(LimitChance(*stated, chance, interval, share, count))
        is_answered = whole.status == "answered"
        subject = "any point of the curve" if joint.is_curve else whole.output
        named = [
            stated if stated.output is None else stated._replace(output=limit.output)
            for stated, limit in zip(self._stated, sample.limits, strict=True)
        ]
        return replace(
            whole,
            question=_sentence(named, subject, self.count_failures),
            yield_=1 - whole.value,
            yield_interval=(1 - most, 1 - whole.interval[0]),
            limits=tuple(limits),
            drivers=find_drivers(joint, solution.region, sample) if is_answered else (),
            _display=Display(is_a_chance=True),
        )

    def acquisition(self, joint: JointSampler, sample: LimitSample) -> Acquisition[LimitSample]:
        return _aimed_points
