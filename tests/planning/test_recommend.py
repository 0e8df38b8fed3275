import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel
from sklearn.gaussian_process.kernels import ConstantKernel as C
from sklearn.multioutput import MultiOutputRegressor

import gp_planning as gpp
from gp_planning.kernels import ProductMatern, SquaredExponential
from tests.helpers import (
    BORDERLINE,
    G_PROTEIN,
    codes,
    cube,
    fit,
    message,
    quick_plan,
    slow_after,
    sobol,
    wavy,
)

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
X = sobol(30, 3)
y = wavy(X)


@pytest.fixture(scope="module")
def model():
    return fit(X, y)


def test_the_targets_agree_with_one_another(model):
    plans = [quick_plan(model, **t) for t in ({}, {"rmse": 0.05 * y.std()}, {"r2": 1 - 0.05**2})]
    assert len({(plan.n, plan.interval, plan.n_bound) for plan in plans}) == 1
    plan = plans[0]
    assert plan.n_more == plan.n - 30 > 0 and plan.interval[0] < plan.n < plan.interval[1]
    assert plan.error_at(plan.n) <= 0.05 < plan.error_at(plan.n - 1)
    assert plans[2].error_at([60, 90]) == pytest.approx(1 - plan.error_at([60, 90]) ** 2)
    sigma = np.sqrt(model.kernel_.k1.constant_value)
    assert plan.n_bound == gpp.spectrum(model).n_bound(0.05 / sigma)


@pytest.mark.parametrize("kind", ["nrmse", "rauv"])
@pytest.mark.slow
def test_a_tighter_target_never_needs_fewer_runs(model, kind):
    targets = np.geomspace(0.6, 0.01, 9) / (4 if kind == "rauv" else 1)
    plans = [quick_plan(model, **{kind: target}) for target in targets]
    for sizes in ([p.n for p in plans], [p.n_bound for p in plans], [p.interval[0] for p in plans]):
        assert sizes == sorted(sizes) and sizes[0] < sizes[-1]
    assert (plans[0].n, plans[0].n_more, plans[0].status) == (30, 0, "met")
    assert str(plans[0]).startswith("No more runs are needed")


@pytest.mark.allow_warnings("stopped_short", "unscaled_inputs", "untrained")
@pytest.mark.parametrize("seed", slow_after(2, range(4)))
@pytest.mark.slow
def test_units_and_column_order_change_no_answer(seed):
    rng = np.random.default_rng(seed)
    lengths, order = rng.uniform(0.4, 1.5, 3), rng.permutation(3)
    widths, unit = 10 ** rng.uniform(-3, 4, 3), 10 ** rng.uniform(-3, 4)

    def answers(inputs, scales, outputs, unit):
        limits = np.outer(scales, [1e-2, 1e2])
        shape = RBF(scales, limits) if seed % 2 else Matern(scales, limits, nu=2.5)
        model = GaussianProcessRegressor(
            C(2.0) * shape, alpha=1e-6, normalize_y=True, optimizer=None
        )
        model.fit(inputs, outputs).set_params(optimizer="fmin_l_bfgs_b")
        plans = (
            gpp.recommend_n(model, rmse=0.1 * unit, quick=True),
            gpp.recommend_n(model, rauv=0.05),
        )
        check = gpp.diagnose(model)
        sizes = [size for plan in plans for size in (plan.n, plan.n_bound, plan.interval[0])]
        return [*sizes, check.rauv, check.rauv_bound, check.cv_rmse / unit]

    moved = answers(((X + 5) * widths)[:, order], (lengths * widths)[order], unit * (y - 9), unit)
    assert moved == pytest.approx(answers(X, lengths, y, 1.0), rel=1e-4)


@pytest.mark.parametrize("seed", slow_after(1, range(3)))
@pytest.mark.allow_warnings("stopped_short", "untrained", "unscaled_inputs", "unscaled_outputs")
def test_units_and_column_order_hardly_move_the_committees_answer(seed):
    rng = np.random.default_rng(seed)
    lengths, order = rng.uniform(0.4, 1.5, 3), rng.permutation(3)
    widths, unit = 10 ** rng.uniform(-3, 4, 3), 10 ** rng.uniform(-3, 4)

    def answer(inputs, scales, unit):
        shape = Matern(scales, np.outer(scales, [1e-2, 1e2]), nu=2.5)
        model = GaussianProcessRegressor(C(2.0) * shape, normalize_y=True, optimizer=None)
        model.fit(inputs, unit * y).set_params(optimizer="fmin_l_bfgs_b")
        return gpp.recommend_n(model, rmse=0.02 * unit).n

    moved = answer(((X + 5) * widths)[:, order], (lengths * widths)[order], unit)
    assert moved == pytest.approx(answer(X, lengths, 1.0), rel=0.05)


@pytest.mark.allow_warnings("untrained")
@pytest.mark.parametrize("design, method", [("space-filling",) * 2, ("optimal", "imspe")])
def test_the_follow_up_really_reaches_an_rauv_target(design, method):
    kernel = C(2.0) * Matern([0.6, 0.9, 2], nu=2.5) + WhiteKernel(1e-3)
    model = GaussianProcessRegressor(kernel, optimizer=None).fit(X, y)
    plan = gpp.recommend_n(model, rauv=0.05, bounds=cube(3), design=design)
    points = np.vstack([X, gpp.next_points(model, plan.n_more, method=method, bounds=cube(3))])
    assert plan.n_bound <= plan.n and gpp.rauv(model, points, bounds=cube(3)) <= 0.05
    sd = model.fit(points, wavy(points)).predict(sobol(8192, 3, 5), return_std=True)[1]
    assert np.sqrt((np.mean(sd**2) - 1e-3) / 2) == pytest.approx(plan.error_at(plan.n), rel=0.01)
    assert plan.error_at(plan.n) > 0.047


