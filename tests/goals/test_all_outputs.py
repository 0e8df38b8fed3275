"""Questions about every output, along a curve, and about groups of inputs, against closed forms."""

import json
import re
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import gp_planning as gpp
from tests.helpers import BORDERLINE, codes, cube, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "constant_output")
X = sobol(20, 2)


@pytest.fixture(autouse=True)
def _closing_figures():
    yield
    plt.close("all")


@cache
def several():
    Y = pd.DataFrame({"sum": 2 * X[:, 0] + X[:, 1], "flat": 0.1, "square": X[:, 1] ** 2})
    return gpp.AutoGP(cube(2)).fit(X, Y)


@pytest.mark.parametrize(
    ("question", "exact"),
    [
        (gpp.Mean(), [1.5, 0.1, 1 / 3]),
        (gpp.Quantile(0.75), [2, 0.1, 0.5625]),
        (gpp.Sensitivity(), [[0.8, 0.2], [0, 0], [0, 1]]),
    ],
    ids=repr,
)
def test_each_output_gets_its_answer_and_a_constant_one_blocks_nothing(question, exact):
    found = gpp.estimate(several(), question)
    assert found.status == "answered" and found.value == pytest.approx(np.array(exact), abs=0.005)
    assert found.interval.shape == (*np.shape(exact), 2) and np.all(found.value[1] == exact[1])
    assert [part.output for part in found.per_output] == ["sum", "flat", "square"]
    assert [(w.code, w.output) for w in found.warnings] == [("constant_output", "flat")]
    assert [ax.get_title() for ax in found.plot().figure.axes] == ["sum", "square"]
    assert len(json.loads(json.dumps(found.to_dict(), allow_nan=False))["per_output"]) == 3
    alone = gpp.estimate(several(), question, output="square")
    assert np.array_equal(alone.interval, found.interval[2]) and "\n  square " in str(found)


@pytest.mark.allow_warnings("far_limit")
def test_an_output_that_cannot_be_told_leaves_the_others_their_answers():
    P = X[X[:, 1] < 0.85]
    Y = np.column_stack([P[:, 0], np.exp(9 * P[:, 1])])
    found = gpp.estimate(gpp.AutoGP(cube(2)).fit(P, Y), gpp.Quantile(0.95))
    assert [part.status for part in (found, *found.per_output)] == [
        "unknown",
        "answered",
        "unknown",
    ]
    assert re.match(r"The 95% quantile of each output: y0 0.9[45]\d*, y1 cannot tell", str(found))
    assert found.reason.message.startswith("y1: ")


@pytest.mark.slow
def test_the_plan_and_the_study_serve_the_output_that_needs_most():
    def simulator(P):
        return np.column_stack([P[:, 0], 0 * P[:, 0], wavy(P)])

    fitted, options = gpp.AutoGP(cube(2)).fit(X, simulator(X)), {"question": gpp.Quantile(0.9)}
    width = np.ptp(gpp.estimate(fitted, gpp.Quantile(0.9), output=2).interval) / 2
    plan = gpp.recommend_n(fitted, within=width / 3, **options)
    assert [part.n_more > 0 for part in plan.per_output] == [False, True] and plan.output == "y2"
    assert plan.estimate.value.shape == (3,) and plan.to_html().count("<img") == 4
    options |= {"within": 0.02, "batch_size": 10, "max_runs": 60}
    *_, step = gpp.sequential_design(simulator, cube(2), **options)
    exact = np.quantile(simulator(sobol(2**16, 2)), 0.9, axis=0)
    assert step.stop_reason == "target" and step.estimate.value == pytest.approx(exact, abs=0.02)


# A curve

T = np.linspace(0, 1, 21)


def arch(P):
    """It is zero at first, and its peak, x0 + x1 / 2 + x1² / (16 x0), moves with the inputs."""
    return np.outer(P[:, 0], 4 * T * (1 - T)) + np.outer(P[:, 1], T)


