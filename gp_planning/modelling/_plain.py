"""The Gaussian process that is fitted when the user has none."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.limits import MAX_SEARCH_RUNS
from gp_planning._base.parallel import one_thread
from gp_planning._base.types import Array
from gp_planning._gp.fitting import fit_recipe
from gp_planning.emulator import Emulator, Form, Hyper, Recipe
from gp_planning.space._region import Region

# Length scales are relative to the region's widths, and variances to the output's.
_LENGTHS, _SIGNAL, _NUGGET = (1e-2, 1e3), (1e-3, 1e5), (1e-10, 2.0)
_ALPHA = 1e-10


def _search(U: Array, z: Array) -> Array:
    """The best log signal variance, length scales and nugget of several starts."""
    rows = np.sort(as_rng(None).permutation(len(z))[:MAX_SEARCH_RUNS])
    U, z, d = U[rows], z[rows], U.shape[1]
    recipe = Recipe(Hyper(*_LENGTHS), Hyper(*_SIGNAL), Hyper(*_NUGGET))
    given = np.full(len(z), _ALPHA)
    fits = []
    for length, signal, nugget in [(0.5, 1.0, 1e-2), (1.5, 10.0, 1e-6), (0.15, 1.0, 1e-4)]:
        form = Form("matern", np.full(d, length * np.sqrt(d)), signal, 2.5)
        start = Emulator(form, U, z, given + nugget, given, form=form)
        fits.append(fit_recipe(replace(start, recipe=recipe), tolerance=1e-3))
    best = max(fits, key=lambda fit: fit.log_likelihood).emulator
    assert best.form is not None
    return np.log([best.form.variance, *best.form.lengthscales, best.noise[0] - _ALPHA])


def _fit_one(region: Region, X: Array, y: Array) -> Any:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    widths = np.where(region.widths > 0, region.widths, 1.0)
    with one_thread():
        theta = _search(region.to_unit(X), (y - y.mean()) / (y.std() or 1.0))
    theta[1:-1] += np.log(widths)
    shape = Matern(widths, np.outer(widths, _LENGTHS), nu=2.5)
    kernel = ConstantKernel(1.0, _SIGNAL) * shape + WhiteKernel(1e-3, _NUGGET)
    # The search is done, so scikit-learn is handed its result. Later fits use its own optimiser.
    model = GaussianProcessRegressor(
        kernel,
        alpha=_ALPHA,
        normalize_y=True,
        optimizer=lambda f, *_, **__: (theta, f(theta, False)),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        while True:
            try:
                model.fit(region.as_user_points(X), y)
                break
            except np.linalg.LinAlgError:
                model.alpha *= 10
    return model.set_params(optimizer="fmin_l_bfgs_b")


def fit_plain(region: Region, X: Array, Y: Array) -> Any:
    """A scikit-learn Matérn 5/2 model with a nugget for each column of Y, in the user's units."""
    from sklearn.base import clone
    from sklearn.multioutput import MultiOutputRegressor

    members = [_fit_one(region, X, y) for y in Y.T]
    if len(members) == 1:
        return members[0]
    model = MultiOutputRegressor(clone(members[0]))
    model.estimators_, model.n_features_in_ = members, X.shape[1]
    return model
