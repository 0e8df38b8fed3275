"""Models whose outputs inform one another, ensembles, and robust models."""

import gpytorch
import numpy as np
import pytest
import torch
from botorch import models
from botorch.fit import fit_gpytorch_mll
from botorch.models.fully_bayesian import SaasFullyBayesianSingleTaskGP
from botorch.models.transforms import Normalize, outcome

import gp_planning as gpp
from gp_planning._gp.reading import read_problem, read_problems
from gp_planning.testing import check_adapter
from tests.helpers import BORDERLINE, codes, cube, sobol, wavy
from tests.torch_models import fitted, warp

pytestmark = [
    pytest.mark.filterwarnings("ignore::botorch.exceptions.BotorchWarning"),
    pytest.mark.allow_warnings(
        *BORDERLINE, "stopped_short", "untrained", "small_pilot", "below_nugget"
    ),
]
X, P = sobol(24, 2), sobol(128, 2, 1)
tensor = torch.tensor


def smooth(X):
    return np.sin(3 * X[:, 0]) + X[:, 1] ** 2


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def with_slopes(X):
    a, b = 5 * X[:, 0], 4 * X[:, 1]
    return np.c_[np.sin(a) * np.cos(b), 5 * np.cos(a) * np.cos(b), -4 * np.sin(a) * np.sin(b)]


class Slopes(gpytorch.models.ExactGP):
    def __init__(self, X):
        likelihood = gpytorch.likelihoods.MultitaskGaussianLikelihood(3, has_task_noise=False)
        super().__init__(tensor(X), tensor(with_slopes(X)), likelihood)
        self.kernel = gpytorch.kernels.RBFKernelGrad()
        self.double().eval().requires_grad_(False)
        self.kernel.lengthscale, self.likelihood.noise = 0.35, 2e-4

    def forward(self, x):
        return gpytorch.distributions.MultitaskMultivariateNormal(
            x.new_zeros(len(x), 3), self.kernel(x)
        )

    def value(self, P):
        return self(tensor(P)).mean[:, 0].numpy()


def test_slopes_count_in_cross_validation_and_in_the_forecast():
    few = X[:10]
    left_out = np.array([Slopes(np.delete(few, i, 0)).value(few[[i]])[0] for i in range(10)])
    check = gpp.diagnose(Slopes(few), bounds=cube(2), output=0)
    assert check.cv_rmse == pytest.approx(rms(left_out - with_slopes(few)[:, 0]), rel=1e-5)
    assert check.rauv_bound <= check.rauv
    target = rms(Slopes(X).value(P) - with_slopes(P)[:, 0])
    plan = gpp.recommend_n(Slopes(few), rmse=target, bounds=cube(2), output=0)
    assert 12 <= plan.n <= 48


def tasks_model(**options):
    sites = np.vstack([X, X[:6], P[:4]])
    table = np.column_stack([np.repeat([0, 1], [24, 10]), 2 * sites])
    y = 10 + wavy(sites) * (1 + table[:, 0]) + table[:, 0] * sites[:, 1]
    if options.pop("is_noise_known", False):
        options["train_Yvar"] = tensor(1e-3 * (1 + table[:, 1:2]))
    return models.MultiTaskGP(tensor(table), tensor(y)[:, None], 0, **options), table, y


def moments(model):
    def reference(P):
        with torch.no_grad():
            posterior = model.posterior(tensor(P))
        return posterior.mean.numpy(), posterior.variance.numpy()

    return reference


TASKS = {
    "defaults": {},
    "known noise": {"is_noise_known": True},
    "one task wanted": {"output_tasks": [1]},
    "normalised": {"input_transform": Normalize(3, indices=[1, 2])},
}


@pytest.mark.parametrize("name", TASKS)
@pytest.mark.slow
def test_a_multi_task_model_has_an_output_for_each_task(name):
    model, table, y = tasks_model(**TASKS[name])
    check_adapter(fitted(model), moments(model), X=table, y=y)
    assert gpp.next_points(model, 2).shape == (2, 2)
    original = read_problem(model, X=table * [1, 5, 1], y=100 * y + 3, output=-1).emulator
    assert np.allclose(
        np.c_[original.X, original.y], np.c_[table[24:, 1:] * [5, 1], 100 * y[24:] + 3]
    )


@pytest.mark.allow_warnings(*BORDERLINE, "stopped_short", "untrained", "no_skill")
def test_tasks_that_are_standardised_apart():
    if not hasattr(outcome, "StratifiedStandardize"):
        pytest.skip("This BoTorch has no StratifiedStandardize.")
    tasks = tensor([0, 1])
    transform = outcome.StratifiedStandardize(stratification_idx=0, all_task_values=tasks)
    model, table, y = tasks_model(outcome_transform=transform)
    emulator = read_problem(model, output=1).emulator
    assert emulator.y == pytest.approx(y[24:])
    assert gpp.diagnose(model, output=1, holdout=(2 * P, P[:, 0])).predicted == pytest.approx(
        moments(model)(np.column_stack([np.ones(len(P)), 2 * P]))[0][:, 0]
    )


