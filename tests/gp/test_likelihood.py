import numpy as np
import pytest

from gp_planning._gp.likelihood import Likelihood
from gp_planning.emulator import Emulator, Hyper, Recipe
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
