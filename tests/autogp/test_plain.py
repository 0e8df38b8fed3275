"""The plain model, against scikit-learn and against its own recipe."""

import pickle

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from gp_planning._autogp.plain import fit_plain
from gp_planning._gp.fitting import fit_recipe
from gp_planning._gp.likelihood import Likelihood
from gp_planning._space.region import Region
from tests.helpers import sobol, wavy

WIDTHS = np.array([10.0, 0.1])
REGION = Region.between(np.zeros(2), WIDTHS)
U, P = sobol(30, 2), WIDTHS * sobol(20, 2, seed=1)
X, y = WIDTHS * U, wavy(U) + 0.05 * np.random.default_rng(0).standard_normal(30)


def test_it_predicts_as_scikit_learn_does_with_the_same_kernel():
    model = pickle.loads(pickle.dumps(fit_plain(REGION, X, y[:, None])))
    (emulator,) = model.to_emulators()
    kernel = ConstantKernel(emulator.form.variance) * Matern(emulator.form.lengthscales, nu=2.5)
    theirs = GaussianProcessRegressor(kernel + WhiteKernel(emulator.new_noise), optimizer=None)
    mean, sd = theirs.fit(X, y - y.mean()).predict(P, return_std=True)
    assert np.allclose(model.predict(P, return_std=True), [mean + y.mean(), sd])


def test_its_recipe_finds_little_more():
    (emulator,) = fit_plain(REGION, X, y[:, None]).to_emulators()
    likelihood = Likelihood(emulator)
    assert 0 <= fit_recipe(emulator).log_likelihood + likelihood.value(likelihood.start) < 0.1


def test_each_output_has_its_own_runs_and_one_may_be_constant():
    Y = np.column_stack([y, np.where(np.arange(30) < 5, np.nan, y), np.full(30, 2.0)])
    model = fit_plain(REGION, X, Y, ["whole", "gappy", "flat"])
    assert [len(emulator.y) for emulator in model.to_emulators()] == [30, 25, 30]
    assert model.predict(P)[:, 2] == pytest.approx(2.0)
