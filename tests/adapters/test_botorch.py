"""BoTorch's models and transforms."""

import numpy as np
import pytest
import torch
from botorch import models
from botorch.models import SingleTaskGP
from botorch.models.transforms import input as inputs
from botorch.models.transforms import outcome
from botorch.optim.fit import fit_gpytorch_mll_scipy
from gpytorch import kernels as gk
from gpytorch.mlls import ExactMarginalLogLikelihood

import gp_planning as gpp
from gp_planning._gp.fitting import fit_recipe
from gp_planning._gp.observations import with_rows
from gp_planning._gp.reading import read_problem
from gp_planning.testing import check_adapter, unchanged
from tests import torch_models
from tests.helpers import BORDERLINE, codes, slow_after, sobol, wavy
from tests.torch_models import X, own_posterior, two, warp, x

pytestmark = [
    pytest.mark.filterwarnings("ignore::botorch.exceptions.BotorchWarning"),
    pytest.mark.allow_warnings(*BORDERLINE, "below_nugget", "stopped_short"),
]
BOX = torch.tensor([[1.0, 20, 300], [3, 70, 1200]], dtype=torch.float64)
raw = BOX[0] + x * (BOX[1] - BOX[0])
Y = 40 + 7 * two
y = Y[:, :1]


def fitted(model):
    return torch_models.fitted(model, steps=15)


def normalize(**options):
    return inputs.Normalize(3, **options)


def centred():
    if not hasattr(normalize(), "center"):
        pytest.skip("This BoTorch always normalises to the unit cube.")
    return normalize(bounds=BOX, center=0.0)


def moments(model, P):
    with torch.no_grad():
        posterior = model.posterior(torch.tensor(P))
    return posterior.mean.numpy(), posterior.variance.numpy()


MODELS = {
    "defaults": lambda: SingleTaskGP(x, y),
    "no outcome transform": lambda: SingleTaskGP(x, two[:, :1], outcome_transform=None),
    "normalize": lambda: SingleTaskGP(raw, y, input_transform=normalize(bounds=BOX)),
    "learned bounds": lambda: SingleTaskGP(raw, y, input_transform=normalize()),
    "some columns": lambda: SingleTaskGP(raw, y, input_transform=normalize(indices=[2, 1])),
    "centred": lambda: SingleTaskGP(raw, y, input_transform=centred()),
    "standardised inputs": lambda: SingleTaskGP(raw, y, input_transform=inputs.InputStandardize(3)),
    "warp": lambda: SingleTaskGP(raw, y, input_transform=warp(3, BOX)),
    "filter": lambda: SingleTaskGP(
        x, y, input_transform=inputs.FilterFeatures(torch.tensor([0, 1]))
    ),
    "known variances": lambda: SingleTaskGP(x, y, 0.1 + x[:, :1]),
    "two outputs": lambda: SingleTaskGP(raw, Y, input_transform=normalize()),
    "two outputs, known variances": lambda: SingleTaskGP(x, Y, 0.1 + x[:, :2]),
    "shared kernel": lambda: SingleTaskGP(x, Y, covar_module=gk.ScaleKernel(gk.MaternKernel())),
}


@pytest.mark.allow_warnings("noise_overstated", "untrained")
@pytest.mark.parametrize("name", slow_after(3, MODELS))
def test_model(name):
    torch.manual_seed(0)
    # BoTorch's own fitter cannot handle a kernel that outputs share.
    model = MODELS[name]() if name == "shared kernel" else fitted(MODELS[name]())
    with unchanged(model):
        assert len(gpp.recommend_n(model, nrmse=0.3, quick=True).per_output) == model.num_outputs
    check_adapter(model, lambda P: moments(model, P), tolerance=1e-5)


@pytest.mark.slow
def test_kronecker_multitask():
    # Its posterior() approximates the variance, so the reference is GPyTorch's exact call.
    model = models.KroneckerMultiTaskGP(x, two, outcome_transform=None)
    check_adapter(model, lambda P: own_posterior(model, P))


def test_training_mode_keeps_the_transforms_state():
    model = fitted(MODELS["learned bounds"]()).train()
    check_adapter(model, lambda P: moments(model, P))


@pytest.mark.allow_warnings("untrained")
def test_an_untrained_model_is_flagged():
    assert "untrained" in codes(gpp.diagnose(SingleTaskGP(x, y)))


@pytest.mark.parametrize("name", ["normalize", "centred", "warp"])
def test_the_region_is_the_box_that_the_model_declares(name):
    plan = gpp.recommend_n(fitted(MODELS[name]()), rauv=0.5)
    assert plan.bounds == pytest.approx(BOX.T.numpy()) and "declares" in plan.region


def test_values_are_in_the_users_units():
    model = fitted(MODELS["normalize"]())
    check = gpp.diagnose(model, bounds=BOX)
    lengths = model.covar_module.lengthscale.detach()[0]
    assert check.lengthscales == pytest.approx((lengths * (BOX[1] - BOX[0])).numpy())
    assert check.theta == pytest.approx(2 * lengths.numpy() ** 2)
    assert check.signal_variance == pytest.approx(y.var().item())
    assert gpp.diagnose(fitted(MODELS["warp"]())).lengthscales is None


