"""A log that another program has saved, during a study or between two."""

import os
import stat

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

import gp_planning as gpp
from gp_planning._cli.main import main
from gp_planning._cli.tables.sheet import ReadOptions
from gp_planning._cli.tables.table import read_table
from tests.helpers import BORDERLINE, codes, sobol, wavy
from tests.study.test_log import read, study

pytestmark = pytest.mark.allow_warnings(
    *BORDERLINE, "collapsed_lengthscale", "failed_runs", "log_changed", "torn_log"
)


def swapped(data):
    rows = [line.split(b",") for line in data.split()]
    return b"".join(b",".join([r[0], r[2], r[1], *r[3:]]) + b"\n" for r in rows)


EDITS = {
    "stale": bytes,
    "swapped": swapped,
    "spoilt": lambda data: b"oops",
    "emptied": lambda _: b"",
}


@pytest.mark.parametrize("edit", EDITS)
def test_a_log_that_is_saved_over_during_a_study_keeps_every_run_and_the_edit(tmp_path, edit):
    log, seen = tmp_path / "runs.csv", []

    def simulator(X):
        seen.append(log.read_bytes() if log.exists() else b"")
        if len(seen) == 8:
            log.write_bytes(EDITS[edit](seen[3]))
        return wavy(X)

    step = study(log, simulator)
    assert np.array_equal(read(log)[["x0", "x1", "y"]], np.column_stack([step.X, step.y]))
    copies = [path.read_bytes() for path in tmp_path.glob("runs.changed*")]
    assert copies == [EDITS[edit](seen[3])] * (edit in ("swapped", "spoilt"))
    assert ("log_changed" in codes(step)) == bool(copies)


def test_a_log_that_is_saved_over_after_its_last_run_is_restored(tmp_path):
    log = tmp_path / "runs.csv"
    loop = gpp.sequential_design(wavy, [(0, 1)] * 2, model="plain", log=log)
    next(loop)
    whole = log.read_bytes()
    log.write_bytes(whole[:90])
    loop.close()
    assert log.read_bytes() == whole


SPACE = {
    "größe": (0, 1),
    "wet": gpp.Categorical([True, False]),
    "id": gpp.Categorical(["007", "a"]),
}
SAVED = {
    "semicolons": {"sep": ";", "decimal": ",", "encoding": "cp1252", "lineterminator": "\r\n"},
    "quoted commas": {"decimal": ",", "encoding": "utf-8-sig", "float_format": "%.9G"},
    "tabs": {"sep": "\t", "encoding": "utf-16", "float_format": "%.5E"},
    "old mac": {"lineterminator": "\r", "quoting": 1},
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.slow
def test_a_log_that_a_spreadsheet_saved_resumes_with_the_users_marks(tmp_path, form):
    def simulator(P):
        return np.sin(3 * P["größe"]) + P["wet"]

    first = study(log := tmp_path / "runs.csv", simulator, SPACE, max_runs=6)
    table = read(log).assign(mine=list("uvwxyz")).replace({"007": "7"})
    table.loc[0, "status"] = "Failed"
    table.assign(wet=table.wet.astype(str).str.upper())[::-1].to_csv(
        log, index=False, **SAVED[form]
    )
    step, after = study(log, simulator, SPACE), read(log).sort_values("run")
    assert np.allclose(step.y[:5], first.y[1:], 1e-5) and len(step.failed) == 1
    assert step.X.id[:5].tolist() == first.X.id[1:].tolist() and len(after) == 9
    assert after.mine[:6].tolist() == list("uvwxyz") and np.allclose(after.y[:6], first.y, 1e-5)


def test_true_minus_signs_and_lines_of_spaces_lose_no_run(tmp_path):
    log, box = tmp_path / "runs.csv", [(-1, 1)] * 2
    first = study(log, bounds=box)
    log.write_text(log.read_text().replace("-", "−").replace("\n", "\n  \n"), "utf-8")
    again = study(log, pytest.fail, bounds=box)
    assert first.X.min() < 0
    assert np.array_equal(again.X, first.X) and np.array_equal(again.y, first.y)


@pytest.mark.parametrize("digits", ["%.9g", "%.4g", "%.3f"])
def test_runs_in_hand_are_known_again_in_fewer_digits(tmp_path, digits):
    log, X = tmp_path / "runs.csv", sobol(8, 2)[[0, *range(8)]]
    options = {"X": X, "y": wavy(X), "bounds": [(0, 0.3)] * 2}
    study(log, **options)
    read(log).to_csv(log, index=False, float_format=digits)
    assert len(study(log, pytest.fail, **options).y) == 9
    assert (
        len(
            study(
                log, pytest.fail, **options | {"X": X[:1], "y": wavy(X[:1]) + 1, "bounds": None}
            ).y
        )
        == 10
    )


def test_zero_bytes_at_the_end_are_a_torn_line(tmp_path):
    study(log := tmp_path / "runs.csv", max_runs=6)
    log.write_bytes(log.read_bytes() + b"7,0.5" + bytes(30))
    assert len(study(log).y) == 9 == len(read(log))


@pytest.mark.skipif(os.name != "posix", reason="Only there can a folder be flushed.")
def test_the_folder_of_a_new_log_is_flushed(tmp_path, monkeypatch):
    modes = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: modes.append(os.fstat(descriptor).st_mode))
    study(tmp_path / "runs.csv", max_runs=6)
    assert any(map(stat.S_ISDIR, modes))


def test_the_command_takes_no_seed_of_a_log_for_an_input(tmp_path, capsys):
    study(log := tmp_path / "runs.csv", lambda X, seed: wavy(X))
    assert "seed" in pd.read_csv(log) and main(["next", str(log), "--model", "plain"]) == 0
    assert capsys.readouterr().out.startswith("x0,x1\n")


HEADERS = {
    "capitals": lambda log: log.rename(columns=str.upper),
    "seconds last": lambda log: log[["run", "x0", "x1", "y", "status", "reason", "seconds"]],
    "backwards": lambda log: log.iloc[:, ::-1],
    "no reason": lambda log: log.drop(columns="reason"),
}


@pytest.mark.parametrize("edit", HEADERS)
def test_a_log_with_an_edited_header_resumes(tmp_path, edit):
    first = study(log := tmp_path / "runs.csv", max_runs=6)
    before = read(log)
    HEADERS[edit](before).to_csv(log, index=False)
    if edit != "no reason":
        table = read_table([log], [], ["y"] * (edit == "backwards"), ReadOptions())
        assert sorted(map(str.lower, table.inputs)) == ["x0", "x1"]
        assert np.array_equal(table.Y[:, 0], first.y)
    assert np.array_equal(study(log).X[:6], first.X)
    assert read(log)[list(before)][:6].equals(before)


def test_a_lock_that_is_in_the_way_is_named(tmp_path):
    with FileLock(tmp_path / "runs.csv.lock"), pytest.raises(gpp.PlanningError) as caught:
        study(tmp_path / "runs.csv", pytest.fail)
    assert f"delete {tmp_path.resolve() / 'runs.csv.lock'}" in str(caught.value)
