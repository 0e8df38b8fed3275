"""The command's remedies name its flags, and never the library's keywords."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from gp_planning._cli.main import main
from tests.helpers import sobol, wavy

U = sobol(30, 2)
RUNS = pd.DataFrame({"a": U[:, 0], "b": U[:, 1], "stress": wavy(U)})
NOISE = 0.2 * np.random.default_rng(0).standard_normal(90)
REPLICATED = pd.concat([RUNS] * 3).assign(stress=lambda runs: runs.stress + NOISE)
NOISY = pd.DataFrame(sobol(90, 2), columns=["a", "b"]).assign(stress=wavy(sobol(90, 2)) + NOISE)
PLAIN = RUNS.assign(stress=RUNS.a + 2 * RUNS.b + RUNS.a**2)
PYTHON = re.compile(r"\w=|next_points|fix_inputs")


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, table, *flags):
        table.to_csv(tmp_path / "runs.csv", index=False)
        assert main([command, str(tmp_path / "runs.csv"), *flags]) == 0
        return " ".join(" ".join(capsys.readouterr()).split())

    return run


def every_warning(plan):
    for entry in (plan, *plan["per_output"]):
        yield from filter(None, [entry["reason"], *entry["warnings"]])


def assert_worded_with(flag, code, run, table, *flags):
    text = run("recommend", table, *flags)
    assert flag in text and not PYTHON.search(text)
    plan = json.loads(run("recommend", table, *flags, "--json"))
    assert code in {entry["code"] for entry in plan["warnings"]}
    for entry in every_warning(plan):
        assert not PYTHON.search(f"{entry['message']} {entry['remedy']}")
        assert entry["code"] != code or (flag in entry["remedy"] and flag in entry["message"])
    return plan


@pytest.mark.parametrize(
    "flag, code, table, flags",
    [
        ("--deterministic", "below_nugget", NOISY, ["--rmse", "0.1"]),
        ("--nrmse", "inflated_variance", PLAIN, ["--rauv", "0.05"]),
        ("--bounds", "data_outside_bounds", RUNS, ["--bounds", "b=0:0.5"]),
    ],
    ids=["nugget", "sigma", "region"],
)
@pytest.mark.slow
def test_a_remedy_names_a_flag(run, flag, code, table, flags):
    plan = assert_worded_with(flag, code, run, table, *flags)
    assert code in {entry["code"] for entry in plan["per_output"][0]["warnings"]}


@pytest.mark.slow
def test_a_narrow_success_asks_for_the_holdout_flag(run):
    target = 1.01 * json.loads(run("recommend", RUNS, "--json"))["present_rmse"]
    plan = assert_worded_with("--holdout", "narrowly_met", run, RUNS, "--rmse", str(target))
    assert plan["status"] == "met"


@pytest.mark.slow
def test_the_reason_and_every_output_are_reworded_too(run):
    table = REPLICATED.assign(strain=2 * REPLICATED.stress)
    flags = ["--output", "stress", "--output", "strain", "--rmse", "0.05"]
    plan = assert_worded_with("--of mean", "below_noise_floor", run, table, *flags)
    reasons = [entry["reason"]["code"] for entry in (plan, *plan["per_output"])]
    assert reasons == ["below_noise_floor"] * 3


@pytest.mark.parametrize("name", ["holdout=(X, y)", "deterministic=True", "{value}"])
@pytest.mark.slow
def test_a_name_that_looks_like_an_option_is_not_altered(run, name):
    table = RUNS.copy()
    table.insert(0, name, 7.5)
    flags = ["--inputs", name, "a", "b"]
    said = f"{name} is constant in the training data"
    assert said in run("recommend", table, *flags)
    plan = json.loads(run("recommend", table, *flags, "--json"))
    (warning,) = [entry for entry in plan["warnings"] if entry["code"] == "constant_input"]
    assert warning["inputs"] == [name] and warning["message"].startswith(said)
    assert "--inputs" in warning["remedy"]


def test_a_region_that_the_runs_do_not_cover_points_to_the_other_command(run):
    text = run("recommend", RUNS, "--bounds", "a=0:3")
    assert "gp-planning next --method space-filling" in text and not PYTHON.search(text)


@pytest.mark.slow
def test_the_plan_of_run_names_flags(tmp_path, capsys):
    log = REPLICATED.reset_index(drop=True).rename(columns={"stress": "y"}).assign(status="ok")
    log.rename_axis("run").to_csv(tmp_path / "runs.csv")
    program = "[simulator]\ncommand = ['echo', '{{a}}', '{{b}}']\nread.y = '(\\S+)'\n"
    (tmp_path / "study.toml").write_text("[inputs]\na = [0, 1]\nb = [0, 1]\n" + program)
    files = ["--study", str(tmp_path / "study.toml"), "--log", str(tmp_path / "runs.csv")]
    assert main(["run", *files, "--max-runs", "90", "--rmse", "0.05", "--json"]) == 0
    plan = json.loads(capsys.readouterr().out)["plan"]
    assert "--of mean" in plan["reason"]["message"]
    assert not any(PYTHON.search(entry["message"]) for entry in every_warning(plan))
