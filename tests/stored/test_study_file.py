"""A study file that breaks its schema is refused with the key and the remedy."""

import inspect

import pytest

import gp_planning as gpp
from gp_planning._base.names import TARGETS
from gp_planning._cli.main import main
from gp_planning._cli.settings import _TABLES


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("wher = 'a > 1'", "'wher' is not a setting. The file may have outputs"),
        ("[target]\nrsme = 1", "[target] has 'rsme'. Its keys are tolerance"),
        ("'a` - at `$.b' = 1", "is not a setting"),
        ("rmse = 1", "'rmse' is in the wrong place. Put it under [target]."),
        ("[simulator]\nfailed = [-1]", "Put it above the first table."),
        ("[target]\nwithin = 1", "Put it under [question]."),
        ("[question]\nmean = 'no'", "'mean' in [question] has the wrong kind of value"),
        ("[simulator]\nfiles = [1]", 'It must be a list of names, such as ["deck.inp"].'),
        ("target = 0.1", "It must be a table, under the heading [target]."),
        ("inputs = ['a']", "It must be a table, under the heading [inputs]."),
    ],
)
def test_a_refusal_names_the_key_and_the_remedy(text, words, tmp_path, capsys):
    (tmp_path / "study.toml").write_text(text)
    assert main(["start", "--study", str(tmp_path / "study.toml")]) == 2
    assert words in capsys.readouterr().err


def test_the_schema_has_every_target_and_every_argument_of_a_command():
    assert set(_TABLES["target"].__struct_fields__) == {*TARGETS, "fraction"}
    arguments = inspect.signature(gpp.Command).parameters
    assert set(_TABLES["simulator"].__struct_fields__) == set(arguments)
