"""AutoGP on stochastic simulators: the mean, the noise, and replicates."""

import pickle

import numpy as np
import pytest
from scipy import stats
from sklearn.compose import TransformedTargetRegressor

import gp_planning as gpp
from gp_planning._autogp.estimation import MemberLikelihood
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.reading import read_problem
from gp_planning._gp.replicates import pooled
from tests.helpers import cube, fit, rmse, sobol, wavy
from tests.means.simulators import SHAPE, P, error_of, fitted, mean, noise, rms, runs, skewed

NORMAL = np.random.default_rng(0).standard_normal(200)


@pytest.mark.parametrize("design", [(40, 5), pytest.param((200, 1), marks=pytest.mark.slow)])
def test_it_learns_the_mean_and_the_noise_of_skewed_runs(design):
    model = fitted(*design)
    assert error_of(model) < 0.8 * error_of(fit(*runs(*design), nugget=True))
    assert np.mean(model.predict(P) / mean(P)) == pytest.approx(1, abs=0.06)
    assert np.abs(np.log(model.predict_noise(P) / noise(P))).mean() < 0.2
    assert "varying_noise" in [change.kind for change in model.choices_]


def test_its_intervals_hold_where_it_is_quiet_and_where_it_is_noisy():
    predictor = predictor_of(fitted().to_emulators()[0])
    centre, sd = fitted().predict(P, return_std=True)
    for ends in (predictor.quantiles(P, [0.05, 0.95]), (centre - 1.645 * sd, centre + 1.645 * sd)):
        low, high = stats.gamma.cdf(ends, SHAPE, scale=mean(P) / SHAPE)
        fifths = (high - low)[np.argsort(noise(P))].reshape(5, -1).mean(axis=1)
        assert fifths == pytest.approx(0.9, abs=0.06)


def test_its_draws_have_its_mean_sd_and_skew():
    draws, (centre, covariance) = (
        fitted().sample_y(P[:3], 20_000),
        fitted().predict(P[:3], False, True),
    )
    assert draws.mean(axis=1) == pytest.approx(centre, rel=0.03)
    assert draws.var(axis=1) == pytest.approx(covariance.diagonal(), rel=0.1)
    assert stats.skew(draws, axis=1) == pytest.approx(2 / np.sqrt(SHAPE), abs=0.5)


def test_even_noise_keeps_one_level():
    X = np.repeat(sobol(50, 2), 4, axis=0)
    predicted = gpp.AutoGP().fit(X, wavy(X) + 0.3 * NORMAL).predict_noise(P)
    assert np.ptp(predicted) == 0 and predicted[0] == pytest.approx(0.3, rel=0.15)


def test_a_deterministic_simulator_has_no_noise_whatever_is_copied():
    X = np.vstack([sobol(30, 2), sobol(10, 2)])
    model = gpp.AutoGP().fit(X, wavy(X))
    assert model.to_emulators()[0].noise_skew is None and model.predict_noise(P).max() < 0.02


def test_stated_noise_is_used_and_carried_to_new_points():
    X = sobol(60, 2)
    sd = 0.02 + X[:, 0] ** 2
    y = wavy(X) + sd * NORMAL[:60]
    model = gpp.AutoGP(cube(2)).fit(X, y, noise_sd=sd)
    assert model.to_emulators()[0].noise == pytest.approx(sd**2)
    assert np.median(np.abs(model.predict_noise(P) / (0.02 + P[:, 0] ** 2) - 1)) < 0.1
    quiet, even = P[P[:, 0] < 0.2], fit(X, y, nugget=True)
    assert rmse(model, quiet, wavy(quiet)) < 0.7 * rmse(even, quiet, wavy(quiet))


@pytest.mark.parametrize("noise_sd", [-1, [1, 2], np.nan, "much"])
def test_bad_stated_noise_is_refused(noise_sd):
    with pytest.raises(gpp.PlanningError, match="noise_sd"):
        gpp.AutoGP().fit(*runs(10, 1), noise_sd=noise_sd)


