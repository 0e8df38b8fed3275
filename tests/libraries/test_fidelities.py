"""The multi-fidelity models of SMT and BoTorch, as their tutorials make them."""

import pickle

import numpy as np
import pytest

import gp_planning as gpp
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.reading import read_problems
from tests.helpers import BORDERLINE
from tests.levels import P, design, exact, meshed

pytestmark = [
    pytest.mark.slow,
    pytest.mark.allow_warnings(
        *BORDERLINE,
        "too_few_top_runs",
        "overconfident",
        "underconfident",
        "below_nugget",
        "far_extrapolation",
        "stopped_short",
    ),
]


def mfk(X, **options):
    model = pytest.importorskip("smt.applications").MFK(
        theta0=[1.0] * 2, print_global=False, **options
    )
    *lower, top = np.unique(X[:, 2])
    for name, level in [*enumerate(lower), (None, top)]:
        model.set_training_values(X[X[:, 2] == level, :2], meshed(X[X[:, 2] == level]), name=name)
    model.train()
    return model


def three_levels():
    X = design(30, 18)
    return np.vstack([X[:30], X[30:] * [1, 1, 0.25], X[30:42]])


@pytest.mark.parametrize(
    ("X", "options"),
    [(design(30, 14), {}), (three_levels(), {"corr": "matern52", "rho_regr": "linear"})],
)
def test_an_mfk_is_read_as_it_predicts_and_judged_at_its_top(X, options):
    model = mfk(X, **options)
    (problem,) = pickle.loads(pickle.dumps(read_problems(model, bounds=[(0, 1)] * 2)))
    predicted, sd = model.predict_values(P[:, :2])[:, 0], np.sqrt(model.predict_variances(P[:, :2]))
    posterior, error = Posterior(problem.emulator), np.sqrt(np.mean((predicted - exact(P)) ** 2))
    assert np.abs(posterior.mean(P[:, :2]) - predicted).max() < 0.05 * error
    assert np.sqrt(posterior.variance(P[:, :2])).mean() == pytest.approx(sd.mean(), rel=0.15)
    plan = gpp.recommend_n(model, rmse=error / 3, bounds=[(0, 1)] * 2)
    assert 1 / 3 < plan.present / error < 3 and plan.n_runs == len(X)
    assert gpp.diagnose(model).n_runs == len(X) and gpp.next_points(model, 3).shape == (3, 2)


def test_an_mfk_with_few_fine_runs_cannot_tell():
    assert gpp.recommend_n(mfk(design(25, 5)), rmse=9.0).reason.code == "too_few_top_runs"


@pytest.mark.parametrize("n_fine", [4, 16])
def test_botorch_is_judged_at_its_top_and_planned_for_with_costs(n_fine):
    torch, botorch = pytest.importorskip("torch"), pytest.importorskip("botorch")
    from gpytorch.mlls import ExactMarginalLogLikelihood

    X = design(40, n_fine)
    runs = torch.tensor(X / [1, 1, 40]), torch.tensor(meshed(X)[:, None])
    model = botorch.models.SingleTaskMultiFidelityGP(*runs, data_fidelities=[2])
    botorch.fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    predicted = model.posterior(torch.tensor(P / [1, 1, 40])).mean.detach().numpy()[:, 0]
    error, bounds = (
        np.std(predicted - exact(P)),
        [(0, 1), (0, 1), gpp.Fidelity(costs={0.125: 1, 1: 16})],
    )
    plain, priced = (gpp.recommend_n(model, rmse=error / 2, bounds=b) for b in (None, bounds))
    assert set(gpp.next_points(model, 12, bounds=bounds)[:, 2]) <= {0.125, 1}
    if n_fine == 4:
        assert plain.reason.code == priced.reason.code == "too_few_top_runs"
    else:
        assert 1 / 2.5 < plain.present / error < 2.5 and priced.cost > 0 and plain.cost is None
