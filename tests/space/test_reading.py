"""The region that is read from the runs, and bounds that could be misread."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessRegressor as GPR
from sklearn.gaussian_process.kernels import RBF

import gp_planning as gpp
from gp_planning._gp.reading import read_problem
from gp_planning._space.guessing import guess_region
from tests.helpers import BORDERLINE, allow_warnings, sobol

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)


def model_of(X):
    values = np.asarray(X, dtype=float)
    widths = np.ptp(values, axis=0)
    y = np.sin(values / widths).sum(axis=1)
    return GPR(RBF(widths, "fixed"), alpha=1e-6, normalize_y=True, optimizer=None).fit(X, y)


def real_runs(n=50, seed=0):
    rng = np.random.default_rng(seed)
    shares = (100 * rng.dirichlet(np.ones(3), n)).round(2)
    return pd.DataFrame(
        {
            "sand": shares[:, 0],
            "load": rng.uniform(1, 9, n),
            "ribs": rng.integers(2, 9, n),
            "clay": shares[:, 1],
            "permeability": 10 ** rng.uniform(-15, -11, n),
            "silt": shares[:, 2],
        }
    )


@pytest.mark.parametrize("seed", range(3))
def test_types_are_read_from_the_runs(seed):
    points = gpp.next_points(model_of(real_runs(seed=seed)), 40, method="space-filling")
    assert points.ribs.dtype == np.int64 and points.load.dtype == float
    assert (points.sand + points.clay + points.silt).to_numpy() == pytest.approx(100, abs=1e-9)
    assert 0.4 < (pd.concat([points, real_runs(seed=seed)]).permeability < 1e-13).mean() < 0.6


@pytest.mark.slow
def test_the_report_lists_each_input_and_what_was_guessed():
    model = model_of(real_runs())
    for result in (gpp.recommend_n(model, quick=True), gpp.diagnose(model)):
        text = " ".join(result.details.split())
        assert "ribs 2 to 8 (whole)" in text and "(continuous)" in text
        assert "sand, clay, silt (share of 100); ribs (whole); permeability (log scale)" in text
        kinds = [(one["kind"], one["is_guessed"]) for one in result.to_dict()["inputs"]]
        assert kinds[1:3] == [("continuous", False), ("integer", True)]


def test_plain_runs_are_seldom_given_a_type():
    rng, typed = np.random.default_rng(0), 0
    for n in (5, 8, 12, 30, 100) * 40:
        low = rng.choice([0, 1e-3, 1, -5], 4)
        typed += not guess_region(rng.uniform(low, 10, (n, 4))).is_ranges
    assert typed <= 2


def test_two_mixtures_and_hand_made_one_hot_columns_are_found():
    rng = np.random.default_rng(0)
    X = np.hstack([rng.dirichlet([1, 1], 40), np.eye(3)[np.arange(40) % 3], rng.random((40, 1))])
    points = gpp.next_points(model_of(X[:, [0, 2, 5, 3, 1, 4]]), 9)
    assert points[:, [0, 4]].sum(axis=1) == pytest.approx(1)
    assert (np.sort(points[:, [1, 3, 5]], axis=1) == [0, 0, 1]).all()


def test_a_few_round_numbers_are_no_count():
    points = gpp.next_points(model_of(np.array([[0], [2], [5], [8], [10]])), 20)
    assert points.dtype == float and len(np.unique(points)) == 20


def test_contradicted_bounds_are_kept_with_a_warning_for_each_kind():
    X = real_runs()
    bounds = {name: (X[name].min(), X[name].max()) for name in X}
    with allow_warnings("contradicted_bounds") as seen:
        points = gpp.next_points(model_of(X), 9, method="space-filling", bounds=bounds)
    assert [w.inputs for w in seen] == [("ribs",), ("permeability",), ("sand", "clay", "silt")]
    assert (points.ribs % 1).all()
    with allow_warnings("contradicted_bounds") as seen:
        gpp.sequential_design(pytest.fail, bounds, X=X, y=X.load, max_runs=60)
    assert len(seen) == 3


def test_a_coarse_grid_does_not_contradict_its_bounds():
    X = np.column_stack([300 + 50 * (np.arange(12) % 3), sobol(12, 1)])
    assert len(gpp.next_points(model_of(X), 2, bounds=[(300, 400), (0, 1)])) == 2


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


CUBE = np.indices((3, 3, 3)).reshape(3, -1).T - 1


@pytest.mark.parametrize(
    "X",
    [
        CUBE[np.abs(CUBE).sum(axis=1) != 2],
        np.indices((3, 3)).reshape(2, -1).T * [50, 1] + [300, 1],
        CUBE[np.abs(CUBE).sum(axis=1) == 2],
    ],
    ids=["central composite", "factorial", "Box-Behnken"],
)
def test_a_coded_design_does_not_run_out(X):
    with allow_warnings("full_grid") as seen:
        points = gpp.next_points(model_of(X), 20, method="space-filling")
    assert len(seen) == 1 and (points % 1).all()


def test_a_named_space_serves_a_model_without_names_only_in_its_order():
    model = model_of(qmc.scale(sobol(16, 2), *BOX.T))
    assert list(gpp.next_points(model, bounds=gpp.Space({"a": (0, 1), "b": (2, 100)}))) == [
        "a",
        "b",
    ]
    with pytest.raises(gpp.PlanningError, match="column order"):
        gpp.next_points(model, bounds=gpp.Space({"b": (2, 100), "a": (0, 1)}))
