"""The chance of missing any of several limits, against closed forms."""

import json
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gp_planning as gpp
from tests.helpers import BORDERLINE, codes, cube, fit, sobol

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
X, MANY = sobol(30, 3), sobol(2**16, 3, 5)
SPEC = gpp.Probability(above={"a": 0.95, "b": 0.9}, below={"a": 0.1})
YIELD = 0.85 * 0.9


def outputs(P):
    a, b, c = np.asarray(P).T
    noise = np.random.default_rng(0).normal(size=len(a))
    return pd.DataFrame({"a": a, "b": b, "tail": np.exp(6 * c), "noise": noise, "flat": 2.0})


@cache
def model():
    return gpp.AutoGP(cube(3)).fit(X, outputs(X))


@cache
def answer():
    return gpp.estimate(model(), SPEC)


def test_the_answer_has_the_yield_and_each_limits_share():
    found = answer()
    assert found.value == pytest.approx(1 - YIELD, abs=0.002) and found.yield_ == 1 - found.value
    assert found.yield_interval == pytest.approx(1 - np.array(found.interval)[::-1])
    own = {(one.output, one.side, one.limit): one.chance for one in found.limits}
    exact = {("a", "below", 0.1): 0.1, ("a", "above", 0.95): 0.05, ("b", "above", 0.9): 0.1}
    assert own == pytest.approx(exact, abs=0.002)
    assert [one.share * found.value for one in found.limits] == pytest.approx(list(own.values()))
    assert found.limits[2].n_missed == np.sum(X[:, 1] > 0.9)


def test_it_is_printed_drawn_and_stored():
    found, words = answer(), " ".join(str(answer()).split())
    assert words.startswith("The chance that a is below 0.1 or above 0.95, or b is above 0.9 is 23")
    assert "Yield 76." in words and "modelled by itself" in words and "lower x1" in words
    limits, drivers = found.plot().figure.axes[1:]
    assert sorted(bar.get_width() for bar in limits.patches) == sorted(
        one.chance for one in found.limits
    )
    assert drivers.get_yticklabels()[-1].get_text() == "x2"
    plt.close("all")
    stored = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert stored["limits"][0]["side"] == "below" and stored["drivers"][2]["move"] is None


def test_the_drivers_have_the_indices_and_slopes_of_normal_tails():
    """A run misses if x0 > 1.5, or if |x1| > 2. The third input is idle, but follows the first."""
    joint = stats.multivariate_normal(np.zeros(3), [[1, 0, 0.6], [0, 1, 0], [0.6, 0, 1]])
    P = 8 * sobol(20, 3) - 4
    question = gpp.Probability(above={0: 1.5, 1: 2}, below={1: -2})
    found = gpp.estimate(gpp.AutoGP().fit(P, P[:, :2]), question, inputs=joint)
    drivers = {driver.name: driver for driver in found.drivers}
    first, second = stats.norm.cdf(1.5), 1 - 2 * stats.norm.sf(2)
    variance = first * second * (1 - first * second)
    both_pass = stats.multivariate_normal([0, 0], [[1, 0.36], [0.36, 1]]).cdf([1.5, 1.5])
    exact = second * (first - both_pass) / variance, first * second * (1 - second) / variance, 0
    assert [drivers[f"x{j}"].index for j in range(3)] == pytest.approx(exact, abs=0.04)
    assert [drivers[f"x{j}"].move for j in range(3)] == ["down", None, None]
    moved = (1 - stats.norm.cdf(1.6) * second) / (1 - first * second) - 1
    assert drivers["x0"].step == pytest.approx(0.1, abs=0.005)
    assert drivers["x0"].change == pytest.approx(moved, abs=0.03)


@pytest.mark.slow
def test_where_most_runs_miss_the_move_still_lessens_that():
    found = gpp.estimate(model(), gpp.Probability(above={"a": 0.3}, below={"b": 0.6}))
    assert found.value == pytest.approx(1 - 0.3 * 0.4, abs=0.002)
    assert {one.name: one.move for one in found.drivers} == {"x0": "down", "x1": "up", "x2": None}


def test_one_output_may_have_both_sides():
    found = gpp.estimate(model(), gpp.Probability(below=0.1, above=0.95), output="a")
    assert found.value == pytest.approx(0.15, abs=0.002) and "modelled by itself" not in str(found)


@pytest.mark.slow
def test_rare_limits_are_each_found():
    P, limits = 12 * sobol(30, 3) - 6, np.array([5, 4.5, 4.7])
    question = gpp.Probability(below={0: -5}, above={0: 4.5, 1: 4.7})
    found = gpp.estimate(gpp.AutoGP().fit(P, P[:, :2]), question, bounds=[stats.norm()] * 3)
    assert [one.chance for one in found.limits] == pytest.approx(stats.norm.sf(limits), rel=0.1)
    assert found.value == pytest.approx(stats.norm.sf(limits).sum(), rel=0.02)


@pytest.mark.allow_warnings("constant_output")
@pytest.mark.parametrize("far", [{"b": 9}, {"noise": 40}, {"flat": 2}], ids=str)
@pytest.mark.slow
def test_a_limit_that_is_plainly_far_blocks_nothing_whatever_its_model(far):
    found = gpp.estimate(model(), gpp.Probability(above={"a": 0.9} | far, below={"a": -50}))
    assert found.status == "answered" and found.interval == pytest.approx((0.1, 0.1), abs=0.003)
    assert found.limits[-1].chance == 0 < found.limits[-1].interval[1]
    assert codes(found) == ({"constant_output"} if "flat" in far else set())


