"""The goal of an accuracy, which every response must reach."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from gp_planning._autogp.gain import suggestion
from gp_planning._autogp.search import EnsembleFit
from gp_planning._autogp.suspects import suspect_runs, without_runs
from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._designs.aim import Aim
from gp_planning._designs.candidates import BatchRequest
from gp_planning._designs.choice import Batch, Method, choose
from gp_planning._diagnostics.assessment import Assessment, assess
from gp_planning._diagnostics.health import failed_fit, fit_findings
from gp_planning._diagnostics.holdout import read_holdout
from gp_planning._diagnostics.mean_error import MeanAssessment, of_the_mean
from gp_planning._diagnostics.measures import ErrorQuantile
from gp_planning._forecast.allocation import Mix
from gp_planning._forecast.forecast import forecast_for
from gp_planning._forecast.options import MOST_CONSULTED, Options
from gp_planning._goals.error_targets import Nrmse
from gp_planning._goals.forecast_sizing import follow_up_from_forecast
from gp_planning._goals.goal import Emulation, Goal, Standing
from gp_planning._goals.rauv import Rauv
from gp_planning._goals.sizing import Size
from gp_planning._goals.target import AccuracyTarget, Brief, FollowUp, brief_for
from gp_planning._gp.levels import too_few_at_the_top
from gp_planning._gp.problem import Problem
from gp_planning._gp.reading import scaled_looking
from gp_planning._gp.responses import Response, SingleOutput
from gp_planning._space.filling import SAME_POINT, clearance

# The target if none is given: that of Harari et al. (2018) for a bare kernel, and its like for a
# pilot.
_KERNELS_TARGET = Rauv(0.05)
DEFAULT_TARGET = Nrmse(0.05)
# This many points of a sample show whether it is mostly the training runs.
_CHECKED_POINTS = 2000
_BELOW_NOISE = kinds.BELOW_NOISE_FLOOR, kinds.BELOW_STATED_NOISE


class Task(NamedTuple):
    """One response, with its own target and options."""

    response: Response
    target: AccuracyTarget
    options: Options

    def with_options(self, **changes: Any) -> "Task":
        return self._replace(options=replace(self.options, **changes))


def _check_answerable(response: Response, target: AccuracyTarget) -> None:
    region = response.region
    if target.is_forecast and not len(response.Y):
        raise PlanningError(
            f"{target.kind}= is forecast from a pilot, and a bare kernel has none. Pass rauv=, or "
            "a fitted model."
        )
    if not target.is_forecast and response.parts[0].emulator.lower is not None:
        raise PlanningError(
            "rauv= is relative to one kernel's sigma, and this model has a kernel for each level "
            "of fidelity. Pass tolerance=, rmse=, nrmse= or r2=."
        )
    if region.sample is None:
        return
    if np.mean(clearance(region, region.sample[:_CHECKED_POINTS], response.X) < SAME_POINT) > 0.5:
        raise PlanningError(
            "Most of inputs are the training runs, where the model has no error left to remove. "
            "Pass a larger sample of the points that you will predict at, or use bounds."
        )


def _assess(task: Task) -> Assessment:
    response, target, options = task
    assessment = assess(response, read_holdout(response, options.holdout))
    if options.of == "mean" and target.is_forecast:
        return of_the_mean(assessment, options.reference_model)
    return assessment


def accuracy_brief(assessment: Assessment, target: AccuracyTarget, options: Options) -> Brief:
    """Make a brief with the target's RMSE, and the findings on the worst part and the holdout."""
    response, holdout = assessment.response, assessment.holdout
    brief = brief_for(assessment, target, options)
    worst = response.parts[int(assessment.error_shares.argmax())]
    findings = fit_findings(worst, assessment.region_check, with_noise=False)
    if target.has_units and response.single_problem is not None:
        findings = scaled_looking(response.single_problem.emulator) + findings
    return replace(
        brief,
        level=target.level(response, brief.output_sd) if brief.n_runs else None,
        target_rmse=target.as_rmse(response, brief.output_sd) if brief.n_runs else None,
        findings=(*findings, *(holdout.findings if holdout else ())),
    )


