"""Noise with heavy tails, and noise that a fit to single runs takes for detail."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import gp_planning as gpp
from gp_planning._gp.ensemble import predictor_of
from tests.helpers import codes, cube, sobol
from tests.means.simulators import P

pytestmark = pytest.mark.filterwarnings("ignore::gp_planning.PlanningWarning")
NOISE = stats.t(3.5, scale=0.5)


@cache
def heavy():
    X = np.repeat(sobol(40, 2), 15, axis=0)
    errors = np.random.default_rng(0).permutation(NOISE.ppf((np.arange(600) + 0.5) / 600))
    return gpp.AutoGP(cube(2)).fit(X, X[:, 1] + errors)


def test_far_quantiles_and_draws_follow_both_tails(tmp_path):
    heavy().save(tmp_path / "model.json")
    for model in (heavy(), gpp.load(tmp_path / "model.json")):
        ends = predictor_of(model.to_emulators()[0]).quantiles(P, [0.002, 0.998]) - P[:, 1]
        assert ends.mean(axis=1) == pytest.approx(NOISE.ppf([0.002, 0.998]), rel=0.15)
    draws = heavy().sample_y(P[:20], 5000) - P[:20, 1:]
    assert np.mean(np.abs(draws) > NOISE.isf(0.002)) == pytest.approx(0.004, rel=0.5)


@pytest.mark.slow
def test_a_small_chance_is_about_right():
    chance = NOISE.sf(4 - P[:, 1]).mean()
    answer = gpp.estimate(heavy(), gpp.Probability(above=4))
    assert answer.interval[0] < chance < answer.interval[1] and 0.5 < answer.value / chance < 2


@pytest.mark.slow
def test_a_model_that_took_noise_for_detail_gets_a_size_for_its_refits():
    X = sobol(60, 2)
    y = 6 * X[:, 0] + np.random.default_rng(1).exponential(0.1 + 6 * X[:, 1] ** 5)
    random = gpp.AutoGP(cube(2), deterministic=False).fit(X, y)
    mistaken = gpp.AutoGP(cube(2), deterministic=True).fit(X, y)
    plan, sound = (
        gpp.recommend_n(model, rmse=0.25, of="mean", deterministic=False)
        for model in (mistaken, random)
    )
    assert sound.n <= plan.n < 5 * sound.n
    assert "predicts_median" not in codes(plan) and "use AutoGP" not in str(plan.details)
