import numpy as np
import pytest

import gp_planning as gpp
from gp_planning.kernels import ProductMatern, SquaredExponential
from tests.helpers import BORDERLINE, PISTON_THETA, cube, fit, sobol

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)


def test_max_complexity():
    kernel = gpp.max_complexity(ProductMatern([1] * 4), n=40, rauv=0.05)
    assert kernel.phi == pytest.approx(1.456, abs=5e-4) and kernel.nu == pytest.approx(2.5)
    assert gpp.spectrum(kernel).n_bound(0.05) == 40
    uneven = gpp.max_complexity(SquaredExponential([50, 200]), n=30)
    assert uneven.theta[1] == pytest.approx(4 * uneven.theta[0])
    assert gpp.spectrum(uneven).rauv_bound(30) == pytest.approx(0.05, rel=1e-3)


def test_holding_the_pistons_inputs_fixed():
    result = gpp.fix_inputs(SquaredExponential(PISTON_THETA))
    assert (result.n_bound[0], result.n_bound[2], set(result.inputs[:2])) == (
        210,
        111,
        {"x5", "x6"},
    )
    kept = np.exp(-((np.linspace(-0.5, 0.5, 2001)) ** 2) / 10).mean() ** 2
    assert result.variance_lost[2] == pytest.approx(2 * (1 - kept), rel=0.01)


def test_the_error_of_fixing_an_input_of_a_fitted_model():
    X = sobol(60, 2)
    result = gpp.fix_inputs(fit(X, np.sin(6 * X[:, 0]) + 0.1 * X[:, 1]), bounds=cube(2))
    assert result.inputs == ("x1",) and result.rmse_added[1] == pytest.approx(0.1 / 12**0.5, 0.02)


def test_sample_paths_have_the_kernels_covariance():
    kernel = ProductMatern([2, 0.4])
    result = gpp.sample_paths(kernel, n_paths=20_000, n_points=6, along=1)
    expected = kernel(np.column_stack([np.zeros(6), result.x]))
    assert np.cov(np.asarray(result).T) == pytest.approx(expected, abs=0.04)
