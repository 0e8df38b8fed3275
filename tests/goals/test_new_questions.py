"""A new question is one class. These are defined here alone, and every verb must serve them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import gp_planning as gpp
from gp_planning._goals.questions.question import Question
from gp_planning._goals.questions.result import Display
from tests.helpers import BORDERLINE, cube, fit, sobol

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
SQUARE = {"bounds": cube(2)}


class MeanSquare(Question):
    """It has only what a question must."""

    kind = "mean square"
    n_points = 1024

    def describe(self, output):
        return f"the mean square of {output}"

    def statistic(self, Y, sample):
        return (Y**2 @ sample.weights).T


class Moments(Question):
    """It reads two of three outputs, and has a vector for its answer, with its own labels."""

    kind = "moments"
    n_points = 1024

    def describe(self, output):
        return f"the moments of {output}"

    def outputs(self, names, is_curve):
        return 2, 0

    def statistic(self, Y, sample):
        first, second = Y
        return np.column_stack([first @ sample.weights, (first * second) @ sample.weights])

    def result(self, estimate, solution):
        return replace(estimate, _display=Display(labels=["mean", "cross moment"]))


def wave(X):
    return np.sin(np.pi * X[:, 0]) + X[:, 1]


def three(X):
    return np.column_stack([wave(X), np.cos(3 * X[:, 0]), -np.exp(X[:, 1])])


MEAN_SQUARE = 1 / 2 + 2 / np.pi + 1 / 3
MOMENTS = np.array([1 - np.e, (1 - np.e) * 2 / np.pi - 1])
CASES = pytest.mark.parametrize(
    ("question", "simulator", "exact"),
    [(MeanSquare(), wave, MEAN_SQUARE), (Moments(), three, MOMENTS)],
    ids=["scalar", "vector"],
)


@cache
def pilot(simulator):
    X = sobol(12, 2)
    return fit(X, simulator(X))


def holds(answer, exact):
    low, high = np.transpose(answer.interval)
    return np.shape(answer.value) == np.shape(exact) and np.all((low < exact) & (exact < high))


@CASES
def test_its_estimate_holds_the_closed_form(question, simulator, exact):
    answer = gpp.estimate(pilot(simulator), question, **SQUARE)
    assert holds(answer, exact) and answer.value == pytest.approx(exact, rel=0.02)
    assert (answer.kind, answer.to_dict()["status"]) == (question.kind, "answered")


def test_an_answer_is_printed_and_drawn_in_its_own_words():
    assert str(gpp.estimate(pilot(wave), MeanSquare(), **SQUARE)).startswith(
        "The mean square of y is 1.4"
    )
    answer = gpp.estimate(pilot(three), Moments(), **SQUARE)
    assert str(answer).startswith("The moments of y2, y0: mean -1.7")
    assert "90% interval" in str(answer) and "index" not in str(answer)
    ax = answer.plot()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["mean", "cross moment"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(answer.value)


@CASES
def test_the_planned_runs_narrow_its_interval(question, simulator, exact):
    model = pilot(simulator)
    now = np.diff(gpp.estimate(model, question, **SQUARE).interval).max() / 2
    plan = gpp.recommend_n(model, question=question, within=now / 2, **SQUARE)
    assert plan.present == pytest.approx(now) and 12 < plan.n <= plan.n_spread
    assert f"to know {plan.estimate.question} to within" in " ".join(str(plan).split())
    points = gpp.next_points(model, plan.n_safe - 12, question=question, **SQUARE)
    X = np.vstack([model.X_train_, points])
    later = gpp.estimate(fit(X, simulator(X)), question, **SQUARE)
    assert holds(later, exact) and np.diff(later.interval).max() / 2 < now / 2


def test_it_may_choose_its_own_runs_which_its_plan_tries_too():
    sizes = []

    def on_the_diagonal(joint, sample, request):
        sizes.append([len(sampler.emulator.y) for sampler in joint.samplers])
        return np.repeat(request.rng.random((request.k, 1)), 2, axis=1)

    class Diagonal(Moments):
        def acquisition(self, joint, sample):
            return on_the_diagonal

    points = gpp.next_points(pilot(three), 3, question=Diagonal(), **SQUARE)
    assert points.shape == (3, 2) and np.array_equal(*points.T)
    gpp.recommend_n(pilot(three), question=Diagonal(), within=0.005, **SQUARE)
    assert sizes[1:4] == [[12, 12], [17, 17], [24, 24]]


@CASES
def test_a_study_runs_until_it_is_answered(question, simulator, exact):
    options = {"within": 0.01, "model": "plain", "batch_size": 14}
    *_, last = gpp.sequential_design(simulator, cube(2), question=question, **options)
    assert last.stop_reason == "target" and "question is answered" in str(last)
    assert last.estimate.value == pytest.approx(exact, abs=0.01)
    assert last.error <= 0.01 and last.plan.n_safe == len(last.y)


def test_it_is_shown_as_it_was_made():
    class Power(MeanSquare):
        def __init__(self, order):
            self.order, self._cache = order, {}

    questions = [MeanSquare(), Power(3), gpp.Mean(), gpp.Sensitivity()]
    assert repr(questions) == "[MeanSquare(), Power(order=3), Mean(), Sensitivity()]"


@pytest.mark.parametrize("reshape", [np.ravel, np.transpose])
def test_a_statistic_of_the_wrong_shape_is_refused_by_name(reshape):
    class Misshapen(MeanSquare):
        def statistic(self, Y, sample):
            return reshape(super().statistic(Y, sample))

    with pytest.raises(gpp.PlanningError, match=r"Misshapen.statistic gave .* \(draws, entries\)"):
        gpp.estimate(pilot(wave), Misshapen(), **SQUARE)


def test_it_is_put_to_each_of_several_outputs():
    answer = gpp.estimate(pilot(three), MeanSquare(), **SQUARE)
    exact = [MEAN_SQUARE, 1 / 2 + np.sin(6) / 12, (np.e**2 - 1) / 2]
    assert answer.value == pytest.approx(exact, rel=0.02)
