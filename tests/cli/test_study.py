"""From nothing to predictions, with no Python."""

import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._cli.main import main

STUDY = """
outputs = ["sag"]
where = "load < 2 * ribs and not (wood == 'oak' and ribs > 7)"

[target]
nrmse = 0.02

[inputs]
load = [1, 9]
ribs = "2:8:whole"
damping = "1e-4:1:log"
wood = ["oak", "ash"]
"""


def sag(P):
    return P.load / (1 + P.ribs * np.where(P.wood == "oak", 1, 0.6)) + np.sin(np.log10(P.damping))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)

    def run(line, status=0):
        found = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert found == status, err
        return out, err

    return run


def table(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.fixture
def pilot(run):
    points = table(run("start --study study.toml -n 24")[0])
    points.assign(sag=sag(points)).to_csv("runs.csv", index=False)
    return points.assign(sag=sag(points))


@pytest.mark.slow
def test_a_whole_study(run, pilot, tmp_path):
    for _ in range(6):
        more = table(run("next runs.csv --study study.toml --all-columns")[0])
        if more.empty:
            break
        assert list(more) == list(pilot) and (more.load < 2 * more.ribs).all()
        with (tmp_path / "runs.csv").open("a") as file:
            file.write(more.assign(sag=sag(more)).to_csv(index=False))
    assert more.empty and "No more runs" in run("recommend runs.csv --study study.toml")[0]
    run("start --study study.toml -n 300 --seed 5 -o points.xlsx")
    found = table(run("predict runs.csv points.xlsx --study study.toml")[0])
    assert np.std(found.sag_predicted - sag(found)) < 0.03 * sag(found).std()
    assert sag(found).between(found.sag_low, found.sag_high).mean() > 0.7
    assert set(found.outside_region) == {"no"}


def test_every_type_of_range_in_flags(run):
    ranges = "a=0:1 b=1e-3:1:log c=1:1000:whole:log m=x,y,z k=1,2.5 p=0.2:0.5:share q=share"
    points = table(run(f"start --bounds {ranges} --where '`a` < sqrt(b) + 0.5' --output y")[0])
    assert list(points) == list("abcmkpqy") and len(points) == 70 and points.y.isna().all()
    assert points.b.median() < 0.2 and points.c.dtype == np.int64 and points.c.median() < 100
    assert set(points.m) == set("xyz") and set(points.k) == {1, 2.5}
    assert (points.p + points.q).to_numpy() == pytest.approx(1) and points.p.between(0.2, 0.5).all()
    assert (points.a < np.sqrt(points.b) + 0.5).all()


@pytest.mark.slow
def test_the_diagnosis_names_rows_inputs_and_choices(run, pilot, tmp_path):
    pilot.loc[10, "sag"] += 30
    pilot.assign(note="x").to_csv("runs.csv", index=False)
    out = run("diagnose runs.csv --details --html page.html")[0]
    assert (
        out.startswith("Inputs: load, ribs, damping, wood. Output: sag.")
        and "Left out: note" in out
    )
    assert "Inputs that matter" in out and "Model " in out and "  row 12 " in out
    assert "<p>Inputs: load, ribs" in (tmp_path / "page.html").read_text(encoding="utf-8")
    found = json.loads(run("diagnose runs.csv --json")[0])
    assert (
        10 in [entry["run"] for entry in found["worst_runs"]]
        and found["columns"]["rows"][10] == "12"
    )


@pytest.mark.slow
def test_a_budget_is_read_off_the_plans_own_curve(run, pilot):
    plan = json.loads(run("recommend runs.csv --nrmse 0.005 --budget 48 --json")[0])
    assert plan["budget_error"] == pytest.approx(
        np.interp(48, *np.array([plan["curve"][key] for key in ("n", "error")], float)), rel=0.02
    )
    assert "48 runs in all (24 more) should give NRMSE" in run("recommend runs.csv --budget 48")[0]
    assert "pass 34" in run("recommend runs.csv --budget 10", 2)[1]


@pytest.mark.slow
def test_a_target_gives_the_next_stage_less_what_is_pending(run, pilot):
    stage = json.loads(run("recommend runs.csv --nrmse 0.001 --json")[0])["next_stage"]
    run("next runs.csv -k 2 -o pending.csv")
    assert len(table(run("next runs.csv --nrmse 0.001 --pending pending.csv")[0])) == stage - 26
    assert len(table(run("next runs.csv --study study.toml -k 3")[0])) == 3


@pytest.mark.parametrize("style", [{"sep": ";", "decimal": ","}, {"sep": " "}, {"sep": "\t"}])
@pytest.mark.slow
def test_all_columns_are_written_as_the_table_is(run, pilot, tmp_path, style):
    pilot.assign(note="fine").set_axis(range(1, 25)).to_csv("runs.csv", index_label="run", **style)
    out = run("next runs.csv -k 2 --all-columns")[0]
    more = table(out, **style)
    assert list(more) == ["run", *pilot, "note"] and more.run.tolist() == [25, 26]
    assert more.sag.isna().all() and more.load.between(1, 9).all()
    with (tmp_path / "runs.csv").open("a") as file:
        file.write(out)
    assert "2 failed runs" in run("next runs.csv")[1]


def test_points_outside_the_region_are_flagged_and_so_are_such_candidates(run, pilot):
    points = (
        pilot[:3]
        .assign(load=[2, 30, 2], ribs=[4, 4, 4.5])
        .drop(columns="sag")
        .assign(label=list("abc"))
    )
    points.to_csv("points.csv", index=False)
    out, err = run("predict runs.csv points.csv --confidence 0.5")
    assert table(out).outside_region.tolist() == ["no", "yes", "yes"] and "2 of the 3 points" in err
    assert table(out).label.tolist() == list("abc")
    wide = table(run("predict runs.csv points.csv")[0])
    assert (wide.sag_low < table(out).sag_low).all()
    assert "region is widened" in run("next runs.csv -k 3 --candidates points.csv")[1]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("start", "needs the inputs"),
        ("start --bounds a=0:1:log", "no logarithm"),
        ("start --bounds a=1:2:wholesome", "LOW:HIGH"),
        ("start --bounds a=0.6:1:share b=0.6:1:share", "cannot sum to 1"),
        ("start --bounds a=0:1 --where 'a > 2'", "allows none"),
        ("start --bounds a=0:1 --where 'b > 0'", "'b' is not there"),
        ("start --bounds a=0:1 --where 'a.max() > 0'", "not a condition"),
        ("start --bounds a=0:1 --where 'a + 1'", "not a condition"),
        ("start --study study.toml -o study.toml --force", "never overwritten"),
        ("start --study runs.csv", "not TOML"),
        ("start --study typo.toml", "'output' is not a setting"),
        ("next runs.csv -k 3 --nrmse 0.1", "one of them"),
        ("recommend runs.csv --bounds wood=oak,fir", "'ash' is not one of the levels"),
        ("predict runs.csv", "required"),
        ("recommend unfilled.csv --output sag", "0 finished runs"),
    ],
)
def test_an_error_names_its_cause(run, pilot, tmp_path, line, words):
    (tmp_path / "typo.toml").write_text(STUDY.replace("outputs", "output"))
    pilot.assign(sag="").to_csv("unfilled.csv", index=False)
    out, err = run(line, 2)
    assert not out and words in err and err.count("\n") == 1


@pytest.mark.parametrize("model", ["auto", "plain"])
@pytest.mark.slow
def test_the_plans_page_has_the_diagnosis_and_any_better_model(run, tmp_path, model):
    runs = gpp.Space({"a": (1, 9), "b": (1, 9), "c": (1, 9)}).sample(50)
    runs.assign(y=runs.a**2 * runs.b / runs.c).to_csv("runs.csv", index=False)
    run(f"recommend runs.csv --nrmse 0.005 --model {model} --html page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("How many more runs", "Worst runs", "a better model"))
    assert ("Leave out --model plain" in page) == (model == "plain")
    assert not any(
        words in page for words in ("plan.details", "improve(", "scikit-learn", "from 0")
    )
