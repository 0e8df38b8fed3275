"""A program as the simulator: what it is given, what is read, and how its runs end."""

import threading

import joblib
import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from tests.helpers import BORDERLINE, codes
from tests.study.programs import BOUNDS, HANG, READ, alive, eventually, linux, posix, write_program

pytestmark = [posix, pytest.mark.allow_warnings(*BORDERLINE, "failed_runs", "failing_region")]
POINT = pd.DataFrame({"load": [2.5], "span": [3.0]})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_program(tmp_path)
    return tmp_path


def solver(**options):
    return gpp.Command(["./solve", "{{load}}"], files=["solve", "deck.inp"], read=READ, **options)


def shell(script, **options):
    return gpp.Command(["sh", "-c", script], read={"y": r"y=(\S+)"}, **options)


def study(command, bounds=BOUNDS, **options):
    options = {"max_runs": 10, "n_initial": 10, "log": "runs.csv", "model": "plain"} | options
    return list(gpp.sequential_design(command, bounds, **options))[-1]


def assert_solved(step):
    load, span = step.X.to_numpy().T
    assert np.allclose(step.y, np.column_stack([load * span**2 + np.sin(load / 2), load + span]))


@pytest.mark.parametrize("n_jobs", [None, 3])
def test_each_run_has_its_folder_and_the_log_its_names_and_seconds(folder, n_jobs):
    assert_solved(step := study(solver(), n_jobs=n_jobs, nrmse=1e-3))
    log = pd.read_csv("runs.csv")
    assert ",".join(log) == "run,load,span,seconds,stress,mass,status,reason,fingerprint"
    deck = f"* caf\xe9 {{not}} {{{{a: 1}}}}\r\nspan = {float(step.X.span[3])!r} \r\n"
    assert (folder / "runs/run-0004/deck.inp").read_bytes() == deck.encode("latin-1")
    assert step.plan.hours == pytest.approx(step.plan.n_more * log.seconds.mean() / 3600, 1e-3)
    assert {plan.output for plan in step.plan.per_output} == set(READ)
    assert len(study(solver(), max_runs=11).y) == 11 == len(list(folder.glob("runs/*")))


def test_a_level_stays_one_argument_and_is_never_run(folder):
    levels = ["two words", "$(touch ../owned); 'x' {{load}}"]
    script = 'printf %s "$1" > got; echo y=$#'
    command = gpp.Command(["sh", "-c", script, "sh", "{{name}}", "{{load}}"], read={"y": r"y=(\d)"})
    assert command(pd.DataFrame({"name": levels, "load": [1, 2]})).tolist() == [2, 2]
    assert [path.read_text() for path in sorted(folder.glob("runs/*/got"))] == levels


@pytest.mark.parametrize(
    ("printed", "value"),
    [("1.5D+02", 150), ("-2.5-101", -2.5e-101), ("3e-2,", 0.03), ("1e+100", 1e100)],
)
def test_numbers_are_read_as_programs_print_them(printed, value):
    assert shell(f"echo y={printed}")(POINT).tolist() == [value]


def test_a_format_and_a_seed_are_filled_in(folder):
    step = study(shell("echo y={{load:.2f}} {{span}}; echo {{seed}} {{run}} > s"))
    assert step.y.tolist() == step.X.load.round(2).tolist()
    assert (folder / "runs/run-0007/s").read_text() == f"{pd.read_csv('runs.csv').seed[6]} 7\n"


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("echo y=1; echo no licence >&2; exit 3", "exit status 3: no licence"),
        ("kill -SEGV $$", "signal 11"),
        ("echo y=nan", "not a finite number"),
        ("echo done", "matches nothing"),
    ],
)
@pytest.mark.slow
def test_if_the_first_runs_all_fail_the_study_stops_and_says_why(folder, script, reason):
    step = study(shell(script + " # {{load}} {{span}}", keep="failed"), max_runs=30)
    assert step.stop_reason == "failures" and reason in str(step)
    assert pd.read_csv("runs.csv").reason.str.contains(reason).tolist() == [True] * 5
    step = study(shell("echo y={{load}} {{span}}", keep="failed"), max_runs=16)
    assert (
        len(step.y) == 11 and step.failing_share is None and len(list(folder.glob("runs/*"))) == 5
    )


@linux
def test_a_timeout_ends_the_whole_group(folder):
    with pytest.warns(gpp.PlanningWarning, match="timed out"):
        assert np.isnan(shell(HANG, timeout=0.5)(POINT)).all()
    assert eventually(lambda: not alive(folder), 5)


def test_an_output_that_is_missing_leaves_the_other_its_runs(folder):
    write_program(folder, "case $1 in 2.*|6.*) trap 'rm out.txt' EXIT;; esac")
    for model in ("plain", "auto"):
        step = study(solver(), max_runs=16, n_initial=16, model=model)
        assert [plan.n_runs for plan in step.plan.per_output] == [16, len(step.y)] != [16, 16]
    step = study(solver(), max_runs=16, output="stress")
    assert step.model.predict(POINT).shape == (1,) and step.failing_share is None


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: shell("echo {{lod}}"), "has {{lod}}"),
        (lambda: gpp.Command("./solve 1", read=READ), "no shell"),
        (lambda: gpp.Command(["./solve", "{{load}}", "{{span}}"], read=READ), "cannot be started"),
        (lambda: gpp.Command(["x"], read={"y": "("}), "no regular expression"),
        (lambda: gpp.Command(["x"], read={"load": "."}), "both an input and an output"),
        (lambda: gpp.Command(["x"], read={"y": {"file": "../o", "pattern": "."}}), "would share"),
        (lambda: shell("", files=["deck.in"]), "no file"),
    ],
)
def test_a_wrong_set_up_is_refused_and_logs_no_run(folder, make, words):
    with pytest.raises(gpp.PlanningError, match=words):
        study(make())
    assert not (folder / "runs.csv").exists()


def test_an_input_that_is_never_passed_is_pointed_out():
    with pytest.warns(gpp.PlanningWarning, match="never told span"):
        gpp.sequential_design(shell("echo y={{load}}"), BOUNDS)


def test_a_log_of_other_outputs_is_refused():
    study(solver())
    with pytest.raises(gpp.PlanningError, match="log of stress, mass"):
        study(shell("echo {{load}} {{span}}"))


@pytest.mark.slow
def test_on_a_dask_cluster(folder):
    distributed = pytest.importorskip("distributed")
    command = solver()
    (folder / "deck.inp").unlink()  # A worker needs no shared disk for text.
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", **options), joblib.parallel_config(backend="dask"):
        assert_solved(step := study(command, n_jobs=2))
    assert len(step.y) == 10 and "failed_runs" not in codes(step)


def test_a_program_that_another_run_still_holds_open_is_started_once_it_is_free(folder):
    (program := folder / "held").write_text("#!/bin/sh\necho y=7\n")
    program.chmod(0o755)
    with program.open("a") as held:
        threading.Timer(0.2, held.close).start()
        assert gpp.Command([program], read={"y": r"y=(\S+)"})(POINT) == [7]
