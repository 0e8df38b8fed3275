"""Puts a question to a model: which of its values are read together, and over which region."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gp_planning._autogp.emulators import model_of_the_mean
from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import listed
from gp_planning._base.limits import MAX_QUESTION_VALUES
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._goals.questions.qoi_problem import QoIProblem
from gp_planning._goals.questions.question import BaseQuestion, Question
from gp_planning._gp.joint_sampling import value_names
from gp_planning._gp.problem import Problem, is_constant, make_problem
from gp_planning._space.failures import FailureMap, failure_map_of, learn_failures, whole_region

# Noise of less than this share of the runs' sd moves no tail, whatever its shape.
_SLIGHT_NOISE = 0.05
# A model's answer stands if its interval holds this central share of the reference model's.
_AGREEMENT = 0.5


def values_read(question: Question, names: Sequence[str], is_curve: bool) -> list[list[int]]:
    """List the places of the values that each of the question's answers reads together."""
    places = question.outputs(names, is_curve)
    if places is None and not is_curve:
        return [[j] for j in range(len(names))]
    places = range(len(names)) if places is None else places
    if len(places) > MAX_QUESTION_VALUES:
        raise PlanningError(
            f"The curve has {len(places):,} points, and a question reads {MAX_QUESTION_VALUES:,}. "
            "Fit a model to fewer of them, or to the value that matters, such as the peak."
        )
    return [list(places)]


def _with_reference_noise(problem: Problem, assessment: Assessment | None) -> Problem:
    """Put the reference model in the place of a user's, if that finds marked noise."""
    emulator = problem.emulator
    if assessment is None or problem.predictor().is_selected:
        return problem
    if rms(assessment.predictor.noise_sd(emulator.X)) < _SLIGHT_NOISE * emulator.y.std():
        return problem
    if (reference := model_of_the_mean(problem, is_stochastic=False)) is None:
        return problem
    return make_problem(replace(reference, output_name=problem.name), problem.region)


def _checked_for_noise(theirs: QoIProblem) -> QoIProblem:
    """Let the reference model answer if a user's disagrees with it.

    The tail of a stochastic simulator turns on how its noise varies and leans, and a user's model
    mostly has normal noise of one variance.
    """
    own = {assessment.response.single_problem: assessment for assessment in theirs.assessments}
    problems = [_with_reference_noise(problem, own.get(problem)) for problem in theirs.problems]
    if problems == list(theirs.problems):
        return theirs
    overruled = kinds.REFERENCE_MODEL_ANSWERS(float(theirs.posterior.value[0]))
    ours = replace(theirs, problems=problems, findings=(overruled,))
    outer, inner = theirs.posterior.interval(theirs.confidence), ours.posterior.interval(_AGREEMENT)
    if outer[0, 0] <= inner[0, 0] and inner[0, 1] <= outer[0, 1]:
        return theirs
    sizes = [[len(problem.emulator.y) for problem in one.problems] for one in (ours, theirs)]
    if np.less(sizes[0], sizes[1]).any():  # Ours has only some of the runs, and so cannot plan.
        disagreement = kinds.REFERENCE_MODEL_DISAGREES(float(ours.posterior.value[0]))
        return replace(theirs, findings=(disagreement,))
    return ours


def readable_values(problems: Sequence[Problem]) -> tuple[tuple[str, ...], bool]:
    """Name a model's values and say if they are a curve's, unless it can answer no question."""
    field = problems[0].emulator.field
    if field is not None and len(problems) < len(field.shapes):
        raise PlanningError(
            "A question is about a whole curve, and not one part. Leave output= out."
        )
    if not len(problems[0].emulator.y):
        raise PlanningError("A bare kernel predicts nothing. Pass a fitted model.")
    return value_names(problems), field is not None


def over_what_works(
    problems: Sequence[Problem], read: list[list[int]], question: BaseQuestion, failed: Array
) -> tuple[list[list[Problem]], FailureMap | None]:
    """List the problems behind each set of values, over the part of the region that works.

    If that part's shape leaves the question no meaning, they are over the whole region.
    """
    field = problems[0].emulator.field
    wanted = problems if field else [problems[j] for places in read for j in places]
    first = next((problem for problem in wanted if not is_constant(problem.emulator.y)), None)
    if first is None:
        raise PlanningError(
            f"{listed(problem.name for problem in wanted)} is constant in every run, so nothing "
            "can be said of it. Ask about an output that varies, or widen the inputs' ranges."
        )
    region = first.region
    if any(problem.region.n_inputs != region.n_inputs for problem in wanted):
        raise PlanningError("The outputs have different inputs. Pick one with output=.")
    if (failures := failure_map_of(region)) is None:
        failures = learn_failures(region, first.emulator.X, failed)
        if failures is not None and failures.divides:
            region = failures.working()
    if failure_map_of(region) is not None and question.objection(region):
        region = whole_region(region)
    sets = [problems if field else [problems[j] for j in places] for places in read]
    return [
        [replace(one, region=replace(region, order=one.region.order)) for one in own]
        for own in sets
    ], failures


def pose(
    problems: Sequence[Problem], question: Question, seed: int, confidence: float, failed: Array
) -> list[QoIProblem]:
    """Make a problem for each of a question's answers."""
    read = values_read(question, *readable_values(problems))
    sets, failures = over_what_works(problems, read, question, failed)
    posed = []
    for own, places in zip(sets, read, strict=True):
        qoi = QoIProblem(own, places, question, seed, confidence, len(failed), failures)
        posed.append(_checked_for_noise(qoi) if question.of_single_runs and qoi.varying else qoi)
    return posed
