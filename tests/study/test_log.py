"""The log on disk: exact, resumable, and unharmed by a kill, a full disk or a second writer."""

import json
import shutil
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._cli.main import main
from tests.helpers import BORDERLINE, ROOT, allow_warnings, codes, cube, python, sobol, wavy
from tests.study.simulators import assert_logged_at_once

pytestmark = pytest.mark.allow_warnings(
    *BORDERLINE, "collapsed_lengthscale", "failed_runs", "torn_log"
)
QUICK = {"n_initial": 6, "batch_size": 3, "model": "plain", "method": "space-filling"}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL and resource limits")


def study(log, simulator=wavy, bounds=None, max_runs=9, **options):
    return list(
        gpp.sequential_design(
            simulator, bounds or cube(2), max_runs=max_runs, log=log, **QUICK | options
        )
    )[-1]


def read(log):
    return pd.read_csv(log, float_precision="round_trip")


@pytest.fixture
def log(tmp_path):
    return tmp_path / "runs.csv"


def test_the_log_is_exact_and_a_finished_study_runs_nothing_again(log):
    step = study(log)
    assert list(read(log)) == ["run", "x0", "x1", "seconds", "y", "status", "reason"]
    assert np.array_equal(read(log)[["x0", "x1", "y"]], np.column_stack([step.X, step.y]))
    before, again = log.read_bytes(), study(log, pytest.fail)
    assert np.array_equal(again.X, step.X) and log.read_bytes() == before
    assert np.array_equal(study(log, max_runs=15).X, study(None, max_runs=15).X)


@pytest.mark.slow
def test_a_run_is_logged_while_a_slower_one_is_still_with_its_worker(tmp_path):
    assert_logged_at_once(tmp_path, n_jobs=2)


def test_runs_in_hand_are_added_once(log):
    X = np.array([[0.1, 0.2], [0.5, 0.9], [0.5, 0.9], [0.7, 0.3]])
    for _ in range(2):
        step = study(log, X=X, y=[1, 2, 2, np.nan])
    assert len(read(log)) == 9 and np.array_equal(step.X[:3], X[:3]) and len(step.failed) == 1


def test_a_study_resumes_although_its_own_runs_in_hand_lie_outside_its_bounds(log):
    X = sobol(12, 2)
    for simulator in (wavy, pytest.fail):
        assert len(study(log, simulator, [(0, 0.4)] * 2, 15, X=X, y=wavy(X)).y) == 15


def test_the_header_waits_for_the_number_of_outputs_and_avoids_the_inputs_names(log):
    calls = []

    def simulator(P):
        calls.append(1)
        return np.nan if len(calls) < 3 else np.column_stack([wavy(P), P[:, 0]])

    bounds = {"run": (0, 1), "y1": (0, 1)}
    step = study(log, simulator, bounds)
    assert list(read(log)) == ["run_", "run", "y1", "seconds", "y0", "y1_", "status", "reason"]
    assert read(log).status.tolist() == ["failed"] * 2 + ["ok"] * 7
    assert study(log, pytest.fail, dict(reversed(bounds.items()))).X[list(bounds)].equals(step.X)


@pytest.mark.slow
def test_a_log_that_is_cut_at_any_byte_keeps_its_whole_lines_and_no_other(log):
    bounds = {"größe": (0, 1), "wood": gpp.Categorical(["érable", "oak, red"])}
    options = {"max_runs": 2, "n_initial": 2, "model": "auto"}  # Two runs get no fit, nor a trial.
    study(log, lambda P: P["größe"], bounds, **options)
    whole, expected = log.read_bytes(), read(log)[["run", *bounds, "y"]]
    for cut in range(len(whole)):
        log.write_bytes(whole[:cut])
        calls = []
        study(log, lambda P, calls=calls: calls.append(1) or P["größe"], bounds, **options)
        # A line is whole once its status is, or if only its status is missing.
        n_whole = whole[:cut].count(b",ok") + whole[cut:].startswith(b"ok")
        assert len(calls) == 2 - n_whole and read(log)[["run", *bounds, "y"]].equals(expected)


def test_a_torn_line_is_named_and_the_command_reads_past_it(log, capsys):
    study(log)
    log.write_bytes(log.read_bytes()[:-9])
    assert main(["recommend", str(log), "--json"]) == 0
    plan = json.loads(capsys.readouterr().out)
    assert plan["n_runs"] == 8 and "torn_log" in {warning["code"] for warning in plan["warnings"]}
    with allow_warnings("torn_log") as seen:
        assert "torn_log" in codes(study(log)) and seen


CHILD = """
import itertools, sys, time, warnings, gp_planning as gpp
from tests.helpers import wavy
warnings.simplefilter("ignore")
count, most = itertools.count(), int(sys.argv[2])
def simulator(P):
    # After its share of the runs it waits for the kill, so a slow parent still finds it alive.
    time.sleep(0.004 if next(count) < most else 60)
    with open(sys.argv[1] + ".calls", "a") as calls:
        print(repr(float(P[0, 0])), file=calls)
    return wavy(P)
options = dict(max_runs=160, n_initial=40, batch_size=40, model="plain", method="space-filling")
for step in gpp.sequential_design(simulator, [(0, 1)] * 2, log=sys.argv[1], **options):
    pass
"""


