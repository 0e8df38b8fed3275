"""Every report gives the same present error, and none trusts a design that hides it."""

import itertools
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._cli.main import main
from gp_planning.kernels import ProductMatern, SquaredExponential
from tests.helpers import BORDERLINE, ROOT, codes, cube, fit, quick_plan, rmse, sobol, wavy

pytestmark = pytest.mark.allow_warnings(
    *BORDERLINE,
    "blind_design",
    "clustered_design",
    "contradicted_bounds",
    "small_pilot",
    "unresolved_spectrum",
    "jump",
    "below_nugget",
    "out_of_reach",
)
X, P, BOX = sobol(30, 3), sobol(1000, 3, 1), {"bounds": cube(3)}
FITTERS = [fit, lambda X, y: gpp.AutoGP().fit(X, y)]
each_model = pytest.mark.parametrize("fitter", FITTERS, ids=["plain", "auto"])


def saturating(X):
    return (1 - np.exp(-0.3 - 6 * X[:, 0])) * (2 + X[:, 1]) * np.sqrt(1 + 2 * X[:, 2])


def grid(*levels):
    return np.array(list(itertools.product(*(np.linspace(0, 1, k) for k in levels))))


def one_at_a_time():
    steps = [(axis, value) for axis in range(3) for value in np.linspace(0, 1, 10)]
    return np.array([np.where(np.arange(3) == axis, value, 0.5) for axis, value in steps])


@pytest.mark.slow
@each_model
@pytest.mark.parametrize("holdout", [None, (P[:40], wavy(P[:40]))])
def test_the_plan_the_diagnosis_improve_and_the_page_agree(fitter, holdout):
    model, options = fitter(X, wavy(X)), {"holdout": holdout, **BOX}
    plan, check = gpp.recommend_n(model, rmse=0.01, **options), gpp.diagnose(model, **options)
    before = gpp.improve(model, rmse=0.01, **options).plan_before
    assert plan.present_rmse == check.present_rmse == before.present_rmse
    assert plan.present_interval == check.present_interval
    assert plan.present_interval[0] < rmse(model, P, wavy(P)) < plan.present_interval[1]
    quick = quick_plan(model, **options)
    stated = set(re.findall(r"([\d.]+) \(90% interval", quick.to_html(diagnosis=check)))
    assert stated == {f"{error:.2g}" for error in (quick.present_rmse, check.present_tolerance)}


@pytest.mark.slow
def test_the_loop_and_the_commands_predictions_agree_with_the_plan(tmp_path, capsys):
    *_, step = gpp.sequential_design(wavy, cube(3), rmse=0.001, max_runs=30, batch_size=15)
    assert step.error == pytest.approx(step.plan.present_rmse)
    table = str(tmp_path / "runs.csv")
    pd.DataFrame(X, columns=list("abc")).assign(y=wavy(X)).to_csv(table, index=False)
    said = []
    for command in (
        ["recommend", table, "--rmse", "0.01"],
        ["diagnose", table],
        ["predict", table, table],
    ):
        assert main(command) == 0
        text = "".join(capsys.readouterr())
        said.append(re.search(r"(?:error +RMSE|RMSE of|in y is) ([\d.]*\d)", text)[1])
    assert len(set(said)) == 1


@each_model
@pytest.mark.parametrize(
    "design",
    [one_at_a_time(), grid(3, 5, 5), grid(2, 6, 6), X[:, [0, 0, 2]]],
    ids=["one at a time", "three levels", "two levels", "together"],
)
@pytest.mark.allow_warnings("uneven_runs", "extrapolation", "no_skill")
@pytest.mark.slow
def test_a_design_that_hides_the_error_meets_no_target(fitter, design):
    model = fitter(design, saturating(design))
    for target in (rmse(model, P, saturating(P)) / 4, 10):
        plan = quick_plan(model, rmse=target, **BOX)
        assert plan.status != "met" and plan.next_stage > plan.n_runs
        assert "blind_design" in codes(plan) and plan.present_interval[1] is None
    assert "blind_design" in codes(gpp.diagnose(model, quick=True, **BOX))


def test_no_size_starts_from_a_guessed_error():
    plan = quick_plan(fit(grid(3, 5, 5), saturating(grid(3, 5, 5))), rmse=0.02, **BOX)
    assert plan.n is None and plan.reason.code == "blind_design" and plan.next_stage == 75 + 15


def test_a_holdout_or_declared_levels_end_the_doubt():
    model, between = fit(grid(3, 5, 5), saturating(grid(3, 5, 5))), P[:60]
    plan = quick_plan(model, rmse=1, holdout=(between, saturating(between)), **BOX)
    assert plan.status == "met" and "blind_design" not in codes(plan)
    assert plan.present_rmse == pytest.approx(rmse(model, between, saturating(between)), rel=0.25)
    levels = [gpp.Categorical([0, 0.5, 1]), (0, 1), (0, 1)]
    assert quick_plan(model, rmse=1, bounds=levels).status == "met"


