"""A check that both a pool of workers and a cluster must pass."""

import os
import time

import pandas as pd

import gp_planning as gpp


def assert_logged_at_once(folder, **options):
    """The first run to start waits until another is in the log, which it can then count."""
    log, flag = folder / "runs.csv", folder / "first"

    def simulator(P):
        try:
            os.close(os.open(flag, os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            return P[:, 0]
        for _ in range(3000):
            if log.exists() and len(pd.read_csv(log)) == 3:
                return [-1.0]
            time.sleep(0.01)
        return [-2.0]

    *_, step = gpp.sequential_design(
        simulator, [(0, 1)], max_runs=4, log=log, model="plain", **options
    )
    assert pd.read_csv(log).y.tolist()[-1] == -1 == step.y.min()
