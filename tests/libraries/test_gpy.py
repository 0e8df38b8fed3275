"""GPy's regression models."""

import numpy as np
import pytest

import gp_planning as gpp
from gp_planning._gp.reading import read_problem
from gp_planning.testing import check_adapter
from tests.helpers import BORDERLINE, codes, cube
from tests.libraries.kriging import NOISY, UNIT, Y, y

GPy = pytest.importorskip("GPy")
kern = GPy.kern
pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "below_nugget")


def regression(kernel=None, y=y, normalizer=True, **options):
    kernel = kernel or kern.Matern52(3, ARD=True)
    y = y.reshape(len(y), -1)
    return GPy.models.GPRegression(UNIT, y, kernel, normalizer=normalizer, **options)


def with_fixed_noise(model, variance):
    model.likelihood.variance[:] = variance
    model.likelihood.variance.fix()
    return model


MODELS = {
    "rbf": lambda: regression(kern.RBF(3, ARD=True)),
    "isotropic": lambda: regression(kern.Matern32(3)),
    "raw outputs": lambda: regression(y=Y[:, 1], normalizer=None),
    "two outputs": lambda: regression(y=Y),
    "some inputs": lambda: regression(kern.Exponential(2, ARD=True, active_dims=[2, 0])),
    "product": lambda: regression(kern.RBF(1) * kern.RBF(2, ARD=True, active_dims=[1, 2])),
    "linear mean": lambda: regression(mean_function=GPy.mappings.Linear(3, 1)),
    "fixed noise": lambda: with_fixed_noise(regression(y=NOISY), 0.01),
    "sum": lambda: regression(kern.RBF(3) + kern.Linear(3) + kern.Bias(3)),
    "noise per run": lambda: with_fixed_noise(
        GPy.models.GPHeteroscedasticRegression(UNIT, Y[:, 1:]), 0.01 + UNIT[:, :1] / 50
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_model(name):
    model = MODELS[name]()
    model.optimize()

    def reference(P):
        mean, variance = model.predict_noiseless(P)
        return mean, np.broadcast_to(variance, mean.shape)

    check_adapter(model, reference)
    assert (read_problem(model, output=0).emulator.form is not None) == (name != "sum")


def test_a_white_kernel_is_noise_in_the_outputs_units():
    model = regression(kern.RBF(3) + kern.White(3, 0.02), y=NOISY, noise_var=0.01)
    assert read_problem(model).emulator.noise == pytest.approx((0.03 + 1e-8) * NOISY.var())


@pytest.mark.allow_warnings(*BORDERLINE, "approximate_model")
def test_a_sparse_model_is_judged_by_its_own_predictions():
    model = GPy.models.SparseGPRegression(UNIT, Y[:, 1:], Z=UNIT[:6].copy())
    model.optimize(max_iters=50)
    P = np.random.default_rng(0).random((40, 3))
    actual = np.cos(3 * P.sum(axis=1))
    check = gpp.diagnose(model, bounds=cube(3), holdout=(P, actual))
    assert check.holdout_rmse == pytest.approx(
        np.sqrt(np.mean((model.predict(P)[0][:, 0] - actual) ** 2))
    )
    assert "approximate_model" in codes(check)


@pytest.mark.allow_warnings(*BORDERLINE, "stopped_short", "untrained", "no_skill")
def test_a_model_that_was_never_optimised_is_flagged():
    assert {"stopped_short", "untrained"} <= codes(gpp.diagnose(regression()))


def test_a_bare_kernel_gives_the_answer_of_its_closed_form():
    theirs = gpp.recommend_n(kern.RBF(2, lengthscale=0.5**0.5), bounds=cube(2))
    assert theirs.n_bound == gpp.recommend_n(gpp.kernels.SquaredExponential([1, 1])).n_bound


def test_a_classifier_is_refused():
    with pytest.raises(gpp.PlanningError, match="continuous output"):
        gpp.diagnose(GPy.models.GPClassification(UNIT, (Y[:, 1:] > 0).astype(float)))


def test_each_value_of_a_parameter_has_its_own_constraint():
    model = regression()
    model.kern.lengthscale[[0]].constrain_bounded(0.1, 0.4, warning=False)
    model.kern.lengthscale[1] = 0.7
    model.kern.lengthscale[[1]].fix()
    model.optimize(max_iters=30)
    emulator = read_problem(model).emulator
    lengths = {p.input: (p.low, p.high) for p in emulator.parameters if p.role == "lengthscale"}
    assert lengths == {0: (0.1, 0.4), 2: (0, np.inf)}
    first, second, _ = emulator.refit(np.arange(20)).form.lengthscales
    assert 0.1 <= first <= 0.4 and second == pytest.approx(0.7)


def noise_on_the_diagonal(model):
    """What GPy's own factor of the runs' covariance holds beyond the kernel."""
    factor = model.posterior.woodbury_chol
    return (factor @ factor.T - model.kern.K(UNIT, UNIT.copy())).diagonal()


@pytest.mark.parametrize("index", [np.arange(32) % 3, np.arange(32)[::-1]])
def test_a_run_has_the_noise_that_its_index_names(index):
    groups = {"output_index": index[:, None]}
    model = GPy.models.GPHeteroscedasticRegression(UNIT, Y[:, 1:], Y_metadata=groups)
    model.likelihood.variance[:] = np.linspace(0.01, 0.3, model.likelihood.variance.size)[:, None]
    model.likelihood.variance[[1]].fix()
    emulator, noise = read_problem(model).emulator, noise_on_the_diagonal(model)
    assert emulator.noise == pytest.approx(noise)
    assert emulator.given_noise == pytest.approx(np.where(index == 1, noise, 1e-8))


@pytest.mark.parametrize("is_fixed", [False, True])
def test_a_kernel_may_hold_a_noise_for_each_run(is_fixed):
    white = kern.WhiteHeteroscedastic(3, len(UNIT), 0.01 + UNIT[:, 0] / 50)
    if is_fixed:
        white.fix()
    model = regression(kern.RBF(3) + white, y=NOISY)
    model.optimize(max_iters=30)
    emulator = read_problem(model).emulator
    assert emulator.noise == pytest.approx(NOISY.var() * noise_on_the_diagonal(model))
    assert emulator.noise_is_measured == is_fixed and emulator.form is not None
    with pytest.raises(gpp.PlanningError, match="noise for each run cannot be refitted"):
        gpp.sequential_design(pytest.fail, cube(3), model=model)


def test_a_fixed_matrix_is_refused():
    model = regression(kern.RBF(3) + kern.Fixed(3, 0.01 * np.eye(len(UNIT))))
    with pytest.raises(gpp.PlanningError, match="no value away from the runs"):
        gpp.diagnose(model)
