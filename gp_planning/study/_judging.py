"""Fits a study's model, and judges how near it is to the target."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.names import MODELS
from gp_planning._base.sharing import library_call
from gp_planning._base.types import Array
from gp_planning._forecast.making import forecast_for
from gp_planning._forecast.options import Options
from gp_planning._gp.problem import CONSTANT_OUTPUT, Problem
from gp_planning._gp.reading import read_problems
from gp_planning._gp.registry import fitting_adapter_for
from gp_planning._measures.assessment import Assessment, assess
from gp_planning._measures.health import failed_fit
from gp_planning._measures.mean_error import of_the_mean
from gp_planning._predictors.responses import Response, responses_of
from gp_planning.modelling._default import fit_named, runs_for_reading
from gp_planning.sizing._consulting import plan_each
from gp_planning.sizing._outputs import combined
from gp_planning.sizing._plan import Plan
from gp_planning.sizing._question_target import plan_for_question
from gp_planning.sizing._request import DEFAULT_TARGET
from gp_planning.sizing._target import Target
from gp_planning.space._frames import as_array, has_text
from gp_planning.space._pilot import pilot
from gp_planning.space._region import Region
from gp_planning.study._asking import Asked
from gp_planning.study._trial import MOST_TRIAL_RUNS, refusal, trial_outputs

# The loop looks many times, so it stops for a target only when it is met with some room.
STOP_PROBABILITY = 0.9
# A mean and a variance would use up two runs, and leave nothing for a length scale.
_LEAST_FITTED_RUNS = 3


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model with its runs, and the `seconds` that one takes. It can be pickled."""

    model: Any
    region: Region
    X: Array
    Y: Array
    target: Target | None
    of: str = "run"
    outputs: tuple[str, ...] | None = None
    seconds: float | None = None
    asked: Asked | None = None

    def problems(self) -> list[Problem]:
        runs = runs_for_reading(self.model, self.region, self.X, self.Y, self.outputs)
        return read_problems(self.model, bounds=self.region, **runs)

    @cached_property
    def plan(self) -> Plan:
        if self.asked is not None:
            inquiry = self.asked.put_to(self.problems())
            plan = plan_for_question(inquiry, self.asked.within, as_rng(None))
            return plan._costed(self.seconds)._worded()
        target, options = self.target or DEFAULT_TARGET, Options(of=self.of)
        requests = [(one, target, options) for one in target.responses(self.problems())]
        return combined(plan_each(requests, as_rng(None)))._costed(self.seconds)._worded()


def _copy_fitted(template: Any, region: Region, X: Array, Y: Array) -> Any:
    return fitting_adapter_for(template).fit_copy(
        template, as_array(X, region.types), Y, region.names
    )


def fit(
    template: Any,
    region: Region,
    X: Array,
    Y: Array,
    target: Target | None,
    of: str = "run",
    outputs: tuple[str, ...] | None = None,
) -> Fitted | None:
    """A model of the name or kind of `template`, or None while the outputs say nothing yet.

    Only our own models can use a run that lacks some outputs.
    """
    is_whole = np.asarray(np.isfinite(Y).all(axis=1))
    if is_whole.sum() < _LEAST_FITTED_RUNS:
        return None
    is_constant = np.ptp(Y[is_whole], axis=0) <= CONSTANT_OUTPUT * np.abs(Y[is_whole]).max(axis=0)
    if is_constant.all() or (is_constant.any() and template in MODELS):
        return None
    if isinstance(template, str):
        model = fit_named(template, region, X, Y, outputs)
    else:
        X, Y = X[is_whole], Y[is_whole]
        model = _copy_fitted(template, region, X, Y)
    fitted = Fitted(model, region, X, Y, target, of, outputs)
    if is_constant.any():  # That does no harm to a field, and to any other model it does.
        try:
            fitted.problems()
        except PlanningError:
            return None
    return fitted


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


def _judged(response: Response, target: Target, options: Options) -> tuple[float, bool] | None:
    assessment = _assessed(response, options)
    rmse = target.as_rmse(assessment.sd)
    if failed_fit(response, rmse):
        return None
    if (expected := forecast_for(assessment, options, as_rng(None))) is None:
        return None
    curve = expected.curve
    cautious = curve.quantile(np.array(curve.n_runs), STOP_PROBABILITY)
    is_met = cautious <= rmse and not expected.is_extrapolating
    is_met = is_met and not (expected.blind_spot or (options.of == "mean" and expected.no_skill))
    return float(target.express(curve.present, assessment.sd)), bool(is_met)


def against_target(
    problems: list[Problem], target: Target, options: Options
) -> tuple[float | None, bool]:
    """The worst response's present error in the target's terms, and whether all are met."""
    found = []
    for response in target.responses(problems):
        if (judged := _judged(response, target, options)) is None:
            return None, False
        found.append(judged)
    errors, are_met = zip(*found, strict=True)
    return float(target.worst(errors)), all(are_met)
