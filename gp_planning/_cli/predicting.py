"""Predictions at a table's points, with their intervals."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_info

from gp_planning._autogp.emulators import model_of_the_mean
from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._cli.pilot import Pilot
from gp_planning._diagnostics.assessment import assess
from gp_planning._diagnostics.health import collapse
from gp_planning._diagnostics.mean_error import MeanAssessment, of_the_mean
from gp_planning._forecast.forecast import present_error
from gp_planning._forecast.options import Options
from gp_planning._forecast.result import PresentError
from gp_planning._gp.predictor import Predictor
from gp_planning._gp.reading import read_problems
from gp_planning._gp.responses import responses_of
from gp_planning._report.content import number
from gp_planning._space.failures import failure_map_of, whole_region
from gp_planning._space.frames import as_frame
from gp_planning._space.region import Region

# From (m, d) points to the predictions, and the two ends of their intervals along a first axis.
_Predict = Callable[[Array], tuple[Array, Array]]

_PARTS = ("predicted", "low", "high")
# A thread takes so many points at a time.
_CHUNK = 4096


def error_words(name: str, present: PresentError) -> str:
    return f"The typical error (RMSE) in {name} is {number(present.value, 2)}."


def _predict_the_mean(
    predictor: Predictor, assessment: MeanAssessment, probabilities: list[float], X: Array
) -> tuple[Array, Array]:
    """Predict by the model, with the reference model's quantiles of the simulator's mean."""
    (reference,) = assessment.reference_predictors
    assert reference is not None
    return predictor.predict(X), reference.quantiles_of_the_mean(X, probabilities)


def _in_threads(predict: _Predict, X: Array) -> Array:
    """Return the (parts, m, outputs) predictions, using as many threads as BLAS may.

    Most of the time goes to evaluating kernels, which BLAS's own threads do nothing for.
    """

    def parts_at(points: Array) -> Array:
        predicted, ends = predict(points)
        return np.reshape([predicted, *ends], (len(_PARTS), len(points), -1))

    chunks = np.split(X, range(_CHUNK, len(X), _CHUNK))
    n_threads = min((library["num_threads"] for library in threadpool_info()), default=1)
    predict(X[:1])  # This conditions the model, which the threads then only read.
    with one_thread(), ThreadPoolExecutor(n_threads) as pool:
        return np.concatenate(list(pool.map(parts_at, chunks)), axis=1)


def _flags(region: Region, X: Array) -> tuple[dict[str, Array], list[Finding]]:
    """Flag the points that are outside the region or may fail, and count each kind."""
    marks = {"outside_region": (~whole_region(region).contains(X), kinds.POINTS_OUTSIDE)}
    if (failures := failure_map_of(region)) is not None:
        marks["may_fail"] = failures.fails(X), kinds.POINTS_MAY_FAIL
    columns, findings = {}, []
    for name, (is_flagged, kind) in marks.items():
        columns[name] = np.where(is_flagged, "yes", "no")
        if is_flagged.any():
            findings.append(kind(int(is_flagged.sum()), n_points=len(X)))
    return columns, findings


def predictions(
    pilot: Pilot, X: Array, confidence: float, of: str, seed: int
) -> tuple[Any, list[Finding], list[str]]:
    """Predict at (m, d) points, each moved to the top of any fidelity.

    Return a table of them with three columns for each output and their flags, the findings, and a
    line on each output's error.
    """
    region, saved, X = pilot.region, pilot.saved, pilot.region.at_top(X)
    probabilities = [(1 - confidence) / 2, (1 + confidence) / 2]
    columns, findings, words = dict[str, Array](), list[Finding](), []
    for j, response in enumerate(responses_of(read_problems(pilot.model, bounds=pilot.bounds))):
        assessment, name = assess(response), response.name
        subject = of_the_mean(assessment, model_of_the_mean) if of == "mean" else assessment
        if saved is not None and of == "run" and region is saved.region:
            present = saved.errors[j]
        else:
            options = Options(of=of, deterministic=pilot.deterministic)
            present = present_error(subject, options, as_rng(seed))
        predictor = assessment.model_predictor
        predict: _Predict = partial(predictor.predict_with_quantiles, probabilities=probabilities)
        if isinstance(subject, MeanAssessment) and response.single_problem is not None:
            name = f"the mean of {name}"
            predict = partial(_predict_the_mean, predictor, subject, probabilities)
        values = _in_threads(predict, X)
        outputs = [response.name] if response.single_problem else pilot.table.outputs
        for k, output in enumerate(outputs):
            columns.update(
                zip((f"{output}_{part}" for part in _PARTS), values[..., k], strict=True)
            )
        no_skill = assessment.skill(assessment.cross_validation.rmse, None)
        findings += filter(None, [*map(collapse, response.parts), no_skill])
        findings += [*present.findings, *assessment.error_bars]
        coverage = f"Each interval should hold {100 * confidence:g}% of the time."
        words.append(f"{error_words(name, present)} {coverage}")
    flags, about_points = _flags(region, X)
    points = as_frame(X, region.types, region.labels)
    table = pd.concat([points, pd.DataFrame(columns | flags)], axis="columns")
    return table, findings + about_points, words
