"""The command `predict`."""

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._cli.main import main
from tests.helpers import sobol, wavy


@pytest.mark.slow
def test_many_points_keep_their_order_and_each_saved_output_its_own_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, P = sobol(24, 2), pd.DataFrame(sobol(10_000, 2, 1), columns=["a", "b"])
    gappy = np.where(np.arange(24) == 3, np.nan, np.sin(3 * X[:, 0]) + X[:, 1])
    runs = pd.DataFrame(X, columns=["a", "b"]).assign(u=gappy, v=wavy(X))
    runs.to_csv("runs.csv", index=False)
    P.to_csv("points.csv", index=False)
    assert main(["fit", "runs.csv", "--output", "u", "--output", "v", "-o", "model.json"]) == 0
    assert main(["predict", "model.json", "points.csv", "-o", "out.csv"]) == 0
    predicted = pd.read_csv("out.csv")[["u_predicted", "v_predicted"]]
    assert np.allclose(predicted, gpp.load("model.json").predict(P))
    assert main(["next", "model.json", "--all-columns", "-o", "next.csv"]) == 0
    assert list(pd.read_csv("next.csv")) == list(runs)
