"""Each emulator as a function from runs and their box to a predictor of means and deviations."""

from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

import gp_planning as gpp
from gp_planning._autogp.plain import fit_plain
from gp_planning._base.types import Array
from gp_planning._space.region import Region

Predictor = Callable[[Array], tuple[Array, Array]]


def auto(X: Array, y: Array, box: Array) -> Predictor:
    return partial(gpp.AutoGP(box).fit(X, y).predict, return_std=True)


def plain(X: Array, y: Array, box: Array) -> Predictor:
    return partial(fit_plain(Region.between(*box.T), X, y[:, None]).predict, return_std=True)


def scikit_learn(X: Array, y: Array, box: Array) -> Predictor:
    """Its default kernel has one length scale, so it gets the usual one, with default bounds."""
    kernel = ConstantKernel() * Matern(np.ones(len(box)), nu=2.5) + WhiteKernel()
    model = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=5, random_state=0
    )
    return partial(make_pipeline(MinMaxScaler(), model).fit(X, y).predict, return_std=True)


def botorch(X: Array, y: Array, box: Array) -> Predictor:
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.models.transforms import Normalize
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(0)
    scaler = Normalize(len(box), bounds=torch.tensor(box.T, dtype=torch.float64))
    model = SingleTaskGP(torch.tensor(X), torch.tensor(y[:, None]), input_transform=scaler)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

    def predict(P: Array) -> tuple[Array, Array]:
        with torch.no_grad():
            parts = [model.posterior(p, observation_noise=True) for p in torch.tensor(P).split(500)]
            mean, variance = torch.cat([torch.cat([p.mean, p.variance], 1) for p in parts]).T
        return mean.numpy(), variance.sqrt().numpy()

    return predict


def smt(X: Array, y: Array, box: Array) -> Predictor:
    from smt.surrogate_models import KRG

    model = KRG(print_global=False)
    model.set_training_values(X, y)
    model.train()
    return lambda P: (model.predict_values(P)[:, 0], np.sqrt(model.predict_variances(P)[:, 0]))


OURS = {"AutoGP": auto, "Plain Matérn": plain}
PEERS = {"scikit-learn, 5 restarts": scikit_learn, "BoTorch SingleTaskGP": botorch, "SMT KRG": smt}
