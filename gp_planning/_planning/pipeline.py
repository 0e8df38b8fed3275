"""The steps from one response of a model to its plan, each of which gives a frozen value."""

import copy
from dataclasses import replace

import numpy as np

from gp_planning._autogp.suspects import suspect_runs, without_runs
from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, about
from gp_planning._diagnostics.assessment import Assessment, assess
from gp_planning._diagnostics.health import failed_fit, fit_findings
from gp_planning._diagnostics.holdout import read_holdout
from gp_planning._diagnostics.mean_error import MeanAssessment, of_the_mean
from gp_planning._forecast.making import forecast_for
from gp_planning._forecast.options import Options
from gp_planning._goals.by_forecast import second_pilot, size_from_forecast
from gp_planning._goals.size import Errors, LowerBound, Size
from gp_planning._goals.target import Brief, Target
from gp_planning._gp.original_units import scaled_looking
from gp_planning._gp.responses import Response, SingleOutput
from gp_planning._planning.assembly import make_plan
from gp_planning._planning.plan import Plan
from gp_planning._space.filling import SAME_POINT, clearance, count_unused

# This many points of a sample show whether it is mostly the training runs.
_CHECKED_POINTS = 2000
_BELOW_NOISE = kinds.BELOW_NOISE_FLOOR, kinds.BELOW_STATED_NOISE


def _check_answerable(response: Response, target: Target) -> None:
    region = response.region
    if target.is_forecast and not len(response.Y):
        raise PlanningError(
            f"{target.kind}= is forecast from a pilot, and a bare kernel has none. Pass rauv=, or "
            "a fitted model."
        )
    if region.sample is None:
        return
    if np.mean(clearance(region, region.sample[:_CHECKED_POINTS], response.X) < SAME_POINT) > 0.5:
        raise PlanningError(
            "Most of inputs are the training runs, where the model has no error left to remove. "
            "Pass a larger sample of the points that you will predict at, or use bounds."
        )


def _doubts(assessment: Assessment, target: Target) -> list[Finding]:
    """Those about the part with most error, and about the holdout."""
    response, holdout = assessment.response, assessment.holdout
    findings = fit_findings(response.parts[int(assessment.error_shares.argmax())], with_noise=False)
    if target.has_units and response.sole is not None:
        findings = scaled_looking(response.sole.emulator) + findings
    return [*findings, *(holdout.findings if holdout else ())]


def brief_for(assessment: Assessment, target: Target, options: Options) -> Brief:
    response = assessment.response
    held = response.Y[:0] if assessment.holdout is None else assessment.holdout.y
    pilot_sd = output_sd = np.nan
    target_rmse = None
    if len(response.Y):
        pilot_sd, output_sd = response.sd, assessment.sd
        target_rmse = target.rmse_of(response, output_sd)
    may_repeat = isinstance(assessment, MeanAssessment)
    return Brief(
        target=target,
        confidence=options.confidence,
        design=options.design,
        region=response.region,
        output=response.name,
        n_runs=len(response.Y),
        n_holdout=len(held) if target.is_forecast else 0,
        n_outputs=response.n_peers,
        pilot_sd=pilot_sd,
        output_sd=output_sd,
        signal_sd=response.signal_sd,
        transform=response.transform,
        model_choices=response.describe(),
        target_rmse=target_rmse,
        findings=tuple(_doubts(assessment, target)),
        n_unrun=None if may_repeat else count_unused(response.region, response.X),
        of=options.of,
    )


def _plan_of_a_failed_fit(brief: Brief, failure: Finding) -> Plan:
    stage = second_pilot(brief)
    reason = failure.restated(kinds.COLLAPSED_NO_SIZE, next_pilot=stage)
    if not brief.target.is_forecast:  # A failed fit's sigma gives RAUV no meaning.
        brief = replace(brief, target_rmse=None)
    return make_plan(brief, Size(brief.n_runs).withheld(reason, stage), Errors(), LowerBound())


def _with_the_mean(
    reason: Finding,
    assessment: Assessment,
    target: Target,
    options: Options,
    rng: np.random.Generator,
) -> Finding:
    """The reason that noise gives, with what the same target would take for the mean."""
    mean = of_the_mean(assessment, options.truth)
    if not isinstance(mean, MeanAssessment):
        return reason
    brief = brief_for(mean, target, replace(options, of="mean"))
    n = size_from_forecast(forecast_for(mean, options, rng), brief)[0].n
    if n is None:
        return reason
    kind = kinds.MEAN_ALREADY_MET if n == brief.n_runs else kinds.MEAN_WITHIN_REACH
    return reason.restated(kind, n_for_mean=n)


def _plan_of_all_runs(
    response: Response, target: Target, options: Options, rng: np.random.Generator
) -> Plan:
    assessment = assess(response, read_holdout(response, options.holdout))
    if options.of == "mean" and target.is_forecast:
        assessment = of_the_mean(assessment, options.truth)
    brief = brief_for(assessment, target, options)
    if failure := failed_fit(response, brief.target_rmse):
        return _plan_of_a_failed_fit(brief, failure)
    size, errors, bound = target.answer(assessment, brief, options, copy.deepcopy(rng))
    if size.reason is not None and size.reason.kind in _BELOW_NOISE:
        size = replace(size, reason=_with_the_mean(size.reason, assessment, target, options, rng))
    return make_plan(brief, size, errors, bound)


def plan_response(
    response: Response, target: Target, options: Options, rng: np.random.Generator
) -> Plan:
    """The plan for one response, and beside it the plan without any runs that look wrong."""
    _check_answerable(response, target)
    plan = _plan_of_all_runs(response, target, options, copy.deepcopy(rng))
    if response.sole is None or (suspects := suspect_runs(response.sole)) is None:
        return plan
    plan = replace(plan, _findings=about(response.name, [suspects, *plan._findings]))
    if (cleaned := without_runs(response.sole, suspects.runs)) is None:
        return plan
    other = _plan_of_all_runs(SingleOutput(cleaned), target, options, rng)
    return replace(plan, without_suspects=other)
