"""A tolerance as the target, and the size for placed runs, against really making the runs."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import gp_planning as gpp
from benchmarks.forecast.models import AUTO, Setup
from benchmarks.forecast.truth import TOLERANCE, Study
from benchmarks.simulators.solvers.fitting import fitting
from tests.helpers import BORDERLINE, codes, cube, fit, message, quick_plan, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "below_nugget")
X, P = sobol(30, 3), np.random.default_rng(0).random((3000, 3))
REGION = {"bounds": cube(3)}
MODELS = {"own": fit, "auto": lambda X, y: gpp.AutoGP(cube(3)).fit(X, y)}


def kinked(X):
    return 3 + wavy(X) + 2 * np.abs(X[:, 1] - X[:, 2])


def true_tolerance(model, fraction=0.95, is_relative=False):
    errors = np.abs(model.predict(P) - kinked(P))
    return np.quantile(errors / kinked(P) if is_relative else errors, fraction)


@pytest.fixture(scope="module")
def models():
    return {name: make(X, kinked(X)) for name, make in MODELS.items()}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("tolerance", "fraction"), [(0.2, 0.8), (0.3, 0.99), ("5%", 0.95)])
def test_the_present_tolerance_is_near_the_true_one(models, name, tolerance, fraction):
    plan = quick_plan(models[name], tolerance=tolerance, fraction=fraction, **REGION)
    true = true_tolerance(models[name], fraction, plan.is_relative)
    assert plan.present == pytest.approx(true, rel=0.5)
    assert plan.tolerance_interval[0] < true < plan.tolerance_interval[1]


@pytest.mark.parametrize("setup", [AUTO, Setup(nu=2.5, nugget=True)], ids=["auto", "own"])
@pytest.mark.parametrize("aim", [None, TOLERANCE], ids=["spread", "placed"])
@pytest.mark.slow
def test_a_solvers_plan_is_near_the_size_that_really_reached_its_tolerance(setup, aim):
    solver = next(one for one in fitting() if one.d == 5)
    study = Study(solver, setup, 0, (50, 125), (50,), placed_for=aim)
    refits = study._refit()
    target, design = refits.measured(TOLERANCE)[125], "optimal" if aim else "space-filling"
    plan = gpp.recommend_n(refits.models[50], tolerance=target, design=design, **study.region)
    assert plan.interval[0] < 125 < plan.n_safe and 125 / 2 < plan.n < 125 * 2


@pytest.mark.parametrize(
    "target", [{"tolerance": 0.2}, {"rmse": 0.1}, {"nrmse": 0.1}, {"r2": 0.99}]
)
def test_every_error_target_has_both_sizes(models, target):
    spread, placed = (
        quick_plan(models["auto"], design=design, **target, **REGION)
        for design in ("space-filling", "optimal")
    )
    assert spread.n == placed.n_spread > placed.n == spread.n_optimal > len(X)
    assert spread.present == placed.present and placed.design == "optimal"


def test_a_pilot_that_was_placed_has_less_left_to_gain(models):
    points = np.vstack([X, gpp.next_points(models["own"], 30, **REGION)])
    spread, placed = (
        quick_plan(fit(A, kinked(A)), rmse=0.02, **REGION) for A in (sobol(60, 3), points)
    )
    assert spread.n_optimal / spread.n_spread < placed.n_optimal / placed.n_spread <= 1


def test_outputs_that_share_the_runs_gain_less_from_their_placing():
    def share(Y):
        plan = quick_plan(fit(X, Y), nrmse=0.03, **REGION)
        return plan.n_optimal / plan.n_spread

    assert share(kinked(X)) < share(np.column_stack([kinked(X)] * 4)) < 1


def test_a_diagnosis_states_the_tolerance_of_the_plan(models):
    diagnosis = gpp.diagnose(models["auto"], quick=True, **REGION)
    for stated, tolerance in (
        (diagnosis.present_tolerance, 0.2),
        (diagnosis.relative_tolerance, "5%"),
    ):
        assert stated == pytest.approx(
            quick_plan(models["auto"], tolerance=tolerance, **REGION).present
        )


def test_a_tolerance_follows_the_outputs_units(models):
    scaled = fit(X, 1000 * kinked(X))
    for ours, theirs in ((0.2, 200), ("5%", "5%")):
        expected = quick_plan(models["own"], tolerance=ours, **REGION).n
        assert quick_plan(scaled, tolerance=theirs, **REGION).n == pytest.approx(expected, rel=0.05)


def test_a_holdout_gives_the_exact_bound_and_can_prove_the_target(models):
    model, held = models["own"], P[:200]
    errors = np.abs(model.predict(held) - kinked(held))
    tolerance = np.sort(errors)[-4] * 1.0001
    plan = quick_plan(model, tolerance=tolerance, holdout=(held, kinked(held)), **REGION)
    exact = stats.binomtest(197, 200, alternative="greater").proportion_ci(0.9).low
    assert (plan.holdout_within, plan.n_to_prove) == (197, 45)
    assert plan.holdout_bound == pytest.approx(exact) and exact > 0.95
    assert plan.status == "met" and plan.n_safe == len(X)


@pytest.mark.allow_warnings("relative_to_zero")
def test_a_percentage_of_an_output_that_crosses_zero_gets_no_size():
    plan = quick_plan(fit(X, kinked(X) - 5), tolerance="2%")
    assert plan.n is None and "output's units" in message(plan, "relative_to_zero")


@pytest.mark.allow_warnings("below_noise_floor")
def test_a_tolerance_under_the_noise_gets_the_floor_of_that_noise():
    points = sobol(80, 2)
    y = wavy(points) + np.random.default_rng(0).normal(0, 0.1, 80)
    plan = quick_plan(fit(points, y, alpha=0.01 / y.var()), tolerance=0.15)
    assert plan.n is None and "below_noise_floor" in codes(plan)
    assert plan.reason.value == pytest.approx(1.96 * 0.1, rel=0.1)


def test_a_plan_for_a_tolerance_is_stored_whole(models):
    plan = quick_plan(models["auto"], tolerance="5%", fraction=0.9, **REGION)
    stored = json.loads(json.dumps(plan.to_dict()))
    assert (stored["target"], stored["fraction"], stored["is_relative"]) == (0.05, 0.9, True)
    assert pickle.loads(pickle.dumps(plan)).error_at(90) == plan.error_at(90)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tolerance": "tight"}, "is no tolerance"),
        ({"tolerance": -1}, "tolerance"),
        ({"tolerance": 0.1, "fraction": 95}, "out of range"),
        ({"tolerance": 0.1, "fraction": 1}, "every prediction"),
        ({"rmse": 0.1, "fraction": 0.9}, "is for a tolerance"),
        ({"tolerance": 0.1, "rmse": 0.1}, "one"),
        ({"tolerance": 0.1, "bootstrap": True}, "no bound"),
    ],
)
def test_a_target_that_cannot_be_read_is_refused(models, options, words):
    with pytest.raises(gpp.PlanningError, match=words):
        gpp.recommend_n(models["own"], **options)


def test_points_for_a_percentage_go_where_the_output_is_small():
    points = sobol(20, 2)
    model = fit(points, 0.02 + points[:, 0] ** 2 * (4 + wavy(points)))
    absolute, relative = (
        gpp.next_points(model, 10, tolerance=tolerance, bounds=cube(2))[:, 0].mean()
        for tolerance in (1e-4, "0.1%")
    )
    assert relative < absolute - 0.1


@pytest.mark.slow
def test_a_study_stops_with_its_tolerance_met_and_not_by_far():
    *_, step = gpp.sequential_design(
        kinked, cube(3), tolerance=0.05, max_runs=300, batch_size=10, vectorized=True
    )
    assert step.stop_reason == "target" and step.plan.design == "optimal"
    assert 0.05 / 4 < true_tolerance(step.model) < 0.05


@pytest.mark.slow
def test_improve_compares_two_plans_for_placed_runs(models):
    better = gpp.improve(models["own"], tolerance=0.1, design="optimal", **REGION)
    assert (better.plan.design, better.plan.target_kind) == ("optimal", "tolerance")
    assert better.plan.present == pytest.approx(true_tolerance(better.model), rel=0.5)
