"""From a study file to an emulator that is handed on, through the command."""

import io
import json
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gp_planning as gpp
from gp_planning._cli.main import main
from gp_planning._cli.ranges import read_range
from tests.helpers import sobol, wavy
from tests.study.programs import HANG, alive, eventually, linux, posix, write_program

STUDY = """
[inputs]
load = [1, 9]
span = "normal:3:0.2"
gap = 0.5

[simulator]
command = ["./solve", "{{load}}", "{{gap}}"]
files = ["solve", "deck.inp"]
read.stress = 'stress = (\\S+)'
read.mass = { file = "out.txt", pattern = 'mass (\\S+)' }
"""
RUN = ["run", "--study", "own/study.toml"]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own").mkdir()
    (tmp_path / "own/study.toml").write_text(STUDY)
    write_program(tmp_path / "own")

    def command(*arguments, status=0):
        found = main(list(map(str, arguments))), *capsys.readouterr()
        assert found[0] == status, found
        return found[1:]

    return command


def table(text):
    return pd.read_csv(io.StringIO(text))


@posix
@pytest.mark.slow
def test_from_nothing_to_an_emulator_that_predicts_without_a_fit(command, tmp_path, monkeypatch):
    step = json.loads(command(*RUN, "--nrmse", 0.01, "--jobs", 2, "--json")[0])
    before = (tmp_path / "runs.csv").read_bytes()
    assert step["stop_reason"] == "target" and "target is met" in command(*RUN, "--nrmse", 0.01)[0]
    assert (tmp_path / "runs.csv").read_bytes() == before
    asking = "recommend", "runs.csv", "--output", "stress"
    present = json.loads(command(*asking, "--json")[0])["present_rmse"]
    assert "hours" in command(*asking, "--rmse", present / 2)[0]
    stated = command("fit", "runs.csv", "--study", "own/study.toml", "-o", "beam.json")[1]
    (tmp_path / "points.csv").write_text("span,load,gap\n3.1,4,0.5\n2.9,12,0.5\n")
    monkeypatch.setattr("gp_planning._autogp.estimation._maximise_posterior", pytest.fail)
    out, err = command("predict", "beam.json", "points.csv")
    assert table(out).stress_predicted[0] == pytest.approx(4 * 3.1**2 + np.sin(2), 0.005)
    assert table(out).outside_region.tolist() == ["no", "yes"] and stated.splitlines()[-2] in err
    command("export", "beam.json", "-o", "beam.c")
    assert "void beam_predict(const double *x, double *y)" in (tmp_path / "beam.c").read_text()
    assert (table(command("next", "beam.json", "-k", 2, "--bounds", "load=1:2")[0]).load <= 2).all()


@posix
def test_a_trial_shows_both_ways_and_only_run_starts_the_program(command, tmp_path):
    command("start", "--study", "own/study.toml")
    assert not (tmp_path / "runs").exists()
    out = command(*RUN, "--trial")[0]
    assert all(words in out for words in ("./solve ", "span = ", "stress = ", "from out.txt"))
    assert not (tmp_path / "runs.csv").exists()
    write_program(tmp_path / "own", "echo no licence >&2; exit 1")
    assert "no licence" in command(*RUN, "--trial", status=2)[0]
    assert "no licence" in command(*RUN, status=2)[1]


@posix
def test_the_study_file_says_which_runs_count(command, tmp_path):
    signs = "exit_codes = [0, 2]\nfails_if = 'gave up'\nworks_if = '^final'\n"
    (tmp_path / "own/study.toml").write_text(STUDY + signs)
    write_program(tmp_path / "own", "trap 'exit 2' EXIT")
    command(*RUN, "--trial")
    write_program(tmp_path / "own", "echo the solver gave up >&2")
    assert "fails_if matches" in command(*RUN, "--trial", status=2)[1]


@linux
@pytest.mark.parametrize(("how", "jobs"), [("SIGINT", 1), ("SIGINT", 2), ("SIGKILL", 2)])
@pytest.mark.slow
def test_however_a_study_ends_it_leaves_no_child(command, tmp_path, how, jobs):
    write_program(tmp_path / "own", HANG)
    script = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from gp_planning._cli.main import main; sys.exit(main())"
    )
    with subprocess.Popen([sys.executable, "-c", script, *RUN, "--jobs", str(jobs)]) as process:
        assert eventually(lambda: len(list(tmp_path.glob("runs/*/pids"))) == jobs)
        process.send_signal(getattr(signal, how))
        assert process.wait(30) == (130 if how == "SIGINT" else -9)
    assert eventually(lambda: not alive(tmp_path), 5) and not (tmp_path / "runs.csv").exists()


def runs(**outputs):
    X = sobol(48, 2)
    return pd.DataFrame(X, columns=["a", "b"]).assign(**{k: f(X) for k, f in outputs.items()})