@posix
@pytest.mark.slow
def test_a_study_that_is_killed_at_random_moments_repeats_no_logged_run(log):
    rng, calls, kept = np.random.default_rng(0), log.with_name("runs.csv.calls"), b""
    for _ in range(4):
        size = calls.stat().st_size if calls.exists() else 0
        with subprocess.Popen([sys.executable, "-c", CHILD, log, "35"], cwd=ROOT) as child:
            while child.poll() is None and (not calls.exists() or calls.stat().st_size == size):
                time.sleep(0.002)
            with pytest.raises(gpp.PlanningError, match="Another study"):
                study(log)
            time.sleep(rng.uniform(0, 0.1))
            child.kill()
        text = log.read_bytes() if log.exists() else b""
        assert text.startswith(kept)
        kept = text[: text.rfind(b"\n") + 1]
    python("-c", CHILD, log, "160")
    runs = read(log)
    assert len(runs) == 160 == runs.x0.nunique() and np.array_equal(
        runs.y, wavy(runs[["x0", "x1"]])
    )
    # Only a run that was in flight at a kill can have been started twice.
    assert len(calls.read_text().split()) <= 160 + 4


FULL = """
import resource, signal, sys, gp_planning as gpp
from tests.helpers import wavy
options = dict(max_runs=9, n_initial=9, model="plain", log=sys.argv[1])
loop = gpp.sequential_design(wavy, [(0, 1)] * 2, **options)
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]), resource.RLIM_INFINITY))
try:
    list(loop)
except gpp.PlanningError as error:
    resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    text = open(sys.argv[1]).read() if int(sys.argv[2]) > 99 else "\\n"
    assert "cannot be written" in str(error) and text.endswith("\\n")
    calls, step = [], error.step
    counted = lambda P: calls.append(1) or wavy(P)
    list(gpp.sequential_design(counted, [(0, 1)] * 2, X=step.X, y=step.y, **options))
    print(text.count("\\n"), len(step.y), len(calls))
"""


@posix
@pytest.mark.parametrize("room", [10, 300])
@pytest.mark.slow
def test_a_full_disk_stops_the_study_with_a_whole_log_and_every_run(log, room):
    lines, in_step, later = map(int, python("-c", FULL, log, str(room)).split())
    assert in_step == lines and in_step + later == 9 == read(log).x0.nunique()


def test_a_loop_holds_its_log_until_it_ends_or_is_closed(log):
    first = gpp.sequential_design(wavy, cube(2), log=log, **QUICK)
    next(first)
    with pytest.raises(gpp.PlanningError, match="Another study"):
        study(log, pytest.fail)
    first.close()
    assert len(study(log).y) == 9


@pytest.mark.parametrize(
    ("change", "bounds", "words"),
    [
        (str, cube(3), "log of the inputs x0, x1"),
        (str, cube(1), "log of the inputs x0, x1"),
        (str, {"a": (0, 1), "b": (0, 1)}, "log of the inputs"),
        (str, [(5, 6), (0, 1)], "other inputs"),
        (lambda text: "Dear diary", cube(2), "not the log"),
        (lambda text: "x0,x1,y\n0.1,0.2,3\n", cube(2), "not the log"),
        (lambda text: text.replace("\n3,", "\n3,?"), cube(2), "line 4"),
    ],
)
def test_a_file_that_is_not_this_studys_log_is_refused_untouched(log, change, bounds, words):
    study(log, max_runs=6)
    log.write_text(text := change(log.read_text()))
    with pytest.raises(gpp.PlanningError, match=words):
        gpp.sequential_design(pytest.fail, bounds, log=log)
    assert log.read_text() == text


def test_a_simulator_of_another_width_does_not_spoil_the_log(log):
    study(log, max_runs=6)
    with pytest.raises(gpp.PlanningError, match="2 output"):
        study(log, lambda P: [[1.25, 2.5]])
    assert read(log).status.tolist()[-1] == "unread: [1.25, 2.5]" and len(study(log).y) == 8


SAMPLE = ROOT / "tests/released/log-1.csv"
SPACE = {"load": (1, 9), "ribs": gpp.Integer(2, 8), "material": gpp.Categorical(["steel", "oak"])}


def test_the_stored_sample_is_resumed_and_is_read_by_the_command(log, capsys):
    shutil.copy(SAMPLE, log)
    step = study(log, pytest.fail, SPACE, max_runs=14)
    expected = read(SAMPLE).query("status == 'ok'").sort_values("run")
    assert np.array_equal(step.y, expected[["y0", "y1"]])
    assert step.X.to_numpy().tolist() == expected[list(SPACE)].to_numpy().tolist()
    assert len(step.failed) == 2 and step.unread[0][1] == "'no licence'"
    assert main(["diagnose", str(SAMPLE), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (
        found["columns"]["outputs"] == ["y0", "y1"]
        and [plan["n_runs"] for plan in found["per_output"]]
        == read(SAMPLE)[["y0", "y1"]].apply(np.isfinite).sum().tolist()
    )
    assert found["input_names"] == list(SPACE)
