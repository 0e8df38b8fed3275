"""Levels of fidelity in a study file, in tables, and in a program's templates."""

import io
import json
import sys

import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._cli.main import main
from gp_planning._cli.ranges import read_range
from tests.levels import meshed

STUDY = """
[inputs]
a = [0, 1]
b = [0, 1]
cells = { fidelity = [5, 40]%s }

[simulator]
command = [%s, "-S", "solve.py", "{{a}}", "{{b}}", "{{cells}}"]
files = ["solve.py"]
read.y = 'y = (\\S+)'
"""
PROGRAM = """
import math, sys, time
a, b, cells = float(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
time.sleep(cells / 400)
print("y =", math.sin(7 * a) * math.cos(5 * b) + (1 + a) / cells)
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "solve.py").write_text(PROGRAM)
    for name, costs in (("priced", ", costs = [1, 16]"), ("timed", "")):
        (tmp_path / f"{name}.toml").write_text(STUDY % (costs, json.dumps(sys.executable)))

    def command(*arguments):
        found = main(list(map(str, arguments))), *capsys.readouterr()
        assert found[0] == 0, found
        return found[1]

    return command


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ({"fidelity": [5, 40], "costs": [1, 25]}, gpp.Fidelity(costs={5: 1, 40: 25})),
        ({"fidelity": ["coarse", "fine"]}, gpp.Fidelity(levels=["coarse", "fine"])),
        ({"fidelity": [5, 40], "costs": [2, 1], "top": 5}, gpp.Fidelity(costs={5: 2, 40: 1})),
        ("fidelity:Coarse,Fine:1,2.5", gpp.Fidelity(costs={"Coarse": 1, "Fine": 2.5})),
        ("fidelity:5,40", gpp.Fidelity(levels=[5, 40])),
    ],
)
def test_a_fidelity_is_read(written, meant):
    assert read_range("cells", written) == meant


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ({"fidelity": [5, 40], "costs": [0, 25]}, "positive cost"),
        ({"fidelity": [5, 40], "costs": [1]}, "2 levels and 1 costs"),
        ({"fidelity": [5, 5], "costs": [1, 2]}, "repeated"),
        ({"fidelity": [[5], 40]}, "neither text nor"),
        ({"fidelity": [5, 40], "cost": [1, 2]}, "Write it as in"),
        ({"fidelity": 5}, "Write it as in"),
        ("fidelity:5,40:1,dear", "positive cost"),
    ],
)
def test_a_bad_one_is_refused_by_name(written, words):
    with pytest.raises(gpp.PlanningError, match=f"^cells.*{words}"):
        read_range("cells", written)


@pytest.mark.slow
def test_from_a_nested_pilot_to_the_next_stage(command):
    pilot = pd.read_csv(io.StringIO(command("start", "--study", "priced.toml", "-n", 45)))
    pilot.assign(y=meshed(pilot[["a", "b", "cells"]])).to_csv("pilot.csv", index=False)
    asked = "pilot.csv", "--study", "priced.toml", "--rmse", 0.005
    plan = json.loads(command("recommend", *asked, "--budget", 400.5, "--json"))
    assert plan["cost_spent"] == 36 + 9 * 16 and plan["cost"] > 0 and plan["budget"] == 400.5
    points = pd.read_csv(io.StringIO(command("next", *asked)))
    assert len(points) and set(points["cells"]) <= {5, 40}
    command("fit", "pilot.csv", "--study", "priced.toml", "--out", "model.json")
    assert (
        json.loads(command("recommend", "model.json", "--rmse", 0.005, "--json"))["cost"]
        == plan["cost"]
    )
    predicted = pd.read_csv(io.StringIO(command("predict", "model.json", "pilot.csv")))
    pilot[["a", "b"]].to_csv("bare.csv", index=False)
    bare = pd.read_csv(io.StringIO(command("predict", "model.json", "bare.csv")))
    assert predicted[list(bare)].equals(bare)
    assert predicted.filter(like="y_").iloc[:, 0].tolist() == pytest.approx(
        gpp.load("model.json").predict(pilot), abs=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(("study", "budget"), [("priced", 200), ("timed", 2.5)])
def test_run_fills_in_the_level_and_keeps_to_a_budget(command, study, budget):
    given = "--study", f"{study}.toml", "--rmse", 1e-4
    step = json.loads(command("run", *given, "--budget", budget, "--batch-size", 3, "--json"))
    log = pd.read_csv("runs.csv", comment="#")
    costs = log["cells"].map({5: 1, 40: 16}) if study == "priced" else log["seconds"]
    assert step["stop_reason"] == "budget" and set(log["cells"]) == {5, 40}
    assert step["cost"] == pytest.approx(costs.sum(), rel=0.01)
    plan = json.loads(command("recommend", "runs.csv", *given, "--json"))
    assert plan["cost_spent"] == pytest.approx(costs.sum(), rel=0.01)
