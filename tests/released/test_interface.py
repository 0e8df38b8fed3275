"""Whatever a release offered is still there. Add a record with each release, and edit none."""

import json
from functools import cache
from pathlib import Path

import pytest

from gp_planning.cli._main import main
from tests.released import interface

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "0f1bd26.json").read_text(encoding="utf-8"))
pytestmark = pytest.mark.filterwarnings("ignore::gp_planning.PlanningWarning")
names, results = cache(interface.names), cache(interface.results)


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


@pytest.mark.parametrize("name", RELEASED["names"])
def test_names_and_arguments(name):
    released, today = RELEASED["names"][name], names()[name]
    assert_same_members(released.get("members", {}), today.get("members", {}))
    assert_still_callable(released.get("arguments", []), today.get("arguments", []))


@pytest.mark.parametrize("name", RELEASED["results"])
def test_result_fields_and_json_keys(name):
    released, today = RELEASED["results"][name], results()[name]
    assert_same_members(released["members"], today["members"])
    assert set(released["json"]) <= set(today["json"])
    for key, kind in released["json"].items():
        assert today["json"][key] == kind or "NoneType" in (kind, today["json"][key]), key


def test_the_json_is_still_version_1():
    assert {one.to_dict()["format_version"] for one in interface.examples().values()} == {1}


def test_flags():
    today = interface.flags()
    for command, flags in RELEASED["flags"].items():
        for flag, released in flags.items():
            assert today[command][flag]["nargs"] == released["nargs"], flag
            assert set(released["choices"]) <= set(today[command][flag]["choices"]), flag


def test_a_table_that_next_wrote_is_still_read(tmp_path, capsys):
    written = (HERE / "next-0f1bd26.csv").read_text(encoding="utf-8-sig")
    candidates = ["--candidates", str(HERE / "next-0f1bd26.csv")]
    assert main(["next", str(HERE / "runs.csv"), "-k", "4", *candidates]) == 0
    assert sorted(capsys.readouterr().out.splitlines()) == sorted(written.splitlines())
