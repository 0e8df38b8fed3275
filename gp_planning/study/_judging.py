"""Fits a study's model, and judges how near it is to the target."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import USUAL_RUNS_PER_INPUT
from gp_planning._base.types import Array
from gp_planning._forecast.forecast import Forecast
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import CONSTANT_OUTPUT, Problem
from gp_planning._gp.reading import read_problems
from gp_planning._gp.registry import fitting_adapter_for
from gp_planning._measures.fields import WholeField
from gp_planning._measures.health import collapse
from gp_planning._measures.validation import leave_out
from gp_planning.modelling._default import fit_named
from gp_planning.sizing._consulting import plan_each
from gp_planning.sizing._field import forecast_for_field
from gp_planning.sizing._options import Options, options_for
from gp_planning.sizing._outputs import combined
from gp_planning.sizing._pipeline import forecast_for
from gp_planning.sizing._plan import Plan
from gp_planning.sizing._target import Target
from gp_planning.space._pilot import pilot
from gp_planning.space._region import Region
from gp_planning.space._tables import as_array, has_text

# The loop looks many times, so it stops for a target only when it is met with some room.
STOP_PROBABILITY = 0.9
# A mean and a variance would use up two runs, and leave nothing for a length scale.
_LEAST_FITTED_RUNS = 3


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model with its runs. It holds no more than can be pickled."""

    model: Any
    region: Region
    X: Array
    Y: Array
    target: Target | None

    def problems(self) -> list[Problem]:
        table = self.region.as_user_points(self.X)
        return read_problems(self.model, bounds=self.region, X=table, y=self.Y)

    @cached_property
    def plan(self) -> Plan:
        problems = self.problems()
        return combined(
            plan_each(problems, [options_for(self.target)] * len(problems), as_rng(None))
        )


def _copy_fitted(template: Any, region: Region, X: Array, Y: Array) -> Any:
    return fitting_adapter_for(template).fit_copy(
        template, as_array(X, region.types), Y, region.names
    )


def fit(template: Any, region: Region, X: Array, Y: Array, target: Target | None) -> Fitted | None:
    """A model of the name or kind of `template`, or None while the outputs say nothing yet."""
    if len(X) < _LEAST_FITTED_RUNS:
        return None
    is_constant = np.ptp(Y, axis=0) <= CONSTANT_OUTPUT * np.abs(Y).max(axis=0)
    if is_constant.all() or (is_constant.any() and isinstance(template, str)):
        return None
    model = (fit_named if isinstance(template, str) else _copy_fitted)(template, region, X, Y)
    fitted = Fitted(model, region, X, Y, target)
    if is_constant.any():  # That does no harm to a field, and to any other model it does.
        try:
            fitted.problems()
        except PlanningError:
            return None
    return fitted


def check_template(template: Any, region: Region) -> None:
    """Refuse a model that cannot be fitted here, before any run is spent on it."""
    if not isinstance(template, str):
        fitting_adapter_for(template)
    if not has_text(region.types):
        return
    X = pilot(region, USUAL_RUNS_PER_INPUT * region.n_inputs, as_rng(None))
    try:
        fit(template, region, X, region.to_unit(X).sum(axis=1, keepdims=True), None)
    except (ValueError, TypeError) as error:
        raise PlanningError(
            f"model cannot be fitted to levels that are text ({error}). Put an encoder in front "
            "of it, give the levels as numbers, or leave model= out."
        ) from error


def cross_validated(problems: list[Problem]) -> float:
    """The worst output's leave-one-out RMSE, over its standard deviation."""
    if whole := WholeField.of(problems):
        return whole.with_truncation(whole.left_out_errors) / whole.sd
    emulators = (problem.emulator for problem in problems)
    return max(leave_out(Posterior(e), np.arange(len(e.y))).rmse / e.y.std() for e in emulators)


def _forecasts(
    problems: list[Problem], options: Options
) -> Iterator[tuple[Forecast | None, float]]:
    """Each output's forecast and standard deviation, or those of their field."""
    if whole := WholeField.of(problems):
        yield forecast_for_field(whole, None, options, as_rng(None)), whole.sd
        return
    for problem in problems:
        expected = None if collapse(problem) else forecast_for(problem, None, options, as_rng(None))
        yield expected, problem.emulator.y.std()


def _judged(expected: Forecast, sd: float, target: Target) -> tuple[float, bool]:
    curve = expected.curve
    cautious = curve.quantile(np.array(curve.n_runs), STOP_PROBABILITY)
    is_met = cautious <= target.as_rmse(sd) and not expected.is_extrapolating
    return float(target.express(curve.present, sd)), bool(is_met)


def against_target(problems: list[Problem], target: Target) -> tuple[float | None, bool]:
    """The worst output's present error in the target's terms, and whether all are met."""
    found = []
    for expected, sd in _forecasts(problems, options_for(target)):
        if expected is None:
            return None, False
        found.append(_judged(expected, sd, target))
    errors, are_met = zip(*found, strict=True)
    return (min if target.kind == "r2" else max)(errors), all(are_met)
