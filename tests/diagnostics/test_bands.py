"""Error bars and the bands of main effects, against scikit-learn's own posterior."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern

import gp_planning as gpp
from gp_planning._gp.posterior import Posterior
from gp_planning.emulator import Emulator, Form
from tests.helpers import BORDERLINE, codes, cube, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "unscaled_outputs", "untrained")
X, T = sobol(16, 2), sobol(32, 2, seed=1)
GP = GaussianProcessRegressor(Matern([0.4, 0.6], nu=2.5), alpha=1e-10, optimizer=None)


def logarithmic(sign=1):
    return TransformedTargetRegressor(
        clone(GP), func=lambda y: sign * np.log(y), inverse_func=lambda z: np.exp(sign * z)
    ).fit(X, np.exp(wavy(X) / 2))


def test_error_bars_in_cross_validation_are_those_of_refits():
    check, y = gpp.diagnose(clone(GP).fit(X, wavy(X))), wavy(X)
    for i in range(len(X)):
        rest = clone(GP).fit(np.delete(X, i, axis=0), np.delete(y, i))
        (mean,), (sd,) = rest.predict(X[i : i + 1], return_std=True)
        ends = check.predicted_low[i], check.predicted_high[i]
        assert ends == pytest.approx((mean - 1.96 * sd, mean + 1.96 * sd), abs=1e-6)
        assert check.standardised[i] == pytest.approx((y[i] - mean) / sd, abs=1e-5)


@pytest.mark.parametrize("sign", [1, -1], ids=["rising", "falling"])
def test_error_bars_on_a_holdout_go_through_the_transform(sign):
    model, y = logarithmic(sign), np.exp(wavy(T) / 2)
    check = gpp.diagnose(model, holdout=(T, y))
    mean, sd = model.regressor_.predict(T, return_std=True)
    assert check.predicted_low == pytest.approx(np.exp(sign * mean - 1.96 * sd), rel=1e-5)
    assert check.predicted_high == pytest.approx(np.exp(sign * mean + 1.96 * sd), rel=1e-5)
    assert check.standardised == pytest.approx((sign * np.log(y) - mean) / sd, abs=1e-4)


def test_error_bars_of_a_field_add_those_of_its_components():
    def curves(P):
        return np.outer(wavy(P), np.linspace(1, 2, 9)) + np.outer(P[:, 0], np.cos(np.arange(9)))

    model = TransformedTargetRegressor(clone(GP), transformer=PCA(2)).fit(X, curves(X))
    check = gpp.diagnose(model, X=X, y=curves(X), holdout=(T, curves(T)))
    sds = model.regressor_.predict(T, return_std=True)[1]
    expected = np.sqrt(sds**2 @ model.transformer_.components_**2).ravel()
    sds = (check.predicted_high - check.predicted) / 1.96
    assert sds[np.argsort(check.observed)] == pytest.approx(
        expected[np.argsort(curves(T).ravel())], rel=1e-4
    )


def test_a_fields_holdout_names_the_training_runs_that_it_leaves_out():
    def curves(P):
        return np.outer(wavy(P), np.linspace(1, 2, 9))

    model = TransformedTargetRegressor(clone(GP), transformer=PCA(1)).fit(X, curves(X))
    mixed = np.vstack([T[:5], X[:2], T[5:]])
    given = {"X": X, "y": curves(X), "holdout": (mixed, curves(mixed))}
    with pytest.warns(gpp.PlanningWarning, match="2 holdout rows are training runs"):
        check = gpp.diagnose(model, **given)
    with pytest.warns(gpp.PlanningWarning, match="2 holdout rows are training runs"):
        plan = gpp.recommend_n(model, quick=True, **given)
    assert plan.n_holdout == len(T)
    assert check.holdout_rmse == pytest.approx(
        np.sqrt(np.mean((model.predict(T) - curves(T)) ** 2))
    )


def test_a_fields_coverage_is_that_of_its_values():
    def curves(P):
        return np.outer(wavy(P), np.linspace(1, 2, 9))

    model = TransformedTargetRegressor(clone(GP), transformer=PCA(1)).fit(X, curves(X))
    check = gpp.diagnose(model, X=X, y=curves(X), holdout=(T, curves(T) + 3))
    is_within = (check.predicted_low < check.observed) & (check.observed < check.predicted_high)
    assert check.coverage == pytest.approx(is_within.mean()) and check.coverage < 0.5
    assert "overconfident" in codes(check) and "underconfident" not in codes(check)


def test_the_band_of_one_input_under_a_logarithm_is_the_models_own_interval():
    P = np.array([[0], [0.05], [0.1], [0.9], [0.95], [1]])
    inner = GaussianProcessRegressor(4 * RBF(0.15), alpha=1e-8, optimizer=None)
    model = TransformedTargetRegressor(inner, func=np.log, inverse_func=np.exp).fit(P, 1 + P[:, 0])
    effects = gpp.main_effects(model, n_points=5)
    mean, sd = model.regressor_.predict(effects.x.T, return_std=True)
    assert effects.low[0] == pytest.approx(np.exp(mean - 1.96 * sd), rel=1e-3)
    assert effects.high[0] == pytest.approx(np.exp(mean + 1.96 * sd), rel=1e-3)


@pytest.mark.parametrize("is_transformed", [False, True])
def test_a_main_effects_band_is_that_of_draws_from_the_posterior(is_transformed):
    model = logarithmic() if is_transformed else clone(GP).fit(X, wavy(X))
    inner, back = (model.regressor_, np.exp) if is_transformed else (model, np.asarray)
    effects = gpp.main_effects(model, n_points=4, bounds=cube(2))
    for k, x in enumerate(effects.x[0]):
        line = np.column_stack([np.full(60, x), (np.arange(60) + 0.5) / 60])
        sd = back(inner.sample_y(line, 4000)).mean(axis=0).std()
        assert effects.high[0, k] - effects.low[0, k] == pytest.approx(2 * 1.96 * sd, rel=0.1)


@pytest.mark.parametrize("where", [None, lambda P: P[:, 1] < 1 - P[:, 0] / 2])
def test_the_band_of_an_exact_model_still_holds_the_error_of_averaging(where):
    P = sobol(64, 3)
    exact = GaussianProcessRegressor(RBF(2.0), alpha=1e-12, optimizer=None)
    exact.fit(P, P[:, 0] + P[:, 1] + 3 * P[:, 2] ** 2)
    effects = gpp.main_effects(exact, bounds=gpp.Space(cube(3), where=where))
    x = effects.x[0]
    truth = x + (0.5 if where is None else (1 - x / 2) / 2) + 1
    assert np.mean((effects.low[0] <= truth) & (truth <= effects.high[0])) >= 0.85
    assert np.median(effects.high[0] - effects.low[0]) < 0.1


def test_the_variance_of_a_sum_allows_for_a_fitted_trend():
    """A trend with a vague prior is a large linear term in the kernel."""

    def basis(P):
        return np.column_stack([np.ones(len(P)), P])

    def whole(A, B):
        return form(A, B) + 1e5 * basis(A) @ basis(B).T

    form, noise = Form("squared_exponential", np.array([0.2, 0.2])), np.full(len(X), 1e-4)
    posterior = Posterior(Emulator(form, X, wavy(X), noise, noise, trend=basis))
    P, weights = 2 * T, np.linspace(-1, 2, len(T))
    covariance = whole(P, P) - whole(P, X) @ np.linalg.solve(
        whole(X, X) + np.diag(noise), whole(X, P)
    )
    assert posterior.variance_of_sum(P, weights) == pytest.approx(
        weights @ covariance @ weights, rel=1e-3
    )
