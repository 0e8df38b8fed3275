"""The conformance suite passes a right adapter, and fails each way of being wrong."""

import copy
from dataclasses import replace
from types import SimpleNamespace

import gp_planning_sklearn as right
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor as GPR
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

from gp_planning._gp import registry
from gp_planning.adapter import Hyper, Recipe
from gp_planning.testing import check_adapter, unchanged
from tests.helpers import sobol, wavy

X = sobol(40, 2)
y = 3 + wavy(X) + 0.05 * np.random.default_rng(0).standard_normal(40)
KERNEL = ConstantKernel() * Matern([0.5, 0.5], nu=2.5) + WhiteKernel(0.01)


def reference(model):
    def moments(P):
        mean, sd = model.predict(P, return_std=True)
        return mean, sd**2 - model.kernel_.k2.noise_level * y.var()

    return moments


@pytest.fixture(scope="module")
def model():
    return GPR(KERNEL, normalize_y=True).fit(X, y)


@pytest.fixture
def check(model, monkeypatch):
    """Runs the suite on scikit-learn's adapter, with its emulator or its fit_copy altered."""

    def run(alter=lambda e: e, model=model, **functions):
        def read(model, **options):
            return [alter(e) for e in right.read(model, **options)]

        adapter = SimpleNamespace(read=read, **functions)
        monkeypatch.setattr(registry, "_adapter_of", lambda kind: adapter)
        check_adapter(model, reference(model))

    return run


@pytest.mark.parametrize("recipe", [{}, {"recipe": None}], ids=["recipe", "no recipe"])
@pytest.mark.parametrize("refit", [{}, {"refit": None}], ids=["refit", "no refit"])
@pytest.mark.parametrize("functions", [{}, {"fit_copy": right.fit_copy}], ids=["no copy", "copy"])
def test_any_right_combination_passes(check, recipe, refit, functions):
    check(lambda e: replace(e, **recipe, **refit), **functions)


def pull(values):
    """A prior that wants every value to be 50."""
    scores = np.log(values / 50)
    return -20 * scores @ scores, -40 * scores


ANY = Hyper(1e-9, 1e9)
WRONG_ALONE = {
    "leave out the model's own lengthscales": {"lengthscales": Hyper(1e3, 1e4)},
    "leave out the model's own signal": {"signal": Hyper(1e-9, 1e-8)},
    "leave out the model's own nugget": {"nugget": Hyper(10, 20)},
    "'median', is not": {"mean": "median"},
    "recipe gains": {"lengthscales": replace(ANY, log_prior=pull)},
    "not its density's": {"signal": replace(ANY, log_prior=lambda v: (0.0, np.ones(1)))},
}
WRONG_BESIDE_THE_LIBRARY = {
    "holds the lengthscales": {"lengthscales": None},
    "holds the signal": {"signal": None},
    "holds the nugget": {"nugget": None},
    "together": {"shared_lengthscale": True},
    "ties the nugget": {"relative_nugget": True},
}


def with_recipe(changes, **others):
    return lambda e: replace(e, recipe=replace(e.recipe, **changes), **others)


@pytest.mark.parametrize("cause", WRONG_ALONE)
@pytest.mark.parametrize("refit", [{}, {"refit": None}], ids=["refit", "no refit"])
def test_an_absurd_recipe_fails(check, cause, refit):
    with pytest.raises(AssertionError, match=cause):
        check(with_recipe(WRONG_ALONE[cause], **refit))


@pytest.mark.parametrize("cause", WRONG_BESIDE_THE_LIBRARY)
def test_a_recipe_that_is_not_the_librarys_fit_fails(check, cause):
    changes = WRONG_BESIDE_THE_LIBRARY[cause]
    with pytest.raises(AssertionError, match=cause):
        check(with_recipe(changes))
    with pytest.raises(AssertionError, match=cause):
        check(with_recipe(changes, refit=None), fit_copy=right.fit_copy)


