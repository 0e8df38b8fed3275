"""OpenTURNS's two kinds of kriging result."""

import numpy as np
import pytest

import gp_planning as gpp
from gp_planning._gp.reading import read_problem
from gp_planning.testing import check_adapter
from tests.helpers import BORDERLINE, codes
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
