"""Every line of a table is a run, or is accounted for."""

import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pytest

from gp_planning import PlanningError
from gp_planning._base import kinds
from gp_planning._cli.tables.sheet import ReadOptions
from gp_planning._cli.tables.table import read_table
from tests.cli.tables.runs import RUNS, assert_the_runs


def notes(table):
    return {note.kind.code: str(note.as_warning()) for note in table.notes}


def with_notes(place, texts):
    table = RUNS.copy()
    table.insert(place, "remark", [f"<{i}>" if i in texts else "" for i in range(30)])
    return re.sub(r"<(\d+)>", lambda found: texts[int(found[1])], table.to_csv(index=False))


@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize(
    "texts",
    [
        {7: '"odd'},
        {29: '"odd'},
        {3: '"odd', 4: '"again'},
        {3: '"odd', 20: 'a 5" bolt', 25: '"fine, really"'},
        {3: '"two\nlines, 12"', 9: '"one\n\n2\nthree"'},
        {0: "# slow", 5: "! check", 29: "% high"},
    ],
)
def test_no_note_costs_a_run(read, place, texts):
    assert_the_runs(read(with_notes(place, texts)))


def test_runs_named_like_comments_are_runs(read):
    assert_the_runs(read(RUNS.set_axis([f"#{i}" for i in range(30)]).to_csv(index_label="case")))


@pytest.mark.parametrize("row", [0, 11])
@pytest.mark.parametrize("labels", [range(30), [f"job{i}" for i in range(30)]])
def test_a_run_that_is_commented_out_is_named(read, labels, row):
    lines = RUNS.set_axis(labels).to_csv(index_label="case").splitlines()
    lines[row + 1] = "# " + lines[row + 1]
    assert_the_runs(found := read("\n".join(lines)), expected=RUNS.drop(row))
    assert f"row {row + 2} " in notes(found)["skipped_rows"]


def test_a_failed_first_run_with_no_numbers_is_no_header(read):
    table = RUNS.assign(gap=["near", "far"] * 15, volts=["low", "mid", "high"] * 10)
    found = read("gap,volts,force\nfar,low,failed\n" + table.to_csv(index=False, header=False))
    assert found.inputs == ("gap", "volts") and (len(found.X), len(found.failed)) == (30, 1)


def line(label, values, digits=12):
    return ",".join([*label, *(f"{value:.{digits}g}" for value in values)]) + "\n"


@pytest.mark.parametrize(
    ("labels", "rows"),
    [
        (None, line([], RUNS.mean())),
        (None, line([], RUNS.sum(), 6) + line([], RUNS.max())),
        (None, "\n" + line([], RUNS.min()) + line([], RUNS.max()) + line([], RUNS.mean())),
        (range(30), line(["30"], RUNS.mean())),
        (None, f"Total,,{RUNS.force.sum()}\n"),
        (range(30), line(["Average"], RUNS.mean(), 3) + line(["Max"], RUNS.max())),
        (range(30), line([""], RUNS.mean())),
        ([f"job{i}" for i in range(30)], line(["mean"], RUNS.mean(), 3)),
        ([f"job{i}" for i in range(30)], line(["Grand Total"], RUNS[:9].sum())),
    ],
)
def test_a_summary_is_no_run(read, labels, rows):
    text = RUNS.set_axis(labels or range(30)).to_csv(index=bool(labels), index_label="case")
    assert_the_runs(found := read(text + rows))
    assert "summary" in notes(found)["skipped_rows"]


def test_cases_and_levels_that_are_named_like_summaries_are_runs(read):
    assert_the_runs(
        read(RUNS.set_axis([*map("c{}".format, range(27)), "min", "mean", "max"]).to_csv())
    )
    assert len(read(RUNS.assign(soil=["poor", "good", "average"] * 10)).X) == 30
    assert_the_runs(read(RUNS.assign(note=[""] * 29 + ["average"])))
    grid = [(a, b, a * b) for a in (1, 2, 3) for b in (2, 4, 6)] + [(2, 4, 8)]
    assert len(read("a,b,force\n" + "".join(line([], row) for row in grid)).X) == 10


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("status", "Converged", "NOT_CONVERGED"),
        ("status", "finished with no errors", "Error: negative volume"),
        ("State", "COMPLETED", "CANCELLED by 501"),
        ("job state", "COMPLETED", "OUT_OF_MEMORY"),
        ("solver status", "ok", "did not converge"),
        ("status", "converged (error < 1e-9)", "Convergence not achieved"),
        ("status", "converged, error 2.1e-9", "not fully converged"),
        ("is_converged", ".TRUE.", ".FALSE."),
        ("success", "Y", "N"),
        ("exit code", "0", "137"),
        ("Message", "All is well", "Terminated--Fatal Error Detected"),
    ],
)
def test_a_status_marks_failed_runs(read, name, good, bad):
    found = read(RUNS.assign(**{name: [bad] * 2 + [good] * 28}), outputs=())
    assert_the_runs(found, expected=RUNS[2:])
    assert len(found.failed) == 2 and "failure_marker" not in notes(found)


