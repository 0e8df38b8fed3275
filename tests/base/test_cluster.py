"""The serial answer on a real Dask cluster of two processes, also when one is stopped."""

import os
import pickle
import threading
import time

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

import gp_planning as gpp
from gp_planning._base.parallel import run_tasks
from gp_planning.kernels import SquaredExponential
from tests.helpers import BORDERLINE, cube, fit, sobol, wavy
from tests.study.simulators import assert_logged_at_once

pytestmark = [pytest.mark.slow, pytest.mark.allow_warnings(*BORDERLINE)]


@pytest.fixture(scope="module")
def cluster_client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", processes=True, **options) as cluster,
        Client(cluster) as own,
    ):
        yield own


@pytest.fixture
def client(cluster_client):
    """With both workers, even if the test before has just stopped one."""
    cluster_client.wait_for_workers(2)
    return cluster_client


def answers():
    from tests.torch_models import Exact, gk, trained

    X = sobol(30, 3)
    plain, summed = fit(X, wavy(X)), trained(Exact(gk.RBFKernel() + gk.LinearKernel()).double())
    results = [
        gpp.recommend_n(plain),
        gpp.recommend_n(summed, nrmse=0.2),
        gpp.blhs_bootstrap(plain, n_replicates=6),
        gpp.blhs_bootstrap(trained(Exact().double()), n_replicates=6),
        gpp.robust_n(SquaredExponential, prior=[(0.2, 2)] * 3, n_draws=1000),
        list(gpp.sequential_design(wavy, cube(2), max_runs=14, batch_size=4))[-1],
    ]
    *others, step = (result.to_dict() for result in results)
    # The cost in hours comes from the clock.
    for plan in (step["plan"], *step["plan"]["per_output"]):
        assert plan.pop("hours") > 0
    return [*others, step]


def where(shared, item):
    time.sleep(0.05)
    threads = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
    return os.getpid(), threads, shared[item]


def test_tasks_run_on_the_workers_and_large_data_is_not_sent_with_each(client, monkeypatch):
    sent, submit = [], client.submit

    def weighing(function, *arguments, **options):
        sent.append(len(pickle.dumps((arguments, options))))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(client, "submit", weighing)
    monkeypatch.setattr(client, "scatter", None)
    data = np.arange(1e6)
    with joblib.parallel_config(backend="dask"):
        pids, threads, values = zip(*run_tasks(where, data, range(24)), strict=True)
    assert len(set(pids) - {os.getpid()}) == 2 and set.union(*threads) == {1}
    assert values == tuple(range(24)) and data.nbytes < sum(sent) < 1.5 * data.nbytes


@pytest.mark.allow_warnings(
    "parametric_bootstrap", "below_nugget", "collapsed_lengthscale", "stopped_short"
)
def test_the_serial_answer_for_both_libraries(client):
    serial = answers()
    with joblib.parallel_config(backend="dask"):
        assert answers() == serial


def test_a_run_is_logged_while_a_slower_one_is_still_on_its_worker(client, tmp_path):
    with joblib.parallel_config(backend="dask"):
        assert_logged_at_once(tmp_path)


@pytest.mark.allow_warnings("parametric_bootstrap")
def test_a_worker_is_stopped_midway(client):
    from tests.torch_models import Exact, trained

    X = sobol(30, 3)
    for model in (fit(X, wavy(X)), trained(Exact().double())):
        client.wait_for_workers(2)
        serial, stopped = gpp.blhs_bootstrap(model, n_replicates=150).to_dict(), []

        def stop_a_busy_worker(stopped=stopped):
            pids = client.run(os.getpid)
            for _ in range(3000):
                if busy := [address for address, tasks in client.processing().items() if tasks]:
                    os.kill(pids[busy[0]], 9)
                    stopped.append(busy[0])
                    return
                time.sleep(0.005)

        stopper = threading.Thread(target=stop_a_busy_worker)
        stopper.start()
        with joblib.parallel_config(backend="dask"):
            assert gpp.blhs_bootstrap(model, n_replicates=150).to_dict() == serial
        stopper.join()
        assert stopped


def test_n_jobs_caps_the_runs_at_once(client, tmp_path):
    def simulator(P):
        (tmp_path / "busy").mkdir()
        time.sleep(0.05)
        (tmp_path / "busy").rmdir()
        return P[:, 0] + os.getpid()

    options = {"max_runs": 6, "n_initial": 6, "model": "plain", "n_jobs": 1}
    with joblib.parallel_config(backend="dask"):
        *_, step = gpp.sequential_design(simulator, cube(1), **options)
    assert len(step.y) == 6 and os.getpid() not in step.y.astype(int)


def test_a_cluster_of_one_thread_is_used():
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with (
        Client(host="127.0.0.1", set_as_default=False, **options) as client,
        joblib.parallel_config(backend="dask", client=client),
    ):
        pids = {pid for pid, *_ in run_tasks(where, range(2), range(2))}
        assert pids == set(client.run(os.getpid).values())
