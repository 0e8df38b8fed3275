"""The parts of the error by level, and the order in which further runs lower them."""

import itertools

import numpy as np
import pytest

from gp_planning._forecast.allocation import Allocation
from gp_planning._forecast.parts import Parts, parts_of
from gp_planning._gp.reading import read_problems
from gp_planning._space.ladder import ladder_of
from gp_planning._space.space import region_of
from tests.levels import SPACE, fitted, useless

LADDER, IN_HAND = ladder_of(region_of(SPACE)), np.array([40, 10])


def allocation(variances, first=0):
    parts = Parts(np.array(variances), np.array([0.6, 1.2]), IN_HAND)
    return parts, Allocation.greedy(LADDER, IN_HAND, [parts], first)


@pytest.mark.parametrize("variances", [(1.0, 1.0), (1.0, 0.02), (0.05, 1.0)])
@pytest.mark.parametrize("cost", [100, 400, 1500])
def test_no_other_mix_of_that_cost_does_much_better(variances, cost):
    parts, greedy = allocation(variances)
    more = greedy.counts(greedy.affordable(cost))
    spent = more @ LADDER.prices
    others = np.array([[spent - 16 * top, top] for top in range(int(spent // 16) + 1)])
    assert cost - 16 <= spent <= cost
    assert parts.variance(more) <= 1.03 * parts.variance(others).min()


def test_runs_at_the_top_alone_are_counted_to_the_same_variance():
    parts, greedy = allocation((1.0, 0.1))
    wanted = parts.variance(greedy.more(100))
    enough = next(k for k in itertools.count() if parts.variance_with_top_runs(k) <= wanted)
    assert parts.variance_with_top_runs(20) == pytest.approx(parts.variance(np.array([0, 20])))
    assert parts.variance_with_top_runs(390) == pytest.approx(10**-2.4 + 0.1 * 40**-2.4)
    assert greedy.top_only(100) == enough and 16 * enough > 2 * greedy.cost(100)


def test_a_useless_level_gets_no_runs_and_missing_top_runs_come_first():
    assert allocation((0.0, 1.0))[1].counts(50).tolist() == [0, 50]
    assert allocation((1.0, 1e-6), first=4)[1].counts(10).tolist() == [6, 4]


def test_the_parts_show_which_level_holds_the_error():
    shares = [
        parts_of(read_problems(model)[0]).variances
        for model in (fitted(25, 14), fitted(50, 24, useless))
    ]
    assert shares[0][0] > 3 * shares[0][1] and shares[1][0] < 0.01 * shares[1][1]
