"""The way of forecasting can be swapped, and the shipped one's signals are defined."""

import inspect
import re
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
from gp_planning._forecast.calibration import COMMITTEE, FIRST_STAGE, QUICK, shipped
from gp_planning._forecast.evidence import gather
from gp_planning._forecast.features import features
from gp_planning._forecast.forecast import forecast
from gp_planning._forecast.signals import Signals
from gp_planning._forecast.stand_ins import CommitteeSignals, consult
from gp_planning._gp.reading import read_problem
from gp_planning._gp.responses import SingleOutput
from tests.forecast.curves import power_law
from tests.helpers import BORDERLINE, FAILED_FIT, cube, fit, rmse, sobol, wavy

X, P = sobol(30, 2), sobol(200, 2, 1)
NAMES = [field.name for field in fields(Signals)]


@pytest.fixture(scope="module")
def problem():
    return read_problem(fit(X, wavy(X)))


def test_another_way_of_forecasting(problem):
    def from_cross_validation(evidence):
        return power_law(30, evidence.cross_validation.rmse, 1)

    ours = forecast(
        assess(SingleOutput(problem)), np.random.default_rng(0), forecaster=from_cross_validation
    )
    usual = forecast(assess(SingleOutput(problem)), np.random.default_rng(0))
    sizes = np.array([30, 60, 300])
    assert ours.curve.error(sizes) == pytest.approx(ours.measured[30] * 30 / sizes)
    assert ours.curve.error(sizes) != pytest.approx(usual.curve.error(sizes), rel=0.01)
    assert ours.measured == usual.measured


def test_a_holdout_corrects_any_forecaster(problem):
    def far_too_high(evidence):
        return power_law(30, 10.0, 1, spread=3)

    error = np.sqrt(np.mean((fit(X, wavy(X)).predict(P) - wavy(P)) ** 2))
    ours = forecast(
        assess(SingleOutput(problem), Holdout(P, wavy(P))),
        np.random.default_rng(0),
        forecaster=far_too_high,
    )
    assert ours.curve.present == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize("signals", [Signals, CommitteeSignals])
def test_each_signal_is_defined_by_a_line_of_the_docstring(signals):
    defined = re.findall(r"^(\w+) : .+\.$", inspect.getdoc(signals), re.MULTILINE)
    assert defined == [field.name for field in fields(signals)]


def test_the_signals_are_those_that_were_calibrated(problem):
    # The last is what the user states, or the pilot implies, and is added to the measured ones.
    assert list(shipped(FIRST_STAGE).signals) == [*NAMES, "deterministic"]
    evidence = gather(assess(SingleOutput(problem)), np.random.default_rng(0))
    committee = consult(evidence, [problem.emulator], np.random.default_rng(0))
    for name, signals in ((QUICK, None), (COMMITTEE, committee)):
        assert list(shipped(name).signals) == list(features(evidence, signals, False).values)


def test_stand_ins_from_the_model_itself_have_the_errors_that_its_kernel_expects():
    model = GaussianProcessRegressor(Matern(0.3, "fixed", nu=1.5), optimizer=None).fit(X, wavy(X))
    own, rng = read_problem(model, bounds=cube(2)), np.random.default_rng(0)
    evidence = gather(assess(SingleOutput(own)), rng)
    found = consult(evidence, [own.emulator], rng)
    expected = np.log(np.sqrt(np.mean(model.predict(P, return_std=True)[1] ** 2)) / evidence.level)
    assert found.distance_share == pytest.approx(0, abs=1e-9)
    assert found.expected_error == pytest.approx(expected, abs=0.05)
    assert found.stand_in_error == pytest.approx(expected, abs=0.2)
    assert found.stand_in_fall_4 == pytest.approx(evidence.signals.expected_fall_4, abs=0.25)


def names_the_committee(plan):
    return "other kinds of model" in " ".join(plan.details.split())


@pytest.mark.allow_warnings(*BORDERLINE)
def test_the_benchmark_asks_what_a_user_would():
    model = fit(X, wavy(X))
    (theirs,), ours = plans(model, [0.005]), gpp.recommend_n(model, rmse=0.005)
    assert (theirs[0.9].n, theirs[0.9].interval) == (ours.n, ours.interval)
    assert names_the_committee(ours) and not names_the_committee(gpp.recommend_n(model, quick=True))


@pytest.mark.allow_warnings(*BORDERLINE, *FAILED_FIT, "small_pilot", "out_of_reach")
def test_outside_calibration_the_band_is_widened_and_the_error_stays_near_what_was_measured():
    points, held = sobol(70, 55), sobol(500, 55, 1)
    model = fit(points, wavy(points))
    plan = gpp.recommend_n(model, nrmse=0.01, bounds=cube(55))
    assert "not calibrated on such a pilot" in " ".join(plan.details.split())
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
    consulted = [names_the_committee(one) for one in plan.per_output]
    assert sum(consulted) == 4 and consulted[-1]
