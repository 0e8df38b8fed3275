"""The types' measures against slow direct methods, pilots, finite spaces, and bad input."""

import copy
import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessRegressor as GPR
from sklearn.gaussian_process.kernels import RBF, Matern

import gp_planning as gpp
from gp_planning import Categorical, Integer, Log, Share, Space
from gp_planning._base.names import METHODS
from gp_planning._space.space import region_of
from gp_planning.kernels import SquaredExponential
from tests.helpers import BORDERLINE, codes, slow_after

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
RNG = np.random.default_rng(0)


def even_points(space, count=4096):
    return region_of(space).points(count, np.random.default_rng(0))


@pytest.mark.parametrize(
    "limits",
    [
        [(0, 1)] * 3,
        [(0.2, 0.7), (0, 1), (0, 0.1)],
        [(0, 0.3)] * 4,
        [(0, 1), (0, 1e-3), (0.1, 0.5), (0.05, 0.05), (0, 0.6)],
    ],
)
def test_shares_are_uniform_on_their_simplex(limits):
    low, high = np.transpose(limits)
    rest = np.random.default_rng(0).uniform(low[1:], high[1:], (400_000, len(low) - 1))
    direct = np.column_stack([1 - rest.sum(axis=1), rest])
    direct = direct[(direct[:, 0] >= low[0]) & (direct[:, 0] <= high[0])]
    ours = even_points(Space([Share(*pair) for pair in limits]))
    assert ours.sum(axis=1) == pytest.approx(1, abs=1e-12)
    for axis in np.flatnonzero(high > low):
        assert stats.ks_2samp(ours[:, axis], direct[:, axis]).statistic < 0.02


def test_many_shares_have_the_moments_of_a_dirichlet_distribution():
    points = even_points(Space([Share()] * 25))
    assert points.mean(axis=0) == pytest.approx(1 / 25, rel=0.02)
    assert points.var(axis=0) == pytest.approx(24 / (25**2 * 26), rel=0.1)


def test_a_constraint_leaves_its_own_measure():
    points = even_points(Space([(0, 1), Integer(1, 3)], where=lambda X: X[:, 0] < X[:, 1] / 3))
    assert np.bincount(points[:, 1].astype(int))[1:] / 4096 == pytest.approx(
        [1 / 6, 1 / 3, 1 / 2], abs=0.005
    )


def discrete_distributions():
    yield Integer(2, 8), np.arange(2, 9), np.ones(7)
    yield Integer(1, 40, log=True), np.arange(1, 41), np.diff(np.log(np.arange(0.5, 41)))
    yield Categorical([5, -1, 2]), np.array([-1, 2, 5]), np.ones(3)
    yield stats.binom(6, 0.3), np.arange(7), stats.binom(6, 0.3).pmf(np.arange(7))
    yield stats.poisson(2), np.arange(30), stats.poisson(2).pmf(np.arange(30))
    yield (
        stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.5, 0.3])),
        np.array([0.5, 2, 7]),
        np.array([2, 5, 3]),
    )
    if hasattr(stats, "Binomial"):
        yield stats.Binomial(n=6, p=0.3), np.arange(7), stats.binom(6, 0.3).pmf(np.arange(7))


@pytest.mark.parametrize("kernel", [RBF([2.0, 0.5]), Matern([2.0, 0.5], nu=2.5), RBF(2) + RBF(0.8)])
@pytest.mark.parametrize(("distribution", "values", "weights"), list(discrete_distributions()))
@pytest.mark.slow
def test_the_spectrum_and_rauv_of_a_discrete_input_are_those_of_direct_sums(
    kernel, distribution, values, weights
):
    nodes, node_weights = np.polynomial.legendre.leggauss(20)
    P = np.array(list(itertools.product(values, (nodes + 1) / 2)))
    w = np.outer(weights, node_weights).ravel() / weights.sum() / 2
    K = kernel(P) / kernel.diag(P)[0]
    direct = np.linalg.eigvalsh(K * np.sqrt(np.outer(w, w)))[::-1]
    assert gpp.spectrum(kernel, bounds=[distribution, (0, 1)]).leading[:5] == pytest.approx(
        direct[:5], rel=0.02
    )
    design = gpp.next_points(kernel, 5, method="space-filling", bounds=[distribution, (0, 1)])
    assert set(design[:, 0]) <= set(values)
    cross = kernel(P, design)
    left = kernel.diag(P) - np.einsum("ij,ji->i", cross, np.linalg.solve(kernel(design), cross.T))
    expected = np.sqrt(w @ left / kernel.diag(P)[0])
    assert gpp.rauv(kernel, design, bounds=[distribution, (0, 1)]) == pytest.approx(
        expected, rel=0.01
    )


