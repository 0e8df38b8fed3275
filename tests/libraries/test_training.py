"""Each library's fit is carried on to the optimum that the library finds when it is left to."""

import numpy as np
import pytest

import gp_planning as gpp
from tests.helpers import BORDERLINE, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "stopped_short", "untrained")
X, TEST = sobol(30, 2), sobol(200, 2, 4)
y = wavy(X) + np.abs(X[:, 0] - 0.4)


def with_gpy(is_hasty):
    GPy = pytest.importorskip("GPy")
    model = GPy.models.GPRegression(X, y[:, None], GPy.kern.Matern52(2, ARD=True))
    model.optimize(max_iters=2 if is_hasty else 1000)
    return model, lambda fitted: fitted.predict(TEST)[0][:, 0]


def with_smt(is_hasty):
    models = pytest.importorskip("smt.surrogate_models")
    model = models.KRG(corr="matern52", print_global=False)
    if is_hasty:
        model.options.update({"theta_bounds": [2.9, 3.1], "theta0": [3.0], "n_start": 1})
    model.set_training_values(X, y)
    model.train()
    model.options["theta_bounds"] = [1e-6, 20.0]
    return model, lambda fitted: fitted.predict_values(TEST)[:, 0]


def with_openturns(is_hasty):
    ot = pytest.importorskip("openturns")
    kernel, basis = ot.MaternModel([0.15] * 2, 2.5), ot.ConstantBasisFactory(2).build()
    fitter = ot.GaussianProcessFitter(ot.Sample(X), ot.Sample(y[:, None]), kernel, basis)
    if is_hasty:
        fitter.setOptimizationBounds(ot.Interval([0.1] * 2, [0.2] * 2))
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return regression.getResult(), lambda fitted: np.ravel(fitted.getMetaModel()(ot.Sample(TEST)))


@pytest.mark.parametrize("fit", [with_gpy, with_smt, with_openturns])
def test_a_fit_that_stopped_short_is_finished_and_a_converged_one_is_left(fit):
    (hasty, predict), (usual, _) = fit(True), fit(False)
    before = predict(hasty)
    assert gpp.diagnose(hasty, quick=True).training is not None
    assert predict(gpp.finish_training(hasty)) == pytest.approx(predict(usual), abs=0.01)
    assert np.array_equal(predict(hasty), before)
    assert gpp.finish_training(usual) is usual
