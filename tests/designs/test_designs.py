from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern, WhiteKernel
from sklearn.multioutput import MultiOutputRegressor

import gp_planning as gpp
from gp_planning._designs.entropy import local_variance, updated_scale
from gp_planning._designs.jackknife import jackknife_variance
from gp_planning._designs.variogram import krige
from gp_planning._gp.reading import read_problem
from gp_planning.kernels import PowerExponential, SquaredExponential
from tests.helpers import codes, cube, fit, sobol, wavy

METHODS = ["imspe", "space-filling", "jackknife", "entropy"]
X = sobol(16, 2)
BOX = {"speed": (100.0, 900.0), "gap": (-0.002, 0.001)}
LOW, HIGH = np.transpose(list(BOX.values()))
RUNS = pd.DataFrame(LOW + X * (HIGH - LOW), columns=list(BOX))


def fixed(kernel, points, y):
    return GaussianProcessRegressor(kernel, alpha=1e-9, optimizer=None, normalize_y=True).fit(
        points, y
    )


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


@pytest.mark.parametrize(
    "kernel", [Matern([0.3, 0.8], nu=2.5), RBF(0.25) * DotProduct() + WhiteKernel(1e-3)]
)
@pytest.mark.slow
def test_imspe_finds_the_best_point_and_beats_filling_space(kernel):
    model = fixed(kernel, X, wavy(X))

    def after(points):
        return gpp.rauv(model, np.vstack([X, points]), bounds=cube(2))

    best = gpp.next_points(model, 1, bounds=cube(2))
    assert after(best) < 1.002 * min(after(point) for point in sobol(40, 2, 3))
    batches = [gpp.next_points(model, 10, method=m, bounds=cube(2)) for m in METHODS[:2]]
    assert after(batches[0]) < 0.9 * after(batches[1])


def test_the_optimal_design_of_a_symmetric_problem():
    assert gpp.optimal_design(SquaredExponential([0.5, 2]), 1) == pytest.approx(0.5, abs=0.01)
    pair = np.sort(gpp.optimal_design(SquaredExponential([0.3]), 2).ravel())
    grid = np.linspace(0.1, 0.4, 61)
    best = grid[np.argmin([gpp.rauv(SquaredExponential([0.3]), [x, 1 - x]) for x in grid])]
    assert pair == pytest.approx([best, 1 - best], abs=0.005)


def test_a_large_nugget_does_not_make_imspe_repeat_runs():
    model = fixed(RBF(3.0) + WhiteKernel(0.5), X, wavy(X))
    assert pdist(np.vstack([X, gpp.next_points(model, 12, bounds=cube(2))])).min() > 1e-4


def test_space_filling_goes_where_the_runs_are_not():
    model = fit(X * [0.5, 1], wavy(X))
    assert (gpp.next_points(model, 8, method="space-filling", bounds=cube(2))[:, 0] > 0.5).all()


def test_a_failed_fit_only_fills_space():
    with pytest.warns(gpp.PlanningWarning, match="only fill space"):
        assert pdist(gpp.next_points(fixed(RBF(1e-5), X, wavy(X)), 5)).min() > 0.1


def test_the_jackknife_variance_is_the_papers_by_direct_refits():
    points = np.vstack([[[0, 0], [0, 1], [1, 0], [1, 1]], X[:8]])
    y, P = wavy(points), sobol(9, 2, 4)
    model = GaussianProcessRegressor(Matern(0.6), optimizer=None).fit(points, y)
    without = [clone(model).fit(np.delete(points, i, 0), np.delete(y, i)) for i in range(4, 12)]
    pseudo = 8 * model.predict(P) - 7 * np.array([one.predict(P) for one in without])
    expected = ((pseudo - pseudo.mean(axis=0)) ** 2).sum(axis=0) / (8 * 7)
    assert jackknife_variance(read_problem(model), P) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["linear", "gaussian"])
def test_ordinary_kriging_interpolates_and_is_unbiased(kind):
    y, P = wavy(X), sobol(9, 2, 4)
    assert krige(X, y, X, kind) == pytest.approx(y, abs=1e-6)
    assert krige(X, y + 100, P, kind) == pytest.approx(krige(X, y, P, kind) + 100)


