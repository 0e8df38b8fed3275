"""Tables of quantiles, held to the distributions that they stand for."""

import numpy as np
import pytest
from scipy import stats

import gp_planning as gpp
from gp_planning._stored.quantiles import SCORES, tabulate

U = (np.arange(200_000) + 0.5) / 200_000


def histogram(counts):
    return stats.rv_histogram((counts, np.arange(len(counts) + 1.0)), density=False)


def table_of(distribution):
    return tabulate("", distribution.ppf, np.ptp(distribution.ppf([0.001, 0.999])), 0.0)


@pytest.mark.parametrize(
    "counts", [[1, 0, 1], [500, 0, 0, 1, 0, 700], [9999, 0, 1], [3, 0, 1, 40, 0] * 20 + [1]]
)
def test_no_value_falls_in_a_gap(counts):
    distribution = histogram(counts)
    found = table_of(distribution).ppf(U)
    assert (distribution.pdf(found) > 0).all()
    assert np.abs(found - distribution.ppf(U)).max() < 0.01


@pytest.mark.parametrize("distribution", [stats.norm(3, 2), stats.lognorm(2), stats.t(3)])
def test_a_smooth_distribution_needs_no_further_knots(distribution):
    assert np.array_equal(table_of(distribution).scores, SCORES)


@pytest.mark.filterwarnings("ignore::gp_planning.PlanningWarning")
def test_a_model_keeps_a_gap_however_often_it_is_saved(tmp_path):
    X, path = np.linspace(0, 3, 9)[:, None], tmp_path / "model.json"
    model = gpp.AutoGP([histogram([2, 0, 1])]).fit(X, np.abs(X[:, 0] - 1.5) ** 2)
    for _ in range(2):
        model.save(path)
        model = gpp.load(path)
    assert (np.abs(model._region.types[0].quantile(U) - 1.5) >= 0.5).all()
