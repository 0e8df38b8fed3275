"""Every function reads an AutoGP, alone or inside scikit-learn's other estimators."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import gp_planning as gpp
from gp_planning._cli.main import main
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.reading import read_problem, read_problems
from gp_planning.testing import check_adapter, unchanged
from tests.helpers import BORDERLINE, codes, cube, rmse, slow_after, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "inflated_variance", "unresolved_spectrum")
X, P = 1 + sobol(30, 2), 1 + sobol(500, 2, seed=1)
BOX = [(1, 2)] * 2


def simulator(X):
    return np.exp(wavy(X - 1))


@pytest.fixture(scope="module")
def model():
    return gpp.AutoGP(BOX).fit(X, simulator(X))


def test_it_passes_the_conformance_suite(model):
    def through_its_kernel(points):
        kernel, z = model.kernel_, model.to_emulators()[0].to_latent(simulator(X))
        weights = np.linalg.solve(kernel(X), kernel(X, points))
        variance = kernel.k1.diag(points) - (weights * kernel(X, points)).sum(axis=0)
        return z.mean() + (z - z.mean()) @ weights, z.var() * variance

    check_adapter(model, through_its_kernel)


WRAPPED = {
    "scaler": lambda: make_pipeline(StandardScaler(), gpp.AutoGP()),
    "logarithm": lambda: make_pipeline(FunctionTransformer(np.log, np.exp), gpp.AutoGP()),
    "scaled target": lambda: TransformedTargetRegressor(gpp.AutoGP(), transformer=StandardScaler()),
    "root of target": lambda: TransformedTargetRegressor(
        gpp.AutoGP(), func=np.sqrt, inverse_func=np.square
    ),
    "per output": lambda: MultiOutputRegressor(make_pipeline(StandardScaler(), gpp.AutoGP())),
}


@pytest.mark.allow_warnings("plain_lengthscales", "parametric_bootstrap", "fits_at_bound")
@pytest.mark.parametrize("name", slow_after(2, WRAPPED))
@pytest.mark.parametrize("f", [simulator, lambda X: 3 + np.sin(5 * X).sum(axis=1)], ids=["a", "b"])
@pytest.mark.slow
def test_inside_other_estimators(name, f):
    model = WRAPPED[name]().fit(X, f(X)[:, None] if name == "per output" else f(X))
    with unchanged(model):
        emulator = read_problem(model).emulator
        assert np.allclose(emulator.X, X) and np.allclose(emulator.y, f(X))
        assert Posterior(emulator).predict(P) == pytest.approx(model.predict(P).ravel(), rel=1e-5)
        assert emulator.refit(np.arange(20)).y == pytest.approx(f(X)[:20])
        assert "after your own transforms" in gpp.diagnose(model).model_choices
        if name != "logarithm":  # No kernel behind it has length scales in the user's units.
            assert gpp.blhs_bootstrap(model, n_replicates=2).replicates.shape == (2, 2)


def test_a_refit_is_a_fresh_search(model):
    refit = read_problem(model).emulator.refit(np.arange(20))
    fresh = gpp.AutoGP(BOX).fit(X[:20], simulator(X[:20]))
    assert Posterior(refit).predict(P) == pytest.approx(fresh.predict(P))


@pytest.mark.allow_warnings("plain_lengthscales", "parametric_bootstrap", "fits_at_bound")
@pytest.mark.slow
def test_every_function_reads_it(model):
    truth = rmse(model, P, simulator(P))
    with unchanged(model):
        plan, check = gpp.recommend_n(model, rmse=truth / 5), gpp.diagnose(model, bootstrap=2)
        assert plan.n > 30 and plan.region == "the box that the model declares"
        assert plan.model_choices == check.model_choices
        assert plan.model_choices.startswith(str(model.choices_))
        assert plan.present_interval[0] < plan.present_rmse and plan.suggestion is None
        assert check.rauv_bound < check.rauv == gpp.rauv(model, X) and check.rauv_interval[1] > 0
        assert "Length scale of a plain Matérn" in check.details and check.lengthscales.shape == (
            2,
        )
        assert gpp.recommend_n(model, rauv=check.rauv / 2).n > 30
        assert gpp.erauv(model, P, simulator(P), variance=1) == pytest.approx(truth)
        assert 0.9 < gpp.spectrum(model).eigenvalues(20).sum() <= 1 + 1e-9
        assert "plain_lengthscales" in codes(gpp.blhs_bootstrap(model, n_replicates=2))
        assert 0.3 < gpp.main_effects(model).shares.sum() <= 1.05
        assert len(gpp.fix_inputs(model).inputs) == 1 and len(gpp.sample_paths(model).paths) == 20
        for method in ("imspe", "space-filling", "jackknife", "entropy"):
            points = gpp.next_points(model, 3, method=method)
            assert len(np.unique(points, axis=0)) == 3 and np.abs(points - 1.5).max() <= 0.5


def test_names_come_from_the_fit_or_from_the_call(model):
    table, y = pd.DataFrame(X, columns=["a", "b"]), pd.Series(simulator(X), name="lift")
    for problem in (read_problem(gpp.AutoGP().fit(table, y)), read_problem(model, X=table, y=y)):
        assert (problem.region.names, problem.name) == (("a", "b"), "lift")
    with pytest.raises(gpp.PlanningError, match="not the data"):
        read_problems(model, X=X, y=y[::-1])
    with pytest.raises(gpp.PlanningError, match="not fitted"):
        read_problems(gpp.AutoGP())


def test_it_is_the_loops_default_and_plain_is_one_matern_kernel():
    def last(**options):
        return list(gpp.sequential_design(wavy, cube(2), max_runs=11, n_initial=10, **options))[-1]

    assert type(last().model) is type(last(model=gpp.AutoGP()).model) is gpp.AutoGP
    plain = last(model="plain").model
    (emulator,) = plain.to_emulators()
    assert (emulator.form.family, emulator.form.shape[0]) == ("matern", 2.5)
    assert plain.predict(emulator.X) == pytest.approx(emulator.y, abs=0.5 * emulator.y.std())


@pytest.mark.slow
def test_it_is_the_commands_default(tmp_path, capsys):
    pd.DataFrame(X, columns=["a", "b"]).assign(lift=simulator(X)).to_csv(tmp_path / "runs.csv")
    plans = []
    for flags in ([], ["--model", "plain"]):
        assert main(["recommend", str(tmp_path / "runs.csv"), "--json", *flags]) == 0
        plans.append(json.loads(capsys.readouterr().out))
    assert "lift" in plans[0]["model_choices"] and plans[1]["model_choices"] is None
    assert plans[0]["present"] < plans[1]["present"]
    assert plans[1]["suggestion"]["remedy"] == "Leave out --model plain to use it."
