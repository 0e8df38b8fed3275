"""Every kind of predictor agrees with its own draws, and with the library that fitted the model."""

import numpy as np
import pytest
from scipy import stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

from gp_planning._gp.process import process_of
from gp_planning._gp.reading import read_problems
from gp_planning._gp.responses import responses_of
from tests.adapters.test_original_units import curves
from tests.helpers import sobol, wavy

X, P = sobol(16, 2), sobol(8, 2, 1)
NOISE = 0.1


def process():
    return GaussianProcessRegressor(Matern(0.5, nu=2.5) + WhiteKernel(NOISE**2), optimizer=None)


def through(**transform):
    return TransformedTargetRegressor(process(), check_inverse=False, **transform)


MODELS = {
    "straight": (process, wavy),
    "log": (lambda: through(func=np.log, inverse_func=np.exp), lambda X: np.exp(wavy(X))),
    "falling": (
        lambda: through(func=lambda y: -np.log(y), inverse_func=lambda z: np.exp(-z)),
        lambda X: np.exp(wavy(X)),
    ),
    "field": (lambda: through(transformer=PCA(8, whiten=True)), curves),
}


def fitted(name):
    make, simulator = MODELS[name]
    model = make().fit(X, simulator(X))
    (response,) = responses_of(read_problems(model, X=X, y=simulator(X)))
    return model, response.predictor()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_sd_quantiles_and_noise_are_those_of_the_draws(name):
    model, predictor = fitted(name)
    clean, noisy = predictor.draws(P, 20_000, np.random.default_rng(0))
    sd = predictor.sd(P)
    for predicted in (predictor.predict(P), predictor.predict_with_std(P)[0]):
        assert predicted == pytest.approx(model.predict(P), abs=1e-6)
    for probability in (0.05, 0.5, 0.8):
        miss = predictor.quantiles(P, [probability])[0] - np.quantile(noisy, probability, axis=-1)
        assert (np.abs(miss) < 0.08 * sd).all()
    low, high = np.quantile(noisy, stats.norm.cdf([-1, 1]), axis=-1)
    assert sd == pytest.approx((high - low) / 2, rel=0.05)
    varies = predictor.noise_sd(P) > 0.1 * sd
    assert predictor.noise_sd(P)[varies] == pytest.approx((noisy - clean).std(-1)[varies], rel=0.2)


def test_joint_draws_have_the_librarys_covariance():
    model, predictor = fitted("straight")
    near = P[0] + 0.1 * P
    covariance = model.predict(near, return_cov=True)[1]
    sd = predictor.sd(near)
    assert predictor.correlation(near) * np.outer(sd, sd) == pytest.approx(covariance, abs=1e-8)
    noisy = predictor.draws(near, 40_000, np.random.default_rng(0))[1]
    assert np.cov(noisy) == pytest.approx(covariance, abs=0.03 * covariance.max())


@pytest.mark.parametrize("name", ["straight", "log", "falling"])
def test_left_out_groups_are_predicted_as_by_a_fit_without_them(name):
    (make, simulator), groups = MODELS[name], np.arange(len(X)) // 2
    cv = fitted(name)[1].cross_validate(groups)
    for group in (0, 5):
        rest, out = X[groups != group], groups == group
        direct = make().fit(rest, simulator(rest)).predict(X[out])
        assert cv.predicted[out] == pytest.approx(direct, rel=1e-6)
    assert (cv.low < cv.predicted).all() and (cv.predicted < cv.high).all()


def test_hasty_draws_are_had_where_rounding_has_spoilt_the_covariance(monkeypatch):
    (problem,) = read_problems(process().fit(X, wavy(X)))
    predictor = process_of(problem.emulator)
    # At repeated points the covariance is singular, so a small error makes it indefinite.
    points = np.vstack([P, P])
    spoilt = predictor.posterior.covariance(points) - 1e-4 * np.eye(len(points))
    monkeypatch.setattr(type(predictor.posterior), "covariance", lambda *_: spoilt.copy())
    _, noisy = predictor.draws(points, 4000, np.random.default_rng(0), hasty=True)
    assert noisy.std(axis=1) == pytest.approx(predictor.sd(points), 0.05)
