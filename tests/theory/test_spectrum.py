import numpy as np
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern, RationalQuadratic
from sklearn.gaussian_process.kernels import ConstantKernel as C

import gp_planning as gpp
from gp_planning.kernels import PowerExponential, ProductMatern, SquaredExponential
from tests.helpers import BORDERLINE, G_PROTEIN, PISTON_THETA, cube, sobol

pytestmark = pytest.mark.allow_warnings("approximate_spectrum")


@pytest.mark.parametrize(
    "kernel, bound",
    [
        (SquaredExponential(G_PROTEIN), 21),
        (ProductMatern([1] * 4), 112),
        (SquaredExponential(PISTON_THETA), 210),
        (SquaredExponential(PISTON_THETA[:5]), 111),
    ],
)
def test_the_papers_bounds(kernel, bound):
    assert gpp.spectrum(kernel).n_bound(0.05) == bound


def test_the_papers_rauv_bounds():
    assert gpp.spectrum(ProductMatern([1] * 4)).rauv_bound(40) == pytest.approx(0.128213364, 1e-6)
    table = gpp.spectrum(SquaredExponential(PISTON_THETA[:5])).rauv_bound([30, 50, 70, 120])
    assert table == pytest.approx([0.19117, 0.12058, 0.08617, 0.04479], abs=1e-5)
    assert gpp.spectrum(ProductMatern([0.1] * 4)).n_bound(0.05) == pytest.approx(309_471, 1e-4)


@pytest.mark.allow_warnings(*BORDERLINE, "unscaled_inputs", "untrained")
def test_the_papers_cases_through_scikit_learn_in_physical_units():
    widths = np.array([0.002, 30, 1, 5e4])
    box = np.column_stack([-widths, 0 * widths])
    kernel = C(9.0) * RBF(np.sqrt(np.divide(G_PROTEIN, 2)) * widths)
    U = sobol(20, 4)
    model = GaussianProcessRegressor(kernel, optimizer=None).fit(-U * widths, U[:, 0])
    assert gpp.recommend_n(kernel, bounds=box).n_bound == 21
    assert gpp.recommend_n(model, rauv=0.05, bounds=box).n_bound == 21
    assert gpp.diagnose(model, bounds=box).theta == pytest.approx(G_PROTEIN)
    factors = [Matern(np.where(row, widths / np.sqrt(2), 1e15), nu=2.5) for row in np.eye(4)]
    assert gpp.spectrum(np.prod(factors), bounds=box).n_bound(0.05) == 112
    assert gpp.spectrum(SquaredExponential(G_PROTEIN), bounds=box).n_bound(0.05) == 21


def exponential_eigenvalues(length, count):
    """The closed form on [0, 1]: 2c / (w**2 + c**2), where w = k pi + 2 arctan(c / w)."""
    k, c = np.arange(count), 1 / length
    w = (k + 0.5) * np.pi
    for _ in range(80):
        w = (w + k * np.pi + 2 * np.arctan(c / w)) / 2
    return 2 * c / (w**2 + c**2)


@pytest.mark.parametrize("length", [5, 1, 0.2, 0.05])
def test_the_exponential_kernel_against_its_closed_form(length):
    exact, ours = (
        exponential_eigenvalues(length, 20_000),
        gpp.spectrum(PowerExponential([length], 1)),
    )
    assert ours.eigenvalues(5) == pytest.approx(exact[:5], rel=1e-4)
    for rauv in (0.2, 0.05, 0.02):
        assert ours.n_bound(rauv) == pytest.approx(
            np.argmax(1 - exact.cumsum() <= rauv**2) + 1, 0.01
        )


@pytest.mark.parametrize(
    "lengths, loose, tight",
    [
        ([0.2, 0.3], 81, 169),
        ([0.3, 0.5, 1], 113, 309),
        ([0.7] * 4, 221, 810),
        ([0.5, 0.8, 1, 1.5, 2, 3], 356, 1900),
    ],
)
def test_radial_kernels(lengths, loose, tight):
    spectrum = gpp.spectrum(Matern(lengths, nu=2.5), bounds=cube(len(lengths)))
    assert spectrum.n_bound(0.05) == pytest.approx(loose, rel=0.02)
    assert spectrum.n_bound(0.02) == pytest.approx(tight, rel=0.025)


def test_a_kernel_that_is_not_recognised():
    spectrum = gpp.spectrum(Matern([0.3, 0.5, 1], nu=2.5) + 1e-9 * RBF(), bounds=cube(3))
    assert spectrum.method == "nystrom"
    assert spectrum.n_bound(0.05) == pytest.approx(113, rel=0.02)


