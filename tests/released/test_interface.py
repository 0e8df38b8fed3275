"""Whatever a release offered is still there. Add a record with each release, and edit none."""

import io
import json
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

from gp_planning._cli.main import main
from tests.released import interface

HERE = Path(__file__).parent
RELEASES = {
    commit: json.loads((HERE / f"{commit}.json").read_text(encoding="utf-8"))
    for commit in ("0f1bd26", "9d1d830", "8e969df")
}
pytestmark = pytest.mark.filterwarnings("ignore::gp_planning.PlanningWarning")
names, results = cache(interface.names), cache(interface.results)


def each(part):
    return [(commit, name) for commit, record in RELEASES.items() for name in record[part]]


def assert_still_callable(released, today):
    """Every call that suited the released arguments suits today's."""
    by_name = {name: (place, kind, needed) for place, (name, kind, needed) in enumerate(today)}
    for place, (name, kind, required) in enumerate(released):
        assert name in by_name, f"{name} is gone"
        assert by_name[name][2] <= required, f"{name} is now required"
        if kind == "KEYWORD_ONLY":
            assert by_name[name][1] in ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD")
        elif kind != "VAR_KEYWORD":
            assert by_name[name][:2] == (place, kind), f"{name} has moved"
    added = set(by_name) - {name for name, _, _ in released}
    assert not [name for name in added if by_name[name][2]], "a new argument is required"


def assert_same_members(released, today):
    assert set(released) <= set(today)
    for name, arguments in released.items():
        assert (arguments is None) == (today[name] is None), f"{name} changed its kind"
        if arguments is not None:
            assert_still_callable(arguments, today[name])


@pytest.mark.parametrize("commit, name", each("names"))
def test_names_and_arguments(commit, name):
    released, today = RELEASES[commit]["names"][name], names()[name]
    assert_same_members(released.get("members", {}), today.get("members", {}))
    if "arguments" in released:
        assert_still_callable(released["arguments"], today["arguments"])


@pytest.mark.parametrize("commit, name", each("results"))
def test_result_fields_and_json_keys(commit, name):
    released, today = RELEASES[commit]["results"][name], results()[name]
    assert_same_members(released["members"], today["members"])
    assert set(released["json"]) <= set(today["json"])
    for key, kind in released["json"].items():
        assert today["json"][key] == kind or "NoneType" in (kind, today["json"][key]), key


def test_the_json_is_still_version_1():
    assert {one.to_dict()["format_version"] for one in interface.examples().values()} == {1}


@pytest.mark.parametrize("commit", RELEASES)
def test_warning_codes(commit):
    assert RELEASES[commit]["codes"] and {*RELEASES[commit]["codes"]} <= {
        *interface.warning_codes()
    }


@pytest.mark.parametrize("commit", RELEASES)
def test_flags(commit):
    today = interface.flags()
    for command, flags in RELEASES[commit]["flags"].items():
        for flag, released in flags.items():
            assert today[command][flag]["nargs"] == released["nargs"], flag
            assert set(released["choices"]) <= set(today[command][flag]["choices"]), flag


def test_a_table_that_next_wrote_is_still_read(tmp_path, capsys):
    written = (HERE / "next-0f1bd26.csv").read_text(encoding="utf-8-sig")
    candidates = ["--candidates", str(HERE / "next-0f1bd26.csv")]
    assert main(["next", str(HERE / "runs.csv"), "-k", "4", *candidates]) == 0
    assert sorted(capsys.readouterr().out.splitlines()) == sorted(written.splitlines())


def test_a_study_file_of_version_1_means_what_it_meant(capsys):
    study = ["--study", str(HERE / "study-1.toml")]
    assert main(["start", *study, "-n", "40"]) == 0
    P = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(P) == list(pd.read_csv(HERE / "start-9d1d830.csv"))
    assert P.load.between(1, 9).all() and (P.load < 2 * P.ribs).all()
    assert set(P.ribs) <= set(range(2, 9)) and set(P.material) == {"steel", "oak"}
    assert 1e-4 < P.viscosity.median() < 0.05 and (P.sand + P.clay).round(6).eq(1).all()


def test_a_table_that_start_wrote_is_still_read_with_its_study_file(tmp_path, capsys):
    runs = pd.read_csv(HERE / "start-9d1d830.csv")
    runs["stress"] = (runs.load / runs.ribs + runs.sand).where(runs.index != 3, -999)
    runs.to_csv(tmp_path / "runs.csv", index=False)
    options = ["--study", str(HERE / "study-1.toml"), "--model", "plain", "--json"]
    assert main(["recommend", str(tmp_path / "runs.csv"), *options]) == 0
    plan = json.loads(capsys.readouterr().out)
    assert (plan["target_kind"], plan["target"], plan["n_runs"]) == ("nrmse", 0.02, len(runs) - 1)
    assert plan["input_names"] == list(runs)[:-1] and plan["output"] == "stress"
