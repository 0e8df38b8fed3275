"""The input that has levels with costs, and its nested pilot."""

import pickle

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._space.space import region_of
from tests.levels import SPACE


@pytest.mark.parametrize(
    ("fidelity", "top"),
    [
        (gpp.Fidelity(costs={40: 25, 5: 1}), 40),
        (gpp.Fidelity(costs={0.1: 1, 0.01: 10}), 0.01),
        (gpp.Fidelity(costs={"fine": 9, "coarse": 1, "middle": 3}), "fine"),
        (gpp.Fidelity(costs={5: 1, 40: 25, 80: 99}, top=40), 40),
        (gpp.Fidelity(levels=[8, 2]), 2),
    ],
)
def test_one_predicts_at_the_top_and_may_run_at_any_level(fidelity, top):
    space = pickle.loads(pickle.dumps(gpp.Space({"x": (0, 1), "level": fidelity})))
    region = region_of(space)
    assert set(region.as_user_points(region.points(9, np.random.default_rng(0)))["level"]) == {top}
    assert space.contains(pd.DataFrame({"x": 0.5, "level": fidelity.ladder})).all()
    assert eval(repr(fidelity), {"Fidelity": gpp.Fidelity}) == fidelity


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        *(({"costs": {5: cost, 40: 25}}, "positive cost") for cost in (0, -1, np.nan, np.inf, "1")),
        ({"costs": {5: 1}}, "2 to 8 levels"),
        ({"costs": [1, 25]}, "no mapping"),
        ({"costs": {5: 1, 40: 1}}, "cost the same"),
        ({"costs": {5: 1, 40: 25}, "top": 7}, "not a level"),
        ({"top": [5, 40]}, "levels once"),
        ({}, "no levels"),
    ],
)
def test_a_bad_fidelity_is_refused(arguments, words):
    with pytest.raises(gpp.PlanningError, match=words):
        gpp.Fidelity(**arguments)


def test_a_space_has_one_fidelity():
    with pytest.raises(gpp.PlanningError, match="both a Fidelity"):
        gpp.Space([(0, 1), gpp.Fidelity(levels=[1, 2]), gpp.Fidelity(levels=[1, 2])])


@pytest.mark.parametrize("n", [1, 2, 3, 10, 17, 60, 200])
@pytest.mark.parametrize(
    "costs", [{1: 1, 2: 16}, {1: 1, 2: 4, 3: 16}, {1: 1, 2: 1.1}, {1: 1, 2: 1e6}]
)
def test_a_pilot_is_nested(n, costs):
    X = gpp.Space({"a": (0, 1), "b": (0, 1), "level": gpp.Fidelity(costs=costs)}).sample(n)
    points = [set(map(tuple, X[X.level == level][["a", "b"]].to_numpy())) for level in costs]
    assert sum(map(len, points)) == len(X) == n and points[-1]
    assert n < 10 or all(lower >= upper for lower, upper in zip(points, points[1:], strict=False))


def test_a_table_may_leave_the_level_out_but_not_make_one_up():
    region = region_of(SPACE)
    for X in ([[0.1, 0.2]], pd.DataFrame({"b": [0.2], "a": [0.1]})):
        assert region.read(X, "X").tolist() == [[0.1, 0.2, 40]]
    with pytest.raises(gpp.PlanningError, match="unknown level 7"):
        region.read([[0.1, 0.2, 7]], "X")
