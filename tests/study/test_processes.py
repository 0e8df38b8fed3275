"""A program starts as it would by itself, and never outlives a study that is killed."""

import subprocess
import sys

import pytest

from gp_planning._study.processes import _on_windows, run_program
from tests.study.programs import HANG, alive, eventually, linux

pytestmark = linux

# On a busy machine a study may stand still after it starts a process. Here it does so for a second.
STUDY = """
import subprocess, sys, time
from pathlib import Path
from gp_planning._study.processes import run_program

class Slow(subprocess.Popen):
    def __init__(self, words, **options):
        super().__init__(words, **options)
        time.sleep(1)

subprocess.Popen = Slow
with open("printed", "wb") as out:
    run_program(["sh", "-c", sys.argv[1]], Path("."), (out, out), float(sys.argv[2]), "study")
"""
STUBBORN = "trap 'touch asked' TERM; echo $$ > new; mv new pids; while :; do sleep 0.1; done"


@pytest.mark.parametrize(
    ("program", "timeout", "sign"),
    [
        pytest.param(HANG, 300, "pids", id="as its program starts"),
        pytest.param(STUBBORN, 1, "asked", id="while its program is asked to end"),
    ],
)
@pytest.mark.slow
def test_a_killed_study_leaves_no_program(tmp_path, program, timeout, sign):
    words = [sys.executable, "-c", STUDY, program, str(timeout)]
    with subprocess.Popen(words, cwd=tmp_path) as study:
        assert eventually((tmp_path / sign).exists)
        study.kill()
    assert eventually(lambda: not alive(tmp_path), 5)


def test_a_program_inherits_the_files_and_signals_that_subprocess_would_give_it(tmp_path):
    words = ["sh", "-c", 'ls /proc/self/fd; grep SigIgn /proc/self/status; echo "$0"', "caf\xe9 -c"]
    with (tmp_path / "printed").open("wb") as out:
        assert run_program(words, tmp_path, (out, out), None, "study") == 0
    assert (tmp_path / "printed").read_bytes() == subprocess.check_output(words)


@pytest.mark.parametrize(
    ("name", "error"), [("./none", FileNotFoundError), ("./printed", PermissionError)]
)
def test_a_program_that_cannot_start_raises_the_systems_error(tmp_path, name, error):
    with (tmp_path / "printed").open("wb") as out, pytest.raises(error, match=name):
        run_program([name], tmp_path, (out, out), None, "study")


# A script starts a launcher, which needs a while to cancel its job, and itself ends at once.
LAUNCHER = "(trap 'sleep {}; touch cancelled; exit' TERM; touch started; sleep 30 & wait); true"


def test_a_launcher_in_a_script_has_time_to_cancel_its_job(tmp_path):
    words = ["sh", "-c", LAUNCHER.format(0.3)]
    with (tmp_path / "printed").open("wb") as out:
        assert run_program(words, tmp_path, (out, out), 1, "study") is None
    assert (tmp_path / "cancelled").exists()


@pytest.mark.slow
def test_a_launcher_has_that_time_when_the_study_is_killed(tmp_path):
    words = [sys.executable, "-c", STUDY, LAUNCHER.format(1), "300"]
    with subprocess.Popen(words, cwd=tmp_path) as study:
        assert eventually((tmp_path / "started").exists)
        study.kill()
    assert eventually((tmp_path / "cancelled").exists, 5)


def test_on_windows_a_program_in_the_runs_folder_is_given_by_its_full_path(tmp_path):
    (tmp_path / "solve.exe").touch()
    for name in ("./solve", "solve", "solve.exe", "bin/missing"):
        assert _on_windows(name, tmp_path) == str(tmp_path / name)
    assert [_on_windows(name, tmp_path) for name in ("srun", "/opt/x")] == ["srun", "/opt/x"]
