import numpy as np
import pytest
from scipy import stats

import gp_planning as gpp
from gp_planning.kernels import PowerExponential, ProductMatern, SquaredExponential
from tests.helpers import codes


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
@pytest.mark.slow
def test_every_draw_is_its_own_kernels_bound(family, options):
    draws = np.exp(np.random.default_rng(0).uniform(-2, 3, (40, 3)))
    result = gpp.robust_n(family, draws=draws, rauv=0.1, quantile=0.5, **options)
    one_by_one = [gpp.spectrum(family(theta, **options)).n_bound(0.1) for theta in draws]
    assert result.sizes == pytest.approx(one_by_one, rel=0.005)
    assert result.n == np.sort(result.sizes)[19]


@pytest.mark.slow
def test_distributions_numbers_and_workers():
    options = {"prior": [stats.uniform(0.5, 1), 0.3], "n_draws": 600}
    sizes = gpp.robust_n(SquaredExponential, **options).sizes
    assert np.array_equal(gpp.robust_n(SquaredExponential, n_jobs=2, **options).sizes, sizes)
    ranges = gpp.robust_n(SquaredExponential([9]), prior=[(0.5, 1.5), (0.3, 0.3)], n_draws=600)
    assert np.array_equal(ranges.sizes, sizes)


@pytest.mark.allow_warnings("extreme_draws")
@pytest.mark.slow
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
