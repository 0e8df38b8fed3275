"""gp_planning.adapter is all that a plugin needs, and does what it says."""

import ast
import importlib
from dataclasses import replace

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

import gp_planning as gpp
from gp_planning import adapter
from tests.helpers import BORDERLINE, ROOT, allow_warnings, sobol, wavy

PLUGINS = ["gp_planning_sklearn", "gp_planning_gpytorch"]
X, P = sobol(20, 2), sobol(15, 2, 1)
NOISE = np.linspace(1e-4, 1e-2, 20)


def imported_names(path):
    """The dotted name of everything that a file imports, wherever in the file."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def emulator(y, **options):
    form = adapter.Form("matern", [0.4, 0.9], 3.0, 2.5)
    return adapter.Emulator(form, X, y, NOISE, NOISE, **options)


@pytest.mark.parametrize("plugin", PLUGINS)
def test_a_plugin_imports_only_the_kit(plugin):
    paths = (ROOT / "adapters" / plugin).rglob("*.py")
    names = {name for path in paths for name in imported_names(path)}
    ours = {name for name in names if name.partition(".")[0] == "gp_planning"}
    assert ours and not ours - {f"gp_planning.adapter.{name}" for name in adapter.__all__}


@pytest.mark.parametrize("plugin", PLUGINS)
def test_a_plugin_fits_the_protocol(plugin):
    assert isinstance(importlib.import_module(plugin), adapter.FittingAdapter)


@pytest.mark.parametrize("mean", [0.0, 5.0, lambda A: 3 * A[:, 0]], ids=["zero", "level", "trend"])
@pytest.mark.parametrize("logarithm", [False, True], ids=["plain", "log"])
def test_the_exact_posterior_is_scikit_learns(mean, logarithm):
    z, prior = wavy(X), mean if callable(mean) else lambda A: mean
    kernel = ConstantKernel(3.0) * Matern([0.4, 0.9], nu=2.5)
    model = GaussianProcessRegressor(kernel, alpha=NOISE, optimizer=None).fit(X, z - prior(X))
    expected, sd = model.predict(P, return_std=True)
    ours = emulator(z, mean=mean)
    if logarithm:
        ours = replace(ours, y=np.exp(z), transform=adapter.Transform("log", np.log, np.exp))
    our_mean, variance = adapter.exact_posterior(ours, P)
    assert our_mean == pytest.approx(expected + prior(P)) and variance == pytest.approx(sd**2)


def test_an_adapters_warnings_reach_the_user_word_for_word():
    plain = gpp.PlanningWarning("plain", "A set {a, b} and {value}.")
    rich = adapter.model_warning("rich", "Odd {x}.", "Mend {it}.", value=3, inputs=["x_{1}"])
    with allow_warnings("plain", "rich", *BORDERLINE) as emitted:
        check = gpp.diagnose(emulator(wavy(X), warnings=(plain, rich)))
    assert {plain, rich} <= set(emitted) & set(check.warnings)
    kept = check.warnings[check.warnings.index(rich)]
    assert (kept.message, kept.remedy) == ("Odd {x}. Mend {it}.", "Mend {it}.")
    assert (kept.value, kept.inputs) == (3, ("x_{1}",))
