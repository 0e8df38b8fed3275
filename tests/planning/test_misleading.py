"""Pilots that invite a confident wrong answer: wild runs, wide regions, transforms and sweeps."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.compose import TransformedTargetRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PowerTransformer, StandardScaler

import gp_planning as gpp
from gp_planning._cli.main import main
from tests.helpers import BORDERLINE, FAILED_FIT, codes, cube, fit, message, rmse, sobol, wavy

pytestmark = pytest.mark.allow_warnings(
    *BORDERLINE, *FAILED_FIT, "suspect_runs", "below_nugget", "out_of_reach", "extrapolation"
)
X = sobol(40, 3)


def spoiled(changes):
    y = wavy(X)
    y[list(changes)] = list(changes.values())
    return y


def suspects(result):
    return [row for w in result.warnings if w.code == "suspect_runs" for row in w.runs]


@pytest.mark.parametrize("nugget", [True, False])
@pytest.mark.parametrize("changes", [{17: 6.5}, {3: -999.0}, {5: 40.0, 30: -8.0}])
@pytest.mark.slow
def test_wild_runs_are_named_and_the_plan_without_them_stands_beside(changes, nugget):
    model, kept = fit(X, spoiled(changes), nugget=nugget), np.delete(X, list(changes), axis=0)
    options = {"rmse": 0.02, "bounds": cube(3), "quick": True}
    plan = gpp.recommend_n(model, **options)
    clean = gpp.recommend_n(fit(kept, wavy(kept), nugget=nugget), **options)
    assert suspects(plan) == suspects(gpp.diagnose(model)) == list(changes)
    assert plan.without_suspects.n == pytest.approx(clean.n, rel=0.15)
    headline = str(plan).split("\n\n")[0]
    assert ", ".join(map(str, changes)) in headline and f"{plan.without_suspects.n} in" in headline
    assert plan.to_dict()["without_suspects"]["n_runs"] == len(kept)


@pytest.mark.parametrize(
    "function",
    [wavy, lambda P: np.exp(3 * wavy(P)), lambda P: (0.05 + P.sum(axis=1)) ** -4.0],
    ids=["plain", "heavy tail", "corner peak"],
)
def test_extreme_runs_of_a_smooth_simulator_are_not_suspect(function):
    plan = gpp.recommend_n(fit(X, function(X)), quick=True)
    assert not suspects(plan) and plan.without_suspects is None


@pytest.mark.slow
def test_the_command_names_a_wild_run_by_its_row_in_the_file(tmp_path, capsys):
    table = pd.DataFrame(X, columns=list("abc")).assign(y=spoiled({2: np.nan, 17: 60.0}))
    table.to_csv(tmp_path / "runs.csv", index=False)
    assert main(["recommend", str(tmp_path / "runs.csv"), "--rmse", "0.02"]) == 0
    assert "check row 19," in capsys.readouterr().out


@pytest.mark.slow
def test_the_present_error_is_that_of_the_region():
    model, ratios = fit(X, wavy(X)), []
    for reach in (1, 7 / 6, 1.4):
        P, bounds = reach * sobol(2000, 3, 1), [(0, reach)] * 3
        check, plan = gpp.diagnose(model, bounds=bounds), gpp.recommend_n(model, bounds=bounds)
        ratios += np.divide(
            [check.present_rmse, plan.present_rmse], rmse(model, P, wavy(P))
        ).tolist()
        assert ("extrapolation" in codes(check)) == (reach > 1)
    assert min(ratios) > 1 / 2 and max(ratios) < 2


@pytest.mark.allow_warnings("noise_overstated", "below_noise_floor", "unscaled_outputs")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_no_noise_floor_lies_above_a_transformed_models_own_error(seed):
    P = np.random.default_rng(seed).random((25, 2))
    inner = GaussianProcessRegressor(ConstantKernel() * RBF(), alpha=1e-3)
    model = TransformedTargetRegressor(
        make_pipeline(StandardScaler(), inner), transformer=PowerTransformer()
    ).fit(P, np.exp(2 * (np.sin(4 * P[:, 0]) + P[:, 1])))
    floor = gpp.recommend_n(model, quick=True).noise_floor or 0.0
    assert floor <= 1.001 * gpp.diagnose(model).cv_rmse


def sweep(settings):
    shapes = np.random.default_rng(0).random((12, 5))
    return np.column_stack([np.repeat(shapes, len(settings) // 12, axis=0), settings])


def lift(P):
    return np.sin(40 * P[:, :5].sum(axis=1)) + 0.5 * np.sin(3 * P[:, 5] + P[:, 1])


@pytest.mark.allow_warnings("clustered_design", "small_pilot")
@pytest.mark.parametrize("settings", [np.tile(np.linspace(0, 1, 10), 12), sobol(120, 1)[:, 0]])
@pytest.mark.slow
def test_a_sweep_is_grouped_only_as_far_as_the_region_needs(settings):
    runs, same_shapes = sweep(settings), sweep(sobol(600, 1, 1)[:, 0])
    model = fit(runs, lift(runs))
    plan = gpp.recommend_n(model, inputs=same_shapes, quick=True)
    assert plan.status == "met" and not codes(plan) & {"clustered_design", "no_skill"}
    assert plan.present_rmse < 10 * rmse(model, same_shapes, lift(same_shapes))
    within = gpp.diagnose(model, inputs=same_shapes).cv_rmse
    for guessed in (gpp.diagnose(model), gpp.recommend_n(model, quick=True)):
        words = message(guessed, "clustered_design")
        assert f"{gpp.diagnose(model).cv_rmse:.2g} for a new group" in words
        assert f"{within:.2g} for a new run" in words and "inputs=" in words
        assert "no better than its mean;" not in str(guessed)


@pytest.mark.allow_warnings("uneven_runs", "clustered_design", "small_pilot", "data_outside_bounds")
@pytest.mark.slow
def test_uneven_runs_stand_for_their_like_unless_a_box_is_given():
    def along_the_diagonal(n, seed):
        rng = np.random.default_rng(seed)
        return special.ndtr(0.95 * rng.standard_normal((n, 1)) + 0.3 * rng.standard_normal((n, 3)))

    runs, alike, box = along_the_diagonal(80, 0), along_the_diagonal(2000, 1), sobol(2000, 3)
    model = fit(runs, wavy(runs))
    assert rmse(model, box, wavy(box)) > 8 * rmse(model, alike, wavy(alike))
    for points, bounds in ((alike, None), (box, cube(3))):
        plan, check = gpp.recommend_n(model, bounds=bounds), gpp.diagnose(model, bounds=bounds)
        for result in (plan, check):
            assert 1 / 3 < result.present_rmse / rmse(model, points, wavy(points)) < 3
        assert ("whole box." in message(plan, "uneven_runs")) == (bounds is not None)


@pytest.mark.parametrize("seed", range(3))
def test_random_runs_are_not_called_uneven(seed):
    runs = np.random.default_rng(seed).random((40, 3))
    assert "uneven_runs" not in codes(gpp.recommend_n(fit(runs, wavy(runs)), quick=True))


@pytest.mark.allow_warnings("clustered_design", "small_pilot")
@pytest.mark.parametrize("n_settings", [5, 8, 20])
@pytest.mark.parametrize("bounds", [None, cube(3)])
def test_a_short_sweep_of_few_inputs_is_not_called_done(n_settings, bounds):
    def rough(P):
        return np.sin(25 * P[:, 0]) * np.cos(19 * P[:, 1]) + 0.3 * P[:, 2]

    settings, box = np.tile(np.linspace(0, 1, n_settings), 12), sobol(1000, 3, 1)
    runs = np.column_stack([np.repeat(sobol(12, 2), n_settings, axis=0), settings])
    model = fit(runs, rough(runs))
    plan = gpp.recommend_n(model, bounds=bounds, quick=True)
    assert plan.status != "met" and "clustered_design" in codes(plan)
    assert 1 / 2 < plan.present_rmse / rmse(model, box, rough(box)) < 2


def test_a_region_far_beyond_the_runs_is_not_blamed_on_the_fit():
    model, bounds = fit(X, wavy(X)), [(0, 1.6)] * 3
    assert "no_skill" not in codes(gpp.diagnose(model, bounds=bounds))
    assert gpp.recommend_n(model, bounds=bounds, quick=True).present < 1.05
