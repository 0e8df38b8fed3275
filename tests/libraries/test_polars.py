"""A data frame of polars is read as the same one of pandas is."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import gp_planning as gpp
from gp_planning._gp.reading import read_problem
from gp_planning.adapter import find_levels
from tests.helpers import BORDERLINE, fit, sobol, wavy

pl = pytest.importorskip("polars")
pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
U = sobol(18, 2)
y = wavy(U) + np.tile([0, 2, 0], 6)
WOODS, GRADES = ["oak", "ash", "elm"], ["304", "316", "410"]
# The values, and their dtypes in polars and in pandas.
COLUMNS = {
    "categories": (WOODS, pl.Categorical, "category"),
    "categories that spell numbers": (GRADES, pl.Categorical, "category"),
    "enum": (GRADES, pl.Enum([*GRADES, "430"]), "category"),
    "text": (WOODS, pl.String, object),
    "truth values": ([False, True, False], pl.Boolean, "boolean"),
}


def tables(name):
    values, theirs, ours = COLUMNS[name]
    numbers = {"gap": U[:, 0], "load": U[:, 1]}
    return (
        pl.DataFrame(numbers | {"kind": pl.Series(values * 6, dtype=theirs)}),
        pd.DataFrame(numbers | {"kind": pd.Series(values * 6, dtype=ours)}),
    )


@pytest.mark.parametrize("name", COLUMNS)
def test_a_column_of_levels(name):
    frames = tables(name)
    for frame in frames:
        assert find_levels(frame) == (None, None, gpp.Categorical(set(COLUMNS[name][0])))
    theirs, ours = (gpp.AutoGP().fit(frame, y) for frame in frames)
    assert theirs.predict(frames[0][:, ::-1]) == pytest.approx(ours.predict(frames[1]))
    chosen = gpp.next_points(theirs, 2)
    pd.testing.assert_frame_equal(chosen, gpp.next_points(ours, 2))
    assert set(chosen["kind"]) <= set(COLUMNS[name][0])


def test_numbers_of_any_dtype_are_no_levels():
    frame = tables("text")[0].with_columns(pl.col("gap").cast(pl.Decimal(8, 4)), ribs=pl.lit(3))
    assert [levels is not None for levels in find_levels(frame)] == [False, False, True, False]
    assert find_levels(frame.drop("kind")) is None


def test_a_missing_level_is_refused():
    frame = tables("text")[0].with_columns(pl.col("kind").replace("elm", None))
    with pytest.raises(gpp.PlanningError, match="unknown level None in row 2"):
        gpp.AutoGP().fit(frame, y)


@pytest.mark.slow
def test_a_pipeline_with_an_encoder():
    frame = tables("categories")[0]
    encoder = make_column_transformer((OneHotEncoder(), ["kind"]), remainder="passthrough")
    regressor = GaussianProcessRegressor(Matern(1.0, "fixed"), alpha=1e-6)
    model = make_pipeline(encoder, regressor).fit(frame[:14], y[:14])
    runs = {"X": frame[:14], "y": pl.Series("lift", y[:14])}
    check = gpp.diagnose(model, holdout=(frame[14:], y[14:]), **runs)
    error = np.sqrt(np.mean((model.predict(frame[14:]) - y[14:]) ** 2))
    assert check.holdout_rmse == pytest.approx(error)


def test_a_frame_of_bounds_is_matched_by_name():
    model = fit(pd.DataFrame(U, columns=["gap", "load"]), wavy(U))
    by_columns = pl.DataFrame({"load": [-1.0, 3.0], "gap": [0.0, 2.0]})
    by_rows = pl.DataFrame({"name": ["load", "gap"], "low": [-1.0, 0.0], "high": [3.0, 2.0]})
    for bounds in (by_columns, by_rows):
        assert read_problem(model, bounds=bounds).region.box.tolist() == [[0, 2], [-1, 3]]
