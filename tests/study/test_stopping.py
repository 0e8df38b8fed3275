"""When the loop stops, and what it does with its options."""

import numpy as np
import pytest

import gp_planning as gpp
from tests.helpers import BORDERLINE, codes, cube, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "constant_output", "collapsed_lengthscale")


def last(*arguments, **options):
    return list(gpp.sequential_design(*arguments, **options))[-1]


@pytest.mark.parametrize(
    ("options", "runs"),
    [({}, 30), ({"max_runs": 1000}, 60), ({"max_runs": 1000, "min_runs": 100}, 100)],
)
def test_an_output_that_never_changes_is_given_up_and_said(options, runs):
    step = last(lambda X: np.full(len(X), 2.5), cube(2), batch_size=10, **options)
    assert (step.stop_reason, len(step.y), codes(step)) == ("constant", runs, {"constant_output"})
    assert f"2.5, in all {runs} runs" in " ".join(str(step).split())


def test_a_rare_event_that_the_pilot_misses_is_found():
    def rare(X):
        return np.maximum(0.13 - np.hypot(*(X - [0.95, 0.3]).T), 0)

    options = {"max_runs": 40, "batch_size": 10, "model": "plain"}
    pilot, *_, step = gpp.sequential_design(rare, cube(2), **options)
    assert not pilot.y.any() and step.y.any() and "constant_output" not in codes(step)


@pytest.mark.parametrize("model", ["plain", "auto"])
@pytest.mark.slow
def test_one_constant_output_leaves_the_others_their_target(model):
    def simulator(X):
        return np.column_stack([np.full(len(X), 7.0), X[:, 0] + X[:, 1] ** 2])

    step = last(simulator, cube(2), nrmse=0.05, batch_size=10, model=model)
    assert (step.stop_reason, len(step.y), step.plan.output) == ("target", 30, "y1")
    assert "y0 has the same value, 7," in " ".join(str(step).split())
    assert step.model.predict(np.array([[0.5, 0.5]]))[0] == pytest.approx([7, 0.75], abs=0.01)


@pytest.mark.slow
def test_the_loop_stops_just_where_its_plan_calls_the_runs_enough():
    options = {"nrmse": 0.2, "n_initial": 12, "batch_size": 2, "max_runs": 24}
    steps = list(gpp.sequential_design(lambda X: 4 * X[:, 0] + X[:, 3], cube(8), **options))
    assert steps[0].plan.status == "met" and steps[-1].stop_reason == "target"
    assert [s.plan.n_safe == len(s.y) for s in steps] == [False] * (len(steps) - 1) + [True]


@pytest.mark.parametrize(
    "option",
    [
        {"variogram": "linear"},
        {"estimator": "plug-in"},
        {"n_terms": 5},
        {"accuracy": 0.1},
        {"of": "mean"},
        {"deterministic": "yes"},
    ],
    ids=str,
)
def test_a_question_refuses_the_options_that_it_cannot_use(option):
    with pytest.raises(gpp.PlanningError, match=f"{next(iter(option))}="):
        gpp.sequential_design(pytest.fail, cube(2), question=gpp.Quantile(0.9), **option)


def test_the_model_is_told_that_the_simulator_is_deterministic():
    assert last(wavy, cube(2), max_runs=6, n_initial=6, deterministic=True).model.deterministic
