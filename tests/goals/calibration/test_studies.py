"""A calibration's plan, its next runs, and its loop."""

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from tests.goals.calibration.models import SQUARE, emulate, grid, miss, pair, quantiles

P = grid()


def bumpy(X):
    a, b = np.asarray(X).T
    return pd.DataFrame({"u": a + 0.1 * np.sin(9 * b + 4 * a), "v": np.abs(a - 0.3) + b**2})


FIT = gpp.Calibration({"u": 0.6, "v": 0.55}, sd=0.01)
LOGS = -(((bumpy(P) - [0.6, 0.55]) / 0.01) ** 2).sum(axis=1) / 2


def test_a_settled_answer_needs_no_runs():
    plan = gpp.recommend_n(question=gpp.Calibration([0.9, 0.2], sd=0.03), **emulate(pair))
    assert plan.status == "met" and plan.present == plan.estimate.movement
    assert "10% of each interval's width" in str(plan)


@pytest.mark.slow
def test_a_plan_has_aimed_and_even_sizes_that_grow_with_the_precision():
    given = emulate(bumpy, n=14, length=0.3)
    loose, tight = (gpp.recommend_n(question=FIT, within=share, **given) for share in ("20%", "5%"))
    assert 14 < loose.n < tight.n < tight.n_spread and tight.interval[0] < tight.n
    assert tight.error_at(tight.n) == pytest.approx(0.05, rel=0.15)
    assert tight.to_html().count("<img") == 3


def test_a_batch_is_aimed_and_explores():
    points = gpp.next_points(k=8, question=FIT, **emulate(bumpy, n=24, length=0.3))
    aimed, even = (np.linalg.norm(X - quantiles(P, LOGS)[1], axis=1) for X in (points, P))
    assert np.sum(aimed < np.quantile(even, 0.03)) >= 3 and aimed.max() > np.median(even)


def test_runs_are_at_the_experiments_settings_or_among_the_candidates():
    given, fit = (
        emulate(bumpy, n=12, length=0.3),
        gpp.Calibration({"b": [0.2, 0.8], "u": 0.5}, sd=0.1),
    )
    assert set(gpp.next_points(k=6, question=fit, **given).b) == {0.2, 0.8}
    offered = SQUARE.sample(50, rng=3)
    assert len(gpp.next_points(k=6, question=fit, candidates=offered, **given).merge(offered)) == 6


@pytest.mark.slow
def test_the_loop_stops_when_it_is_settled_and_warns_of_nothing():
    *_, step = gpp.sequential_design(bumpy, SQUARE, question=FIT, batch_size=3, max_runs=60)
    assert step.stop_reason == "target" and len(step.y) < 35 and step.plan.status == "met"
    assert miss(step.estimate, quantiles(P, LOGS)) < 0.15
    assert not step.warnings and not step.estimate.warnings


@pytest.mark.slow
def test_the_loop_finds_a_second_mode_that_the_pilot_missed():
    def two(X):
        a, b = np.asarray(X).T
        return pd.DataFrame({"u": a - 0.9 * np.exp(-(((a - 0.9) / 0.15) ** 2)), "v": b})

    fit, X = gpp.Calibration([0.15, 0.5], sd=0.02), SQUARE.sample(8) * [0.7, 1]
    *_, step = gpp.sequential_design(two, SQUARE, question=fit, X=X, y=two(X), batch_size=4)
    weights = np.exp(-(((two(P) - [0.15, 0.5]) / 0.02) ** 2).sum(axis=1) / 2)
    true = np.average(P.a > 0.5, weights=weights)
    assert (step.estimate.sample.a > 0.5).mean() == pytest.approx(true, abs=0.1)


@pytest.mark.slow
@pytest.mark.allow_warnings("conflict")
def test_the_loop_gives_up_on_a_sure_conflict():
    fit = gpp.Calibration({"u": 0.1, "v": 1.6}, sd=0.01)
    *_, step = gpp.sequential_design(bumpy, SQUARE, question=fit, batch_size=6, max_runs=90)
    assert step.stop_reason == "question" and set(step.estimate.conflicts) == {"u", "v"}
    assert step.plan.n is None and step.plan.next_stage is None


@pytest.mark.parametrize("has_runs", [False, True])
def test_a_series_names_its_output(has_runs):
    X, fit = SQUARE.sample(6), gpp.Calibration({"v": 0.5}, sd=0.2)
    given = {"X": X, "y": bumpy(X).v} if has_runs else {}
    steps = gpp.sequential_design(
        lambda P: bumpy(P).v, SQUARE, question=fit, model="plain", **given
    )
    assert next(steps).estimate.output_names == ("v",)


def test_a_wrong_name_costs_one_run_at_most():
    calls = []

    def counted(X):
        calls.append(X)
        return bumpy(X)

    with pytest.raises(gpp.PlanningError, match="'w' is not there"):
        list(gpp.sequential_design(counted, SQUARE, question=gpp.Calibration([{"w": 1}], sd=1)))
    with pytest.raises(gpp.PlanningError, match="'u', 1, has no sd"):
        gpp.sequential_design(counted, SQUARE, question=gpp.Calibration([{"u": 1}]))
    assert len(calls) == 1
