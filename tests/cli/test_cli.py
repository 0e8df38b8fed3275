import io
import json
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gp_planning import PlanningError
from gp_planning._base.limits import MAX_TABLE_BYTES
from gp_planning._cli.main import main
from gp_planning._cli.tables.sheet import ReadOptions
from gp_planning._cli.tables.table import read_table
from tests.helpers import sobol, wavy

U = sobol(20, 2)
RUNS = pd.DataFrame({"Länge": 1500 * U[:, 0], "=gap": U[:, 1] - 0.5, "stress": wavy(U)}).round(5)
CLEAN = RUNS.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)


def formatted(pattern, separator):
    rows = [separator.join(pattern(value) for value in row) for row in RUNS.to_numpy()]
    return "\n".join([separator.join(RUNS), *rows])


SAVED = {
    "semicolons and decimal commas": RUNS.to_csv(index=False, sep=";", decimal=","),
    "tabs and decimal commas": RUNS.to_csv(index=False, sep="\t", decimal=","),
    "quoted decimal commas": RUNS.to_csv(index=False, decimal=","),
    "aligned spaces": RUNS.to_string(index=False),
    "spaces after commas": CLEAN.replace(",", ", "),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Pilot study, 12 March, batch 2\n\n" + CLEAN,
    "padded title": "Pilot 2,,\n,,\n" + CLEAN,
    "comments": f'# made by "run 3\n{HEADER}\n# first batch, 20, 3\n{BODY}# end\n',
    "commented header": "# " + CLEAN.replace(",", " "),
    "units row": f"{HEADER}\n[mm],[m],[MPa]\n{BODY}",
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN + HEADER,
    "upper case": CLEAN.replace("stress", "STRESS"),
    "fortran": formatted(lambda v: f"{v:.10E}".replace("E", "D"), "  "),
    "thousands": formatted(lambda v: f"{v:,.5f}", ";"),
    "unicode minus": CLEAN.replace("-", "−"),
    "row index": RUNS.to_csv(),
    "row names from R": RUNS.to_csv(sep=" ", index_label=False),
    "run ids": RUNS.set_axis(range(900, 700, -10)).to_csv(index_label="Run ID"),
    "text ids": RUNS.set_axis([f"case-{i}" for i in range(20)]).to_csv(index_label="folder"),
    "failed runs": f"{HEADER}\n1,2,\n{BODY}3,4,NaN\n5,6,#N/A\n7,8\n",
}


def saved(tmp_path, content, name="runs.csv"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("name", SAVED)
@pytest.mark.parametrize("outputs", [["stress"], []], ids=["named", "last"])
def test_tables_as_people_save_them(tmp_path, name, outputs):
    table = read_table([saved(tmp_path, SAVED[name])], [], outputs, ReadOptions())
    assert table.inputs == ("Länge", "=gap")
    assert np.column_stack([table.X, table.Y]) == pytest.approx(RUNS.to_numpy(), abs=1e-12)


def test_a_workbook(tmp_path):
    with pd.ExcelWriter(tmp_path / "runs.xlsx") as book:
        pd.DataFrame({"About": ["notes"]}).to_excel(book, sheet_name="Notes")
        RUNS.rename(columns={"=gap": "gap"}).to_excel(
            book, sheet_name="Runs", startrow=2, startcol=1
        )
    table = read_table([tmp_path / "runs.xlsx"], [], [], ReadOptions())
    assert np.array_equal(np.column_stack([table.X, table.Y]), RUNS.to_numpy())


UNCLEAR = {
    "row 22, column 'Länge': 'about 3' is not a number": CLEAN + "about 3,1,2\n",
    "row 22, column '=gap': the input is missing": CLEAN + "3,,2\n",
    "row 22 has 4 cells": CLEAN + "1,2,3,4\n",
    "row 2, column 'a' has '1,234', which may be": "a;b\n1,234;5\n2,345;6\n",
    "one decimal mark": "a;b\n1,5;5\n2.5;6\n",
    "distinct names": "a,a,y\n1.5,2,3\n4,5,6\n",
    "Add a header": "a,b\n" + BODY.replace("\n", ",1.5\n"),
    "no rows of numbers": "",
    "never loaded": pickle.dumps(RUNS),
    "xlsx workbook": b"PK\3\4 broken",
}


@pytest.mark.parametrize("cause", UNCLEAR)
def test_what_is_unclear_is_named(tmp_path, cause):
    with pytest.raises(PlanningError, match=cause):
        read_table([saved(tmp_path, UNCLEAR[cause])], [], [], ReadOptions())


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path, SAVED["failed runs"])
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_recommend(run, tmp_path):
    status, out, _ = run("recommend runs.csv --output STRESS --nrmse 0.02 --html plan.html")
    assert status == 0 and "4 failed runs" in " ".join(out.split()) and "Länge" in out
    assert out.splitlines()[0] in (tmp_path / "plan.html").read_text(encoding="utf-8")
    status, out, err = run("recommend runs.csv --nrmse 0.02 --json --bounds länge=0:2000")
    plan = json.loads(out)
    assert (status, err, plan["format_version"], plan["n_runs"]) == (0, "", 1, 20)
    assert plan["bounds"][0] == [0, 2000] and plan["output"] == "stress"
    saved(tmp_path, RUNS.assign(stress=RUNS.stress + 1).iloc[:, ::-1].to_csv(sep=";"), "test.csv")
    plan = json.loads(run("recommend runs.csv --json --holdout test.csv --inputs =gap,Länge")[1])
    assert plan["n_holdout"] == 20 and plan["input_names"] == ["=gap", "Länge"]