def test_a_bare_kernel_takes_all_levels_to_be_one_range_apart():
    spectrum = gpp.spectrum(SquaredExponential([2.0]), bounds=[Categorical(list("abc"))])
    r = np.exp(-1 / 2)
    assert spectrum.leading == pytest.approx([(1 + 2 * r) / 3, (1 - r) / 3, (1 - r) / 3])


def test_old_and_new_distributions_mix_with_the_other_types():
    space = Space({"a": stats.Normal(mu=3, sigma=2), "b": stats.beta(2, 5), "c": Integer(0, 3)})
    points = space.sample(200)
    assert stats.kstest(points.a, stats.norm(3, 2).cdf).statistic <= 1 / 200 + 1e-9
    assert stats.kstest(points.b, stats.beta(2, 5).cdf).statistic <= 1 / 200 + 1e-9
    assert points.c.value_counts().tolist() == [50] * 4


@pytest.mark.parametrize(
    ("distribution", "shares"),
    [
        (stats.lognorm(0.08, scale=210e9), (0.001, 0.999)),
        (stats.gamma(4), (0.001, 0.999)),
        (stats.weibull_max(3), (0.001, 0.999)),
        (stats.expon(), (0, 0.999)),
        (stats.pareto(3), (0, 0.999)),
        (stats.beta(3, 3), (0, 1)),
    ],
    ids=lambda value: getattr(getattr(value, "dist", None), "name", ""),
)
def test_an_end_that_values_only_approach_is_a_tail(distribution, shares):
    region = region_of(Space([distribution]))
    assert region.box[0] == pytest.approx(distribution.ppf(shares))
    # An optimiser that moves a point to a wall gets the same ends.
    assert region.from_unit(np.array([[0.0], [1.0]]))[:, 0] == pytest.approx(
        distribution.ppf(shares)
    )


def test_lognormal_inputs_let_the_default_model_find_a_power_law():
    space = Space([stats.lognorm(0.5, scale=scale) for scale in (2e11, 3, 90, 0.1, 7)])
    X, P = space.sample(30), space.sample(200, rng=1)
    y, actual = (np.prod(A ** [-1, -2, 1, 0.5, 1.5], axis=1) for A in (X, P))
    assert np.std(gpp.AutoGP(space).fit(X, y).predict(P) - actual) < 0.002 * actual.std()


def test_points_of_discrete_distributions_keep_to_the_likely_values():
    binomials = [stats.binom(30, 0.5)] * 2
    for points in (
        Space(binomials).sample(40),
        gpp.next_points(RBF(3), 20, method="space-filling", inputs=binomials),
    ):
        assert points.std() == pytest.approx(binomials[0].std(), rel=0.3)
    assert np.median(Space([Integer(1, 10**4, log=True)]).sample(60)) < 300
    assert Space([stats.zipf(2.0), (0, 1)]).sample(10)[:, 0].tolist().count(1) == 6


def test_a_pilot_is_a_latin_hypercube_that_is_even_in_pairs_too():
    space = Space({"a": (0, 1), "b": (0, 1), "c": Log(1e-4, 1), "d": Categorical(list("xyz"))})
    points = space.sample(40)
    U = np.column_stack([points.a, points.b, np.log10(points.c) / 4 + 1])
    assert (np.arange(40) == np.sort((40 * U).astype(int), axis=0).T).all()
    assert sorted(points.d.value_counts()) == [13, 13, 14]
    usual = np.median([qmc.discrepancy(qmc.LatinHypercube(2, rng=k).random(40)) for k in range(30)])
    assert max(qmc.discrepancy(U[:, pair]) for pair in ([0, 1], [0, 2], [1, 2])) < usual
    assert np.ptp(points.groupby("d").a.mean()) < 0.1


