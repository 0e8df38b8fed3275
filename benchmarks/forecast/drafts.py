"""What the rules learn from: a pilot's drafts beside its true learning curves."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.cache import cached
from benchmarks.forecast.models import AUTO
from benchmarks.forecast.truth import TOLERANCE, Study
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import assess
from gp_planning._diagnostics.health import collapse
from gp_planning._diagnostics.jumps import jump_signs
from gp_planning._diagnostics.measures import RMSE, ErrorQuantile, Measure
from gp_planning._forecast.ensemble import forecast_ensemble
from gp_planning._forecast.networks import forecast_by_networks
from gp_planning._forecast.options import Options
from gp_planning._forecast.rules import Draft
from gp_planning._gp.reading import read_problem
from gp_planning._gp.responses import SingleOutput

_QUANTILES = (ErrorQuantile(0.8), TOLERANCE, ErrorQuantile(0.99), ErrorQuantile(0.95, True))
# Pilots count more the more they are like real work: of solvers or many inputs, of the usual size,
# and not fitted to under a thousandth of the output's spread.
_REAL_KINDS = ("kink", "limit", "jump", "large")
_REAL = 2.5
_SMALL = 0.5
_EXACT = 0.3
_EXACT_SKILL = 7


@dataclass(frozen=True)
class Case:
    """`truth` has the log errors at 1, 2, 4 and 8 times the pilot, of which unknown ones are NaN.

    A `family` is a simulator with its variants. A pilot that shows a jump gets no upper end, and
    is not `is_bounded`.
    """

    family: str
    weight: float
    is_bounded: bool
    measure: Measure
    draft: Draft
    truth: Array


def _cases(study: Study) -> Iterator[Case]:
    warnings.simplefilter("ignore")
    refits, one, is_ours = study.refits(), study.simulator, study.setup == AUTO
    family = one.name.removesuffix("-noisy").removesuffix("-normal")
    measures = [m for m in (*[RMSE] * is_ours, *_QUANTILES) if m.is_defined(refits.y)]
    forecaster = forecast_ensemble if is_ours else forecast_by_networks
    for n, model in refits.models.items():
        problem = read_problem(model, **study.region)
        if collapse(problem) or (study.placed_for and n == study.sizes[0]):
            continue
        assessment = assess(SingleOutput(problem))
        jumps = jump_signs(assessment.seen.X, assessment.cross_validation, assessment.groups)
        # After placed runs, only the present error is on a curve for space-filling ones.
        sizes = [n, 0, 0, 0] if study.placed_for else [n * 2**k for k in range(4)]
        for consults in (True,) if is_ours else (True, False):
            forecast = forecaster(assessment, Options(consults=consults), np.random.default_rng(0))
            if forecast is None or forecast.draft_in is None:
                continue
            for measure in measures:
                draft, errors = forecast.draft_in(measure), refits.measured(measure)
                truth = [errors.get(size, np.nan) for size in sizes]
                weight = _REAL if one.kind in _REAL_KINDS else 1
                weight *= 1 if n >= 10 * one.d else _SMALL
                weight *= _EXACT if draft.signals["skill"] > _EXACT_SKILL else 1
                yield Case(family, weight, not jumps, measure, draft, np.log(truth))


def cases_of(study: Study) -> list[Case]:
    return cached("drafts", study.key, lambda: list(_cases(study)))
