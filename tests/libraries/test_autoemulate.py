"""AutoEmulate's emulators and their wrapper, in the user's units."""

import numpy as np
import pytest
import torch

import gp_planning as gpp
from gp_planning._gp.reading import read_problems
from gp_planning.adapter import exact_posterior
from gp_planning.testing import check_adapter
from tests.helpers import BORDERLINE, codes, sobol
from tests.libraries.kriging import BOX, UNIT, X, Y

pytest.importorskip("autoemulate")
from autoemulate.emulators import TransformedEmulator  # noqa: E402
from autoemulate.emulators.gaussian_process import exact  # noqa: E402
from autoemulate.transforms import PCATransform, StandardizeTransform  # noqa: E402

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "below_nugget", "stopped_short")
x = torch.tensor(X, dtype=torch.float32)


def fitted(Y, kind=exact.GaussianProcess, y_transforms=None, **options):
    y = torch.tensor(Y, dtype=torch.float32)
    if y_transforms is None:
        model = kind(x, y, standardize_x=True, epochs=30, **options)
    else:
        model = TransformedEmulator(x, y, [StandardizeTransform()], y_transforms, kind, epochs=30)
    model.fit(x, y)
    return model


def moments(model):
    def reference(P):
        normal = model.predict(torch.tensor(P, dtype=torch.float32))
        return normal.mean.numpy(), normal.variance.numpy()

    return reference


MODELS = {
    "plain": lambda: fitted(Y),
    "correlated": lambda: fitted(Y, exact.GaussianProcessCorrelated),
    "wrapped": lambda: fitted(Y[:, :1], y_transforms=[StandardizeTransform()]),
}


@pytest.mark.parametrize("name", MODELS)
def test_model(name):
    model = MODELS[name]()
    check_adapter(model, moments(model), tolerance=1e-3)
    for problem, y in zip(read_problems(model), Y.T, strict=False):
        assert np.allclose(problem.emulator.X, X)
        assert problem.emulator.y == pytest.approx(y, abs=1e-4)


def test_the_users_runs_may_be_more_than_it_kept_and_in_another_order():
    more = np.vstack([BOX.T, X[::-1]]), np.vstack([Y[:2], Y[::-1]])[:, 0]
    plan = gpp.recommend_n(MODELS["wrapped"](), rmse=0.3, X=more[0], y=more[1], quick=True)
    assert plan.n_runs == len(X) and plan.output_sd == pytest.approx(Y[:, 0].std(), rel=1e-4)
    assert "standardised_output" not in codes(plan)


@pytest.mark.slow
def test_a_field_through_pca():
    def curves(U):
        s = np.linspace(0, 1, 20)
        return 30 * np.exp(-(1 + U[:, [0]]) * s) * np.sin((2 + U[:, [1]]) * s) + U[:, [2]] * s

    model = fitted(curves(UNIT), y_transforms=[PCATransform(3, niter=10)])
    U = sobol(64, 3, 1)
    P = BOX[:, 0] + U * np.ptp(BOX, axis=1)
    actual = np.sqrt(np.mean((moments(model)(P)[0] - curves(U)) ** 2))
    check = gpp.diagnose(model, bounds=BOX, X=X, y=curves(UNIT), holdout=(P, curves(U)))
    assert check.holdout_rmse == pytest.approx(actual, rel=0.02)


def test_an_emulator_that_is_no_gaussian_process_is_refused():
    from autoemulate.emulators import MLP

    with pytest.raises(gpp.PlanningError, match="MLP is not a Gaussian process"):
        gpp.diagnose(MLP(x, x[:, :1]))


@pytest.mark.parametrize("name", MODELS)
def test_a_finished_emulator_predicts_as_the_report_says(name):
    model, P = MODELS[name](), BOX[:, 0] + sobol(16, 3, 1) * np.ptp(BOX, axis=1)
    before = moments(model)(P)[0]
    finished = gpp.finish_training(model)
    assert type(finished) is type(model) and np.array_equal(moments(model)(P)[0], before)
    first = read_problems(finished)[0].emulator
    ours, theirs = exact_posterior(first, P)[0], moments(finished)(P)[0][:, 0]
    assert ours == pytest.approx(theirs, abs=0.01 * Y[:, 0].std())
    assert first.noise.mean() < read_problems(model)[0].emulator.noise.mean()
