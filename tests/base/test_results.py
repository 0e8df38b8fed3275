import pytest

import gp_planning as gpp
from gp_planning._base.result import Result
from gp_planning.kernels import SquaredExponential
from tests.helpers import BORDERLINE, cube, fit, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
X, KERNEL = sobol(20, 2), SquaredExponential([1, 2])
RETURNED = {
    "Plan": lambda: gpp.recommend_n(KERNEL),
    "Curve": lambda: gpp.recommend_n(KERNEL).curve,
    "Diagnosis": lambda: gpp.diagnose(fit(X, wavy(X))),
    "Improvement": lambda: gpp.improve(fit(X, wavy(X)), nrmse=0.5),
    "Estimate": lambda: gpp.estimate(fit(X, wavy(X)), gpp.Mean(), bounds=cube(2)),
    "CalibrationEstimate": lambda: gpp.estimate(
        fit(X, wavy(X)), gpp.Calibration(1.0, sd=1), bounds=cube(2)
    ),
    "Step": lambda: next(gpp.sequential_design(wavy, cube(2))),
    "Spectrum": lambda: gpp.spectrum(KERNEL),
    "Bootstrap": lambda: gpp.blhs_bootstrap(X=X, y=wavy(X), n_replicates=2, method="parametric"),
    "RobustSize": lambda: gpp.robust_n(KERNEL, prior=[(1, 2)] * 2, n_draws=200),
    "FixedInputs": lambda: gpp.fix_inputs(KERNEL),
    "MainEffects": lambda: gpp.main_effects(fit(X, wavy(X))),
    "SamplePaths": lambda: gpp.sample_paths(KERNEL),
}


@pytest.mark.parametrize("name", RETURNED)
def test_a_results_type_can_be_imported(name):
    assert name in gpp.__all__ and type(RETURNED[name]()) is getattr(gpp, name)


def test_every_exported_result_is_listed():
    exported = {name: getattr(gpp, name) for name in gpp.__all__}
    results = {name for name, value in exported.items() if Result in getattr(value, "__mro__", ())}
    assert results == set(RETURNED) - {"Curve"}
