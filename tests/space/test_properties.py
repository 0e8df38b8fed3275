"""What holds on any space: feasible points, and answers that ignore how it was written."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.gaussian_process import GaussianProcessRegressor as GPR
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import gp_planning as gpp
from gp_planning._base.names import METHODS
from gp_planning.kernels import ProductMatern, SquaredExponential
from tests.helpers import BORDERLINE, slow_after, sobol, wavy
from tests.space.spaces import random_case

pytestmark = pytest.mark.allow_warnings(
    *BORDERLINE, "below_nugget", "small_pilot", "parametric_bootstrap"
)
SEEDS = range(6)


@cache
def piloted(seed):
    case = random_case(seed)
    X = case.space().sample(8 * len(case.inputs), rng=seed)
    return case, X, gpp.AutoGP(case.space()).fit(X, case.simulate(X))


@pytest.mark.parametrize("seed", range(18))
@pytest.mark.slow
def test_a_pilot_is_feasible_and_ignores_the_order_of_columns_and_levels(seed):
    case = random_case(seed)
    X = case.space().sample(25, rng=seed)
    case.assert_feasible(X)
    other = case.space(list(case.inputs)[::-1], reverse_levels=True).sample(25, rng=seed)
    pd.testing.assert_frame_equal(other[list(X.columns)], X)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_every_method_gives_feasible_new_points(seed):
    case, X, model = piloted(seed)
    pending = case.space().sample(3, rng=99)
    for method in METHODS:
        points = gpp.next_points(model, 7, method=method, pending=pending)
        assert len(points) == 7
        case.assert_feasible(pd.concat([X, pending, points]))
    kernel = SquaredExponential(np.ones(len(case.inputs)))
    case.assert_feasible(gpp.optimal_design(kernel, 6, bounds=case.space()))


@pytest.mark.parametrize("seed", slow_after(2, SEEDS))
@pytest.mark.slow
def test_no_answer_depends_on_how_the_space_is_written(seed):
    case, X, model = piloted(seed)
    ways = case.space(), case.space(list(case.inputs)[::-1], reverse_levels=True)
    for method in ("imspe", "space-filling"):
        points = [gpp.next_points(model, 4, method=method, bounds=way) for way in ways]
        pd.testing.assert_frame_equal(*points, atol=1e-6)
    assert len({gpp.rauv(model, X, bounds=way) for way in ways}) == 1
    shares = [gpp.main_effects(model, n_points=4, bounds=way).shares for way in ways]
    assert shares[0] == pytest.approx(shares[1])


@pytest.mark.parametrize("seed", slow_after(2, SEEDS))
@pytest.mark.slow
def test_a_kernels_answers_follow_its_columns(seed):
    case = random_case(seed)
    names, theta = list(case.inputs), np.linspace(1, 6, len(case.inputs))
    ways = [(theta, case.space()), (theta[::-1], case.space(names[::-1], reverse_levels=True))]
    first, second = (gpp.spectrum(SquaredExponential(t), bounds=way).leading for t, way in ways)
    assert first[:10] == pytest.approx(second[:10], rel=1e-6)
    first, second = (
        gpp.next_points(SquaredExponential(t), 5, method="space-filling", bounds=way)
        for t, way in ways
    )
    pd.testing.assert_frame_equal(first, second[names])


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.slow
def test_the_plan_the_bootstrap_and_the_loop_take_any_space(seed):
    case, X, model = piloted(seed)
    plan = gpp.recommend_n(model, nrmse=0.01, bootstrap=2, quick=True)
    assert [summary.name for summary in plan.inputs] == list(case.inputs) and plan.n_bound
    assert len(gpp.fix_inputs(model, rauv=0.3).inputs) == len(case.inputs) - 1
    boot = gpp.blhs_bootstrap(X=X, y=case.simulate(X), bounds=case.space(), n_replicates=2)
    assert np.isfinite(boot.theta).all()

    def simulator(P):
        return case.simulate(pd.DataFrame(P, columns=list(case.inputs)))

    for name in ("auto", "plain"):
        options = {"max_runs": len(X), "batch_size": len(X) // 2, "model": name}
        *_, step = gpp.sequential_design(simulator, case.space(), **options)
        case.assert_feasible(step.X)
        assert step.y == pytest.approx(case.simulate(step.X)) and len(step.y) == len(X)


ENDS = np.log([1e-5, 10.0])
ON_LOGS, IN_UNITS = [tuple(ENDS), (0.0, 1.0)], [gpp.Log(1e-5, 10), (0, 1)]
LOGS = sobol(24, 2) * [np.ptp(ENDS), 1] + [ENDS[0], 0]
Y = wavy(sobol(24, 2))


def unlogged(points):
    return np.column_stack([np.exp(points[:, 0]), points[:, 1]])


def twins(kind):
    """A model of the logarithm, and the same model of the input itself."""
    if kind == "auto":
        return gpp.AutoGP(ON_LOGS).fit(LOGS, Y), gpp.AutoGP(IN_UNITS).fit(unlogged(LOGS), Y)
    shape = Matern([5.0, 1.0], nu=2.5) if kind == "matern" else RBF([5.0, 1.0])
    regressor = GPR(ConstantKernel() * shape, alpha=1e-6, normalize_y=True)
    step = make_column_transformer(
        (FunctionTransformer(np.log, np.exp), [0]), remainder="passthrough"
    )
    logged = make_pipeline(step, GPR(**regressor.get_params(deep=False))).fit(unlogged(LOGS), Y)
    return regressor.fit(LOGS, Y), logged


@pytest.mark.parametrize("kind", slow_after(1, ["matern", "rbf", "auto"]))
@pytest.mark.slow
def test_a_log_input_gives_the_answers_of_a_box_on_its_logarithm(kind):
    plain, logged = twins(kind)
    both = (plain, {"bounds": ON_LOGS}), (logged, {"bounds": IN_UNITS})
    first, second = (gpp.recommend_n(model, nrmse=0.005, **where) for model, where in both)
    assert second.n == pytest.approx(first.n, rel=0.03) and second.n_bound == first.n_bound
    first, second = (gpp.diagnose(model, **where) for model, where in both)
    assert second.rauv == pytest.approx(first.rauv, rel=1e-2)
    assert second.theta == pytest.approx(first.theta, rel=1e-2)
    first, second = (gpp.main_effects(model, **where) for model, where in both)
    assert second.effects == pytest.approx(first.effects, abs=1e-3)
    for method in METHODS:
        first, second = (gpp.next_points(model, 4, method=method, **where) for model, where in both)
        assert second == pytest.approx(unlogged(first), rel=0.03, abs=1e-9), method


def test_a_log_input_stretches_a_bare_kernel_and_a_pilot_over_its_logarithm():
    kernel = ProductMatern([0.5, 1])
    assert gpp.recommend_n(kernel, bounds=IN_UNITS).n == gpp.recommend_n(kernel).n
    assert gpp.Space(IN_UNITS).sample(9) == pytest.approx(unlogged(gpp.Space(ON_LOGS).sample(9)))
    first = gpp.blhs_bootstrap(X=LOGS, y=Y, bounds=ON_LOGS, n_replicates=3)
    second = gpp.blhs_bootstrap(X=unlogged(LOGS), y=Y, bounds=IN_UNITS, n_replicates=3)
    assert second.theta == pytest.approx(first.theta, rel=1e-2)


@pytest.mark.parametrize(
    "region",
    [
        {"bounds": [gpp.Log(1e-6, 1), (0, 1)]},
        {"inputs": [stats.loguniform(1e-6, 1), stats.uniform()]},
        {"inputs": np.column_stack([10 ** (-6 * sobol(4000, 2)[:, 0]), sobol(4000, 2)[:, 1]])},
        {"inputs": [stats.lognorm(4, scale=1e-3), stats.uniform()]},
    ],
    ids=["Log", "loguniform", "sample", "lognorm"],
)
def test_space_filling_reaches_every_decade(region):
    points = gpp.next_points(RBF(0.5), 60, method="space-filling", **region)
    counts = np.histogram(np.log10(points[:, 0]), np.arange(-6, 1))[0]
    assert counts.min() >= 3 and counts.max() <= 17
