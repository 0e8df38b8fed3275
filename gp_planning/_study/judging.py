"""Fits a study's model, and judges how near it is to the target."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gp_planning._autogp.default import fit_named, runs_for_reading
from gp_planning._autogp.scatter import modelling_once
from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, PlanningWarning, as_warnings
from gp_planning._base.names import MODELS
from gp_planning._base.sharing import library_call
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment, assess
from gp_planning._diagnostics.mean_error import of_the_mean
from gp_planning._forecast.options import Options
from gp_planning._goals.question_target import plan_for_question
from gp_planning._goals.target import Target
from gp_planning._gp.problem import Problem, is_constant
from gp_planning._gp.reading import read_problems
from gp_planning._gp.registry import fitting_adapter_for
from gp_planning._gp.responses import Response, responses_of
from gp_planning._gp.training import finished_model
from gp_planning._planning.consulting import plan_each
from gp_planning._planning.outputs import combined
from gp_planning._planning.plan import Plan
from gp_planning._planning.request import DEFAULT_TARGET
from gp_planning._space.frames import as_array, has_text
from gp_planning._space.pilot import pilot
from gp_planning._space.region import Region
from gp_planning._study.asking import Asked
from gp_planning._study.trial import MOST_TRIAL_RUNS, refusal, trial_outputs

# A mean and a variance would use up two runs, and leave nothing for a length scale.
_LEAST_FITTED_RUNS = 3


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model with its runs, and the `seconds` that one takes. It can be pickled.

    If some outputs are constant, `varying` lists the others, which alone are judged.
    """

    model: Any
    region: Region
    X: Array
    Y: Array
    target: Target | None
    of: str = "run"
    outputs: tuple[str, ...] | None = None
    seconds: float | None = None
    asked: Asked | None = None
    deterministic: bool | None = None
    varying: tuple[int, ...] | None = None
    known_plan: Plan | None = None
    wording: Callable[[Iterable[Finding]], tuple[PlanningWarning, ...]] = as_warnings

    def problems(self) -> list[Problem]:
        runs = runs_for_reading(self.model, self.region, self.X, self.Y, self.outputs)
        return [
            problem
            for output in self.varying or [None]
            for problem in read_problems(self.model, bounds=self.region, output=output, **runs)
        ]

    def options(self) -> Options:
        """Those of `recommend_n` for this study."""
        told = self.deterministic
        return Options(of=self.of, deterministic=told, truth=modelling_once(told))

    def plan_for(self, problems: list[Problem], options: Options) -> Plan:
        """The plan for the target, given `problems()` and `options()`, which may be reused."""
        target = self.target or DEFAULT_TARGET
        requests = [(one, target, options) for one in target.responses(problems)]
        return combined(plan_each(requests, as_rng(None)))

    @cached_property
    def plan(self) -> Plan:
        plan = self.known_plan
        if self.asked is not None:
            inquiry = self.asked.put_to(self.problems())
            plan = plan_for_question(inquiry, self.asked.within, as_rng(None), self.deterministic)
        elif plan is None:
            plan = self.plan_for(self.problems(), self.options())
        return plan._costed(self.seconds)._worded(self.wording)


def constant_outputs(Y: Array) -> list[int]:
    """The columns of (n, m) outputs with one value in all whole runs, if those allow a fit."""
    Y = Y[np.isfinite(Y).all(axis=1)]
    return [j for j, y in enumerate(Y.T) if len(y) >= _LEAST_FITTED_RUNS and is_constant(y)]


def _copy_fitted(template: Any, region: Region, X: Array, Y: Array) -> Any:
    """A copy fitted to the runs, and finished if its own optimiser stops short."""
    adapter = fitting_adapter_for(template)
    model = adapter.fit_copy(template, as_array(X, region.types), Y, region.names)
    with suppress(PlanningError):  # The fit in hand still serves, and no run is to be lost.
        return finished_model(model)
    return model


def fit(
    template: Any,
    region: Region,
    X: Array,
    Y: Array,
    target: Target | None,
    of: str = "run",
    outputs: tuple[str, ...] | None = None,
    deterministic: bool | None = None,
) -> Fitted | None:
    """A model of the name or kind of `template`, or None while the outputs say nothing yet.

    Only our own models can use a run that lacks some outputs.
    """
    is_whole = np.asarray(np.isfinite(Y).all(axis=1))
    constant = constant_outputs(Y)
    varying = tuple(j for j in range(Y.shape[1]) if j not in constant)
    if is_whole.sum() < _LEAST_FITTED_RUNS or not varying:
        return None
    if isinstance(template, str):
        model = fit_named(template, region, X, Y, outputs, deterministic=deterministic)
    else:
        X, Y = X[is_whole], Y[is_whole]
        model = _copy_fitted(template, region, X, Y)
    fitted = Fitted(model, region, X, Y, target, of, outputs, deterministic=deterministic)
    if not constant:
        return fitted
    # A constant value does no harm to a field. Any other model has it as an output of its own.
    for one in [fitted] * (template not in MODELS) + [replace(fitted, varying=varying)]:
        with suppress(PlanningError):
            one.problems()
            return one
    return None


def check_template(template: Any, region: Region, n_runs: int) -> None:
    """Refuse a model that cannot be fitted to the first `n_runs`, before any is spent on it."""
    if not isinstance(template, str):
        fitting_adapter_for(template)
    elif not has_text(region.types):
        return
    X = pilot(region, int(np.clip(n_runs, _LEAST_FITTED_RUNS, MOST_TRIAL_RUNS)), as_rng(None))
    errors = []
    with library_call():  # What the model says of made-up outputs is no news to the user.
        for Y in trial_outputs(template, region.to_unit(X)):
            try:
                if fitted := fit(template, region, X, Y, None):
                    fitted.problems()
                    return
            except Exception as error:  # Each library raises its own kinds.
                errors.append(error)
    if errors:  # There are none if the region has too few points for any fit.
        raise refusal(errors[0], region, len(X)) from errors[0]


def _assessed(response: Response, options: Options) -> Assessment:
    return (
        of_the_mean(assess(response), options.truth) if options.of == "mean" else assess(response)
    )


def relative_error(problems: list[Problem], options: Options) -> float:
    """The worst response's RMSE over its standard deviation. That of a run is cross-validated."""
    each = (_assessed(response, options) for response in responses_of(problems))
    return max((a.estimate if options.of == "mean" else a.left_out.rmse) / a.sd for a in each)


def against_target(plan: Plan) -> tuple[float | None, bool]:
    """The worst output's present error in the target's terms, and whether the runs suffice.

    The loop looks many times, so it stops only where the plan's safe size is the runs in hand.
    """
    errors = [one.present for one in plan.per_output]
    worst = None if None in errors else float(plan._target.worst(errors))
    return worst, plan.n_safe == plan.n_runs
