"""Correlated inputs: their forms, and that pilots, errors, answers and files honour them."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

import gp_planning as gpp
from gp_planning._space.space import region_of
from tests.helpers import BORDERLINE, codes

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
INPUTS = {"load": stats.lognorm(0.5), "span": (2, 4), "gap": gpp.Log(1, 100)}
MATRIX = np.array([[1, 0.7, -0.4], [0.7, 1, 0], [-0.4, 0, 1]])
MEAN, COVARIANCE = [1, 2], [[4, -1.6], [-1.6, 1]]
JOINT = stats.multivariate_normal(MEAN, COVARIANCE)


def points(space):
    return region_of(space).points(2**13, np.random.default_rng(0))


@pytest.mark.parametrize(
    "correlation",
    [
        MATRIX,
        {("load", "span"): 0.7, ("gap", "LOAD"): -0.4},
        {"load": {"span": 0.7, "gap": -0.4}},
        pd.DataFrame(MATRIX, list(INPUTS), list(INPUTS)).iloc[::-1, [1, 2, 0]],
    ],
    ids=["matrix", "pairs", "nested", "frame"],
)
def test_points_have_the_margins_and_the_rank_correlations(correlation):
    X = points(copy.deepcopy(gpp.Space(INPUTS, correlation=correlation)))
    assert stats.spearmanr(X).statistic == pytest.approx(MATRIX, abs=0.003)
    margins = INPUTS["load"], stats.uniform(2, 2), stats.loguniform(1, 100)
    assert max(stats.kstest(x, m.cdf).statistic for x, m in zip(X.T, margins, strict=True)) < 0.004


def test_a_multivariate_normal_keeps_its_covariance_alone_or_among_other_inputs():
    named = gpp.Space({"k": (0, 1), ("a", "b"): JOINT})
    for X in points(pickle.loads(pickle.dumps(gpp.Space(JOINT)))), points(named)[:, 1:]:
        assert np.cov(X.T) == pytest.approx(np.array(COVARIANCE), abs=0.01)
        assert X.mean(axis=0) == pytest.approx(MEAN, abs=0.002)
    assert named.names == ("k", "a", "b") and "correlation=" in repr(named)


def test_a_pilot_is_correlated_and_still_has_a_run_in_each_slice():
    X = gpp.Space(INPUTS, correlation=MATRIX).sample(40)
    assert X.corr("spearman").to_numpy() == pytest.approx(MATRIX, abs=0.1)
    assert sorted((X["span"] - 2) // 0.05) == list(range(40))


def test_the_error_is_averaged_over_the_correlated_inputs():
    X = gpp.Space(JOINT).sample(20)
    model = GaussianProcessRegressor(Matern([4.0, 2.0], nu=2.5), optimizer=None).fit(X, X[:, 0])
    exact = np.sqrt(np.mean(model.predict(JOINT.rvs(10**5, 0), return_std=True)[1] ** 2))
    assert gpp.rauv(model, X, inputs=JOINT) == pytest.approx(exact, rel=0.05)
    assert gpp.rauv(model, X, inputs=[stats.norm(1, 2), stats.norm(2, 1)]) > 1.3 * exact


@pytest.mark.slow
def test_runs_that_follow_a_strong_correlation_are_no_fault():
    space = gpp.Space([(0, 1)] * 3, correlation={(0, 1): 0.95})
    model = gpp.AutoGP(space).fit(X := space.sample(30), np.sin(4 * X[:, 0]) + X[:, 1] * X[:, 2])
    many = points(space)
    error = model.predict(many) - np.sin(4 * many[:, 0]) - many[:, 1] * many[:, 2]
    plan = gpp.recommend_n(model)
    assert codes(plan) <= set(BORDERLINE) and "x0 with x1 0.95" in " ".join(plan.details.split())
    assert plan.present_interval[0] / 2 < np.sqrt(np.mean(error**2)) < plan.present_interval[1]
    assert stats.spearmanr(gpp.next_points(model, 20)).statistic[0, 1] > 0.7


def test_an_answer_follows_the_models_order_of_inputs_and_survives_its_file(tmp_path):
    space = gpp.Space({("a", "b"): JOINT, "idle": (0, 1)})
    X = space.sample(30)[["idle", "b", "a"]]
    model = gpp.AutoGP(space).fit(X, X["a"] + X["b"])
    model.save(tmp_path / "m.json")
    question, exact = gpp.Probability(above=5), stats.norm(3, np.sqrt(4 + 1 - 3.2)).sf(5)
    for one in (model, gpp.load(tmp_path / "m.json")):
        found = gpp.estimate(one, question)
        assert found.value == pytest.approx(exact, rel=0.02)
        assert found.inputs[1].correlations == (("a", pytest.approx(6 / np.pi * np.arcsin(-0.4))),)


MIXED = {"a": (0, 1), "b": (0, 1), "c": (0, 1), "kind": gpp.Categorical(["x", "y"])}


@pytest.mark.parametrize(
    ("correlation", "words"),
    [
        (np.eye(3), r"shape \(3, 3\).*4 inputs"),
        (2 * np.eye(4), "a with itself is 2.0.*covariances"),
        (np.eye(4) + np.eye(4, k=1) / 2, "b and a is 0.0, and also 0.5.*symmetric"),
        (np.full((4, 4), np.nan), "NaN"),
        ({("a", "b"): 1.2}, "a and b is 1.2.*between -1 and 1"),
        ({("a", "b"): "high"}, "between -1 and 1"),
        ({("a", "b"): -1}, "^a, b are perfectly correlated"),
        ({("a", "b"): 0.9, ("b", "c"): 0.9}, "among a, b, c cannot all hold.*positive definite"),
        ({("a", "z"): 0.5}, "'z' is not there"),
        ({"a": 0.5}, "no pair"),
        ({("a", "kind"): 0.5}, "kind .* levels have no order"),
    ],
)
def test_what_is_no_correlation_is_refused_with_its_cause(correlation, words):
    with pytest.raises(gpp.PlanningError, match=words):
        gpp.Space(MIXED, correlation=correlation)


@pytest.mark.parametrize(
    ("inputs", "correlation", "words"),
    [
        ({"both": JOINT}, None, "for 2 input"),
        ({("a", "b"): JOINT, "a": (0, 1)}, None, "a is named twice"),
        ({("a", "b"): JOINT}, {("a", "b"): 0.1}, "given by their distribution too"),
        (stats.multivariate_normal(cov=np.ones((2, 2)), allow_singular=True), None, "perfectly"),
        (stats.multivariate_normal(cov=[[1, 0.5], [0.1, 1]]), None, "not symmetric"),
    ],
)
def test_so_is_a_joint_normal_that_will_not_do(inputs, correlation, words):
    with pytest.raises(gpp.PlanningError, match=words):
        gpp.Space(inputs, correlation=correlation)
