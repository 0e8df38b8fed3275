"""The log, the model and the program all have the same value."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._cli.ranges import read_range
from tests.helpers import BORDERLINE
from tests.study.programs import posix

pytestmark = [posix, pytest.mark.allow_warnings(*BORDERLINE)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case").mkdir()


def study(deck, bounds, **options):
    """The last step, and the words of each run's deck."""
    Path("case/deck").write_text(deck)
    command = gpp.Command(["cat", "case/deck"], files=["case"], read={"y": r"\A\s*(\S+)"})
    options = {"max_runs": 6, "n_initial": 6, "log": "runs.csv", "model": "plain"} | options
    step = list(gpp.sequential_design(command, bounds, **options))[-1]
    return step, [path.read_text().split() for path in sorted(Path().glob("**/run-*/case/deck"))]


def test_a_point_is_rounded_to_its_coarsest_format_within_its_range():
    given = pd.DataFrame({"a": np.linspace(1.004, 2.996, 6)})
    step, decks = study("{{a}} {{a:8.2f}} {{a:10.4e}}", {"a": (1.004, 2.996)}, candidates=given)
    logged = pd.read_csv("runs.csv", converters={"a": float}).a.tolist()
    assert [[float(word) for word in deck] for deck in decks] == [[a] * 3 for a in logged]
    assert step.X.a.tolist() == step.y.tolist() == logged
    assert (min(logged), max(logged)) == (1.01, 2.99)


def test_rounded_shares_keep_their_sum():
    step, decks = study("{{a:.2f}} {{b:.2f}} {{c:.2f}}", dict.fromkeys("abc", gpp.Share()))
    assert np.array_equal(np.array(decks, dtype=float), step.X)
    assert np.allclose(step.X.sum(axis=1), 1, rtol=0, atol=1e-12)


def test_no_candidate_is_run_again_because_it_was_rounded():
    candidates = pd.DataFrame({"a": np.linspace(1.004, 1.994, 6)})
    step, _ = study("{{a:.2f}}", {"a": (1, 2)}, candidates=candidates, max_runs=9)
    assert step.stop_reason == "candidates"
    assert sorted(step.X.a) == candidates.a.round(2).tolist()


@pytest.mark.parametrize("held", [lambda v: (v, v), lambda v: read_range("n", v)])
def test_a_held_value_is_written_as_the_user_wrote_it(held):
    _, decks = study("{{a}} {{n}} {{e}}", {"a": (1, 2), "n": held(4), "e": held(210.0)})
    assert {tuple(deck[1:]) for deck in decks} == {("4", "210.0")}


def test_a_log_within_the_case_folder_is_no_part_of_the_simulator():
    for budget in (6, 7):
        step, _ = study("{{a}}", {"a": (1, 2)}, log="case/log.csv", max_runs=budget)
    assert len(step.y) == 7
    assert {path.name for path in Path("case/log/run-0007/case").rglob("*")} == {"deck", "log"}
