"""OpenTURNS's two kinds of kriging result."""

import pickle

import numpy as np
import pytest

import gp_planning as gpp
from gp_planning._gp.reading import read_problem
from gp_planning.adapter import exact_posterior
from gp_planning.testing import check_adapter
from tests.helpers import BORDERLINE, codes, cube, wavy
from tests.libraries.kriging import BOX, NOISY, UNIT, X, Y, y

ot = pytest.importorskip("openturns")
pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "below_nugget")
BASES = {
    "none": lambda: ot.Basis(),
    "constant": lambda: ot.ConstantBasisFactory(3).build(),
    "linear": lambda: ot.LinearBasisFactory(3).build(),
    "quadratic": lambda: ot.QuadraticBasisFactory(3).build(),
}


def matern(X=UNIT):
    return ot.MaternModel(np.ptp(X, axis=0) / 2, [1.0], 2.5)


def fitted(kind="regression", X=UNIT, y=y, model=None, basis="constant", noise=None):
    samples = ot.Sample(X), ot.Sample(y.reshape(len(X), -1)) if isinstance(y, np.ndarray) else y
    algorithm = ot.KrigingAlgorithm if kind == "kriging" else ot.GaussianProcessFitter
    basis = BASES[basis]() if isinstance(basis, str) else basis
    algorithm = algorithm(*samples, model or matern(np.array(X)), basis)
    if noise is not None:
        algorithm.setNoise(noise)
    algorithm.run()
    if kind != "kriging":
        algorithm = ot.GaussianProcessRegression(algorithm.getResult())
        algorithm.run()
    return algorithm.getResult()


def moments(result, nugget=0.0):
    is_old = isinstance(result, ot.KrigingResult)
    holder = result if is_old else ot.GaussianProcessConditionalCovariance(result)
    outputs = range(result.getOutputSample().getDimension())

    def reference(P):
        variances = [
            np.ravel(holder.getConditionalMarginalVariance(ot.Sample(P), j)) for j in outputs
        ]
        return np.array(result.getMetaModel()(P)), np.column_stack(variances) - nugget

    return reference


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("kind", ["regression", "kriging"])
def test_trend(kind, basis):
    result = fitted(kind, basis=basis)
    check_adapter(result, moments(result))
    assert read_problem(result).emulator.posterior is None


KERNELS = {
    "squared exponential": lambda: ot.SquaredExponential([0.5] * 3),
    "absolute exponential": lambda: ot.AbsoluteExponential([0.5] * 3),
    "exponential": lambda: ot.ExponentialModel([0.5] * 3, [1.0]),
    "product": lambda: ot.ProductCovarianceModel([ot.MaternModel([0.5], 1.5)] * 3),
    "isotropic": lambda: ot.IsotropicCovarianceModel(ot.MaternModel([0.5], 2.5), 3),
}


@pytest.mark.parametrize("name", KERNELS)
def test_kernel(name):
    result = fitted(model=KERNELS[name]())
    check_adapter(result, moments(result))
    assert read_problem(result).emulator.form is not None


@pytest.mark.parametrize("kind", ["regression", "kriging"])
def test_stated_noise_is_recovered(kind):
    noise = 0.1 + 0.3 * UNIT[:, 0]
    result = fitted(kind, y=NOISY, noise=noise)
    check_adapter(result, moments(result))
    emulator = read_problem(result).emulator
    # The library multiplies it by the variance that it then estimates.
    assert emulator.noise == pytest.approx(noise * emulator.form.variance, rel=1e-4)
    assert emulator.posterior is None
    assert emulator.given_noise == pytest.approx(noise * (kind != "kriging"), abs=1e-6)
    assert len(emulator.warnings) == (kind != "kriging")


def test_a_nugget_is_noise():
    model = matern()
    model.setNuggetFactor(1e-3)
    result = fitted(y=NOISY, model=model)
    nugget = 1e-3 * result.getCovarianceModel().getAmplitude()[0] ** 2
    check_adapter(result, moments(result, nugget))
    assert gpp.diagnose(result).noise_variance == pytest.approx(nugget)


@pytest.mark.allow_warnings(*BORDERLINE, "inexact_model")
@pytest.mark.parametrize("kind", ["regression", "kriging"])
def test_a_basis_in_raw_units(kind):
    result = fitted(kind, X=X + [0, 1e4, 1e6], basis="quadratic")
    check_adapter(result, moments(result))
    if kind == "kriging":
        assert "inexact_model" in codes(gpp.diagnose(result))


def test_independent_outputs_with_their_names():
    inputs, outputs = ot.Sample(X), ot.Sample(Y)
    inputs.setDescription(["gap", "load", "heat"])
    outputs.setDescription(["lift", "drag"])
    basis = ot.Basis([ot.SymbolicFunction(["a", "b", "c"], ["1", "1"])])
    result = fitted(
        X=inputs, y=outputs, model=ot.TensorizedCovarianceModel([matern(X)] * 2), basis=basis
    )
    check_adapter(result, moments(result))
    assert list(gpp.next_points(result, bounds=BOX, output="drag")) == ["gap", "load", "heat"]


@pytest.mark.allow_warnings(*BORDERLINE, "small_pilot", "no_skill", "extrapolation")
def test_half_of_the_runs_may_be_too_few_for_the_trend():
    result = fitted(X=UNIT[:16], y=y[:16], basis="quadratic")
    plans = [gpp.recommend_n(result, quick=True, n_jobs=n_jobs) for n_jobs in (1, 2)]
    assert len(plans[0].curve.measured) == 2
    assert plans[0].present == pytest.approx(plans[1].present)


def test_refusals_name_their_cause():
    with pytest.raises(gpp.PlanningError, match="not its metamodel"):
        gpp.diagnose(fitted().getMetaModel())
    with pytest.raises(gpp.PlanningError, match="has no fit"):
        gpp.diagnose(ot.KrigingResult())


