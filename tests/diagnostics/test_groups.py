import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

import gp_planning as gpp
from tests.helpers import BORDERLINE, codes, slow_after, sobol, wavy

pytestmark = pytest.mark.allow_warnings(
    *BORDERLINE, "duplicate_rows", "replicated_design", "untrained"
)
X = sobol(40, 3)


def fixed(points, kernel):
    model = GaussianProcessRegressor(kernel, optimizer=None, alpha=1e-6)
    return model.fit(points, wavy(points))


def one_at_a_time(count):
    """Each base point, and its neighbours that take one input from another point."""
    base, other = sobol(count, 5, 2), sobol(count, 5, 3)
    return np.where(np.eye(6, 5, dtype=bool), other[:, None], base[:, None]).reshape(-1, 5)


DESIGNS = {
    "even": (X, 1),
    "replicated": (np.repeat(X[:20], 3, axis=0), 3),
    "tight clusters": (np.repeat(X[:15], 4, axis=0) + 0.02 * sobol(60, 3, 4), 4),
    "one at a time": (one_at_a_time(14), 6),
}


@pytest.mark.allow_warnings("clustered_design")
@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.slow
def test_cross_validation_leaves_out_whole_groups(name):
    points, size = DESIGNS[name]
    model, groups = fixed(points, Matern(0.8, nu=2.5)), np.arange(len(points)) // size
    predicted = cross_val_predict(model, points, wavy(points), groups=groups, cv=LeaveOneGroupOut())
    check = gpp.diagnose(model)
    assert check.n_groups == groups.max() + 1
    assert check.cv_rmse == pytest.approx(np.sqrt(np.mean((predicted - wavy(points)) ** 2)), 1e-4)
    assert bool(codes(check) & {"clustered_design", "replicated_design"}) == (size > 1)


@pytest.mark.allow_warnings("blind_design")
@pytest.mark.parametrize("seed", slow_after(1, range(4)))
def test_random_designs_and_grids_are_not_clustered(seed):
    rng = np.random.default_rng(seed)
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 3 + seed)] * 3), axis=-1).reshape(-1, 3)
    for points in (rng.random((50, 2 + 2 * seed)), grid, rng.integers(0, 12, (80, 4)) / 11):
        assert "clustered_design" not in codes(gpp.diagnose(fixed(points, Matern())))
