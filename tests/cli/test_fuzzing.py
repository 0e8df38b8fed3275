"""Whatever a file holds, our parsers give a result or one clear error, and lose no run."""

import random

import numpy as np
import pytest

import gp_planning as gpp
from gp_planning._cli.main import main
from gp_planning._cli.tables.sheet import ReadOptions, read_sheet
from gp_planning._cli.tables.table import read_table
from gp_planning._space.bounds import bounds_region
from gp_planning._study.log_format import parse_log
from tests.cli.tables.runs import RUNS
from tests.helpers import ROOT
from tests.study.test_log import SAMPLE, SPACE

TRIES = 150
PIECES = [
    *"\"',;\t|#%!\n\r []{}()=:.-+*/<`_e\0\x1b\ufeff²٣😀",
    *["1e999", "1e-320", "1.7e308", "9" * 400, "nan", "inf", "1:30:00", "Total", "**", "1e30"],
]


def damaged(text, seed):
    """The text with a few pieces put in, cut out, or put in place of a word."""
    rng = random.Random(seed)
    for _ in range(rng.randint(1, 4)):
        place = rng.randrange(len(text) + 1)
        piece = rng.choice(PIECES) * rng.choice([0, 1, 1, 1, 2, 50])
        text = text[:place] + piece + text[place + rng.choice([0, 0, 1, 3, 8, 200]) :]
    return text


def test_a_damaged_table_is_refused_or_keeps_the_runs_that_were_not_touched(tmp_path):
    path, runs, n_intact = tmp_path / "runs.csv", RUNS[:7].assign(coat=list("abababa")), 0
    for seed in range(TRIES):
        text = runs.to_csv(sep=",;\t "[seed % 4], index=seed % 3 == 0, lineterminator="\n")
        path.write_bytes(damaged(text, seed).encode())
        try:
            table = read_table([path], [], ["force"] * (seed % 2), ReadOptions())
        except gpp.PlanningError:
            continue
        assert np.isfinite(table.X).all() and len(table.X) == len(table.Y) == len(table.rows)
        (header, *lines), left = text.splitlines(), damaged(text, seed).split("\n")
        if left[0] == header:
            intact = runs[[line in left for line in lines]]
            read = set(zip(table.X[:, table.inputs.index("gap")], table.Y[:, 0], strict=True))
            assert set(zip(intact.gap, intact.force, strict=True)) <= read, seed
            n_intact += len(intact)
    assert n_intact >= 40  # Most damage is rightly refused, but not all of it may be.


def test_whatever_a_note_says_every_row_is_read_or_the_table_is_refused(tmp_path):
    path, read = tmp_path / "runs.csv", 0
    for seed in range(TRIES):
        rng, rows = random.Random(seed), RUNS[:12].to_csv(index=False).split()
        notes = [
            "note",
            *("".join(rng.choices('"""#%! ab', k=rng.choice([0, 0, 3]))) for _ in rows),
        ]
        pairs = (pair[:: 1 if seed % 2 else -1] for pair in zip(rows, notes, strict=False))
        path.write_text("\n".join(map(",".join, pairs)))
        try:
            sheet = read_sheet(path, ["force"], ReadOptions())
        except gpp.PlanningError:
            continue
        read += 1
        assert len(sheet.rows) + sum(note.value for note in sheet.notes) == 12, seed
    assert read > TRIES / 2


def assert_one_line_or_success(arguments, capsys):
    status = main(arguments)
    assert status == 0 or (status == 2 and len(capsys.readouterr().err.splitlines()) == 1)
    capsys.readouterr()


DEEP = [
    "failed = " + "[" * 3000 + "]" * 3000,
    "failed = " + "7" * 9000,
    "[target]\nr2 = " + "7" * 500,
]


def test_a_damaged_study_file(tmp_path, capsys):
    path, text = tmp_path / "study.toml", (ROOT / "tests/released/study-1.toml").read_text()
    for one in [*DEEP, *(damaged(text, seed) for seed in range(TRIES))]:
        path.write_bytes(one.encode())
        assert_one_line_or_success(["start", "--study", str(path), "-n", "2"], capsys)


START = ["start", "-n", "8", "--bounds", "a=1:9", "wood=oak,ash", "grade=1,2,5"]


def test_a_damaged_condition(capsys):
    texts = [damaged("a < 2 * grade or wood != 'oak'", seed) for seed in range(TRIES // 2)]
    for text in [*texts, "a**" * 3000 + "1 < 3", "-" * 9000 + "a < 3", "a < 'x' * 10**12"]:
        assert_one_line_or_success([*START, f"--where={text}"], capsys)


@pytest.mark.parametrize(
    "text", ["wood != 'Oak'", "'elm' != wood", "grade != 3", "a != '3'", "wood != 1"]
)
def test_a_condition_on_a_level_that_is_not_there_is_refused(text, capsys):
    assert main([*START, "--where", text]) == 2
    assert {"level", "text."} & set(capsys.readouterr().err.split())


def test_a_damaged_log_is_refused_or_is_written_back_as_it_was_read():
    region, read = bounds_region(SPACE), 0
    header, *runs = SAMPLE.read_text().splitlines()
    for seed in range(2 * TRIES):
        try:
            found = parse_log(damaged(SAMPLE.read_text(), seed).encode(), region)
        except gpp.PlanningError:
            continue
        left = damaged(SAMPLE.read_text(), seed).split("\n")
        assert header not in left or len(found.entries) >= len(set(runs) & set(left)), seed
        lines = [found.columns.line(*pair) for pair in found.entries.items()]
        again, read = parse_log(found.columns.header() + b"".join(lines), region), read + 1
        assert [found.columns.line(*pair) for pair in again.entries.items()] == lines
    assert read >= 18


@pytest.mark.parametrize("value", ["1.7976931348623157e308", "-1e200"])
@pytest.mark.parametrize("column", ["gap", "force"])
def test_an_extreme_number_is_named(tmp_path, capsys, column, value):
    table = RUNS.astype(str)
    table.loc[3, column] = value
    table.to_csv(tmp_path / "runs.csv", index=False)
    assert main(["diagnose", str(tmp_path / "runs.csv")]) == 2
    assert f"row 5, column {column!r}" in capsys.readouterr().err