@pytest.mark.slow
def test_the_g_protein_critical_size_is_bracketed():
    kernel = SquaredExponential(G_PROTEIN)
    plan = gpp.recommend_n(kernel, design="optimal")
    assert 21 == plan.n_bound <= plan.n <= 24 < gpp.recommend_n(kernel).n
    assert gpp.rauv(kernel, gpp.optimal_design(kernel, plan.n)) <= 0.05


@pytest.mark.allow_warnings("out_of_reach")
def test_a_bound_too_large_to_construct_is_still_given():
    plan = gpp.recommend_n(ProductMatern([0.1] * 4))
    assert plan.n is None and plan.reason.code == "out_of_reach"
    assert plan.interval == (plan.n_bound, None) and f"{plan.n_bound:,}" in str(plan)


def test_an_inflated_sigma_is_explained():
    plan = gpp.recommend_n(fit(X, X @ [1, 2, 3] + X[:, 0] ** 2), rauv=0.05)
    assert plan.signal_sd > 10 * plan.output_sd and "nrmse=" in message(plan, "inflated_variance")


@pytest.mark.allow_warnings("out_of_reach", "unresolved_spectrum")
def test_a_plan_is_strict_json_and_can_be_pickled(model):
    for plan in (
        quick_plan(model),
        quick_plan(model, nrmse=1e-9),
        quick_plan(model, rauv=0.02),
    ):
        stored = json.loads(json.dumps(plan.to_dict(), allow_nan=False))
        assert (stored["n"], stored["interval"]) == (plan.n, list(plan.interval))
        assert stored["format_version"] == 1 and len(stored["per_output"]) == 1
        again = pickle.loads(pickle.dumps(plan))
        assert again.to_dict() == plan.to_dict() and again.error_at(99) == plan.error_at(99)


@pytest.mark.allow_warnings("no_skill")
def test_several_outputs(model):
    Y = pd.DataFrame({"easy": X[:, 0] + X[:, 1] ** 2, "hard": y})
    both = MultiOutputRegressor(model).fit(X, Y)
    plan = quick_plan(both, X=X, y=Y)
    assert [part.output for part in plan.per_output] == ["easy", "hard"]
    assert plan.n == plan.per_output[1].n == quick_plan(model).n > plan.per_output[0].n
    assert "hard" in str(plan).splitlines()[0]
    assert quick_plan(both, X=X, y=Y, output="easy").n == quick_plan(both, output=0).n
    assert gpp.diagnose(both, holdout=(1 - X, Y.assign(hard=9.0))).output == "y1"


def test_of_outputs_that_meet_the_target_the_nearest_to_missing_it_speaks(model):
    Y = pd.DataFrame({"easy": X[:, 0] + X[:, 1] ** 2, "hard": y})
    plan = quick_plan(MultiOutputRegressor(model).fit(X, Y), X=X, y=Y, rmse=0.9 * y.std())
    assert plan.status == "met" and plan.output == "hard"


@pytest.mark.slow
def test_the_same_seed_gives_the_same_answer_for_any_n_jobs(model):
    serial = gpp.recommend_n(model, rng=3).to_dict()
    assert gpp.recommend_n(model, rng=np.random.default_rng(3), n_jobs=2).to_dict() == serial


@pytest.mark.allow_warnings("parametric_bootstrap")
@pytest.mark.slow
def test_the_bootstrap_widens_the_bound_and_the_rauv_answer(model):
    plain, robust = (gpp.recommend_n(model, rauv=0.02, bootstrap=b) for b in (False, 11))
    assert robust.bound_interval[0] < robust.n_bound == plain.n_bound < robust.bound_interval[1]
    assert plain.n < robust.n <= robust.interval[1] and "parametric_bootstrap" in codes(robust)
    check = gpp.diagnose(model, bootstrap=11)
    assert check.rauv_interval[0] < check.rauv < check.rauv_interval[1]


@pytest.mark.parametrize(
    "options, remedy",
    [
        ({"rmse": 1, "r2": 0.9}, "only one"),
        ({"rmse": -1}, "above 0"),
        ({"nrmse": np.nan}, "between 0 and 1"),
        ({"r2": 1}, "between 0 and 1"),
        ({"rauv": "0.05"}, "between 0 and 1"),
        ({"confidence": 90}, "between 0 and 1"),
        ({"design": "best"}, "'optimal'"),
        ({"bounds": cube(2)}, r"shape \(3, 2\)"),
        ({"bounds": [(0, 1), (0, 1), (0,)]}, "rectangular"),
        ({"bounds": [(0, 1), (1, 0), (0, 1)]}, "low below high"),
        ({"bounds": [(0, np.inf)] * 3}, "finite"),
        ({"bounds": {"a": (0, 1)}}, "no names"),
        ({"bounds": cube(3), "inputs": X}, "only one"),
        ({"inputs": X}, "training runs"),
        ({"inputs": [stats.norm()] * 2}, "3 frozen"),
        ({"inputs": [stats.beta] * 3}, "parameters"),
        ({"holdout": X}, r"holdout=\(X, y\)"),
        ({"holdout": (X, y)}, "own training data"),
        ({"holdout": (X, y[:5])}, "row of y"),
        ({"holdout": (X, y * np.nan)}, "NaN"),
        ({"X": X}, "both"),
        ({"output": 2}, "0 to 0"),
        ({"n_jobs": 0}, "-1"),
        ({"rng": "seed"}, "Generator"),
    ],
)
def test_bad_arguments_get_a_remedy(model, options, remedy):
    with pytest.raises(gpp.PlanningError, match=remedy):
        gpp.recommend_n(model, **options)
