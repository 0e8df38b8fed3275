"""What a program is told: each place is filled in with the value that it reads, or is refused."""

import json
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import gp_planning as gpp
from tests.study.programs import posix

pytestmark = posix
READ = {"y": r"y=(\S+)"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def program(deck):
    Path("deck").write_bytes(deck if isinstance(deck, bytes) else deck.encode())
    return gpp.Command(["echo", "y=1"], files=["deck"], read=READ)


def written(deck, **values):
    program(deck)(pd.DataFrame([values]))
    return Path("runs/run-0001/deck").read_bytes()


@pytest.mark.parametrize(
    ("deck", "value", "expected"),
    [
        ('{"a": {"b": {{x}}}}', 2.5, '{"a": {"b": 2.5}}'),
        ("R1 {{{x}}} {2*{{x}}}", 2.5, "R1 {2.5} {2*2.5}"),
        ("{{\tx\n}}|{{ x : 5.1f }}", 2.5, "2.5|  2.5"),
        ("{{x:<8.3f}}|{{x:>8.3f}}|{{x:+08.2f}}", 2.5, "2.500   |   2.500|+0002.50"),
        ("{{x}}|{{x:9.3g}}|{{x:<9.0E}}|{{x:09g}}", 1e-5, "1.0e-05|  1.0e-05|1.0E-05  |001.0e-05"),
        ("{{x:6g}}|{{x:.0f}}|{{x:#.0f}}|{{x:3d}}", -40.0, " -40.0|-40|-40.|-40"),
        ("{{x}}|{{x:g}}|{{x:5.1f}}", 4, "4|4|  4.0"),
        ("{{x:6}}|{{x:>6s}}", "oak", "oak   |   oak"),
        ("{{x}} {{1, 2}} {{x, 1}, {x, 2}}", True, "True {{1, 2}} {{x, 1}, {x, 2}}"),
        ("""f'{{"x": {x}}}' {{x}}""", 1, """f'{{"x": {x}}}' 1"""),
    ],
)
def test_a_place_is_filled_in(deck, value, expected):
    assert written(deck, x=value).decode() == expected


def test_a_small_float_is_still_json():
    assert json.loads(written('{"x": {{x}}}', x=1e-7)) == {"x": 1e-7}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_deck_keeps_its_encoding(encoding):
    deck = "* Wand aus {{stoff}}\r\nHöhe = {{höhe}} m\r\n".encode(encoding)
    expected = "* Wand aus Föhre\r\nHöhe = 2.5 m\r\n".encode(encoding)
    assert written(deck, stoff="Föhre", höhe=2.5) == expected


def test_a_utf8_deck_with_a_stray_byte_is_filled_in_as_utf8():
    deck = b"* 20 \xb0C\n" + "{{stoff}} {{höhe}}\n".encode()
    assert written(deck, stoff="Föhre", höhe=2.5) == b"* 20 \xb0C\n" + "Föhre 2.5\n".encode()


def test_bytes_of_an_unknown_encoding_stay_as_they_are():
    note = "* 応力の計算、その一\nload = ".encode("shift_jis")
    assert written(note + b"{{x}}\n", x=2.5) == note + b"2.5\n"


def test_a_place_between_two_blocks_of_a_large_deck_is_filled_in(monkeypatch):
    monkeypatch.setattr("gp_planning._study.templates._BLOCK", 64)
    assert written("1" * 63 + "{{x}}" + "2" * 99, x=0.5).decode() == "1" * 63 + "0.5" + "2" * 99


def test_a_binary_file_is_copied_as_it_is():
    data = b"\x7fELF\0\0\0{{end}}\0\x81{{x/2}}"
    assert written(data, x=1.0) == data


@pytest.mark.parametrize(
    ("deck", "bounds", "words"),
    [
        *[
            (place, (1, 2), "cannot be filled in")
            for place in ("{{x/2}}", "{{ x | int }}", "{{x:,.2f}}", "{{x:.0%}}", "{{x:{w}.3f}}")
        ],
        ("{{x}} {{seed % 9}}", (1, 2), "cannot be filled in"),
        ('{"x": {{xx}}}', (1, 2), "Mend that name"),
        (b"\x01\0\0\x81\x02{{x}}\0\0\0", (1, 2), "is not text"),
        ("{{x:10.3f}}", (1, 1e6), "11 columns"),
        ("{{x:5.3f}}", (-1, 1), "6 columns"),
        ("{{x:8.4g}}", (0, 1), "columns"),
        ("{{x:3d}}", gpp.Integer(1, 1000), "4 columns"),
        ("{{x:4}}", gpp.Categorical(["oak", "steel"]), "5 columns"),
        ("{{x}} {{seed:6d}}", (1, 2), "10 columns"),
        ("{{x:10.4f}}", gpp.Log(1e-6, 4e-5), "would read 0.0"),
        ("{{x:10.3f}}", gpp.Log(1e-4, 10), "would read"),
        ("{{x:.3e}}", (1000.1, 1000.4), "would read 1000.0"),
        ("{{x:.2f}}", (0.125, 0.125), "would read 0.12"),
        ("{{x:.2f}}", gpp.Categorical([0.125, 50]), "would read 0.12"),
        ("{{x:0<4d}}", gpp.Integer(1, 9), "would read"),
        ("{{x:d}}", (1, 9), "for other values"),
        ("{{x:.2f}}", gpp.Categorical(["oak", "ash"]), "for other values"),
        ("{{x:.2s}}", gpp.Categorical(["oak", "ash"]), "cut to"),
        ("Höhe {{x}}".encode("cp1252"), gpp.Categorical(["α", "β"]), "encoding lacks it"),
    ],
)
def test_what_would_not_reach_the_program_is_refused_before_any_run(deck, bounds, words):
    with pytest.raises(gpp.PlanningError, match=words):
        gpp.sequential_design(program(deck), {"x": bounds, "other": (0, 1)})
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("place", "bounds"),
    [
        ("{{x:10.3f}}", (0, 1)),
        ("{{x:10.3f}}", (-500, 500)),
        ("{{x:10.3f}}", (2.5, 2.5)),
        ("{{x:10.3f}}", gpp.Log(0.01, 100)),
        ("{{x:10.3f}}", stats.lognorm(0.5, scale=20)),
        ("{{x:10.3e}}", gpp.Log(1e-9, 1e9)),
        ("{{x:10.3e}}", gpp.Integer(1000, 123456, log=True)),
        ("{{x:10.4g}}", (-1, 1)),
        ("{{x:5.0f}}", (20, 100)),
        ("{{x:5d}}", stats.poisson(4)),
    ],
)
def test_an_ordinary_format_is_accepted(place, bounds):
    gpp.sequential_design(program(place + "{{other}}"), {"x": bounds, "other": (0, 1)})


@pytest.mark.parametrize(("values", "words"), [([1.0, 1e7], "columns"), ([1e-5], "would read")])
def test_a_direct_call_checks_all_its_points_first(values, words):
    with pytest.raises(gpp.PlanningError, match=words):
        program("{{x:10.3f}}")(pd.DataFrame({"x": values}))
    assert not Path("runs").exists()


@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs a Fortran compiler")
def test_fortran_reads_fixed_columns_and_is_read_back():
    Path("solve.f90").write_text(
        "double precision a, b\nopen (1, file='deck')\nread (1, '(2F10.3)') a, b\n"
        "print '(A, D12.4)', 'y=', a * b\nend\n"
    )
    subprocess.run(["gfortran", "solve.f90", "-o", "solve"], check=True)
    Path("deck").write_text("{{a:10.3g}}{{b:10.4g}}\n")
    solve = gpp.Command(["./solve"], files=["solve", "deck"], read={"y": r"y=\s*([-+.\dE]+)"})
    points = pd.DataFrame({"a": [1e-5, 1e-60], "b": [200.0, -3e-60]})
    assert solve(points).tolist() == [2e-3, -3e-120]
