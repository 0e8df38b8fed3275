"""Answers are held to closed forms, and say so where the runs cannot give one."""

import json
import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel

import gp_planning as gpp
from gp_planning._gp.process import ProcessPredictor
from gp_planning._gp.reading import read_problem
from gp_planning._gp.sampling import PosteriorSampler
from tests.helpers import BORDERLINE, codes, cube, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "far_limit", "failures_left_out")
X = sobol(24, 2)


def assert_holds(answer, exact, width):
    low, high = np.transpose(answer.interval)
    assert answer.status == "answered" and np.all((low <= exact) & (exact <= high)), answer
    assert np.all(high - low < 2 * width), answer


@cache
def of_a_sum():
    return gpp.AutoGP(cube(2)).fit(X, X.sum(axis=1) + np.sin(9 * X[:, 0]) / 1e3)


@pytest.mark.parametrize(
    ("question", "exact"),
    [
        (gpp.Probability(above=1.6), 0.08),
        (gpp.Probability(below=1.6), 0.92),
        (gpp.Probability(below=0.5), 0.125),
        (gpp.Quantile(0.92), 1.6),
        (gpp.Quantile(0.125), 0.5),
        (gpp.Mean(), 1.0),
    ],
    ids=repr,
)
def test_a_sum_of_two_even_inputs(question, exact):
    answer = gpp.estimate(of_a_sum(), question)
    assert answer.value == pytest.approx(exact, abs=0.004) and np.ptp(answer.interval) < 0.02
    stored = json.loads(json.dumps(answer.to_dict(), allow_nan=False))
    assert stored["interval"] == [*answer.interval]


def test_over_a_constraint_a_sample_and_a_distribution():
    wedge, P = gpp.Space(cube(2), where=lambda P: P[:, 0] < P[:, 1]), sobol(4096, 2) ** 0.5
    risk = gpp.Probability(above=1.6)
    assert gpp.estimate(of_a_sum(), risk, bounds=wedge).value == pytest.approx(0.08, abs=0.004)
    answer = gpp.estimate(of_a_sum(), risk, inputs=P)
    assert_holds(answer, np.mean(P.sum(axis=1) > 1.6), 0.04)
    answer = gpp.estimate(of_a_sum(), gpp.Mean(), inputs=[stats.beta(2, 6)] * 2)
    assert answer.value == pytest.approx(0.5, abs=0.002)


def test_draws_have_the_posteriors_own_covariance():
    model = GaussianProcessRegressor(Matern(0.4), optimizer=None).fit(X, wavy(X))
    predictor, P = ProcessPredictor(read_problem(model).emulator), sobol(40, 2, 1)
    (process,) = PosteriorSampler.between(predictor, predictor, 1.0).components
    covariance, rng = model.predict(P, return_cov=True)[1], np.random.default_rng(0)
    exact, few = (process.draws(P, (most, 20_000), rng, True) for most in (40, 4))
    assert np.allclose(np.cov(exact.T), covariance, atol=0.04 * covariance.max())
    assert np.allclose(few.var(axis=0), covariance.diagonal(), 0.06)


@pytest.mark.parametrize("d", [2, 12])
@pytest.mark.slow
def test_a_chance_of_a_million_to_one_on_two_sides(d):
    P, limit = 12 * sobol(10 * d + 20, d) - 6, stats.norm.isf(5e-7)
    model = gpp.AutoGP().fit(P, (P[:, :2].sum(axis=1)) ** 2 / 2)
    # The uncertainty here is all from sampling, so a 90% interval would miss on one machine in ten.
    question, bounds = gpp.Probability(above=limit**2), [stats.norm()] * d
    assert_holds(gpp.estimate(model, question, bounds=bounds, confidence=0.99), 1e-6, 1.5e-7)
    answer = gpp.estimate(model, gpp.Quantile(1 - 1e-6), bounds=[stats.norm()] * d)
    assert answer.value == pytest.approx(limit**2, 0.01)


def test_a_users_model_of_a_falling_transform():
    inner = GaussianProcessRegressor(RBF(2.0), alpha=1e-9, optimizer=None, normalize_y=True)
    model = TransformedTargetRegressor(inner, func=np.reciprocal, inverse_func=np.reciprocal)
    model.fit(X, 1 / (1 + X.sum(axis=1)))
    answer = gpp.estimate(model, gpp.Probability(above=1 / 1.5), bounds=cube(2))
    assert answer.value == pytest.approx(0.125, abs=0.003)