def test_log_is_latent_for_rauv_and_the_users_scale_for_errors():
    chain = outcome.ChainedOutcomeTransform(log=outcome.Log(), standardize=outcome.Standardize(1))
    model = fitted(SingleTaskGP(x, two[:, :1].exp(), outcome_transform=chain))

    def of_logarithm(P):
        mean, variance = moments(model, P)
        log_variance = np.log1p(variance / mean**2)
        return np.log(mean) - log_variance / 2, log_variance

    check_adapter(model, of_logarithm)
    P = sobol(100, 3, 4)
    check = gpp.diagnose(model, holdout=(P, np.exp(wavy(P))))
    errors = moments(model, P)[0][:, 0] - np.exp(wavy(P))
    assert check.holdout_rmse == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert check.transform == "Log"


@pytest.mark.allow_warnings("untrained")
@pytest.mark.slow
def test_a_list_counts_outputs_and_survives_gradient_histories():
    z = x.float().requires_grad_()
    model = models.ModelListGP(
        SingleTaskGP(z, z[:, :2].sin()), SingleTaskGP(z[:20], z[:20].sum(1, True))
    )
    with unchanged(model):
        assert [check.n_runs for check in gpp.diagnose(model).per_output] == [30, 30, 20]
    model = models.ModelListGP(
        fitted(MODELS["defaults"]()), fitted(SingleTaskGP(x[:20], Y[:20, 1:]))
    )
    check_adapter(model, lambda P: moments(model, P))


def test_stale_and_fresh_raw_rows():
    model = fitted(MODELS["normalize"]())
    model.posterior(raw[:1])
    grown = model.condition_on_observations(raw[:2] * 0.99, y[:2])
    check_adapter(grown, lambda P: moments(grown, P))
    model.set_train_data(model.train_inputs[0][:20], model.train_targets[:20], strict=False)
    check_adapter(model, lambda P: moments(model, P))
    assert pytest.approx(raw[:20].numpy()) == read_problem(model).emulator.X


def test_variational():
    model = models.SingleTaskVariationalGP(x, two[:, :1], inducing_points=x[:8].clone())
    model.posterior(x)
    check_adapter(model, lambda P: moments(model, P))
    check_adapter(model.model, lambda P: moments(model, P), likelihood=model.likelihood)


@pytest.mark.allow_warnings(*BORDERLINE, "approximate_model", "untrained", "no_skill")
@pytest.mark.slow
def test_a_variational_model_that_keeps_its_runs_gives_their_original_units():
    model = models.SingleTaskVariationalGP(x, two[:, :1], inducing_points=x[:8].clone())
    scaled, original = gpp.diagnose(model), gpp.diagnose(model, X=raw, y=y)
    assert original.cv_rmse == pytest.approx(7 * scaled.cv_rmse)


REFUSED = {
    "batch of models": lambda: SingleTaskGP(x.expand(2, -1, -1), Y.T[..., None]),
    "into several": lambda: SingleTaskGP(x, y, input_transform=inputs.InputPerturbation(x[:2] / 9)),
    "alike": lambda: SingleTaskGP(
        x, y, input_transform=normalize(bounds=BOX, transform_on_train=False)
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_their_cause(cause):
    model = REFUSED[cause]()
    with unchanged(model), pytest.raises(gpp.PlanningError, match=cause):
        gpp.recommend_n(model)


def test_a_missing_private_attribute_is_an_error():
    model = fitted(MODELS["normalize"]())
    del model._original_train_inputs
    with pytest.raises(gpp.PlanningError, match="_original_train_inputs|stale"):
        gpp.diagnose(model)


def test_the_fast_refit_finds_botorchs_optimum():
    emulator = read_problem(fitted(MODELS["two outputs"]()), output=0).emulator
    ours = fit_recipe(with_rows(emulator, np.arange(30)), tolerance=1e-8).emulator
    model = MODELS["two outputs"]()
    objective = ExactMarginalLogLikelihood(model.likelihood, model)
    fit_gpytorch_mll_scipy(objective, options={"ftol": 1e-14, "gtol": 1e-9, "factr": None})
    theirs = gpp.diagnose(model, output=0)
    assert ours.form.lengthscales == pytest.approx(theirs.lengthscales, rel=0.01)
    assert ours.noise[0] == pytest.approx(theirs.noise_variance, rel=0.02)


def test_the_loop_refits_copies_with_their_transforms():
    model = MODELS["two outputs"]()
    with unchanged(model):
        *_, step = gpp.sequential_design(
            lambda P: 100 * P[:, :2] ** 2, [(0, 1)] * 3, model=model, max_runs=17, n_initial=15
        )
    assert moments(step.model, X)[0] == pytest.approx(100 * X[:, :2] ** 2, abs=8)
