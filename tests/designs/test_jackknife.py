"""The jackknife variance by direct refits, and ordinary kriging."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from gp_planning._designs.jackknife import jackknife_variance, krige
from gp_planning._gp.reading import read_problem
from tests.helpers import sobol, wavy

X = sobol(16, 2)


def test_the_jackknife_variance_is_the_papers_by_direct_refits():
    points = np.vstack([[[0, 0], [0, 1], [1, 0], [1, 1]], X[:8]])
    y, P = wavy(points), sobol(9, 2, 4)
    model = GaussianProcessRegressor(Matern(0.6), optimizer=None).fit(points, y)
    without = [clone(model).fit(np.delete(points, i, 0), np.delete(y, i)) for i in range(4, 12)]
    pseudo = 8 * model.predict(P) - 7 * np.array([refit.predict(P) for refit in without])
    expected = ((pseudo - pseudo.mean(axis=0)) ** 2).sum(axis=0) / (8 * 7)
    assert jackknife_variance(read_problem(model), P) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["linear", "gaussian"])
def test_ordinary_kriging_interpolates_and_is_unbiased(kind):
    y, P = wavy(X), sobol(9, 2, 4)
    assert krige(X, y, X, kind) == pytest.approx(y, abs=1e-6)
    assert krige(X, y + 100, P, kind) == pytest.approx(krige(X, y, P, kind) + 100)
