"""The rules that correct a draft, the fit that finds them, and the lead of placed runs."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.forecast.drafts import Case
from benchmarks.forecast.regression import SIGNALS, Regression
from gp_planning._diagnostics.measures import RMSE
from gp_planning._forecast import rules
from gp_planning._forecast.curve import Band, LearningCurve, Misses
from gp_planning._forecast.rules import Draft, Rule, Rules, shipped_rules
from tests.forecast.curves import power_law

KNOTS = np.arange(4.0)
CURVE = LearningCurve(20, 20, KNOTS, -KNOTS * np.log(2), Band(1.0, 1.0))  # 20 / n
SIZES = np.array([20, 40, 160, 2000])


@pytest.fixture
def draft(monkeypatch):
    level = Rule(np.log(3), {"x": (np.log(2), -1, 1)})
    others = [Rule(np.log(value), {}) for value in (0.5, 0.2, 0.1, 0.25, 0.5)]
    monkeypatch.setattr(rules, "shipped_rules", lambda name: Rules(level, *others, Misses()))
    return Draft("made up", CURVE, {"x": 0.0})


def test_rules_scale_the_level_and_the_power_of_a_draft(draft):
    curve = draft.corrected()
    assert curve.error(SIZES) == pytest.approx(3 * np.sqrt(20 / SIZES))
    fallen = KNOTS * np.log(2) / 2
    assert curve.band.upper == pytest.approx(0.2 + 0.25 * fallen)
    assert curve.band.lower == pytest.approx(0.1 + 0.5 * fallen)


def test_a_signal_counts_only_within_its_fitted_range(draft):
    levels = [replace(draft, signals={"x": x}).corrected().present for x in (-9, 0.5, 9)]
    assert levels == pytest.approx([1.5, 3 * np.sqrt(2), 6])


def test_an_unseen_error_moves_the_upper_edge_alone(draft):
    curve, now = replace(draft, unseen=4.0).corrected(), np.array(20)
    assert curve.present == pytest.approx(3) and curve.quantile(now, 0.95) == pytest.approx(5)
    assert curve.quantile(now, 0.05) == draft.corrected().quantile(now, 0.05)


def test_runs_that_the_signals_did_not_see_lower_the_present_error(draft):
    assert replace(draft, head_start=2.0).corrected().present == pytest.approx(1.5)


@pytest.mark.parametrize("name", SIGNALS)
def test_the_shipped_rules_have_the_signals_that_the_fit_names(name):
    for rule, signals in SIGNALS[name].items():
        assert list(getattr(shipped_rules(name), rule).terms) == list(signals)


def test_the_fit_finds_a_known_rule_and_its_band():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 600)
    truths = 0.3 + 0.5 * x[:, None] + 0.7 * CURVE.log_errors + rng.normal(0, 0.1, (600, 4))
    cases = [
        Case(str(k), 1.0, True, RMSE, Draft("", CURVE, {"x": x[k]}), truths[k]) for k in range(600)
    ]
    signals = {"level": ["x"], "fall": [], "upper": [], "lower": [], "slower": [], "faster": []}
    model = Regression(cases, signals)
    fitted = model.fitted(np.ones(600, bool))
    at = {name: model.rule(name, fitted).at({"x": 0.5}) for name in signals}
    assert np.log(at["level"]) == pytest.approx(0.55, abs=0.03)
    assert at["fall"] == pytest.approx(0.7, abs=0.02)
    assert np.mean(np.abs(model.scores(fitted)) < 1) == pytest.approx(0.8, abs=0.03)


def test_placed_runs_soon_gain_their_lead_and_change_nothing_in_hand():
    spread = power_law(20, 1.0, 1)
    placed, sizes = replace(spread, lead=1.0), np.array([10, 20, 30, 2000])
    worth = spread.error(sizes) / placed.error(sizes)
    assert worth == pytest.approx([1, 1, 2 ** (1 - 1 / 1.5**3), 2], rel=1e-4)
