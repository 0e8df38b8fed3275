"""The learning curve and the weighing of a holdout, against closed forms and quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from gp_planning._diagnostics.holdout import measure_rmse
from gp_planning._diagnostics.noise import NoiseFloor
from gp_planning._forecast.curve import Band, Misses
from tests.forecast.curves import power_law

SIZES = np.array([20, 40, 90, 4000])
CURVE = power_law(40, 0.3, 1.5, log_sd=0.4)


def holdout_of(rmse, rows):
    return measure_rmse(np.full(rows, rmse)).measurement()


def test_the_misses_of_the_level_and_of_the_fall_add_in_squares():
    curve = replace(CURVE, band=Band(0.4, 0.2, 0.1, 0.3, Misses(dof=4)))
    fall, score = 1.5 * np.log(SIZES / 40), stats.t.ppf(0.9, 4)
    low, high = (curve.edge(SIZES, 0.8, side) for side in (-1, 1))
    assert high == pytest.approx(0.3 * np.exp(score * np.hypot(0.4, 0.1 * fall) - fall))
    assert low == pytest.approx(0.3 * np.exp(-score * np.hypot(0.2, 0.3 * fall) - fall))
    assert curve.chance(SIZES, high[2])[2] == pytest.approx(0.9, abs=0.01)


def test_weighing_gives_the_moments_of_the_posterior():
    measurement, logs = holdout_of(1.0, 20), np.linspace(-6, 6, 6001)
    density = stats.t.pdf(logs, 4, -0.5, 0.4) * np.exp(measurement.log_likelihood(logs))
    total, first, second = (integrate.simpson(density * logs**k, x=logs) for k in range(3))
    expected = first / total, np.sqrt(second / total - (first / total) ** 2)
    assert measurement.weigh(-0.5, 0.4) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("rmse", [0.003, 0.25, 30])
def test_a_large_holdout_sets_the_level_and_keeps_the_slope(rmse):
    curve = CURVE.given(holdout_of(rmse, 2000))
    assert curve.error(SIZES) == pytest.approx(CURVE.error(SIZES) * rmse / 0.3, rel=0.01)
    assert curve.quantile(40, 0.95) < 1.1 * rmse


def test_a_holdout_far_below_a_floor_disproves_it():
    curve = replace(CURVE, floor=NoiseFloor(1.0, "stated"))
    assert curve.given(holdout_of(1.1, 200)).floor == curve.floor
    disproved = curve.given(holdout_of(0.2, 200))
    assert disproved.floor is None and disproved.present == pytest.approx(0.2, rel=0.1)


def test_a_holdout_far_above_the_forecast_shows_misfit_and_not_a_higher_floor():
    curve = replace(CURVE, floor=NoiseFloor(1.0, "replicates", log_sd=0.08))
    given = curve.given(holdout_of(3.0, 200))
    assert given.present == pytest.approx(3.0, rel=0.1)
    assert given.floor.error == pytest.approx(1.0, rel=0.02)
