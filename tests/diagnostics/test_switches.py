"""Settings that move only with their switch, against designs that move one input at a time."""

import numpy as np
import pytest

import gp_planning as gpp
from gp_planning._diagnostics.design_patterns import switched_inputs
from gp_planning._space.inference import infer_region
from tests.helpers import BORDERLINE, codes, cube, fit, quick_plan, rmse, sobol

pytestmark = [
    pytest.mark.allow_warnings(*BORDERLINE, "uneven_runs", "blind_design", "contradicted_bounds"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]


def switched(n, seed=0):
    """The last input moves only while the one before it is 0, which it mostly is."""
    X = sobol(n, 4, seed)
    X[:, 2] = X[:, 2] > 0.65
    X[:, 3] *= 1 - X[:, 2]
    return X


def schemes(n):
    """Each of three schemes has a setting of its own."""
    X = sobol(n, 6)
    X[:, 2] = np.floor(3 * X[:, 2])
    X[:, 3:] *= X[:, [2]] == np.arange(3)
    return X


def one_at_a_time(levels, d=3):
    return np.vstack([np.zeros(d), *(level * np.eye(d) for level in levels)])


def crossed(X, values):
    return np.column_stack([np.repeat(X, len(values), axis=0), np.tile(values, len(X))])


def with_a_seed(X):
    return np.column_stack([X, sobol(len(X), 1)])


@pytest.mark.parametrize(
    ("X", "expected"),
    [
        (switched(60), [2, 3]),
        (schemes(90), [2, 3, 4, 5]),
        (sobol(60, 4), []),
        (one_at_a_time(np.linspace(0.1, 1, 10)), []),
        (crossed(one_at_a_time([0.5]), np.linspace(0, 1, 9)), []),
        (crossed(one_at_a_time([1, 2, 3, 4]), np.arange(4)), []),
        (with_a_seed(one_at_a_time([1, 2, 3, 4, 5, 6])), []),
        (np.column_stack([switched(62)[:61], one_at_a_time(np.linspace(0.1, 1, 30), 2)]), []),
    ],
)
def test_a_switch_is_told_from_one_input_at_a_time(X, expected):
    region = infer_region(X)
    assert switched_inputs(X, region.points(256, np.random.default_rng(0)), region) == expected


def simulator(P):
    return np.sin(4 * P[:, 0]) * (1 + P[:, 1]) + P[:, 2] + np.sin(3 * P[:, 3] + P[:, 1])


def test_the_plan_is_for_points_like_the_runs_unless_a_box_is_given():
    X, new = switched(48), switched(2000, 1)
    model = fit(X, simulator(X))
    true = rmse(model, new, simulator(new))
    plan = quick_plan(model, rmse=true / 2)
    assert plan.n > 48 and 1 / 2 < plan.present_rmse / true < 2
    assert [w.inputs for w in plan.warnings if w.code == "uneven_runs"] == [("x2", "x3")]
    assert "blind_design" not in codes(gpp.diagnose(model, quick=True))
    boxed = quick_plan(model, rmse=true / 2, bounds=cube(4))
    assert boxed.n is None and boxed.reason.code == "blind_design"
