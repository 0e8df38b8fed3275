"""A simulator that fails in part of its region, or here and there."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

import gp_planning as gpp
from gp_planning._space.failures import learn_failures
from gp_planning._space.region import Region
from tests.helpers import BORDERLINE, codes, cube, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "failed_runs", "failing_region")
PARTS = {
    "an edge": lambda X: X[:, 1] < 0.3,
    "a corner": lambda X: X[:, 0] + X[:, 1] > 1.25,
    "a hole": lambda X: np.hypot(*(X - 0.5).T) < 0.28,
}


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.slow
def test_a_study_keeps_out_of_the_part_that_fails_and_stops_at_its_target(part):
    def simulator(X):
        return np.where(PARTS[part](X), np.nan, wavy(X))

    *_, step = gpp.sequential_design(simulator, cube(2), rmse=0.01, max_runs=70, batch_size=5)
    P = sobol(1024, 2, 1)
    fails, errors = PARTS[part](P), step.model.predict(P) - wavy(P)
    assert step.stop_reason == "target" and np.sqrt(np.mean(errors[~fails] ** 2)) < 0.01
    assert step.failing_share == pytest.approx(fails.mean(), abs=0.1) and len(step.failed) <= 12
    assert "failing_region" in codes(step)


@pytest.mark.parametrize(
    "model",
    ["plain", gpp.AutoGP(), GaussianProcessRegressor(Matern(0.6, "fixed", 2.5), normalize_y=True)],
    ids=["plain", "AutoGP", "scikit-learn"],
)
@pytest.mark.slow
def test_any_model_of_a_study_knows_its_failed_runs_and_takes_its_runs(model):
    X = sobol(20, 2)
    y = np.where(np.arange(20) % 10 == 5, np.nan, wavy(X))
    (step,) = gpp.sequential_design(wavy, cube(2), X=X, y=y, max_runs=20, model=model)
    step, risk = pickle.loads(pickle.dumps(step)), gpp.Probability(above=1, count_failures=True)
    known, given, ignored = (
        gpp.estimate(step.model, risk, bounds=cube(2), X=step.X, y=step.y, failed=failed).value
        for failed in (None, step.failed, [])
    )
    assert known == given > ignored
    alone = pickle.loads(pickle.dumps(step.model))
    assert gpp.estimate(alone, risk, bounds=cube(2), X=step.X, y=step.y).value == known


def test_failures_that_strike_at_random_seldom_get_a_part():
    region, found = Region.between(np.zeros(3), np.ones(3)), 0
    for seed in range(10):
        X, fails = sobol(60, 3, seed), np.random.default_rng(seed).random(60) < 0.25
        found += learn_failures(region, X[~fails], X[fails]) is not None
    assert found <= 1


def test_a_simulator_that_raises_at_the_same_point_again_has_failed_there(tmp_path):
    def simulator(X):
        if X[0, 0] > 0.7:
            raise TimeoutError("too slow")
        return wavy(X)

    options = {"max_runs": 20, "batch_size": 5, "model": "plain", "log": tmp_path / "runs.csv"}
    with pytest.raises(TimeoutError):
        list(gpp.sequential_design(simulator, cube(2), **options))
    *_, step = gpp.sequential_design(simulator, cube(2), **options)
    log = pd.read_csv(options["log"])
    assert step.stop_reason == "budget" and ((log.x0 > 0.7) == (log.status == "failed")).all()
    assert set(log.reason.dropna()) == {"it raised TimeoutError: too slow"}
    with pytest.raises(ZeroDivisionError):
        list(gpp.sequential_design(lambda X: 1 / 0, cube(2), **options | {"max_runs": 21}))
