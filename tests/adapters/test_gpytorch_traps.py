"""States of GPyTorch models that are easy to misread."""

import numpy as np
import pytest
import torch
from gpytorch import kernels as gk
from gpytorch import likelihoods as gl
from gpytorch import priors
from gpytorch.constraints import Interval

import gp_planning as gpp
from gp_planning._gp.fitting import fit_recipe
from gp_planning._gp.observations import with_rows
from gp_planning._gp.reading import read_problem
from gp_planning.testing import unchanged
from tests.helpers import (
    BORDERLINE,
    FAILED_FIT,
    G_PROTEIN,
    PISTON_THETA,
    codes,
    cube,
    message,
    python,
    sobol,
)
from tests.torch_models import (
    Exact,
    Variational,
    X,
    own_posterior,
    t,
    trained,
    trained_variational,
    x,
)

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)


class ScalesWhenCalled(Exact):
    def __call__(self, z):
        return super().__call__(z if self.training else z / 2)


def stale_noise():
    model = Exact(likelihood=gl.FixedNoiseGaussianLikelihood(torch.full((30,), 0.01)))
    model.set_train_data(x[:20], t[:20], strict=False)
    return model


def dirichlet():
    likelihood = gl.DirichletClassificationLikelihood((t > 1).long())
    return Exact(likelihood=likelihood, data=(x, likelihood.transformed_targets))


