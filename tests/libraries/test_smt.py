"""SMT's kriging models."""

import pickle

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._gp.reading import read_problem
from gp_planning.adapter import exact_posterior
from gp_planning.testing import check_adapter, unchanged
from tests.helpers import BORDERLINE, sobol, wavy
from tests.libraries.kriging import BOX, NOISY, UNIT, X, Y, y

smt = pytest.importorskip("smt.surrogate_models")
pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "below_nugget")


def trained(kind="KRG", X=X, y=y, **options):
    model = getattr(smt, kind)(print_global=False, n_start=1, **options)
    model.set_training_values(X, y)
    model.train()
    return model


def moments(model):
    return lambda P: (model.predict_values(P), model.predict_variances(P))


MODELS = {
    "squar_exp": lambda: trained(nugget=1e-9),
    "abs_exp": lambda: trained(corr="abs_exp"),
    "pow_exp": lambda: trained(corr="pow_exp", pow_exp_power=1.7),
    "matern32": lambda: trained(corr="matern32"),
    "matern52": lambda: trained(corr="matern52"),
    "fitted noise": lambda: trained(y=NOISY, eval_noise=True, hyper_opt="Cobyla"),
    "given noise": lambda: trained(y=NOISY, noise0=[1e-3]),
    "noise per run": lambda: trained(y=NOISY, use_het_noise=True, noise0=list(X[:, 0] / 1e3)),
    "KPLS": lambda: trained("KPLS", n_comp=2, nugget=1e-9),
    "KPLS, abs_exp": lambda: trained("KPLS", corr="abs_exp"),
    "KPLSK": lambda: trained("KPLSK", nugget=1e-9),
}


@pytest.mark.parametrize("name", MODELS)
def test_model(name):
    model = MODELS[name]()
    check_adapter(model, moments(model), tolerance=1e-5)
    assert read_problem(model).emulator.form is not None


@pytest.mark.parametrize("poly", ["linear", "quadratic"])
def test_a_trend_is_estimated_anew_without_each_run(poly):
    options = {"poly": poly, "corr": "matern52"}
    model = trained(**options)
    # SMT replaces a theta outside its bounds, and the fitted one may lie on them.
    options |= {"theta_bounds": [1e-9, 1e3], "hyper_opt": "NoOp"}
    errors = []
    for i in range(len(X)):
        rest = np.delete(X, i, axis=0)
        theta = model.optimal_theta * rest.std(axis=0, ddof=1) / model.X_scale
        other = trained(X=rest, y=np.delete(y, i), theta0=theta, **options)
        errors.append(y[i] - other.predict_values(X[[i]]).item())
    assert gpp.diagnose(model).cv_rmse == pytest.approx(np.sqrt(np.mean(np.square(errors))), 1e-4)


@pytest.mark.allow_warnings(*BORDERLINE, "small_pilot", "no_skill", "extrapolation")
def test_half_of_the_runs_may_be_too_few_for_the_trend():
    model = trained(X=X[:16], y=y[:16], poly="quadratic", corr="matern52")
    with unchanged(model):
        plan = gpp.recommend_n(model, bounds=BOX, quick=True)
    assert plan.present_rmse > 0 and len(plan.curve.measured) == 2


def test_the_region_is_the_design_space_only_if_one_was_declared():
    from smt.design_space import DesignSpace

    declared = trained(design_space=DesignSpace(BOX))
    assert np.array_equal(read_problem(declared).region.box, BOX)
    assert np.allclose(read_problem(trained()).region.box.T, [X.min(axis=0), X.max(axis=0)])


def test_names_come_with_the_users_tables():
    model = trained(y=Y, corr="matern52", hyper_opt="Cobyla")
    tables = {"X": pd.DataFrame(X, columns=list("abc")), "y": pd.DataFrame(Y, columns=["p", "q"])}
    assert list(gpp.next_points(model, 2, **tables)) == list("abc")
    assert read_problem(model, output="q", **tables).emulator.y == pytest.approx(Y[:, 1])


def test_the_loop_trains_copies_of_an_untrained_model():
    template = smt.KRG(corr="matern52")  # From one start, SMT may end at a poor optimum.
    step = list(
        gpp.sequential_design(wavy, [(0, 1)] * 2, model=template, max_runs=22, batch_size=6)
    )[-1]
    P = sobol(64, 2, 1)
    assert np.std(step.model.predict_values(P)[:, 0] - wavy(P)) < 0.1 * wavy(P).std()
    assert not hasattr(template, "optimal_theta")


