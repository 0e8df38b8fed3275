"""Bytes become the text that was written, or the user is told what was assumed."""

import pytest

from gp_planning import PlanningError
from gp_planning._base import kinds
from gp_planning._base.files import decode
from gp_planning._cli.main import main
from gp_planning._cli.tables.sheet import ReadOptions
from gp_planning._cli.tables.table import read_like, read_table
from tests.cli.tables.runs import RUNS

ROWS = RUNS.to_csv(index=False, header=False)
WESTERN = ["a,b,y\n" + ROWS, "T (°C),d (µm),coût (€)\n1,2,3\n", ROWS * 200 + "1,2,é\n"]
TEXTS = pytest.mark.parametrize("text", WESTERN, ids=["ascii", "units", "a late accent"])


@TEXTS
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "cp1252"])
def test_text_without_a_mark(text, encoding):
    assert decode(text.encode(encoding)).text == text


@TEXTS
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_text_with_a_mark(text, encoding):
    assert decode(f"\ufeff{text}".encode(encoding)).text == text


@pytest.mark.parametrize("text", ["", "°C", "T=21°C\n", "\x1b[0m", "长度", "# coding: latin-1\né"])
def test_valid_utf8_is_utf8_however_short(text):
    assert decode(text.encode()) == (text, "utf_8")


@pytest.mark.parametrize("encoding", ["utf-8", "no-such-encoding"])
def test_a_given_encoding_that_does_not_fit_is_refused(encoding):
    with pytest.raises(PlanningError, match="--encoding"):
        decode("é,1".encode("cp1252"), encoding)


@pytest.fixture
def russian(tmp_path):
    path = tmp_path / "runs.csv"
    path.write_bytes(f"зазор,volts,force\n{ROWS}".encode("cp1251"))
    return path


def test_the_command_says_when_it_assumed_a_code_page(russian, capsys):
    assert main(["diagnose", str(russian), "--model", "plain"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "read as Windows-1252" in printed and "--encoding" in printed


@pytest.mark.parametrize("encoding", ["cp1251", "cp1252"])
def test_nothing_is_assumed_of_a_given_code_page(russian, encoding):
    table = read_table([russian], [], ["force"], ReadOptions(encoding))
    assert table.inputs[0] == "зазор".encode("cp1251").decode(encoding) and not table.notes


def test_a_table_that_borrows_its_header_still_names_its_encoding(read, tmp_path):
    (tmp_path / "points.csv").write_bytes("café\n2.5,150\n3.5,250\n".encode("cp1252"))
    points = read_like(read(RUNS), tmp_path / "points.csv", ReadOptions(), False)
    assert [note.kind for note in points.notes] == [kinds.ASSUMED_ENCODING]
