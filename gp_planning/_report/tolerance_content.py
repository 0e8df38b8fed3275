"""The words of a tolerance: what it promises, and what runs alone prove of it."""

import math

from gp_planning._diagnostics.order_statistics import runs_to_prove
from gp_planning._forecast.options import USUAL_CONFIDENCE
from gp_planning._planning.diagnosis import Diagnosis
from gp_planning._planning.plan import Plan
from gp_planning._report.content import Fact, bare_error, interval_words, number, runs, share

# The confidence at which standards mostly ask for a tolerance limit.
_STANDARD_CONFIDENCE = 0.95
# Six digits give a target back as the user wrote it.
_AS_GIVEN = 6


def predictions(result: Plan | Diagnosis) -> str:
    """Name the share that is to be within a tolerance, which for curves is of all their values."""
    assert result.fraction is not None
    noun = "predicted values" if result._is_functional else "predictions"
    return f"{share(result.fraction)} of {noun}"


def _of_the_size(of: str) -> str:
    return f"of the {'mean' if of == 'mean' else 'output'}'s size"


def _figure(plan: Plan, value: float | None) -> str:
    """Write a tolerance, by default the target. No larger one is rounded down to the target."""
    value, digits = (plan.target, _AS_GIVEN) if value is None else (value, 2)
    while digits < _AS_GIVEN and value > plan.target >= float(f"{value:.{digits}g}"):
        digits += 1
    return bare_error(plan._target, value, digits)


def amount(plan: Plan, value: float | None = None) -> str:
    """Write "0.1" or "2% of the output's size", by default for the target."""
    figure = _figure(plan, value)
    return f"{figure} {_of_the_size(plan.of)}" if plan.is_relative else figure


def within(plan: Plan, value: float | None = None, verb: str = "") -> str:
    """Write "95% of predictions within 0.1", by default for the target."""
    reach = f"{_figure(plan, value)} of the true mean" if plan.of == "mean" else amount(plan, value)
    return " ".join(filter(None, [predictions(plan), verb, "within", reach]))


def as_noun(plan: Plan) -> str:
    """Name the target for a headline that gives no size."""
    subjects = [predictions(plan)]
    subjects += ["the mean"] if plan.of == "mean" else []
    subjects += [plan.output] if len(plan.per_output) > 1 else []
    return f"a tolerance of {amount(plan)} (for {' of '.join(subjects)})"


def tolerance_target(plan: Plan) -> str:
    subject = "the mean" if plan.of == "mean" else "new runs"
    words = f"A tolerance of {amount(plan)}, for {predictions(plan)} of {subject} over the region"
    if not plan.is_relative:
        sd = number(plan.output_sd)
        words += f". It is in the units of {plan.output}, whose standard deviation is {sd}"
    if plan._is_functional:
        words += ". The share is of all values of all curves together"
    return f"{words}."


# With no model assumed


def _rounded_down(bound: float, fraction: float) -> str:
    """Write a bound on a share with the digits of the `fraction` that it is held against."""
    decimals = len(share(fraction).removesuffix("%").partition(".")[2])
    steps = 100 * 10**decimals
    return share(math.floor(bound * steps) / steps)


def _count(part: Plan) -> str:
    assert part.fraction and part.holdout_within is not None and part.holdout_bound is not None
    count, held = part.holdout_within, runs(part.n_holdout)
    inside = "wholly within" if part._is_functional else "within"
    if not count:
        return f"none of the holdout's {held} is {inside} the tolerance."
    how_many = "all" if count == part.n_holdout else f"{count:,}"
    return (
        f"{how_many} of the holdout's {held} {'is' if count == 1 else 'are'} {inside} the "
        f"tolerance, so at least {_rounded_down(part.holdout_bound, part.fraction)} of the region "
        f"is, with {share(part.confidence)} confidence, if they are a random sample of it."
    )


def holdout_facts(plan: Plan) -> list[Fact]:
    """Give the exact bound from a holdout. Of several outputs, the weakest decides."""
    counted = [part for part in plan.per_output if part.holdout_bound is not None]
    if not counted:
        return []
    weakest = min(counted, key=lambda part: part.holdout_bound or 0.0)
    assert weakest.fraction and weakest.n_to_prove
    several = len(plan.per_output) > 1
    words = "" if plan.training is None else "before the training is finished, "
    words += f"for {weakest.output}, which does worst, " if len(counted) > 1 else ""
    words += f"for {weakest.output}, " if several and len(counted) == 1 else ""
    words += _count(weakest)
    if (weakest.holdout_bound or 0.0) >= weakest.fraction and len(counted) == len(plan.per_output):
        verdict = f"That proves the target{' for each output' if several else ''}."
    elif weakest.n_holdout < weakest.n_to_prove:
        verdict = f"It takes at least {runs(weakest.n_to_prove)} to prove the target."
    else:
        verdict = "That does not prove the target."
    return [("Holdout", f"{words[0].upper()}{words[1:]} {verdict}")]


def proof_facts(plan: Plan) -> list[Fact]:
    if plan.n_to_prove is None or plan.fraction is None:
        return []
    inside = "each wholly within" if plan._is_functional else "all within"
    words = (
        f"{runs(plan.n_to_prove, 'fresh random ')}, {inside} the tolerance, would prove the target "
        f"with {share(plan.confidence)} confidence and no model assumed (Wilks, 1941)."
    )
    if (standard := runs_to_prove(plan.fraction, _STANDARD_CONFIDENCE)) != plan.n_to_prove:
        words += f" For {share(_STANDARD_CONFIDENCE)} confidence it takes {standard:,}."
    return [("Proof", f"{words} The model must not be fitted to them.")]


# A diagnosis


def present_tolerance(result: Diagnosis) -> str:
    words = f"{predictions(result)} are within a tolerance of {number(result.present_tolerance, 2)}"
    words += interval_words(result.tolerance_interval, USUAL_CONFIDENCE)
    if result.relative_tolerance is None:
        return f"{words}."
    relative = f"{number(100 * result.relative_tolerance, 2)}% {_of_the_size(result.of)}"
    return f"{words}.\nAs many are within {relative}."


def proven_tolerance(result: Diagnosis) -> str:
    """Say what a diagnosis's holdout proves. No run shows the error in a mean."""
    if result.of == "mean":
        return ""
    if result.proven_tolerance is None:
        needed = runs(runs_to_prove(result.fraction, USUAL_CONFIDENCE))
        return f"It takes at least {needed} to prove a tolerance for {share(result.fraction)}."
    # Rounded up, since no smaller tolerance is proved.
    limit = result.proven_tolerance
    step = 10.0 ** (math.floor(math.log10(limit or 1.0)) - 1)
    which = f"{share(result.fraction)} of whole curves" if result._is_functional else None
    return (
        f"If its runs are a random sample of the region, they prove with {share(USUAL_CONFIDENCE)} "
        f"confidence that {which or predictions(result)} are within "
        f"{number(math.ceil(limit / step) * step, 2)} (Wilks, 1941)."
    )
