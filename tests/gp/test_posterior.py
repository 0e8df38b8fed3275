"""Conditioning, with a trend whose coefficients are estimated from the runs."""

from dataclasses import replace

import numpy as np
import pytest

import gp_planning as gpp
from gp_planning._designs.imspe import IntegratedVariance
from gp_planning._gp.likelihood import Likelihood
from gp_planning._gp.observations import extended, with_rows
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.reading import read_problem
from gp_planning._theory.rauv import imspe_of_prefixes
from gp_planning.adapter import Companions, Emulator, Form, Hyper, Recipe, exact_posterior
from gp_planning.kernels import SquaredExponential
from tests.helpers import BORDERLINE, cube, sobol, wavy
from tests.libraries.kriging import universal

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
X, P = sobol(20, 2), sobol(64, 2, 1)
y, noise = wavy(X) + 9 * X[:, 0], np.full(20, 1e-4)
k = Form("matern", np.array([0.3, 0.5]), 0.7, 2.5)


def quadratic(X):
    return np.column_stack([np.ones(len(X)), X, X**2, X.prod(axis=1)])


class WithSlope:
    """A squared exponential process, and as output 1 its slope along the first input."""

    def __call__(self, A, B):
        steps = A[:, None, :-1] - B[:, :-1]
        a, b, rate = A[:, -1:] == 1, B[:, -1] == 1, 8 * steps[..., 0]
        factor = np.select([a & b, a & ~b, ~a & b], [8 - rate**2, -rate, rate], 1.0)
        return factor * np.exp(-4 * (steps**2).sum(axis=2))


PLAIN = Emulator(k, X, y, noise, noise, new_noise=1e-4, form=k)
TRENDED = replace(PLAIN, trend=quadratic)
SLOPES = Companions(WithSlope(), np.c_[X, np.ones(20)], 5 * np.cos(5 * X[:, 0]), noise, {1: 1e-4})
LINKED = replace(
    PLAIN,
    covariance=Form("squared_exponential", np.full(2, 8**-0.5)),
    form=None,
    y=np.sin(5 * X[:, 0]) + X[:, 1],
    companions=SLOPES,
)
BOTH = pytest.mark.parametrize("emulator", [TRENDED, LINKED], ids=["trend", "slopes"])


def test_predictions_are_those_of_the_bordered_system():
    mean, variance = universal(k, quadratic, X, y, noise, P)
    posterior = Posterior(TRENDED)
    for ours in ((posterior.mean(P), posterior.variance(P)), exact_posterior(TRENDED, P)):
        assert np.allclose(ours, [mean, variance], atol=1e-6)
    assert np.allclose(posterior.run_weights(P) @ y, mean, atol=1e-6)


def test_the_trend_stays_out_of_the_prior_variance():
    variance = universal(k, quadratic, X, y, noise, sobol(4096, 2))[1]
    assert gpp.diagnose(TRENDED, bounds=cube(2)).rauv == pytest.approx(
        np.sqrt(variance.mean() / 0.7), rel=0.01
    )


@BOTH
def test_a_group_is_left_out_with_all_that_it_told(emulator):
    groups = np.minimum(np.arange(20), 17)
    residuals, variances = Posterior(emulator).cross_validate(groups)
    for group in (0, 9, 17):
        out = groups == group
        mean, variance = exact_posterior(with_rows(emulator, np.flatnonzero(~out)), X[out])
        assert residuals[out] == pytest.approx(emulator.y[out] - mean, rel=1e-4)
        assert variances[out] == pytest.approx(variance + noise[out], rel=1e-4)


@BOTH
def test_the_variance_after_each_further_run(emulator):
    curve = imspe_of_prefixes(extended(emulator, P[:10]), P[10:])
    for more in (0, 1, 10):
        direct = exact_posterior(extended(emulator, P[:more]), P[10:])[1].mean()
        assert curve[20 + more] == pytest.approx(direct, rel=1e-4)


def test_each_further_run_brings_its_slope():
    assert len(extended(LINKED, P[:5]).companions.points) == 25
    assert np.array_equal(with_rows(LINKED, np.array([3, 4])).companions.points[:, :2], X[3:5])


@BOTH
def test_the_design_criterion_and_its_gradient(emulator):
    criterion = IntegratedVariance(read_problem(emulator, bounds=cube(2)), X[:0], P[3:])
    value, gradient = criterion.after(P[:3])
    # New points are valued by their own output alone.
    after = replace(extended(emulator, P[:3]), companions=emulator.companions)
    assert value / criterion.weight == pytest.approx(exact_posterior(after, P[3:])[1].mean(), 1e-4)
    step = 1e-5 * np.random.default_rng(0).normal(size=(3, 2))
    change = (criterion.after(P[:3] + step)[0] - criterion.after(P[:3] - step)[0]) / 2
    assert np.vdot(gradient, step) == pytest.approx(change, rel=1e-3)


def test_the_likelihood_does_not_see_what_the_trend_can_explain():
    emulator = replace(TRENDED, recipe=Recipe(Hyper(0.01, 100), Hyper(0.01, 100), None))
    fits = Likelihood(emulator), Likelihood(replace(emulator, y=y + quadratic(X) @ np.arange(6.0)))
    (loss, gradient), (other, other_gradient) = (fit.loss(fit.start) for fit in fits)
    assert loss == pytest.approx(other, abs=1e-4) and np.allclose(
        gradient, other_gradient, atol=1e-4
    )


@pytest.mark.parametrize("count", [0, 3, 6])
def test_fewer_runs_than_terms_leave_a_large_variance_and_no_error(count):
    variance = Posterior(with_rows(TRENDED, np.arange(count))).variance(P)
    assert np.isfinite(variance).all() and (variance.mean() > 1e3) == (count < 6)


@pytest.mark.parametrize("method", ["imspe", "jackknife", "entropy", "space-filling"])
@BOTH
def test_every_design_method_lowers_the_variance(emulator, method):
    points = gpp.next_points(emulator, 8, bounds=cube(2), method=method)
    before, after = (
        exact_posterior(fit, P)[1].mean() for fit in (emulator, extended(emulator, points))
    )
    assert after < 0.8 * before


def test_an_optimal_design_can_estimate_the_trend():
    assert np.linalg.matrix_rank(quadratic(gpp.optimal_design(TRENDED, 8, bounds=cube(2)))) == 6


@pytest.mark.slow
def test_the_bound_counts_observations():
    alone = replace(LINKED, companions=None)
    linked, apart = (
        gpp.recommend_n(emulator, rauv=0.002, bounds=cube(2)) for emulator in (LINKED, alone)
    )
    assert linked.n_bound == -(-apart.n_bound // 2) <= linked.n < apart.n


def test_too_large_a_design_is_refused_before_it_is_allocated():
    with pytest.raises(gpp.PlanningError, match="limit"):
        gpp.rauv(SquaredExponential([1]), np.linspace(0, 1, 3_000_000))
