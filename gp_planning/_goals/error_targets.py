"""Targets for the error on new runs: RMSE, NRMSE and R². Their sizes are forecast from a pilot."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.mean_error import MeanAssessment
from gp_planning._forecast.forecast import forecast_for
from gp_planning._forecast.options import Options
from gp_planning._goals.bound import LowerBound, bootstrap_bound
from gp_planning._goals.forecast_sizing import expressed, follow_up_from_forecast
from gp_planning._goals.target import AccuracyTarget, Brief, FollowUp
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.responses import Response
from gp_planning._theory.spectrum import choose_solver, size_bound


def _lower_bound(
    assessment: Assessment, brief: Brief, options: Options, rng: np.random.Generator
) -> LowerBound:
    """Compute the bound for the RAUV that the target's error stands for."""
    if isinstance(assessment, MeanAssessment) and not options.bootstrap:
        return LowerBound(applies=False)
    if (problem := assessment.response.single_problem) is None or assessment.has_lower_runs:
        skipped = (kinds.BOOTSTRAP_SKIPPED(),) if options.bootstrap else ()
        return LowerBound(findings=skipped, applies=False)
    assert brief.target_rmse is not None
    factor = float(np.sqrt(problem.prior_variance) * LatentScale(problem.emulator).typical_slope)
    rauv = brief.target_rmse / factor
    # That of an ensemble is only its leading member's, and so is worth little time.
    hasty = options.quick or problem.predictor().is_ensemble
    bound = size_bound(choose_solver(problem, quick=True, hasty=hasty)[1], rauv)
    bound = bound.for_runs_of(problem.emulator)
    # The bound is not the target, so its own findings are not warned of.
    plain = LowerBound(bound.n, partial(expressed, brief, bound.rauv_at, factor=factor), rauv=rauv)
    if not options.bootstrap:
        return plain
    _, findings, interval = bootstrap_bound(problem, rauv, options, rng)
    return replace(plain, interval=interval, findings=tuple(findings))


class _ErrorTarget(AccuracyTarget):
    def follow_up(
        self, assessment: Assessment, brief: Brief, options: Options, rng: np.random.Generator
    ) -> FollowUp:
        follow_up = follow_up_from_forecast(forecast_for(assessment, options, rng), brief)
        return replace(follow_up, bound=_lower_bound(assessment, brief, options, rng))


class Rmse(_ErrorTarget):
    kind = "rmse"
    term = "RMSE"
    below = np.inf
    has_units = True


class Nrmse(_ErrorTarget):
    kind = "nrmse"
    term = "NRMSE"


class R2(_ErrorTarget):
    kind = "r2"
    term = "R²"
    rises = True

    def as_rmse(self, response: Response, sd: float) -> float:
        return float(np.sqrt(1 - self.value)) * sd

    def express(self, error: Any, sd: float) -> Any:
        return 1 - (error / sd) ** 2

    def ratio(self, value: float) -> float:
        return float(np.sqrt((1 - value) / (1 - self.value)))
