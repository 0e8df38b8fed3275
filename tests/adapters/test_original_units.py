"""Models of runs that were scaled outside the model, and curves through PCA."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA, KernelPCA
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import KBinsDiscretizer, StandardScaler

import gp_planning as gpp
from gp_planning.testing import check_adapter
from tests.helpers import BORDERLINE, FAILED_FIT, codes, cube, fit, rmse, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
U = sobol(32, 2)
LOW, WIDTH = np.array([5.0, -300]), np.array([2.0, 900])
X, y = LOW + WIDTH * U, 4 + 0.05 * wavy(U)
BOX = np.column_stack([LOW, LOW + WIDTH])


def standardised(values):
    return (values - values.mean()) / values.std(ddof=1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("make", [fit, lambda X, y: gpp.AutoGP().fit(X, y)], ids=["plain", "auto"])
@pytest.mark.slow
def test_the_original_runs_give_the_answer_in_their_units(make, sign):
    model, scale = make(U, sign * standardised(y)), y.std(ddof=1)
    ours = gpp.diagnose(model, bounds=BOX, X=X, y=y)
    theirs = gpp.diagnose(model, bounds=cube(2))
    assert ours.cv_rmse == pytest.approx(scale * theirs.cv_rmse, rel=1e-4)
    assert ours.lengthscales == pytest.approx(WIDTH * theirs.lengthscales, rel=1e-4)


def test_a_plan_is_that_of_a_model_of_the_original_runs():
    model = fit(U, standardised(y))
    plan = gpp.recommend_n(model, rmse=2e-4, bounds=BOX, X=X, y=y, quick=True)
    same = gpp.recommend_n(fit(U, y), rmse=2e-4, bounds=cube(2), quick=True)
    assert plan.n == pytest.approx(same.n, rel=0.03) and plan.n > len(y)
    points = gpp.next_points(model, 3, X=pd.DataFrame(X, columns=["a", "b"]), y=y, bounds=BOX)
    assert np.allclose((points - LOW) / WIDTH, gpp.next_points(model, 3, bounds=cube(2)), atol=0.02)


def test_a_large_offset_in_single_precision():
    original = 1e5 + wavy(U)
    model = fit(U, standardised(original.astype(np.float32)).astype(float))
    assert gpp.diagnose(model, X=U, y=original).output_sd == pytest.approx(wavy(U).std(), rel=0.01)


def test_logarithms_are_found_too():
    model = fit(U, standardised(wavy(U)))
    raw, shift, scale = (
        np.column_stack([10 ** (3 * U[:, 0]), U[:, 1]]),
        wavy(U).mean(),
        wavy(U).std(ddof=1),
    )

    def reference(P):
        mean, sd = model.predict(np.column_stack([np.log10(P[:, 0]) / 3, P[:, 1]]), return_std=True)
        return shift + scale * mean, (scale * sd) ** 2

    check_adapter(model, reference, X=raw, y=np.exp(wavy(U)), output=0)


@pytest.mark.parametrize(
    "runs", [(X[::-1], y[::-1]), (X, y + U[:, 0] / 100), (X[:, ::-1], y), (X, y**9)]
)
def test_runs_that_no_scaling_explains_are_refused(runs):
    with pytest.raises(gpp.PlanningError, match="not the data that this model was fitted to"):
        gpp.diagnose(fit(U, standardised(y + U[:, 1])), X=runs[0], y=runs[1] + U[:, 1])


@pytest.mark.allow_warnings(*BORDERLINE, "standardised_output")
@pytest.mark.parametrize("scaled", [standardised(y), (y - y.min()) / np.ptp(y)])
def test_scaled_outputs_are_questioned_only_for_an_rmse(scaled):
    model, options = fit(U, scaled), {"bounds": cube(2), "quick": True}
    assert "standardised_output" in codes(gpp.recommend_n(model, rmse=0.01, **options))
    assert "standardised_output" not in codes(gpp.recommend_n(model, nrmse=0.01, **options))
    assert "standardised_output" not in codes(
        gpp.recommend_n(model, rmse=1e-3, X=U, y=y, **options)
    )


def test_a_fraction_that_stops_at_both_ends_is_not_taken_for_scaled():
    fraction = np.clip(2 * U[:, 0] + 0.3 * U[:, 1] - 0.6, 0, 1)
    plan = gpp.recommend_n(gpp.AutoGP(cube(2)).fit(U, fraction), rmse=0.05, quick=True)
    assert "standardised_output" not in codes(plan)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_centres_of_bins_do_not_pass_for_the_runs():
    bins = KBinsDiscretizer(4, encode="ordinal", strategy="uniform")
    model = make_pipeline(bins, GaussianProcessRegressor(alpha=0.1, optimizer=None)).fit(U, y)
    with pytest.raises(gpp.PlanningError, match="Pass the training data as X= and y="):
        gpp.next_points(model)


def curves(U):
    s = np.linspace(0, 1, 40)
    return 30 * np.exp(-(1 + 2 * U[:, [0]]) * s) * np.sin((3 + 4 * U[:, [1]]) * s)


def through(transformer, U=U, each=False, shortest=0.2):
    inner = GaussianProcessRegressor(
        ConstantKernel() * Matern([1.0] * 2, (shortest, 100), nu=2.5), normalize_y=True
    )
    inner = MultiOutputRegressor(inner) if each else inner
    return TransformedTargetRegressor(inner, transformer=transformer, check_inverse=False).fit(
        U, curves(U)
    )


FIELD, P = {"bounds": cube(2), "X": U, "y": curves(U)}, sobol(256, 2, 1)


@pytest.mark.parametrize(
    "transformer", [PCA(2), PCA(3, whiten=True), make_pipeline(StandardScaler(), PCA(4))]
)
@pytest.mark.slow
def test_a_fields_errors_are_in_its_own_units(transformer):
    model = through(transformer)
    actual = rmse(model, P, curves(P))
    check = gpp.diagnose(model, holdout=(P, curves(P)), **FIELD)
    assert check.holdout_rmse == pytest.approx(actual, rel=1e-6)
    assert 0.5 < check.cv_rmse / actual < 2
    assert check.output_sd == pytest.approx(np.sqrt(curves(U).var(axis=0).mean()))
    assert "the field" in str(check) and "40 values" in check.details


@pytest.mark.slow
def test_one_target_for_the_whole_field_comes_true():
    more = sobol(96, 2)
    target = rmse(through(PCA(8), more, each=True), P, curves(P))
    plan = gpp.recommend_n(through(PCA(8), each=True), rmse=target, quick=True, **FIELD)
    assert len(plan.per_output) == 1 and 48 < plan.n < 192
    assert plan.interval[0] <= 96 <= (plan.interval[1] or np.inf)


@pytest.mark.allow_warnings(*BORDERLINE, "below_noise_floor")
def test_no_runs_make_up_for_components_that_were_left_out():
    model = through(PCA(2))
    plan = gpp.recommend_n(model, nrmse=0.02, quick=True, **FIELD)
    assert (
        plan.n is None
        and "Keep more components" in str(plan.reason)
        and "too few components" in str(plan)
    )
    assert plan.noise_floor == pytest.approx(rmse(model, P, curves(P)), rel=0.3)


@pytest.mark.allow_warnings(*BORDERLINE, *FAILED_FIT)
def test_a_component_whose_fit_failed_withholds_the_size_if_it_matters():
    model = through(PCA(5), each=True)
    last = model.regressor_.estimators_[4]
    last.set_params(kernel=Matern([1e-4, 1e-4]), optimizer=None).fit(
        U, model.transformer_.transform(curves(U))[:, 4]
    )
    assert gpp.recommend_n(model, nrmse=0.1, quick=True, **FIELD).status == "met"
    plan = gpp.recommend_n(model, nrmse=0.015, quick=True, **FIELD)
    assert plan.n is None and plan.reason.code == "collapsed_lengthscale"
    assert "component 4" in plan.reason.message
    loose = gpp.recommend_n(model, nrmse=0.1, **FIELD)
    assert gpp.diagnose(model, **FIELD).present_rmse == pytest.approx(loose.present_rmse)


@pytest.mark.slow
def test_the_loop_stops_at_a_fields_target():
    *_, step = gpp.sequential_design(
        curves, cube(2), model=through(PCA(6), each=True), nrmse=0.03, batch_size=8, vectorized=True
    )
    assert len(step.y) < 50 and rmse(step.model, P, curves(P)) < 0.03 * curves(P).std(axis=0).mean()


def test_a_field_needs_its_runs_and_a_linear_transform():
    with pytest.raises(gpp.PlanningError, match="as X= and y="):
        gpp.diagnose(through(PCA(3)))
    with pytest.raises(gpp.PlanningError, match="not linear"):
        gpp.diagnose(
            through(KernelPCA(3, kernel="rbf", gamma=1e-3, fit_inverse_transform=True)), **FIELD
        )
    with pytest.raises(gpp.PlanningError, match="not the data"):
        gpp.diagnose(through(PCA(3)), X=U, y=curves(U)[::-1])
