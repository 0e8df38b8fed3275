"""The ways to give a region, and bounds that could be misread."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.stats import qmc
from sklearn.gaussian_process.kernels import RBF

import gp_planning as gpp
from gp_planning._gp.reading import read_problem
from tests.helpers import BORDERLINE, allow_warnings, fit, quick_plan, sobol, wavy
from tests.space.models import model_of

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)


@pytest.mark.allow_warnings("data_outside_bounds", "extrapolation")
def test_runs_that_a_space_does_not_hold_are_named():
    X = sobol(20, 2)
    check = gpp.diagnose(model_of(X), bounds=gpp.Space([(0, 1)] * 2, where=lambda P: P[:, 0] < 0.7))
    (warning,) = (w for w in check.warnings if w.code == "data_outside_bounds")
    assert warning.runs == tuple(np.flatnonzero(X[:, 0] >= 0.7)) and "constraint" in warning.message


def test_infeasible_candidates_are_passed_over():
    space = gpp.Space([(0, 1), gpp.Integer(0, 3)], where=lambda P: P[:, 0] < 0.5)
    candidates = [[0.1, 1], [0.2, 1.5], [0.9, 2], [0.3, 4], [0.4, 3]]
    chosen = gpp.next_points(RBF(), 2, bounds=space, candidates=candidates)
    assert sorted(chosen.tolist()) == [[0.1, 1], [0.4, 3]]


BOX = np.array([[0.0, 1], [2, 100]])
NAMED = model_of(pd.DataFrame(qmc.scale(sobol(16, 2), *BOX.T), columns=["a", "b"]))
ROWS = pd.DataFrame(BOX, index=["a", "b"], columns=["low", "high"])


@pytest.mark.parametrize(
    "bounds",
    [
        ROWS,
        ROWS[::-1],
        ROWS.T,
        ROWS[["high", "low"]],
        ROWS.assign(unit=["m", "s"]),
        ROWS.set_axis(["from here", "to there"], axis=1)[::-1],
        ROWS.reset_index(drop=True),
        ROWS[::-1].reset_index(names="input"),
        ROWS.T.reset_index(drop=True)[["b", "a"]],
        pd.Series({"b": (2, 100), "a": (0, 1)}),
        BOX,
        BOX.T,
        BOX.T.tolist(),
    ],
)
def test_bounds_are_read_whichever_way_they_lie(bounds):
    assert (read_problem(NAMED, bounds=bounds).region.box == BOX).all()


@pytest.mark.parametrize("d", [2, 3])
def test_a_frame_of_bounds_names_the_inputs_of_a_study(d):
    bounds = pd.DataFrame({"min": [0, 2, 4][:d], "max": [1, 3, 5][:d]}, index=list("abc")[:d])
    step = next(gpp.sequential_design(lambda P: np.sin(P).sum(axis=1), bounds))
    assert list(step.X.columns) == list(bounds.index)
    assert ((bounds["min"] <= step.X) & (bounds["max"] >= step.X)).all(axis=None)


def test_a_frame_of_other_inputs_is_refused():
    with pytest.raises(gpp.PlanningError, match="the inputs are"):
        gpp.next_points(NAMED, bounds=ROWS.set_axis(["a", "c"]))
    with pytest.raises(gpp.PlanningError, match="low below high"):
        gpp.next_points(NAMED, bounds=ROWS.assign(low=[2, 2]))


def test_an_array_that_nothing_settles_is_questioned_and_a_list_of_pairs_is_not():
    with allow_warnings("ambiguous_bounds") as seen:
        gpp.sequential_design(pytest.fail, BOX)
        gpp.spectrum(RBF(30), bounds=BOX)
    assert len(seen) == 2 and "read as [(0.0, 1.0), (2.0, 100.0)]" in seen[0].message
    assert read_problem(RBF(), bounds=[(0, 1), (2, 3)]).region.box.tolist() == [[0, 1], [2, 3]]


def test_tuples_of_lows_and_highs_are_settled_or_questioned():
    model = model_of(sobol(16, 2) * [1, 2])
    assert read_problem(model, bounds=((0, 0), (1, 2))).region.box.tolist() == [[0, 1], [0, 2]]
    assert read_problem(model, bounds=[(0, 1), (1.5, 1.5)]).region.high.tolist() == [1, 1.5]
    with allow_warnings("ambiguous_bounds") as seen:
        read_problem(NAMED, bounds=((0, 2), (1, 100)))
        read_problem(model_of([1, 10] + sobol(16, 2) * [1, 10]), bounds=((1, 10), (2, 20)))
    assert "could mean [(1.0, 2.0), (10.0, 20.0)]" in seen[-1].message


def test_a_named_space_serves_a_model_without_names_only_in_its_order():
    model = model_of(qmc.scale(sobol(16, 2), *BOX.T))
    assert list(gpp.next_points(model, bounds=gpp.Space({"a": (0, 1), "b": (2, 100)}))) == [
        "a",
        "b",
    ]
    with pytest.raises(gpp.PlanningError, match="column order"):
        gpp.next_points(model, bounds=gpp.Space({"b": (2, 100), "a": (0, 1)}))


def test_every_way_to_give_a_region():
    X = sobol(30, 3)
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    model, box = fit(frame, wavy(X)), [(0, 1), (-0.1, 1), (0, 1.2)]
    ways = [box, np.transpose(box), {"c": box[2], "a": box[0], "b": box[1]}]
    plans = [quick_plan(model, bounds=bounds) for bounds in ways]
    assert len({plan.n for plan in plans}) == 1 and "c 0 to 1.2" in " ".join(
        plans[2].details.split()
    )
    uniform = [stats.uniform(low, high - low) for low, high in box]
    assert quick_plan(model, inputs=uniform).n == pytest.approx(plans[0].n, abs=1)
    assert "training data" in quick_plan(model).region
    inner = pd.DataFrame(0.25 + sobol(3000, 3, 1) / 2, columns=["c", "b", "a"])
    assert quick_plan(model, rauv=0.01, inputs=inner).n < quick_plan(model, rauv=0.01).n
