"""Runs that are planned for a question, aimed at it, and made until it is answered."""

import io
import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gp_planning as gpp
from gp_planning._cli.main import main
from tests.helpers import BORDERLINE, cube, fit, sobol, wavy
from tests.study.programs import posix

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "far_limit", "failed_runs", "failing_region")
X, MANY = sobol(20, 2), sobol(2**16, 2, 1)


def kinked(P):
    return np.abs(np.sin(4 * P[:, 0]) - P[:, 1]) + P[:, 0]


RISK = gpp.Probability(above=float(np.quantile(kinked(MANY), 0.9)))


@cache
def pilot():
    return gpp.AutoGP(cube(2)).fit(X, kinked(X))


def test_most_of_a_batch_lies_near_the_limit_and_apart():
    points = gpp.next_points(pilot(), 8, question=RISK)
    assert np.sum(np.abs(kinked(points) - RISK.above) < 0.2) >= 5
    later = gpp.next_points(pilot(), 4, question=RISK, pending=points)
    assert len(np.unique(np.vstack([X, points, later]).round(2), axis=0)) == 32
    offered = MANY[:200]
    chosen = gpp.next_points(pilot(), 5, question=RISK, candidates=offered)
    assert len(np.unique(np.vstack([offered, chosen]), axis=0)) == 200


@pytest.mark.slow
def test_the_planned_runs_narrow_the_interval():
    now = np.ptp(gpp.estimate(pilot(), RISK).interval) / 2
    plan = pickle.loads(pickle.dumps(gpp.recommend_n(pilot(), question=RISK, within=now / 4)))
    assert plan.present == pytest.approx(now) and 20 < plan.n <= plan.n_spread
    assert plan.error_at(plan.n) <= now / 4 < plan.error_at(plan.n - 1)
    P = np.vstack([X, gpp.next_points(pilot(), plan.n_more, question=RISK)])
    later = gpp.estimate(gpp.AutoGP(cube(2)).fit(P, kinked(P)), RISK)
    assert np.ptp(later.interval) / 2 < now / 2
    assert "aimed at the question" in plan.details and plan.plot().lines
    assert gpp.recommend_n(pilot(), question=RISK, within=1.1 * now).status == "met"


@pytest.mark.parametrize(
    "option",
    [{"bootstrap": 5}, {"design": "optimal"}, {"quick": True}, {"of": "mean"}, {"rmse": 1}],
    ids=str,
)
def test_an_option_that_a_plan_cannot_use_is_refused_by_name(option):
    with pytest.raises(gpp.PlanningError, match=f"Leave {next(iter(option))}= out"):
        gpp.recommend_n(pilot(), question=RISK, **option)


@pytest.mark.parametrize(
    "option",
    [
        {"method": "entropy"},
        {"of": "mean"},
        {"variogram": "linear"},
        {"estimator": "ols"},
        {"n_terms": 4},
        {"accuracy": 0.2},
    ],
    ids=str,
)
def test_an_option_that_the_points_cannot_use_is_refused_by_name(option):
    with pytest.raises(gpp.PlanningError, match=f"{next(iter(option))}=.*out"):
        gpp.next_points(pilot(), question=RISK, **option)


@pytest.mark.slow
def test_a_simulator_that_is_said_to_be_random_needs_averaging():
    """To narrow an average fourfold takes 16 times the runs, where a smooth fit takes far fewer."""
    runs = sobol(40, 2)
    model = fit(runs, wavy(runs) + np.random.default_rng(0).normal(0, 0.2, 40), nugget=True)
    options = {"question": gpp.Mean(), "bounds": cube(2), "of": "mean"}
    within = np.ptp(gpp.estimate(model, gpp.Mean(), bounds=cube(2)).interval) / 8
    exact, noisy = (
        gpp.recommend_n(model, within=within, deterministic=said, **options).n
        for said in (True, False)
    )
    assert exact < 8 * 40 < noisy < 32 * 40


def last(simulator, bounds, question, **options):
    options = {"max_runs": 100, "batch_size": 6, "question": question} | options
    return list(gpp.sequential_design(simulator, bounds, **options))[-1]


@pytest.mark.slow
def test_a_study_finds_a_rare_limit_and_a_second_way_of_failing():
    """Near the pilot, the output shows only the first."""

    def simulator(Z):
        return np.maximum(Z[:, 0], 4 + 3 * (-Z[:, 1] - 4))

    step = last(simulator, [stats.norm()] * 2, gpp.Probability(above=4))
    assert step.stop_reason == "target"
    assert step.estimate.value == pytest.approx(2 * stats.norm.sf(4), 0.12)


def test_a_study_never_stops_for_a_limit_that_no_run_has_come_near():
    step = last(
        wavy,
        cube(2),
        gpp.Probability(above=9),
        within=0.5,
        max_runs=30,
        batch_size=20,
        model="plain",
    )
    assert (step.stop_reason, step.estimate.status) == ("budget", "unknown")
    assert "cannot tell" in str(step) and step.to_dict()["plan"]["n"] is None


@pytest.mark.slow
def test_a_study_counts_its_failed_runs_as_misses():
    def simulator(P):
        return np.where(P[:, 1] > 0.8, np.nan, P[:, 0] + P[:, 0] ** 2)

    step = last(simulator, cube(2), gpp.Probability(above=1.71, count_failures=True))
    assert step.estimate.value == pytest.approx(1 - 0.8 * 0.9, 0.1)


