"""A model whose training stopped short is told so, and planned for as it will be once finished."""

import json
import pickle

import numpy as np
import pytest
import torch
from gpytorch import kernels as gk
from gpytorch import likelihoods as gl
from scipy import optimize, stats
from scipy.spatial.distance import cdist
from sklearn.compose import TransformedTargetRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gp_planning as gpp
from gp_planning._goals import arguments
from gp_planning._gp import training
from gp_planning.testing import unchanged
from tests import helpers
from tests.helpers import BORDERLINE, codes, cube, quick_plan, sobol
from tests.torch_models import Exact, Variational, own_posterior, trained, trained_variational

pytestmark = pytest.mark.allow_warnings(
    *BORDERLINE, "stopped_short", "unscaled_outputs", "below_nugget", "untrained"
)
RUNS, TEST = sobol(512, 3), sobol(512, 3, 9)
X = RUNS[:30]


def stress(U):
    return 40 * (1 + U[:, 0]) ** 2 * np.maximum(U[:, 1], 0.3) + 30 * np.sin(4 * U[:, 2])


def tutorial(n=30, scale=1.0, widths=1.0):
    """50 steps of Adam in single precision, with the output as it is."""
    data = torch.tensor(widths * RUNS[:n]).float(), torch.tensor(scale * stress(RUNS[:n])).float()
    return trained(Exact(gk.ScaleKernel(gk.RBFKernel(ard_num_dims=3)), data=data), steps=50)


def true_error(model):
    return np.sqrt(np.mean((own_posterior(model, TEST)[0] - stress(TEST)) ** 2))


def follow(result, **names):
    exec(result.training.code, names)
    return names["model"]


def no_steps(objective, start, bounds):
    return start, objective(start)[0]


def hasty(kernel=None):
    kernel = kernel or ConstantKernel() * Matern([0.8] * 3, nu=2.5) + WhiteKernel(0.1)
    return GaussianProcessRegressor(kernel, normalize_y=True, optimizer=no_steps)


@pytest.fixture(scope="module")
def model():
    return tutorial()


def surprise(points, y, lengths, variance, noise, mean):
    K = variance * np.exp(-cdist(points / lengths, points / lengths, "sqeuclidean") / 2)
    factor = np.linalg.cholesky(K + noise * np.eye(len(y)))
    return -stats.multivariate_normal(mean + 0 * y, stats.Covariance.from_cholesky(factor)).logpdf(
        y
    )


@pytest.mark.parametrize(("scale", "widths"), [(1, 1), (1e4, 1), (1, np.array([900, 1, 0.01]))])
def test_the_finished_model_has_the_greatest_likelihood_in_any_units(scale, widths):
    y = stress(X)
    best = optimize.minimize(
        lambda u: surprise(X, y, np.exp(u[:3]), *np.exp(u[3:5]), 10 * u[5]),
        [0, 0, 0, np.log(y.var()), 0, y.mean() / 10],
        method="Powell",
    )
    model = tutorial(scale=scale, widths=widths)
    with unchanged(model):
        done = gpp.finish_training(model)
    lengths = done.k.base_kernel.lengthscale.detach().numpy()[0] / widths
    variances = done.k.outputscale.item() / scale**2, done.likelihood.noise.item() / scale**2
    assert surprise(X, y, lengths, *variances, done.trend.constant.item() / scale) < best.fun + 0.05
    assert gpp.finish_training(done) is done


def test_the_plan_leads_with_the_training_and_is_that_of_the_finished_model(model):
    with unchanged(model):
        plan = quick_plan(model, rmse=1.0, bounds=cube(3))
    first, code, _, size, *_ = str(plan).splitlines()
    assert "training stopped short" in first and code.strip() == plan.training.code
    assert size.startswith(f"For the finished model: Make about {plan.n_more} more runs")
    later = quick_plan(follow(plan, model=model), rmse=1.0, bounds=cube(3))
    assert later.training is None and "stopped_short" not in codes(later)
    assert (plan.n, plan.n_safe, plan.interval) == (later.n, later.n_safe, later.interval)
    assert plan.training.finished_rmse == later.present_rmse < plan.present_rmse / 2
    stored = json.loads(json.dumps(pickle.loads(pickle.dumps(plan)).to_dict()))
    assert stored["training"]["is_assumed"] and stored["warnings"][0]["code"] == "stopped_short"


@pytest.mark.slow
def test_the_errors_and_the_safe_size_come_true(model):
    before, after = true_error(tutorial()), true_error(gpp.finish_training(model))
    plan = gpp.recommend_n(model, rmse=0.6 * after, bounds=cube(3))
    assert plan.present_rmse == pytest.approx(before, rel=0.3)
    assert plan.training.finished_rmse == pytest.approx(after, rel=0.4)
    larger = tutorial(plan.n_safe)
    assert true_error(follow(plan, model=larger)) <= 0.6 * after < true_error(larger)


@pytest.mark.slow
def test_the_diagnosis_and_the_improvement_agree_with_the_plan(model):
    plan, check = gpp.recommend_n(model, rmse=1.0), gpp.diagnose(model)
    better = gpp.improve(model, rmse=1.0)
    assert check.present_rmse == plan.present_rmse == better.plan_before.present_rmse
    assert check.training.finished_rmse == plan.training.finished_rmse
    assert (better.plan_before.training, better.plan_before.n) == (plan.training, plan.n)
    for result in (check, better):
        assert str(result).splitlines()[:3] == str(plan).splitlines()[:3]
        assert "stopped_short" in codes(result)
    page = plan.to_html(diagnosis=check, improvement=better)
    assert page.count("finish_training(model)") == 1


