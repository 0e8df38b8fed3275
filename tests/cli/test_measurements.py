"""The command reads measurements as users save them, and calibrates."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._cli.arguments import parse_arguments
from gp_planning._cli.main import main
from gp_planning._cli.settings import read_settings
from tests.goals.calibration.models import SQUARE, grid, pair, quantiles

BOUNDS = ["--bounds", "a=0:1", "b=0:1"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X = SQUARE.sample(20)
    X.join(pair(X)).to_csv("runs.csv", index=False)
    return tmp_path


def stated(*words):
    settings = read_settings(parse_arguments(["estimate", "runs.csv", *words]))
    return [(cell.key, cell.value, cell.sd) for cell in settings.question._cells]


@pytest.mark.parametrize(
    "text",
    [
        "output,value,sd\nsum,0.9,0.03\ntotal,1.5,0.5\n",
        "Field trial, May\n\nOutput;Value;SD;Unit\nsum;0,9;0,03;kg\n\ntotal;1,5;0,5;m\n;;;\n",
        "\ufeff# output\tsigma\tvalue\tnotes\r\nsum\t0.03\t0.9\tnew gauge\r\ntotal\t0.5\t1.5\t\r\n",
        ",output,low,value,sd\n0,sum,,0.9,0.03\n1,total,,1.5,0.5\nSee the notebook\n",
        "experiment,sum,sum_sd,total,total sd\nA,0.9,0.03,1.5,0.5\n",
    ],
)
def test_tables_as_users_save_them(text, folder):
    (folder / "field.csv").write_bytes(text.encode())
    assert stated("--measurements", "field.csv") == [("sum", 0.9, 0.03), ("total", 1.5, 0.5)]


def test_a_workbook_of_ranges_lies_beside_its_study_file(folder):
    (folder / "study").mkdir()
    table = pd.DataFrame({"output": ["sum", "gap"], "low": [0.5, 0], "high": [1, np.nan]})
    table.to_excel("study/field.xlsx", index=False)
    (folder / "study/s.toml").write_text('[question]\nmeasurements = "field.xlsx"\n')
    assert stated("--study", "study/s.toml") == [
        ("sum", (0.5, 1), None),
        ("gap", (0, np.inf), None),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("output,value,sd\npeak,1,0.1\n", "'peak' is not there"),
        ("output,value,sd\nsum,1,0.1\ngap,0.2,\n", "'gap', 0.2, has no sd"),
        ("output,value\nsum,1\n", "'sum', 1, has no sd"),
        ("sum,sum_sd,gap\n1,0.1,0.2\n", "'gap'"),
        ("output,value,sd\nsum,1,-0.1\n", "sd of 'sum' is -0.1"),
        ("output,value,sd\nsum,about 1,0.1\n", "'sum' is 'about 1'"),
        ("output,low,high\nsum,2,1\n", "'sum', 2 to 1, is upside down"),
        ("output,low,high\nsum,#REF!,1\n", "#REF!"),
        ("output,value,sd\n", "no measurements"),
        ("1,2\n3,4\n", "no header"),
    ],
)
def test_a_wrong_table_is_refused_by_name(text, words, folder, capsys):
    (folder / "field.csv").write_text(text)
    assert main(["estimate", "runs.csv", "--measurements", "field.csv", *BOUNDS]) != 0
    assert words in capsys.readouterr().err


def test_the_measurements_are_never_overwritten(folder, capsys):
    (folder / "field.csv").write_text("output,value,sd\nsum,1,0.1\n")
    asked = ["estimate", "runs.csv", "--measurements", "field.csv", "--force"]
    assert main([*asked, "--html", "field.csv"]) != 0
    assert (folder / "field.csv").read_text().startswith("output")


def test_an_sd_needs_measurements():
    with pytest.raises(gpp.PlanningError, match="Use --measurements"):
        stated("--mean", "--sd", "1")


@pytest.mark.slow
def test_experiments_are_calibrated_with_flags_for_their_errors(folder, capsys):
    (folder / "field.csv").write_text("b,sum\n0.2,0.54\n0.7,0.99\n")
    flags = ["--measurements", "field.csv", "--sd", "0.03", "--discrepancy", "sum=0.04", "--json"]
    assert main(["estimate", "runs.csv", "--inputs", "a,b", *BOUNDS, *flags]) == 0
    reach = 1.645 * 0.05 / np.sqrt(2)
    (interval,) = json.loads(capsys.readouterr().out)["interval"]
    assert interval == pytest.approx([0.5 - reach, 0.5 + reach], abs=0.008)


@pytest.mark.slow
def test_run_stops_when_it_is_settled_and_its_log_gives_no_warning(folder, capsys):
    program = "import math; a, b = {{a}}, {{b}}; print('s', a + b * b, 'g', math.sin(a) - b / 2)"
    (folder / "field.csv").write_text("output,value,sd\nsum,0.9,0.01\ngap,0.2,0.01\n")
    (folder / "study.toml").write_text(
        '[inputs]\na = [0, 1]\nb = [0, 1]\n[question]\nmeasurements = "field.csv"\n[simulator]\n'
        f"command = {json.dumps([sys.executable, '-c', program])}\n"
        "read.sum = 's (\\S+)'\nread.gap = 'g (\\S+)'\n"
    )
    study = ["--study", "study.toml", "--json"]
    assert main(["run", *study, "--log", "log.csv", "--batch-size", "6"]) == 0
    step, P = json.loads(capsys.readouterr().out), grid()
    exact = quantiles(P, -(((pair(P) - [0.9, 0.2]) / 0.01) ** 2).sum(axis=1) / 2)
    assert step["stop_reason"] == "target"
    assert step["estimate"]["value"] == pytest.approx(exact[1], abs=0.004)
    assert main(["recommend", "log.csv", *study]) == 0
    plan = json.loads(capsys.readouterr().out)
    assert plan["status"] == "met" and not plan["warnings"]