@pytest.mark.slow
def test_a_study_seeks_the_border_of_the_failing_part_if_its_answer_depends_on_that():
    def simulator(P):
        return np.where(P @ [1, 0.5] > 1, np.nan, P.sum(axis=1))

    options = {"question": gpp.Mean(), "within": 0.015, "batch_size": 12, "max_runs": 150}
    steps = list(gpp.sequential_design(simulator, cube(2), **options))
    low, high = steps[-1].estimate.interval
    assert steps[-1].stop_reason == "target" and low < np.nanmean(simulator(MANY)) < high
    early = next(step for step in steps if step.failing_share)
    assert early.plan.interval[0] <= len(steps[-1].y) <= early.plan.interval[1]
    points = gpp.next_points(early.model, 8, question=gpp.Mean())
    assert np.sum(np.abs(points @ [1, 0.5] - 1) < 0.2) >= 5


def test_a_study_of_the_mean_stops_once_it_is_known():
    step = last(wavy, cube(2), gpp.Mean(), within=0.02, batch_size=14)
    assert step.stop_reason == "target" and step.error <= 0.02
    assert step.estimate.value == pytest.approx(wavy(MANY).mean(), abs=0.02)


STUDY = """
[question]
below = -1.5
within = "20%"

[inputs]
a = "normal:0:1"
b = [0, 1]

[simulator]
command = ["awk", "BEGIN { print {{a}} + 0 * {{b}}, {{b}} }"]
read.y = '^(\\S+)'
read.z = ' (\\S+)'
"""


@posix
@pytest.mark.slow
def test_through_the_command(tmp_path, monkeypatch, capsys):
    def command(words, status=0):
        assert main([*words.split(), "--study", "s.toml"]) == status
        return capsys.readouterr()[bool(status)]

    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(STUDY)
    assert "one output" in command("run", 2) and not (tmp_path / "runs.csv").exists()
    step = json.loads(command("run --output y --batch-size 7 --json"))
    assert step["estimate"]["value"] == pytest.approx(stats.norm.cdf(-1.5), 0.03)
    command("fit runs.csv -o m.json")
    found = json.loads(command("estimate m.json --output y --above -1e-9 --json --html a.html"))
    assert found["value"] == pytest.approx(0.5, 0.01) and (tmp_path / "a.html").exists()
    assert "Total index" in command("estimate runs.csv --output z --sensitivity")
    assert "No more runs" in command("recommend runs.csv --output y --html p.html")
    points = pd.read_csv(io.StringIO(command("next runs.csv --output y -k 4")))
    assert np.sum(np.abs(points.a + 1.5) < 0.1) >= 3
    assert "one question" in command("estimate runs.csv --mean --above 1", 2)


@pytest.mark.allow_warnings("failures_left_out")
@pytest.mark.slow
def test_a_studys_model_remembers_its_failed_runs_and_so_does_its_file(tmp_path):
    def simulator(P):
        return np.where(P[:, 0] * 1e6 % 1 < 0.25, np.nan, P[:, 1])

    *_, step = gpp.sequential_design(simulator, cube(2), max_runs=40, n_initial=40)
    step.model.save(tmp_path / "m.json")
    risk = gpp.Probability(above=0.9, count_failures=True)
    for model in (step.model, gpp.load(tmp_path / "m.json")):
        found = gpp.estimate(model, risk, bounds=cube(2))
        assert found.value == pytest.approx(1 - 0.9 * len(step.y) / 40, abs=0.03)


@pytest.mark.allow_warnings("out_of_reach")
def test_a_study_stops_if_it_asks_for_a_share_of_zero():
    step = last(lambda P: P[:, 0] - P[:, 1], cube(2), gpp.Mean(), batch_size=14)
    assert (step.stop_reason, len(step.y)) == ("question", 24) and "as a number" in str(step)


@pytest.mark.slow
def test_a_study_of_a_count_is_not_stopped_by_the_ties_that_it_makes():
    def count(P):
        return np.round(10 * P[:, 0] + 5 * np.sin(3 * P[:, 1]))

    step = last(count, cube(2), gpp.Probability(above=13), within="30%")
    assert step.stop_reason == "target"
    assert step.estimate.value == pytest.approx(np.mean(count(MANY) > 13), 0.3)


@pytest.mark.slow
def test_the_runs_for_a_noisy_mean_are_no_fewer_than_its_standard_error_allows():
    U, noise, within = sobol(100, 2), 0.5, 0.03
    y = U[:, 0] + U[:, 1] ** 2 + noise * np.random.default_rng(0).standard_normal(len(U))
    plan = gpp.recommend_n(gpp.AutoGP(cube(2)).fit(U, y), question=gpp.Mean(), within=within)
    least = (1.645 * noise / within) ** 2
    assert least < plan.n <= plan.n_spread < 6 * least


@pytest.mark.slow
def test_the_command_plans_a_question_as_recommend_n_does(tmp_path, capsys):
    runs = pd.DataFrame(X, columns=["a", "b"])
    runs.assign(y=kinked(X)).to_csv(tmp_path / "r.csv", index=False)
    flags = "--mean --within 0.004 --bounds a=0:1 --bounds b=0:1 --json".split()
    assert main(["recommend", str(tmp_path / "r.csv"), *flags]) == 0
    printed = json.loads(capsys.readouterr().out)
    plan = gpp.recommend_n(pilot(), question=gpp.Mean(), within=0.004)
    assert plan.n_more and (printed["n"], printed["n_spread"]) == (plan.n, plan.n_spread)