def fitter(kind="regression", y=y, model=None, noise=None, optimise=True):
    algorithm = ot.KrigingAlgorithm if kind == "kriging" else ot.GaussianProcessFitter
    model = model or ot.MaternModel([0.4, 0.9, 3.0], [30.0], 2.5)
    algorithm = algorithm(ot.Sample(UNIT), ot.Sample(y[:, None]), model, BASES["constant"]())
    algorithm.setOptimizeParameters(optimise)
    if noise is not None:
        algorithm.setNoise(noise)
    algorithm.run()
    return algorithm


@pytest.mark.parametrize("kind", ["regression", "kriging"])
def test_some_runs_may_be_exact_among_noisy_ones(kind):
    noise = np.resize([0.0, 0.25, 4.0], len(UNIT))
    emulator = read_problem(fitter(kind, NOISY, noise=noise, optimise=False)).emulator
    assert emulator.noise == pytest.approx(noise, abs=1e-6) and emulator.posterior is None
    assert emulator.refit(np.arange(5, 25)).noise == pytest.approx(noise[5:25], abs=1e-6)


def test_each_output_has_its_own_noise():
    noise = np.column_stack([0.1 + UNIT[:, 0], np.resize([0.002, 0.01], len(UNIT))])
    model = ot.TensorizedCovarianceModel([matern()] * 2)
    model.setActiveParameter([0, 1, 2])
    matrices = ot.CovarianceMatrixCollection([ot.CovarianceMatrix(np.diag(row)) for row in noise])
    result = fitted(y=Y - Y.mean(axis=0), model=model, basis="none", noise=matrices)
    for j in range(2):
        emulator = read_problem(result, output=j).emulator
        assert emulator.given_noise == pytest.approx(noise[:, j], abs=1e-6)
        assert emulator.refit(np.arange(20)).noise == pytest.approx(noise[:20, j], abs=1e-6)


def with_given_trend(rows, nugget):
    model = ot.MaternModel([0.4, 0.9, 3.0], [7.0], 2.5)
    model.setNuggetFactor(nugget)
    trend = ot.SymbolicFunction(["a", "b", "c"], ["40 + 90 * sin(3 * b)"])
    outputs = y + 90 * np.sin(3 * UNIT[:, 1])
    samples = ot.Sample(UNIT[rows]), ot.Sample(outputs[rows, None])
    regression = ot.GaussianProcessRegression(*samples, model, trend)
    regression.run()
    return regression.getResult(), outputs[rows]


@pytest.mark.parametrize("nugget", [1e-12, 1e-3])
def test_a_trend_that_was_given_as_a_function_is_the_prior_mean(nugget):
    result, outputs = with_given_trend(np.arange(32), nugget)
    check_adapter(result, moments(result, 49 * nugget))
    emulator = pickle.loads(pickle.dumps(read_problem(result).emulator))
    assert emulator.y == pytest.approx(outputs) and emulator.posterior is None
    fewer, P = with_given_trend(np.arange(20), nugget)[0], UNIT[20:]
    mean = exact_posterior(emulator.refit(np.arange(20)), P)[0]
    assert mean == pytest.approx(np.ravel(fewer.getMetaModel()(P)))


@pytest.mark.parametrize("kind", ["regression", "kriging"])
@pytest.mark.parametrize("active", [[], [0], [1, 4]])
def test_a_refit_moves_only_the_active_parameters(kind, active):
    model = ot.MaternModel([0.4, 0.9, 3.0], [30.0], 2.5)
    model.setActiveParameter(active)
    emulator = read_problem(fitter(kind, model=model).getResult()).emulator
    before, after = (
        [*e.form.lengthscales, 0, e.form.variance]
        for e in (emulator, emulator.refit(np.arange(20)))
    )
    assert np.flatnonzero(~np.isclose(before, after)).tolist() == active
    assert emulator.is_frozen == (not active)


@pytest.mark.parametrize("kind", ["regression", "kriging"])
@pytest.mark.parametrize("as_result", [False, True])
@pytest.mark.parametrize("noise", [None, [0.25] * len(UNIT)])
@pytest.mark.parametrize("optimise", [False, True])
def test_a_refit_optimises_only_if_the_fit_did(kind, as_result, noise, optimise):
    algorithm = fitter(kind, NOISY, noise=noise, optimise=optimise)
    emulator = read_problem(algorithm.getResult() if as_result else algorithm).emulator
    after = emulator.refit(np.arange(20)).form
    is_kept = np.allclose([*after.lengthscales, after.variance], [0.4, 0.9, 3.0, 900])
    assert emulator.is_frozen == is_kept == (not optimise)


@pytest.mark.parametrize("kind", ["regression", "kriging"])
@pytest.mark.parametrize("basis", BASES)
def test_a_nearly_singular_fit_is_not_taken_for_frozen_or_noisy(kind, basis):
    smooth = np.exp(UNIT.sum(axis=1) / 4)
    result = fitted(kind, y=smooth, model=ot.SquaredExponential([1.5] * 3), basis=basis)
    emulator = read_problem(result).emulator
    assert not emulator.is_frozen and emulator.noise.max() < 1e-10 * emulator.form.variance


def test_the_loop_keeps_frozen_parameters():
    template = fitter(optimise=False).getResult()
    *_, step = gpp.sequential_design(wavy, cube(3), model=template, max_runs=17, n_initial=15)
    assert list(step.model.getCovarianceModel().getScale()) == [0.4, 0.9, 3.0]
    with pytest.raises(gpp.PlanningError, match="has 3 inputs"):
        gpp.sequential_design(wavy, cube(2), model=template)
