"""Runs that do not stand for the region give no answer, and are followed by runs that do."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import gp_planning as gpp
from tests.helpers import BORDERLINE, cube, fit, sobol

pytestmark = [
    pytest.mark.allow_warnings(
        *BORDERLINE,
        "blind_design",
        "extrapolation",
        "far_limit",
        "guessed_inputs",
        "contradicted_bounds",
    ),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]
X, WIDE = sobol(32, 2), [(0, 6), (0, 6)]


def product(P):
    return P[:, 0] * P[:, 1]


@cache
def model():
    return fit(X, product(X))


@pytest.mark.parametrize(
    ("question", "ends"),
    [
        (gpp.Mean(), [-np.inf, np.inf]),
        (gpp.Quantile(0.05), [-np.inf, np.inf]),
        (gpp.Probability(above=0.5), [0, 1]),
        (gpp.Sensitivity(), [0, 1]),
    ],
    ids=repr,
)
def test_no_question_is_answered_far_outside_the_runs(question, ends):
    found = gpp.estimate(model(), question, bounds=WIDE)
    assert (found.status, found.reason.code) == ("unknown", "extrapolation")
    assert found.reason.inputs == ("x0", "x1") and np.all(np.array(found.interval) == ends)
    assert "cannot tell" in str(found) and "runs alone" not in str(found)
    assert found.to_dict()["status"] == "unknown"
    plt.close(found.plot().figure)


@pytest.mark.parametrize(
    "region",
    [
        {"bounds": gpp.Space([(0, 1), (4, 4)])},
        {"bounds": [(0, 1), (1.2, 1.3)]},
        {"inputs": [stats.uniform(), stats.lognorm(1)]},
    ],
    ids=["held", "beside", "long tail"],
)
@pytest.mark.allow_warnings("extrapolation", "data_outside_bounds", *BORDERLINE)
def test_one_input_is_enough_to_leave_the_runs(region):
    found = gpp.estimate(model(), gpp.Mean(), **region)
    assert found.status == "unknown" and found.reason.inputs == ("x1",)


def test_a_small_part_of_a_sample_counts_if_it_lies_far_out():
    runs, points = sobol(128, 2), sobol(1024, 2, 1)
    points[::7, 0] += 5
    assert gpp.estimate(fit(runs, product(runs)), gpp.Mean(), inputs=points).status == "unknown"


@pytest.mark.parametrize("ends", [(0, 1.1), (0.99, 1), (1, 1), (0.5, 0.5)], ids=str)
@pytest.mark.allow_warnings("data_outside_bounds", *BORDERLINE)
def test_a_region_among_the_runs_or_just_past_them_is_answered(ends):
    found = gpp.estimate(model(), gpp.Mean(), bounds=[(0, 1), ends])
    assert found.status == "answered" and found.value == pytest.approx(sum(ends) / 4, abs=0.01)


def test_the_plan_asks_for_runs_whose_points_cover_the_region():
    plan = gpp.recommend_n(model(), question=gpp.Mean(), within=1e3, bounds=WIDE)
    assert plan.n is None and plan.reason.code == "extrapolation" and "cannot tell" in str(plan)
    risk = gpp.Probability(above=0.5)
    more = gpp.next_points(model(), plan.next_stage - len(X), question=risk, bounds=WIDE)
    runs = np.vstack([X, more])
    found = gpp.estimate(fit(runs, product(runs)), gpp.Mean(), bounds=WIDE)
    assert found.status == "answered" and found.value == pytest.approx(9, abs=0.05)


TIES = {
    "copy": lambda a, c: a,
    "falling": lambda a, c: np.exp(-3 * a),
    "sum": lambda a, c: (a + 2 * c) / 3,
    "ratio": lambda a, c: (a + 0.1) / (c + 0.1),
    "product": lambda a, c: a * c - 1,
    "valley": lambda a, c: (a - 0.4) ** 2,
}


def tied(name):
    runs = sobol(32, 4)
    runs[:, 1] = TIES[name](runs[:, 0], runs[:, 2])
    return runs, fit(runs, runs @ [2, 2, 3, 1])


@pytest.mark.parametrize("name", TIES)
def test_inputs_that_were_tied_in_every_run_get_no_answer_over_their_box(name):
    runs, fitted = tied(name)
    found = gpp.estimate(fitted, gpp.Quantile(0.9))
    assert (found.status, found.reason.code) == ("unknown", "blind_design")
    assert {"x0", "x1"} <= set(found.reason.inputs) <= {"x0", "x1", "x2"}
    points = sobol(2048, 4, 1)
    points[:, 1] = TIES[name](points[:, 0], points[:, 2])
    found = gpp.estimate(fitted, gpp.Mean(), inputs=points)
    assert found.status == "answered"
    assert found.value == pytest.approx(np.mean(points @ [2, 2, 3, 1]), rel=0.01)


@pytest.mark.slow
def test_a_study_that_starts_from_tied_runs_unties_them():
    runs = sobol(24, 3)[:, [0, 0, 2]]
    *_, step = gpp.sequential_design(
        lambda P: P @ [2, 2, 1],
        cube(3),
        question=gpp.Sensitivity(),
        X=runs,
        y=runs @ [2, 2, 1],
        max_runs=48,
        batch_size=8,
        model="plain",
    )
    assert len(step.y) > 24 and step.stop_reason == "target"
    assert step.estimate.value == pytest.approx(np.array([4, 4, 1]) / 9, abs=0.02)
