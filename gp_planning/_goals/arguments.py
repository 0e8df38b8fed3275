"""Makes a goal from the arguments of a verb or of the command. Each is checked here, once."""

from functools import partial
from typing import Any

import numpy as np

from gp_planning._autogp.emulators import model_of_the_mean
from gp_planning._autogp.gain import hint_search
from gp_planning._base.checks import as_choice, as_number
from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import LEAST_FRACTION, MAX_FRACTION
from gp_planning._base.names import DESIGNS, SUBJECTS, USUAL_FRACTION
from gp_planning._base.parallel import check_jobs
from gp_planning._designs.choice import Method
from gp_planning._forecast.options import USUAL_CONFIDENCE, Options
from gp_planning._goals.accuracy import AccuracyGoal
from gp_planning._goals.calibration.goal import CalibrationGoal
from gp_planning._goals.calibration.question import Calibration
from gp_planning._goals.error_targets import R2, Nrmse, Rmse
from gp_planning._goals.goal import Goal
from gp_planning._goals.precision import HalfWidth, StatisticGoal
from gp_planning._goals.questions.question import BaseQuestion, as_question
from gp_planning._goals.rauv import Rauv
from gp_planning._goals.target import AccuracyTarget
from gp_planning._goals.tolerance import RelativeTolerance, Tolerance

_TARGETS: dict[str, type[AccuracyTarget]] = {kind.kind: kind for kind in (Rmse, Nrmse, R2, Rauv)}
_USUAL_WITHIN = "10%"
# A fraction is rounded to so many digits, or "99.9%" would not be 0.999.
_DIGITS = 12


def read_options(
    *,
    of: str = "run",
    design: str = "space-filling",
    confidence: float = USUAL_CONFIDENCE,
    holdout: Any = None,
    deterministic: bool | None = None,
    bootstrap: bool | int = False,
    quick: bool = False,
    places_stages: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = False,
) -> Options:
    """Check the options of `recommend_n`. Their searches are cached only for one assessment."""
    check_jobs(n_jobs)
    if deterministic not in (None, True, False):
        raise PlanningError(
            f"deterministic={deterministic!r} is unknown. Pass True, False or None."
        )
    if quick not in (True, False):
        raise PlanningError(f"quick={quick!r} is unknown. Pass True or False.")
    return Options(
        of=as_choice(of, "of", SUBJECTS),
        design=as_choice(design, "design", DESIGNS),
        confidence=as_number(confidence, "confidence", below=1),
        holdout=holdout,
        deterministic=deterministic,
        bootstrap=bootstrap,
        quick=quick,
        consults=not quick,
        places_stages=places_stages,
        parallel={"n_jobs": n_jobs, "progress": progress},
        search=partial(hint_search, progress=progress),
        reference_model=partial(model_of_the_mean, deterministic=deterministic),
    )


def _read_amount(given: Any, name: str, meaning: str) -> tuple[float, bool]:
    """Read a positive number, or text such as "0.5" or "2%". Say too whether it is a share."""
    if not isinstance(given, str):
        return as_number(given, name), False
    is_share = given.strip().endswith("%")
    try:
        amount = float(given.strip().removesuffix("%"))
    except ValueError:
        raise PlanningError(
            f"{name}={given!r} is no {meaning}. Pass a number, or a share such as '10%'."
        ) from None
    return as_number(amount, name) / (100 if is_share else 1), is_share


def read_fraction(fraction: Any) -> float:
    share = round(_read_amount(fraction, "fraction", "share of the predictions")[0], _DIGITS)
    if not LEAST_FRACTION <= share <= MAX_FRACTION:
        raise PlanningError(
            f"fraction={fraction!r} is out of range. Pass a share from {LEAST_FRACTION} to "
            f"{MAX_FRACTION}, such as {USUAL_FRACTION}. No pilot can speak for every prediction."
        )
    return share


def read_target(fraction: Any = USUAL_FRACTION, **targets: Any) -> AccuracyTarget | None:
    """Make the one target among the keywords that is not None, if there is any."""
    given = {kind: value for kind, value in targets.items() if value is not None}
    if len(given) > 1:
        raise PlanningError(f"{' and '.join(given)} are both targets. Pass only one of them.")
    share = read_fraction(fraction)
    if Tolerance.kind in given:
        amount, is_relative = _read_amount(given[Tolerance.kind], Tolerance.kind, "tolerance")
        return (RelativeTolerance if is_relative else Tolerance)(amount, share)
    if share != USUAL_FRACTION:
        raise PlanningError("fraction= is for a tolerance. Pass tolerance= too.")
    if not given:
        return None
    kind, value = given.popitem()
    return _TARGETS[kind](as_number(value, kind, below=_TARGETS[kind].below))


def read_within(within: Any) -> HalfWidth:
    given = _USUAL_WITHIN if within is None else within
    amount, is_share = _read_amount(given, "within", "half-width")
    return HalfWidth(np.nan, amount) if is_share else HalfWidth(amount)


def refuse_with_question(question: Any, **arguments: Any) -> None:
    """Refuse by name the first of some arguments that was given beside a question."""
    given = [name for name, value in arguments.items() if value is not None]
    if question is not None and given:
        raise PlanningError(f"A question has its own target, within=. Leave {given[0]}= out.")


def _check_options_for(question: BaseQuestion, options: Options, method: Method) -> None:
    def refusal(name: str, value: Any, why: str) -> PlanningError:
        return PlanningError(
            f"{name}={value!r} does not apply to a question: {why}. Leave {name}= out."
        )

    if method.name != "imspe":
        raise PlanningError("A question chooses its points in its own way. Leave method= out.")
    if options.of == "mean" and question.of_single_runs:
        raise PlanningError(
            f"of='mean' does not apply to a {question.kind}, which is that of single runs, noise "
            "included. Leave of= out."
        )
    if options.design != "space-filling":
        why = "plan.n is for runs from next_points(question=), and plan.n_spread for even ones"
        raise refusal("design", options.design, why)
    if options.bootstrap:
        why = "it gives an interval for the bound on RAUV, and this plan has no bound"
        raise refusal("bootstrap", options.bootstrap, why)
    if options.quick:
        raise refusal("quick", options.quick, "its plan has no quicker form")


def read_goal(
    options: Options,
    rng: np.random.Generator,
    *,
    method: Method | None = None,
    question: Any = None,
    within: Any = None,
    default: type[AccuracyGoal] = AccuracyGoal,
    fraction: Any = USUAL_FRACTION,
    **targets: Any,
) -> Goal:
    """Make the goal of a question or of one of the `targets`, and else a `default` one.

    A question draws its seed from `rng`.
    """
    method = method or Method(of=options.of)
    refuse_with_question(question, **targets, holdout=options.holdout)
    target = read_target(fraction, **targets)
    if question is None:
        if within is not None:
            raise PlanningError("within= is for a question. Pass question= too.")
        if isinstance(target, Tolerance) and options.bootstrap:
            raise PlanningError(
                "bootstrap= gives an interval for the bound on RAUV, and a tolerance has no bound. "
                "Leave it out."
            )
        return default(options, method) if target is None else AccuracyGoal(options, method, target)
    _check_options_for(as_question(question), options, method)
    kind = CalibrationGoal if isinstance(question, Calibration) else StatisticGoal
    return kind(options, method, question, read_within(within), int(rng.integers(2**63)))
