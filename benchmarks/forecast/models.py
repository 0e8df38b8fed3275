"""The models that a user might fit, each fitted by its own library."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

import gp_planning as gpp
from gp_planning._base.types import Array

# Above this size a refit starts from the previous size's optimum alone.
_COLD_STARTS_UP_TO = 330


@dataclass(frozen=True)
class Setup:
    """`nu` is inf for RBF. Without a nugget, `tell_noise` passes a noisy simulator's variance."""

    library: str = "sklearn"
    nu: float = np.inf
    nugget: bool = False
    alpha: float = 1e-8
    longest: float = 1e3
    largest: float = 1e5
    least_nugget: float = 1e-10
    isotropic: bool = False
    tell_noise: bool = True

    @property
    def label(self) -> str:
        if self.library == "auto":
            return "AutoGP"
        family = "RBF" if self.nu == np.inf else f"Matern {self.nu}"
        return f"{self.library} {family}{' + nugget' if self.nugget else ''}"


AUTO = Setup("auto", nugget=True)
BOTORCH = Setup("botorch", nugget=True)
GPYTORCH = Setup("gpytorch", nu=2.5, nugget=True)


def _loss(theta: Array, X: Array, z: Array, alpha: float, setup: Setup) -> tuple[float, Array]:
    """scikit-learn's objective, without its (n, n, d) array of gradients."""
    values = np.exp(theta)
    lengths = values[1 : len(values) - setup.nugget]
    Z = (X - 0.5) / lengths
    s = cdist(Z, Z, "sqeuclidean")
    if setup.nu == np.inf:
        K = slope = values[0] * np.exp(np.maximum(-s / 2, -200))
    else:
        u = np.sqrt(2 * setup.nu * s)
        decay = values[0] * np.exp(np.maximum(-u, -200))
        K = (1 + u + (u * u / 3 if setup.nu == 2.5 else 0)) * decay
        slope = 5 / 3 * (1 + u) * decay if setup.nu == 2.5 else 3 * decay
    noisy = K.copy()
    noisy.flat[:: len(X) + 1] += alpha + setup.nugget * values[-1]
    L, failed = linalg.lapack.dpotrf(noisy.T, lower=True, overwrite_a=True)
    if failed:
        return 1e10, np.zeros(len(theta))
    a = linalg.cho_solve((L, True), z, check_finite=False)
    loss = z @ a / 2 + np.log(L.diagonal()).sum()
    W = linalg.lapack.dpotri(L, lower=True, overwrite_c=True)[0].T
    W = W + np.triu(W, 1).T - np.outer(a, a)
    G = W * slope
    by_input = G.sum(axis=1) @ Z**2 - (Z * (G @ Z)).sum(axis=0)
    by_length = [by_input.sum()] if len(lengths) == 1 else by_input
    by_nugget = [values[-1] * np.trace(W) / 2] * setup.nugget
    return loss, np.array([np.vdot(W, K) / 2, *by_length, *by_nugget])


def _fit_sklearn(setup: Setup, X: Array, y: Array, noise: float, previous: Any) -> Any:
    lengths = 1.0 if setup.isotropic else np.ones(X.shape[1])
    limits = (1e-2, setup.longest)
    shape = RBF(lengths, limits) if setup.nu == np.inf else Matern(lengths, limits, setup.nu)
    kernel = ConstantKernel(1.0, (1e-3, setup.largest)) * shape
    alpha = setup.alpha
    if setup.nugget:
        kernel += WhiteKernel(1e-2, (setup.least_nugget, 10.0))
    elif setup.tell_noise:
        alpha += noise**2 / y.var()

    def search(_: Any, start: Array, bounds: Array) -> tuple[Array, float]:
        starts = [] if previous is None else [previous.kernel_.theta]
        if len(y) <= _COLD_STARTS_UP_TO or not starts:
            starts += [start, start - 1.2 * (np.arange(len(start)) > 0)]
        data = (X, (y - y.mean()) / y.std(), alpha, setup)

        def descend(theta: Array) -> tuple[Array, float]:
            # A first step as long as the gradient would jump to the bounds.
            scale = np.sqrt(max(float(np.linalg.norm(_loss(theta, *data)[1])), 1.0))

            def scaled(x: Array) -> tuple[float, Array]:
                value, gradient = _loss(x / scale, *data)
                return value, gradient / scale

            options = {"ftol": 2e-7, "maxfun": 150, "maxls": 8}
            found = optimize.minimize(
                scaled, theta * scale, jac=True, bounds=bounds * scale, options=options
            )
            return found.x / scale, found.fun

        return min(map(descend, starts), key=lambda found: found[1])

    model = GaussianProcessRegressor(kernel, alpha=alpha, normalize_y=True, optimizer=search)
    return model.fit(X, y).set_params(optimizer="fmin_l_bfgs_b")


def _fit_torch(setup: Setup, X: Array, y: Array) -> Any:
    """BoTorch's default model, or GPyTorch's usual kernel and likelihood with no priors."""
    import gpytorch
    import torch
    from botorch.models import SingleTaskGP
    from botorch.optim.fit import fit_gpytorch_mll_scipy

    parts = {}
    if setup.library == "gpytorch":
        shape = gpytorch.kernels.MaternKernel(setup.nu, ard_num_dims=X.shape[1])
        parts["covar_module"] = gpytorch.kernels.ScaleKernel(shape)
        parts["likelihood"] = gpytorch.likelihoods.GaussianLikelihood()
    model = SingleTaskGP(torch.tensor(X), torch.tensor(y[:, None]), **parts)
    likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    fit_gpytorch_mll_scipy(likelihood, options={"maxiter": 100, "ftol": 1e-6})
    return model.eval()


def fit(
    setup: Setup, X: Array, y: Array, noise: float = 0.0, previous: Any = None, bounds: Any = None
) -> Any:
    """A fitted model. `previous` is the fit at a smaller size, which serves as one start."""
    if setup.library == "auto":
        return gpp.AutoGP(bounds).fit(X, y)
    if setup.library == "sklearn":
        return _fit_sklearn(setup, X, y, noise, previous)
    return _fit_torch(setup, X, y)


def predictions(model: Any, X: Array) -> Array:
    """Those of the model's own library."""
    if hasattr(model, "predict"):
        return np.asarray(model.predict(X))
    import torch

    with torch.no_grad():
        means = [model.posterior(part).mean[:, 0] for part in torch.tensor(X).split(500)]
    return torch.cat(means).numpy()


def holdout_rmse(model: Any, X: Array, y: Array) -> float:
    return float(np.sqrt(np.mean((predictions(model, X) - y) ** 2)))