def test_a_constrained_pilot_has_balanced_levels_and_even_projections():
    space = Space(
        {"a": (0, 1), "b": (0, 1), "c": (0, 1), "wood": Categorical(["oak", "ash", "fir"])},
        where=lambda X: (X.a < X.b) & ((X.wood != "oak") | (X.a < 0.2)),
    )
    points = space.sample(60)
    assert points.wood.value_counts().tolist() == [20] * 3
    assert len(np.unique((60 * points.c).astype(int))) >= 52
    assert stats.kstest(points.c, "uniform").statistic < 0.05


@pytest.mark.parametrize(
    ("inputs", "dtype"),
    [
        ([Integer(0, 9)] * 2, np.int64),
        ([Integer(0, 9), (0, 1)], float),
        ([Categorical(["a", "b"]), (0, 1)], object),
    ],
)
@pytest.mark.slow
def test_an_array_has_the_dtype_that_suits_all_its_columns(inputs, dtype):
    assert Space(inputs).sample(6).dtype == dtype


def test_levels_keep_their_own_type():
    points = Space(
        {"on": Categorical([True, False]), "gap": Categorical([0.5, 2.0]), "x": (0, 1)}
    ).sample(8)
    assert points.on.dtype == bool and set(points.gap) == {0.5, 2.0}


def test_a_whole_input_leaves_the_others_to_be_polished():
    """With two unrelated values of it, each gets the single best point: the middle."""
    points = gpp.optimal_design(RBF([0.01, 0.6, 0.6]), 2, bounds=[Integer(0, 1), (0, 1), (0, 1)])
    assert set(points[:, 0]) == {0, 1} and points[:, 1:] == pytest.approx(0.5, abs=0.005)


def test_shares_are_polished_within_their_simplex():
    point = gpp.optimal_design(RBF(0.7), 1, bounds=[Share()] * 3)
    assert point == pytest.approx(1 / 3, abs=0.003) and point.sum() == pytest.approx(1, abs=1e-12)


def test_polishing_stops_at_a_constraint():
    ring = Space([(-1, 1)] * 2, where=lambda X: np.hypot(*X.T) > 0.5)
    assert 0.5 < np.hypot(*gpp.optimal_design(RBF(2.0), 1, bounds=ring)[0]) < 0.505


SMALL = Space(
    {"ribs": Integer(1, 5), "mode": Categorical([0, 1, 2, 3])}, where=lambda X: X.ribs > X["mode"]
)


def small_model(n):
    X = SMALL.sample(n)
    return X, GPR(Matern(3.0, "fixed", nu=2.5), optimizer=None, normalize_y=True).fit(
        X, np.sin(X.ribs / 2) + X["mode"] / 3
    )


@pytest.mark.parametrize("method", slow_after(2, METHODS))
def test_a_finite_space_gives_its_last_points_and_then_says_that_it_ran_out(method):
    X, model = small_model(10)
    last = gpp.next_points(model, 4, method=method, bounds=SMALL)
    assert len(pd.concat([X, last]).drop_duplicates()) == 14 and SMALL.contains(last).all()
    with pytest.raises(gpp.PlanningError, match="run out: only 4 "):
        gpp.next_points(model, 5, method=method, bounds=SMALL)
    with pytest.raises(gpp.PlanningError, match="run out: only 0 "):
        gpp.next_points(model, 1, method=method, bounds=SMALL, pending=last)


@pytest.mark.allow_warnings("finite_space", "small_pilot", "collapsed_lengthscale")
@pytest.mark.slow
def test_no_size_goes_beyond_a_finite_space():
    model = small_model(10)[1]
    plan = gpp.recommend_n(model, nrmse=1e-4, bounds=SMALL)
    assert (plan.n, plan.n_safe, plan.interval[1]) == (14, 14, 14) and "finite_space" in codes(plan)
    assert plan.chance_at(14) == 1 and plan.error_at(14) == 0
    assert gpp.recommend_n(model, rauv=1e-3, bounds=SMALL).n == 14
    *_, step = gpp.sequential_design(lambda P: np.sin(P).sum(axis=1), SMALL, batch_size=3)
    assert step.stop_reason == "candidates" and len(step.X.drop_duplicates()) == len(step.y) == 14
    with pytest.raises(gpp.PlanningError, match="Only 14 distinct"):
        SMALL.sample(15)


