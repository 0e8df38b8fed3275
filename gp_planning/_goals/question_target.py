"""A target for the interval of a question's answer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import rms
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.reach import ERROR_POINTS
from gp_planning._forecast.band import Band
from gp_planning._forecast.blends import FREEDOM
from gp_planning._forecast.options import Options
from gp_planning._goals.by_forecast import second_pilot
from gp_planning._goals.questions.inquiry import Inquiry
from gp_planning._goals.questions.precision import Within, half_width
from gp_planning._goals.questions.question import as_question, check_subject
from gp_planning._goals.size import (
    LARGEST_STAGE,
    SAFE_CHANCE,
    Errors,
    LowerBound,
    Size,
    least_size,
)
from gp_planning._goals.target import Brief, Target
from gp_planning._goals.trials import tried_powers
from gp_planning._gp.pooling import Sites
from gp_planning._planning.assembly import make_plan
from gp_planning._planning.pipeline import brief_for
from gp_planning._planning.plan import Plan

# The trials keep the model's hyperparameters, and its draws have no kinks. On the tuning solvers
# the true power is this factor times theirs to this exponent, once they are within these limits.
_FACTOR, _EXPONENT, _POWER_LIMITS = 1.9, 0.75, (0.3, 5.0)
# Past twice the pilot, the power there falls to this share of that.
_LATER = 0.6
# Where the interval is owed to noise, it narrows as an average does: by this power on the random
# tuning simulators. Aimed runs gain on that at first, up to the second power, since they
# leave out the part of the region that does not matter.
_AVERAGING, _MOST_AVERAGING = 0.45, 0.7
# All of it is owed to noise from this share of the noise in the variance of a new run.
_ALL_NOISE = 0.55
# Where it is owed to the border of a part that fails, it narrows by these powers of aimed runs and
# of even ones. They are the medians over straight and curved borders in two to six inputs.
_AIMED_AT_A_BORDER, _EVEN_AT_A_BORDER = 1.05, 0.4
# A band is worked out after so many doublings of the runs.
_DOUBLINGS = np.array([0, 1, 2, 4])
# The scales of the forecast's misses there: in a width's logarithm, and as shares of its fall.
_LEVEL_DOUBT, _SLOWER, _FASTER = 0.3, 0.3, 0.4
# Multiples of the pilot, past which a size would be guesswork, and up to which it was tested.
_FARTHEST, _TESTED = 100, 4
# A stage ends where the target is met with this chance, and adds this share of the runs at least.
_STAGE_CHANCE, _LEAST_GROWTH = 0.3, 0.15
# The half-width that sampling leaves is this many of its standard errors.
_SAMPLING_REACH = 1.9
# While it is not the larger part of the interval, further points can still lower it this far.
_FINER = 6
# An answer is zero if its interval holds that, and is within this share of the runs' spread.
_ZERO = 0.01
_SIZES = ("low", "n", "high", "safe", "next_stage", "spread")
# More runs do not mend these.
_FINAL = (kinds.LIMIT_ON_A_PLATEAU, kinds.DEPENDENT_INPUTS, kinds.SHARE_OF_ZERO)
# The options of `recommend_n` that serve only a target for the error: each default, and the reason.
_NOT_FOR_A_QUESTION = {
    "design": (
        "space-filling",
        "plan.n is for runs from next_points(question=), and plan.n_spread for even ones",
    ),
    "bootstrap": (False, "it gives an interval for the bound on RAUV, and this plan has no bound"),
    "quick": (False, "its plan has no quicker form"),
}


def _owed_to_noise(inquiry: Inquiry, deterministic: bool | None) -> float:
    """The share of the interval's squared width that only averaging removes.

    Unless the user says which it is, a little noise that was only fitted is taken for misfit.
    Repeats that differ overrule `deterministic`.
    """
    problem, predictor = inquiry.problem, inquiry.assessment.predictor
    e = problem.emulator
    if deterministic and not Sites.of(e.X).show_noise(e.y):
        return 0.0
    Q = problem.region.points(ERROR_POINTS, as_rng(None))
    share = (rms(predictor.noise(Q)) / (rms(predictor.spread(Q)) or 1.0)) ** 2 / _ALL_NOISE
    is_noise = share > 1 or e.noise_skew is not None or deterministic is False
    return min(share, 1.0) if is_noise else 0.0


def _left_of_the_square(power: float, noise: float, averaging: float) -> Array:
    """The share of the emulator's part in the squared width that each of the doublings leaves."""
    fall = _FACTOR * np.clip(power, *_POWER_LIMITS) ** _EXPONENT
    first, later = np.minimum(_DOUBLINGS, 1), np.maximum(_DOUBLINGS - 1, 0)
    squares = (1 - noise) * 4.0 ** (-fall * (first + _LATER * later))
    return np.asarray(squares + noise * 4.0 ** -(averaging * first + _AVERAGING * later))


