"""The command's flags and the study file's keys for questions come from one table."""

import pytest

import gp_planning as gpp
from gp_planning._cli.arguments import QUESTIONS, flag_of, parse_arguments
from gp_planning._cli.settings import read_settings


def asked(*words):
    return read_settings(parse_arguments(["estimate", "runs.csv", *words])).question


@pytest.mark.parametrize("key", QUESTIONS)
def test_a_flag_and_its_key_ask_the_same(key, tmp_path):
    number = ["0.5"] if QUESTIONS[key].metavar else []
    study = tmp_path / "study.toml"
    study.write_text(f"[question]\n{key} = {number[0] if number else 'true'}\n", encoding="utf-8")
    question = asked(flag_of(key), *number)
    assert question is not None and repr(question) == repr(asked("--study", str(study)))


def test_only_a_chance_counts_failures():
    question = asked("--below", "-1e3", "--count-failures")
    assert repr(question) == repr(gpp.Probability(below=-1e3, count_failures=True))
    with pytest.raises(gpp.PlanningError, match="only in a chance"):
        asked("--mean", "--count-failures")


def test_two_questions_are_refused_with_the_flags():
    with pytest.raises(gpp.PlanningError, match=r"with --above, --below, --quantile, .* or --\w"):
        asked("--mean", "--sensitivity")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("mean = 1", "must be true or false"),
        ("above = true", "must be a number"),
        ("other = true", "Its keys are above, below, quantile, .*, within, count_failures"),
    ],
)
def test_a_wrong_line_is_explained(line, words, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(f"[question]\n{line}\n", encoding="utf-8")
    with pytest.raises(gpp.PlanningError, match=words):
        asked("--study", str(study))
