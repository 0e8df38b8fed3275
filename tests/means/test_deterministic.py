"""Fine detail is not taken for noise once replicates agree, or the model is told."""

from functools import cache

import numpy as np
import pytest
from sklearn.base import clone

import gp_planning as gpp
from gp_planning._autogp.default import fit_named
from gp_planning._gp.replicates import replicates_agree
from tests.helpers import cube, sobol
from tests.means.simulators import runs

X = sobol(30, 2)
REPLICATED = np.vstack([X, X[:4]])


def detailed(X):
    return 2 * X[:, 0] - X[:, 1] + 0.15 * np.sin(900 * X[:, 0] * X[:, 1] + 300 * X[:, 0])


def is_stochastic(model):
    return any(emulator.noise_skew is not None for emulator in model.to_emulators())


@cache
def told():
    return gpp.AutoGP(cube(2), deterministic=True).fit(X, detailed(X))


def test_being_told_settles_what_single_runs_cannot():
    assert is_stochastic(gpp.AutoGP(cube(2)).fit(X, detailed(X)))
    assert not is_stochastic(told()) and clone(told()).deterministic is True
    assert told().to_emulators()[0].refit(np.arange(26)).noise_skew is None


@pytest.mark.parametrize("jitter", [0, 1e-7])
def test_replicates_that_agree_settle_it_too(jitter):
    y = detailed(REPLICATED) + jitter * np.random.default_rng(0).standard_normal(len(REPLICATED))
    assert not is_stochastic(gpp.AutoGP(cube(2)).fit(REPLICATED, y))


@pytest.mark.slow
def test_copies_yield_to_being_told_and_being_told_to_replicates_that_differ():
    assert is_stochastic(gpp.AutoGP(deterministic=False).fit(REPLICATED, detailed(REPLICATED)))
    assert is_stochastic(gpp.AutoGP(deterministic=True).fit(*runs(20, 4)))


def test_counts_seldom_agree_by_chance():
    rng, points = np.random.default_rng(0), np.vstack([X, X[:3]])
    for rate in (0.3, 3, 30):
        draws = rng.poisson(rate * points[:, 0] ** 2, (200, len(points))).astype(float)
        assert sum(replicates_agree(points, y) for y in draws) <= 1


def test_replicates_that_are_censored_or_of_tiny_noisy_outputs_show_nothing():
    points, rng = np.vstack([X, np.repeat(X[X[:, 0] < 0.1], 9, axis=0)]), np.random.default_rng(0)
    scatter = rng.lognormal(size=len(points))
    assert not replicates_agree(points, np.maximum(points[:, 0] - 0.2, 0) * scatter)
    assert not replicates_agree(points, np.exp(40 * points[:, 0]) * scatter)


@pytest.mark.filterwarnings("ignore::gp_planning.PlanningWarning")
def test_a_plan_follows_the_model_and_so_does_a_saved_copy(tmp_path):
    told().save(tmp_path / "model.json")
    loaded = gpp.load(tmp_path / "model.json")
    sizes = {gpp.recommend_n(model, rmse=0.06).n for model in (told(), loaded)}
    assert loaded.deterministic is True
    assert sizes == {gpp.recommend_n(told(), rmse=0.06, deterministic=True).n} != {None}


@pytest.mark.slow
@pytest.mark.parametrize("name, gap", [("auto", 0), ("auto", np.nan), ("curve", 0)])
def test_every_named_model_can_be_told(name, gap):
    Y = np.outer(detailed(X), [1.0, 2.0])
    Y[0, 1] += gap
    assert not is_stochastic(fit_named(name, told()._region, X, Y, deterministic=True))


@pytest.mark.parametrize("deterministic, noise_sd", [("yes", None), (True, 0.1)])
def test_a_bad_or_contradictory_setting_is_refused(deterministic, noise_sd):
    with pytest.raises(gpp.PlanningError, match="deterministic="):
        gpp.AutoGP(deterministic=deterministic).fit(X, detailed(X), noise_sd)
