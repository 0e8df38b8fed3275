"""A tolerance in flags and in a study file, and the stage for the runs that the command places."""

import io
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._cli import commands
from gp_planning._cli.arguments import parse_arguments
from gp_planning._cli.main import main
from gp_planning._cli.settings import read_settings
from gp_planning._goals.arguments import read_target
from tests.helpers import sobol, wavy
from tests.study.programs import posix

U = sobol(20, 2)
RUNS = pd.DataFrame({"a": U[:, 0], "b": U[:, 1], "y": 5 + wavy(U)})
BOTH = 'tolerance = "2%"\nfraction = 0.99'
PROGRAM = """
[inputs]
a = [0, 1]
b = [0, 1]

[simulator]
command = ["awk", "BEGIN { y = sin(6 * {{a}}) + {{b}} / 9; print y, y + 3 }"]
read.swing = '^(\\S+)'
read.level = ' (\\S+)'
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    RUNS.to_csv("runs.csv", index=False)

    def run(line, status=0):
        found = main(shlex.split(line)), *capsys.readouterr()
        assert found[0] == status, found
        return found[1:]

    return run


def study(target):
    Path("study.toml").write_text(f"[target]\n{target}\n{PROGRAM}", encoding="utf-8")
    return "--study study.toml"


def count(points):
    return len(pd.read_csv(io.StringIO(points)))


@pytest.mark.parametrize(
    ("target", "flags", "meant"),
    [
        ("", "--tolerance 0.5", {"tolerance": 0.5}),
        ("", "--tolerance 2 % --fraction=99 %", {"tolerance": "2%", "fraction": 0.99}),
        ('tolerance = "2 %"\nfraction = "99%"', "", {"tolerance": "2%", "fraction": 0.99}),
        (BOTH, "--tolerance 3", {"tolerance": 3, "fraction": 0.99}),
        (BOTH, "--fraction 0.95", {"tolerance": "2%"}),
        (BOTH, "--rmse 3", {"rmse": 3}),
        (BOTH, "--mean", {}),
        ("fraction = 0.9", "--tolerance 3", {"tolerance": 3, "fraction": 0.9}),
        ("rmse = 1", "--tolerance 3 --fraction 0.9", {"tolerance": 3, "fraction": 0.9}),
    ],
)
def test_flags_override_the_file(run, target, flags, meant):
    settings = read_settings(parse_arguments(f"next runs.csv {study(target)} {flags}".split()))
    assert read_target(settings.fraction, **settings.target) == read_target(**meant)


@pytest.mark.parametrize(
    ("target", "line", "named"),
    [
        ("", "recommend runs.csv --tolerance lots", "--tolerance"),
        ("", "run --tolerance -2%", "--tolerance: "),
        ("", "run --tolerance 1 --rmse 1", "--tolerance and --rmse"),
        ("", "next runs.csv --tolerance 1 --fraction 99", "--fraction"),
        ("", "diagnose runs.csv --fraction 100%", "--fraction"),
        ("rmse = 1", "run --fraction 0.95", "--fraction is for a tolerance"),
        (BOTH, "next runs.csv --mean --fraction 0.9", "--fraction is for a tolerance"),
        ("", "recommend runs.csv --mean --design optimal", "--design"),
        ("tolerance = 0", "run", "study.toml: tolerance"),
        ("tolerance = true", "run", "'tolerance' in [target]"),
        ("tolerance = 1\nfraction = 1", "run", "study.toml: fraction"),
        ("rmse = 1\nfraction = 0.9", "run", "study.toml: 'fraction'"),
        ("fraction = 0.9", "run", "study.toml: 'fraction'"),
    ],
)
def test_a_bad_value_is_named_before_any_work(run, monkeypatch, target, line, named):
    monkeypatch.setattr(commands, "read_pilot", pytest.fail)
    monkeypatch.setattr(commands, "run", pytest.fail)
    assert named in run(f"{line} {study(target)}", status=2)[1]


@pytest.mark.parametrize("command", ["diagnose", "recommend", "next", "run"])
def test_the_help_shows_a_percentage(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert "0.99 or 99% " in " ".join(capsys.readouterr().out.split())


def test_a_tolerance_aims_a_given_number_of_points(run, monkeypatch):
    calls = []

    def next_points(model, k, **options):
        calls.append(options)
        return gpp.next_points(model, k, **options)

    monkeypatch.setattr(commands, "next_points", next_points)
    assert count(run(f"next runs.csv --model plain -k 2 --tolerance 3% {study(BOTH)}")[0]) == 2
    assert [(call["tolerance"], call["fraction"]) for call in calls] == [("3%", 0.99)]


@pytest.mark.slow
def test_the_stage_of_recommend_is_the_one_that_next_gives(run):
    run("fit runs.csv -o model.json")
    check = json.loads(run(f"diagnose model.json --json {study(BOTH)}")[0])
    asked = f"model.json --tolerance {check['present_tolerance'] / 3} {study(BOTH)}"
    spread, placed = (
        json.loads(run(f"recommend {asked} --json {flag}")[0]) for flag in ("", "--design optimal")
    )
    assert check["fraction"] == spread["fraction"] == 0.99
    assert (spread["n"], placed["n"]) == (spread["n_spread"], spread["n_optimal"])
    assert spread["next_stage"] == placed["next_stage"] == 20 + count(run(f"next {asked}")[0])


@pytest.mark.parametrize(
    ("flags", "design"),
    [
        ("--tolerance 1", "optimal"),
        ("--rmse 1", "optimal"),
        ("--rmse 1 --method entropy", "space-filling"),
        ("--rauv 0.1", "space-filling"),
        ("--mean", "space-filling"),
    ],
)
def test_next_sizes_the_design_that_it_makes(run, monkeypatch, flags, design):
    def read_options(**options):
        raise gpp.PlanningError(options["design"])

    monkeypatch.setattr(commands, "read_options", read_options)
    assert design in run(f"next runs.csv {flags}", status=2)[1]


@pytest.mark.slow
def test_the_page_for_a_tolerance_and_the_plain_model(run):
    flags = "--tolerance 0.5% --fraction 90% --model plain --design optimal --html page.html"
    plan = json.loads(run(f"recommend runs.csv {flags} --json")[0])
    assert (plan["target"], plan["fraction"], plan["is_relative"]) == (0.005, 0.9, True)
    page = Path("page.html").read_text(encoding="utf-8")
    assert "Worst runs" in page and "next_points" not in page


@posix
@pytest.mark.slow
def test_a_percentage_of_an_output_that_reaches_zero_loses_no_run(run):
    line = f"run {study(BOTH)} --log log.csv --max-runs 15 --batch-size 5 --json"
    out, err = run(line)
    step, first = json.loads(out), pd.read_csv("log.csv")
    assert step["stop_reason"] == "question" and "resumes with another tolerance" in err
    assert "relative_to_zero" in [warning["code"] for warning in step["warnings"]]
    out, err = run(f"{line} --output level --tolerance 0.01%")
    step = json.loads(out)
    assert np.array_equal(pd.read_csv("log.csv").a[: len(first)], first.a) and len(step["y"]) == 15
    words, _, stated = err.splitlines()[-1].removesuffix("%.").rpartition(" ")
    assert words == "15 runs: 99% of predictions within about"
    assert float(stated) == pytest.approx(100 * step["error"], rel=0.05)
