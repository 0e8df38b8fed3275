"""The steps from one output of a model to its plan, each of which gives a frozen value."""

import copy
from dataclasses import replace
from functools import partial

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, as_warnings
from gp_planning._base.types import Array
from gp_planning._forecast.forecast import Forecast, forecast
from gp_planning._forecast.forecasters import curve_from_committee, curve_from_signals
from gp_planning._gp.original_units import scaled_looking
from gp_planning._gp.problem import Problem, describe_model
from gp_planning._measures.health import collapse, fit_findings
from gp_planning._measures.holdout import read_holdout
from gp_planning._measures.noise import in_user_units
from gp_planning.bootstrap._bootstrap import replicate_problems
from gp_planning.modelling._suspects import suspect_runs, without_runs
from gp_planning.sizing._assembly import Errors, LowerBound, Question, make_plan
from gp_planning.sizing._by_design import Search, as_certain, size_by_design
from gp_planning.sizing._by_forecast import in_target_terms, plan_from_forecast, second_pilot
from gp_planning.sizing._options import Options
from gp_planning.sizing._plan import Plan
from gp_planning.sizing._replicates import bound_interval, size_for_most
from gp_planning.sizing._size import ErrorCurve, Size
from gp_planning.sizing._target import Target
from gp_planning.space._filling import SAME_POINT, clearance, count_unused
from gp_planning.spectra._mercer import choose_solver, size_bound

# A step of this share of the output's spread is short enough for any transform to be straight.
_SMALL_STEP = 1e-3
# This many points of a sample show whether it is mostly the training runs.
_CHECKED_POINTS = 2000


def check_answerable(problem: Problem, target: Target) -> None:
    e, region = problem.emulator, problem.region
    if target.kind != "rauv" and not len(e.y):
        raise PlanningError(
            f"{target.kind}= is forecast from a pilot, and a bare kernel has none. Pass rauv=, or "
            "a fitted model."
        )
    if region.sample is None:
        return
    if np.mean(clearance(region, region.sample[:_CHECKED_POINTS], e.X) < SAME_POINT) > 0.5:
        raise PlanningError(
            "Most of inputs are the training runs, where the model has no error left to remove. "
            "Pass a larger sample of the points that you will predict at, or use bounds."
        )


def question_for(
    problem: Problem, options: Options, held: Array, findings: list[Finding]
) -> Question:
    e, target = problem.emulator, options.target
    pilot_sd = output_sd = np.nan
    target_rmse = None
    if len(e.y):
        pilot_sd, output_sd = float(e.y.std()), float(np.append(e.y, held).std())
        target_rmse = target.as_rmse(output_sd)
        if target.kind == "rauv":
            target_rmse = in_user_units(e, target.value**2 * problem.prior_variance)
    return Question(
        target=target,
        confidence=options.confidence,
        design=options.design,
        region=problem.region,
        output=problem.name,
        n_runs=len(e.y),
        n_holdout=0 if target.kind == "rauv" else len(held),
        n_outputs=problem.n_outputs,
        pilot_sd=pilot_sd,
        output_sd=output_sd,
        signal_sd=float(np.sqrt(problem.prior_variance)),
        transform=None if e.transform is None else e.transform.name,
        model_choices=describe_model(problem),
        target_rmse=target_rmse,
        findings=tuple(findings),
        n_unrun=count_unused(problem.region, e.X),
    )


def _bootstrapped(
    problem: Problem, question: Question, options: Options, rng: np.random.Generator
) -> tuple[list[Problem], Question]:
    """The bootstrap's problems, and the question with the bootstrap's findings."""
    replicates, findings = replicate_problems(
        problem, options.bootstrap, copy.deepcopy(rng), **options.parallel
    )
    return replicates, replace(question, findings=(*findings, *question.findings))


def _plan_by_design(
    problem: Problem, question: Question, options: Options, rng: np.random.Generator
) -> Plan:
    search = Search(question.target.value, question.design, rng)
    size, errors, bound = size_by_design(problem, search)
    if options.bootstrap:
        replicates, question = _bootstrapped(problem, question, options, rng)
        confidence, parallel = options.confidence, options.parallel
        interval = bound_interval(replicates, search.rauv, confidence, **parallel)
        least_bound = None if interval is None else interval[0]
        size = size_for_most(size, replicates, search, confidence, least_bound, **parallel)
        bound = replace(bound, interval=interval)
    size, errors = as_certain(size, errors, question.n_runs)
    return make_plan(question, size, errors, bound)


