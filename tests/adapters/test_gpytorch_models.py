"""Every shape of GPyTorch model goes through the conformance suite."""

import gpytorch
import numpy as np
import pytest
import torch
from gpytorch import kernels as gk
from gpytorch import likelihoods as gl
from gpytorch import means, variational
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal

import gp_planning as gpp
from gp_planning.testing import check_adapter, unchanged
from tests.helpers import BORDERLINE, quick_plan, slow_after
from tests.torch_models import (
    Exact,
    Variational,
    X,
    own_posterior,
    t,
    trained,
    trained_variational,
    two,
    x,
)

# Five steps of training leave much noise and little skill, which is no matter for reading a model.
pytestmark = pytest.mark.allow_warnings(
    *BORDERLINE, "below_nugget", "no_skill", "out_of_reach", "stopped_short", "unresolved_spectrum"
)
PAIR = torch.Size([2])


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def conforms(model, reference=None, tolerance=1e-6, quick=True, **options):
    with unchanged(model):
        plan = quick_plan(model, nrmse=0.3, output=0, quick=quick, **options)
    assert plan.n_runs >= 15
    reference = reference or (lambda P: own_posterior(model, P))
    check_adapter(model, reference, tolerance=tolerance, **options)


KERNELS = {
    "rbf": lambda: gk.RBFKernel(),
    "matern 1/2": lambda: gk.ScaleKernel(gk.MaternKernel(0.5, ard_num_dims=3)),
    "rq": lambda: gk.ScaleKernel(gk.RQKernel(ard_num_dims=3)),
    "periodic": lambda: gk.PeriodicKernel(ard_num_dims=3) + gk.RBFKernel(),
    "linear": lambda: gk.LinearKernel() + gk.ConstantKernel(),
    "polynomial": lambda: gk.PolynomialKernel(3),
    "cosine": lambda: gk.CosineKernel(active_dims=[0]) * gk.RBFKernel(),
    "spectral mixture": lambda: gk.SpectralMixtureKernel(2, ard_num_dims=3) + gk.RBFKernel(),
    "spectral delta": lambda: gk.SpectralDeltaKernel(3, num_deltas=20),
    "piecewise": lambda: gk.PiecewisePolynomialKernel(q=1),
    "random features": lambda: gk.ScaleKernel(gk.RFFKernel(40, num_dims=3)),
    "arc": lambda: gk.ArcKernel(gk.MaternKernel(), ard_num_dims=3),
    "active dims": lambda: gk.ScaleKernel(gk.RBFKernel(ard_num_dims=2, active_dims=[2, 0])),
    "product of axes": lambda: gk.ProductKernel(
        *(gk.MaternKernel(active_dims=[i]) for i in range(3))
    ),
}


@pytest.mark.parametrize("name", slow_after(1, KERNELS))
def test_kernel(name):
    conforms(trained(Exact(KERNELS[name]()).double()))


@pytest.mark.parametrize("where", [{"grid_bounds": [(-0.5, 1.5)] * 2}, {"num_dims": 2}], ids=str)
@pytest.mark.slow
def test_grid_interpolation(where):
    kernel = gk.GridInterpolationKernel(gk.MaternKernel(), 8, **where)
    model = trained(Exact(gk.ScaleKernel(kernel), data=(x[:, :2], t)).double())
    # A grid without bounds follows each query, so the training rows go along to hold it still.
    conforms(model, lambda P: own_posterior(model, np.vstack([P, X[:, :2]]))[:, : len(P)])


def network():
    return torch.nn.Sequential(torch.nn.Linear(3, 4), torch.nn.Tanh(), torch.nn.Linear(4, 3))


def sparse():
    likelihood = gl.GaussianLikelihood()
    kernel = gk.InducingPointKernel(gk.ScaleKernel(gk.RBFKernel()), x[:10].clone(), likelihood)
    return Exact(kernel, likelihood)


def multitask(kernel, **noise):
    mean = means.MultitaskMean(means.ConstantMean(), 2)
    return Exact(kernel, gl.MultitaskGaussianLikelihood(2, **noise), mean, data=(x, two))


def batched(likelihood, data, kernel_batch=PAIR, wrap=None):
    kernel = gk.ScaleKernel(gk.RBFKernel(batch_shape=kernel_batch), batch_shape=PAIR)
    return Exact(kernel, likelihood, means.ConstantMean(batch_shape=PAIR), data=data, wrap=wrap)


NOISE = torch.linspace(1e-3, 0.05, 30, dtype=torch.float64)
MODELS = {
    "zero mean": lambda: Exact(mean=means.ZeroMean()),
    "linear mean": lambda: Exact(mean=means.LinearMean(3)),
    "fixed noise": lambda: Exact(likelihood=gl.FixedNoiseGaussianLikelihood(NOISE)),
    "second noise": lambda: Exact(likelihood=gl.FixedNoiseGaussianLikelihood(NOISE, True)),
    "one input as a vector": lambda: Exact(
        gk.MaternKernel(), data=(x[:, 0], torch.sin(6 * x[:, 0]))
    ),
    "rescaling forward": lambda: Exact(warp=lambda z: (z - 3) / 10),
    "warping forward": lambda: Exact(warp=torch.log1p),
    "network": lambda: Exact(warp=network()),
    "scale to bounds": lambda: Exact(warp=gpytorch.utils.grid.ScaleToBounds(-1.0, 1.0)),
    "rescaled covariance": lambda: Exact(wrap=lambda normal: normal * 3.0),
    "inducing points": sparse,
    "batch of outputs": lambda: batched(gl.GaussianLikelihood(batch_shape=PAIR), (x, two.T)),
    "batch with shared parts": lambda: batched(gl.GaussianLikelihood(), (x, two.T), torch.Size()),
    "batch as tasks": lambda: batched(
        gl.MultitaskGaussianLikelihood(2), (x, two), wrap=MultitaskMultivariateNormal.from_batch_mvn
    ),
    "multitask": lambda: multitask(gk.MultitaskKernel(gk.RBFKernel(active_dims=[0]), 2)),
    "correlated noise": lambda: multitask(gk.MultitaskKernel(gk.MaternKernel(), 2), rank=1),
    "coregionalised": lambda: multitask(
        gk.LCMKernel([gk.RBFKernel(), gk.MaternKernel()], 2), has_task_noise=False
    ),
}


