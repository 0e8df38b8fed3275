"""A log holds the runs of one simulator, wherever it is taken and however it is edited."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._cli.main import main
from gp_planning._cli.tables.sheet import ReadOptions
from gp_planning._cli.tables.table import read_table
from gp_planning._study.fingerprints import Fingerprint
from tests.helpers import BORDERLINE
from tests.study.programs import posix

pytestmark = [posix, pytest.mark.allow_warnings(*BORDERLINE, "failed_runs", "torn_log")]
SOUND, CHANGED = "echo y={{a}}", "echo y={{a}}e3"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def program(script=SOUND, shell="sh", pattern=r"y=(\S+)", **options):
    Path("solve.sh").write_text(script)
    return gpp.Command([shell, "solve.sh"], files=["solve.sh"], read={"y": pattern}, **options)


def study(simulator, n=5, log="runs.csv", **options):
    options = {"n_initial": min(n, 5), "batch_size": 5, "model": "plain", "log": log} | options
    return list(gpp.sequential_design(simulator, {"a": (1, 2)}, max_runs=n, **options))[-1]


def edit(change):
    change(pd.read_csv("runs.csv", dtype=str)).to_csv("runs.csv", index=False)


def table(*paths):
    return read_table(list(map(Path, paths or ["runs.csv"])), [], [], ReadOptions())


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"script": CHANGED}, "solve.sh differs"),
        ({"shell": "/bin/sh"}, "the command differs"),
        ({"pattern": r"y=(\d)"}, "the pattern for y differs"),
    ],
)
def test_a_change_is_named_and_refused_before_any_run(change, named):
    study(program())
    before = Path("runs.csv").read_bytes()
    with pytest.raises(gpp.PlanningError, match=rf"\({named}\).*same_simulator=True"):
        study(program(**change), 8)
    assert Path("runs.csv").read_bytes() == before and len(list(Path("runs").iterdir())) == 5
    assert len(study(program(timeout=60), 6).y) == 6


def test_the_users_word_records_the_new_simulator_even_if_no_run_is_made():
    first, commented = study(program()), SOUND + " # in metres"
    study(program(commented), same_simulator=True)
    assert np.array_equal(study(program(commented), 7).y[:5], first.y)
    with pytest.raises(gpp.PlanningError, match=r"solve\.sh"):
        study(program(), 8)


@pytest.mark.parametrize(
    "change",
    [
        lambda log: log,
        lambda log: log[1:],
        lambda log: (" " + log).add_prefix(" "),
        lambda log: log[::-1].assign(note="mine"),
        lambda log: log.rename(columns=str.upper).iloc[:, ::-1],
    ],
)
def test_the_record_goes_with_a_copy_and_outlives_edits(change):
    study(program())
    edit(change)
    shutil.move("runs.csv", "other.csv")
    with pytest.raises(gpp.PlanningError, match="has changed"):
        study(program(CHANGED), 8, "other.csv")
    assert len(study(program(), 6, "other.csv").y) == 6
    assert study(program(CHANGED)).y.min() >= 1000


def test_a_log_without_one_gains_one_beside_the_users_own_column_of_that_name():
    study(program())
    edit(lambda log: log.assign(fingerprint=list("vwxyz")))
    before = pd.read_csv("runs.csv")
    study(program())
    assert pd.read_csv("runs.csv").drop(columns="fingerprint_").equals(before)
    assert (table().inputs, table().outputs) == (("a",), ("y",))
    with pytest.raises(gpp.PlanningError, match="has changed"):
        study(program(CHANGED), 8)


def test_a_line_that_is_torn_in_its_fingerprint_is_no_change():
    study(program(), 1)
    whole = Path("runs.csv").read_bytes()
    for cut in (3, 20, 50, 70):
        Path("runs.csv").write_bytes(whole[:-cut])
        study(program(), 1)
        assert Path("runs.csv").read_bytes() == whole


def test_runs_that_all_failed_say_nothing_of_the_mended_program():
    study(program("exit 1 # {{a}}"), 3)
    step = study(program(), 10)
    assert len(step.y) == 7 and step.model.provenance_.failed is None
    assert len(table().failed) == 3 and not len(table().runs.failed)


def test_a_function_does_not_take_over_a_programs_log():
    study(program())
    with pytest.raises(gpp.PlanningError, match="now a function"):
        study(pytest.fail, 6)
    study(lambda X: X[:, 0], 6, same_simulator=True)
    assert len(study(pytest.fail, 6).y) == 6


def test_the_logs_of_two_simulators_are_not_pooled():
    study(program())
    study(program(CHANGED), log="new.csv")
    with pytest.raises(gpp.PlanningError, match="2 different simulators"):
        table("runs.csv", "new.csv")


def test_thousands_of_files_fit_in_a_cell():
    parts = {f'case/"part", {i}.txt': "a" for i in range(5000)} | {"the command": "b"}
    before = Fingerprint.read(cell := str(Fingerprint.of(parts)))
    assert len(cell) < 32_767 and before == Fingerprint.of(parts) and not set(cell) & set('",')
    assert Fingerprint.of(parts | {"the command": "c"}).changes_from([before]) == (
        "the command differs",
    )


def test_the_command_names_its_own_flag(capsys):
    text = "[inputs]\na = [1, 2]\n[simulator]\ncommand = ['echo', '{{a}}']\nread.y = '(\\S+)'\n"
    words = ["run", "--study", "study.toml", "--model", "plain", "--max-runs", "4"]
    Path("study.toml").write_text(text)
    assert main(words) == 0
    Path("study.toml").write_text(text.replace("{{a}}", "{{a}}e0"))
    assert main(words) == 2
    said = capsys.readouterr().err
    assert "--same-simulator" in said and "same_simulator" not in said
    assert main([*words, "--same-simulator"]) == 0 == main(words)
