"""Runs that time out or are ended from outside."""

import json

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._cli.main import main
from gp_planning._study.simulator import Outcome
from tests.helpers import BORDERLINE, codes, sobol

pytestmark = pytest.mark.allow_warnings(
    *BORDERLINE, "failed_runs", "failing_region", "unfinished_region"
)
SQUARE, TIMED_OUT = {"a": (0, 1), "b": (0, 1)}, "it timed out after 60 seconds"
MISSES = gpp.Probability(above=1.0, count_failures=True)


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A study of a + b, whose runs time out where `is_late(a, b, earlier tries)`."""
    monkeypatch.chdir(tmp_path)
    tried = []

    def study(is_late, bounds=SQUARE, **options):
        def run(_, item):
            a, b = point = item[1]["a"], item[1]["b"]
            tried.append(point)
            if is_late(a, b, tried.count(point) - 1):
                return item[0], Outcome(np.full((1, 1), np.nan), seconds=60.0, reason=TIMED_OUT)
            return item[0], Outcome(np.full((1, 1), a + b + np.sin(3 * a) / 9), seconds=1.0)

        monkeypatch.setattr("gp_planning._study.run_log.run_command", run)
        program = gpp.Command(["echo", "{{a}}", "{{b}}"], read={"y": r"(\S+)"})
        options = {"max_runs": 80, "batch_size": 8, "model": "plain", "log": "runs.csv"} | options
        return list(gpp.sequential_design(program, bounds, **options))[-1]

    return study


def true_chance():
    a, b = sobol(2**14, 2).T
    return np.mean(a + b + np.sin(3 * a) / 9 > 1)


@pytest.mark.slow
def test_a_point_that_ends_when_tried_again_has_not_failed(study):
    step = study(lambda a, b, tries: a > 0.6 and not tries, question=MISSES, within=0.02)
    assert step.stop_reason == "target" and step.failing_share is None and len(step.failed) > 3
    assert step.estimate.value == pytest.approx(true_chance(), abs=0.02)


@pytest.mark.slow
def test_scattered_points_that_never_end_are_tried_twice_and_are_in_no_chance(study):
    step = study(lambda a, b, _: int(1e6 * a) % 5 == 1, question=MISSES, within=0.02)
    assert set(np.unique(step.failed, axis=0, return_counts=True)[1]) == {2}
    assert step.estimate.value == pytest.approx(true_chance(), abs=0.02)


@pytest.mark.slow
def test_a_question_waits_for_a_corner_in_which_no_run_ends(study, capsys):
    step = study(lambda a, b, _: a + b > 1.5, question=gpp.Mean())
    assert step.stop_reason == "unfinished" and step.estimate is None
    assert "unfinished_region" in codes(step) and len(step.y) + len(step.failed) < 50
    assert main(["estimate", "runs.csv", "--mean", "--model", "plain"]) == 2
    assert "--where" in capsys.readouterr().err
    step = study(lambda *_: False, question=gpp.Mean())
    assert step.stop_reason == "target" and "unfinished_region" not in codes(step)
    assert step.estimate.value == pytest.approx(1 + (1 - np.cos(3)) / 27, abs=0.01)


@pytest.mark.slow
def test_a_target_is_for_the_rest_of_the_region_once_a_part_has_timed_out_twice(study):
    step = study(lambda a, b, _: a > 0.7, nrmse=0.01, min_runs=20)
    assert step.stop_reason == "target" and "unfinished_region" in codes(step)
    assert step.failing_share == pytest.approx(0.3, abs=0.12)


@pytest.mark.parametrize("is_log", [True, False])
@pytest.mark.slow
def test_a_tables_timeouts_mark_no_failing_part_and_meet_no_target(tmp_path, capsys, is_log):
    a, b = sobol(48, 2).T
    is_late, path = a > 0.8, str(tmp_path / "runs.csv")
    runs = pd.DataFrame({"run": range(1, 49), "a": a, "b": b, "seconds": 1.0})
    runs = runs.assign(y=np.where(is_late, np.nan, a + b * b))
    if is_log:
        runs = runs.assign(
            status=np.where(is_late, "failed", "ok"), reason=np.where(is_late, TIMED_OUT, "")
        )
    else:
        runs = runs.drop(columns="seconds").assign(State=np.where(is_late, "TIMEOUT", "COMPLETED"))
    runs.to_csv(path, index=False)
    flags = [path, "--model", "plain", "--json", "--bounds", "b=0:1"]
    assert main(["diagnose", *flags, "a=0:1"]) == 0
    found = {entry["code"] for entry in json.loads(capsys.readouterr().out)["warnings"]}
    assert "unfinished_region" in found and "failing_region" not in found
    assert main(["recommend", *flags, "a=0:0.93", "--nrmse", "0.3"]) == 2
    assert main(["estimate", *flags, "a=0:0.8", "--above", "0.5", "--count-failures"]) == 0
    chance = np.mean(sobol(2**14, 2) ** [1, 2] @ [0.8, 1] > 0.5)
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(chance, abs=0.01)
