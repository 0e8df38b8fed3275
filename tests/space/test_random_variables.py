"""SciPy's newer distributions, against the frozen ones and their own functions, however copied."""

import copy
import pickle

import cloudpickle
import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

import gp_planning as gpp
from gp_planning._base.parallel import run_tasks
from gp_planning.space._space import region_of
from tests.helpers import BORDERLINE, python


def load():
    return stats.Normal(mu=450, sigma=100)


FROZEN = stats.norm(450, 100)
# Each with the distribution function that it should have.
LAWS = {
    "normal": (load, FROZEN.cdf),
    "truncated": (
        lambda: stats.truncate(load(), 300, 700),
        stats.truncnorm(-1.5, 2.5, 450, 100).cdf,
    ),
    "shifted and scaled": (lambda: 9 - load() / 50, stats.norm(0, 2).cdf),
    "standard": (stats.Normal, stats.norm.cdf),
    "from the standard": (lambda: 100 * stats.Normal() + 450, FROZEN.cdf),
    "exp": (lambda: stats.exp(stats.Normal(mu=2, sigma=0.5)), stats.lognorm(0.5, 0, np.e**2).cdf),
    "folded": (lambda: stats.abs(stats.Normal(mu=3, sigma=2)), stats.foldnorm(1.5, 0, 2).cdf),
    "greatest of 3": (
        lambda: stats.order_statistic(load(), r=3, n=3),
        lambda x: FROZEN.cdf(x) ** 3,
    ),
    "mixture": (
        lambda: stats.Mixture([load(), load() + 500], weights=[0.25, 0.75]),
        lambda x: 0.25 * FROZEN.cdf(x) + 0.75 * FROZEN.cdf(x - 500),
    ),
}
U = np.array([0.01, 0.3, 0.5, 0.9])


def pickled(value):
    return pickle.loads(pickle.dumps(value))


def quantiles(space):
    return region_of(space).types[0].quantile(U)


@pytest.mark.parametrize("name", LAWS)
def test_a_distribution_is_the_same_in_every_copy(name):
    make, cdf = LAWS[name]
    law = make()
    space = gpp.Space([law])
    users_copies = [copy.copy(law), copy.deepcopy(law), pickle.loads(cloudpickle.dumps(law))]
    others = [copy.deepcopy(space), pickled(space), *(gpp.Space([one]) for one in users_copies)]
    for twin in (space, *others):
        assert cdf(quantiles(twin)) == pytest.approx(U, abs=1e-6)
        assert repr(twin) == repr(space)
    assert cdf(law.icdf(U)) == pytest.approx(U, abs=1e-6)


def test_a_distribution_may_be_built_on_a_copy():
    cdf = LAWS["truncated"][1]
    space = gpp.Space([stats.truncate(copy.deepcopy(load()), 300, 700)])
    assert cdf(quantiles(space)) == pytest.approx(U)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="This SciPy has no newer discrete law.")
def test_a_discrete_distribution_stays_discrete():
    space = pickled(gpp.Space([stats.Binomial(n=12, p=0.3)]))
    assert quantiles(space).tolist() == stats.binom(12, 0.3).ppf(U).tolist()


@pytest.mark.allow_warnings(*BORDERLINE)
@pytest.mark.parametrize("name", ["normal", "exp"])
def test_a_model_keeps_its_distributions(name):
    make, cdf = LAWS[name]
    bounds = {"load": make(), "gap": (1, 3)}
    X = gpp.Space(bounds).sample(12)
    y = np.sin(3 * cdf(X["load"])) + X["gap"]
    model = gpp.AutoGP(bounds).fit(X, y)
    assert model.bounds is bounds
    expected = gpp.next_points(model, 2).to_numpy()
    for twin in (pickled(model), clone(model).fit(X, y)):
        assert gpp.next_points(twin, 2).to_numpy() == pytest.approx(expected)
    for twin in (pickled(model), copy.deepcopy(model)):
        assert cdf(twin.bounds["load"].icdf(U)) == pytest.approx(U)


@pytest.mark.slow
def test_other_processes_get_the_same_distributions(tmp_path):
    spaces = [gpp.Space([make()]) for make, _ in LAWS.values()]
    found = run_tasks(lambda _, space: space.sample(5), None, spaces, n_jobs=2)
    assert np.array(found) == pytest.approx(np.array([space.sample(5) for space in spaces]))
    (tmp_path / "spaces").write_bytes(pickle.dumps(spaces))
    program = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')))"
    assert python("-c", program, tmp_path / "spaces").strip() == repr(spaces)
