"""The plain model: scikit-learn's Matérn 5/2 with a nugget, fitted by our own faster code."""

from dataclasses import replace
from typing import Any

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.limits import MAX_SEARCH_RUNS
from gp_planning._base.sharing import library_call, one_thread
from gp_planning._base.types import Array
from gp_planning._gp.fitting import fit_recipe
from gp_planning._space.region import Region
from gp_planning._space.types import Categorical, InputType
from gp_planning.emulator import Emulator, Form, Hyper, Recipe

# Wide bounds, with length scales relative to the region's widths and variances to the output's.
_LENGTHS, _SIGNAL, _NUGGET = (1e-2, 1e3), (1e-3, 1e5), (1e-10, 2.0)
# scikit-learn's default jitter, and the factor by which it grows until the covariance factorises.
_ALPHA, _ALPHA_GROWTH = 1e-10, 10
# Matérn 5/2 is twice differentiable: smooth, without assuming as much as a squared exponential.
_NU = 2.5
# The likelihood has local optima, so the search starts from a noisy, a smooth and a rough model:
# the length scale as a share of the unit cube's diagonal, the signal variance and the nugget.
STARTS = ((0.5, 1.0, 1e-2), (1.5, 10.0, 1e-6), (0.15, 1.0, 1e-4))
# Each search stops at this gain in log likelihood, which no prediction shows.
_FIT_TOLERANCE = 1e-3
# The nugget from which scikit-learn starts, should the user fit the model again.
_REFIT_NUGGET = 1e-3


def _search(U: Array, z: Array) -> Array:
    """The best log signal variance, length scales and nugget of several starts."""
    rows = np.sort(as_rng(None).permutation(len(z))[:MAX_SEARCH_RUNS])
    U, z, d = U[rows], z[rows], U.shape[1]
    recipe = Recipe(Hyper(*_LENGTHS), Hyper(*_SIGNAL), Hyper(*_NUGGET))
    given = np.full(len(z), _ALPHA)
    fits = []
    for length, signal, nugget in STARTS:
        form = Form("matern", np.full(d, length * np.sqrt(d)), signal, _NU)
        start = Emulator(form, U, z, given + nugget, given, form=form)
        fits.append(fit_recipe(replace(start, recipe=recipe), tolerance=_FIT_TOLERANCE))
    best = max(fits, key=lambda fit: fit.log_likelihood).emulator
    assert best.form is not None
    return np.log([best.form.variance, *best.form.lengthscales, best.noise[0] - _ALPHA])


def _front(region: Region) -> Any:
    """A step that takes logarithms and gives each level a column, if any input needs one."""
    if not (region.is_log | region.is_nominal).any():
        return None
    from sklearn.compose import make_column_transformer
    from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

    def step(one: InputType) -> Any:
        if isinstance(one, Categorical):
            return OneHotEncoder(categories=[list(one.known)], drop="if_binary")
        # A table that holds text hands its numbers over as objects.
        if one.is_log:
            return FunctionTransformer(np.log, np.exp, validate=True, check_inverse=False)
        return FunctionTransformer(validate=True)

    parts = ((step(one), [axis]) for axis, one in enumerate(region.types))
    return make_column_transformer(*parts, sparse_threshold=0)


def _fit_one(region: Region, X: Array, y: Array) -> Any:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
    from sklearn.pipeline import make_pipeline

    table, front = region.as_user_points(X), _front(region)
    if front is None:
        widths, U = np.where(region.varies, region.high - region.low, 1.0), region.to_unit(X)
    else:
        table = front.fit_transform(table)
        widths = np.where(np.ptp(table, axis=0), np.ptp(table, axis=0), 1.0)
        U = (table - table.min(axis=0)) / widths
    with one_thread():
        theta = _search(U, (y - y.mean()) / (y.std() or 1.0))
    theta[1:-1] += np.log(widths)
    shape = Matern(widths, np.outer(widths, _LENGTHS), nu=_NU)
    kernel = ConstantKernel(1.0, _SIGNAL) * shape + WhiteKernel(_REFIT_NUGGET, _NUGGET)
    # The search is done, so scikit-learn is handed its result. Later fits use its own optimiser.
    model = GaussianProcessRegressor(
        kernel,
        alpha=_ALPHA,
        normalize_y=True,
        optimizer=lambda f, *_, **__: (theta, f(theta, False)),
    )
    with library_call(ConvergenceWarning):
        while True:
            try:
                model.fit(table, y)
                break
            except np.linalg.LinAlgError:
                model.alpha *= _ALPHA_GROWTH
    model.set_params(optimizer="fmin_l_bfgs_b")
    return model if front is None else make_pipeline(front, model)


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
