import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import gp_planning as gpp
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
