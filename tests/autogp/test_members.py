"""The mathematics of the committee's members, against slow direct methods."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from sklearn.gaussian_process.kernels import Matern, RationalQuadratic

from gp_planning._autogp.estimation import MemberLikelihood, fit_member
from gp_planning._autogp.gram import Gram
from gp_planning._autogp.kernel import MATERN, ROUGH, SMOOTH, UnitKernel
from gp_planning._autogp.member import Member
from gp_planning._autogp.scales import InputScale, OutputScale, Warp
from gp_planning._space.region import Region
from tests.helpers import sobol, wavy

U = sobol(24, 3)
X, y = 1 + 9 * U, np.exp(wavy(U))
RADIAL = {"lengthscales": np.log([0.5, 0.9, 2.0])}
ANOVA = {"anova_weights": np.array([0.5, -1, -2]), "anova_lengthscales": np.array([-0.5, 0, 0.3])}
SCALES = {"warps": np.array([1.5, -0.7, 0.0]), "power": 0.3}
KINDS = {
    "plain": (MATERN, RADIAL),
    "rough": (ROUGH, RADIAL | SCALES),
    "logarithm": (SMOOTH, RADIAL | SCALES | {"power": 0.0}),
    "directions": (SMOOTH, RADIAL | SCALES | {"directions": np.linspace(-1, 1.5, 6)}),
    "anova": (SMOOTH, ANOVA | SCALES),
    "both": (SMOOTH, RADIAL | ANOVA | SCALES | {"directions": np.ones(3), "balance": -1.0}),
}


def scale_around(points):
    return InputScale.around(points, Region.between(points.min(axis=0), points.max(axis=0)))


def member(name, values=y):
    profile, parameters = KINDS[name]
    blank = Member(profile, {}, scale_around(X), OutputScale.candidates(values)[0])
    return blank.with_parameters(nugget=-6.0, **parameters)


@pytest.mark.parametrize("name", KINDS)
def test_the_gradient_matches_finite_differences(name):
    start = member(name)
    x, points = start.vector(), start.input_scale.to_unit(X)

    def loss(x):
        return MemberLikelihood(start.with_vector(x), points, y).nll

    expected = [(loss(x + h) - loss(x - h)) / 2e-4 for h in 1e-4 * np.eye(len(x))]
    assert MemberLikelihood(start, points, y).derivatives()[0] == pytest.approx(
        expected, 1e-4, 1e-5
    )


@pytest.mark.parametrize("name", ["plain", "rough", "directions", "both"])
def test_the_information_is_that_of_differences_of_the_covariance(name):
    start = member(name).with_parameters(power=None)
    x, points = start.vector(), start.input_scale.to_unit(X)
    likelihood = MemberLikelihood(start, points, y)

    def covariance(x):
        fit = start.with_vector(x)
        return fit.kernel(points, points) + fit.nugget * np.eye(len(y))

    changes = [(covariance(x + h) - covariance(x - h)) / 2e-4 for h in 1e-4 * np.eye(len(x))]
    pushes = np.array([*changes, covariance(x)]) @ likelihood.weights
    whole = pushes @ np.linalg.solve(covariance(x), pushes.T) / (2 * likelihood.variance)
    profiled = whole[:-1, :-1] - np.outer(whole[-1, :-1], whole[-1, :-1]) / whole[-1, -1]
    assert likelihood.derivatives()[1] == pytest.approx(profiled, 1e-4, 1e-5)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("stretch", [1, 30])
def test_the_gram_matrix_is_the_kernels_to_rounding(name, stretch):
    kernel, points = member(name).kernel, np.vstack([U, U[:1] + 1e-9])
    if kernel.has_radial:
        lengths = RADIAL["lengthscales"] - np.log(stretch)
        kernel = member(name).with_parameters(lengthscales=lengths).kernel
    assert np.abs(Gram(kernel, points).K - kernel(points, points)).max() < 1e-14


def test_the_kernels_are_scikit_learns():
    lengths = np.exp(RADIAL["lengthscales"])
    assert UnitKernel(MATERN, RADIAL)(U, U) == pytest.approx(Matern(lengths, nu=2.5)(U))
    assert UnitKernel(SMOOTH, RADIAL)(U, U) == pytest.approx(RationalQuadratic()(U / lengths))
    factors = [
        (1 + np.exp(w) * RationalQuadratic(np.exp(m))(U[:, [j]])) / (1 + np.exp(w))
        for j, (w, m) in enumerate(zip(*ANOVA.values(), strict=True))
    ]
    assert UnitKernel(SMOOTH, ANOVA)(U, U) == pytest.approx(np.prod(factors, axis=0))


def test_likelihoods_on_different_scales_are_densities_of_the_same_outputs():
    gaps = []
    for power in (-0.5, 0.0, 0.4, 1.0):
        fit = member("rough").with_parameters(power=power)
        likelihood = MemberLikelihood(fit, fit.input_scale.to_unit(X), y)
        z, K = special.boxcox(y, power), likelihood.gram.K + fit.nugget * np.eye(24)
        variance = (z - z.mean()) @ np.linalg.solve(K, z - z.mean()) / 24
        density = stats.multivariate_normal.logpdf(z - z.mean(), cov=variance * K)
        density += (power - 1) * np.log(y).sum()
        gaps.append(likelihood.nll + density)
    assert gaps == pytest.approx([gaps[0]] * 4)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_log_warp_is_the_logarithm_and_goes_on_beyond_its_range(sign):
    x = sign * np.geomspace(1e-3, 10, 9)[:, None]
    scale = scale_around(x)
    V = Warp(scale.to_unit(x), scale.log_warps).V.ravel()
    assert np.allclose(V, np.linspace(0, 1, 9)[::sign])
    far = Warp(np.linspace(-5, 6, 200)[:, None], scale.log_warps).V.ravel()
    assert np.isfinite(far).all() and (np.diff(far) > 0).all()


@pytest.mark.parametrize("power", [-1, -0.3, 0, 0.5, 1.4, 2])
@pytest.mark.parametrize("values", [y, -y, y - 5, np.maximum(y - 5, 0)], ids=list("abcd"))
def test_an_output_scale_rises_undoes_itself_and_is_bounded(power, values):
    for origin in OutputScale.candidates(values):
        scale = origin.with_power(power)
        z = scale.forward(np.unique(values))
        assert (np.diff(z) > 0).all() and scale.inverse(z) == pytest.approx(
            np.unique(values), abs=1e-9
        )
        wild = scale.inverse(np.array([-1e300, -1e9, 1e9, 1e300]))
        assert np.abs(wild - np.median(values)).max() <= 4 * np.ptp(values)
        assert np.isfinite(scale.forward(np.array([-1e6, 0, scale.origin, 1e6]))).all()


@pytest.mark.parametrize("name", ["plain", "rough", "anova"])
def test_a_fit_ends_where_scipys_optimiser_finds_little_more(name):
    fitted, loss = fit_member(member(name), X, y, 100)
    prior, points = fitted.prior(), fitted.input_scale.to_unit(X)

    def objective(x):
        return MemberLikelihood(fitted.with_vector(x), points, y).nll + prior.penalty(x)[0]

    best = optimize.minimize(objective, fitted.vector(), bounds=np.transpose(fitted.bounds()))
    assert loss == pytest.approx(objective(fitted.vector())) and loss - best.fun < 0.5
