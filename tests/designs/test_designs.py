"""What every method of `next_points` owes its caller."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from sklearn.gaussian_process.kernels import RBF, Matern
from sklearn.multioutput import MultiOutputRegressor

import gp_planning as gpp
from gp_planning.kernels import PowerExponential
from tests.designs.models import fixed
from tests.helpers import cube, fit, sobol, wavy

METHODS = ["imspe", "space-filling", "jackknife", "entropy"]
X = sobol(16, 2)
BOX = {"speed": (100.0, 900.0), "gap": (-0.002, 0.001)}
LOW, HIGH = np.transpose(list(BOX.values()))
RUNS = pd.DataFrame(LOW + X * (HIGH - LOW), columns=list(BOX))


def unit(points):
    return (np.asarray(points) - LOW) / (HIGH - LOW)


@pytest.fixture(scope="module", params=["one output", "two outputs"])
def model(request):
    single = fixed(Matern(0.5 * (HIGH - LOW), nu=2.5), RUNS, wavy(X))
    both = np.column_stack([wavy(X), 1e3 * X[:, 1] ** 3])
    return single if request.param == "one output" else MultiOutputRegressor(single).fit(RUNS, both)


@pytest.mark.parametrize("method", METHODS)
def test_points_are_new_and_in_the_users_units_and_columns(model, method):
    points = gpp.next_points(model, 12, method=method, bounds=BOX)
    assert list(points.columns) == list(BOX) and points.shape == (12, 2)
    assert ((points >= LOW) & (points <= HIGH)).all().all()
    assert pdist(np.vstack([X, unit(points)])).min() > 0.02
    assert points.equals(gpp.next_points(model, 12, method=method, bounds=BOX))


@pytest.mark.parametrize("method", METHODS)
def test_candidates_and_pending_points(model, method):
    fresh = pd.DataFrame(LOW + sobol(40, 2, 5) * (HIGH - LOW), columns=list(BOX))
    candidates = pd.concat([RUNS, fresh, fresh, fresh + 1e4])[["gap", "speed"]]
    options = {"method": method, "bounds": BOX, "candidates": candidates}
    first = gpp.next_points(model, 3, **options)
    rest = gpp.next_points(model, 37, pending=first, **options)
    assert sorted(pd.concat([first, rest]).speed) == sorted(fresh.speed)
    with pytest.raises(gpp.PlanningError, match="Only 37 candidates"):
        gpp.next_points(model, 38, pending=first, **options)
    first = gpp.next_points(model, 2, method=method, bounds=BOX)
    after = gpp.next_points(model, 2, method=method, bounds=BOX, pending=first)
    assert cdist(unit(first), unit(after)).min() > 0.08


def test_space_filling_goes_where_the_runs_are_not():
    model = fit(X * [0.5, 1], wavy(X))
    assert (gpp.next_points(model, 8, method="space-filling", bounds=cube(2))[:, 0] > 0.5).all()


def test_a_failed_fit_only_fills_space():
    with pytest.warns(gpp.PlanningWarning, match="only fill space"):
        assert pdist(gpp.next_points(fixed(RBF(1e-5), X, wavy(X)), 5)).min() > 0.1


@pytest.mark.parametrize(
    "options",
    [
        {"k": 0},
        {"k": 2.5},
        {"k": 10**6},
        {"method": "best"},
        {"variogram": "linear"},
        {"method": "jackknife"},
        {"pending": [[1, 2, 3]]},
    ],
)
def test_bad_arguments(options):
    with pytest.raises(gpp.PlanningError):
        gpp.next_points(PowerExponential([1, 1], 1.9), **options)


@pytest.mark.parametrize("method", METHODS)
def test_a_discrete_input_keeps_to_its_values(method):
    inputs = [stats.bernoulli(0.5), stats.uniform()]
    points = gpp.next_points(fit(X, wavy(X)), 6, method=method, inputs=inputs)
    assert set(points[:, 0]) <= {0, 1}