@pytest.mark.slow
def test_the_column_of_tasks_may_be_part_of_the_region():
    model = fitted(tasks_model()[0])
    bounds = [gpp.Categorical([0, 1]), (0, 2), (0, 2)]
    check_adapter(model, moments(model), bounds=bounds)
    assert set(gpp.next_points(model, 4, bounds=bounds)[:, 0]) <= {0, 1}


def test_a_task_index_with_a_noise_for_each_run():
    class Model(gpytorch.models.ExactGP):
        def __init__(self):
            noise = gpytorch.likelihoods.FixedNoiseGaussianLikelihood(tensor(1e-3 + X[:, 0] / 100))
            super().__init__((tensor(X), torch.arange(24)[:, None] % 2), tensor(wavy(X)), noise)
            self.k, self.t = gpytorch.kernels.RBFKernel(), gpytorch.kernels.IndexKernel(2)

        def forward(self, x, i):
            return gpytorch.distributions.MultivariateNormal(
                x.new_zeros(len(x)), self.k(x).mul(self.t(i))
            )

    model = Model().double().eval()

    def reference(P):
        with torch.no_grad():
            normals = [model(tensor(P), torch.full((len(P), 1), task)) for task in (0, 1)]
            return [
                np.column_stack([getattr(n, part) for n in normals])
                for part in ("mean", "variance")
            ]

    check_adapter(model, reference)
    assert read_problems(model)[1].emulator.given_noise == pytest.approx(1e-3 + X[1::2, 0] / 100)


def mixture(model):
    def reference(P):
        with torch.no_grad():
            posterior = model.posterior(tensor(P))
        return posterior.mixture_mean.numpy(), posterior.mixture_variance.numpy()

    return reference


@pytest.mark.slow
def test_a_saas_ensemble_is_one_emulator():
    saas = getattr(
        pytest.importorskip("botorch.models.map_saas"), "EnsembleMapSaasSingleTaskGP", None
    )
    if saas is None:
        pytest.skip("This BoTorch has no MAP ensemble.")
    taus = tensor([0.02, 0.1, 0.5], dtype=torch.float64)
    model = saas(
        tensor(3 * X),
        tensor(5 + wavy(X))[:, None],
        num_taus=3,
        taus=taus,
        input_transform=Normalize(2),
    )
    check_adapter(fitted(model), mixture(model))


def test_a_fully_bayesian_model_keeps_its_samples():
    try:
        model = SaasFullyBayesianSingleTaskGP(
            tensor(X), tensor(wavy(X))[:, None], outcome_transform=outcome.Standardize(1)
        )
    except ImportError:
        pytest.skip("This BoTorch needs JAX for a fully Bayesian model.")
    with pytest.raises(gpp.PlanningError, match="not fitted"):
        gpp.diagnose(model)
    factors = tensor([0.8, 1.0, 1.5], dtype=torch.float64)
    lengths = factors[:, None, None] * tensor([0.5, 0.9])
    model.load_mcmc_samples(
        {
            "lengthscale": lengths,
            "outputscale": 2 * factors,
            "mean": factors - 1,
            "noise": 1e-3 * factors[:, None],
        }
    )
    model.eval()
    check_adapter(model, mixture(model))
    assert gpp.recommend_n(model, nrmse=0.02, quick=True).n > len(X)


@pytest.mark.allow_warnings(*BORDERLINE, "discounted_runs", "below_nugget")
@pytest.mark.slow
def test_a_robust_model_is_judged_without_its_outliers():
    robust = pytest.importorskip("botorch.models.robust_relevance_pursuit_model")
    sites = sobol(40, 2)
    y = smooth(sites) + 2 * (np.arange(40) == 11)
    model = robust.RobustRelevancePursuitSingleTaskGP(tensor(sites), tensor(y)[:, None])
    objective = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    fit_gpytorch_mll(objective, numbers_of_outliers=[0, 1, 2])
    check_adapter(model, moments(model))
    actual = rms(moments(model)(P)[0][:, 0] - smooth(P))
    check, plan = gpp.diagnose(model), gpp.recommend_n(model, nrmse=0.01, quick=True)
    assert "discounted_runs" in codes(check) and 11 not in [worst.run for worst in check.worst_runs]
    assert plan.n_runs == 40 and 0.4 < plan.present_rmse / actual < 2.5


def test_a_trained_warp_cannot_be_undone_on_a_variational_models_runs():
    model = models.SingleTaskVariationalGP(
        tensor(X), tensor(wavy(X))[:, None], input_transform=warp(2)
    )
    with pytest.raises(gpp.PlanningError, match="as X= and y="):
        gpp.diagnose(model)
