"""Plans, points, diagnoses and answers for runs at several levels of fidelity."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

import gp_planning as gpp
from tests.helpers import BORDERLINE, codes
from tests.levels import COSTS, SPACE, P, design, exact, fitted, meshed, true_error, useless

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "below_nugget", "far_extrapolation")
HELD = [(0, 1), (0, 1), (40, 40)]


def words(text):
    return " ".join(str(text).split())


def test_a_plan_gives_the_runs_at_each_level_and_their_cost():
    model = fitted(30, 14)
    plan = pickle.loads(pickle.dumps(gpp.recommend_n(model, rmse=true_error(model) / 4)))
    more = plan.more_by_fidelity
    assert plan.n_by_fidelity == {5: 30 + more[5], 40: 14 + more[40]}
    assert (plan.n_runs, plan.n, plan.n_more) == (44, 44 + sum(more.values()), sum(more.values()))
    assert plan.cost == more[5] + 16 * more[40] < plan.cost_top_only and plan.cost_spent == 254
    assert plan.interval[0] < plan.cost < plan.interval[1]
    assert 1 / 2.5 < plan.present / true_error(model) < 2.5
    assert f"{more[5]} more runs at cells = 5" in words(plan) and "does not pay" not in words(plan)
    assert json.loads(json.dumps(plan.to_dict()))["n_by_fidelity"]["40"] == 14 + more[40]


def test_a_budget_and_the_picture_are_in_cost():
    model = fitted(30, 14)
    plan = gpp.recommend_n(model, tolerance=true_error(model) / 2)
    bought = gpp.recommend_n(model, tolerance=plan.target, budget=plan.cost_spent + plan.cost)
    assert bought.budget_chance == pytest.approx(0.5, abs=0.1)
    ax = bought.plot()
    (answer,) = [line for line in ax.lines if line.get_label().startswith("Answer")]
    assert ax.get_xlabel() == "Cost in all" and answer.get_xdata()[0] == pytest.approx(
        bought.budget
    )
    with pytest.raises(gpp.PlanningError, match="pass 354"):
        gpp.recommend_n(model, rmse=0.01, budget=100)


@pytest.mark.slow
def test_the_plan_comes_true():
    model = fitted(30, 14)
    plan = gpp.recommend_n(model, rmse=true_error(model) / 4)
    more = gpp.next_points(model, plan.more_by_fidelity, method="space-filling")
    assert more["cells"].value_counts().to_dict() == {
        k: n for k, n in plan.more_by_fidelity.items() if n
    }
    X = np.vstack([design(30, 14), more])
    assert true_error(gpp.AutoGP(SPACE).fit(X, meshed(X))) < 1.5 * plan.target


def test_a_useless_level_is_said_not_to_pay_and_is_not_proposed():
    model = fitted(50, 24, useless)
    plan = gpp.recommend_n(model, rmse=true_error(model) / 3)
    assert plan.more_by_fidelity[5] == 0 and plan.cost == plan.cost_top_only
    assert "does not pay" in words(plan) and set(gpp.next_points(model, 8)["cells"]) == {40}


def test_the_level_of_a_point_follows_its_cost():
    def levels(cost):
        bounds = {"a": (0, 1), "b": (0, 1), "cells": gpp.Fidelity(costs={5: cost, 40: 16})}
        return gpp.next_points(fitted(30, 14), 12, bounds=bounds)["cells"].tolist()

    assert levels(0.01).count(5) > 9 and levels(15).count(40) > 9


def test_candidates_are_offered_at_every_level_unless_they_name_one():
    model, free = fitted(30, 14), pd.DataFrame(P[:60, :2], columns=["a", "b"])
    points = gpp.next_points(model, 5, candidates=free)
    assert 5 in set(points["cells"]) and set(points["a"]) <= set(free["a"])
    named = free.assign(cells=[5, 40] * 30)
    assert len(gpp.next_points(model, 40, candidates=named).merge(named)) == 40


def mesh_as_an_input(X, y):
    return gpp.AutoGP().fit(X, y)


def pipeline(X, y):
    kernel = ConstantKernel() * Matern([0.5, 0.5, 3.0], (1e-2, 1e3), nu=2.5)
    process = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True)
    return make_pipeline(MinMaxScaler(), process).fit(X, y)


@pytest.mark.allow_warnings("too_few_top_runs", "stopped_short")
@pytest.mark.parametrize("n_fine", [1, 2, 6])
@pytest.mark.parametrize("make", [gpp.AutoGP(SPACE).fit, mesh_as_an_input, pipeline])
def test_too_few_runs_at_the_top_cannot_tell(n_fine, make):
    X = design(20, n_fine)
    model, bounds = make(X, meshed(X)), None if hasattr(make, "__self__") else HELD
    plan = gpp.recommend_n(model, rmse=5.0, bounds=bounds)
    assert (plan.status, plan.present, plan.reason.code) == ("unknown", None, "too_few_top_runs")
    assert plan.next_pilot == 28 and f"Make {8 - n_fine} more at" in words(plan)
    assert (np.asarray(gpp.next_points(model, 8 - n_fine, bounds=bounds))[:, 2] == 40).all()
    if n_fine > 1:
        check = gpp.diagnose(model, bounds=bounds)
        assert np.isnan(check.present_rmse) and "cannot tell" in str(check)
        assert gpp.estimate(model, gpp.Mean(), bounds=bounds).reason.code == "too_few_top_runs"


@pytest.mark.slow
@pytest.mark.allow_warnings("stopped_short", "no_skill", "overconfident")
@pytest.mark.parametrize("make", [mesh_as_an_input, pipeline])
def test_a_mesh_that_is_only_held_is_judged_on_its_own_runs(make):
    X = design(120, 24)
    model = make(X, useless(X))
    plan, check = gpp.recommend_n(model, rmse=0.05, bounds=HELD), gpp.diagnose(model, bounds=HELD)
    assert plan.status != "met" and 0.5 < plan.present / true_error(model) < 2
    assert plan.n_runs == check.n_runs == 144 and all(w.run >= 120 for w in check.worst_runs)
    assert plan.cost is None and "data_outside_bounds" not in codes(plan)


@pytest.mark.slow
@pytest.mark.allow_warnings("stopped_short", "overconfident", "underconfident")
def test_your_own_model_gets_a_mix_and_a_better_model():
    X = design(26, 14)
    model, bounds = pipeline(X, meshed(X)), [(0, 1), (0, 1), gpp.Fidelity(costs=COSTS)]
    better = gpp.improve(model, rmse=0.01, bounds=bounds)
    assert better.plan_before.more_by_fidelity[5] > 0
    assert set(gpp.next_points(model, 20, bounds=bounds)[:, 2]) <= {5, 40}
    assert true_error(better.model) <= true_error(model) and "at a cost of" in words(better)


@pytest.mark.allow_warnings("holdout_overlap", "underconfident", "overconfident")
def test_a_holdout_counts_only_at_the_top():
    model, X = fitted(), np.vstack([P[:40], P[40:80] * [1, 1, 1 / 8]])
    check = gpp.diagnose(model, holdout=(X, meshed(X)))
    assert check.holdout_rmse == pytest.approx(
        np.sqrt(np.mean((model.predict(P[:40]) - exact(P[:40])) ** 2))
    )
    with pytest.raises(gpp.PlanningError, match="No run of the holdout is at cells = 40"):
        gpp.diagnose(model, holdout=(X[40:], meshed(X[40:])))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("question", "truth"),
    [
        (gpp.Probability(above=3.8), lambda y: np.mean(y > 3.8)),
        (gpp.Mean(), np.mean),
        (gpp.Quantile(0.9), lambda y: np.quantile(y, 0.9)),
    ],
)
def test_a_question_is_answered_for_the_top_and_sized_in_cost(question, truth):
    model, rng = fitted(30, 14), np.random.default_rng(0)
    answer = gpp.estimate(model, question, inputs={"a": stats.uniform(), "b": stats.uniform()})
    low, high = answer.interval
    assert low < truth(exact(rng.random((400_000, 2)))) < high and answer.n_runs == 44
    plan = gpp.recommend_n(model, question=question, within=(high - low) / 6)
    assert 0 < plan.cost < plan.cost_top_only and plan.n == sum(plan.n_by_fidelity.values())
    assert 5 in set(gpp.next_points(model, 10, question=question)["cells"])


def test_what_has_no_meaning_is_refused():
    X = design(20, 10)
    untimed = gpp.AutoGP([(0, 1), (0, 1), gpp.Fidelity(levels=[5, 40])]).fit(X, meshed(X))
    for call, message in [
        (lambda: gpp.recommend_n(untimed, rmse=0.01), "have no costs"),
        (lambda: gpp.recommend_n(fitted(), rauv=0.01), "a kernel for each level"),
        (lambda: gpp.next_points(fitted(), {7: 3}), "Fidelity has"),
        (lambda: gpp.recommend_n(fitted(), bounds=[(0, 1), (0, 1), (5, 5)]), "Keep the levels"),
    ]:
        with pytest.raises(gpp.PlanningError, match=message):
            call()


@pytest.mark.allow_warnings("jump")
def test_a_jump_that_only_the_coarse_runs_show_keeps_a_target_from_being_sure():
    def stepped(X):
        return (X[:, 0] + 0.5 * X[:, 1] + 0.05 * (X[:, 2] == 5) > 0.8) + 0.3 * X[:, 0] ** 2

    plan = gpp.recommend_n(fitted(80, 12, stepped), rmse=0.4)
    assert plan.n_safe is None and "jump" in codes(plan)


@pytest.mark.slow
def test_the_interval_allows_for_noise_that_few_fine_runs_pass_for_detail():
    for seed in (0, 2, 5):
        X = np.asarray(SPACE.sample(80, rng=seed), dtype=float)
        y = meshed(X) + 0.05 * np.random.default_rng(seed).standard_normal(80)
        model = gpp.AutoGP(SPACE).fit(X, y)
        assert gpp.diagnose(model).present_interval[1] > np.hypot(true_error(model), 0.05)


@pytest.mark.slow
@pytest.mark.allow_warnings("replicated_design")
def test_the_mean_of_a_random_simulator_is_planned_and_priced_at_the_top():
    X = np.repeat(design(40, 16), 3, axis=0)
    model = gpp.AutoGP(SPACE).fit(X, meshed(X) + np.random.default_rng(0).normal(0, 0.05, len(X)))
    plan = gpp.recommend_n(model, rmse=0.02, of="mean")
    assert plan.more_by_fidelity == {5: 0, 40: plan.n_more} and plan.cost == 16 * plan.n_more > 0