def test_the_inverse_wishart_update_by_hand():
    F, z, start = np.array([[1.0, 0.5], [1.0, -1.0]]), np.array([2.0, 1.0]), np.array([0.1, 0.6])
    scale, mean = np.diag(start), np.zeros(2)
    for n in (1, 2):
        gain = scale @ F[:n].T @ np.linalg.inv(F[:n] @ scale @ F[:n].T + 0.01 * np.eye(n))
        change = gain @ (z[:n] - F[:n] @ mean)
        scale, mean = scale + np.outer(change, change), mean + change
    assert updated_scale(F, z, start, 0.01, "bayes") == pytest.approx(scale)
    first, both = 2 * F[0] / (F[0] @ F[0]), np.linalg.solve(F, z)
    expected = np.diag(start) + np.outer(first, first) + np.outer(both - first, both - first)
    assert updated_scale(F, z, start, 0.01, "ols") == pytest.approx(expected)


@pytest.mark.parametrize("estimator", ["bayes", "ols"])
@pytest.mark.slow
def test_the_entropy_design_follows_the_outputs(estimator):
    """Saltelli's function peaks at (0, 1). Its mirror image draws the runs away."""
    near = []
    for flip in (False, True):

        def saltelli(P, flip=flip):
            a, b = (1 - P if flip else P).T
            return (b + 0.5) ** 4 / (a + 0.5) ** 2

        model = GaussianProcessRegressor(Matern(0.6, "fixed", nu=2.5), normalize_y=True)
        options = {"method": "entropy", "estimator": estimator, "max_runs": 30}
        *_, step = gpp.sequential_design(saltelli, cube(2), model=model, **options)
        assert not codes(step)
        near.append(np.sum(np.linalg.norm(step.X - [0, 1], axis=1) < 0.5))
    assert near[0] >= 1.4 * near[1]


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


@pytest.mark.slow
@pytest.mark.parametrize("n_terms", [None, 6, 250])
def test_a_sketch_of_the_patterns_agrees_with_the_exact_solver(n_terms):
    X, P = sobol(20, 2), sobol(256, 2, 1)
    problem = read_problem(fit(X, wavy(X)), bounds=cube(2))
    unknown = replace(problem, emulator=replace(problem.emulator, form=None))
    exact, crude = (local_variance(p, P, "bayes", n_terms, 0.05) for p in (problem, unknown))
    assert np.corrcoef(exact, crude)[0, 1] > 0.98
    assert np.median(crude / exact) == pytest.approx(1, abs=0.15)


def test_entropy_copes_with_a_kernel_too_rough_for_the_exact_solvers():
    points = gpp.next_points(Matern([0.001, 1]), 3, method="entropy", bounds=cube(2))
    assert pdist(points).min() > 0


@pytest.mark.parametrize("method", METHODS)
def test_a_discrete_input_keeps_to_its_values(method):
    inputs = [stats.bernoulli(0.5), stats.uniform()]
    points = gpp.next_points(fit(X, wavy(X)), 6, method=method, inputs=inputs)
    assert set(points[:, 0]) <= {0, 1}


def test_on_a_log_scale_points_go_where_the_output_and_so_its_error_is_large():
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import Matern

    points, test = sobol(12, 2), sobol(2048, 2, 1)
    inner = GaussianProcessRegressor(Matern(0.4, "fixed", nu=2.5), normalize_y=True)
    logged = TransformedTargetRegressor(inner, func=np.log, inverse_func=np.exp)

    def logs(P):
        return 6 * P[:, 0] + np.sin(6 * P[:, 1] + 3 * P[:, 0])

    def error_after(model):
        runs = np.vstack([points, gpp.next_points(model, 12, bounds=[(0, 1)] * 2)])
        return np.std(logged.fit(runs, np.exp(logs(runs))).predict(test) - np.exp(logs(test)))

    weighted = error_after(logged.fit(points, np.exp(logs(points))))
    assert weighted < 0.7 * error_after(inner.fit(points, logs(points)))
