"""The scikit-learn regressors that bayesian-optimization and scikit-optimize hold."""

import cloudpickle
import numpy as np
import pytest

import gp_planning as gpp
from gp_planning._gp.reading import read_problem
from gp_planning.testing import check_adapter
from tests.helpers import BORDERLINE, codes, cube, sobol, wavy

pytestmark = pytest.mark.allow_warnings(
    *BORDERLINE, "below_nugget", "small_pilot", "contradicted_bounds"
)


def moments(model):
    def reference(P):
        mean, sd = model.predict(P, return_std=True)
        return mean, sd**2

    return reference


@pytest.mark.parametrize("ribs", [(0, 4), (0, 4, int)], ids=["continuous", "whole"])
def test_a_kernel_that_forgets_its_fit_when_copied(ribs):
    library = pytest.importorskip("bayes_opt")
    search = library.BayesianOptimization(
        lambda gap, ribs: np.sin(gap) + ribs**2 / 9,
        {"gap": (0, 4), "ribs": ribs},
        random_state=1,
        verbose=0,
    )
    search.maximize(init_points=16, n_iter=1)
    model, bounds = search._gp, [(0, 4), (0, 4)]
    assert abs(model.kernel_.length_scale - 1) > 0.5
    check_adapter(model, moments(model), bounds=bounds)
    here = read_problem(model, bounds=bounds).emulator
    there, rows = cloudpickle.loads(cloudpickle.dumps(here)), np.arange(10)
    assert np.array_equal(*(e.refit(rows).covariance(here.X, here.X) for e in (here, there)))


@pytest.mark.parametrize("noise", ["gaussian", 0.02])
def test_noise_that_is_moved_out_of_the_kernel(noise):
    learning = pytest.importorskip("skopt.learning")
    kernels, X = learning.gaussian_process.kernels, sobol(48, 2)
    kernel = kernels.ConstantKernel() * kernels.Matern([0.5, 0.5], nu=2.5)
    model = learning.GaussianProcessRegressor(kernel, noise=noise, normalize_y=True)
    model.fit(X, wavy(X) + np.random.default_rng(0).normal(0, 0.15, len(X)))
    check_adapter(model, moments(model))
    check = gpp.diagnose(model, bounds=cube(2))
    assert check.noise_variance == pytest.approx(model.noise_ * model.y_train_std_**2)
    assert check.family == "matern" and "noise_at_bound" not in codes(check)
    assert (read_problem(model).emulator.given_noise.mean() > 1e-3) == (noise != "gaussian")
