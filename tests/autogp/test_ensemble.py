"""AutoGP as an ensemble: on kinks, censoring and jumps, and with rounded or reordered runs."""

from functools import cache

import numpy as np
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gp_planning as gpp
from benchmarks.simulators.solvers.tuning import tuning
from gp_planning._autogp.runs import find_censoring, rounded_copies
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.process import process_of
from tests.autogp.test_auto import plain
from tests.helpers import BORDERLINE, cube, quick_plan, rmse, slow_after, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "unresolved_spectrum", "below_nugget")
U, P = sobol(40, 3), sobol(2000, 3, 1)
SIMULATORS = {
    "floor": lambda X: np.maximum(0, X[:, 0] + X[:, 1] * X[:, 2] - 0.8),
    "ceiling": lambda X: np.minimum(2, np.exp(X[:, 0] + X[:, 1]) * (0.5 + X[:, 2])),
    "both ends": lambda X: np.clip(np.sin(3 * X[:, 0]) * X[:, 1] + X[:, 2] ** 2, 0.3, 1),
    "kink": lambda X: np.abs(X[:, 0] + X[:, 1] - 2 * X[:, 2]) + X[:, 0] ** 2,
    "jump": lambda X: np.sin(3 * X[:, 0]) + X[:, 1] + 1.5 * (X[:, 0] + X[:, 2] > 1),
    "smooth": wavy,
    "rough": lambda X: np.abs(np.sin(6 * X)).prod(axis=1),
}


@cache
def fitted(name):
    return gpp.AutoGP(cube(3)).fit(U, SIMULATORS[name](U))


def over_plain(name):
    f = SIMULATORS[name]
    return rmse(fitted(name), P, f(P)) / rmse(plain(U, f(U)), P, f(P))


@pytest.mark.parametrize("name", ["floor", "ceiling", "both ends"])
def test_a_censored_output_stops_there_and_has_half_of_the_plain_error(name):
    model, truth = fitted(name), SIMULATORS[name](P)
    ends = [change.value for change in model.choices_ if change.kind == "limit"]
    assert ends == [end for end in (truth.min(), truth.max()) if np.mean(truth == end) > 0.05]
    assert over_plain(name) < 0.5
    is_tied, predicted = np.isin(truth, ends), model.predict(P)
    assert np.median(np.abs(predicted - truth)[is_tied]) < 1e-3 * truth.std()
    everything = np.append(predicted, model.sample_y(P[:50], 20))
    assert all((everything >= end).all() or (everything <= end).all() for end in ends)


def test_two_runs_show_censoring():
    def smooth(X):
        return np.exp(X[:, 0] + X[:, 1]) * (0.5 + X[:, 2])

    most = np.sort(smooth(U))[-3:-1].mean()
    y, truth = np.minimum(smooth(U), most), np.minimum(smooth(P), most)
    model = gpp.AutoGP(cube(3)).fit(U, y)
    assert np.sum(y == most) == 2 and model.predict(P).max() == most
    assert rmse(model, P, truth) < 0.2 * rmse(plain(U, y), P, truth)


def test_rounding_seldom_makes_censoring_of_two_runs():
    outputs = np.random.default_rng(0).normal(size=(500, len(U))).round(3)
    assert np.mean([find_censoring(U, y) is not None for y in outputs]) < 0.01


def test_a_kink_gains_and_a_jump_loses_nothing():
    assert over_plain("kink") < 0.5 and over_plain("jump") < 1


def test_it_predicts_the_weighted_mean_of_its_members_and_their_disagreement_widens_its_bars():
    model = fitted("rough")
    weights, members = zip(*model.to_emulators()[0].blend, strict=True)
    each = np.array([process_of(member).predict(P) for member in members])
    assert 1 < len(weights) <= 6 and sum(weights) == pytest.approx(1) and weights[0] == max(weights)
    mean, sd = model.predict(P, return_std=True)
    assert mean == pytest.approx(weights @ each)
    assert np.mean(sd**2 >= 0.999 * (weights @ (each - mean) ** 2)) > 0.99
    assert f"{weights[0]:.0%}" in gpp.diagnose(model).model_choices


@pytest.mark.parametrize("name", slow_after(1, ["floor", "jump", "smooth"]))
@pytest.mark.slow
def test_the_errors_that_are_reported_are_those_of_the_ensemble(name):
    model, f = fitted(name), SIMULATORS[name]
    truth = rmse(model, P, f(P))
    check = gpp.diagnose(model, holdout=(P, f(P)))
    assert check.holdout_rmse == pytest.approx(truth)
    assert check.predicted == pytest.approx(model.predict(P))
    assert gpp.erauv(model, P, f(P), variance=1) == pytest.approx(truth)
    assert 0.5 < quick_plan(model, holdout=(P, f(P))).present_rmse / truth < 2
    effects, moved = gpp.main_effects(model, n_points=2), P.copy()
    moved[:, 0] = effects.x[0, 1]
    assert effects.effects[0, 1] == pytest.approx(model.predict(moved).mean(), abs=0.01)