@pytest.mark.slow
def test_a_target_that_only_the_finished_model_meets_is_not_called_met(model):
    plan = quick_plan(model, rmse=0.5 * true_error(tutorial()))
    assert (plan.status, plan.n_more, plan.training.is_assumed) == ("planned", 0, True)
    assert "As it stands" in plan.plot().get_legend_handles_labels()[1]
    loose = quick_plan(model, nrmse=0.9)
    assert (loose.status, loose.training.is_assumed) == ("met", False)
    assert "For the model as it stands: No more runs" in str(loose)


@pytest.mark.slow
def test_an_rauv_is_for_the_kernel_as_given_and_names_the_other_size():
    model = hasty().fit(X, stress(X))
    plan = quick_plan(model, rauv=0.5)
    frozen = hasty().set_params(optimizer=None).fit(X, stress(X))
    assert plan.n == quick_plan(frozen, rauv=0.5).n and not plan.training.is_assumed
    assert plan.training.finished_n == quick_plan(gpp.finish_training(model), rauv=0.5).n
    assert "For the kernel as it stands" in str(plan)


@pytest.mark.slow
def test_a_variational_model_is_finished_as_the_exact_one(model):
    x, y, likelihood = torch.tensor(X), torch.tensor(stress(X)), gl.GaussianLikelihood()
    sparse = trained_variational(Variational(x[:8]), likelihood, x, y, steps=50)
    given = {"X": X, "y": stress(X), "likelihood": likelihood}
    with unchanged(sparse), unchanged(likelihood):
        plan = quick_plan(sparse, rmse=1.0, **given)
    assert plan.n_safe is not None and "exact model" in plan.warnings[0].message
    ours = own_posterior(follow(plan, model=sparse, **given), TEST)[0]
    assert ours == pytest.approx(own_posterior(gpp.finish_training(model), TEST)[0], abs=0.2)


@pytest.mark.parametrize("kernel", [None, RBF([0.8] * 3) + RBF(3.0) + WhiteKernel(0.1)])
def test_a_wrapped_regressor_reaches_what_its_own_optimiser_does(kernel):
    def wrapped(regressor):
        inner = make_pipeline(StandardScaler(), regressor)
        return TransformedTargetRegressor(inner, transformer=StandardScaler()).fit(X, stress(X))

    model, usual = (
        wrapped(hasty(kernel)),
        wrapped(hasty(kernel).set_params(optimizer="fmin_l_bfgs_b")),
    )
    with unchanged(model):
        done = follow(gpp.diagnose(model, quick=True), model=model)
    ours, theirs = (fitted.regressor_[-1].log_marginal_likelihood() for fitted in (done, usual))
    assert ours > theirs - 0.1 and done.regressor_[-1].optimizer is no_steps


def test_a_converged_or_frozen_model_is_left_alone():
    frozen = hasty().set_params(optimizer=None).fit(X, stress(X))
    for model in (helpers.fit(X, stress(X), nugget=True), frozen):
        assert gpp.finish_training(model) is model
        assert gpp.diagnose(model, quick=True).training is None
    with pytest.raises(gpp.PlanningError, match="bare kernel"):
        gpp.finish_training(gpp.kernels.SquaredExponential([1.0]))


def test_a_model_too_large_to_finish_in_a_report_is_refitted_to_a_subset(monkeypatch):
    monkeypatch.setattr(training, "MAX_SHAPE_RUNS", 60)
    model = hasty().fit(RUNS[:120], stress(RUNS[:120]))
    check, done = gpp.diagnose(model, quick=True), gpp.finish_training(model)
    assert check.training.finished_rmse == pytest.approx(
        helpers.rmse(done, TEST, stress(TEST)), rel=0.5
    )
    assert gpp.diagnose(done, quick=True).training is None


@pytest.mark.slow
def test_a_question_is_put_to_the_finished_model(model):
    question, done = gpp.Probability(above=100), gpp.finish_training(model)
    answer = gpp.estimate(model, question, bounds=cube(3))
    plan = gpp.recommend_n(model, question=question, bounds=cube(3))
    assert answer.value == plan.estimate.value == gpp.estimate(done, question, bounds=cube(3)).value
    assert answer.interval[0] <= np.mean(stress(sobol(2**14, 3, 5)) > 100) <= answer.interval[1]
    assert "stopped_short" in codes(answer) and plan.training.is_assumed


def test_a_study_finishes_each_fit_of_its_model():
    *_, step = gpp.sequential_design(stress, cube(3), model=hasty(), n_initial=20, max_runs=20)
    converged = hasty().set_params(optimizer="fmin_l_bfgs_b").fit(step.X, step.y)
    assert step.model.log_marginal_likelihood() > converged.log_marginal_likelihood() - 0.1


def test_the_model_and_its_finished_form_share_one_committee(monkeypatch):
    searched = []
    monkeypatch.setattr(
        arguments, "hint_search", lambda problem, progress: searched.append(problem)
    )
    plan = gpp.recommend_n(hasty().fit(X, stress(X)), nrmse=0.02, bounds=cube(3))
    assert plan.training.is_assumed and len(searched) == 1