def _rmse_per_rauv(problem: Problem) -> float:
    """Turns a small RAUV into an error in the user's units."""
    e = problem.emulator
    step = _SMALL_STEP * e.to_latent(e.y).std()
    return float(np.sqrt(problem.prior_variance) * in_user_units(e, step**2) / step)


def _scaled(factor: float, curve: ErrorCurve, n: Array) -> Array:
    return factor * curve(n)


def forecast_for(
    problem: Problem,
    holdout: tuple[Array, Array] | None,
    options: Options,
    rng: np.random.Generator,
) -> Forecast | None:
    """The forecast that the options ask for. It does not depend on their target."""
    consulting = partial(curve_from_committee, search=options.search, rng=rng, **options.parallel)
    forecaster = consulting if options.consults else curve_from_signals
    return forecast(problem, holdout, rng, options.deterministic, forecaster, **options.parallel)


def _plan_by_forecast(
    problem: Problem,
    question: Question,
    holdout: tuple[Array, Array] | None,
    options: Options,
    rng: np.random.Generator,
) -> Plan:
    expected = forecast_for(problem, holdout, options, rng)
    factor = _rmse_per_rauv(problem)
    rauv = question.target.as_rmse(question.output_sd) / factor
    bound = size_bound(choose_solver(problem, quick=True, hasty=options.quick)[1], rauv)
    bound = bound.for_runs_of(problem.emulator)
    if options.quick and bound.n is None:
        bound = replace(bound, findings=(kinds.UNRESOLVED_IN_HASTE(),))
    interval = None
    if options.bootstrap:
        replicates, question = _bootstrapped(problem, question, options, rng)
        interval = bound_interval(replicates, rauv, options.confidence, **options.parallel)
    least_error = in_target_terms(question, partial(_scaled, factor, bound.rauv_at))
    lower_bound = LowerBound(bound.n, least_error, interval, bound.findings)
    return plan_from_forecast(expected, question, lower_bound)


def plan_of_a_failed_fit(question: Question, failure: Finding) -> Plan:
    stage = second_pilot(question)
    reason = failure.restated(kinds.COLLAPSED_NO_SIZE, next_pilot=stage)
    if question.target.kind == "rauv":  # A failed fit's sigma gives RAUV no meaning.
        question = replace(question, target_rmse=None)
    return make_plan(
        question, Size(question.n_runs).withheld(reason, stage), Errors(), LowerBound()
    )


def _plan_of_all_runs(problem: Problem, options: Options, rng: np.random.Generator) -> Plan:
    findings, holdout = fit_findings(problem, with_noise=False), None
    if options.target.kind == "rmse":
        findings = scaled_looking(problem.emulator) + findings
    if options.holdout is not None:
        X, y, overlap = read_holdout(problem, options.holdout)
        findings, holdout = findings + overlap, (X, y)
    question = question_for(
        problem, options, np.empty(0) if holdout is None else holdout[1], findings
    )
    if failure := collapse(problem):
        return plan_of_a_failed_fit(question, failure)
    if options.target.kind == "rauv":
        return _plan_by_design(problem, question, options, rng)
    return _plan_by_forecast(problem, question, holdout, options, rng)


def plan_output(problem: Problem, options: Options, rng: np.random.Generator) -> Plan:
    """The plan for one output, and beside it the plan without any runs that look wrong."""
    check_answerable(problem, options.target)
    plan = _plan_of_all_runs(problem, options, copy.deepcopy(rng))
    suspects = suspect_runs(problem)
    if suspects is None:
        return plan
    cleaned = without_runs(problem, suspects.runs)
    return replace(
        plan,
        warnings=(*as_warnings([suspects], problem.name), *plan.warnings),
        without_suspects=None if cleaned is None else _plan_of_all_runs(cleaned, options, rng),
    )