@pytest.mark.slow
def test_each_output_has_its_own_stated_noise_and_zero_is_none():
    X = sobol(30, 2)
    Y = np.column_stack([wavy(X), wavy(X) + 0.2 * NORMAL[:30]])
    predicted = gpp.AutoGP().fit(X, Y, noise_sd=[0, 0.2]).predict_noise(P)
    assert predicted[:, 0].max() < 0.02 and predicted[:, 1] == pytest.approx(0.2)


def test_pooled_replicates_predict_as_all_the_runs_do():
    emulator = fitted().to_emulators()[0].blend[0][1]
    whole, few = Posterior(emulator), Posterior(pooled(emulator))
    assert len(few.factor) == 40 and few.mean(P) == pytest.approx(whole.mean(P), rel=1e-6)
    assert few.variance(P) == pytest.approx(whole.variance(P), rel=1e-4)
    assert few.mean(P) == pytest.approx(emulator.covariance.model.predict(P), rel=0.01)


def test_the_likelihoods_gradient_allows_for_replicates():
    fit = fitted()._ensemble.stochastic.fits[0][1]
    member, x = fit.likelihood().member, fit.likelihood().member.vector() + 0.1

    def solved(values):
        return MemberLikelihood(
            member.with_vector(values), fit.model.U, fit.working_response, fit.data
        )

    steps = 1e-5 * np.eye(len(x))
    slopes = [(solved(x + step).nll - solved(x - step).nll) / 2e-5 for step in steps]
    assert solved(x).derivatives()[0] == pytest.approx(slopes, abs=1e-3)


@pytest.mark.slow
@pytest.mark.allow_warnings("subsampled", "replicated_design")
def test_a_hundred_thousand_runs_are_fitted_and_planned_for():
    model = gpp.AutoGP(cube(2)).fit(*runs(200, 500))
    assert error_of(model) < 0.01 * mean(P).std()
    assert model.predict_noise(P) == pytest.approx(noise(P), rel=0.1)
    plan = gpp.recommend_n(model, rmse=0.1, of="mean")
    assert plan.status == "met" and 0.4 < plan.present_rmse / error_of(model) < 2.5
    assert gpp.diagnose(model, of="mean").present_rmse == pytest.approx(plan.present_rmse)


@pytest.mark.slow
@pytest.mark.parametrize("change", [np.negative, lambda y: 1e6 * y, lambda y: y - 8, np.floor])
def test_any_sign_size_or_rounding_of_the_output(change):
    X, y = runs(40, 5)
    truth = change(skewed(np.repeat(P, 500, axis=0), 1)).reshape(len(P), -1).mean(axis=1)
    model = pickle.loads(pickle.dumps(gpp.AutoGP().fit(X, change(y))))
    assert rms(model.predict(P) - truth) < 0.25 * truth.std()


@pytest.mark.slow
def test_a_mean_of_zeros_and_ones_is_a_probability():
    X = np.repeat(sobol(40, 2), 10, axis=0)
    y = stats.norm.cdf(6 * X[:, 0] - 3) > np.random.default_rng(0).random(len(X))
    predicted = gpp.AutoGP().fit(X, y).predict(P)
    assert (
        0 <= predicted.min() <= predicted.max() <= 1
        and rms(predicted - stats.norm.cdf(6 * P[:, 0] - 3)) < 0.08
    )


@pytest.mark.slow
@pytest.mark.parametrize(("func", "inverse"), [(np.negative, np.negative), (np.log, np.exp)])
def test_it_is_read_inside_a_target_transformer(func, inverse):
    model = TransformedTargetRegressor(gpp.AutoGP(cube(2)), func=func, inverse_func=inverse)
    emulator = read_problem(model.fit(*runs(40, 5))).emulator
    assert predictor_of(emulator).predict(P) == pytest.approx(model.predict(P), rel=5e-3)
    assert emulator.noise_skew is None if func is np.log else emulator.noise_skew > 0
