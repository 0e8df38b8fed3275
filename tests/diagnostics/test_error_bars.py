import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel as C
from sklearn.gaussian_process.kernels import Matern

import gp_planning as gpp
from tests.helpers import BORDERLINE, codes, sobol

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "untrained")


@pytest.mark.parametrize(
    "variance, code", [(0.1, "overconfident"), (1, None), (10, "underconfident")]
)
@pytest.mark.slow
def test_error_bars_are_judged_on_a_draw_from_a_known_process(variance, code):
    points, kernel = sobol(120, 3), Matern(0.5)
    y = np.linalg.cholesky(kernel(points)) @ np.random.default_rng(0).standard_normal(120)
    check = gpp.diagnose(
        GaussianProcessRegressor(C(variance) * kernel, optimizer=None).fit(points, y)
    )
    assert codes(check) & {"overconfident", "underconfident"} == {code} - {None}
    assert check.error_ratio == pytest.approx(variance**-0.5, rel=0.2)
