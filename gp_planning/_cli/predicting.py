"""Predictions at a table's points, with their intervals."""

from typing import Any

import numpy as np
import pandas as pd

from gp_planning._autogp.emulators import model_of_the_mean
from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._cli.pilot import Pilot
from gp_planning._diagnostics.assessment import assess
from gp_planning._diagnostics.health import collapse
from gp_planning._diagnostics.mean_error import MeanAssessment, of_the_mean
from gp_planning._forecast.forecast import present_error
from gp_planning._forecast.options import Options
from gp_planning._forecast.result import PresentError
from gp_planning._gp.reading import read_problems
from gp_planning._gp.responses import responses_of
from gp_planning._report.content import number
from gp_planning._space.failures import failure_map_of, whole_region
from gp_planning._space.frames import as_frame
from gp_planning._space.region import Region
from gp_planning._stored.models import ModelView


def _of_the_mean(assessment: MeanAssessment, X: Array, probabilities: list[float]) -> Array:
    (judge,) = assessment.reference_predictors
    assert judge is not None
    return judge.quantiles_of_the_mean(X, probabilities)


def _flags(region: Region, X: Array) -> tuple[dict[str, Array], list[Finding]]:
    failures, is_inside = failure_map_of(region), whole_region(region).contains(X)
    marks = {"outside_region": (~is_inside, kinds.POINTS_OUTSIDE)}
    if failures is not None:
        marks["may_fail"] = failures.fails(X), kinds.POINTS_MAY_FAIL
    findings = [kind(int(own.sum()), n_points=len(X)) for own, kind in marks.values() if own.any()]
    return {name: np.where(own, "yes", "no") for name, (own, _) in marks.items()}, findings


def error_words(name: str, present: PresentError) -> str:
    return f"The typical error (RMSE) in {name} is {number(present.rmse, 2)}."


def predictions(
    pilot: Pilot, points: Any, confidence: float, of: str, seed: int
) -> tuple[Any, list[Finding], list[str]]:
    """The points with three columns for each output and their flags, the doubts, and the errors."""
    region, columns, findings, words = pilot.region, dict[str, Array](), list[Finding](), []
    X, probabilities = region.read(points, "points"), [(1 - confidence) / 2, (1 + confidence) / 2]
    responses = responses_of(read_problems(pilot.model, **pilot.options))
    is_as_saved = (
        pilot.saved is not None and of == "run" and region is ModelView(pilot.saved).region
    )
    for j, response in enumerate(responses):
        assessment, name = assess(response), response.name
        predictor, cv = assessment.model_predictor, assessment.cross_validation
        mean = of_the_mean(assessment, model_of_the_mean) if of == "mean" else assessment
        if is_as_saved:
            present = ModelView(pilot.saved).errors[j]
        else:
            present = present_error(
                mean, Options(of=of, deterministic=pilot.deterministic), as_rng(seed)
            )
        predicted, ends = predictor.predict_with_quantiles(X, probabilities)
        if isinstance(mean, MeanAssessment) and response.single_problem is not None:
            name, ends = f"the mean of {name}", _of_the_mean(mean, X, probabilities)
        values = np.reshape([predicted, *ends], (3, len(X), -1))
        for k, output in enumerate(
            [response.name] if response.single_problem else pilot.table.outputs
        ):
            names = (f"{output}_{part}" for part in ("predicted", "low", "high"))
            columns.update(zip(names, values[:, :, k], strict=True))
        findings += filter(None, [*map(collapse, response.parts), assessment.skill(cv.rmse, None)])
        findings += [*present.findings, *assessment.error_bars]
        share = f"Each interval should hold {100 * confidence:g}% of the time."
        words.append(f"{error_words(name, present)} {share}")
    flags, doubts = _flags(region, X)
    table = as_frame(X, region.types, region.labels)
    return (
        pd.concat([table, pd.DataFrame(columns | flags)], axis="columns"),
        findings + doubts,
        words,
    )