@pytest.mark.parametrize(("kind", "cause"), [("KRG", "not trained"), ("QP", "QP cannot be read")])
def test_refusals_name_their_cause(kind, cause):
    with pytest.raises(gpp.PlanningError, match=cause):
        gpp.diagnose(getattr(smt, kind)())


@pytest.mark.parametrize("columns", [[0], [0, 1, 2]])
@pytest.mark.parametrize("history", ["single precision", "fewer runs", "other runs", "pickled"])
def test_a_made_up_range_is_never_the_region(history, columns):
    runs, outputs = X[:, columns], y
    if history == "single precision":
        runs = runs.astype(np.float32)
    model = trained(X=runs, corr="abs_exp", hyper_opt="NoOp")
    if history == "pickled":
        model = pickle.loads(pickle.dumps(model))
    elif history != "single precision":
        kept = (runs > runs.min()).all(axis=1)
        if history == "other runs" and len(columns) > 1:
            kept &= (runs < runs.max()).all(axis=1)
        runs, outputs = runs[kept], y[kept]
        model.set_training_values(runs, outputs)
        model.train()
    problem = read_problem(model)
    assert np.array_equal(problem.region.box.T, [runs.min(axis=0), runs.max(axis=0)])
    assert problem.emulator.refit(np.arange(20)).bounds is None


@pytest.mark.parametrize("option", ["xlimits", "design_space"])
@pytest.mark.parametrize("box", [[[0.0, 1.0]] * 3, np.array([[0.0, 1.0]] * 3), np.eye(2)[1:]])
def test_a_declared_range_may_be_shared_and_have_a_run_at_the_margin(option, box):
    runs = np.vstack([UNIT[1:], [0.99] * 3])[:, : len(box)]
    model = trained(X=runs, corr="abs_exp", hyper_opt="NoOp", **{option: box})
    assert np.array_equal(read_problem(model).region.box, box)


NOISES = {
    "given": {"noise0": [0.02]},
    "for each run": {"use_het_noise": True, "noise0": list(X[:, 0] / 100)},
    "fitted": {"eval_noise": True, "noise0": [0.02]},
    "fitted, with a nugget that is ignored": {"eval_noise": True, "nugget": 0.5},
}


@pytest.mark.parametrize("is_ri", [False, True])
@pytest.mark.parametrize("name", NOISES)
def test_the_noise_is_that_of_the_predictions(name, is_ri):
    options = NOISES[name] | ({"is_ri": True} if is_ri else {})
    model = trained(y=NOISY, corr="matern32", hyper_opt="Cobyla", **options)
    emulator, P = read_problem(model).emulator, (X[1:] + X[:-1]) / 2
    share = np.broadcast_to(model.optimal_noise, len(X))
    assert emulator.noise == pytest.approx(share * model.optimal_par["sigma2"], 1e-4, 1e-9)
    assert exact_posterior(emulator, P)[0] == pytest.approx(model.predict_values(P)[:, 0])


def test_replicates_that_smt_pools_are_runs_with_their_own_noise():
    rows = np.random.default_rng(0).permutation(np.r_[0:12, 0:12, 0:5])
    outputs = y[rows] + np.random.default_rng(1).normal(0, 0.5, len(rows))
    options = {"eval_noise": True, "use_het_noise": True, "hyper_opt": "Cobyla"}
    model = trained(X=X[rows], y=outputs, corr="matern52", **options)
    emulator = read_problem(model, X=X[rows], y=outputs).emulator
    mean, variance = exact_posterior(emulator, X[12:])
    assert mean == pytest.approx(model.predict_values(X[12:])[:, 0])
    assert variance == pytest.approx(model.predict_variances(X[12:])[:, 0])
    for read, kept in ((emulator, rows >= 0), (emulator.refit(np.flatnonzero(rows < 9)), rows < 9)):
        scatter = np.array([outputs[rows == row].var(ddof=1) for row in rows[kept]])
        share = scatter / outputs[kept].var(ddof=1)
        assert read.noise == pytest.approx(share * read.form.variance, rel=1e-4)