def test_main_effects_weigh_levels_exactly_and_keep_to_a_mixture():
    space = Space({"x": (0, 1), "wood": Categorical(["oak", "ash", "fir"])})
    X = space.sample(30)
    model = gpp.AutoGP().fit(
        X, X.x + X.wood.map({"oak": 0.0, "ash": 0.1, "fir": 0.8}).astype(float)
    )
    by_level = np.var([0, 0.1, 0.8])
    effects = gpp.main_effects(model, bounds=space)
    assert effects.shares[1] == pytest.approx(by_level / (by_level + 1 / 12), abs=0.005)
    assert effects.inputs[1].levels[int(effects.x[1, effects.effects[1].argmax()])] == "fir"
    shares = Space([Share()] * 3)
    effects = gpp.main_effects(gpp.AutoGP(shares).fit(P := shares.sample(20), P[:, 0]))
    # Given one share, each of the two others is half of the rest on average.
    assert effects.effects[1] == pytest.approx((1 - effects.x[1]) / 2, abs=0.02)


def test_a_space_with_a_lambda_can_be_copied_and_pickled():
    for twin in (copy.deepcopy(SMALL), pickle.loads(pickle.dumps(SMALL))):
        pd.testing.assert_frame_equal(twin.sample(5), SMALL.sample(5))
    assert repr(SMALL).startswith("Space({'ribs': Integer(low=1, high=5), 'mode': Categorical([0,")


def test_the_simulator_gets_floats_unless_a_level_is_text():
    seen = []

    def simulator(P):
        seen.append(P)
        return [float(len(seen) % 5)]

    next(gpp.sequential_design(simulator, {"a": (0, 1), "b": Integer(1, 3)}, n_initial=2))
    assert type(seen[-1]) is np.ndarray and seen[-1].dtype == float
    step = next(
        gpp.sequential_design(
            simulator, {"a": Integer(1, 3), "b": Categorical(["u", "v"])}, n_initial=2
        )
    )
    assert seen[-1].a.dtype == np.int64 and set(step.X.b) == {"u", "v"}
    assert json.loads(json.dumps(step.to_dict()))["X"] == step.X.to_numpy().tolist()
    assert [label.get_text() for label in gpp.plot_design(step.X).get_yticklabels()] == ["u", "v"]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Log(0, 1), "no logarithm"),
        (lambda: Log(2, 1), "low below high"),
        (lambda: Log(1, np.inf), "finite"),
        (lambda: Integer(0.5, 3), "whole ends"),
        (lambda: Integer(0, 3, log=True), "no logarithm"),
        (lambda: Share(20, 70), "percentages"),
        (lambda: Categorical("steel"), "list of"),
        (lambda: Categorical(["a", "a"]), "repeated"),
        (lambda: Categorical([]), "no levels"),
        (lambda: Categorical([1, None]), "neither text"),
        (lambda: Space({}), "mapping from names"),
        (lambda: Space({"a": ["steel", "oak"]}), "Categorical"),
        (lambda: Space({"a": (1, 1)}), "held constant"),
        (lambda: Space([Share(0.6), Share(0.6)]), "cannot sum to 1"),
        (lambda: Space([Share(0, 0.4), Share(0, 0.4)]), "cannot sum to 1"),
        (lambda: Space([Share(), (0, 1)]), "only Share"),
        (lambda: Space([stats.gamma]), "missing or invalid"),
        (lambda: Space([(0, 1)], where="x < 1"), "not a function"),
        (lambda: Space([(0, 1)], where=lambda X: X[:, 0] > 2), "allows none"),
        (lambda: Space([(0, 1)], where=lambda X: X[:, 0] < 1e-4), "allows only"),
        (lambda: Space([Integer(0, 3)], where=lambda X: X[:, 0] > 3), "allows none"),
        (lambda: Space([(0, 1)], where=lambda X: X[:, 0] - 0.5), "True or False"),
        (lambda: Space([(0, 1)], where=lambda X: True), "True or False"),
        (lambda: Space({"a": (0, 1)}, where=lambda X: X["b"] > 0), "KeyError"),
        (lambda: SMALL.contains(pd.DataFrame({"ribs": [2], "mode": [1.35]})), "unknown level 1.35"),
        (lambda: gpp.spectrum(RBF(), bounds=[Categorical(["a", "b"])]), "takes numbers"),
        (lambda: gpp.spectrum(RBF(), bounds=[Share()] * 2, method="haar"), "independent inputs"),
    ],
)
def test_bad_spaces_get_the_cause_and_a_remedy(make, words):
    with pytest.raises(gpp.PlanningError, match=words):
        make()