def test_a_recipe_must_follow_the_models_mean(check):
    with pytest.raises(AssertionError, match="holds the mean"):
        check(with_recipe({"mean": "fixed"}))
    with pytest.raises(AssertionError, match="takes the outputs' mean"):
        check(lambda e: replace(e, mean=0.0))


@pytest.mark.parametrize(
    "refit, cause", [({}, "frees the lengthscales"), ({"refit": None}, "recipe gains")]
)
def test_a_recipe_that_frees_what_the_model_holds_fails(check, refit, cause):
    frozen = GPR(KERNEL, normalize_y=True, optimizer=None).fit(X, y)
    check(model=frozen, fit_copy=right.fit_copy)
    free = Recipe(ANY, ANY, ANY, mean="sample")
    with pytest.raises(AssertionError, match=cause):
        check(lambda e: replace(e, recipe=free, **refit), model=frozen)


def stretched(e, factor):
    form = replace(e.form, lengthscales=factor * e.form.lengthscales)
    return replace(e, covariance=form, form=form)


WRONG_REFITS = {
    "ignores its rows": lambda e, rows: e,
    "takes the first rows": lambda e, rows: e.refit(np.arange(len(rows))),
    "moves the inputs": lambda e, rows: replace(e.refit(rows), X=2 * e.X[rows]),
    "too short": lambda e, rows: stretched(e.refit(rows), 0.02),
    "too long": lambda e, rows: stretched(e.refit(rows), 50),
}


@pytest.mark.parametrize("name", WRONG_REFITS)
@pytest.mark.parametrize("recipe", [{}, {"recipe": None}], ids=["recipe", "no recipe"])
def test_a_wrong_refit_fails(check, name, recipe):
    with pytest.raises(AssertionError, match="refit (gave|lowered)"):
        check(lambda e: replace(e, refit=lambda rows: WRONG_REFITS[name](e, rows), **recipe))


def only_conditions(e):
    def refit(rows):
        return replace(e, **{k: getattr(e, k)[rows] for k in ("X", "y", "noise", "given_noise")})

    return replace(e, refit=refit)


def test_a_refit_that_does_not_train_fails(check):
    with pytest.raises(AssertionError, match="but refit holds"):
        check(only_conditions)
    with pytest.raises(AssertionError, match="refit keeps the hyperparameters"):
        check(lambda e: replace(only_conditions(e), recipe=None), fit_copy=right.fit_copy)


def untrained(model, X, Y, names):
    held = clone(model).set_params(kernel=model.kernel_, optimizer=None)
    return held.fit(X, Y[:, 0]).set_params(optimizer=model.optimizer)


def frozen(model, X, Y, names):
    return untrained(model, X, Y, names).set_params(optimizer=None)


def in_place(model, X, Y, names):
    return copy.deepcopy(model.fit(X, Y[:, 0]))


WRONG_COPIES = {
    "the model itself": lambda model, X, Y, names: model,
    "the old runs": lambda model, X, Y, names: copy.deepcopy(model),
    "unfitted": lambda model, X, Y, names: clone(model),
    "other outputs": lambda model, X, Y, names: clone(model).fit(X, 2 * Y[:, 0]),
    "another kernel": lambda model, X, Y, names: GPR(RBF() + WhiteKernel()).fit(X, Y[:, 0]),
    "untrained": untrained,
    "frozen": frozen,
    "in place": in_place,
}


@pytest.mark.parametrize("name", WRONG_COPIES)
@pytest.mark.parametrize("recipe", [{}, {"recipe": None}], ids=["recipe", "no recipe"])
def test_a_wrong_fit_copy_fails(check, model, name, recipe):
    with pytest.raises(AssertionError, match="fit_copy|These changed"):
        check(lambda e: replace(e, **recipe), copy.deepcopy(model), fit_copy=WRONG_COPIES[name])


def test_a_misread_model_fails(check):
    with pytest.raises(AssertionError, match="mean is off"):
        check(lambda e: replace(e, y=e.y + 1, recipe=None, refit=None))


def test_unchanged_names_what_changed():
    settings = {"values": np.zeros(3)}
    with pytest.raises(AssertionError, match="values"), unchanged(settings):
        settings["values"][1] = 1
