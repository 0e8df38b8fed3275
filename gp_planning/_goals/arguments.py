"""Makes a goal from the arguments of a verb or of the command. Each is checked here, once."""

from functools import partial
from typing import Any

import numpy as np

from gp_planning._autogp.emulators import model_of_the_mean
from gp_planning._autogp.gain import hint_search
from gp_planning._base.checks import as_choice, as_number
from gp_planning._base.errors import PlanningError
from gp_planning._base.names import SUBJECTS
from gp_planning._base.parallel import check_jobs
from gp_planning._designs.choice import Method
from gp_planning._forecast.options import USUAL_CONFIDENCE, Options
from gp_planning._goals.accuracy import AccuracyGoal
from gp_planning._goals.error_targets import R2, Nrmse, Rmse
from gp_planning._goals.goal import Goal
from gp_planning._goals.precision import HalfWidth, QuestionGoal
from gp_planning._goals.questions.question import Question, as_question
from gp_planning._goals.rauv import Rauv
from gp_planning._goals.target import AccuracyTarget

_TARGETS: dict[str, type[AccuracyTarget]] = {kind.kind: kind for kind in (Rmse, Nrmse, R2, Rauv)}
_USUAL_WITHIN = "10%"


def read_options(
    *,
    of: str = "run",
    design: str = "space-filling",
    confidence: float = USUAL_CONFIDENCE,
    holdout: Any = None,
    deterministic: bool | None = None,
    bootstrap: bool | int = False,
    quick: bool = False,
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
        design=as_choice(design, "design", ("space-filling", "optimal")),
        confidence=as_number(confidence, "confidence", below=1),
        holdout=holdout,
        deterministic=deterministic,
        bootstrap=bootstrap,
        quick=quick,
        consults=not quick,
        parallel={"n_jobs": n_jobs, "progress": progress},
        search=partial(hint_search, progress=progress),
        reference_model=partial(model_of_the_mean, deterministic=deterministic),
    )


def read_target(**targets: float | None) -> AccuracyTarget | None:
    """Make the one target among the keywords that is not None, if there is any."""
    given = {kind: value for kind, value in targets.items() if value is not None}
    if len(given) > 1:
        raise PlanningError(f"{' and '.join(given)} are both targets. Pass only one of them.")
    if not given:
        return None
    kind, value = given.popitem()
    return _TARGETS[kind](as_number(value, kind, below=_TARGETS[kind].below))


def read_within(within: Any) -> HalfWidth:
    within = _USUAL_WITHIN if within is None else within
    if not isinstance(within, str):
        return HalfWidth(as_number(within, "within"))
    try:
        size = float(within.strip().removesuffix("%"))
    except ValueError:
        raise PlanningError(
            f"within={within!r} is no half-width. Pass a number, or a share such as '10%'."
        ) from None
    size = as_number(size, "within")
    return HalfWidth(np.nan, size / 100) if within.strip().endswith("%") else HalfWidth(size)


def refuse_with_question(question: Any, **arguments: Any) -> None:
    """Refuse by name the first of some arguments that was given beside a question."""
    given = [name for name, value in arguments.items() if value is not None]
    if question is not None and given:
        raise PlanningError(f"A question has its own target, within=. Leave {given[0]}= out.")


def _check_options_for(question: Question, options: Options, method: Method) -> None:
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
    **targets: float | None,
) -> Goal:
    """Make the goal of a question or of one of the `targets`, and else a `default` one.

    A question draws its seed from `rng`.
    """
    method = method or Method(of=options.of)
    if question is None:
        if within is not None:
            raise PlanningError("within= is for a question. Pass question= too.")
        target = read_target(**targets)
        return default(options, method) if target is None else AccuracyGoal(options, method, target)
    refuse_with_question(question, **targets, holdout=options.holdout)
    _check_options_for(as_question(question), options, method)
    return QuestionGoal(options, method, question, read_within(within), int(rng.integers(2**63)))
