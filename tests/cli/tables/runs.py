"""The runs that the tables of these tests hold."""

import numpy as np
import pandas as pd

RNG = np.random.default_rng(3)
RUNS = pd.DataFrame({"gap": RNG.uniform(1, 4, 30), "volts": RNG.uniform(100, 300, 30)}).round(3)
RUNS["force"] = (RUNS.volts**2 / RUNS.gap**2 / 1e3).round(4)


def assert_the_runs(table, inputs=("gap", "volts"), expected=RUNS):
    assert table.inputs == inputs
    assert np.array_equal(np.column_stack([table.X, table.Y]), expected.to_numpy())