NORMAL = [stats.norm(0, 0.3), stats.norm(5, 0.2)]
CASES = {
    "product": (RBF([0.3, 0.6]), {"bounds": cube(2)}),
    "matern 3/2": (Matern([0.5, 1], nu=1.5), {"bounds": cube(2)}),
    "matern 1/2": (Matern([0.5, 1], nu=0.5), {"bounds": cube(2)}),
    "rational quadratic": (RationalQuadratic(0.4, 0.7), {"bounds": cube(2)}),
    "reflections": (RBF(0.3) + C(0.5) * Matern([1, 0.2]), {"bounds": cube(2)}),
    "not stationary": (RBF(0.4) * DotProduct(), {"bounds": cube(2)}),
    "normal inputs": (Matern([0.7, 0.4], nu=2.5), {"inputs": NORMAL}),
    "skewed inputs": (
        Matern([0.7, 0.4], nu=2.5),
        {"inputs": [stats.beta(2, 5), stats.triang(0.1)]},
    ),
    "sample": (RBF([0.3, 0.6]), {"inputs": sobol(1024, 2, 7)}),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_against_a_dense_eigenproblem(name):
    kernel, region = CASES[name]
    P = sobol(1024, 2, 7)
    if isinstance(region.get("inputs"), list):
        P = np.column_stack(
            [distribution.ppf(u) for distribution, u in zip(region["inputs"], P.T, strict=True)]
        )
    K = kernel(P) / kernel.diag(P).sum()
    spectrum = gpp.spectrum(kernel, **region)
    values, functions = spectrum.eigenvalues(5), spectrum.eigenfunctions(P, 5)
    assert values == pytest.approx(np.linalg.eigvalsh(K)[::-1][:5], rel=0.02)
    assert functions.T @ functions / len(P) == pytest.approx(np.eye(5), abs=0.04)
    assert np.abs(K @ functions - values * functions).mean() < 0.002


def test_normal_inputs_against_the_closed_form():
    a, b = 1 / (4 * 0.8**2), 1 / (2 * 0.5**2)
    total = a + b + np.sqrt(a**2 + 2 * a * b)
    exact = np.sqrt(2 * a / total) * (b / total) ** np.arange(12)
    for distribution in (stats.norm(3, 0.8), stats.Normal(mu=3, sigma=0.8)):
        assert gpp.spectrum(RBF(0.5), inputs=[distribution]).eigenvalues(12) == pytest.approx(
            exact, 1e-3
        )


def test_a_kernel_of_finite_rank():
    spectrum = gpp.spectrum(DotProduct(), bounds=cube(3))
    assert spectrum.n_bound(1e-4) == 4 and spectrum.eigenvalues(6).sum() == pytest.approx(1)


@pytest.mark.slow
def test_haar_wavelets_give_wynn_and_youssefs_eigenvalues():
    kernel = PowerExponential([1 / 2.093, 1 / 1.547], 1.981)
    haar, default = gpp.spectrum(kernel, method="haar"), gpp.spectrum(kernel)
    expected = [0.6166, 0.1650, 0.1305, 0.0349, 0.0238, 0.0142, 0.0050]
    assert haar.eigenvalues(7) == pytest.approx(expected, abs=1e-4)
    assert haar.n_bound(0.05) == default.n_bound(0.05)
    P = sobol(200, 2)
    assert haar.eigenfunctions(P, 6) == pytest.approx(default.eigenfunctions(P, 6), abs=0.05)


def test_haar_wavelets_for_a_radial_kernel():
    kernel, P = Matern([0.4, 0.9], nu=2.5), sobol(200, 2)
    haar, default = (gpp.spectrum(kernel, bounds=cube(2), method=m) for m in ("haar", "auto"))
    assert haar.eigenvalues(8) == pytest.approx(default.eigenvalues(8), rel=0.01)
    overlap = (haar.eigenfunctions(P, 4) * default.eigenfunctions(P, 4)).mean(axis=0)
    assert np.abs(overlap) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    "kernel, region",
    [
        (SquaredExponential([1e-10] * 4), {}),
        (SquaredExponential([1e-3] * 8), {}),
        (Matern([1e-5, 1]), {"bounds": cube(2)}),
        (Matern(0.002) + Matern(0.003), {"bounds": cube(2)}),
        (RBF(0.1), {"inputs": sobol(100, 3)}),
    ],
)
def test_what_cannot_be_resolved_is_none_and_not_the_grids_size(kernel, region):
    with pytest.warns(gpp.PlanningWarning, match="cannot be resolved"):
        assert gpp.spectrum(kernel, **region).n_bound(0.05) is None


@pytest.mark.parametrize("seed", range(6))
def test_no_design_beats_the_bound(seed):
    rng = np.random.default_rng(seed)
    lengths, n = rng.uniform(0.3, 2, 1 + seed % 3), int(rng.integers(2, 14))
    kernel = [ProductMatern(lengths, 1.5), Matern(lengths), SquaredExponential(lengths / 3)][
        seed // 2
    ]
    box = cube(len(lengths))
    best = gpp.rauv(kernel, gpp.optimal_design(kernel, n, bounds=box), bounds=box)
    random = gpp.rauv(kernel, rng.random((n, len(lengths))), bounds=box)
    assert gpp.spectrum(kernel, bounds=box).rauv_bound(n) <= best <= random


def test_a_radial_kernel_with_one_rough_input():
    alone = gpp.spectrum(Matern(0.04, nu=2.5), bounds=cube(1)).n_bound(0.05)
    assert gpp.spectrum(Matern([0.04, 1e3, 1e5], nu=2.5), bounds=cube(3)).n_bound(0.05) == alone
