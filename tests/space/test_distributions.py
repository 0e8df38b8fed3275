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
from gp_planning._space.space import region_of
from tests.helpers import BORDERLINE, python


def load():
    return stats.Normal(mu=450, sigma=100)


FROZEN = stats.norm(450, 100)
# Each with the distribution function that it should have.
DISTRIBUTIONS = {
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


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_a_distribution_is_the_same_in_every_copy(name):
    make, cdf = DISTRIBUTIONS[name]
    distribution = make()
    space = gpp.Space([distribution])
    users_copies = [
        copy.copy(distribution),
        copy.deepcopy(distribution),
        pickle.loads(cloudpickle.dumps(distribution)),
    ]
    others = [
        copy.deepcopy(space),
        pickled(space),
        *(gpp.Space([copied]) for copied in users_copies),
    ]
    for twin in (space, *others):
        assert cdf(quantiles(twin)) == pytest.approx(U, abs=1e-6)
        assert repr(twin) == repr(space)
    assert cdf(distribution.icdf(U)) == pytest.approx(U, abs=1e-6)


def test_a_distribution_may_be_built_on_a_copy():
    cdf = DISTRIBUTIONS["truncated"][1]
    space = gpp.Space([stats.truncate(copy.deepcopy(load()), 300, 700)])
    assert cdf(quantiles(space)) == pytest.approx(U)


@pytest.mark.skipif(
    not hasattr(stats, "Binomial"), reason="This SciPy has no newer discrete distribution."
)
def test_a_discrete_distribution_stays_discrete():
    space = pickled(gpp.Space([stats.Binomial(n=12, p=0.3)]))
    assert quantiles(space).tolist() == stats.binom(12, 0.3).ppf(U).tolist()


@pytest.mark.allow_warnings(*BORDERLINE)
@pytest.mark.parametrize("name", ["normal", "exp"])
def test_a_model_keeps_its_distributions(name):
    make, cdf = DISTRIBUTIONS[name]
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
    spaces = [gpp.Space([make()]) for make, _ in DISTRIBUTIONS.values()]
    drawn = run_tasks(lambda _, space: space.sample(5), None, spaces, n_jobs=2)
    assert np.array(drawn) == pytest.approx(np.array([space.sample(5) for space in spaces]))
    (tmp_path / "spaces").write_bytes(pickle.dumps(spaces))
    program = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')))"
    assert python("-c", program, tmp_path / "spaces").strip() == repr(spaces)


def lognormal():
    return stats.exp(stats.Normal(mu=2, sigma=0.5))


LOGNORMAL = stats.lognorm(0.5, 0, np.e**2)
NESTED = {
    "exp": (lognormal, LOGNORMAL.cdf),
    "log of exp": (lambda: stats.log(lognormal()), stats.norm(2, 0.5).cdf),
    "reciprocal": (lambda: 1 / lognormal(), lambda x: LOGNORMAL.sf(1 / x)),
    "power of ten": (lambda: 10 ** (load() / 500), lambda x: FROZEN.cdf(500 * np.log10(x))),
    "shifted exp": (lambda: 3 * lognormal() + 1, lambda x: LOGNORMAL.cdf((x - 1) / 3)),
    "truncated exp": (
        lambda: stats.truncate(lognormal(), 4, 9),
        lambda x: (LOGNORMAL.cdf(x) - LOGNORMAL.cdf(4)) / (LOGNORMAL.cdf(9) - LOGNORMAL.cdf(4)),
    ),
    "mixed exp": (
        lambda: stats.Mixture([lognormal(), load()]),
        lambda x: (LOGNORMAL.cdf(x) + FROZEN.cdf(x)) / 2,
    ),
}


@pytest.mark.parametrize("name", NESTED)
def test_a_distribution_that_was_never_used_is_the_same_in_every_copy(name):
    """SciPy caches methods on first use, which hides what a copy of a fresh one loses."""
    make, cdf = NESTED[name]
    u, at = (
        np.array([0.1, 0.7]),
        lambda distribution: region_of(gpp.Space([distribution])).types[0].quantile(u),
    )
    for copied in (copy.deepcopy, pickled, clone):
        assert cdf(at(copied(gpp.AutoGP([make()])).bounds[0])) == pytest.approx(u, abs=1e-6)
    assert cdf(at(copy.deepcopy(make()))) == pytest.approx(u, abs=1e-6)
    assert cdf(pickled(gpp.AutoGP([make()])).bounds[0].icdf(u)) == pytest.approx(u, abs=1e-6)


FRACTIONS = stats.rv_discrete(values=([0.15, 0.3, 0.65], [0.3, 0.4, 0.3]))


@pytest.mark.parametrize(
    ("distribution", "values", "weights"),
    [
        (FRACTIONS, [0.15, 0.3, 0.65], [0.3, 0.4, 0.3]),
        (FRACTIONS(), [0.15, 0.3, 0.65], [0.3, 0.4, 0.3]),
        (FRACTIONS(loc=0.7), [0.85, 1.0, 1.35], [0.3, 0.4, 0.3]),
        (stats.binom(2, 0.5, 0.1), [0.1, 1.1, 2.1], [0.25, 0.5, 0.25]),
        (stats.binom(n=2, p=0.5, loc=-0.3), [-0.3, 0.7, 1.7], [0.25, 0.5, 0.25]),
    ],
)
def test_a_discrete_distribution_keeps_values_that_are_not_whole(distribution, values, weights):
    space = gpp.Space([(1, 3), distribution])
    X = space.sample(20)
    drawn, counts = np.unique(X[:, 1], return_counts=True)
    assert drawn == pytest.approx(values) and counts / 20 == pytest.approx(weights)
    assert space.contains(X).all() and not space.contains([[2, 0.5]]).any()


@pytest.mark.parametrize(
    "joint",
    [
        stats.multivariate_t([1, 2], [[1, 0.5], [0.5, 1]]),
        stats.dirichlet([1, 2]),
        stats.gaussian_kde(np.random.default_rng(0).random((2, 9))),
    ],
)
def test_a_joint_distribution_is_refused_with_the_way_to_sample_it(joint):
    kernel, X = gpp.kernels.SquaredExponential([1.0, 1.0]), np.eye(2)
    for call in (
        lambda: gpp.next_points(kernel, inputs=joint),
        lambda: gpp.next_points(kernel, bounds=joint),
        lambda: gpp.Space(joint),
        lambda: gpp.Space({"both": joint}),
        lambda: gpp.AutoGP(joint).fit(X, [1, 2]),
    ):
        with pytest.raises(gpp.PlanningError, match=r"joint distribution.*inputs=distribution\.r"):
            call()