def _with_size_for_the_mean(
    reason: Finding, assessment: Assessment, task: Task, rng: np.random.Generator
) -> Finding:
    """Add to the reason that noise gives what the same target would take for the mean."""
    mean = of_the_mean(assessment, task.options.reference_model)
    if not isinstance(mean, MeanAssessment):
        return reason
    brief = accuracy_brief(mean, task.target, replace(task.options, of="mean"))
    forecast = forecast_for(mean, task.options, rng, task.target.measure)
    n = follow_up_from_forecast(forecast, brief).size.n
    if n is None:
        return reason
    kind = kinds.MEAN_ALREADY_MET if n == brief.n_runs else kinds.MEAN_WITHIN_REACH
    return reason.restated(kind, n_for_mean=n)


def _of_all_runs(task: Task, rng: np.random.Generator) -> FollowUp:
    assessment = _assess(task)
    brief = accuracy_brief(assessment, task.target, task.options)
    if objection := task.target.objection(task.response, task.options):
        return FollowUp(brief, Size(brief.n_runs).withheld(objection))
    if too_few := too_few_at_the_top(task.response.parts[0], brief.n_holdout):
        return FollowUp(brief, Size(brief.n_runs).withheld(too_few, brief.second_pilot))
    if failure := failed_fit(task.response, brief.target_rmse):
        if not task.target.is_forecast:  # A failed fit's sigma gives RAUV no meaning.
            brief = replace(brief, target_rmse=None)
        collapsed = failure.restated(kinds.COLLAPSED_NO_SIZE, next_pilot=brief.second_pilot)
        return FollowUp(brief, Size(brief.n_runs).withheld(collapsed, brief.second_pilot))
    follow_up = task.target.follow_up(assessment, brief, task.options, copy.deepcopy(rng))
    reason = follow_up.size.reason
    if reason is None or reason.kind not in _BELOW_NOISE:
        return follow_up
    reason = _with_size_for_the_mean(reason, assessment, task, copy.deepcopy(rng))
    return replace(follow_up, size=replace(follow_up.size, reason=reason))


def _follow_up(task: Task, rng: np.random.Generator) -> FollowUp:
    """Size one response, and size it again without any runs that look wrong."""
    _check_answerable(task.response, task.target)
    follow_up, problem = _of_all_runs(task, rng), task.response.single_problem
    if problem is None or (suspects := suspect_runs(problem)) is None:
        return follow_up
    if (cleaned := without_runs(problem, suspects.runs)) is None:
        return replace(follow_up, suspects=suspects)
    without = _of_all_runs(task._replace(response=SingleOutput(cleaned)), rng)
    return replace(follow_up, suspects=suspects, without_suspects=without)