REFUSED = {
    "wrong loss": lambda: Exact(data=(x, t[:, None])),
    "no training data": lambda: Exact(data=(None, None)),
    "NaN": lambda: Exact(data=(x, t.where(t < 2, torch.nan))),
    "one variance per run": stale_noise,
    "classifier": dirichlet,
    "not a covariance": lambda: Exact(gk.CosineKernel()),
    "its own batch": lambda: Exact(warp=lambda z: z / z.std(dim=0)),
    "__call__": lambda: trained(ScalesWhenCalled().double()),
    "batch of models": lambda: Exact(gk.RBFKernel(batch_shape=torch.Size([4]))),
    "X=, y= and likelihood=": lambda: Variational(x[:5]),
    "not a Gaussian process": lambda: gl.GaussianLikelihood(),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_their_cause(cause):
    model = REFUSED[cause]()
    with unchanged(model), pytest.raises(gpp.PlanningError, match=cause):
        gpp.recommend_n(model)


@pytest.mark.parametrize(
    "likelihood, cause",
    [
        (None, "likelihood="),
        (gl.BernoulliLikelihood(), "classifier"),
        (gl.StudentTLikelihood(), "not a Gaussian"),
    ],
)
def test_a_variational_model_needs_a_gaussian_likelihood(likelihood, cause):
    with pytest.raises(gpp.PlanningError, match=cause):
        gpp.diagnose(Variational(x[:5]), X=X, y=t, likelihood=likelihood)


def test_a_region_beyond_a_fixed_grid_is_refused():
    model = Exact(gk.GridInterpolationKernel(gk.RBFKernel(), 8, grid_bounds=[(-0.5, 1.5)] * 3))
    with unchanged(model), pytest.raises(gpp.PlanningError, match="where the model is defined"):
        gpp.diagnose(model, bounds=[(0, 9)] * 3)


@pytest.mark.allow_warnings(*FAILED_FIT, "approximate_model", "stopped_short", "unscaled_inputs")
def test_untrained_values_and_unscaled_inputs_are_flagged():
    assert "lengthscale" in message(gpp.diagnose(Exact(gk.RBFKernel(lengthscale=5))), "untrained")
    assert "untrained" not in codes(gpp.diagnose(trained(Exact().double())))
    model, likelihood = Variational(5000 * torch.tensor(sobol(6, 3, 5))), gl.GaussianLikelihood()
    trained_variational(model, likelihood, 5000 * x, t)
    check = gpp.diagnose(model, X=5000 * X, y=t, likelihood=likelihood)
    assert {"untrained", "unscaled_inputs", "collapsed_lengthscale"} <= codes(check)


@pytest.mark.allow_warnings("stopped_short", "untrained")
def test_length_scales_pass_through_active_dims_and_forward():
    kernel = gk.ScaleKernel(gk.RBFKernel(ard_num_dims=2, active_dims=[2, 0]))
    kernel.base_kernel.lengthscale = torch.tensor([0.2, 0.05])
    check = gpp.diagnose(Exact(kernel, warp=lambda z: z / 10))
    assert check.lengthscales == pytest.approx([0.5, np.inf, 2.0])
    assert gpp.diagnose(Exact(warp=torch.log1p)).lengthscales is None


@pytest.mark.allow_warnings("stopped_short", "untrained")
def test_data_with_a_gradient_history():
    z = x.clone().requires_grad_()
    model = Exact(data=(z, z.sin().sum(dim=1))).double()
    with unchanged(model):
        assert gpp.diagnose(model).n_runs == 30


@pytest.mark.allow_warnings("below_nugget", "flexible_model")
@pytest.mark.slow
def test_a_network_that_can_memorise_has_no_upper_limit():
    torch.manual_seed(0)
    model = trained(
        Exact(warp=torch.nn.Sequential(torch.nn.Linear(3, 9), torch.nn.Linear(9, 3))).double(), 30
    )
    plan = gpp.recommend_n(model, nrmse=0.1, quick=True)
    assert "flexible_model" in codes(plan) and plan.interval[1] is None


@pytest.mark.allow_warnings("no_skill", "stopped_short", "untrained")
@pytest.mark.parametrize("theta, bound", [(G_PROTEIN, 21), (PISTON_THETA, 210)])
def test_the_papers_squared_exponentials_in_physical_units(theta, bound):
    widths = np.geomspace(0.01, 1e4, len(theta))
    kernel = gk.ScaleKernel(gk.RBFKernel(ard_num_dims=len(theta))).double()
    kernel.base_kernel.lengthscale = torch.tensor(np.sqrt(np.divide(theta, 2)) * widths)
    box = np.column_stack([3 * widths, 4 * widths])
    assert gpp.spectrum(kernel, bounds=box).n_bound(0.05) == bound
    U = sobol(20, len(theta))
    model = Exact(kernel, data=(torch.tensor((3 + U) * widths), torch.tensor(U[:, 0]))).double()
    assert gpp.diagnose(model, bounds=box).theta == pytest.approx(theta)


def test_the_papers_product_matern_in_physical_units():
    widths = [2.0, 30.0, 0.1, 500.0]
    kernel = gk.ProductKernel(*(gk.MaternKernel(active_dims=[i]) for i in range(4))).double()
    for factor, width in zip(kernel.kernels, widths, strict=True):
        factor.lengthscale = width / np.sqrt(2)
    assert gpp.spectrum(kernel, bounds=[(0, w) for w in widths]).n_bound(0.05) == 112


def test_rauv_is_that_of_the_librarys_own_variance():
    model = trained(Exact().double(), 40)
    ours = gpp.rauv(model, X, bounds=cube(3))
    variance = np.mean([own_posterior(model, P)[1] for P in np.split(sobol(4096, 3, 9), 8)])
    assert ours == pytest.approx(np.sqrt(variance / model.k.outputscale.item()), rel=0.01)


def test_the_fast_refit_keeps_priors_and_constraints():
    shape = gk.MaternKernel(
        ard_num_dims=3,
        lengthscale_prior=priors.GammaPrior(3.0, 6.0),
        lengthscale_constraint=Interval(0.1, 0.7),
    )
    kernel = gk.ScaleKernel(shape, outputscale_prior=priors.LogNormalPrior(0.0, 0.3))
    likelihood = gl.GaussianLikelihood(noise_prior=priors.NormalPrior(0.1, 0.02))
    emulator = read_problem(
        trained(Exact(kernel, likelihood, warp=lambda z: z / 2).double(), 60)
    ).emulator
    rows = np.arange(20)
    ours, theirs = fit_recipe(with_rows(emulator, rows)).emulator, emulator.refit(rows)
    assert ours.form.lengthscales == pytest.approx(theirs.form.lengthscales, rel=0.03)
    assert ours.form.variance == pytest.approx(theirs.form.variance, rel=0.03)
    assert ours.noise == pytest.approx(theirs.noise, rel=0.03)
    assert ours.mean == pytest.approx(theirs.mean, abs=0.02)


@pytest.mark.allow_warnings(*FAILED_FIT)
def test_the_loop_refits_copies_of_a_gpytorch_model():
    model = Exact(gk.ScaleKernel(gk.RBFKernel()), data=(None, None))
    with unchanged(model):
        *_, step = gpp.sequential_design(
            lambda P: np.sin(6 * P[:, 0]), cube(1), model=model, max_runs=9
        )
    assert own_posterior(step.model, np.array([[0.3]]))[0] == pytest.approx(np.sin(1.8), abs=0.02)


MANY_ROWS = """
import sys, torch, gpytorch, numpy as np
from gp_planning.testing import check_adapter
from tests.torch_models import Exact, gk, own_posterior
torch.manual_seed(0)
x = torch.rand(801, 2).double()
model = Exact(gk.ScaleKernel(gk.RBFKernel()), data=(x, torch.sin(4 * x[:, 0]))).double()
model.k.base_kernel.lengthscale, model.likelihood.noise = 0.2, 1.1e-4
P = np.random.default_rng(0).random((5, 2))
default = model.eval()(torch.tensor(P)).variance.detach().numpy()
assert (default / own_posterior(model, P)[1]).max() > 10, "the library's default is inexact here"
check_adapter(model, lambda P: own_posterior(model, P), tolerance=1e-8)
print("botorch" in sys.modules, gpytorch.settings.max_cholesky_size.value())
"""


@pytest.mark.slow
def test_more_than_800_rows_in_a_process_without_botorch():
    assert python("-c", MANY_ROWS).split() == ["False", "800"]
