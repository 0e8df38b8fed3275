"""Outputs that span decades, whose error lies in corners where no run has been."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import qmc
from sklearn.compose import TransformedTargetRegressor
from sklearn.gaussian_process import GaussianProcessRegressor as GPR
from sklearn.gaussian_process.kernels import Matern

import gp_planning as gpp
from tests.helpers import BORDERLINE, codes, cube, fit, rmse, slow_after, sobol

pytestmark = pytest.mark.allow_warnings(
    *BORDERLINE, "unseen_extremes", "unresolved_spectrum", "below_nugget", "suspect_runs"
)
X, P = qmc.LatinHypercube(4, rng=np.random.default_rng(1)).random(40), sobol(2**15, 4, 1)
SIMULATORS = {
    "fatigue": lambda a, b, c, d: ((8 + 4 * a) / (1.5 + 3.5 * b) / (1 + c / 2)) ** (20 / (1.6 + d)),
    "rate": lambda a, b, c, d: 10 ** (8 * a * b - 4 * c + d),
    "negative": lambda a, b, c, d: -(10 ** (8 * a * b - 4 * c + d)),
}


def outputs(name, points):
    return SIMULATORS[name](*points.T)


@cache
def auto(name):
    return gpp.AutoGP(cube(4)).fit(X, outputs(name, X))


def own(y, on_logs):
    kernel = Matern(3.0, "fixed", nu=2.5)
    model = GPR(kernel, alpha=1e-8, normalize_y=True, optimizer=None)
    if on_logs:
        model = TransformedTargetRegressor(model, func=np.log, inverse_func=np.exp)
    return model.fit(X, y)


@pytest.mark.parametrize("name", slow_after(1, SIMULATORS))
def test_an_ensemble_follows_an_output_far_beyond_its_runs(name):
    truth = outputs(name, P)
    assert np.abs(truth).max() > 20 * np.abs(outputs(name, X)).max()
    assert rmse(auto(name), P, truth) < 0.1 * truth.std()


@pytest.mark.parametrize("name", slow_after(1, SIMULATORS))
def test_an_ensembles_plan_does_not_promise_what_the_corners_deny(name):
    error = rmse(auto(name), P, outputs(name, P))
    plan = gpp.recommend_n(auto(name), rmse=error / 2)
    assert error / 10 < plan.present_rmse < 30 * error
    assert error < plan.present_interval[1] and plan.n_safe != len(X)


def test_a_pole_just_outside_the_region_is_not_brought_into_it():
    def pole(points):
        return 1 / (1.02 - points[:, 0] * (1 + points[:, 1]) / 2) + points[:, 2]

    model = gpp.AutoGP(cube(4)).fit(X, pole(X))
    assert model.predict(np.vstack([P, np.ones(4)])).max() < 2 * pole(np.ones((1, 4)))[0]
    assert rmse(model, P, pole(P)) < 0.7 * pole(P).std()


@pytest.mark.parametrize("on_logs", slow_after(1, [True, False]))
def test_a_users_model_is_not_called_good_enough_by_its_runs_alone(on_logs):
    model = own(outputs("fatigue", X), on_logs)
    error = rmse(model, P, outputs("fatigue", P))
    plan = gpp.recommend_n(model, rmse=error / 2, bounds=cube(4))
    check = gpp.diagnose(model, bounds=cube(4))
    assert check.cv_rmse < error / 3 and plan.status != "met"
    assert error / 3 < plan.present_rmse < 3 * error and plan.present_interval[1] is None
    assert "unseen_extremes" in codes(plan) & codes(check)
    assert str(plan).startswith("This pilot cannot tell") and "far larger" in str(check)


def test_a_target_between_the_runs_error_and_the_corners_is_not_surely_met():
    model, box = own(outputs("fatigue", X), on_logs=True), X.min(axis=0) + P * np.ptp(X, axis=0)
    error = rmse(model, box, outputs("fatigue", box))
    plan = gpp.recommend_n(model, rmse=error / 1.3)
    assert error / 1.5 < plan.present_rmse < 1.5 * error and plan.n_safe != len(X)


def test_an_output_that_stays_near_its_runs_gets_no_such_warning():
    model = own(np.exp(X[:, 0] + 2 * X[:, 1] * X[:, 2] - X[:, 3]), on_logs=True)
    plan = gpp.recommend_n(model, nrmse=0.01, bounds=cube(4))
    assert "unseen_extremes" not in codes(plan) and plan.present_interval[1] is not None


@pytest.mark.parametrize("seed", slow_after(1, [4, 3]))
def test_beside_a_pole_a_users_model_is_not_surely_within_half_of_its_error(seed):
    def pole(points):
        return points[:, 2] + 1 / (points[:, :2].sum(axis=1) + 0.02)

    sampler = qmc.Sobol(3, seed=seed) if seed % 2 else qmc.LatinHypercube(3, seed=seed)
    runs = sampler.random(64)[:39] if seed % 2 else sampler.random(39)
    model = fit(runs, pole(runs))
    error = rmse(model, P[:, :3], pole(P[:, :3]))
    plan = gpp.recommend_n(model, rmse=error / 2, bounds=cube(3))
    assert plan.n_safe != len(runs) and error / 3 < plan.present_rmse < error
    assert error < plan.present_interval[1]