@pytest.mark.allow_warnings("no_skill", "collapsed_lengthscale", "far_limit", "constant_output")
@pytest.mark.parametrize(
    ("limits", "culprit"),
    [({"a": 0.9, "noise": 1.5}, "noise"), ({"a": 3, "b": 9}, "a"), ({"a": 0.9, "flat": 1}, "flat")],
)
@pytest.mark.slow
def test_the_limit_that_leaves_no_answer_is_named(limits, culprit):
    found = gpp.estimate(model(), gpp.Probability(above=limits))
    assert found.status == "unknown" and found.reason.message.startswith(f"{culprit}: ")
    assert np.ptp(found.interval) > 0.05 and not found.drivers


@pytest.mark.allow_warnings("unseen_limit")
@pytest.mark.slow
def test_a_limit_that_no_run_is_near_counts_if_the_output_can_reach_it():
    P = X[X[:, 2] < 0.88]
    fitted = gpp.AutoGP(cube(3)).fit(P, outputs(P)[["a", "tail"]])
    found = gpp.estimate(fitted, gpp.Probability(above={"a": 0.8, "tail": np.exp(6 * 0.96)}))
    assert found.status == "answered" and found.interval[0] < 1 - 0.8 * 0.96 < found.interval[1]
    assert found.limits[1].n_missed == 0 and [w.output for w in found.warnings] == ["tail"]
    assert np.ptp(found.limits[1].interval) > 5 * np.ptp(found.limits[0].interval)


def rough(P):
    """The first output is the harder one to model, and the last hides its border where x1 > 0.5."""
    a, b = np.asarray(P).T[:2]
    return np.column_stack([a + 0.1 * np.abs(np.sin(7 * b)), b])


@pytest.mark.slow
def test_runs_go_to_the_limit_in_doubt_and_not_where_another_hides_it():
    P = sobol(20, 2)
    fitted, question = gpp.AutoGP(cube(2)).fit(P, rough(P)), gpp.Probability(above={0: 0.7, 1: 0.5})
    aimed = gpp.next_points(fitted, 12, question=question)[:9]
    assert np.all(aimed[:, 1] < 0.55) and np.all(np.abs(rough(aimed)[:, 0] - 0.7) < 0.1)
    alone = gpp.next_points(fitted, 12, question=gpp.Probability(above={0: 0.7}))[:9]
    assert np.sum(alone[:, 1] > 0.55) >= 2


@pytest.mark.slow
def test_the_planned_runs_narrow_the_interval_of_a_users_model():
    P, question = sobol(20, 2), gpp.Probability(above={0: 0.9, 1: 0.9})
    first, options = fit(P, rough(P)), {"question": question, "bounds": cube(2)}
    width = np.ptp(gpp.estimate(first, question, bounds=cube(2)).interval) / 2
    plan = gpp.recommend_n(first, within=width / 2, **options)
    P = np.vstack([P, gpp.next_points(first, plan.n_safe - 20, **options)])
    low, high = gpp.estimate(fit(P, rough(P)), question, bounds=cube(2)).interval
    assert 20 < plan.n <= plan.n_spread and high - low < width
    assert low < np.mean((rough(MANY) > 0.9).any(axis=1)) < high


@pytest.mark.allow_warnings("failures_left_out")
@pytest.mark.slow
def test_failed_runs_count_in_the_whole_chance_and_not_in_a_limits_own():
    question = gpp.Probability(above=SPEC.above, below=SPEC.below, count_failures=True)
    found = gpp.estimate(model(), question, failed=X[:10] + 1e-3)
    assert found.value == pytest.approx(1 - YIELD * 30 / 40, abs=0.02)
    assert [one.chance for one in found.limits] == pytest.approx([0.1, 0.05, 0.1], abs=0.002)


@pytest.mark.slow
def test_a_study_takes_its_outputs_names_from_the_simulator_and_then_from_its_log(tmp_path):
    def simulator(P):
        named = {"a": P[:, 0], "b": P[:, 1], "flat": 0 * P[:, 0]}
        return named if P[0, 0] < 0.5 else pd.DataFrame(named)[["flat", "b", "a"]]

    options = {"question": SPEC, "log": tmp_path / "runs.csv", "batch_size": 14, "max_runs": 90}
    *_, step = gpp.sequential_design(simulator, cube(2), **options)
    assert (step.stop_reason, len(step.y), step.warnings) == ("target", 24, ())
    assert step.estimate.yield_ == pytest.approx(YIELD, abs=0.003) and "Yield" in str(step)
    log = pd.read_csv(options["log"])
    assert log["a"].equals(log["x0"]) and log["b"].equals(log["x1"])
    (again,) = gpp.sequential_design(pytest.fail, cube(2), **options)
    assert again.estimate.value == step.estimate.value


def test_a_study_whose_simulator_lacks_the_names_stops_after_one_run():
    with pytest.raises(gpp.PlanningError, match="'a' is not there. Pick from: y0, y1") as caught:
        list(gpp.sequential_design(lambda P: P, cube(2), question=SPEC))
    assert len(caught.value.step.y) == 1


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"above": {}}, "at least one limit"),
        ({"above": {"a": 1}, "below": 0}, "Name it for each"),
        ({"above": {"a": 0.2}, "below": {"a": 0.8}}, "in a. .* the lower one as below"),
        ({"above": {"a": "high"}}, r"above\['a'\]='high'"),
        ({"above": {"gain": 1}}, "'gain' is not there. Pick from: a, b"),
        ({"above": {7: 1}}, "7 is not there"),
        ({"above": 1}, r"there are 5.*above=\{'a': 1\}"),
        ({"above": {"flat": 3}}, "flat is constant"),
    ],
)
def test_limits_that_will_not_do_are_refused(limits, words):
    with pytest.raises(gpp.PlanningError, match=words):
        gpp.estimate(model(), gpp.Probability(**limits))