def test_next_writes_a_table_that_can_be_read_back(run, tmp_path):
    status, out, _ = run("next runs.csv -k 4")
    assert status == 0 and out.splitlines()[0] == "Länge,'=gap" and len(out.splitlines()) == 5
    assert (
        run("next runs.csv -k 4 -o next.csv")[0] == run("next runs.csv -k 4 -o next.xlsx")[0] == 0
    )
    tables = [
        read_table([tmp_path / f"next.{end}"], [], None, ReadOptions()) for end in ("csv", "xlsx")
    ]
    assert tables[0].inputs == tables[1].inputs == ("Länge", "=gap")
    assert pytest.approx(tables[1].X) == tables[0].X
    assert openpyxl.load_workbook(tmp_path / "next.xlsx").active["B1"].data_type == "s"
    assert not set(run("next runs.csv -k 4 --pending next.csv")[1].split()[1:]) & set(out.split())


@pytest.mark.parametrize(
    "line, cause",
    [
        ("", "required"),
        ("recommend missing.csv", "No such file"),
        ("recommend runs.csv --output strain", "Pick from"),
        ("recommend runs.csv --rmse 1 --r2 0.9", "only one"),
        ("recommend runs.csv --nrmse lots", "invalid float"),
        ("recommend runs.csv --bounds Länge=5:1", "LOW:HIGH"),
        ("recommend runs.csv --html old.txt", "--force"),
        ("recommend huge.csv", "limit"),
        ("next runs.csv -o old.txt", "--force"),
        ("next runs.csv -o runs.csv --force", "never overwritten"),
        ("next runs.csv -k 0", "1 or more"),
    ],
)
def test_an_error_is_one_line_and_harms_nothing(run, tmp_path, line, cause):
    old = saved(tmp_path, "keep", "old.txt")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err
    assert old.read_text() == "keep"


def test_help_has_examples(capsys):
    with pytest.raises(SystemExit):
        main(["next", "--help"])
    assert "gp-planning next runs.csv -k 20" in capsys.readouterr().out


def test_a_write_that_fails_leaves_the_old_file_and_a_link_is_followed(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    old, link = saved(tmp_path, "mine", "old.csv"), tmp_path / "link.csv"
    link.symlink_to(old)
    arguments = ["start", "--bounds", "a=1:9", "-o", str(link), "--force"]
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        assert main(arguments) == 2
    assert old.read_text() == "mine" and len(list(tmp_path.iterdir())) == 2
    assert main(arguments) == 0 and link.is_symlink() and old.read_text()[:2] == "a\n"


def test_names_survive_an_output_that_cannot_encode_them(monkeypatch):
    monkeypatch.setattr("sys.stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main(["start", "--bounds", "λ=0:1"]) == 0
    assert stream.buffer.getvalue().decode("utf-8-sig").startswith("λ\n")