def test_for_a_random_simulator_the_chance_is_that_of_a_run():
    P, rng = np.repeat(sobol(64, 2), 10, axis=0), np.random.default_rng(0)
    model = gpp.AutoGP(cube(2)).fit(P, (1 + P[:, 0]) * rng.gamma(8, 1 / 8, len(P)))
    exact = stats.gamma.sf(8 * 2.5 / (1 + sobol(4096, 1)), 8).mean()
    assert_holds(gpp.estimate(model, gpp.Probability(above=2.5)), exact, 0.05)
    assert_holds(gpp.estimate(model, gpp.Mean()), 1.5, 0.1)


def with_one_level_of_noise(noise):
    P = sobol(256, 2)
    y = 1 + P[:, 0] + noise(P, np.random.default_rng(0))
    return GaussianProcessRegressor(RBF(1.0) + WhiteKernel(0.1), normalize_y=True).fit(P, y)


@pytest.mark.slow
@pytest.mark.allow_warnings("other_noise")
def test_a_model_with_one_level_of_noise_is_overruled_where_the_noise_varies_and_leans():
    model = with_one_level_of_noise(lambda P, rng: P[:, 0] * (rng.exponential(size=len(P)) - 1))
    answer = gpp.estimate(model, gpp.Probability(below=1.02), bounds=cube(2))
    # A run is 1 plus the first input times a standard exponential.
    assert_holds(answer, stats.expon.cdf(0.02 / sobol(2**14, 1)).mean(), 0.15)
    assert "other_noise" in codes(answer) and answer.n_runs == 256


@pytest.mark.slow
def test_a_model_with_one_level_of_noise_answers_where_that_is_right():
    model, many = with_one_level_of_noise(lambda P, rng: rng.normal(0, 0.3, len(P))), sobol(4096, 2)
    answer = gpp.estimate(model, gpp.Probability(above=2.2), bounds=cube(2))
    noise = np.sqrt(model.kernel_.k2.noise_level) * model._y_train_std
    expected = stats.norm.sf(2.2, model.predict(many), noise).mean()
    assert answer.value == pytest.approx(expected, rel=0.03) and "other_noise" not in codes(answer)


def ishigami(P):
    return np.sin(P[:, 0]) * (1 + 0.1 * P[:, 2] ** 4) + 7 * np.sin(P[:, 1]) ** 2


def sobol_g(P):
    return np.prod((np.abs(4 * P - 2) + G) / (1 + G), axis=1)


G = np.array([0, 1, 4.5, 99])
PARTS = 1 / 3 / (1 + G) ** 2
WHOLE = np.prod(1 + PARTS)
INDICES = {
    ishigami: ([(-np.pi, np.pi)] * 3, [0.5576, 0.4424, 0.2437], [0.3139, 0.4424, 0]),
    sobol_g: (cube(4), PARTS * WHOLE / (1 + PARTS) / (WHOLE - 1), PARTS / (WHOLE - 1)),
}


@pytest.mark.parametrize("function", INDICES)
@pytest.mark.slow
def test_indices_agree_with_closed_forms_and_with_the_diagnosis(function):
    bounds, total, first = INDICES[function]
    P = gpp.Space(bounds).sample(120)
    model = gpp.AutoGP(bounds).fit(P, function(P))
    answer = gpp.estimate(model, gpp.Sensitivity())
    for indices, exact in ((answer, total), (answer.first_order, first)):
        assert np.allclose(indices.value, exact, atol=0.03)
        assert np.ptp(indices.interval, axis=1).max() < 0.2
        assert np.all(np.abs(np.clip(exact, *indices.interval.T) - exact) < 0.002)
    assert np.allclose(gpp.diagnose(model, quick=True).influence, answer.value, atol=0.02)


def hinge():
    return gpp.AutoGP(cube(2)).fit(X, np.maximum(X.sum(axis=1) - 1, 0))


def unskilled():
    y = np.random.default_rng(0).normal(size=24)
    return GaussianProcessRegressor(RBF(0.3), alpha=0.5, optimizer=None).fit(X, y)


WEDGE = gpp.Space(cube(2), where=lambda P: P[:, 0] < P[:, 1])
UNTOLD = {
    "far_limit": (of_a_sum, gpp.Probability(above=3), cube(2)),
    "limit_on_plateau": (hinge, gpp.Probability(above=0), cube(2)),
    "no_skill": (unskilled, gpp.Probability(above=1), cube(2)),
    "dependent_inputs": (of_a_sum, gpp.Sensitivity(), WEDGE),
    "pilot_too_small": (
        lambda: gpp.AutoGP().fit(X[:4], X[:4, 0]),
        gpp.Probability(below=0.5),
        cube(2),
    ),
}


