"""A calibration's answer, against closed forms and against brute force on the simulator."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import gp_planning as gpp
from gp_planning._autogp.default import CURVE, fit_named
from gp_planning._goals.calibration import tempering
from gp_planning._goals.calibration.likelihood import _CHANCES, _SCALES, Likelihood
from gp_planning._goals.calibration.movement import quantile_moves
from gp_planning._goals.calibration.surrogate import Prediction, shrunk_correlation
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.reading import read_problems
from gp_planning._space.space import region_of
from tests.goals.calibration.models import LEVELS, SQUARE, emulate, grid, miss, pair, quantiles
from tests.helpers import codes, message, sobol

MEASURED, P = {"sum": 0.9, "gap": 0.2}, grid()
MISSES = (pair(P) - pd.Series(MEASURED)) / 0.03
# The sampler's own error leaves about half of this.
CLOSE = 0.07


def ask(simulator, *arguments, space=SQUARE, **options):
    return gpp.estimate(
        question=gpp.Calibration(*arguments, **options), **emulate(simulator, space)
    )


@pytest.fixture(scope="module")
def answer():
    return ask(pair, MEASURED, sd=0.03)


def test_the_posterior_is_that_of_the_simulator(answer):
    assert miss(answer, quantiles(P, -(MISSES**2).sum(axis=1) / 2)) < CLOSE
    assert answer.status == "answered" and answer.movement < 0.02
    assert list(answer.sample) == ["a", "b"] and answer.input_names == ("a", "b")
    assert answer.sample.median().to_numpy() == pytest.approx(answer.value, abs=1e-3)


def test_what_is_not_ruled_out_is_within_three_sd(answer):
    assert answer.not_ruled_out == pytest.approx((MISSES.abs() < 3).all(axis=1).mean(), rel=0.15)
    near = ((pair(SQUARE.sample(30)) - pd.Series(MEASURED)).abs() < 0.09).all(axis=1)
    assert answer.plausible_runs == tuple(np.flatnonzero(near))


def test_the_report_the_page_and_the_json(answer):
    assert str(answer).startswith("The measurements pin down a, b.")
    assert answer.to_html().count("<img") == 2
    data = json.loads(json.dumps(pickle.loads(pickle.dumps(answer)).to_dict(), allow_nan=False))
    assert [one["output"] for one in data["comparisons"]] == ["sum", "gap"]
    assert data["comparisons"][0]["interval"] == pytest.approx([0.85, 0.95], abs=0.01)


def test_a_range_keeps_the_prior_within_it():
    found, Y = ask(pair, {"sum": (0.8, 0.9), "gap": (0.1, np.inf)}), pair(P)
    is_inside = Y["sum"].between(0.8, 0.9) & (Y.gap > 0.1)
    assert miss(found, np.quantile(P[is_inside], LEVELS, axis=0)) < CLOSE
    assert found.not_ruled_out == pytest.approx(is_inside.mean(), rel=0.15)


def test_a_correlated_normal_prior_gives_the_closed_form():
    C, h = np.array([[1, 0.6], [0.6, 2]]), np.array([1.0, -2.0])
    X = 8 * sobol(30, 2) - 4
    model = GaussianProcessRegressor(RBF(30.0), alpha=1e-12, normalize_y=True, optimizer=None)
    question, prior = (
        gpp.Calibration(1.5, sd=0.3, discrepancy=0.4),
        stats.multivariate_normal(cov=C),
    )
    found = gpp.estimate(model.fit(X, X @ h), question, inputs=prior)
    gain = C @ h / (h @ C @ h + 0.25)
    sds = np.sqrt(np.diag(C - np.outer(gain, h @ C)))
    assert miss(found, 1.5 * gain + np.outer(stats.norm.ppf(LEVELS), sds)) < CLOSE


def test_experiments_set_some_inputs_and_leave_the_others_unknown():
    def line(X):
        return (X.a + X.b * np.sin(X.t)).rename("y")

    space, table = (
        gpp.Space(dict.fromkeys("atb", (0, 1))),
        {"t": [0.1, 0.9, 0.9], "y": [0.5, 0.8, 0.86]},
    )
    found = ask(line, table, sd=0.03, space=space)
    rows = zip(table["t"], table["y"], strict=True)
    exact = quantiles(P, -sum((line(P.assign(t=t)) - y) ** 2 for t, y in rows) / 0.03**2 / 2)
    assert found.input_names == ("a", "b") and miss(found, exact) < CLOSE
    assert [one.settings for one in found.comparisons] == [{"t": 0.1}, {"t": 0.9}, {"t": 0.9}]


@pytest.mark.slow
def test_a_curve_is_measured_at_some_of_its_points():
    def decay(X):
        return (1 + X.a.to_numpy()[:, None]) * np.exp(-np.outer(0.5 + X.b, np.linspace(0, 2, 40)))

    X, z = SQUARE.sample(30), decay(pd.DataFrame({"a": [0.3], "b": [0.6]}))[0]
    model = fit_named(CURVE, region_of(SQUARE), X.to_numpy(), decay(X))
    found = gpp.estimate(model, gpp.Calibration(np.where(np.arange(40) % 2, z, np.nan), sd=0.05))
    assert miss(found, quantiles(P, -(((decay(P) - z)[:, 1::2] / 0.05) ** 2).sum(1) / 2)) < CLOSE


def test_a_constraint_and_a_sample_are_priors_too():
    logs, is_allowed = -(MISSES["sum"] ** 2) / 2, P.a < P.b
    exact, question = (
        quantiles(P[is_allowed], logs[is_allowed]),
        gpp.Calibration({"sum": 0.9}, sd=0.03),
    )
    for region in (
        {"bounds": gpp.Space({"a": (0, 1), "b": (0, 1)}, where=lambda X: X["a"] < X["b"])},
        {"bounds": None, "inputs": P[is_allowed][:20_000]},
    ):
        assert miss(gpp.estimate(question=question, **emulate(pair) | region), exact) < CLOSE


@pytest.mark.slow
def test_whole_numbers_and_levels_are_found():
    inputs = {"ribs": gpp.Integer(1, 8), "wood": gpp.Categorical(["ash", "oak"]), "x": (0, 1)}
    X = gpp.Space(inputs).sample(40)
    Y = pd.DataFrame({"u": X.ribs + 0.1 * X.x, "v": (X.wood == "oak") + 0.3 * X.x})
    model = gpp.AutoGP(gpp.Space(inputs)).fit(X, Y)
    found = gpp.estimate(model, gpp.Calibration({"u": 5.05, "v": 1.15}, sd=0.03))
    assert found.interval[0].tolist() == [5, 5] and set(found.sample.wood) == {"oak"}
    assert found.unknowns[1].modes == (("oak", 1.0),) and found.movement < 0.1
    assert "oak 100%" in str(found) and found.to_html().count("<img") == 2


def test_inputs_are_pinned_combined_narrowed_or_free():
    def three(X):
        return pd.DataFrame({"u": X.a, "v": X.b + X.c, "w": X.d})

    question = gpp.Calibration({"u": 0.4, "v": 1, "w": 0.5}, sd={"u": 0.03, "v": 0.03, "w": 0.15})
    given = emulate(three, gpp.Space(dict.fromkeys("abcde", (0, 1))), length=30.0)
    found = gpp.estimate(question=question, **given)
    classes = [one.constraint for one in found.unknowns]
    assert classes == ["pinned", "combined", "combined", "narrowed", "free"]
    assert "fix b, c only in combination" in str(found)


def test_two_solutions_are_both_kept_and_said():
    found = ask(lambda X: pd.DataFrame({"u": (X.a - 0.4) ** 2, "v": X.b}), [0.09, 0.5], sd=0.005)
    assert np.ravel(found.unknowns[0].modes) == pytest.approx([0.1, 0.5, 0.7, 0.5], abs=0.05)
    assert "a is near" in str(found) and found.movement < 0.1


@pytest.mark.slow
def test_two_modes_in_a_millionth_of_thirty_inputs():
    def few(X):
        return np.column_stack([(X[:, 0] - 0.4) ** 2, X[:, 1] + X[:, 2], X[:, 3] - 0.5 * X[:, 4]])

    X, scales = sobol(200, 30), [3.0] * 5 + [1e7] * 25
    model = GaussianProcessRegressor(RBF(scales), alpha=1e-12, normalize_y=True, optimizer=None)
    question = gpp.Calibration([0.09, 0.7, 0.25], sd=[5e-4, 1.2e-3, 2e-3])
    found = gpp.estimate(model.fit(X, few(X)), question, bounds=[(0, 1)] * 30)
    assert found.not_ruled_out == pytest.approx(0.01 * (0.0072 * 0.7) * 0.012, rel=0.5)
    assert np.mean(found.sample[:, 0] > 0.4) == pytest.approx(0.5, abs=0.06)
    assert found.interval[[1, 4, 29]] == pytest.approx(
        np.outer([0.7, 1, 1], [0.05, 0.95]), abs=0.03
    )


@pytest.mark.allow_warnings("not_converged")
def test_chains_that_have_not_mixed_cannot_tell(monkeypatch):
    monkeypatch.setattr(tempering.Mover, "step", lambda _, chains: chains)
    monkeypatch.setattr(tempering.Mover, "is_spent", True)
    found = ask(pair, MEASURED, sd=0.03)
    assert found.reason.code == "not_converged" and found.interval.tolist() == [[0, 1], [0, 1]]


@pytest.mark.allow_warnings("conflict")
@pytest.mark.parametrize(
    ("measured", "conflicts"),
    [
        ({"u": 0.2, "v": 0.5, "w": 1.5}, {"u", "w"}),
        ({"u": 0.2, "v": 1.4, "w": 0.4}, {"v"}),
        ({"u": (0, 0.2), "v": (0, 1), "w": (1.5, 2)}, {"u", "w"}),
    ],
)
def test_measurements_that_no_input_explains_are_named(measured, conflicts):
    found = ask(lambda X: pd.DataFrame({"u": X.a, "v": X.b, "w": 2 * X.a}), measured, sd=0.02)
    assert set(found.conflicts) == conflicts and str(found).startswith("No input explains")
    assert found.status == "unknown" and found.interval.tolist() == [[0, 1], [0, 1]]
    assert found.not_ruled_out == 0 and not len(found.sample)
    assert ("each can be met alone" in message(found, "conflict")) == (len(conflicts) > 1)
    assert found.to_html().count("<img") == 1


@pytest.mark.allow_warnings("conflict")
def test_many_small_misses_are_a_conflict_too():
    question = {"sum": 0.9 + 0.07 * np.resize([1, -1], 20)}
    assert codes(ask(pair, question, sd=0.03)) == {"conflict"}
    assert ask(pair, question, sd=0.03, discrepancy=0.06).status == "answered"


# The emulator's own error


def rough(X):
    return (X.a + 0.15 * np.sin(9 * X.a + 7 * X.b)).rename("y")


def test_the_intervals_hold_the_emulators_error_and_more_runs_can_move_them():
    question, space = gpp.Calibration(0.5, sd=0.005), gpp.Space({"a": (0, 1), "b": (0.5, 0.5001)})
    few, many = (
        gpp.estimate(question=question, **emulate(rough, space, n, length=0.15)) for n in (6, 20)
    )
    assert np.ptp(few.interval[0]) > 2 * np.ptp(many.interval[0])
    assert few.interval[0, 0] < many.value[0] < few.interval[0, 1]
    assert few.movement > 0.3 and many.movement < 0.05


def test_copies_of_an_output_do_not_average_its_error_away():
    def width(count):
        def copies(X):
            return pd.DataFrame({f"y{j}": (1 + j) * rough(X) for j in range(count)})

        sizes = 1 + np.arange(count)
        question = gpp.Calibration(0.5 * sizes, sd=0.005 * sizes * np.sqrt(count))
        given = emulate(copies, gpp.Space({"a": (0, 1), "b": (0.5, 0.5001)}), 7, length=0.15)
        return np.ptp(gpp.estimate(question=question, **given).interval[0])

    assert width(12) == pytest.approx(width(1), rel=0.2)


def test_the_covariance_within_groups_is_that_of_scikit_learn():
    given, groups = emulate(rough, n=12, length=0.4), sobol(210, 2, 1).reshape(70, 3, 2)
    emulator = read_problems(given["model"])[0].emulator
    mean, covariance = Posterior(emulator).grouped_moments(groups)
    for j in (0, 69):
        points = pd.DataFrame(groups[j], columns=["a", "b"])
        expected = given["model"].predict(points, return_cov=True)
        assert mean[j] == pytest.approx(expected[0]) and covariance[j] == pytest.approx(expected[1])


def test_the_likelihood_is_the_mean_over_the_emulators_errors():
    rng = np.random.default_rng(0)
    A, root = rng.normal(size=(5, 3)), 0.3 * rng.normal(size=(3, 3))
    ends = np.array([[0.1, -0.2, 0.3, -0.3, 0.0], [0.1, -0.2, 0.3, 0.6, np.inf]])
    likelihood = Likelihood(A, ends, np.array([0.5, 0.4, 0.6, 1e-9, 0.2]), ends[0] < ends[1])
    means = 0.3 * rng.normal(size=(4, 3))
    errors = rng.normal(size=(400_000, 3)) @ root.T * rng.choice(_SCALES, (400_000, 1), p=_CHANCES)
    direct = []
    for y in ((mean + errors) @ A.T for mean in means):
        density = stats.norm.pdf(y[:, :3], ends[0, :3], likelihood.sd[:3]).prod(axis=1)
        direct.append(
            np.mean(density * (np.abs(y[:, 3] - 0.15) < 0.45) * stats.norm.cdf(y[:, 4] / 0.2))
        )
    logs = likelihood.fit(Prediction(means, np.tile(root @ root.T, (4, 1, 1)), None)).log_likelihood
    assert logs - logs[0] == pytest.approx(np.log(direct) - np.log(direct[0]), abs=0.05)


@pytest.mark.parametrize(("ratio", "power"), [(0.1, 1), (1, 6 / 10), (1e4, 6 / 16)])
def test_the_power_falls_with_the_directions_that_the_emulators_error_rules(ratio, power):
    likelihood = Likelihood(np.eye(12), np.zeros((2, 12)), np.full(12, 2), np.zeros(12, bool))
    prediction = Prediction(np.zeros((1, 12)), (2 * ratio) ** 2 * np.eye(12)[None], None)
    assert likelihood.power(prediction) == pytest.approx(power)


@pytest.mark.parametrize("rho", [0, 0.9, 0.999])
def test_the_correlation_of_more_outputs_than_runs_keeps_its_narrow_directions(rho):
    rng = np.random.default_rng(0)
    scores = rho**0.5 * rng.normal(size=(30, 1)) + (1 - rho) ** 0.5 * rng.normal(size=(30, 40))
    spectrum = np.linalg.eigvalsh(shrunk_correlation(scores))
    assert 0.8 < np.median(spectrum) / (1 - rho) < 3
    assert spectrum[-1] == pytest.approx(1 + 39 * rho, rel=0.3)


def test_a_shift_of_a_normal_posterior_moves_it_by_as_much():
    x, shifts = stats.norm.ppf((np.arange(4000) + 0.5) / 4000), np.array([0, 0.2, 0.5])
    weights = np.exp(np.outer(x, shifts))
    moves = quantile_moves(x, weights / weights.sum(axis=0), np.array(LEVELS))
    assert moves == pytest.approx(shifts / 3.29, abs=0.005)


@pytest.mark.slow
def test_each_measurement_of_a_random_simulator_has_its_own_noise():
    space, rng = gpp.Space({"a": (0, 1)}), np.random.default_rng(0)
    X = pd.concat([space.sample(20)] * 20)
    model = gpp.AutoGP(space).fit(X, X.a + 0.1 * rng.normal(size=400))
    found = gpp.estimate(model, gpp.Calibration([[0.4], [0.45], [0.55], [0.6]], sd=0.001))
    assert miss(found, stats.norm(0.5, 0.05).ppf(LEVELS)[:, None]) < 0.15


@pytest.mark.allow_warnings("extrapolation")
def test_runs_that_miss_the_region_or_a_setting_cannot_tell():
    wide = emulate(pair) | {"bounds": gpp.Space({"a": (0, 1), "b": (0, 3)})}
    for question in (MEASURED, {"b": [2.5], "sum": [6.9]}):
        assert gpp.estimate(question=gpp.Calibration(question, sd=0.1), **wide).status == "unknown"
    assert gpp.estimate(
        question=gpp.Calibration({"b": [0.5], "sum": [0.9]}, sd=0.1), **wide
    ).unknowns