def narrowing(
    n: int, width: float, aimed: float, even: float, noise: float = 0.0, border: float = 0.0
) -> tuple[Band, Band]:
    """The half-width against the runs, from the trials' powers. Aimed runs never do worse.

    `border` is the share of its square that is owed to where runs fail, and `noise` the share of
    the rest that only averaging removes.
    """

    def band(power: float, averaging: float, at_a_border: float) -> Band:
        squares = (1 - border) * _left_of_the_square(power, noise, averaging)
        squares += border * 4.0 ** (-at_a_border * _DOUBLINGS)
        sizes, widths = n * 2**_DOUBLINGS, width * np.sqrt(squares)
        return Band(sizes, widths, _LEVEL_DOUBT, _SLOWER, _FASTER, freedom=FREEDOM)

    averaging = float(np.clip(_AVERAGING + aimed - even, _AVERAGING, _MOST_AVERAGING))
    return (
        band(max(aimed, even), averaging, _AIMED_AT_A_BORDER),
        band(even, _AVERAGING, _EVEN_AT_A_BORDER),
    )


def size_for(band: Band, allowed: float, n: int, confidence: float) -> Size:
    most = _FARTHEST * n

    def reached(chance: float) -> int | None:
        return least_size(partial(band.quantile, probability=chance), allowed, n + 1, most)

    low, middle, high = (reached(0.5 + side * confidence / 2) for side in (-1, 0, 1))
    size = Size(low or most, middle, high, reached(SAFE_CHANCE))
    if middle is None:
        stage = LARGEST_STAGE * n
        return size.out_of_reach(kinds.BEYOND_THE_FORECAST(_FARTHEST, next_pilot=stage), stage)
    least = int(np.ceil((1 + _LEAST_GROWTH) * n))
    stage = min(max(reached(_STAGE_CHANCE) or most, least), LARGEST_STAGE * n, middle)
    far = [kinds.FAR_EXTRAPOLATION(middle / n, tested=_TESTED, next_pilot=stage)]
    return replace(size, next_stage=stage).noting(*far * (middle > 2 * _TESTED * n))


def _capped(size: Size, most: int) -> Size:
    """Once every point of a finite region is run, nothing is left in doubt."""
    sizes = {key: min(getattr(size, key) or most, most) for key in _SIZES}
    return replace(size, reason=None, next_pilot=None, **sizes)  # type: ignore[arg-type]