@pytest.mark.allow_warnings(*UNTOLD)
@pytest.mark.parametrize("code", UNTOLD)
@pytest.mark.slow
def test_a_pilot_that_cannot_tell_says_so_and_gives_no_narrow_interval(code):
    make, question, bounds = UNTOLD[code]
    answer = gpp.estimate(model := make(), question, bounds=bounds)
    assert (answer.status, answer.reason.code) == ("unknown", code) and "cannot tell" in str(answer)
    assert np.ptp(answer.interval, axis=-1).min() > 0.1
    plan = gpp.recommend_n(model, question=question, bounds=bounds)
    assert plan.n is None and plan.reason.code == code and "<img" in plan.to_html()


@pytest.mark.parametrize("is_a_part", [True, False])
@pytest.mark.slow
def test_failed_runs_are_counted_or_said_to_be_left_out(is_a_part):
    P = sobol(100, 2)
    fails = P[:, 1] > 0.75 if is_a_part else np.random.default_rng(0).random(100) < 0.25
    model = gpp.AutoGP(cube(2)).fit(P[~fails], P[~fails, 0])
    left = gpp.estimate(model, gpp.Probability(above=0.8), failed=P[fails])
    counted = gpp.estimate(model, gpp.Probability(above=0.8, count_failures=True), failed=P[fails])
    assert left.value == pytest.approx(0.2, abs=0.02) and "failures_left_out" in codes(left)
    assert_holds(counted, 1 - 0.75 * 0.8, 0.1)
    assert "failures_left_out" not in codes(counted)


def test_inputs_that_were_only_guessed_are_pointed_out():
    with pytest.warns(gpp.PlanningWarning, match="spread evenly"):
        gpp.estimate(gpp.AutoGP().fit(X, wavy(X)), gpp.Mean())


@pytest.mark.parametrize("question", [gpp.Quantile(0.9), gpp.Sensitivity()], ids=repr)
def test_an_answer_is_drawn_and_can_be_pickled(question):
    answer = pickle.loads(pickle.dumps(gpp.estimate(of_a_sum(), question)))
    assert answer.plot().patches and answer.to_html().count("<img") == 1
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: gpp.Probability(), "one limit"),
        (lambda: gpp.Probability(above=1, below=2), "the lower one as below"),
        (lambda: gpp.Probability(above=np.nan), "finite"),
        (lambda: gpp.Quantile(99), "between"),
        (lambda: gpp.estimate(of_a_sum(), gpp.Mean), "no question"),
        (lambda: gpp.estimate(gpp.AutoGP().fit(X, X), gpp.Probability(above=1)), "one output"),
        (lambda: gpp.recommend_n(of_a_sum(), within="5%"), "for a question"),
        (lambda: gpp.recommend_n(of_a_sum(), question=gpp.Mean(), rmse=1), "own target"),
        (lambda: gpp.recommend_n(of_a_sum(), question=gpp.Mean(), within="a lot"), "half-width"),
        (
            lambda: gpp.sequential_design(pytest.fail, WEDGE, question=gpp.Sensitivity()),
            "no meaning",
        ),
    ],
)
def test_a_wrong_request_is_refused(call, words):
    with pytest.raises(gpp.PlanningError, match=words):
        call()


@pytest.mark.slow
def test_the_failing_part_counts_over_whichever_region_is_asked_about():
    P, risk = sobol(64, 2), gpp.Probability(above=0.8, count_failures=True)
    fails = P[:, 0] > 0.7
    model = gpp.AutoGP(cube(2)).fit(P[~fails], P[~fails, 1])
    for first, exact in (((0, 0.5), 0.2), (stats.norm(0.3, 0.05), 0.2), ((0.8, 1), 1.0)):
        answer = gpp.estimate(model, risk, bounds=[first, (0, 1)], failed=P[fails])
        assert answer.value == pytest.approx(exact, abs=0.01)


def test_an_output_that_moves_in_steps_may_tie_with_the_limit():
    space = gpp.Space([gpp.Integer(1, 8)] * 2)
    model = gpp.AutoGP(space).fit(P := space.sample(30), P.prod(axis=1))
    for question, count in ((gpp.Probability(above=48), 4), (gpp.Probability(below=4), 5)):
        assert gpp.estimate(model, question).value == pytest.approx(count / 64, abs=0.002)


