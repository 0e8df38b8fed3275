import numpy as np
import pytest

from gp_planning._gp import fitting
from gp_planning._gp.likelihood import Likelihood
from gp_planning.emulator import Emulator, Form, Hyper, Recipe
from tests.helpers import sobol, wavy
from tests.kernels.forms import FORMS, differences

A = sobol(6, 2)


@pytest.mark.parametrize("form", FORMS, ids=lambda form: f"{form.family}-{form.shape[0]}")
def test_likelihood_gradients_match_finite_differences(form):
    free = Hyper(1e-6, 1e6)
    recipe = Recipe(free, free, free, mean="fitted")
    emulator = Emulator(form, A, wavy(A), np.full(6, 0.1), np.zeros(6), form=form, recipe=recipe)
    loss, at = Likelihood(emulator).loss, np.array([0.1, -0.2, 0.3, 0.1])
    assert loss(at)[1] == pytest.approx(differences(lambda v: loss(v)[0], at), rel=1e-5)


def test_newton_steps_reach_the_optimum_that_lbfgs_does(monkeypatch):
    X, form, free = sobol(40, 2), Form("matern", [1.0, 1.0], 1.0, 2.5), Hyper(1e-3, 1e3)
    recipe = Recipe(free, free, free)
    emulator = Emulator(form, X, wavy(X), np.full(40, 0.1), np.zeros(40), form=form, recipe=recipe)
    expected = fitting.fit_recipe(emulator).log_likelihood
    monkeypatch.setattr(fitting, "_NEWTON_RUNS", 0)
    fit = fitting.fit_recipe(emulator)
    assert fit.converged and fit.log_likelihood == pytest.approx(expected, abs=0.01)
    assert not fitting.fit_recipe(emulator, max_iter=1).converged