@cache
def curve():
    def simulator(P):
        return pd.DataFrame(arch(P)).add_prefix("v_")

    options = {"model": "curve", "max_runs": 20, "n_initial": 20, "question": gpp.Mean()}
    return next(gpp.sequential_design(simulator, cube(2), **options)).model


@pytest.mark.slow
def test_a_limit_on_a_curve_holds_at_every_point():
    many = arch(sobol(2**16, 2))
    found = gpp.estimate(curve(), gpp.Probability(above=0.9))
    assert found.value == pytest.approx(np.mean(many.max(axis=1) > 0.9), abs=0.004)
    assert found.value > 1.1 * np.mean(many > 0.9, axis=0).max() and "any point" in found.question
    named = gpp.estimate(curve(), gpp.Probability(above={"v_20": 0.9}, below={"v_10": 0.25}))
    assert named.value == pytest.approx(0.1 + 0.0625, abs=0.004)


@pytest.mark.allow_warnings("limit_on_plateau")
@pytest.mark.slow
def test_a_limit_on_a_curves_plateau_is_refused_and_one_on_its_fixed_start_is_not():
    options = {"model": "curve", "max_runs": 20, "n_initial": 20}
    (step,) = gpp.sequential_design(lambda U: arch(U).clip(0, 0.8), cube(2), **options)
    assert gpp.estimate(step.model, gpp.Probability(above=0.8)).reason.code == "limit_on_plateau"
    assert gpp.estimate(curve(), gpp.Probability(below=0, above=0.9)).status == "answered"


@pytest.mark.slow
def test_a_mean_and_a_quantile_follow_the_curve():
    mean, top = (gpp.estimate(curve(), question) for question in (gpp.Mean(), gpp.Quantile(0.9)))
    assert mean.value == pytest.approx(arch(np.full((1, 2), 0.5))[0], abs=0.002)
    assert top.value == pytest.approx(np.quantile(arch(sobol(2**16, 2)), 0.9, axis=0), abs=0.005)
    assert np.array_equal(top.plot().lines[0].get_ydata(), top.value) and not codes(top)
    assert str(top).startswith("The 90% quantile of the curve runs from 0, at v_0, to 1.")


@pytest.mark.slow
def test_indices_follow_the_curve_and_the_whole_one_has_its_own():
    found, parts = gpp.estimate(curve(), gpp.Sensitivity()), arch(np.eye(2)).T ** 2
    exact = parts[1:] / parts[1:].sum(axis=1, keepdims=True)
    for indices in (found, found.first_order):
        assert indices.value[1:] == pytest.approx(exact, abs=0.01) and not indices.value[0].any()
    assert found.overall.value == pytest.approx(parts.sum(axis=0) / parts.sum(), abs=0.01)
    assert len(found.plot().lines) == 2 and "v_20   x1" in str(found)


def test_a_users_pipeline_is_a_curve_whose_points_have_the_names_of_y():
    Y = pd.DataFrame(arch(X)).add_prefix("v_")
    inner = GaussianProcessRegressor(RBF(3.0), alpha=1e-9, optimizer=None, normalize_y=True)
    model = TransformedTargetRegressor(inner, transformer=PCA(2), check_inverse=False).fit(X, Y)
    found = gpp.estimate(model, gpp.Probability(above={"v_20": 0.9}), bounds=cube(2), X=X, y=Y)
    assert found.value == pytest.approx(0.1, abs=0.003) and found.output == "v_20"


@pytest.mark.slow
def test_a_curve_is_planned_for():
    assert gpp.recommend_n(curve(), question=gpp.Sensitivity(), within=0.02).status == "met"
    points = gpp.next_points(curve(), 3, question=gpp.Probability(above=0.9))
    assert np.median(np.abs(arch(points).max(axis=1) - 0.9)) < 0.02


# Groups

P = 8 * sobol(40, 4) - 4
COVARIANCE = np.array([[1, 0, 0.5, 0], [0, 1, 0, 0], [0.5, 0, 1, 0], [0, 0, 0, 1]])


