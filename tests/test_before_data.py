import numpy as np
import pytest
from scipy import stats

import gp_planning as gpp
from gp_planning.kernels import PowerExponential, ProductMatern, SquaredExponential
from tests.helpers import PISTON_THETA, codes, cube, fit, sobol


@pytest.mark.parametrize(
    "prior, expected",
    [
        ([(0.001, 5)] * 5, 157),
        ([(0.5, 1.5), (0.1, 0.7), (0.1, 0.7), (0.5, 1.5), (1, 5)], 214),
        ([(0.8, 1.2), (0.25, 0.55), (0.25, 0.55), (0.8, 1.2), (2, 4)], 140),
    ],
)
def test_table_2(prior, expected):
    result = gpp.robust_n(SquaredExponential, prior=prior)
    # The paper's figure has the same Monte Carlo error as ours.
    assert abs(result.n - expected) <= max(3 * np.sqrt(2) * result.standard_error, 1)
    assert result.standard_error < 5 and len(result.sizes) == 10_000


@pytest.mark.parametrize(
    "family, options",
    [
        (SquaredExponential, {}),
        (ProductMatern, {"nu": [1.5, 2.5, 1.5]}),
        (PowerExponential, {"p": 1.7}),
    ],
)
def test_every_draw_is_its_own_kernels_bound(family, options):
    draws = np.exp(np.random.default_rng(0).uniform(-2, 3, (40, 3)))
    result = gpp.robust_n(family, draws=draws, rauv=0.1, quantile=0.5, **options)
    one_by_one = [gpp.spectrum(family(theta, **options)).n_bound(0.1) for theta in draws]
    assert result.sizes == pytest.approx(one_by_one, rel=0.005)
    assert result.n == np.sort(result.sizes)[19]


def test_distributions_numbers_and_workers():
    options = {"prior": [stats.uniform(0.5, 1), 0.3], "n_draws": 600}
    sizes = gpp.robust_n(SquaredExponential, **options).sizes
    assert np.array_equal(gpp.robust_n(SquaredExponential, n_jobs=2, **options).sizes, sizes)
    ranges = gpp.robust_n(SquaredExponential([9]), prior=[(0.5, 1.5), (0.3, 0.3)], n_draws=600)
    assert np.array_equal(ranges.sizes, sizes)


def test_extreme_draws_neither_stall_nor_sink_the_run():
    draws = np.ones((100, 5))
    draws[3], draws[4], draws[5, 0] = 1e-12, 2e-3, np.inf
    result = gpp.robust_n(SquaredExponential, draws=draws)
    assert result.n == gpp.spectrum(SquaredExponential([1] * 5)).n_bound(0.05)
    assert result.n_extreme == 2 and "extreme_draws" in codes(result)
    assert gpp.robust_n(SquaredExponential, prior=[(1e-9, 1e-8)] * 5).n is None


@pytest.mark.parametrize(
    "kernel, options",
    [
        (SquaredExponential, {}),
        (SquaredExponential, {"prior": [(2, 1)]}),
        (SquaredExponential, {"prior": [stats.norm()]}),
        (SquaredExponential, {"draws": [[1, np.nan]]}),
        (SquaredExponential, {"prior": [(1, 2)], "quantile": 95}),
        (PowerExponential, {"prior": [(1, 2)]}),
        ("rbf", {"prior": [(1, 2)]}),
    ],
)
def test_bad_robust_arguments(kernel, options):
    with pytest.raises(gpp.PlanningError):
        gpp.robust_n(kernel, **options)


def test_max_complexity():
    kernel = gpp.max_complexity(ProductMatern([1] * 4), n=40, rauv=0.05)
    assert kernel.phi == pytest.approx(1.456, abs=5e-4) and kernel.nu == pytest.approx(2.5)
    assert gpp.spectrum(kernel).n_bound(0.05) == 40
    uneven = gpp.max_complexity(SquaredExponential([50, 200]), n=30)
    assert uneven.theta[1] == pytest.approx(4 * uneven.theta[0])
    assert gpp.spectrum(uneven).rauv_bound(30) == pytest.approx(0.05, rel=1e-3)


def test_sample_paths_have_the_kernels_covariance():
    kernel = ProductMatern([2, 0.4])
    result = gpp.sample_paths(kernel, n_paths=20_000, n_points=6, along=1)
    expected = kernel(np.column_stack([np.zeros(6), result.x]))
    assert np.cov(np.asarray(result).T) == pytest.approx(expected, abs=0.04)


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
