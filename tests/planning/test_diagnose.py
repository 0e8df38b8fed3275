import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern, WhiteKernel
from sklearn.gaussian_process.kernels import ConstantKernel as C

import gp_planning as gpp
from tests.helpers import BORDERLINE, codes, cube, fit, rmse, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
X, P = sobol(40, 3), sobol(8192, 3, seed=1)


def fixed(points, kernel=None, **options):
    kernel = C(3.0) * Matern([0.5, 1, 0.8], nu=2.5) if kernel is None else kernel
    model = GaussianProcessRegressor(kernel, optimizer=None, **{"alpha": 1e-6, **options})
    return model.fit(points, wavy(points))


@pytest.mark.allow_warnings("untrained")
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


@pytest.mark.allow_warnings("holdout_overlap", "untrained")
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


def test_main_effects_of_an_additive_function():
    points = sobol(80, 3)
    effects = gpp.main_effects(fit(points, 2 * points[:, 0] + points[:, 1] ** 2), bounds=cube(3))
    assert effects.effects[0] == pytest.approx(2 * effects.x[0] + 1 / 3, abs=0.01)
    assert effects.shares == pytest.approx(np.array([1 / 3, 4 / 45, 0]) / (19 / 45), abs=0.01)


def test_the_worst_runs_are_those_of_real_refits_and_the_influences_are_total_sobol_indices():
    from sklearn.base import clone

    points = sobol(60, 3)
    values = points[:, 0] + 4 * (points[:, 0] - 0.5) * (points[:, 1] - 0.5)
    model = fit(points, values)
    check = gpp.diagnose(model, bounds=[(0, 1)] * 3)
    alone, together = 1 / 12, 16 / 144
    assert check.influence == pytest.approx([1, together / (alone + together), 0], abs=0.07)
    worst, kept = check.worst_runs[0], np.arange(60) != check.worst_runs[0].run
    frozen = (
        clone(model)
        .set_params(kernel=model.kernel_, optimizer=None)
        .fit(points[kept], values[kept])
    )
    assert worst.observed == pytest.approx(values[worst.run])
    assert worst.predicted == pytest.approx(frozen.predict(points[~kept])[0], abs=1e-4)
    assert abs(worst.observed - worst.predicted) == np.abs(check.observed - check.predicted).max()