def test_a_chance_is_never_known_to_be_zero():
    beyond = gpp.estimate(of_a_sum(), gpp.Probability(above=2.01))
    unsampled = gpp.estimate(of_a_sum(), gpp.Probability(above=1.5), inputs=sobol(50, 2) * 0.7)
    assert beyond.status == "unknown" and min(beyond.interval[1], unsampled.interval[1]) > 0.02


def test_the_mean_over_a_long_tail_allows_for_what_no_run_has_seen():
    space = gpp.Space([stats.lognorm(2), (0, 1)])
    model = gpp.AutoGP(space).fit(P := space.sample(20), P.sum(axis=1))
    assert_holds(gpp.estimate(model, gpp.Mean()), np.exp(2) + 0.5, 4)


def test_a_quantile_of_a_count_is_a_count():
    def count(X):
        return np.floor(3 * (1 + 2 * X[:, 0]) * X[:, 1])

    answer = gpp.estimate(gpp.AutoGP(cube(2)).fit(X, count(X)), gpp.Quantile(0.85))
    assert all(float(value).is_integer() for value in (answer.value, *answer.interval))
    assert answer.interval[0] <= np.quantile(count(sobol(2**14, 2)), 0.85) <= answer.interval[1]


@pytest.mark.allow_warnings("mostly_on_plateau")
@pytest.mark.parametrize(("gap", "status"), [(2.5, "answered"), (3, "unknown")])
def test_a_quantile_on_a_plateau_is_held_and_never_put_past_it(gap, status):
    def contact(X):
        return np.maximum(0, (1 + 2 * X[:, 0]) * X[:, 1] + 2 * X[:, 2] - gap)

    U = sobol(30, 3)
    answer = gpp.estimate(gpp.AutoGP(cube(3)).fit(U, contact(U)), gpp.Quantile(0.68))
    assert answer.interval[0] == np.quantile(contact(sobol(2**14, 3)), 0.68) == 0
    assert answer.status == status and ("mostly_on_plateau" in codes(answer)) == (gap == 3)


@pytest.mark.allow_warnings("failing_region")
def test_indices_are_over_the_whole_ranges_if_a_corner_fails():
    P = sobol(48, 2)
    fails = P.sum(axis=1) > 1.4
    model = gpp.AutoGP(cube(2)).fit(P[~fails], P[~fails] @ [2, 1])
    answer = gpp.estimate(model, gpp.Sensitivity(), failed=P[fails])
    assert answer.status == "answered" and answer.value == pytest.approx([0.8, 0.2], abs=0.01)
    assert codes(answer) == {"failing_region"}


@pytest.mark.slow
def test_an_answer_for_runs_that_work_holds_the_doubt_about_where_they_do():
    """The output is fitted exactly, so only the border can make the answer wrong."""
    many, held = sobol(2**16, 2, 9), []
    outputs = many[many @ [1, 0.5] <= 1].sum(axis=1)
    exact_values = [
        (gpp.Mean(), outputs.mean()),
        (gpp.Quantile(0.9), np.quantile(outputs, 0.9)),
        (gpp.Probability(above=1.2), np.mean(outputs > 1.2)),
    ]
    for P in (sobol(30, 2, seed) for seed in range(5)):
        fails = P @ [1, 0.5] > 1
        model = gpp.AutoGP(cube(2)).fit(P[~fails], P[~fails].sum(axis=1))
        for question, exact in exact_values:
            low, high = gpp.estimate(model, question, failed=P[fails]).interval
            held.append(low < exact < high and high - low < 0.4)
    assert np.mean(held) >= 0.8


def test_a_doubt_that_lies_in_one_corner_widens_the_interval_of_the_mean():
    """Each width is compared with what scikit-learn's own covariance gives for the mean."""
    P, many, excess, uneven = sobol(64, 2), sobol(512, 2, 1), [], []
    for runs in (P, P[P.sum(axis=1) < 1.3]):
        model = GaussianProcessRegressor(Matern(1.0, nu=2.5), optimizer=None)
        _, covariance = model.fit(runs, runs.sum(axis=1)).predict(many, return_cov=True)
        sds = np.sqrt(covariance.diagonal())
        width = np.ptp(gpp.estimate(model, gpp.Mean(), bounds=cube(2)).interval)
        excess.append(width / np.sqrt(covariance.mean()))
        uneven.append(np.sqrt(np.mean(sds**2)) / sds.mean())
    assert uneven[1] > 1.3 * uneven[0]
    assert excess[1] / excess[0] == pytest.approx(uneven[1] / uneven[0], rel=0.2)
