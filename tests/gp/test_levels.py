"""A model with its level as an input, restated as one of the runs at the top."""

from dataclasses import replace

import numpy as np
import pytest

from gp_planning._gp.levels import all_runs, missing_top_runs, top_level_words
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.reading import read_problems
from gp_planning.emulator import Emulator, Form
from tests.levels import P, design, meshed

HELD = [(0, 1), (0, 1), (40, 40)]


def linear(X):
    return np.column_stack([np.ones(len(X)), X[:, 0]])


def emulator(X, trend=None):
    noise = np.full(len(X), 1e-6)
    return Emulator(
        Form("matern", [0.4, 0.4, 150.0], 1.0, 2.5), X, meshed(X), noise, noise, trend=trend
    )


@pytest.mark.parametrize("trend", [None, linear])
def test_the_posterior_stays_as_it_was(trend):
    whole = emulator(design(30, 9)[::-1], trend)
    (problem,) = read_problems(whole, bounds=HELD)
    before, after = Posterior(whole), Posterior(problem.emulator)
    assert len(problem.emulator.y) == 9 and top_level_words(problem) == "x2 = 40"
    assert after.mean(P[:20]) == pytest.approx(before.mean(P[:20]), abs=1e-5)
    assert after.covariance(P[:20]) == pytest.approx(before.covariance(P[:20]), abs=1e-7)
    assert np.array_equal(all_runs(problem.emulator)[0], whole.X)


def test_cross_validation_leaves_out_the_coarse_run_at_the_same_point():
    X = design(30, 9)
    (problem,) = read_problems(emulator(X), bounds=HELD)
    direct = []
    for x in X[30:]:
        rest = X[(X[:, :2] != x[:2]).any(axis=1)]
        direct.append(meshed([x])[0] - Posterior(emulator(rest)).mean(x[None])[0])
    found = problem.predictor().cross_validate().errors
    with_twins = replace(problem, emulator=replace(problem.emulator, lower=None))
    assert np.std(found - direct) < 0.25 * np.std(direct)
    assert np.std(with_twins.predictor().cross_validate().errors - direct) > 0.5 * np.std(direct)


def test_a_slice_through_spread_runs_has_no_levels():
    X = np.random.default_rng(0).uniform([0, 0, 5], [1, 1, 40], (20, 3))
    (problem,) = read_problems(emulator(X), bounds=[(0, 1), (0, 1), (X[0, 2], X[0, 2])])
    assert problem.emulator.lower is None and not missing_top_runs(problem)
