"""The shape of the noise, held to SciPy's distributions."""

import numpy as np
import pytest
from scipy import special, stats

from gp_planning._gp.noise import NoiseDistribution, fit_heavy_tails

U = (np.arange(2000) + 0.5) / 2000
FAR = np.array([0.002, 0.998])


def standardised(distribution, u):
    return (distribution.ppf(u) - distribution.mean()) / distribution.std()


@pytest.mark.parametrize("skew", [-1.0, 0.0, 0.6])
def test_without_tails_it_is_a_gamma_distribution(skew):
    assert NoiseDistribution(skew).at(special.ndtri(U)) == pytest.approx(
        stats.pearson3.ppf(U, skew), rel=0.02, abs=0.03
    )
    assert fit_heavy_tails(stats.pearson3.ppf(U, skew)) is None


def test_it_rises_and_has_a_mean_of_zero_and_a_variance_of_one():
    values = NoiseDistribution(1.2, (0.15, 0.05)).at(
        special.ndtri((np.arange(10**5) + 0.5) / 10**5)
    )
    assert (np.diff(values) > 0).all()
    assert (values.mean(), values.std()) == pytest.approx((0, 1), abs=0.01)


@pytest.mark.parametrize(
    "distribution", [stats.t(4), stats.t(7), stats.laplace(), stats.jf_skew_t(2.5, 6)]
)
def test_heavy_tails_are_found_on_each_side(distribution):
    quantiles = fit_heavy_tails(distribution.ppf(U)).at(special.ndtri(FAR))
    assert quantiles == pytest.approx(standardised(distribution, FAR), rel=0.15)


def test_fewer_runs_leave_a_tail_less_certain():
    distribution, far, rng = (
        NoiseDistribution(0.0, (0.1, 0.2)),
        np.array([3.0]),
        np.random.default_rng(0),
    )
    draws = (rng.standard_normal((3, 400, 1)) / np.sqrt(n) for n in (100, 10_000))
    few, many = (np.log(distribution.perturbed(far, steps[0], steps[1:])) for steps in draws)
    assert few.std() / many.std() == pytest.approx(10, rel=0.3)
    assert np.median(few) == pytest.approx(np.log(distribution.at(far))[0], abs=0.1)
