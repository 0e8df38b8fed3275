from dataclasses import replace

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import gp_planning as gpp
from gp_planning._gp.reading import read_problems
from gp_planning.emulator import Companions, Emulator, Form, Transform
from gp_planning.kernels import SquaredExponential
from tests.helpers import cube, sobol

X = sobol(30, 3)


@pytest.mark.parametrize(
    "thing, options, remedy",
    [
        (None, {}, "Pass a fitted"),
        (X, {}, "Pass a fitted"),
        (GaussianProcessRegressor, {}, "is a class"),
        (RBF(), {}, "bounds="),
        (RBF([1, 1]), {"bounds": cube(3)}, "one pair per input"),
        (SquaredExponential([1]), {"rmse": 1}, "Pass rauv="),
    ],
)
def test_what_is_not_a_fitted_model(thing, options, remedy):
    with pytest.raises(gpp.PlanningError, match=remedy):
        gpp.recommend_n(thing, **options)


@pytest.mark.parametrize(
    "model",
    [gpp.AutoGP(), GaussianProcessRegressor(RBF(), optimizer=None)],
    ids=["auto", "scikit-learn"],
)
def test_a_constant_output_leaves_the_others_to_be_picked(model):
    points = sobol(12, 2)
    model.fit(points, np.column_stack([np.full(12, 3.0), points.sum(axis=1)]))
    (problem,) = read_problems(model, output=1)
    assert problem.name == "y1" and problem.emulator.y == pytest.approx(points.sum(axis=1))
    for output in (None, 0):
        with pytest.raises(gpp.PlanningError, match=r"'y0' is constant.*output=, from 'y1'"):
            read_problems(model, output=output)


FORM, JITTER = Form("matern", [1.0] * 3, shape=2.5), np.full(30, 1e-6)
PLAIN = Emulator(FORM, X, 1 + X.sum(axis=1), JITTER, JITTER)
LOG = Transform("log", np.log, np.exp)
LINKED = Companions(FORM, np.zeros((1, 4)), np.ones(1), np.ones(1), {})


@pytest.mark.parametrize(
    "fields, message",
    [
        ({"noise_skew": 0.0, "transform": LOG}, "noise_skew and a transform"),
        ({"noise_skew": 0.0, "blend": ((1.0, replace(PLAIN, transform=LOG)),)}, "a member"),
        ({"companions": LINKED, "trend": np.ones_like}, "companions and a trend"),
        ({"limits": (5.0, 0.0)}, "the least output and then"),
        ({"blend": ((0.5, PLAIN), (0.4, PLAIN))}, "sum to 1"),
        ({"blend": ((1.5, PLAIN), (-0.5, PLAIN))}, "not negative"),
        ({"blend": ((1.0, replace(PLAIN, limits=(5.0, 0.0))),)}, "the least output and then"),
    ],
)
def test_fields_that_no_kind_has_together_are_refused(fields, message):
    with pytest.raises(gpp.PlanningError, match=message):
        read_problems(replace(PLAIN, **fields))
