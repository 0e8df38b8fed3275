import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, WhiteKernel
from sklearn.gaussian_process.kernels import ConstantKernel as C

import gp_planning as gpp
from gp_planning.kernels import SquaredExponential
from tests.helpers import BORDERLINE, codes, cube, fit, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
THETA = np.array([0.05, 0.3])


@pytest.fixture(scope="module")
def draw():
    rng = np.random.default_rng(0)
    X = rng.random((3000, 2))
    K = SquaredExponential(THETA)(X) + 1e-4 * np.eye(3000)
    return X, np.linalg.cholesky(K) @ rng.standard_normal(3000)


@pytest.mark.allow_warnings("few_draws")
@pytest.mark.slow
def test_known_theta_is_recovered_in_any_units(draw):
    X, y = draw
    boot = gpp.blhs_bootstrap(X=X * [1e3, 0.01], y=500 + 20 * y, m=8, n_replicates=9)
    assert boot.theta == pytest.approx(THETA, rel=0.25)
    assert boot.lengthscales == pytest.approx(np.sqrt(boot.theta / 2) * [1e3, 0.01], rel=0.01)
    assert (boot.method, boot.replicates.shape, boot.n_failed) == ("blhs", (9, 2), 0)
    assert (boot.interval[0] <= boot.theta).all() and (boot.theta <= boot.interval[1]).all()
    assert len(boot.subsample) in boot.sizes
    assert gpp.robust_n(SquaredExponential, draws=boot).sizes.shape == (9,)


def test_a_replicate_is_scikit_learns_fit_with_a_relative_nugget(draw):
    X, y = draw
    boot = gpp.blhs_bootstrap(X=X, y=y, m=25, n_replicates=1, nugget=1e-3, bounds=cube(2))
    X, y = X[boot.subsample], y[boot.subsample]
    kernel = C() * (RBF([0.2, 0.4]) + WhiteKernel(1e-3, "fixed"))
    theirs = GaussianProcessRegressor(kernel).fit(X, y - y.mean())
    assert boot.lengthscales == pytest.approx(theirs.kernel_.k2.k1.length_scale, rel=0.01)


@pytest.mark.slow
def test_the_controls(draw):
    options = {"X": draw[0], "y": draw[1], "m": 30, "n_replicates": 4}
    plain = gpp.blhs_bootstrap(**options)
    assert np.array_equal(gpp.blhs_bootstrap(**options, n_jobs=2).replicates, plain.replicates)
    capped = gpp.blhs_bootstrap(**options, theta_bounds=(0.01, 0.1))
    assert capped.theta[1] == pytest.approx(0.1) and capped.n_at_bound == 4
    assert gpp.blhs_bootstrap(**options, max_iter=1).n_unconverged == 4
    assert gpp.blhs_bootstrap(**options, prior=(2e4, 2e5)).theta == pytest.approx(0.1, rel=0.05)
    assert gpp.blhs_bootstrap(**options, prior="lagp").theta == pytest.approx(plain.theta, 0.1)
    random = gpp.blhs_bootstrap(**options, method="random")
    assert random.method == "random" and set(random.sizes) == {100}


@pytest.mark.allow_warnings("failed_fits")
def test_failed_fits_are_counted():
    X = sobol(400, 2)
    y = np.where((X < 0.25).all(axis=1), wavy(X), 0.0)
    boot = gpp.blhs_bootstrap(X=X, y=y, m=4, n_replicates=12, max_iter=10)
    assert boot.n_failed + len(boot.replicates) == 12 and "failed_fits" in codes(boot)


@pytest.mark.allow_warnings("parametric_bootstrap", "partial_blocks")
@pytest.mark.parametrize(
    "n, d, method, code",
    [
        (70, 7, "parametric", "parametric_bootstrap"),
        (700, 12, "blhs", "partial_blocks"),
        (60, 1, "parametric", "parametric_bootstrap"),
    ],
)
def test_where_no_m_works_it_says_what_was_done(n, d, method, code):
    X = sobol(n, d)
    boot = gpp.blhs_bootstrap(
        X=X, y=np.sin(6 * X[:, -1]) + X.sum(axis=1), n_replicates=2, max_iter=15
    )
    assert boot.method == method and code in codes(boot)
    assert method != "blhs" or f"x{d - 1}" in boot.blocked


def test_an_m_that_cannot_work_names_one_that_can(draw):
    X = sobol(200, 3)
    with pytest.raises(gpp.PlanningError, match="Use m=4"):
        gpp.blhs_bootstrap(X=X, y=wavy(X), m=9)
    assert gpp.blhs_bootstrap(X=X, y=wavy(X), m=4, n_replicates=2).m == 4
    with pytest.raises(gpp.PlanningError, match="leave m out"):
        gpp.blhs_bootstrap(fit(sobol(70, 7), wavy(sobol(70, 7))), m=2)


@pytest.mark.allow_warnings("parametric_bootstrap")
def test_a_model_brings_its_family_and_an_unknown_one_is_refused():
    X = sobol(40, 2)
    model = fit(X, wavy(X))
    boot = gpp.blhs_bootstrap(model, n_replicates=9)
    assert boot.family == "matern" and boot.theta == pytest.approx(gpp.diagnose(model).theta, 0.4)
    with pytest.raises(gpp.PlanningError, match="X=, y="):
        gpp.blhs_bootstrap(
            GaussianProcessRegressor(RBF() + DotProduct(), alpha=0.01).fit(X, wavy(X))
        )