@cache
def linear():
    return gpp.AutoGP().fit(pd.DataFrame(P, columns=list("abcd")), P @ [1, 2, 1, 1])


@pytest.mark.parametrize(
    ("groups", "exact"),
    [
        (None, {"a + c": 3, "b": 4, "d": 1}),
        ({"rest": ["d", "B"]}, {"rest": 5, "a + c": 3}),
        ({"both": ["a", "d"]}, {"both + c": 4, "b": 4}),
    ],
)
def test_correlated_inputs_share_an_index(groups, exact):
    joint = stats.multivariate_normal(np.zeros(4), COVARIANCE)
    found = gpp.estimate(linear(), gpp.Sensitivity(groups=groups), inputs=joint)
    assert found.input_names == tuple(exact) == tuple(found.groups)
    for indices in (found, found.first_order):
        assert indices.value == pytest.approx(np.array(list(exact.values())) / 8, abs=0.01)


@pytest.mark.slow
def test_so_do_those_of_a_sample_or_a_mixture():
    sample = stats.multivariate_normal(np.zeros(4), COVARIANCE).rvs(8000, 0)
    found = gpp.estimate(linear(), gpp.Sensitivity(), inputs=sample)
    assert found.groups == {"a + c": ("a", "c"), "b": ("b",), "d": ("d",)}
    assert found.value == pytest.approx([3 / 8, 4 / 8, 1 / 8], abs=0.03)
    space = gpp.Space([gpp.Share(), gpp.Share(), (0, 1)])
    fitted = gpp.AutoGP(space).fit(U := space.sample(20), U @ [3, 1, 1])
    assert gpp.estimate(fitted, gpp.Sensitivity()).value == pytest.approx([0.8, 0.2], abs=0.01)


@pytest.mark.slow
def test_a_group_holds_the_interactions_among_its_inputs():
    """Of Ishigami's function, whose first and third inputs interact."""
    U = (space := gpp.Space([(-np.pi, np.pi)] * 3)).sample(120)
    y = np.sin(U[:, 0]) * (1 + 0.1 * U[:, 2] ** 4) + 7 * np.sin(U[:, 1]) ** 2
    found = gpp.estimate(gpp.AutoGP(space).fit(U, y), gpp.Sensitivity(groups={"outer": [0, 2]}))
    assert found.value == pytest.approx([0.5576, 0.4424], abs=0.02)
    assert found.first_order.value == pytest.approx([0.5576, 0.4424], abs=0.02)


@pytest.mark.allow_warnings("dependent_inputs")
@pytest.mark.slow
def test_inputs_that_a_condition_ties_need_a_group_and_one_group_is_no_answer():
    wedge = gpp.Space([(-4, 4)] * 4, where=lambda U: U[:, 0] < U[:, 2])
    assert gpp.estimate(linear(), gpp.Sensitivity(), bounds=wedge).reason.inputs == ("a", "c")
    found = gpp.estimate(linear(), gpp.Sensitivity(groups={"tied": ["a", "c"]}), bounds=wedge)
    assert found.value == pytest.approx(np.array([2, 4, 1]) / 7, abs=0.03)
    every = stats.multivariate_normal(np.zeros(4), 0.3 + 0.7 * np.eye(4))
    assert gpp.estimate(linear(), gpp.Sensitivity(), inputs=every).status == "unknown"


@pytest.mark.parametrize(
    ("groups", "words"),
    [
        (["a", "b"], "no mapping"),
        ({"none": []}, "no inputs"),
        ({"g": ["a", "z"]}, "'g' has no such input.*'z'"),
        ({"g": ["a", "b"], "h": ["b"]}, "b is in two groups"),
        ({"a": ["b", "c"]}, "name of another input"),
    ],
)
def test_groups_that_will_not_do_are_refused(groups, words):
    with pytest.raises(gpp.PlanningError, match=words):
        gpp.estimate(linear(), gpp.Sensitivity(groups=groups))
