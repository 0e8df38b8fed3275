import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern, WhiteKernel
from sklearn.gaussian_process.kernels import ConstantKernel as C
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

import gp_planning as gpp
from tests.helpers import codes, cube, fit, rmse, sobol, wavy

X, P = sobol(40, 3), sobol(8192, 3, seed=1)


def fixed(points, kernel=None, **options):
    kernel = C(3.0) * Matern([0.5, 1, 0.8], nu=2.5) if kernel is None else kernel
    model = GaussianProcessRegressor(kernel, optimizer=None, **{"alpha": 1e-6, **options})
    return model.fit(points, wavy(points))


@pytest.mark.parametrize(
    "kernel, white",
    [
        (C(3.0) * RBF([0.5, 1, 0.8]), 0),
        (Matern(0.7) + WhiteKernel(0.01), 0.01),
        (RBF(0.5) * DotProduct(), 0),
    ],
)
def test_rauv_is_that_of_the_librarys_own_variance(kernel, white):
    model = fixed(X, kernel, alpha=np.linspace(1e-6, 1e-2, 40))
    variance = model.predict(P, return_std=True)[1] ** 2 - white
    expected = np.sqrt(variance.mean() / (kernel.diag(P).mean() - white))
    check = gpp.diagnose(model, bounds=cube(3))
    assert gpp.rauv(model, X, bounds=cube(3)) == check.rauv == pytest.approx(expected, rel=0.01)
    assert check.rauv_bound < check.rauv and check.explained == pytest.approx(1 - expected**2, 1e-3)


def test_erauv_in_its_three_scalings():
    model, y = fixed(X), wavy(P)
    error = rmse(model, P, y)
    assert gpp.erauv(model, P, y) == pytest.approx(error / np.sqrt(3))
    assert gpp.erauv(model, P, y, variance="holdout") == pytest.approx(error / y.std())
    assert gpp.erauv(model, P, y, variance=0.25) == pytest.approx(2 * error)
    check = gpp.diagnose(model, holdout=(np.vstack([X, P]), np.append(wavy(X), y)))
    assert check.erauv == pytest.approx(error / np.sqrt(3)) and "holdout_overlap" in codes(check)
    with pytest.raises(gpp.PlanningError, match="variance"):
        gpp.erauv(model, P, y, variance=0)


def one_at_a_time(count):
    """Each base point, and its neighbours that take one input from another point."""
    base, other = sobol(count, 5, 2), sobol(count, 5, 3)
    return np.where(np.eye(6, 5, dtype=bool), other[:, None], base[:, None]).reshape(-1, 5)


DESIGNS = {
    "even": (X, 1),
    "replicated": (np.repeat(X[:20], 3, axis=0), 3),
    "tight clusters": (np.repeat(X[:15], 4, axis=0) + 0.02 * sobol(60, 3, 4), 4),
    "one at a time": (one_at_a_time(14), 6),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_cross_validation_leaves_out_whole_groups(name):
    points, size = DESIGNS[name]
    model, groups = fixed(points, Matern(0.8, nu=2.5)), np.arange(len(points)) // size
    predicted = cross_val_predict(model, points, wavy(points), groups=groups, cv=LeaveOneGroupOut())
    check = gpp.diagnose(model)
    assert check.n_groups == groups.max() + 1
    assert check.cv_rmse == pytest.approx(np.sqrt(np.mean((predicted - wavy(points)) ** 2)), 1e-4)
    assert bool(codes(check) & {"clustered_design", "replicated_design"}) == (size > 1)


@pytest.mark.parametrize("seed", range(4))
def test_random_designs_and_grids_are_not_clustered(seed):
    rng = np.random.default_rng(seed)
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 3 + seed)] * 3), axis=-1).reshape(-1, 3)
    for points in (rng.random((50, 2 + 2 * seed)), grid, rng.integers(0, 12, (80, 4)) / 11):
        assert "clustered_design" not in codes(gpp.diagnose(fixed(points, Matern())))


@pytest.mark.parametrize(
    "variance, code", [(0.1, "overconfident"), (1, None), (10, "underconfident")]
)
def test_error_bars_are_judged_on_a_draw_from_a_known_process(variance, code):
    points, truth = sobol(120, 3), Matern(0.5)
    y = np.linalg.cholesky(truth(points)) @ np.random.default_rng(0).standard_normal(120)
    check = gpp.diagnose(
        GaussianProcessRegressor(C(variance) * truth, optimizer=None).fit(points, y)
    )
    assert codes(check) & {"overconfident", "underconfident"} == {code} - {None}
    assert check.error_ratio == pytest.approx(variance**-0.5, rel=0.2)


def test_main_effects_of_an_additive_function():
    points = sobol(80, 3)
    effects = gpp.main_effects(fit(points, 2 * points[:, 0] + points[:, 1] ** 2), bounds=cube(3))
    assert effects.effects[0] == pytest.approx(2 * effects.x[0] + 1 / 3, abs=0.01)
    assert effects.shares == pytest.approx(np.array([1 / 3, 4 / 45, 0]) / (19 / 45), abs=0.01)