@pytest.mark.allow_warnings("approximate_model", "flexible_model", "linked_outputs")
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_model(name):
    conforms(trained(MODELS[name]().double()))


@pytest.mark.slow
def test_a_batch_with_inputs_of_its_own():
    model = batched(gl.GaussianLikelihood(batch_shape=PAIR), (torch.stack([x, x.flip(1)]), two.T))
    conforms(trained(model.double()))


@pytest.mark.allow_warnings("linked_outputs")
@pytest.mark.slow
def test_derivative_observations():
    z = x[:, :1]
    data = z, torch.cat([torch.sin(4 * z), 4 * torch.cos(4 * z)], dim=1)
    model = Exact(
        gk.RBFKernelGrad(),
        gl.MultitaskGaussianLikelihood(2),
        means.MultitaskMean(means.ZeroMean(), 2),
        data=data,
    )
    conforms(trained(model.double()))


@pytest.mark.allow_warnings("approximate_model")
def test_a_grid_kernel_on_its_grid():
    grid = torch.linspace(0, 1, 6, dtype=torch.float64)[:, None].repeat(1, 2)
    points = gpytorch.utils.grid.create_data_from_grid(grid)
    data = points, torch.sin(3 * points[:, 0]) + points[:, 1]
    conforms(trained(Exact(gk.GridKernel(gk.RBFKernel(), grid), data=data).double()))


def test_float32_in_evaluation_mode_with_a_stale_cache():
    model = trained(Exact(data=(x.float(), t.float()))).eval()
    model(x[:3].float() / 2)
    model.k.base_kernel.lengthscale = 0.4
    conforms(model)


class Indexed(gpytorch.models.ExactGP):
    def __init__(self):
        tasks = (torch.arange(30) % 2)[:, None]
        super().__init__((x, tasks), two.gather(1, tasks)[:, 0], gl.GaussianLikelihood())
        self.k, self.tasks = gk.RBFKernel(), gk.IndexKernel(2)

    def forward(self, x, i):
        return MultivariateNormal(x.new_zeros(len(x)), self.k(x).mul(self.tasks(i)))


@pytest.mark.allow_warnings("extrapolation", "linked_outputs")
def test_a_task_index_as_second_input():
    model = trained(Indexed().double())

    def reference(P):
        return np.stack([own_posterior(model, P, torch.full((len(P), 1), i)) for i in (0, 1)], -1)

    conforms(model, reference, quick=False)


def test_a_list_of_models():
    members = [trained(Exact(data=(x[:n], t[:n])).double()) for n in (30, 20)]
    model = gpytorch.models.IndependentModelList(*members)
    conforms(model, lambda P: np.stack([own_posterior(member, P) for member in members], axis=-1))


@pytest.mark.allow_warnings("approximate_model")
@pytest.mark.parametrize("kind", slow_after(1, ["single", "independent", "mixed"]))
def test_variational(kind):
    likelihood, targets = gl.MultitaskGaussianLikelihood(2), two
    if kind == "single":
        model, likelihood, targets = Variational(x[:8]), gl.GaussianLikelihood(), t
    elif kind == "independent":
        model = Variational(
            x[:8], [2], lambda s: variational.IndependentMultitaskVariationalStrategy(s, 2)
        )
    else:
        model = Variational(x[:8], [3], lambda s: variational.LMCVariationalStrategy(s, 2, 3, -1))
    trained_variational(model, likelihood, x, targets)
    conforms(model, X=X, y=targets, likelihood=likelihood)
    prior = model.eval()(x[:1], prior=True).variance[0].reshape(-1)[0].item()
    check = gpp.diagnose(model, X=X, y=targets, likelihood=likelihood, output=0)
    assert check.signal_variance == pytest.approx(prior, rel=1e-3)


def random_kernel(rng, depth):
    if depth and rng.random() < 0.8:
        first, second = random_kernel(rng, depth - 1), random_kernel(rng, depth - 1)
        return [first + second, first * second, gk.ScaleKernel(first)][rng.integers(3)]
    columns = rng.permutation(3)[: rng.integers(1, 4)].tolist()
    kinds = [gk.RBFKernel, gk.MaternKernel, gk.RQKernel, gk.PeriodicKernel]
    return kinds[rng.integers(4)](ard_num_dims=len(columns), active_dims=columns)


@pytest.mark.parametrize("seed", slow_after(1, range(15)))
@pytest.mark.slow
def test_random_kernel_trees(seed):
    model = Exact(random_kernel(np.random.default_rng(seed), 3)).double()
    for parameter in model.parameters():
        parameter.data.normal_(0, 0.5)
    check_adapter(model, lambda P: own_posterior(model, P))
