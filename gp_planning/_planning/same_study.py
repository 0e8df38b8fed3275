"""Refuses to join a plan with results of another study, since the page would contradict itself."""

from dataclasses import replace
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._forecast.options import USUAL_CONFIDENCE
from gp_planning._planning.diagnosis import Diagnosis

# One model, read twice, gives the same numbers to far better than this.
_SAME = 1e-6


def _check_same_model(plan: Any, other: Any, sigmas: list[float], name: str, maker: str) -> None:
    """The kernel's sigma tells two models apart, also where their runs and names are alike."""
    ours, theirs = (
        [(one.output, one.n_runs, one.inputs) for one in result.per_output]
        for result in (plan, other)
    )
    own_sigmas = [one.signal_sd for one in plan.per_output]
    if ours != theirs or not np.allclose(own_sigmas, sigmas, rtol=_SAME, atol=0):
        raise PlanningError(
            f"The {name} is about another model, or other runs, outputs or bounds than the plan. "
            f"Call {maker} with the model and the options that recommend_n had."
        )


def check_diagnosis(plan: Any, diagnosis: Any) -> None:
    if not isinstance(diagnosis, Diagnosis):
        raise PlanningError("diagnosis= is not a result of diagnose. Pass diagnose(model).")
    sigmas = [np.sqrt(one.signal_variance) for one in diagnosis.per_output]
    _check_same_model(plan, diagnosis, sigmas, "diagnosis", "diagnose")


def check_improvement(plan: Any, improvement: Any) -> None:
    before = getattr(improvement, "plan_before", None)
    if before is None:
        raise PlanningError("improvement= is not a result of improve. Pass improve(model).")
    sigmas = [one.signal_sd for one in before.per_output]
    _check_same_model(plan, before, sigmas, "improvement", "improve")
    is_same = plan._target == before._target
    if not plan._target.is_forecast and before._target.has_units:
        # improve turns an RAUV into the RMSE that it stands for.
        pairs = zip(plan.per_output, before.per_output, strict=True)
        is_same = all(np.isclose(a.target_rmse or b.target, b.target, _SAME, 0) for a, b in pairs)
    if not is_same:
        raise PlanningError(
            f"The improvement is for {before.target_kind}={before.target:g}. Call improve with the "
            f"plan's target, {plan.target_kind}={plan.target:g}."
        )


def with_errors_of(plan: Any, diagnosis: Diagnosis) -> Diagnosis:
    """The diagnosis with the present errors of a plan that may have had other options."""

    def alike(one: Diagnosis) -> Diagnosis:
        own = next(other for other in plan.per_output if other.output == one.output)
        if not own._target.is_forecast or own.present_rmse is None or own.of != one.of:
            return one
        interval = own.present_interval if own.confidence == USUAL_CONFIDENCE else None
        return replace(one, present_rmse=own.present_rmse, present_interval=interval)

    return replace(alike(diagnosis), _outputs=tuple(map(alike, diagnosis._outputs)))
