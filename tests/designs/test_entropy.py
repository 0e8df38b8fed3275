"""Maximum entropy sampling: its update by hand, and its eigenfunctions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

import gp_planning as gpp
from gp_planning._designs.entropy import local_variance, updated_scale
from gp_planning._gp.reading import read_problem
from tests.helpers import codes, cube, fit, sobol, wavy


def test_the_inverse_wishart_update_by_hand():
    F, z, start = np.array([[1.0, 0.5], [1.0, -1.0]]), np.array([2.0, 1.0]), np.array([0.1, 0.6])
    scale, mean = np.diag(start), np.zeros(2)
    for n in (1, 2):
        gain = scale @ F[:n].T @ np.linalg.inv(F[:n] @ scale @ F[:n].T + 0.01 * np.eye(n))
        change = gain @ (z[:n] - F[:n] @ mean)
        scale, mean = scale + np.outer(change, change), mean + change
    assert updated_scale(F, z, start, 0.01, "bayes") == pytest.approx(scale)
    first, both = 2 * F[0] / (F[0] @ F[0]), np.linalg.solve(F, z)
    expected = np.diag(start) + np.outer(first, first) + np.outer(both - first, both - first)
    assert updated_scale(F, z, start, 0.01, "ols") == pytest.approx(expected)


@pytest.mark.parametrize("estimator", ["bayes", "ols"])
@pytest.mark.slow
def test_the_entropy_design_follows_the_outputs(estimator):
    """Saltelli's function peaks at (0, 1). Its mirror image draws the runs away."""
    near = []
    for flip in (False, True):

        def saltelli(P, flip=flip):
            a, b = (1 - P if flip else P).T
            return (b + 0.5) ** 4 / (a + 0.5) ** 2

        model = GaussianProcessRegressor(Matern(0.6, "fixed", nu=2.5), normalize_y=True)
        options = {"method": "entropy", "estimator": estimator, "max_runs": 30}
        *_, step = gpp.sequential_design(saltelli, cube(2), model=model, **options)
        assert not codes(step)
        near.append(np.sum(np.linalg.norm(step.X - [0, 1], axis=1) < 0.5))
    assert near[0] >= 1.4 * near[1]


@pytest.mark.slow
@pytest.mark.parametrize("n_terms", [None, 6, 250])
def test_a_sketch_of_the_patterns_agrees_with_the_exact_solver(n_terms):
    X, P = sobol(20, 2), sobol(256, 2, 1)
    problem = read_problem(fit(X, wavy(X)), bounds=cube(2))
    unknown = replace(problem, emulator=replace(problem.emulator, form=None))
    exact, crude = (local_variance(p, P, "bayes", n_terms, 0.05) for p in (problem, unknown))
    assert np.corrcoef(exact, crude)[0, 1] > 0.98
    assert np.median(crude / exact) == pytest.approx(1, abs=0.15)


def test_entropy_copes_with_a_kernel_too_rough_for_the_exact_solvers():
    points = gpp.next_points(Matern([0.001, 1]), 3, method="entropy", bounds=cube(2))
    assert pdist(points).min() > 0
