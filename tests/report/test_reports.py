import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gp_planning as gpp
from gp_planning.kernels import SquaredExponential
from tests.helpers import BORDERLINE, fit, quick_plan, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
X = sobol(24, 2)
FRAME = pd.DataFrame(X, columns=["<i>a</i>", r"$\broken{$"])
DATA = {"X": FRAME, "y": pd.Series(wavy(X), name="cost in $ or $^")}
KERNEL = SquaredExponential([0.5, 1])
RESULTS = {
    "plan": lambda m: quick_plan(m, nrmse=0.01, **DATA),
    "r2": lambda m: quick_plan(m, r2=0.9999, holdout=(1 - X, wavy(1 - X)), **DATA),
    "tolerance": lambda m: quick_plan(m, tolerance=0.01, holdout=(1 - X, wavy(1 - X)), **DATA),
    "met": lambda m: quick_plan(m, rmse=50),
    "out of reach": lambda m: quick_plan(m, nrmse=1e-10),
    "rauv": lambda m: quick_plan(m, rauv=0.002, bootstrap=3),
    "bare": lambda m: quick_plan(KERNEL),
    "unresolved": lambda m: quick_plan(SquaredExponential([1e-10])),
    "too small": lambda m: quick_plan(fit(X[:4], wavy(X[:4]))),
    "outputs": lambda m: quick_plan(fit(X, np.column_stack([wavy(X), X[:, 0]]))),
    "diagnosis": lambda m: gpp.diagnose(m, holdout=(1 - X, wavy(1 - X)), **DATA),
    "spectrum": gpp.spectrum,
    "bootstrap": lambda m: gpp.blhs_bootstrap(m, n_replicates=5),
    "robust": lambda m: gpp.robust_n(KERNEL, prior=[(0.1, 1)] * 2, n_draws=200),
    "fixed": gpp.fix_inputs,
    "paths": lambda m: gpp.sample_paths(m, along=1),
    "effects": lambda m: gpp.main_effects(m, **DATA),
    "answer": lambda m: gpp.estimate(m, gpp.Quantile(0.5), bounds=[(0, 1)] * 2, **DATA),
    "step": lambda m: next(gpp.sequential_design(wavy, dict.fromkeys(FRAME, (0, 1)))),
}


@pytest.fixture(scope="module")
def model():
    return fit(FRAME, DATA["y"])


@pytest.mark.allow_warnings(
    "out_of_reach", "unresolved_spectrum", "pilot_too_small", "parametric_bootstrap"
)
@pytest.mark.parametrize("name", RESULTS)
def test_every_result_prints_plots_and_serialises(model, name):
    result, ax = RESULTS[name](model), Figure().subplots()
    assert str(result).splitlines()[0].endswith(".") and " nan" not in str(result)
    assert "<i>" not in result._repr_html_() and "<strong>" in result._repr_html_()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["format_version"] == 1
    assert result.plot(ax) is ax and ax.has_data()
    ax.figure.draw_without_rendering()


def test_the_report_gives_the_answer_first_and_then_its_evidence(model):
    plan = RESULTS["plan"](model)
    first, rest = plan.details.split("\n", 1)
    assert first == f"Make about {plan.n_more} more runs ({plan.n} in all) to reach NRMSE 0.01."
    labels = ["Target", "Present error", "90% interval", "Theoretical bound", "Region"]
    assert sorted(labels, key=rest.index) == labels


def test_the_main_picture_draws_the_stored_numbers(model):
    plan = RESULTS["plan"](model)
    lines = {line.get_label().split(",")[0]: line for line in plan.plot().lines}
    assert np.array_equal(lines["Forecast"].get_ydata(), plan.curve.error, equal_nan=True)
    assert list(lines["Measured"].get_xdata()) == [12, 24]
    assert lines["Answer"].get_xydata().tolist() == [[plan.n, 0.01]]
    assert lines["10 runs per input"].get_xdata()[0] == 20 and "Theoretical bound" in lines


def test_a_design_is_drawn_in_order():
    ax = gpp.plot_design(FRAME[:5], Figure().subplots())
    assert [text.get_text() for text in ax.texts] == list("12345")
    assert ax.texts[2].get_position() == tuple(X[2])
