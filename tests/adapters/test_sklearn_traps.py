"""States of scikit-learn models that are easy to misread."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.gaussian_process import GaussianProcessRegressor as GPR
from sklearn.gaussian_process.kernels import RBF, DotProduct, ExpSineSquared, Matern, WhiteKernel
from sklearn.gaussian_process.kernels import ConstantKernel as C
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import RegressorChain
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, OneHotEncoder, PowerTransformer, StandardScaler

import gp_planning as gpp
from gp_planning._gp.fitting import fit_recipe
from gp_planning._gp.observations import with_rows
from gp_planning._gp.reading import read_problem
from gp_planning._gp.training import refit
from gp_planning.testing import unchanged
from tests.helpers import BORDERLINE, FAILED_FIT, codes, cube, fit, message, rmse, sobol

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
X = np.random.default_rng(0).random((25, 2))
y = np.sin(4 * X[:, 0]) + X[:, 1]
TWO = np.column_stack([y, X[:, 0]])


class Shifted(GPR):
    def predict(self, X, **options):
        return super().predict(X, **options) + 1


def failed_refit():
    model = GPR(RBF(0.3), alpha=1e-6, optimizer=None).fit(X, y)
    with pytest.raises(np.linalg.LinAlgError):
        model.set_params(alpha=np.full(25, -1.0)).fit(X[::-1], y)
    return model


def without(attribute):
    model = fit(X, y)
    delattr(model, attribute)
    return model


REFUSED = {
    "not fitted": lambda: GPR(),
    "Call fit": lambda: make_pipeline(StandardScaler(), GPR()),
    "last fit failed": failed_refit,
    "_y_train_std": lambda: without("_y_train_std"),
    "_y_train_mean": lambda: without("_y_train_mean"),
    "classifier": lambda: GaussianProcessClassifier().fit(X, y > 1),
    "not a Gaussian process": lambda: make_pipeline(StandardScaler(), Ridge()).fit(X, y),
    "refit=True": lambda: GridSearchCV(GPR(), {"alpha": [0.1]}, refit=False, cv=2).fit(X, y),
    "MultiOutputRegressor": lambda: RegressorChain(GPR()).fit(X, TWO),
    "predict is not the mean": lambda: Shifted(alpha=1e-3).fit(X, y),
    "single point": lambda: GPR(RBF(), normalize_y=True).fit(X[:1], y[:1]),
    "constant": lambda: GPR(RBF(), alpha=1e-6, normalize_y=True).fit(X[:20], np.full(20, 98.6)),
    "not a covariance": lambda: GPR(ExpSineSquared() + WhiteKernel(), optimizer=None).fit(
        X[:8], y[:8]
    ),
    "no signal": lambda: GPR(WhiteKernel()).fit(X, y),
    "mixes the outputs": lambda: TransformedTargetRegressor(GPR(alpha=1e-3), transformer=PCA()).fit(
        X, TWO
    ),
    "overflowed": lambda: GPR(DotProduct(), alpha=1e4, optimizer=None).fit(
        (200 * X).astype(np.uint8), y
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_their_cause(cause):
    model = REFUSED[cause]()
    with unchanged(model), pytest.raises(gpp.PlanningError, match=cause):
        gpp.recommend_n(model)


@pytest.mark.allow_warnings(*FAILED_FIT)
@pytest.mark.parametrize("target", [{}, {"rauv": 0.05}])
def test_a_collapsed_length_scale_is_a_failed_fit(target):
    model = GPR(C(3e3) * RBF(1e-5)).fit(
        X, 50 + 10 * y + np.random.default_rng(1).normal(0, 0.5, 25)
    )
    assert model.kernel_.k2.length_scale == pytest.approx(1e-5)
    with pytest.warns(gpp.PlanningWarning) as caught:
        plan = gpp.recommend_n(model, **target)
    assert plan.n is plan.n_more is plan.n_bound is plan.interval[1] is None
    assert plan.reason.code == caught[0].message.code == "collapsed_lengthscale"
    assert "collapsed_lengthscale" in codes(gpp.diagnose(model))


@pytest.mark.allow_warnings(*FAILED_FIT)
def test_one_collapsed_input_is_named():
    model = GPR(RBF([0.5, 1e-4]), optimizer=None).fit(pd.DataFrame(X, columns=["p", "q"]), y)
    assert "of q has collapsed" in message(gpp.diagnose(model), "collapsed_lengthscale")


def test_a_length_scale_at_its_upper_bound_names_the_input():
    model = GPR(C() * RBF([1.0, 1.0], (1e-2, 1e2)), alpha=1e-4, normalize_y=True)
    text = message(gpp.diagnose(model.fit(X, np.sin(4 * X[:, 0]))), "at_bound")
    assert "x1" in text and "x0" not in text


@pytest.mark.allow_warnings(*FAILED_FIT, "duplicate_rows", "pilot_too_small", "replicated_design")
def test_duplicates_integers_and_a_column_of_y():
    Xi = np.repeat([[10], [50], [90]], 2, axis=0)
    yi = np.array([[310], [350], [820], [780], [600], [650]])
    model = GPR(WhiteKernel(0.1) + C() * Matern(30.0), normalize_y=True).fit(Xi, yi)
    check = gpp.diagnose(model)
    assert (check.n_runs, check.n_distinct, len(check.per_output)) == (6, 3, 1)
    assert check.noise_variance == pytest.approx(model.kernel_.k1.noise_level * yi.var())
    assert "replicated_design" in codes(check) and "duplicate_rows" not in codes(check)
    assert gpp.recommend_n(model).n is None


@pytest.mark.allow_warnings(
    *FAILED_FIT,
    "constant_input",
    "data_outside_bounds",
    "extrapolation",
    "stopped_short",  # Where the fit to unscaled outputs gives up depends on the processor.
    "unscaled_inputs",
    "unscaled_outputs",
)
@pytest.mark.slow
def test_signs_of_bad_data_are_named():
    constant = np.column_stack([X, np.full(25, 7.0)])
    assert "x2" in message(gpp.diagnose(fit(constant, y)), "constant_input")
    assert gpp.recommend_n(fit(constant, y), nrmse=2e-4).n > 25
    model = fit(X, y)
    assert "x1" in message(gpp.diagnose(model, bounds=[(0, 1), (0, 0.5)]), "data_outside_bounds")
    assert "x0" in message(gpp.diagnose(model, bounds=[(0, 3), (0, 1)]), "extrapolation")
    stuck = gpp.diagnose(GPR(C() * RBF([1.0, 1.0])).fit(X * [5000, 1], y))
    assert "x0" in message(stuck, "unscaled_inputs") and "x0" in message(stuck, "untrained")
    assert "unscaled_outputs" in codes(gpp.diagnose(GPR(RBF(), alpha=1e-4).fit(X, 1e4 + y)))
    assert not codes(gpp.diagnose(fit(X, y + np.cos(5 * X[:, 1])))) - {"underconfident"}


def test_edits_after_the_fit_do_not_count():
    model = fit(X, y, alpha=1e-3)
    before = gpp.diagnose(model)
    after = gpp.diagnose(model.set_params(alpha=0.5, normalize_y=False))
    assert after.noise_variance == pytest.approx(1e-3 * y.var())
    assert after.rauv == pytest.approx(before.rauv)


@pytest.mark.allow_warnings("untrained")
def test_nested_white_and_amplitude_are_in_the_outputs_units():
    model = GPR(C(4) * (RBF() + WhiteKernel(0.5)), normalize_y=True, optimizer=None).fit(X, 10 * y)
    check = gpp.diagnose(model)
    assert check.signal_variance == pytest.approx(400 * y.var())
    assert check.noise_variance == pytest.approx(200 * y.var())


def test_a_matern_of_high_order_is_finite():
    sizes = [gpp.spectrum(k, bounds=cube(2)).n_bound(0.05) for k in (Matern(0.3, nu=150), RBF(0.3))]
    assert 0 <= sizes[0] - sizes[1] <= 1


@pytest.mark.allow_warnings("untrained")
def test_length_scales_follow_a_column_transformer_into_the_users_units():
    frame = pd.DataFrame(np.column_stack([100 * X, sobol(25, 1)]), columns=["p", "q", "r"])
    step = ColumnTransformer([("a", MinMaxScaler(), ["q"]), ("b", StandardScaler(), ["p"])])
    model = make_pipeline(step, GPR(RBF([2.0, 3.0]), alpha=1e-6, optimizer=None)).fit(frame, y)
    check = gpp.diagnose(model, X=frame, y=pd.Series(y, name="lift"))
    assert check.lengthscales == pytest.approx(
        [3 * frame.p.std(ddof=0), 2 * np.ptp(frame.q), np.inf]
    )
    assert (check.input_names, check.output) == (("p", "q", "r"), "lift")
    with pytest.raises(gpp.PlanningError, match="not the data"):
        gpp.diagnose(model, X=frame[::-1], y=y)


@pytest.mark.allow_warnings(*FAILED_FIT, "extrapolation")
@pytest.mark.slow
def test_a_clipping_scaler_is_not_affine_beyond_its_data():
    model = make_pipeline(MinMaxScaler(clip=True), GPR(RBF(), alpha=1e-6)).fit(X, y)
    assert gpp.diagnose(model).lengthscales is not None
    assert gpp.diagnose(model, bounds=[(-1, 2), (0, 1)]).lengthscales is None


@pytest.mark.slow
def test_an_encoder_declares_its_levels():
    table = np.column_stack([X[:, 0], np.arange(25) % 3])
    step = ColumnTransformer(
        [("a", OneHotEncoder(sparse_output=False), [1])], remainder="passthrough"
    )
    model = make_pipeline(step, GPR(RBF(0.5, "fixed"), alpha=1e-6)).fit(
        table, np.sin(4 * table[:, 0]) + table[:, 1]
    )
    assert gpp.recommend_n(model).inputs[1].levels == (0, 1, 2)
    assert set(gpp.next_points(model, 6, bounds=[(0, 1), (0, 1)])[:, 1]) == {0, 1}
    sample = np.column_stack([sobol(600, 1), np.arange(600) % 3])
    assert gpp.recommend_n(model, inputs=sample).n_more == 0
    assert set(gpp.next_points(model, 6, inputs=sample)[:, 1]) <= {0, 1, 2}


@pytest.mark.allow_warnings("noise_overstated")
def test_a_nonlinear_output_is_scored_on_the_users_scale():
    inner = make_pipeline(StandardScaler(), GPR(C() * RBF(), alpha=1e-3))
    model = TransformedTargetRegressor(inner, transformer=PowerTransformer()).fit(X, np.exp(2 * y))
    P = sobol(2000, 2)
    holdout = P, np.exp(2 * np.sin(4 * P[:, 0]) + 2 * P[:, 1])
    check = gpp.diagnose(model, holdout=holdout)
    assert check.holdout_rmse == pytest.approx(rmse(model, *holdout))
    assert check.signal_variance == pytest.approx(model.regressor_[-1].kernel_.k1.constant_value)
    assert check.transform and "transformed" not in check.details
    assert "transformed" in gpp.recommend_n(model, rauv=0.01).details
    plan = gpp.recommend_n(model, holdout=holdout)
    assert plan.present_rmse == pytest.approx(check.holdout_rmse, rel=0.2)
    assert plan.noise_floor is None


@pytest.mark.allow_warnings("untrained")
@pytest.mark.parametrize(
    "kernel",
    [
        C() * RBF([1.0, 1.0]) + WhiteKernel(0.1),
        C() * Matern(1.0, nu=1.5) + WhiteKernel(0.1),
        C(3.0, "fixed") * Matern([0.5, 0.5], (0.1, 0.6), nu=0.5),
        C() * Matern([0.5, 1.0], "fixed", nu=2.5) + WhiteKernel(0.02, "fixed"),
    ],
    ids=["ard", "isotropic", "bounded", "fixed"],
)
def test_the_fast_refit_finds_the_librarys_optimum(kernel):
    z = y + 0.05 * np.random.default_rng(1).standard_normal(25)
    model = GPR(kernel, alpha=1e-6).fit(X, z)
    emulator, rows = read_problem(model).emulator, np.arange(18)
    ours = fit_recipe(with_rows(emulator, rows), tolerance=1e-8)
    theirs = GPR(model.kernel_, alpha=1e-6).fit(X[rows], z[rows])
    assert ours.log_likelihood == pytest.approx(theirs.log_marginal_likelihood_value_, abs=1e-3)
    expected = gpp.diagnose(theirs).lengthscales
    assert ours.emulator.form.lengthscales == pytest.approx(expected, rel=0.02)


def test_outputs_that_share_a_kernel_are_refitted_together():
    model = fit(X, TWO, nugget=True)
    forms = [refit(read_problem(model, output=j).emulator, np.arange(15)).form for j in (0, 1)]
    assert forms[0].lengthscales == pytest.approx(forms[1].lengthscales)
    assert forms[0].lengthscales != pytest.approx(gpp.diagnose(model).lengthscales, rel=1e-3)
