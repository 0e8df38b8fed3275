"""The loop on a stochastic simulator: seeds, replicates and the log."""

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from tests.helpers import cube
from tests.means.simulators import error_of, mean, skewed

QUICK = {"model": "plain", "method": "space-filling", "batch_size": 4}


def last(simulator, **options):
    return list(gpp.sequential_design(simulator, cube(2), **options))[-1]


def read(log):
    return pd.read_csv(log, converters=dict.fromkeys(("x0", "x1", "y"), float))


@pytest.mark.slow
def test_it_stops_when_the_mean_is_known():
    step = last(skewed, of="mean", rmse=0.8, batch_size=40, max_runs=900)
    assert step.stop_reason == "target" and error_of(step.model) < 1.2 * 0.8
    assert len(np.unique(step.X, axis=0)) < len(step.y) and step.plan.of == "mean"


def test_each_run_gets_a_fresh_seed_that_the_log_keeps_through_a_resume(tmp_path):
    last(skewed, max_runs=8, n_initial=4, log=tmp_path / "runs.csv", **QUICK)
    last(skewed, max_runs=16, n_initial=4, log=tmp_path / "runs.csv", **QUICK)
    log = read(tmp_path / "runs.csv")
    assert len(set(log.seed)) == len(log) == 16
    assert [skewed([[r.x0, r.x1]], r.seed)[0] for r in log.itertuples()] == log.y.tolist()


def test_a_log_without_seeds_resumes_and_gains_them(tmp_path):
    before = last(mean, max_runs=8, log=tmp_path / "runs.csv", **QUICK)
    step = last(skewed, max_runs=12, log=tmp_path / "runs.csv", **QUICK)
    assert step.y[:8].tolist() == before.y.tolist()
    assert read(tmp_path / "runs.csv").seed.notna().tolist() == [False] * 8 + [True] * 4
    assert len(last(skewed, max_runs=12, log=tmp_path / "runs.csv", **QUICK).y) == 12


@pytest.mark.parametrize(("of", "count"), [("run", 1), ("mean", 10)])
def test_a_seed_with_a_default_is_given_only_for_the_mean(of, count):
    seeds = set()

    def simulator(X, seed=7):
        seeds.update(np.ravel(seed).tolist())
        return mean(X)

    step = last(simulator, of=of, n_initial=10, max_runs=10, vectorized=True, **QUICK)
    assert len(seeds) == count and len(np.unique(step.X, axis=0)) == (8 if of == "mean" else 10)


def test_an_input_may_be_called_seed(tmp_path):
    for size in (6, 8):
        bounds, log = {"a": (0, 1), "seed": (0, 1)}, tmp_path / "runs.csv"
        *_, step = gpp.sequential_design(skewed, bounds, max_runs=size, log=log, **QUICK)
    assert list(pd.read_csv(log))[:4] == ["run", "a", "seed", "seed_"] and len(step.y) == 8
