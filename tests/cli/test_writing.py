"""What the command's files hold."""

import json

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape

from gp_planning._cli.main import main
from gp_planning._cli.writing import write_table
from tests.helpers import sobol, wavy


def test_a_control_character_goes_into_a_workbook_as_its_code(tmp_path):
    notes = ["\x1b[1mnew", "two\nlines\x00"]
    write_table(pd.DataFrame({"bell\x07": notes}), tmp_path / "out.xlsx", False)
    cells = [row[0] for row in openpyxl.load_workbook(tmp_path / "out.xlsx").active.values]
    assert list(map(unescape, cells)) == ["bell\x07", *notes]


@pytest.mark.parametrize("name, mark", [("load", ""), ("Länge", "\ufeff")])
def test_a_saved_table_has_a_byte_order_mark_only_where_excel_needs_it(tmp_path, name, mark):
    write_table(pd.DataFrame({name: [1.5], "n": [2]}), tmp_path / "out.csv", False)
    assert (tmp_path / "out.csv").read_bytes() == f"{mark}{name},n\n1.5,2\n".encode()


@pytest.mark.parametrize("flags", [["--deterministic"], ["--study", "study.toml"]])
@pytest.mark.slow
def test_a_saved_model_was_told_that_the_simulator_is_deterministic(tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text("deterministic = true\n")
    X = sobol(80, 2)
    rough = wavy(X) + 0.3 * (1e4 * X[:, 0] * X[:, 1] % 1)
    pd.DataFrame(X, columns=["a", "b"]).assign(y=rough).to_csv("runs.csv", index=False)
    assert main(["fit", "runs.csv", "-o", "model.json", *flags]) == 0
    model = json.loads((tmp_path / "model.json").read_text())["outputs"][0]["model"]
    assert model["random"] is None and model["deterministic"] is True
