"""The way of forecasting can be swapped, and the shipped one's signals are defined."""

import inspect
import re
from dataclasses import fields

import numpy as np
import pytest

from gp_planning._forecast.calibration import shipped
from gp_planning._forecast.forecast import forecast
from gp_planning._forecast.signals import Signals
from gp_planning._gp.reading import read_problem
from tests.forecast.curves import power_law
from tests.helpers import fit, sobol, wavy

X, P = sobol(30, 2), sobol(200, 2, 1)
NAMES = [field.name for field in fields(Signals)]


@pytest.fixture(scope="module")
def problem():
    return read_problem(fit(X, wavy(X)))


def test_another_way_of_forecasting(problem):
    def from_cross_validation(evidence):
        return power_law(30, evidence.cross_validation.rmse, 1)

    ours = forecast(problem, None, np.random.default_rng(0), forecaster=from_cross_validation)
    usual = forecast(problem, None, np.random.default_rng(0))
    sizes = np.array([30, 60, 300])
    assert ours.curve.error(sizes) == pytest.approx(ours.measured[30] * 30 / sizes)
    assert ours.curve.error(sizes) != pytest.approx(usual.curve.error(sizes), rel=0.01)
    assert ours.measured == usual.measured


def test_a_holdout_corrects_any_forecaster(problem):
    def far_too_high(evidence):
        return power_law(30, 10.0, 1, spread=3)

    error = np.sqrt(np.mean((fit(X, wavy(X)).predict(P) - wavy(P)) ** 2))
    ours = forecast(problem, (P, wavy(P)), np.random.default_rng(0), forecaster=far_too_high)
    assert ours.curve.present == pytest.approx(error, rel=0.3)


def test_each_signal_is_defined_by_a_line_of_the_docstring():
    assert re.findall(r"^(\w+) : .+\.$", inspect.getdoc(Signals), re.MULTILINE) == NAMES


def test_the_signals_are_those_that_were_calibrated():
    # The last is what the user states, or the pilot implies, and is added to the measured ones.
    assert list(shipped().signals) == [*NAMES, "deterministic"]
