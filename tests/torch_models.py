"""Small GPyTorch models. This module must not import BoTorch."""

import gpytorch
import numpy as np
import torch
from gpytorch import kernels as gk
from gpytorch import likelihoods as gl
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal

from tests.helpers import sobol, wavy

X = sobol(30, 3)
x, t = torch.tensor(X), torch.tensor(wavy(X))
two = torch.stack([t, 3 * x[:, 2] ** 2 + x[:, 0]], dim=1)


class Exact(gpytorch.models.ExactGP):
    """The kernel is not called covar_module, for that name is only a convention."""

    def __init__(self, kernel=None, likelihood=None, mean=None, warp=None, data=(x, t), wrap=None):
        super().__init__(*data, likelihood or gl.GaussianLikelihood())
        self.trend = mean or gpytorch.means.ConstantMean()
        self.k = kernel or gk.ScaleKernel(gk.MaternKernel(ard_num_dims=3))
        self.warp, self.wrap = warp, wrap

    def forward(self, x):
        z = x if self.warp is None else self.warp(x)
        multitask = isinstance(self.trend, gpytorch.means.MultitaskMean)
        normal = (MultitaskMultivariateNormal if multitask else MultivariateNormal)(
            self.trend(z), self.k(z)
        )
        return normal if self.wrap is None else self.wrap(normal)


class Variational(gpytorch.models.ApproximateGP):
    def __init__(self, points, batch=(), outer=None):
        shape = torch.Size(batch)
        q = gpytorch.variational.CholeskyVariationalDistribution(
            points.shape[-2], batch_shape=shape
        )
        strategy = gpytorch.variational.VariationalStrategy(self, points.clone(), q)
        super().__init__(strategy if outer is None else outer(strategy))
        self.trend = gpytorch.means.ConstantMean(batch_shape=shape)
        inner = gk.RBFKernel(ard_num_dims=points.shape[-1], batch_shape=shape)
        self.k = gk.ScaleKernel(inner, batch_shape=shape)

    def forward(self, x):
        return MultivariateNormal(self.trend(x), self.k(x))


def descend(module, loss, steps):
    module.train()
    optimiser = torch.optim.Adam(module.parameters(), lr=0.1)
    for _ in range(steps):
        optimiser.zero_grad()
        loss().backward()
        optimiser.step()


def trained(model, steps=5):
    objective = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    descend(model, lambda: -objective(model(*model.train_inputs), model.train_targets).sum(), steps)
    return model


def trained_variational(model, likelihood, inputs, targets, steps=10):
    objective = gpytorch.mlls.VariationalELBO(likelihood.double(), model.double(), len(inputs))
    descend(objective, lambda: -objective(model(inputs), targets), steps)
    return model


def own_posterior(model, P, *more):
    """The library's exact float64 posterior, with the outputs last. It alters the model."""
    model.train().double().eval()
    if isinstance(model, gpytorch.models.ExactGP):
        inputs = [one.double() if one.is_floating_point() else one for one in model.train_inputs]
        model.set_train_data(tuple(inputs), model.train_targets.double(), strict=False)
    with torch.no_grad(), gpytorch.settings.fast_computations(False, False, False):
        normal = model(torch.tensor(P), *more)
        pair = np.array([normal.mean.numpy(), normal.variance.numpy()])
    return pair.swapaxes(1, 2) if len(normal.batch_shape) else pair


def fitted(model, steps=100):
    """Without the retries of `fit_gpytorch_mll`, which BoTorch 0.12 makes at a limit on steps."""
    from botorch.optim.fit import fit_gpytorch_mll_scipy

    objective = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    fit_gpytorch_mll_scipy(objective.train(), options={"maxiter": steps})
    model.eval()
    return model


def warp(d, bounds=None):
    """BoTorch's Warp of d inputs, whose arguments differ between releases."""
    from botorch.models.transforms import Normalize, Warp
    from botorch.models.transforms.input import ChainedInputTransform

    box = torch.tensor([[0.0] * d, [1.0] * d], dtype=torch.float64) if bounds is None else bounds
    try:
        return Warp(d=d, indices=list(range(d)), bounds=box)
    except TypeError:
        return ChainedInputTransform(box=Normalize(d, bounds=box), warp=Warp(list(range(d))))
