import json
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.gaussian_process import GaussianProcessRegressor as GPR
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

import gp_planning as gpp
from gp_planning._autogp.gain import hint_search, suggestion
from gp_planning._gp.reading import read_problem
from gp_planning._gp.responses import SingleOutput
from gp_planning._report.improvement_content import advice
from gp_planning.testing import unchanged
from tests.helpers import BORDERLINE, allow_warnings, fit, rmse, sobol, wavy

ALLOWED = (*BORDERLINE, "far_extrapolation", "out_of_reach", "unresolved_spectrum", "below_nugget")
pytestmark = pytest.mark.allow_warnings(*ALLOWED)
BOX = {"load": (1, 12), "gap": (0.1, 1), "angle": (0, 2)}


def table(n, seed=0):
    low, high = np.transpose(list(BOX.values()))
    return pd.DataFrame(low + sobol(n, 3, seed) * (high - low), columns=list(BOX))


def flow(X):
    return X.load**1.5 / (X.gap + X.load / 30) * (2 + np.sin(3 * X.angle))


X, P = table(40), table(1000, 1)
DATA = {"X": X, "y": flow(X).rename("flow"), "bounds": BOX}


@pytest.fixture(scope="module")
def model():
    return make_pipeline(MinMaxScaler(), clone(fit(X, flow(X)))).fit(X, flow(X))


@pytest.fixture(scope="module")
def better(model):
    with allow_warnings(*ALLOWED), unchanged(model):
        return gpp.improve(model, nrmse=0.002, **DATA)


@pytest.mark.slow
def test_it_leads_with_the_runs_saved_and_gives_a_model_that_is_better(model, better):
    after, before = better.plan.n, better.plan_before.n
    need = "need" if better.plan.chance_at(after) >= 0.9 else "probably need"
    assert str(better).splitlines()[0] == (
        f"With these changes you would {need} only the {after} runs in hand, "
        f"in place of {before:,}."
    )
    assert rmse(better.model, P, flow(P)) < better.plan.target_rmse
    further = replace(better, plan=replace(better.plan, n=after + 15, n_more=15))
    assert f"about {after + 15} runs in all, in place of {before:,}." in str(further)
    assert rmse(better.model, P, flow(P)) < rmse(model, P, flow(P)) / 3
    assert before == gpp.recommend_n(model, nrmse=0.002, **DATA).n > 2 * after
    assert after == gpp.recommend_n(better.model, nrmse=0.002).n
    assert str(better.changes).startswith("log of flow") and "TransformedTargetRegressor" in str(
        better
    )


@pytest.mark.slow
def test_it_is_data_and_a_picture(better):
    stored = json.loads(json.dumps(better.to_dict(), allow_nan=False))
    assert stored["changes"][0] == {
        "kind": "output_scale",
        "output": "flow",
        "inputs": [],
        "value": 0,
        "origin": 0,
        "sign": 1,
    }
    assert (stored["plan"]["n"], stored["plan_before"]["n"]) == (
        better.plan.n,
        better.plan_before.n,
    )
    lines = {
        line.get_label().split(":")[0]: line for line in better.plot(Figure().subplots()).lines
    }
    for label, plan in (("Your model", better.plan_before), ("With the changes", better.plan)):
        assert np.array_equal(lines[label].get_ydata(), plan.curve.error, equal_nan=True)
    assert "<strong>With these changes" in better._repr_html_()


@pytest.mark.slow
def test_the_plan_and_the_diagnosis_point_to_it_unless_quick(model):
    for result in (gpp.recommend_n(model, **DATA), gpp.diagnose(model, **DATA)):
        assert "gp_planning.improve(model)" in str(result) and result.suggestion.value < 0.5
        assert result.suggestion not in result.warnings
    assert "improve" not in str(gpp.recommend_n(model, quick=True, **DATA))


def drawn(seed):
    rng = np.random.default_rng(seed)
    d, n = 1 + seed % 4, 25 + seed
    lengths = rng.uniform(0.2, 0.6, d) * np.sqrt(d)
    kernel = [Matern(lengths, nu=2.5), RBF(lengths / 2), Matern(lengths, nu=1.5)][seed % 3]
    points, alpha = rng.random((n, d)), [1e-6, 1e-2][seed % 2]
    y = np.linalg.cholesky(kernel(points) + alpha * np.eye(n)) @ rng.standard_normal(n)
    return GPR(ConstantKernel() * kernel, alpha=alpha).fit(points, y)