def test_a_status_that_is_not_known_is_pointed_out_and_can_be_named(read):
    table = RUNS.assign(status=["stalled"] + ["ok"] * 29)
    assert "'stalled' in rows 2." in notes(read(table))["failure_marker"]
    assert_the_runs(read(table, failed=["stalled"]), expected=RUNS[1:])


@pytest.mark.parametrize("levels", [["solid", "liquid"], ["idle", "running"]])
def test_a_state_may_be_an_input(read, levels):
    found = read(RUNS.assign(state=levels * 15))
    assert "state" in found.inputs and len(found.X) == 30


def saved(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("asks", [True, False])
def test_formulas_that_are_all_zero_count_only_if_they_were_calculated(tmp_path, asks):
    rows = [[*RUNS, "spare"], *([*row, "=1-1"] for row in RUNS.to_numpy().tolist())]
    path = tmp_path / "b.xlsx"
    with (
        zipfile.ZipFile(saved(tmp_path / "a.xlsx", rows)) as old,
        zipfile.ZipFile(path, "w") as new,
    ):
        for name in old.namelist():
            text = re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", old.read(name))
            new.writestr(name, text if asks else text.replace(b'fullCalcOnLoad="1"', b""))
    if asks:
        with pytest.raises(PlanningError, match="'spare' is a formula"):
            read_table([path], [], ["force"], ReadOptions())
    else:
        assert not read_table([path], [], ["force"], ReadOptions()).X[:, 2].any()


@pytest.mark.parametrize("kind", ["xlsx", "csv"])
def test_durations_are_seconds_and_a_runs_own_time_is_no_input(tmp_path, kind):
    seconds = (1000 * RUNS.volts).round().tolist()
    took = np.random.default_rng(0).integers(60, 900, 30).tolist()
    rows = [["gap", "soak", "force", "took"]] + [
        [gap, datetime.timedelta(seconds=s), force, datetime.timedelta(seconds=t)]
        for gap, s, force, t in zip(RUNS.gap, seconds, RUNS.force, took, strict=True)
    ]
    path = tmp_path / f"runs.{kind}"
    if kind == "xlsx":
        saved(path, rows)
    else:
        path.write_text("\n".join(";".join(map(str, row)) for row in rows))
    found = read_table([path], [], [], ReadOptions())
    assert (found.inputs, found.outputs) == (("gap", "soak"), ("force",))
    assert found.X[:, 1].tolist() == seconds and "durations" in notes(found)


MARKED = ["{}%", "{} kN", "{}m/s2", "{} °C", "${}", "({})", "{}-", "-{}e-3 µm", "{} €"]


@pytest.mark.parametrize("form", MARKED)
@pytest.mark.parametrize(
    ("column", "inputs", "outputs"),
    [("gap", [], ["force"]), ("gap", ["gap", "volts"], ["force"]), ("force", [], [])],
    ids=["a lost input", "an input taken for levels", "a lost output"],
)
def test_numbers_with_a_mark_are_pointed_out(tmp_path, form, column, inputs, outputs):
    runs = RUNS.assign(**{column: RUNS[column].map(form.format)})
    runs.to_csv(tmp_path / "runs.csv", index=False)
    found = read_table([tmp_path / "runs.csv"], inputs, outputs, ReadOptions())
    (note,) = [note for note in found.notes if note.kind == kinds.UNREAD_NUMBERS]
    assert note == kinds.UNREAD_NUMBERS(name=column, cell=form.format(RUNS[column][0]))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("fill", ["10%", "20%", "30%"] * 10),
        ("wall_time", [f"{k + 0.5} s" for k in range(30)]),
        ("day", [f"2024-01-{k + 1:02}" for k in range(30)]),
        ("deck", [f"{k:03}.dat" for k in range(30)]),
        ("tag", [f"{k}{chr(97 + k % 26)}" for k in range(30)]),
    ],
)
def test_levels_bookkeeping_and_labels_are_no_unread_numbers(read, name, cells):
    found = read(RUNS.assign(**{name: cells}))
    assert found.inputs[:2] == ("gap", "volts") and "unread_numbers" not in notes(found)


def test_ratios_stay_levels(read):
    assert read(RUNS.assign(mix=["1:10", "1:20"] * 15)).types[-1].known == ("1:10", "1:20")


def test_a_further_table_with_only_a_header_adds_no_run(read):
    assert_the_runs(read(RUNS, RUNS[:0]))
