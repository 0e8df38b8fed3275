"""No report contradicts itself, over many seeded pilots and targets."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

import gp_planning as gpp
from benchmarks.simulators.generated import generated
from gp_planning._report.plan_content import plan_content
from tests.helpers import codes, cube, fit

SIMULATORS = [
    simulator for simulator in map(generated, range(200_000, 200_090)) if simulator.d <= 6
][:30]
BOUND = "Theoretical bound"


def plans_for(index):
    simulator, rng = SIMULATORS[index], np.random.default_rng(index)
    n = max(int(rng.choice([2, 4, 10, 15]) * simulator.d), 6)
    runs = simulator.runs(n, index, "random")
    y = runs.y + rng.choice([0, 0, 0.1, 3]) * runs.y.std() * rng.standard_normal(n)
    if index % 5 == 0:
        y = np.column_stack([y, np.sin(6 * runs.X[:, 0]) + runs.X[:, -1]])
    bounds = [None, cube(simulator.d), [(0, 1.5)] * simulator.d][index % 3]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = fit(runs.X, y, nugget=index % 2 == 0)
        for target in np.exp(rng.uniform(np.log([0.3, 0.03, 0.003]), np.log([0.95, 0.3, 0.03]))):
            yield gpp.recommend_n(model, nrmse=target, bounds=bounds, quick=index % 6 != 0)


def check_sizes(plan):
    low, high = plan.interval
    assert plan.n_runs <= low <= plan.n <= (plan.n_safe or plan.n) <= (high or np.inf)
    assert (plan.n_safe is None) == (high is None)
    assert plan.error_at(plan.n) <= plan.target * (1 + 1e-9) and plan.chance_at(plan.n) >= 0.499
    assert (np.diff(plan.chance_at(plan.n_runs * np.array([1, 1.5, 2, 4, 8]))) >= -0.01).all()
    if plan.n_more:
        assert plan.present > plan.target and plan.chance_at(plan.n - 1) <= 0.501
        assert plan.n_runs < plan.next_stage <= plan.n
    if plan.n_safe:
        assert plan.chance_at(plan.n_safe) >= 0.899


def check_stages(plan):
    """Whatever asks for another pilot asks for the plan's next stage."""
    asked = {dict(finding.details).get("next_pilot") for finding in plan._findings}
    assert asked | {plan.next_pilot} <= {plan.next_stage, None}
    assert plan.next_stage is None or plan.next_stage > plan.n_runs
    assert plan.status != "met" or plan.next_stage is None


def check_bound(plan):
    """The report speaks of the bound in one way if it is below every size, and else in another."""
    low = min(filter(None, [plan.interval[0], plan.n_spread, plan.n_optimal]))
    if plan.n_bound is not None:
        at, just_above, below = (
            re.sub(r"[\d,]", "", dict(plan_content(replace(plan, n_bound=n)).facts)[BOUND])
            for n in (low, low + 1, low - 1)
        )
        assert below == at != just_above


@pytest.mark.parametrize("index", range(len(SIMULATORS)))
@pytest.mark.slow
def test_a_report_agrees_with_itself(index):
    for whole in plans_for(index):
        for plan in {whole, *whole.per_output}:
            check_stages(plan)
            check_bound(plan)
            if plan.n is None:
                assert not (plan.curve.error <= plan.target).any()
            else:
                check_sizes(plan)
        for plan in whole.per_output:
            if "no_skill" in codes(plan):
                assert plan.present >= 0.94
