"""What a program tells back: its last value, whole, and whether the run counts."""

import re

import numpy as np
import pytest

import gp_planning as gpp
from gp_planning._study.program_output import PRINTED, parse_readers, was_cut_short
from tests.study.programs import posix

DIGITS = r"y = ([-+.\deE]+)"


@pytest.fixture
def read(tmp_path):
    def read(text, pattern):
        (tmp_path / PRINTED).write_bytes(text if isinstance(text, bytes) else text.encode())
        return parse_readers({"y": pattern})[0].read(tmp_path)

    return read


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("y = -0.2468D+03", DIGITS, -246.8),
        ("y = 0.8125-103", r"y = (\d\.\d+)", 0.8125e-103),
        ("y = 1.5e-07 m", r"y = ([\d.e]+)", 1.5e-7),
        ("y = 12.75", r"y = (?P<y>\d+)", 12.75),
        ("y = 1.5Q2", r"(?<=y = )[\d.]+", 150),
        ("y = 3eV", r"y = (\d+)", 3),
        ("y = 12.5-100 is the range", r"y = ([\d.]+)", 12.5),
        ("1.50012345", r"^(.{5})", 1.5),
        ("  17250.125", r"^.{4}(.{7})", 250.125),
        ("1.500-125.25", r"^(.{5})", 1.5),
        ("y = -2.5", r"y = -?([\d.]+)", 2.5),
        ("y........2.5", r"y\.*([\d.]+)", 2.5),
        ("y(1) = 4\ny(2) = nan", r"y[(]1\) = (\d+)", 4),
        ("y = nan\ny = 2\ny = information", DIGITS, 2),
        ("2.5\n12\n*****\n", r"^(\d+\.\d+)$", 2.5),
        ("y = 1\ry = 2\r\ny = 3\r", r"^y = (.*)$", 3),
        ("σ = 4\n".encode() + b"\xff", r"σ = (\S+)", 4),
        (b"\xff\n" + "σ = 4\nε = 5\n".encode(), r"[σs] = (\S+)", 4),
        ("σ = 4\n".encode("utf-16"), r"σ = (\S+)", 4),
        (bytes(1000) + b"step 1\n" * 999 + b"y = 4\n", DIGITS, 4),
        (b"step 1\ny = 4\xb0", r"y = (\S+)°", 4),
        (bytes(range(1, 9)) * 300 + b"\ny = 4\n\n", DIGITS, 4),
        ("y = 4\nending".encode("utf-16")[:-1], DIGITS, 4),
        (b"ab" + bytes(40) + b"y = 4\n", DIGITS, 4),
        ("\x1b[1my = 4.25\x1b[0m\n", DIGITS, 4.25),
        (b"\x81\xff junk\ny = 4\n", DIGITS, 4),
        (b"y = 4\n", re.compile(r"y \s = \s (\d)  # the result (last)", re.VERBOSE), 4),
        *[
            ("y = 41.5°\n".encode(encoding), r"^y = (\S+)°", 41.5)
            for encoding in ("utf-8-sig", "cp1252", "utf-16", "utf-16-le")
        ],
    ],
)
def test_the_whole_of_the_last_value_is_read(read, text, pattern, value):
    assert read(text, pattern) == (value, "")


@pytest.mark.parametrize("last", ["nan", "-nan", "   NaN", "Infinity", "*******", "1.#INF00"])
@pytest.mark.parametrize("pattern", [DIGITS, r"y = (\d+\.\d*)$"])
def test_an_earlier_iterate_is_not_taken_for_a_last_that_is_no_number(read, last, pattern):
    value, reason = read(f"y = 1.3\ny = {last}\n", pattern)
    assert np.isnan(value) and "not a finite number" in reason


@pytest.mark.parametrize(
    ("text", "pattern", "missed"),
    [
        ("y = 1.3\ny = -0.5", r"y = ([\d.]+)", "-0.5"),
        ("y = 1.3 m\ny = 2e-05 m", r"y = ([\d.]+) m", "2e-05"),
        ("y = -0.5", r"y\D*([\d.]+)", "-0.5"),
        ("y = -0.5", r"y\D+([\d.]+)", "-0.5"),
        ("y = 12.5", r"y.*(\d+\.\d+)", "12.5"),
        ("1.5e-05", r"[\d.]+", "1.5e-05"),
    ],
)
def test_a_pattern_that_misses_the_last_number_is_refused(read, text, pattern, missed):
    with pytest.raises(gpp.PlanningError, match=f"misses {missed}"):
        read(text, pattern)


@pytest.mark.parametrize("before", range(1, 9))
def test_a_result_is_found_anywhere_in_long_output(read, monkeypatch, before):
    monkeypatch.setattr("gp_planning._study.program_output._BLOCK", 32)
    text = "y\n1\n" + "working\n" * before + "y\n2.125\n" + "cleaning up\n" * 50
    assert read(text, r"^y\n(\S+)") == (2.125, "")


def run(script, folder, **options):
    command = gpp.Command(["sh", "-c", script], read={"y": DIGITS}, folder=folder, **options)
    outcome = command._run({}, 1, 1)[0]
    return outcome.Y[0, 0], outcome.reason


@posix
@pytest.mark.parametrize(
    ("script", "options", "reason"),
    [
        ("echo it did not converge", {"fails_if": "not conv"}, "printed: it did not converge"),
        ("echo it did not converge >&2", {"fails_if": "not conv"}, "fails_if matches"),
        ("printf '\\377\\nÜberlauf\\n'", {"fails_if": "Überlauf"}, "printed: Überlauf"),
        ("printf '\\334berlauf\\n'", {"fails_if": "Überlauf"}, "printed: Überlauf"),
        ("printf '\\377\\nGelöst\\n'", {"works_if": "Gelöst"}, ""),
        ("echo converged", {"fails_if": "not conv"}, ""),
        ("echo Normal end >&2", {"works_if": "^Normal end$"}, ""),
        ("echo Abnormal end", {"works_if": "^Normal end$"}, "works_if matches nothing"),
        ("echo Normal end; exit 1", {"works_if": "Normal"}, "exit status 1"),
        ("exit 2", {"exit_codes": [0, 2]}, ""),
        ("exit 0", {"exit_codes": [2]}, "exit status 0"),
        ("echo gave up; exit 2", {"exit_codes": [2], "fails_if": "gave up"}, "gave up"),
    ],
)
def test_a_run_counts_only_if_it_shows_that_it_worked(tmp_path, script, options, reason):
    value, given = run(f"echo y = 3; {script}", tmp_path, **options)
    assert (np.isnan(value) and reason in given) if reason else (value, given) == (3, "")
    assert not was_cut_short(given)


@posix
def test_a_run_that_was_pre_empted_does_not_count_whatever_its_status(tmp_path):
    said = "error: *** STEP 8.0 ON n3 CANCELLED AT 2025-03-01T10:00:00 DUE TO PREEMPTION ***"
    value, reason = run(f"echo y = 3; echo '{said}' >&2; echo saved >&2", tmp_path)
    assert np.isnan(value) and was_cut_short(reason)


@pytest.mark.parametrize(
    "options",
    [
        *[{"exit_codes": codes} for codes in (0, [], ["0"], [True])],
        *[{"fails_if": pattern} for pattern in ("", "error|", "(", ["error"])],
        {"works_if": ".*"},
    ],
)
def test_a_wrong_setting_is_refused_by_its_name(options):
    with pytest.raises(gpp.PlanningError, match=next(iter(options))):
        gpp.Command(["solve"], read={"y": DIGITS}, **options)