@dataclass(frozen=True, eq=False)
class AccuracyStanding(Standing):
    """Its tasks differ in their targets and options only where models are being compared."""

    tasks: Sequence[Task]
    method: Method

    @property
    def mix(self) -> Mix:
        return self.tasks[0].options.mix or Mix(self.problems)

    @property
    def error(self) -> float | None:
        errors = [follow_up.present for follow_up in self.follow_ups]
        return None if None in errors else float(self.tasks[0].target.worst(errors))

    def _size(self) -> list[FollowUp]:
        """Size each response. Of many, only the neediest get a committee, which is dear."""
        tasks, (_, target, options) = self.tasks, self.tasks[0]
        if not target.is_forecast or len(tasks) <= MOST_CONSULTED or options.quick:
            return [_follow_up(task, self.rng) for task in tasks]
        follow_ups = [_follow_up(task.with_options(consults=False), self.rng) for task in tasks]
        ranked = sorted(range(len(tasks)), key=lambda k: follow_ups[k].need, reverse=True)
        for k in ranked[:MOST_CONSULTED]:
            follow_ups[k] = _follow_up(tasks[k], self.rng)
        return follow_ups

    @cached_property
    def once_finished(self) -> "AccuracyStanding":
        if (finished := self.emulation.finished) is None:
            return self
        responses = self.tasks[0].target.responses(finished.problems)
        pairs = zip(self.tasks, responses, strict=True)
        tasks = [task._replace(response=response) for task, response in pairs]
        return self.of_another(finished.problems, tasks)

    def of_another(self, problems: Sequence[Problem], tasks: Sequence[Task]) -> "AccuracyStanding":
        """Give the standing of another model of the same runs, whose tasks these are."""
        mix = replace(self.mix, problems=problems)
        tasks = [task.with_options(mix=mix) for task in tasks]
        return replace(self, emulation=Emulation(problems), tasks=tasks)

    @property
    def dead_end(self) -> Finding | None:
        objections = (
            target.objection(response, options) for response, target, options in self.tasks
        )
        return next(filter(None, objections), None)

    def suggestion(self, output: str) -> Finding | None:
        tasks = self.once_finished.tasks
        response, _, options = next(task for task in tasks if task.response.name == output)
        if options.quick or options.of != "run":
            return None
        was_finished = self.emulation.finished is not None
        return suggestion(response, options.holdout, options.search, was_finished)

    @property
    def _weighs_costs(self) -> bool:
        return self.method.name == "imspe" and self.method.of == "run"

    def _propose(self, request: BatchRequest) -> Batch:
        """Aim at a tolerance, if it is one for single values and has a meaning."""
        (response, target, options), objection = self.tasks[0], self.dead_end
        is_single = response.single_problem is not None and len(response.Y) > 0
        if isinstance(target.measure, ErrorQuantile) and is_single and objection is None:
            request = replace(request, aim=Aim(target.measure, target.value))
        batch = choose(self.problems, self.method, request, options.reference_model)
        return replace(batch, findings=(*batch.findings, *filter(None, [objection])))


def _fitting_once(options: Options, emulation: Emulation) -> Options:
    """Cache the options' searches. A model that stopped short shares its finished form's."""
    cached = cache(options.search)

    def search(problem: Problem) -> EnsembleFit | None:
        if problem in emulation.problems and emulation.finished is not None:
            problem = emulation.finished.problems[emulation.problems.index(problem)]
        return cached(problem)

    mix = Mix(emulation.problems, is_top_only=options.of == "mean")
    return replace(options, search=search, reference_model=cache(options.reference_model), mix=mix)


@dataclass(frozen=True, eq=False)
class AccuracyGoal(Goal):
    """A `target` of None stands for the default one, which depends on whether there are runs."""

    target: AccuracyTarget | None = None

    def read(self, model: Any, failed: Any = None, **reading: Any) -> Emulation:
        is_kernel_only = self.target is not None and not self.target.is_forecast
        return super().read(model, failed, is_kernel_only=is_kernel_only, **reading)

    def _tasks(self, emulation: Emulation) -> list[Task]:
        has_runs = len(emulation.problems[0].emulator.y) > 0
        target = self.target or (DEFAULT_TARGET if has_runs else _KERNELS_TARGET)
        options = _fitting_once(self.options, emulation)
        responses = target.responses(emulation.problems)
        return [Task(response, target, options) for response in responses]

    def assess(self, emulation: Emulation, rng: np.random.Generator) -> AccuracyStanding:
        return AccuracyStanding(emulation, rng, self._tasks(emulation), self.method)


class _OpenEndedStanding(AccuracyStanding):
    @property
    def is_met(self) -> bool:
        return False

    @property
    def error(self) -> None:
        return None

    @property
    def tracked_error(self) -> float:
        """The worst response's RMSE over its sd, which needs no forecast."""
        of_runs = self.tasks[0].options.of == "run"
        return max(
            (assessment.cross_validation.rmse if of_runs else assessment.estimate) / assessment.sd
            for assessment in map(_assess, self.tasks)
        )


class OpenEndedGoal(AccuracyGoal):
    """That of a study with no target. It is never met, and its plan is for the default target."""

    def assess(self, emulation: Emulation, rng: np.random.Generator) -> AccuracyStanding:
        return _OpenEndedStanding(emulation, rng, self._tasks(emulation), self.method)
