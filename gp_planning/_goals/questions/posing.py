"""Decides over which region a question is put, and to which model."""

from dataclasses import replace

from gp_planning._autogp.scatter import model_of_the_mean
from gp_planning._base import kinds
from gp_planning._base.linalg import rms
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._goals.questions.inquiry import Inquiry
from gp_planning._goals.questions.question import Question
from gp_planning._gp.problem import Problem, make_problem
from gp_planning._space.failures import failure_map_of, learn_failures, whole_region

# Noise of less than this share of the runs' spread moves no tail, whatever its shape.
_SLIGHT_NOISE = 0.05
# A model's answer stands if its interval holds this central share of our model's answers.
_AGREEMENT = 0.5


def _with_the_right_noise(inquiry: Inquiry) -> Inquiry:
    """The tail of a random simulator turns on how its noise varies and leans.

    A user's model mostly has one level of normal noise, so ours answers if the two disagree.
    """
    problem, e = inquiry.problem, inquiry.problem.emulator
    if not inquiry.question._has_a_level or e.search is not None:
        return inquiry
    if rms(inquiry.assessment.predictor.noise(e.X)) < _SLIGHT_NOISE * e.y.std():
        return inquiry
    if (truth := model_of_the_mean(problem, is_random=False)) is None:
        return inquiry
    restated = make_problem(replace(truth, output_name=problem.name), problem.region)
    overruled = kinds.OUR_NOISE_ANSWERS(inquiry.answers.value.item())
    ours = replace(inquiry, problem=restated, findings=(overruled,))
    ((low, high),) = inquiry.answers.interval(inquiry.confidence)
    ((our_low, our_high),) = ours.answers.interval(_AGREEMENT)
    if low <= our_low and our_high <= high:
        return inquiry
    if len(truth.y) < len(e.y):  # Ours has only some of the runs, and so cannot be planned with.
        return replace(inquiry, findings=(kinds.OUR_NOISE_DISAGREES(ours.answers.value.item()),))
    return ours


def pose(
    problem: Problem, question: Question, seed: int, confidence: float, failed: Array
) -> Inquiry:
    """Over the part of the region in which runs work, given the points at which they failed.

    If that part's shape leaves the question no meaning, it is put over the whole region.
    """
    e, region = problem.emulator, problem.region
    if (failures := failure_map_of(region)) is None:
        failures = learn_failures(region, e.X, failed)
        if failures is not None and failures.divides:
            problem = replace(problem, region=failures.working())
    if failure_map_of(problem.region) is not None and question._objection(problem.region):
        problem = replace(problem, region=whole_region(problem.region))
    question = question._for_runs(e.X, e.y, region)
    with one_thread():
        return _with_the_right_noise(
            Inquiry(problem, question, seed, confidence, len(failed), failures)
        )
