"""The command's flags and the study file's keys for questions come from one table."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gp_planning as gpp
from gp_planning._cli.arguments import QUESTIONS, flag_of, parse_arguments
from gp_planning._cli.main import main
from gp_planning._cli.settings import read_settings


def asked(*words):
    return read_settings(parse_arguments(["estimate", "runs.csv", *words])).question


@pytest.mark.parametrize("key", [key for key in QUESTIONS if QUESTIONS[key].type is float])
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


def test_flags_and_a_file_give_the_same_limits_and_groups(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text("[question]\nabove = { gain = 21, 'a=b' = 0.5 }\nbelow.gain = -19\n", "utf-8")
    exact = gpp.Probability(above={"gain": 21, "a=b": 0.5}, below={"gain": -19})
    assert asked("--above", "gain=21", "--below", "gain=-19", "--above", "a=b=.5") == exact
    assert asked("--study", str(study)) == exact
    assert asked("--below", "-2", "--above", "3") == gpp.Probability(below=-2, above=3)
    study.write_text("[question]\nsensitivity = true\ngroups.wing = ['span', 'chord']\n", "utf-8")
    for words in (["--study", str(study)], ["--sensitivity", "--group", "wing=span, chord"]):
        assert asked(*words).groups == {"wing": ["span", "chord"]}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--above 1 --above 2", "given twice"),
        ("--above a=1 --above 2", "given twice"),
        ("--above a=high", "'high' is no number"),
        ("--mean --group g=a,b", "Use --sensitivity"),
        ("--sensitivity --group a,b", "NAME=INPUT"),
        ("--mean --correlation a=0.5", "write two inputs"),
    ],
)
def test_flags_that_will_not_do_are_refused(flags, words):
    with pytest.raises(gpp.PlanningError, match=words):
        asked(*flags.split())


INPUTS = '[inputs]\na = "normal:0:1"\nb = "normal:0:1"\nc = [0, 1]\n'
PAIR = INPUTS + "[correlation]\na.b = 0.8\n"
MATRIX = "correlation = [[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]]\n" + INPUTS


@pytest.mark.parametrize("text", [PAIR, MATRIX], ids=["pair", "matrix"])
@pytest.mark.slow
def test_a_specification_over_correlated_inputs_from_start_to_the_page(
    text, tmp_path, monkeypatch, capsys
):
    def command(words):
        assert main(words.split()) == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    question = "[question]\nabove = { Sum = 3, top = 0.9, flat = 1 }\nbelow = { Sum = -3 }\n"
    (tmp_path / "s.toml").write_text(text + question, "utf-8")
    X = pd.read_csv(io.StringIO(command("start --study s.toml")))[["c", "b", "a"]]
    assert X["a"].corr(X["b"], "spearman") == pytest.approx(0.8, abs=0.1)
    X.assign(sum=X["a"] + X["b"], top=X["c"], flat=0).to_csv("runs.csv", index=False)
    sd = np.sqrt(2 + 4 * np.sin(np.pi * 0.8 / 6))
    exact = 0.9 * (1 - 2 * stats.norm.sf(3, scale=sd))
    found = json.loads(command("estimate runs.csv --study s.toml --json --html page.html"))
    assert found["yield_"] == pytest.approx(exact, abs=0.003) and len(found["limits"]) == 4
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page.count("<img") == 3 and "a with b 0.8" in page and "Own chance" in page
    assert "No more runs" in command("recommend runs.csv --study s.toml")
    assert len(command("next runs.csv --study s.toml -k 3").splitlines()) == 4
    command("fit runs.csv --study s.toml --output sum -o m.json")
    for flag, variance in (("", sd**2), ("--correlation a,b=0", 2)):
        found = json.loads(command(f"estimate m.json --above 2 --json {flag}"))
        assert found["value"] == pytest.approx(stats.norm.sf(2, scale=variance**0.5), rel=0.03)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PAIR.replace("0.8", "1.8"), "study.toml: The correlation of a and b is 1.8"),
        (PAIR.replace("a.b", "a"), "'correlation' has the wrong kind.*load.span = 0.6"),
        (MATRIX.replace("[0.8, 1,", "[0.3, 1,"), "symmetric"),
        (MATRIX.replace(INPUTS, ""), r"order of \[inputs\]"),
        ("[question]\nabove.gain = 'high'", r"'above' in \[question\].*\{ gain = 21 \}"),
    ],
)
def test_a_file_with_no_correlation_or_limit_in_its_place_is_refused(text, words, tmp_path):
    (study := tmp_path / "study.toml").write_text(text, "utf-8")
    with pytest.raises(gpp.PlanningError, match=words):
        asked("--study", str(study))