def test_censoring_holds_inside_other_estimators():
    f, scaler = SIMULATORS["floor"], StandardScaler()
    inner = TransformedTargetRegressor(gpp.AutoGP(), func=np.negative, inverse_func=np.negative)
    model = make_pipeline(scaler, inner).fit(U, f(U))
    check = gpp.diagnose(model, holdout=(P, f(P)))
    assert check.predicted == pytest.approx(model.predict(P), abs=1e-4)
    assert check.predicted_low.min() == pytest.approx(0, abs=1e-12)


def test_new_points_keep_off_a_plateau():
    X = gpp.next_points(fitted("floor"), 8)
    assert np.mean(SIMULATORS["floor"](P) == 0) > 0.5 and (X[:, 0] + X[:, 1] * X[:, 2] > 0.65).all()


@pytest.mark.parametrize(
    "y",
    [
        wavy(U).round(1),
        np.floor(4 * U[:, 0]),
        10 ** (-30 * U[:, 0]),
        np.append(wavy(U)[2:], [-9, -9]),
    ],
    ids=["rounded", "four levels", "many decades", "two marks of failure"],
)
def test_other_ties_are_no_censoring(y):
    assert find_censoring(U, y) is None


def digits(count):
    return np.vectorize(lambda value: float(f"{value:.{count}g}"))


ROUNDINGS = {
    "4 digits": digits(4),
    "15 digits": digits(15),
    "3 decimals": lambda values: values.round(3),
    "single precision": lambda values: values.astype(np.float32).astype(float),
}


@pytest.mark.allow_warnings("duplicate_rows", "parametric_bootstrap")
@pytest.mark.parametrize("name", slow_after(1, ROUNDINGS))
@pytest.mark.slow
def test_rounded_copies_change_neither_the_model_nor_the_plan(name):
    rounded, y, clean = ROUNDINGS[name], wavy(U), fitted("smooth")
    X, both = np.vstack([rounded(U), U]), np.append(rounded(y), y)
    model = gpp.AutoGP(cube(3)).fit(X, both)
    assert rmse(model, P, clean.predict(P)) < 0.1 * rmse(clean, P, wavy(P))
    options = {"rmse": rmse(clean, P, wavy(P)) / 3, "bootstrap": 2}
    plan, expected = quick_plan(model, X=X, y=both, **options), quick_plan(clean, **options)
    assert plan.n_runs == 80 and plan.n_more == pytest.approx(expected.n_more, rel=0.5)
    assert plan.bound_interval[0] == pytest.approx(expected.bound_interval[0], rel=0.5)


def test_near_runs_that_are_no_copies_are_kept():
    steps = np.vstack([U, U + 1e-5 * np.eye(3)[np.arange(40) % 3]])
    grid = np.linspace(0, 1, 201).round(3)[:, None]
    assert rounded_copies(steps, wavy(steps)) == ()
    assert rounded_copies(grid, np.maximum(grid[:, 0] - 0.5, 0).round(3)) == ()


@pytest.mark.parametrize("name", slow_after(2, ["kink", "floor", "smooth", "jump"]))
def test_rounding_error_and_the_order_of_rows_and_columns_hardly_move_a_prediction(name):
    f, rng, order = SIMULATORS[name], np.random.default_rng(0), [2, 0, 1]
    X, y = (values + 1e-12 * rng.standard_normal(values.shape) for values in (U, f(U)))
    rows = rng.permutation(len(U))
    moved = gpp.AutoGP(cube(3)).fit(X[rows][:, order], y[rows])
    change = rmse(moved, P[:, order], fitted(name).predict(P))
    assert change < max(0.05 * rmse(fitted(name), P, f(P)), 1e-5 * y.std())


@pytest.mark.slow
def test_on_the_solvers_it_beats_the_plain_model_and_its_intervals_hold():
    ratios, shares = [], []
    for solver in tuning():
        runs = solver.runs(10 * solver.d, 7, "sobol")
        X, X_test = (
            solver.box[:, 0] + V * np.ptp(solver.box, axis=1) for V in (runs.X, runs.X_test)
        )
        model = gpp.AutoGP(solver.box).fit(X, runs.y)
        mean, sd = model.predict(X_test, return_std=True)
        ratios.append(
            rmse(model, X_test, runs.y_test) / rmse(plain(X, runs.y), X_test, runs.y_test)
        )
        shares.append(np.mean(np.abs(mean - runs.y_test) <= 1.645 * sd))
    assert np.exp(np.mean(np.log(ratios))) < 0.6 and max(ratios) < 2
    assert 0.85 <= np.median(shares) <= 0.97 and np.sum(np.less(shares, 0.7)) <= 1


def test_one_lucky_member_does_not_set_the_error_when_both_ends_are_censored():
    def simulator(X):
        rise = np.expm1(2 * X[:, 0] - np.sqrt(0.1 + X[:, 1]) + 0.3 * X[:, 0] * X[:, 2])
        return np.clip(rise - 0.2 * X[:, 2], 0, 1)

    X = sobol(30, 3, 9)
    model = gpp.AutoGP(cube(3)).fit(X, simulator(X))
    stated = np.sqrt(np.mean(predictor_of(model.to_emulators()[0]).sd(P) ** 2))
    assert rmse(model, P, simulator(P)) < 4 * stated  # Its own figure is a sixth of its error.
