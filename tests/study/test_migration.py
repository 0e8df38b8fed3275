"""Logs of earlier versions resume, and one of an older layout is migrated once, losing nothing.

Each file in `logs` was written by the commit that it is named after.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from filelock import FileLock, Timeout

import gp_planning as gpp
from gp_planning._space.bounds import bounds_region
from gp_planning._study.log_file import LogFile
from gp_planning._study.run_log import RunLog
from tests.study.test_log import SAMPLE, SPACE

LOGS = Path(__file__).with_name("logs")
SQUARE = {"a": (0, 1), "b": (0, 1)}
UNTIMED = LOGS / "9d1d830-untimed.csv"
# Each old log, its inputs, and its header once it is migrated.
OUTDATED = [
    (SAMPLE, SPACE, "run,load,ribs,material,seconds,y0,y1,status,reason"),
    (UNTIMED, SQUARE, "run,a,b,seconds,y,status,reason"),
    (
        LOGS / "9d1d830-untimed-clashing.csv",
        dict.fromkeys(["seconds", "reason", "status"], (0, 1)),
        "run,seconds,reason,status,seconds_,y0,y1,y2,status_,reason_",
    ),
    (LOGS / "8e969df-untimed-seeds.csv", SQUARE, "run,a,b,seed,seconds,y,status,reason"),
]
NOTES = ['Föhre, "wet"', "=1+1", " two\nlines "]


@pytest.fixture
def log(tmp_path):
    return tmp_path / "runs.csv"


def cells(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def resume(log, bounds=SQUARE):
    """Take up the log as a study does before its first run, and return its runs."""
    region = bounds_region(bounds)
    runs = RunLog(region, LogFile(log, region, [], None, False))
    try:
        runs.begin([])
    finally:
        runs.end()
    return runs.runs


@pytest.mark.parametrize(("old", "bounds", "header"), OUTDATED)
@pytest.mark.parametrize("added", [[], ["note", "checked by"]])
def test_an_old_layout_is_migrated_once_with_every_cell(
    log, monkeypatch, old, bounds, header, added
):
    shutil.copy(old, log)
    before = cells(log)
    if added:
        notes = [NOTES[i % len(NOTES)] for i in before.index]
        before = before.assign(**dict.fromkeys(added, notes))
        before.to_csv(log, index=False)
    assert len(resume(log, bounds)) == len(before)
    after = cells(log)
    assert list(after) == header.split(",") + added and after[list(before)].equals(before)
    assert (after.drop(columns=list(before)) == "").all(axis=None)
    monkeypatch.setattr("gp_planning._study.log_file.write_whole", pytest.fail)
    assert len(resume(log, bounds)) == len(before)


@pytest.mark.parametrize("name", ["timed", "timed-seeds", "timed-program"])
def test_a_log_of_the_present_layout_is_left_as_it_is(log, name):
    old = LOGS / f"8e969df-{name}.csv"
    shutil.copy(old, log)
    assert [run.seconds for run in resume(log)] == list(map(float, cells(old).seconds))
    assert log.read_bytes() == old.read_bytes()


@pytest.mark.allow_warnings("failed_runs")
@pytest.mark.parametrize("added", [{}, {"reason": 'mesh, "fine"'}, {"seconds": "1.23456789"}])
def test_a_study_adds_timed_runs_to_an_old_log_and_keeps_columns_named_like_its_own(log, added):
    before = cells(UNTIMED).assign(**added)
    before.to_csv(log, index=False)
    list(gpp.sequential_design(lambda X: float("nan"), SQUARE, max_runs=5, n_initial=5, log=log))
    after = cells(log)
    assert after[list(before)][:4].equals(before) and float(after.seconds[4]) >= 0


def test_a_migration_holds_the_lock_and_leaves_the_old_log_if_it_fails(log, monkeypatch):
    def full_disk(path, mode, data):
        with pytest.raises(Timeout):
            FileLock(f"{log}.lock", timeout=0).acquire()
        path.write_bytes(data[:40])
        raise OSError(28, "No space left on device")

    shutil.copy(UNTIMED, log)
    monkeypatch.setattr("gp_planning._base.files.write_through", full_disk)
    with pytest.raises(gpp.PlanningError, match="No space left"):
        resume(log)
    assert log.read_bytes() == UNTIMED.read_bytes() and not list(log.parent.glob(".*.part"))


def test_an_old_log_that_is_refused_is_not_migrated(log):
    shutil.copy(UNTIMED, log)
    with pytest.raises(gpp.PlanningError, match="have 1 and 2 outputs"):
        list(gpp.sequential_design(pytest.fail, SQUARE, X=[[0.5, 0.5]], y=[[1, 2]], log=log))
    assert log.read_bytes() == UNTIMED.read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("ending", ["\r\n", ""])
def test_an_old_log_that_a_spreadsheet_saved_is_migrated_to_utf8(log, encoding, ending):
    text = "run;größe;y;status;note\r\n1;0,25;1,5;ok;\r\n2;0,5;2,5E-03;ok;café" + ending
    log.write_bytes(text.encode(encoding))
    resume(log, {"größe": (0, 1)})
    assert log.read_bytes().decode() == (
        "run,größe,seconds,y,status,reason,note\n1,0.25,,1.5,ok,,\n2,0.5,,0.0025,ok,,café\n"
    )


@pytest.mark.parametrize("torn", [b"2,\xc3", b"2,\xc3" + bytes(4096), bytes(4096)], ids=len)
def test_a_torn_line_does_not_garble_the_lines_before_it(log, torn):
    log.write_bytes("run,bois,y,status,note\n1,érable,1.5,ok,été\n".encode() + torn)
    assert len(resume(log, {"bois": gpp.Categorical(["érable", "chêne"])})) == 1
    assert cells(log).note.tolist() == ["été"]
