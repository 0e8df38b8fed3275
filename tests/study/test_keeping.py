"""However the loop ends, every finished run can be had as it was returned."""

import os
import threading
import time
import warnings

import joblib
import numpy as np
import pytest

import gp_planning as gpp
from tests.helpers import BORDERLINE, cube, wavy
from tests.study.simulators import wait_until_logged

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "collapsed_lengthscale", "failed_runs")
QUICK = {"max_runs": 20, "n_initial": 10, "batch_size": 10, "model": "plain"}


def ended_by(kind, simulator, **options):
    with pytest.raises(kind) as caught:
        list(gpp.sequential_design(simulator, cube(2), **QUICK | options))
    return caught.value


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_simulator_may_reuse_its_output_and_spoil_its_input(vectorized):
    import torch

    for out in (np.empty(10 if vectorized else 1), torch.empty(10 if vectorized else 1).double()):

        def simulator(P, out=out):
            out[:], P[:] = out.new_tensor(wavy(P)) if torch.is_tensor(out) else wavy(P), 0
            return out

        *_, step = gpp.sequential_design(simulator, cube(2), vectorized=vectorized, **QUICK)
        assert np.array_equal(step.y, wavy(step.X)) and len(np.unique(step.y)) == 20


class SolverError(Exception):
    def __init__(self, code, log):
        super().__init__(f"code {code}: {log}")
        self.code, self.handle = code, threading.Lock()


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.parametrize("kind", [SolverError, SystemExit, KeyboardInterrupt])
@pytest.mark.slow
def test_whatever_one_worker_raises_the_others_runs_come_back(backend, kind):
    first = next(gpp.sequential_design(wavy, cube(2), **QUICK)).X[0]

    def simulator(P):
        if np.array_equal(first, P[0]):
            raise kind(3, "diverged")
        time.sleep(0.02)
        return wavy(P)

    with joblib.parallel_config(backend=backend):
        error = ended_by(kind, simulator, n_jobs=2)
    assert len(error.step.y) == 9 and np.array_equal(error.step.y, wavy(error.step.X))
    assert "diverged" in str(error) and (kind is not SolverError or error.code == 3)


def test_a_worker_that_dies_loses_no_run_that_had_finished(tmp_path):
    ninth, log = next(gpp.sequential_design(wavy, cube(2), **QUICK)).X[8], tmp_path / "runs.csv"

    def simulator(P):
        if np.array_equal(ninth, P[0]):
            wait_until_logged(log, 9)
            os._exit(1)
        return wavy(P)

    assert len(ended_by(Exception, simulator, n_jobs=2, log=log).step.y) == 9


@pytest.mark.parametrize(
    "odd",
    [-999.0, [[1.0, 2, 3]], "no licence", {"y": "high"}, [1 + 2j], np.ones((2, 2, 2))],
    ids=repr,
)
def test_a_run_that_is_no_row_of_outputs_is_kept_as_it_came(odd):
    calls = []

    def simulator(P):
        calls.append(P[0])
        return odd if len(calls) == 9 else np.column_stack([wavy(P), P[:, 0]])

    step = ended_by(gpp.PlanningError, simulator).step
    ((point, returned),) = step.unread
    assert step.y.shape == (8, 2) and np.array_equal(point, calls[8])
    assert np.array_equal(np.ravel(returned), np.ravel(odd))


def test_a_whole_batch_of_the_wrong_shape_is_kept():
    step = ended_by(gpp.PlanningError, lambda P: P.T, vectorized=True).step
    assert len(step.unread) == 10 and np.array_equal(step.unread[0][1].T, step.failed)


def test_a_failed_run_may_be_one_nan_or_keep_its_other_outputs():
    calls = []

    def simulator(P):
        calls.append(1)
        return {1: np.nan, 2: None, 5: [[np.inf, 7.0]]}.get(
            len(calls), np.column_stack([wavy(P), P[:, 0]])
        )

    *_, step = gpp.sequential_design(simulator, cube(2), **QUICK)
    assert step.y.shape == (17, 2) and step.stop_reason == "budget"
    assert np.array_equal(step.failed_y, [[np.nan] * 2, [np.nan] * 2, [np.inf, 7]], equal_nan=True)


def test_a_warning_that_is_an_error_or_a_model_that_fails_loses_no_run():
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.gaussian_process import GaussianProcessRegressor

    with warnings.catch_warnings():
        warnings.simplefilter("error", gpp.PlanningWarning)
        step = ended_by(
            gpp.PlanningWarning, lambda P: np.where(P[:, 0] > 0.8, np.nan, wavy(P))
        ).step
    assert len(step.y) + len(step.failed) == 10
    # Only the pilot can show that the outputs are negative.
    logarithmic = TransformedTargetRegressor(
        GaussianProcessRegressor(), func=np.log, inverse_func=np.exp, check_inverse=False
    )
    with np.errstate(invalid="ignore"):
        assert len(ended_by(ValueError, lambda P: wavy(P) - 9, model=logarithmic).step.y) == 10