@pytest.mark.slow
def test_on_draws_from_the_users_own_kernel_it_seldom_claims_a_gain():
    search = partial(hint_search, progress=False)
    claims = [suggestion(SingleOutput(read_problem(drawn(k))), None, search) for k in range(40)]
    assert sum(claim is not None for claim in claims) <= 4


def test_with_nothing_clearly_better_it_says_so_and_changes_nothing():
    model = drawn(0)
    result = gpp.improve(model, nrmse=0.2)
    assert result.model is model and not result.changes and result.plan is result.plan_before
    assert str(result).startswith("No model that was tried is clearly better than yours")
    assert "improve" not in str(gpp.diagnose(model))
    assert result.plot(Figure().subplots()).get_title() == "No other model is clearly better"


@pytest.mark.slow
def test_it_leaves_out_what_the_model_has_already(model):
    logged = TransformedTargetRegressor(model, func=np.log, inverse_func=np.exp).fit(X, flow(X))
    kinds = {change.kind for change in gpp.improve(logged, **DATA).changes}
    assert "input_scale" in kinds and "output_scale" not in kinds


@pytest.mark.allow_warnings("collapsed_lengthscale", "unscaled_outputs", "untrained")
def test_it_mends_a_failed_fit():
    points = sobol(30, 2)
    result = gpp.improve(GPR(RBF(1e-5)).fit(points, wavy(points)))
    assert result.plan_before.n is None and "for your model no size can be given" in str(result)
    assert "lengthscale_per_input" in {change.kind for change in result.changes}


@pytest.mark.slow
def test_several_outputs_a_holdout_and_an_rauv_target(model):
    Y = pd.DataFrame({"flow": flow(X), "tilt": np.abs(X.angle - 1) + X.gap})
    both = MultiOutputRegressor(model).fit(X, Y)
    result = gpp.improve(both, X=X, y=Y, bounds=BOX)
    assert result.model.predict(X) == pytest.approx(Y.to_numpy(), rel=0.1)
    assert [part.output for part in result.plan.per_output] == ["flow", "tilt"]
    assert "Changed, for tilt" in str(result)
    held = gpp.improve(model, holdout=(P[:60], flow(P[:60])), **DATA)
    assert held.changes and held.plan.n_holdout == 60
    with allow_warnings(*ALLOWED, "inflated_variance"):
        expected = gpp.recommend_n(model, rauv=0.002, **DATA).target_rmse
    assert gpp.improve(model, rauv=0.002, **DATA).plan.target == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.allow_warnings("stopped_short")
def test_a_gpytorch_model_gets_advice_in_its_own_terms():
    from tests.torch_models import Exact, t, trained, x

    result = gpp.improve(trained(Exact(data=(x, (t - 3).exp())).double(), 30))
    assert result.library == "gpytorch" and "in GPyTorch" in str(result)
    assert "Train on z = " in str(result) and "TransformedTargetRegressor" not in str(result)


@pytest.mark.parametrize("power", [0, 0.5, -1, 0.31])
@pytest.mark.parametrize("origin, sign", [(0, 1), (0, -1), (-2.5, 1), (290.25, 1), (7.5, -1)])
def test_the_advice_for_scikit_learn_is_code_that_works(power, origin, sign):
    points = sobol(12, 2)
    distances = 1 + points.sum(axis=1)
    change = gpp.Change("output_scale", "y", (), power, origin, sign)
    code = re.match(r"(.*\)), with", advice([change], "sklearn", ["a", "b"]))[1]
    names = {"np": np, "model": GPR(), "TransformedTargetRegressor": TransformedTargetRegressor}
    model = eval(code, names).fit(points, origin + sign * distances)
    assert model.regressor_.y_train_ == pytest.approx(
        distances**power if power else np.log(distances)
    )
    assert model.predict(points) == pytest.approx(origin + sign * distances, abs=1e-2)


def test_a_bare_kernel_is_refused():
    with pytest.raises(gpp.PlanningError, match="fitted model"):
        gpp.improve(gpp.kernels.SquaredExponential([1]))
