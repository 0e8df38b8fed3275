"""The way of forecasting can be swapped, and the shipped one has the signals that it expects."""

import warnings
from dataclasses import fields

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

import gp_planning as gpp
from benchmarks.forecast.trials import plans
from gp_planning._diagnostics.assessment import assess
from gp_planning._diagnostics.holdout import Holdout
from gp_planning._diagnostics.measures import RMSE
from gp_planning._forecast.committee import consult
from gp_planning._forecast.evidence import Signals, gather_evidence
from gp_planning._forecast.forecast import forecasts_for
from gp_planning._forecast.networks import COMMITTEE, FIRST_STAGE, QUICK, features, shipped
from gp_planning._forecast.options import Options
from gp_planning._forecast.result import Forecast
from gp_planning._gp.reading import read_problem
from gp_planning._gp.responses import SingleOutput
from tests.forecast.curves import power_law
from tests.helpers import BORDERLINE, FAILED_FIT, cube, fit, rmse, sobol, wavy

X, P = sobol(30, 2), sobol(200, 2, 1)
NAMES = [field.name for field in fields(Signals)]


@pytest.fixture(scope="module")
def problem():
    return read_problem(fit(X, wavy(X)))


def forecaster_of(curve):
    return lambda assessment, options, rng: Forecast(curve, {}, assessment.n_groups, "made up")


@pytest.mark.parametrize(
    "make_model", [fit, lambda X, y: gpp.AutoGP().fit(X, y)], ids=["own", "auto"]
)
def test_any_forecaster_serves_any_model_and_gets_the_same_corrections(make_model):
    model, rng = make_model(X, wavy(X)), np.random.default_rng(0)
    response, options = SingleOutput(read_problem(model)), Options(consults=False)
    far_too_high = forecaster_of(power_law(30, 10.0, 1, log_sd=3))
    alone = forecasts_for(assess(response), options, rng, [RMSE], far_too_high)[RMSE]
    assert alone.curve.error(np.array([30, 300])) == pytest.approx([10, 1])
    assert alone.no_skill is not None
    with_holdout = assess(response, Holdout(P, wavy(P)))
    held = forecasts_for(with_holdout, options, rng, [RMSE], far_too_high)[RMSE]
    assert held.curve.present == pytest.approx(rmse(model, P, wavy(P)), rel=0.1)
    assert held.no_skill is None


def test_the_signals_are_those_that_the_networks_were_fitted_to(problem):
    # The last is what the user states, or the pilot implies, and is added to the measured ones.
    assert list(shipped(FIRST_STAGE).signals) == [*NAMES, "deterministic"]
    evidence = gather_evidence(assess(SingleOutput(problem)), np.random.default_rng(0))
    consulted = consult(evidence, [problem.emulator], np.random.default_rng(0))
    committee = consulted.signals(evidence.cv_error)
    for name, signals in ((QUICK, None), (COMMITTEE, committee)):
        assert list(shipped(name).signals) == list(features(evidence, signals, False).values)


def test_draws_from_the_model_itself_have_the_errors_that_its_kernel_expects():
    model = GaussianProcessRegressor(Matern(0.3, "fixed", nu=1.5), optimizer=None).fit(X, wavy(X))
    problem, rng = read_problem(model, bounds=cube(2)), np.random.default_rng(0)
    evidence = gather_evidence(assess(SingleOutput(problem)), rng)
    committee = consult(evidence, [problem.emulator], rng).signals(evidence.cv_error)
    expected = np.log(
        np.sqrt(np.mean(model.predict(P, return_std=True)[1] ** 2)) / evidence.cv_error
    )
    assert committee.distance_share == pytest.approx(0, abs=1e-9)
    assert committee.expected_error == pytest.approx(expected, abs=0.05)
    assert committee.draw_error == pytest.approx(expected, abs=0.2)
    assert committee.draw_fall_4 == pytest.approx(evidence.signals.expected_fall_4, abs=0.25)


def names_the_committee(plan):
    return "other kinds of model" in " ".join(plan.details.split())


@pytest.mark.allow_warnings(*BORDERLINE)
def test_the_benchmark_asks_what_a_user_would():
    model = fit(X, wavy(X))
    (theirs,), ours = plans(model, [0.005]), gpp.recommend_n(model, rmse=0.005)
    assert (theirs[0.9].n, theirs[0.9].interval) == (ours.n, ours.interval)
    assert names_the_committee(ours) and not names_the_committee(gpp.recommend_n(model, quick=True))


@pytest.mark.allow_warnings(*BORDERLINE, *FAILED_FIT, "small_pilot", "out_of_reach")
def test_unlike_the_tuning_pilots_the_band_is_widened_and_the_error_stays_near_what_was_measured():
    points, held = sobol(70, 55), sobol(500, 55, 1)
    model = fit(points, wavy(points))
    plan = gpp.recommend_n(model, nrmse=0.01, bounds=cube(55))
    assert "not fitted to such a pilot" in " ".join(plan.details.split())
    assert plan.interval[1] is None and plan.present_rmse <= plan.output_sd * max(
        plan.curve.measured
    )
    assert 1 / 3 < plan.present_rmse / rmse(model, held, wavy(held)) < 3


@pytest.mark.slow
def test_only_the_neediest_of_many_outputs_get_a_committee():
    Y = np.column_stack([np.sin(k * X[:, 0]) + X[:, 1] ** 2 for k in range(2, 8)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plan = gpp.recommend_n(fit(X, Y), nrmse=0.002)
    consulted = [names_the_committee(output) for output in plan.per_output]
    assert sum(consulted) == 4 and consulted[-1]
