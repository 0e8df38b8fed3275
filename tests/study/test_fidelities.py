"""A study that chooses among levels of fidelity, within a budget in cost."""

import time

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from tests.levels import SPACE, exact, meshed, true_error, useless

pytestmark = pytest.mark.slow


def last(simulator=meshed, space=SPACE, **options):
    return [*gpp.sequential_design(simulator, space, **{"batch_size": 2, **options})][-1]


def test_it_meets_a_tolerance_for_less_than_fine_runs_alone():
    mixed, fine = (
        last(tolerance=0.02),
        last(exact, [(0, 1)] * 2, tolerance=0.02, max_runs=99, batch_size=6),
    )
    assert mixed.stop_reason == fine.stop_reason == "target" and mixed.cost < 0.6 * 16 * len(fine.y)
    assert true_error(mixed.model) < 0.02 / 2 and mixed.plot().get_xlabel() == "Cost in all"


def test_it_keeps_to_its_budget_logs_the_level_and_resumes(tmp_path):
    log, calls = tmp_path / "runs.csv", []

    def counted(X):
        calls.append(X)
        return useless(X)

    first, second = last(counted, budget=230, log=log), last(counted, budget=330, log=log)
    levels = pd.read_csv(log, comment="#")["cells"]
    assert first.stop_reason == second.stop_reason == "budget" and len(calls) == len(levels)
    assert 214 < first.cost <= 230 and 314 < second.cost == levels.map({5: 1, 40: 16}).sum() <= 330


def test_costs_come_from_the_seconds():
    def slow(X):
        time.sleep(np.where(X[:, 2] == 40, 0.05, 0.005).sum())
        return meshed(X)

    space = gpp.Space({"a": (0, 1), "b": (0, 1), "cells": gpp.Fidelity(levels=[5, 40])})
    step = last(slow, space, rmse=1e-4, max_runs=50, vectorized=True)
    coarse, fine = step.plan._allocation.ladder.prices
    assert 0.005 <= coarse < fine and fine >= 0.05 and len(step.y) == 50
    assert step.plan.hours == pytest.approx(step.plan.cost / 3600)


@pytest.mark.allow_warnings("failed_runs", "failing_region")
def test_failed_runs_are_paid_for():
    step = last(lambda X: np.where(X[:, 0] > 0.85, np.nan, meshed(X)), budget=300)
    levels = np.append(step.X["cells"], step.failed[:, 2])
    assert len(step.failed) and step.cost == np.where(levels == 40, 16, 1).sum() <= 300


def test_it_finds_a_chance():
    step = last(question=gpp.Probability(above=3.9), within="3%")
    truth = np.mean(exact(np.random.default_rng(0).random((400_000, 2))) > 3.9)
    assert step.stop_reason == "target" and step.estimate.value == pytest.approx(truth, rel=0.05)
    assert (step.X["cells"] == 5).mean() > 0.7 and (step.X["cells"] == 40).sum() >= 12


def test_it_calibrates():
    def two(X):
        return {"y": meshed(X), "z": X[:, 0] + 0.5 * X[:, 1] ** 2 + 2 / X[:, 2]}

    there = np.array([[0.2, 0.3, 40]])
    seen = {name: float(value[0]) for name, value in two(there).items()}
    step = last(two, question=gpp.Calibration(seen, sd=0.02))
    low, high = np.transpose(step.estimate.interval)
    assert step.stop_reason == "target" and ((low < there[0, :2]) & (there[0, :2] < high)).all()


def test_a_curve_is_emulated_at_the_top():
    def curve(X):
        return meshed(X)[:, None] * np.linspace(1, 2, 8) + X[:, :1] * np.linspace(0, 1, 8) ** 2

    step = last(curve, model="curve", nrmse=0.03)
    X = np.column_stack([np.random.default_rng(0).random((200, 2)), np.full(200, 40)])
    assert step.stop_reason == "target" and step.plan.cost == 0
    assert np.std(step.model.predict(X) - curve(X)) < 0.03 * curve(X).std(axis=0).mean()


def test_a_budget_must_be_a_cost_that_pays_for_a_pilot():
    with pytest.raises(gpp.PlanningError, match="cannot pay for a pilot"):
        last(budget=100)
    with pytest.raises(gpp.PlanningError, match="cannot pay for a pilot of 200 runs"):
        last(budget=300, n_initial=200)
    with pytest.raises(gpp.PlanningError, match="takes a Fidelity"):
        last(exact, [(0, 1)] * 2, budget=100)


def test_levels_that_agree_exactly_stay_positive_definite():
    step = last(exact, rmse=1e-4, batch_size=5, budget=420)
    assert true_error(step.model) < 1e-4


@pytest.mark.allow_warnings("failed_runs", "failing_region")
def test_a_coarse_level_that_fails_in_one_part_takes_nothing_from_the_top():
    def unstable(X):
        return np.where((X[:, 0] > 0.6) & (X[:, 2] == 5), np.nan, meshed(X))

    step = last(unstable, rmse=0.03, budget=900)
    assert len(step.failed) and not step.failing_share
    assert step.stop_reason == "target" and true_error(step.model) < 0.03
