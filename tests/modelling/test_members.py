"""The mathematics of the committee's members, against slow direct methods."""

import numpy as np
import pytest
from scipy import special, stats
from sklearn.gaussian_process.kernels import Matern, RationalQuadratic

from gp_planning.modelling._kernel import MATERN, ROUGH, SMOOTH, UnitKernel
from gp_planning.modelling._member import Member, Solution, fit_member, joined, with_joined
from gp_planning.modelling._scales import InputScale, OutputScale, bent
from gp_planning.modelling._scoring import score
from gp_planning.space._region import Region
from tests.helpers import sobol, wavy

U = sobol(24, 3)
X, y = 1 + 9 * U, np.exp(wavy(U))
RADIAL = {"lengths": np.log([0.5, 0.9, 2.0])}
SEPARABLE = {"weights": np.array([0.5, -1, -2]), "axis_lengths": np.array([-0.5, 0, 0.3])}
SCALES = {"bends": np.array([1.5, -0.7, 0.0]), "power": 0.3}
KINDS = {
    "plain": (MATERN, RADIAL),
    "rough": (ROUGH, RADIAL | SCALES),
    "logarithm": (SMOOTH, RADIAL | SCALES | {"power": 0.0}),
    "directions": (SMOOTH, RADIAL | SCALES | {"directions": np.linspace(-1, 1.5, 6)}),
    "separable": (SMOOTH, SEPARABLE | SCALES),
    "both": (SMOOTH, RADIAL | SEPARABLE | SCALES | {"directions": np.ones(3), "balance": -1.0}),
}


def scale_around(points):
    return InputScale.around(points, Region.between(points.min(axis=0), points.max(axis=0)))


def member(name, values=y):
    profile, parameters = KINDS[name]
    blank = Member(profile, {}, scale_around(X), OutputScale.choices(values)[0])
    return blank.changed(nugget=-6.0, **parameters)


@pytest.mark.parametrize("name", KINDS)
def test_the_gradient_matches_finite_differences(name):
    start = member(name)
    x, priors, points = joined(start), start.prior(), start.inputs.to_unit(X)

    def loss(x):
        return Solution(with_joined(start, x), points, y).loss(priors)

    expected = [(loss(x + h) - loss(x - h)) / 2e-4 for h in 1e-4 * np.eye(len(x))]
    assert Solution(start, points, y).gradient(priors) == pytest.approx(expected, 1e-4, 1e-5)


def test_the_kernels_are_scikit_learns():
    lengths = np.exp(RADIAL["lengths"])
    assert UnitKernel(MATERN, RADIAL)(U, U) == pytest.approx(Matern(lengths, nu=2.5)(U))
    assert UnitKernel(SMOOTH, RADIAL)(U, U) == pytest.approx(RationalQuadratic()(U / lengths))
    factors = [
        (1 + np.exp(w) * RationalQuadratic(np.exp(m))(U[:, [j]])) / (1 + np.exp(w))
        for j, (w, m) in enumerate(zip(*SEPARABLE.values(), strict=True))
    ]
    assert UnitKernel(SMOOTH, SEPARABLE)(U, U) == pytest.approx(np.prod(factors, axis=0))


def test_likelihoods_on_different_scales_are_densities_of_the_same_outputs():
    gaps = []
    for power in (-0.5, 0.0, 0.4, 1.0):
        one = member("rough").changed(power=power)
        solution, priors = Solution(one, one.inputs.to_unit(X), y), one.prior()
        z, K = special.boxcox(y, power), solution.K + one.nugget * np.eye(24)
        variance = (z - z.mean()) @ np.linalg.solve(K, z - z.mean()) / 24
        density = stats.multivariate_normal.logpdf(z - z.mean(), cov=variance * K)
        density += (power - 1) * np.log(y).sum()
        gaps.append(solution.loss(priors) - (power - 1) ** 2 / 2 + density)
    assert gaps == pytest.approx([gaps[0]] * 4)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_log_bend_is_the_logarithm_and_goes_on_beyond_its_range(sign):
    x = sign * np.geomspace(1e-3, 10, 9)[:, None]
    scale = scale_around(x)
    V = bent(scale.to_unit(x), scale.log_bends)[0].ravel()
    assert np.allclose(V, np.linspace(0, 1, 9)[::sign])
    far = bent(np.linspace(-5, 6, 200)[:, None], scale.log_bends)[0].ravel()
    assert np.isfinite(far).all() and (np.diff(far) > 0).all()


@pytest.mark.parametrize("power", [-1, -0.3, 0, 0.5, 1.4, 2])
@pytest.mark.parametrize("values", [y, -y, y - 5, np.maximum(y - 5, 0)], ids=list("abcd"))
def test_an_output_scale_rises_undoes_itself_and_is_bounded(power, values):
    for origin in OutputScale.choices(values):
        scale = origin.with_power(power)
        z = scale.forward(np.unique(values))
        assert (np.diff(z) > 0).all() and scale.inverse(z) == pytest.approx(
            np.unique(values), abs=1e-9
        )
        wild = scale.inverse(np.array([-1e300, -1e9, 1e9, 1e300]))
        assert np.abs(wild - np.median(values)).max() <= 4 * np.ptp(values)
        assert np.isfinite(scale.forward(np.array([-1e6, 0, scale.origin, 1e6]))).all()


def test_the_first_order_residuals_are_near_those_of_real_refits():
    noisy = y * np.exp(0.1 * np.random.default_rng(0).standard_normal(24))
    fitted = fit_member(member("rough", noisy), X, noisy, 300)[0]
    fixed, refitted = [], []
    for i in range(24):
        rest = np.arange(24) != i
        again = fit_member(fitted, X[rest], noisy[rest], 300)[0]
        for one, errors in ((fitted, fixed), (again, refitted)):
            solution = Solution(one, one.inputs.to_unit(X[rest]), noisy[rest])
            cross = one.kernel(one.inputs.to_unit(X[[i]]), solution.U)
            predicted = one.output.inverse(cross @ solution.weights + solution.latent.mean())
            errors.append(abs(noisy[i] - predicted[0]))
    error = score(fitted, X, noisy).error
    assert abs(np.log(error / np.mean(refitted))) < abs(np.log(np.mean(fixed) / np.mean(refitted)))
    assert error == pytest.approx(np.mean(refitted), rel=0.15)
