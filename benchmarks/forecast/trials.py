"""Asks for the error that a real refit reached, and sets each plan beside that size."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import learning_curve

import gp_planning as gpp
from benchmarks.forecast.truth import Study
from gp_planning._base.checks import as_rng
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import assess
from gp_planning._diagnostics.health import collapse
from gp_planning._diagnostics.holdout import read_holdout
from gp_planning._diagnostics.measures import RMSE, ErrorQuantile, Measure
from gp_planning._forecast.forecast import forecast_for
from gp_planning._goals.accuracy import accuracy_brief
from gp_planning._goals.arguments import read_options
from gp_planning._goals.error_targets import Rmse
from gp_planning._goals.forecast_sizing import follow_up_from_forecast
from gp_planning._goals.target import Brief
from gp_planning._goals.tolerance import Tolerance
from gp_planning._gp.reading import read_problems
from gp_planning._gp.responses import responses_of
from gp_planning._gp.training import READING
from gp_planning._planning.assembly import make_plan

# Intervals are also checked for this many outputs at once.
OUTPUTS = 8


def plans(
    model: Any, targets: Sequence[float], measure: Measure = RMSE, **given: Any
) -> Iterator[dict[float, gpp.Plan]]:
    """For each error, the plans of `recommend_n` by confidence, from one forecast and no bound."""
    reading = {name: given.pop(name) for name in READING if name in given}
    (response,), rng = responses_of(read_problems(model, **reading)), as_rng(given.pop("rng", 0))
    options = read_options(**given)
    assessment = assess(response, read_holdout(response, options.holdout))
    has_failed = collapse(response.parts[0])
    forecast = None if has_failed else forecast_for(assessment, options, rng, measure)
    n_outputs = 1 if options.design == "optimal" else OUTPUTS  # Several would share the runs.

    def plan(brief: Brief) -> gpp.Plan:
        return make_plan(follow_up_from_forecast(forecast, brief))._worded()

    for value in targets:
        is_quantile = isinstance(measure, ErrorQuantile)
        target = Tolerance(value, fraction=measure.fraction) if is_quantile else Rmse(value)
        brief = replace(accuracy_brief(assessment, target, options), n_outputs=n_outputs)
        yield {level: plan(replace(brief, confidence=level)) for level in (0.5, 0.8, 0.9)}


def _power_law(model: Any) -> Array | None:
    """The slope and intercept of log error on log n through scikit-learn's learning_curve."""
    X, y = model.X_train_, model.y_train_ * model._y_train_std + model._y_train_mean
    warm = clone(model).set_params(kernel=model.kernel_)
    sizes, _, scores = learning_curve(
        warm, X, y, train_sizes=np.linspace(0.4, 1, 5), scoring="neg_mean_squared_error"
    )
    errors = np.sqrt(-np.nanmean(scores, axis=1))
    return np.polyfit(np.log(sizes), np.log(errors), 1) if np.isfinite(errors).all() else None


def case_row(
    by_confidence: dict[float, gpp.Plan], true: int, errors: dict[int, float]
) -> dict[str, Any]:
    plan = by_confidence[0.9]
    row = {"true": true, "pilot": plan.n_runs, "n": plan.n, "safe": plan.n_safe}
    row |= {"low": plan.interval[0], "high": plan.interval[1], "joint_low": plan._joint_low}
    return {
        **row,
        "stage": plan.next_stage,
        "reason": plan.reason and plan.reason.code,
        "error": plan.error_at(true) / errors[true],
        "present": (plan.present or np.nan) / errors[plan.n_runs],
        **{f"chance {n / plan.n_runs:.1f}": plan.chance_at(n) for n in errors if n != true},
        **{f"met {n / plan.n_runs:.1f}": errors[n] <= errors[true] for n in errors if n != true},
        **{
            f"holds {confidence}": one.interval[0] <= true <= (one.interval[1] or np.inf)
            for confidence, one in by_confidence.items()
        },
    }


def trials(
    study: Study,
    in_depth: bool,
    names: Sequence[str] = ("default", "quick"),
    measure: Measure = RMSE,
) -> list[dict[str, Any]]:
    """A row for each true size and option. `in_depth` adds the holdouts and the other methods."""
    warnings.simplefilter("ignore")
    (models, errors), simulator, (n,) = study.truth(measure), study.simulator, study.pilots
    if n not in models:
        return []
    sizes = [size for size in errors if size > n]
    variants: dict[str, dict[str, Any]] = {name: {"quick": name == "quick"} for name in names}
    if in_depth:
        other = simulator.runs(16, 1000, "random")
        variants["deterministic"] = {"deterministic": True}
        for label, size in (("holdout of n", n), ("holdout of 500", 500)):
            variants[label] = {"holdout": (other.X_test[:size], other.y_test[:size])}
    law, rows = _power_law(models[n]) if in_depth else None, []
    facts = {"simulator": simulator.name, "model": study.setup.label, "in_depth": in_depth}
    for variant, options in variants.items():
        options |= study.region | {"design": "optimal" if study.placed_for else "space-filling"}
        found = plans(models[n], [errors[size] for size in sizes], measure, **options)
        for size, by_confidence in zip(sizes, found, strict=True):
            row = facts | {"variant": variant, "law": None} | case_row(by_confidence, size, errors)
            if law is not None and law[0] < 0:
                row["law"] = max(np.exp(min((np.log(errors[size]) - law[1]) / law[0], 30)), n)
            rows.append(row)
    return rows