def test_a_table_shows_where_runs_fail(command):
    whole = runs(y=lambda X: np.where(X[:, 0] > 0.7, np.nan, wavy(X)))
    whole.to_csv("runs.csv", index=False, na_rep="NaN")
    pd.DataFrame({"a": [0.3, 0.9], "b": 0.5}).to_csv("points.csv", index=False)
    command("fit", "runs.csv", "--where", "b < 0.99", "-o", "m.json")
    for source in ("runs.csv", "m.json"):
        assert table(command("predict", source, "points.csv")[0]).may_fail.tolist() == ["no", "yes"]
    assert table(command("next", "runs.csv", "-k", 6)[0]).a.max() < 0.75
    found = json.loads(command("recommend", "runs.csv", "--json")[0])["warnings"]
    assert [w["value"] for w in found if w["code"] == "failing_region"] == [pytest.approx(0.3, 0.2)]
    whole.sort_values("a").to_csv("runs.csv", index=False)  # The last rows have yet to be run.
    assert "may_fail" not in command("predict", "runs.csv", "points.csv")[0]


def test_an_input_that_is_held_needs_no_column_and_gets_no_warning(command):
    runs(gap=lambda X: 0.5, y=wavy).to_csv("runs.csv", index=False)
    pd.DataFrame({"b": [0.2], "a": 0.3}).to_csv("points.csv", index=False)
    options = ["--model", "plain", "--bounds", "a=0:1", "b=0:1", "gap=0.5"]
    found = table(command("predict", "runs.csv", "points.csv", *options)[0])
    assert found.gap[0] == 0.5
    assert found.y_predicted[0] == pytest.approx(wavy(np.array([[0.3, 0.2]]))[0], abs=0.02)
    warned = json.loads(command("diagnose", "runs.csv", "--json", *options)[0])
    assert "constant_input" not in [entry["code"] for entry in warned["warnings"]]
    pd.DataFrame({"gap": [0.5], "a": 0.3}).to_csv("points.csv", index=False)
    assert "'b' is not there" in command("predict", "runs.csv", "points.csv", *options, status=2)[1]


@pytest.mark.parametrize("model", ["auto", "plain"])
@pytest.mark.slow
def test_a_missing_output_leaves_a_row_its_others(command, model):
    table = runs(y=wavy, z=lambda X: X.sum(axis=1) ** 2)
    table.assign(z=table.z.where(table.index % 12 > 0)).to_csv("runs.csv", index=False)
    options = ["--output", "y", "--output", "z", "--model", model, "--json"]
    found = json.loads(command("diagnose", "runs.csv", *options)[0])["per_output"]
    assert [(entry["output"], entry["n_runs"]) for entry in found] == [("y", 48), ("z", 44)]


@pytest.mark.slow
def test_many_columns_are_one_curve(command):
    def at(t):
        return lambda X: np.exp(-t * X[:, 0]) * np.cos(t * (1 + X[:, 1]))

    curve = {f"v_{k}": at(k / 13) for k in range(40)}
    runs(**curve).to_csv("runs.csv", index=False)
    pd.DataFrame(P := sobol(256, 2, 1), columns=["a", "b"]).to_csv("points.csv", index=False)
    plan = json.loads(command("recommend", "runs.csv", "--curve", "v_*", "--json")[0])
    command("fit", "runs.csv", "--curve", "v_0:v_39", "-o", "m.json")
    found = table(command("predict", "m.json", "points.csv")[0])
    error = np.sqrt(np.mean([(found[f"{k}_predicted"] - f(P)) ** 2 for k, f in curve.items()]))
    assert plan["status"] == "met" and error / 4 < plan["present_rmse"] < 4 * error


@pytest.mark.parametrize("family", ["normal", "lognormal", "gamma", "gumbel"])
def test_a_mean_and_a_standard_deviation_are_those_of_the_input(family):
    for text in (f"{family}:450:100", f"{family.upper()}: 450: 100"):
        law = read_range("load", text).distribution
        assert (law.mean(), law.std()) == pytest.approx((450, 100))


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("weibull:2:9", stats.weibull_min(2, scale=9)),
        ("triangular:1:2:5", stats.triang(0.25, 1, 4)),
        ("normal:0:2:-1:4", stats.truncnorm(-0.5, 2, scale=2)),
        ("beta:2:5:10:30", stats.beta(2, 5, 10, 20)),
        ("exponential:3", stats.expon(scale=3)),
        ("poisson:4", stats.poisson(4)),
    ],
)
def test_the_other_distributions(text, law):
    u = np.array([0.1, 0.5, 0.95])
    assert np.allclose(read_range("a", text).quantile(u), law.ppf(u))


@pytest.mark.parametrize(
    "text", ["normal:1", "normal:1:-2", "lognormal:-1:2", "gamma:0:0", "beta:a:b"]
)
def test_a_distribution_with_wrong_numbers_is_refused(command, text):
    assert "distribution" in command("start", "--bounds", f"a={text}", status=2)[1]


def test_truth_values_go_between_python_and_the_command(command):
    frame = runs(y=wavy).assign(wet=lambda t: t.index % 2 == 0)
    gpp.AutoGP().fit(X := frame.drop(columns="y"), frame.y + frame.wet).save("python.json")
    X.assign(y=frame.y + frame.wet).to_csv("runs.csv", index=False)
    command("fit", "runs.csv", "-o", "table.json")
    found = table(command("predict", "python.json", "runs.csv")[0])
    assert np.allclose(found.y_predicted, gpp.load("table.json").predict(X), atol=0.01)