@dataclass(frozen=True)
class HalfWidth(Target):
    """Its value is in the answer's own units. A finished plan does not keep the `inquiry`."""

    inquiry: Inquiry | None = None
    kind, term, below, has_units = "within", "half-width", np.inf, True

    def as_rmse(self, sd: float) -> float:
        return self.value

    def express(self, rmse: Any, sd: float) -> Any:
        return rmse

    def answer(
        self, assessment: Assessment, brief: Brief, options: Options, rng: np.random.Generator
    ) -> tuple[Size, Errors, LowerBound]:
        assert self.inquiry is not None
        found, n, no_bound = self.inquiry.estimate, brief.n_runs, LowerBound(applies=False)
        width = half_width(found.interval)
        errors = Errors(present=width if np.isfinite(width) else None)
        if found._reason is None and width <= self.value:
            met = partial(np.ones_like, dtype=float)
            return Size(n, n, n, n, spread=n), replace(errors, chance=met), no_bound
        if (reason := _obstacle(self.inquiry, self.value)) is not None:
            stage = None if reason.kind == kinds.BELOW_SAMPLING_ERROR else second_pilot(brief)
            return Size(n).withheld(reason, stage), errors, no_bound
        powers = tried_powers(self.inquiry, rng)
        owed = _owed_to_noise(self.inquiry, options.deterministic), self.inquiry.owed_to_the_border
        aimed, even = narrowing(n, width, *powers, *owed)
        size = size_for(aimed, self.value, n, brief.confidence)
        size = replace(size, spread=size_for(even, self.value, n, brief.confidence).n)
        if brief.n_unrun is not None and self.inquiry.problem.emulator.noise_skew is None:
            size = _capped(size, n + brief.n_unrun)
        lower, upper = (partial(aimed.edge, confidence=brief.confidence, side=s) for s in (-1, 1))
        cautious = partial(aimed.quantile, probability=SAFE_CHANCE)
        chance = partial(aimed.chance, rmse=self.value)
        return (
            size,
            Errors(aimed.error, None, cautious, chance, (lower, upper), present=width),
            no_bound,
        )


def dead_end(inquiry: Inquiry, within: Within) -> Finding | None:
    """Why no number of runs would give the answer that is asked for."""
    found, sd = inquiry.estimate, inquiry.problem.emulator.y.std()
    if found._reason is None and within.is_a_share and found.kind in ("mean", "quantile"):
        low, high = found.interval
        return kinds.SHARE_OF_ZERO() if low <= 0 <= high and high - low < _ZERO * sd else None
    return next((one for one in found._findings if one.kind in _FINAL), None)


def _obstacle(inquiry: Inquiry, allowed: float) -> Finding | None:
    found = inquiry.estimate
    if found._reason is not None:
        return found._reason
    least = _SAMPLING_REACH * float(np.max(found.sampling_error))
    least /= 1 if least > half_width(found.interval) / 2 else _FINER
    return kinds.BELOW_SAMPLING_ERROR(least) if least >= allowed else None


def allowed_width(inquiry: Inquiry, within: Within) -> float:
    """A share is of the best guess, or of the interval's middle if that guess is zero."""
    found = inquiry.estimate
    return within.allowed(found.value) or within.allowed(np.mean(found.interval))


def check_options(question: Any, given: Mapping[str, Any]) -> None:
    """Refuse by name each of the `given` arguments of `recommend_n` that a question cannot use."""
    check_subject(as_question(question), given["of"])
    for name, (default, why) in _NOT_FOR_A_QUESTION.items():
        if given[name] != default:
            raise PlanningError(
                f"{name}={given[name]!r} does not apply to a question: {why}. Leave {name}= out."
            )


def plan_for_question(
    inquiry: Inquiry, within: Within, rng: np.random.Generator, deterministic: bool | None = None
) -> Plan:
    """The runs that narrow the answer to `within`. Its findings are not yet in words."""
    with one_thread():
        found = inquiry.estimate
        options = Options(confidence=inquiry.confidence, deterministic=deterministic)
        target = HalfWidth(allowed_width(inquiry, within), inquiry)
        brief = brief_for(inquiry.assessment, replace(target, inquiry=None), options)
        brief = replace(brief, target_rmse=None, design="aimed", findings=found._findings)
        if (reason := dead_end(inquiry, within)) is not None:
            size, errors, bound = (
                Size(brief.n_runs).withheld(reason),
                Errors(),
                LowerBound(applies=False),
            )
        else:
            size, errors, bound = target.answer(inquiry.assessment, brief, options, rng)
    plan = make_plan(brief, size, errors, bound)
    return replace(plan, estimate=found, n_spread=size.spread, _within=within)
