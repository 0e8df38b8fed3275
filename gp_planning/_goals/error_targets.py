"""Targets for the error on new runs, whose sizes are forecast from a pilot."""

from functools import partial
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.mean_error import MeanAssessment
from gp_planning._forecast.making import forecast_for
from gp_planning._forecast.options import Options
from gp_planning._goals.by_forecast import in_target_terms, size_from_forecast
from gp_planning._goals.replicates import bound_interval
from gp_planning._goals.size import ErrorCurve, Errors, LowerBound, Size
from gp_planning._goals.target import Brief, Target
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.problem import Problem
from gp_planning._theory.bootstrap import replicate_problems
from gp_planning._theory.mercer import choose_solver, size_bound


def _scaled(factor: float, curve: ErrorCurve, n: Array) -> Array:
    return factor * curve(n)


def _lower_bound(
    problem: Problem, brief: Brief, options: Options, rng: np.random.Generator
) -> LowerBound:
    """The theoretical bound for the RAUV that the target's error stands for."""
    factor = float(np.sqrt(problem.prior_variance) * LatentScale(problem.emulator).typical_slope)
    rauv = brief.target.as_rmse(brief.output_sd) / factor
    # That of a blend is only its leading member's, and so is worth little time.
    hasty = options.quick or bool(problem.emulator.blend)
    bound = size_bound(choose_solver(problem, quick=True, hasty=hasty)[1], rauv)
    bound = bound.for_runs_of(problem.emulator)
    findings: list[Finding] = []  # The bound is not the target, so no doubt about it is warned of.
    interval, parallel = None, options.parallel
    if options.bootstrap:
        replicates, findings = replicate_problems(problem, options.bootstrap, rng, **parallel)
        interval = bound_interval(replicates, rauv, options.confidence, **parallel)
    least_error = in_target_terms(brief, partial(_scaled, factor, bound.rauv_at))
    return LowerBound(bound.n, least_error, interval, tuple(findings), rauv=rauv)


class _ErrorTarget(Target):
    def answer(
        self, assessment: Assessment, brief: Brief, options: Options, rng: np.random.Generator
    ) -> tuple[Size, Errors, LowerBound]:
        size, errors = size_from_forecast(forecast_for(assessment, options, rng), brief)
        if isinstance(assessment, MeanAssessment) and not options.bootstrap:
            return size, errors, LowerBound(applies=False)  # It is for runs without noise.
        if (sole := assessment.response.sole) is not None:
            return size, errors, _lower_bound(sole, brief, options, rng)
        skipped = (kinds.BOOTSTRAP_SKIPPED(),) if options.bootstrap else ()
        return size, errors, LowerBound(findings=skipped, applies=False)


class Rmse(_ErrorTarget):
    kind, term, below, has_units = "rmse", "RMSE", np.inf, True

    def as_rmse(self, sd: float) -> float:
        return self.value

    def express(self, rmse: Any, sd: float) -> Any:
        return rmse


class Nrmse(_ErrorTarget):
    kind, term = "nrmse", "NRMSE"


class R2(_ErrorTarget):
    kind, term, rises = "r2", "R²", True

    def as_rmse(self, sd: float) -> float:
        return float(np.sqrt(1 - self.value)) * sd

    def express(self, rmse: Any, sd: float) -> Any:
        return 1 - (rmse / sd) ** 2
