"""A plan follows from a curve and a brief alone: there is no model in this file."""

import math

import numpy as np
import pytest

from gp_planning._forecast.forecast import Forecast
from gp_planning._goals.by_forecast import size_from_forecast
from gp_planning._goals.size import LowerBound
from gp_planning._goals.target import Brief
from gp_planning._planning.assembly import make_plan
from gp_planning._planning.request import read_target
from gp_planning._space.region import Region
from tests.forecast.curves import power_law
from tests.helpers import codes

N, PRESENT, SD = 40, 0.3, 2.0


def forecast(power=1.0):
    return Forecast(
        curve=power_law(N, PRESENT, power),
        measured={N: PRESENT},
        n_groups=N,
        nugget=0.0,
        no_skill=None,
        source="made up",
        is_mostly_noise=False,
        is_extrapolating=False,
        is_checked=True,
        is_approximate=False,
        findings=(),
    )


def brief(kind, value):
    target = read_target(**{kind: value})
    return Brief(
        target=target,
        confidence=0.9,
        design="space-filling",
        region=Region.between(np.zeros(2), np.ones(2)),
        output="stress",
        n_runs=N,
        n_holdout=0,
        n_outputs=1,
        pilot_sd=SD,
        output_sd=SD,
        signal_sd=SD,
        transform=None,
        model_choices=None,
        target_rmse=target.as_rmse(SD),
        findings=(),
    )


def plan_from_forecast(forecast, brief, bound):
    return make_plan(brief, *size_from_forecast(forecast, brief), bound)._worded()


@pytest.mark.parametrize("power", [0.5, 1.0, 2.5])
@pytest.mark.parametrize("kind, value", [("rmse", 0.13), ("nrmse", 0.065), ("r2", 1 - 0.065**2)])
def test_a_power_law_gives_its_closed_form(power, kind, value):
    plan = plan_from_forecast(forecast(power), brief(kind, value), LowerBound())
    assert plan.n == math.ceil(N * (PRESENT / 0.13) ** (1 / power))
    assert N < plan.interval[0] < plan.n < plan.interval[1]
    assert (plan.status, plan.n_more, plan.warnings) == ("planned", plan.n - N, ())
    assert plan.present_rmse == pytest.approx(PRESENT)


@pytest.mark.parametrize(
    "rmse, n, expected",
    [
        (0.6, N, set()),
        (0.31, N, {"narrowly_met"}),
        (0.013, 924, {"far_extrapolation"}),
        (0.001, None, {"out_of_reach"}),
    ],
)
def test_doubts_are_returned_and_not_emitted(rmse, n, expected):
    plan = plan_from_forecast(forecast(), brief("rmse", rmse), LowerBound())
    assert (plan.n, codes(plan)) == (n, expected)


def test_the_same_arguments_give_the_same_plan_and_are_left_alone():
    arguments = forecast(), brief("rmse", 0.13), LowerBound(n=17)
    first, second = (plan_from_forecast(*arguments).to_dict() for _ in range(2))
    assert first == second and first["n_bound"] == 17
    assert np.array_equal(arguments[0].curve.median, forecast().curve.median)


def test_no_forecast_asks_for_a_larger_pilot():
    plan = plan_from_forecast(None, brief("rmse", 0.13), LowerBound())
    assert (plan.n, plan.reason.code, plan.next_pilot) == (None, "pilot_too_small", 2 * N)
