"""A model that cannot serve in the loop is refused before a run is spent, and no other."""

import numpy as np
import pytest
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import RegressorChain
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gp_planning as gpp
from tests.helpers import BORDERLINE, cube, sobol, wavy

BOX = {"gap": (0, 1), "load": (0, 1)}


def regressor(lengths=1.0):
    return GaussianProcessRegressor(Matern(lengths, "fixed"), alpha=1e-6)


def transformed(func, inverse):
    return TransformedTargetRegressor(regressor(), func=func, inverse_func=inverse)


def scaling(column):
    return make_column_transformer((StandardScaler(), [column]), remainder="passthrough")


UNFIT = {
    "no Gaussian process": (Ridge(), "Ridge cannot be fitted"),
    "a kernel": (RBF(), "no run was made"),
    "other inputs": (regressor([1.0, 1.0, 1.0]), "these 2 inputs"),
    "another column": (make_pipeline(scaling("span"), regressor()), "column"),
    "more folds than runs": (GridSearchCV(regressor(), {"alpha": [1e-6]}, cv=12), "n_initial"),
    "a search that keeps no model": (
        GridSearchCV(regressor(), {"alpha": [1e-6]}, cv=2, refit=False),
        "refit",
    ),
    "a chain": (RegressorChain(regressor()), "RegressorChain"),
}
# Each model, with outputs that it suits.
SOUND = {
    "a named column": (make_pipeline(scaling("load"), regressor()), wavy),
    "large outputs": (
        transformed(lambda y: np.log(y - 273), lambda z: np.exp(z) + 273),
        lambda X: 280 + wavy(X),
    ),
    "negative outputs": (
        transformed(lambda y: np.log(-y), lambda z: -np.exp(z)),
        lambda X: wavy(X) - 9,
    ),
    "a field": (
        TransformedTargetRegressor(regressor(), transformer=PCA(4), check_inverse=False),
        lambda X: np.sin(X @ np.linspace([0, 1], [2, 0], 6).T),
    ),
}


@pytest.mark.parametrize("name", UNFIT)
def test_a_model_that_cannot_be_fitted_is_refused_at_once(name, tmp_path):
    model, cause = UNFIT[name]
    with pytest.raises(gpp.PlanningError, match=cause):
        gpp.sequential_design(wavy, BOX, model=model, log=tmp_path / "runs.csv")
    assert not list(tmp_path.iterdir())


@pytest.mark.allow_warnings(*BORDERLINE)
@pytest.mark.parametrize("name", SOUND)
def test_a_model_is_not_refused_for_the_outputs_that_it_is_tried_on(name):
    model, outputs = SOUND[name]

    def simulator(P):
        return outputs(np.asarray(P))

    (step,) = gpp.sequential_design(simulator, BOX, model=model, n_initial=8, max_runs=8)
    assert step.stop_reason == "budget" and type(step.model) is type(model)
    assert np.allclose(step.model.predict(step.X), simulator(step.X), atol=0.01)


def test_text_needs_an_encoder():
    with pytest.raises(gpp.PlanningError, match="encoder in front"):
        gpp.sequential_design(
            wavy, BOX | {"wood": gpp.Categorical(["oak", "ash"])}, model=regressor()
        )


def test_botorch_models_are_tried_too():
    torch, models = pytest.importorskip("torch"), pytest.importorskip("botorch.models")
    X = torch.tensor(sobol(8, 2))
    gpp.sequential_design(wavy, cube(2), model=models.SingleTaskGP(X, torch.sin(3 * X)))
    with pytest.raises(gpp.PlanningError, match="cannot be refitted"):
        gpp.sequential_design(wavy, cube(2), model=models.SingleTaskVariationalGP(X, X[:, :1]))
