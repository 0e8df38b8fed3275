"""IMSPE designs against direct searches, and their weights."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.compose import TransformedTargetRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern, WhiteKernel

import gp_planning as gpp
from gp_planning._designs.candidates import BatchRequest
from gp_planning._designs.imspe import imspe_points
from gp_planning._gp.reading import read_problem
from gp_planning.emulator import Emulator, Form, Search
from gp_planning.kernels import SquaredExponential
from tests.designs.models import fixed
from tests.helpers import cube, sobol, wavy

X = sobol(16, 2)


@pytest.mark.parametrize(
    "kernel", [Matern([0.3, 0.8], nu=2.5), RBF(0.25) * DotProduct() + WhiteKernel(1e-3)]
)
@pytest.mark.slow
def test_imspe_finds_the_best_point_and_beats_filling_space(kernel):
    model = fixed(kernel, X, wavy(X))

    def after(points):
        return gpp.rauv(model, np.vstack([X, points]), bounds=cube(2))

    best = gpp.next_points(model, 1, bounds=cube(2))
    assert after(best) < 1.002 * min(after(point) for point in sobol(40, 2, 3))
    batches = [
        gpp.next_points(model, 10, method=m, bounds=cube(2)) for m in ("imspe", "space-filling")
    ]
    assert after(batches[0]) < 0.9 * after(batches[1])


def test_the_optimal_design_of_a_symmetric_problem():
    assert gpp.optimal_design(SquaredExponential([0.5, 2]), 1) == pytest.approx(0.5, abs=0.01)
    pair = np.sort(gpp.optimal_design(SquaredExponential([0.3]), 2).ravel())
    grid = np.linspace(0.1, 0.4, 61)
    best = grid[np.argmin([gpp.rauv(SquaredExponential([0.3]), [x, 1 - x]) for x in grid])]
    assert pair == pytest.approx([best, 1 - best], abs=0.005)


def test_a_large_nugget_does_not_make_imspe_repeat_runs():
    model = fixed(RBF(3.0) + WhiteKernel(0.5), X, wavy(X))
    assert pdist(np.vstack([X, gpp.next_points(model, 12, bounds=cube(2))])).min() > 1e-4


@pytest.mark.parametrize("side", [0.0, 1.0])
def test_points_go_where_the_rivals_of_an_adapters_search_disagree(side):
    """A rough rival falls back to zero between runs, and so differs only where y is large."""
    X, noise = np.linspace(0, 1, 9)[:, None], np.full(9, 1e-8)
    y = 3.0 * (np.abs(X[:, 0] - side) < 0.3)
    forms = [Form("matern", np.array([length]), shape=2.5) for length in (0.2, 0.03)]
    chosen, rival = (Emulator(form, X, y, noise, noise, form=form) for form in forms)

    def distances_from_side(rivals):
        search = Search(1.0, lambda *_: "", lambda: chosen, lambda *_: chosen, lambda: rivals)
        problem = read_problem(replace(chosen, search=search), bounds=[(0, 1)])
        request = BatchRequest(problem.region, 2, X[:0], None, np.random.default_rng(0))
        return np.abs(imspe_points([problem], request, X) - side)

    assert distances_from_side([rival]).max() < 0.3 < distances_from_side([]).max()


def test_on_a_log_scale_points_go_where_the_output_and_so_its_error_is_large():
    points, test = sobol(12, 2), sobol(2048, 2, 1)
    inner = GaussianProcessRegressor(Matern(0.4, "fixed", nu=2.5), normalize_y=True)
    logged = TransformedTargetRegressor(inner, func=np.log, inverse_func=np.exp)

    def logs(P):
        return 6 * P[:, 0] + np.sin(6 * P[:, 1] + 3 * P[:, 0])

    def error_after(model):
        runs = np.vstack([points, gpp.next_points(model, 12, bounds=[(0, 1)] * 2)])
        return np.std(logged.fit(runs, np.exp(logs(runs))).predict(test) - np.exp(logs(test)))

    weighted = error_after(logged.fit(points, np.exp(logs(points))))
    assert weighted < 0.7 * error_after(inner.fit(points, logs(points)))