@each_model
def test_a_holdout_that_contradicts_the_estimate_wins(fitter):
    model, held = fitter(X, wavy(X)), (P[:40], wavy(P[:40]) + 2 * np.sin(40 * P[:40, 0]))
    plan = quick_plan(model, rmse=1, holdout=held, **BOX)
    assert plan.status != "met" and plan.present_rmse == pytest.approx(rmse(model, *held), rel=0.2)


@pytest.mark.parametrize(
    "design", [sobol(40, 3), np.random.default_rng(0).random((12, 3)), grid(9, 9)]
)
def test_ordinary_designs_are_not_doubted(design):
    plan = quick_plan(fit(design, wavy(design)), nrmse=0.5, bounds=cube(design.shape[1]))
    assert not codes(plan) & {"blind_design", "jump"}


@pytest.mark.parametrize("fitter", [partial(fit, nugget=True), FITTERS[1]], ids=["plain", "auto"])
def test_a_jump_is_warned_of_and_leaves_no_safe_size(fitter):
    runs = sobol(50, 3)
    plan = quick_plan(fitter(runs, wavy(runs) + 12 * (runs.sum(axis=1) > 1.6)), rmse=0.5, **BOX)
    assert "jump" in codes(plan) and plan.n_safe is None and plan.interval[1] is None


def test_only_a_holdout_checks_the_error_bars_of_a_blend():
    model = gpp.AutoGP().fit(X, wavy(X))
    assert "only a holdout can check" in str(gpp.diagnose(model))
    assert "overconfident" in codes(gpp.diagnose(model, holdout=(P[:50], wavy(P[:50]) + 1)))


def test_a_run_that_makes_most_of_the_cross_validation_is_named():
    runs = np.vstack([0.6 * X, [1, 1, 1]])
    assert "One run, row 30," in str(gpp.diagnose(fit(runs, wavy(runs)), quick=True))


@each_model
def test_a_usual_report_is_short_and_sure_only_with_a_high_chance(fitter):
    model = fitter(X, wavy(X))
    now = quick_plan(model).present_rmse
    far, near, sure = (quick_plan(model, rmse=factor * now) for factor in (0.5, 1.05, 10))
    for result in (far, near, sure, gpp.diagnose(model, quick=True)):
        assert len(str(result).split("Warnings")[0].split()) < 140 < len(result.details.split())
    assert near.status == sure.status == "met" and near.n_safe > near.n_runs == sure.n_safe
    assert "No more runs" in str(sure) and "No more runs" not in str(near)
    assert f"{near.chance_at(30):.0%}" in str(near)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [SquaredExponential([0.3, 0.5]), ProductMatern([0.2] * 5, 1.5)])
def test_what_a_budget_buys_does_not_depend_on_the_target(kernel):
    design = gpp.next_points(kernel, 150, method="space-filling")
    errors = [gpp.recommend_n(kernel, rauv=rauv, budget=150).budget_error for rauv in (0.95, 0.002)]
    assert errors == pytest.approx([gpp.rauv(kernel, design)] * 2, rel=0.02)


@pytest.mark.slow
def test_improve_offers_a_model_that_needs_far_fewer_runs():
    runs = pd.read_csv(ROOT / "examples/spring.csv")
    model = fit(runs.iloc[:, :4] / runs.iloc[:, :4].max(), runs.position, nugget=True)
    better = gpp.improve(model, rmse=0.02)
    assert better.changes and better.plan.n < better.plan_before.n / 2


@pytest.mark.slow
def test_fine_detail_of_a_deterministic_simulator_is_not_promised_to_fall_quickly():
    def rippled(X):
        return X @ [1, 2, 3] + 0.1 * np.sin(X @ [90, 130, 170])

    first, later = (gpp.AutoGP(cube(3)).fit(U, rippled(U)) for U in (X, sobol(120, 3)))
    plan = gpp.recommend_n(first, rmse=1e-3, deterministic=True)
    assert plan.error_at(120) > 0.5 * rmse(later, P, rippled(P))


def test_a_limit_that_no_run_has_reached_sets_the_upper_end_of_the_present_error():
    def power_law(X):
        return (1 + X[:, 0]) ** 2 * (1 + X[:, 1]) / (1 + X[:, 2])

    model = gpp.AutoGP(cube(3)).fit(X, y := power_law(X))
    true = rmse(model, P, np.minimum(power_law(P), 1.02 * y.max()))
    plan = gpp.recommend_n(model, rmse=true / 30)
    assert plan.present_rmse < true / 30 and 0.5 < plan.present_interval[1] / true < 2
    assert "limit just past the runs" in " ".join(plan.details.split())
