"""The types that are inferred from the runs."""

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._space.inference import infer_region
from tests.helpers import BORDERLINE, allow_warnings, sobol
from tests.space.models import model_of

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)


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
        kinds = [(summary["kind"], summary["is_guessed"]) for summary in result.to_dict()["inputs"]]
        assert kinds[1:3] == [("continuous", False), ("integer", True)]


def test_plain_runs_are_seldom_given_a_type():
    rng, typed = np.random.default_rng(0), 0
    for n in (5, 8, 12, 30, 100) * 40:
        low = rng.choice([0, 1e-3, 1, -5], 4)
        typed += not infer_region(rng.uniform(low, 10, (n, 4))).is_ranges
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
