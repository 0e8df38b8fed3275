"""A plan follows from a curve and a brief alone: there is no model in this file."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gp_planning._forecast.result import Forecast
from gp_planning._goals.arguments import read_target
from gp_planning._goals.bound import LowerBound
from gp_planning._goals.forecast_sizing import follow_up_from_forecast
from gp_planning._goals.sizing import SizingRule, size_from_curve
from gp_planning._goals.target import Brief
from gp_planning._planning.assembly import make_plan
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
        level=target.level(None, SD),
        target_rmse=target.as_rmse(None, SD),
        findings=(),
    )


def plan_from_forecast(forecast, brief, bound):
    return make_plan(replace(follow_up_from_forecast(forecast, brief), bound=bound))._worded()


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
def test_findings_are_returned_and_not_emitted(rmse, n, expected):
    plan = plan_from_forecast(forecast(), brief("rmse", rmse), LowerBound())
    assert (plan.n, codes(plan)) == (n, expected)


def test_the_same_arguments_give_the_same_plan_and_are_left_alone():
    arguments = forecast(), brief("rmse", 0.13), LowerBound(n=17)
    first, second = (plan_from_forecast(*arguments).to_dict() for _ in range(2))
    assert first == second and first["n_bound"] == 17
    assert np.array_equal(arguments[0].curve.log_errors, forecast().curve.log_errors)


def test_no_forecast_asks_for_a_larger_pilot():
    plan = plan_from_forecast(None, brief("rmse", 0.13), LowerBound())
    assert (plan.n, plan.reason.code, plan.next_pilot) == (None, "pilot_too_small", 2 * N)


def test_a_rule_sets_the_stage_and_the_fewest_further_runs():
    curve, rule = power_law(N, PRESENT, 1.0), SizingRule(0.5, tested_multiple=4, farthest_high=100)
    size = size_from_curve(curve, 0.13, rule, 0.9)
    assert size.next_stage == size.n == math.ceil(N * PRESENT / 0.13)
    assert size_from_curve(curve, 0.13, replace(rule, stage_chance=0.1), 0.9).next_stage < size.n
    assert size_from_curve(curve, 1.0, rule, 0.9).n == N
    assert size_from_curve(curve, 1.0, replace(rule, least_more=1), 0.9).n == N + 1


def test_a_finite_region_caps_every_size_and_drops_what_was_said_of_a_larger_one():
    far = size_from_curve(power_law(N, PRESENT, 1.0), 0.013, SizingRule(0.2, 8, 1000), 0.9)
    capped = far.capped(100, N)
    assert (capped.low, capped.n, capped.high, capped.safe, capped.next_stage) == (100,) * 5
    assert far.findings and not capped.findings
