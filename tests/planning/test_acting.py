"""The chance of a size, the next stage and the table, against a curve with closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gp_planning as gpp
from gp_planning._goals.bound import LowerBound
from gp_planning._planning.assembly import combined
from gp_planning.kernels import SquaredExponential
from tests.forecast.curves import power_law
from tests.goals.test_sizing import PRESENT, N, brief, forecast, plan_from_forecast

LOG_SD = 0.1


def plan_for(rmse, bound=None, **changes):
    return plan_from_forecast(
        replace(forecast(), **changes), brief("rmse", rmse), LowerBound(bound)
    )


def size_with_chance(chance, rmse):
    return math.ceil(N * PRESENT / rmse * np.exp(LOG_SD * stats.norm.ppf(chance)))


def test_the_chance_is_the_normal_probability():
    plan, sizes = plan_for(0.13), np.array([80, 85, 93, 100, 110])
    exact = stats.norm.cdf(np.log(0.13 * sizes / (N * PRESENT)) / LOG_SD)
    assert plan.chance_at(sizes) == pytest.approx(exact, abs=0.01)
    assert plan.chance_at(plan.n - 1) < 0.5 <= plan.chance_at(plan.n)
    assert 0 < plan.chance_at(N) < 0.01 and 0.98 < plan.chance_at(100 * N) < 1
    with pytest.raises(gpp.PlanningError, match="not a number of runs"):
        plan.chance_at(0)


def test_the_headline_gives_the_odds_and_the_safe_size():
    plan = plan_for(0.13)
    assert plan.n_safe == size_with_chance(0.9, 0.13)
    assert f"an even bet; {plan.n_safe} in all give a 90% chance" in str(plan).splitlines()[1]


def test_a_forecast_with_no_upper_end_calls_no_size_safe():
    plan = plan_for(0.13, is_checked=False)
    assert plan.n_safe is None and plan.chance_at(10**6) <= 0.75
    assert "cannot tell what size is safe" in str(plan) and "sure of" not in plan.details


@pytest.mark.parametrize(
    "rmse, stage",
    [(0.13, size_with_chance(0.2, 0.13)), (0.03, 4 * N), (0.29, 42), (0.25, 46), (0.6, None)],
)
def test_the_next_stage_seldom_overshoots_and_is_worth_a_stop(rmse, stage):
    assert plan_for(rmse).next_stage == stage


def test_the_table_says_what_more_runs_buy_even_if_the_target_is_out_of_reach():
    rows = [line.split() for line in plan_for(0.001).details.splitlines()]
    table = {row[0]: row[1:3] for row in rows if row and row[0] in ("1.5", "2", "4", "8")}
    assert {k: (int(n), float(error)) for k, (n, error) in table.items()} == {
        f"{k:g}": (k * N, pytest.approx(PRESENT / k, rel=0.02)) for k in (1.5, 2, 4, 8)
    }


@pytest.mark.parametrize(("bound", "is_hedged"), [(50, False), (90, True), (5925, True)])
def test_a_bound_is_stated_flatly_only_below_the_interval(bound, is_hedged):
    assert ("so fewer may do" in " ".join(plan_for(0.13, bound=bound).details.split())) == is_hedged


def test_an_rauv_target_leaves_nothing_to_chance():
    plan = gpp.recommend_n(SquaredExponential([2.0, 2.0]), rauv=0.05)
    assert plan.chance_at([plan.n - 1, plan.n]).tolist() == [0, 1]
    assert plan.next_stage == plan.n_safe == plan.n


def output_plan(name, n_runs, present, n_outputs, log_sd=LOG_SD):
    curve = power_law(n_runs, present, 1.0, log_sd)
    asked = replace(brief("rmse", 0.1), output=name, n_runs=n_runs, n_outputs=n_outputs)
    return plan_from_forecast(replace(forecast(), curve=curve), asked, LowerBound())


def test_further_runs_serve_outputs_with_different_numbers_of_runs():
    many, few = output_plan("many", 200, 0.1101, 2), output_plan("few", 30, 0.299, 2)
    plan = combined([many, few])
    assert many.n > few.n and (plan.output, plan.n_more) == ("few", 60)
    assert plan.n == plan.n_runs + plan.n_more and plan.error_at(plan.n) <= 0.1
    assert plan.n_safe - plan.n_runs == max(part.n_safe - part.n_runs for part in (many, few))
    assert plan.chance_at(plan.n) == pytest.approx(0.5, abs=0.03)
    assert "an even bet for few" in str(plan) and "each output a 90% chance" in str(plan)


@pytest.mark.slow
def test_the_interval_of_eight_outputs_holds_at_its_level():
    rng, held = np.random.default_rng(0), []
    for _ in range(100):
        # Every output truly needs 100 runs, and each forecast errs as its own band says.
        presents = 0.25 * np.exp(0.25 * rng.standard_normal(8))
        plans = [output_plan(f"y{k}", N, present, 8, 0.25) for k, present in enumerate(presents)]
        low, high = combined(plans).interval
        held.append(low <= 100 <= high)
    assert np.mean(held) >= 0.87
