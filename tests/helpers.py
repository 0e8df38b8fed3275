import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from gp_planning import PlanningWarning, recommend_n

ROOT = Path(__file__).parents[1]
G_PROTEIN = [9.09, 1.59, 1.79, 0.56]
PISTON_THETA = [1, 0.4, 0.4, 1, 3, 10, 10]
# These codes can hang on an optimiser's last digits, so they come and go between machines.
BORDERLINE = (
    "approximate_spectrum",
    "at_bound",
    "far_extrapolation",
    "fits_at_bound",
    "inflated_variance",
    "narrowly_met",
    "noise_at_bound",
    "overconfident",
    "unconverged_fits",
    "underconfident",
)
# What a fit that failed is told. Which of them it hears depends on where the optimiser gave up.
FAILED_FIT = ("collapsed_lengthscale", "no_skill", "unresolved_spectrum", "untrained")


@contextmanager
def allow_warnings(*allowed):
    """Collects the PlanningWarnings with these codes in a list, and raises any other.

    Tests use the marker of the same name. This is for a fixture that several of them share.
    """
    seen, show = [], warnings.showwarning

    # A filter can match only a warning's words, which may change, and not its code.
    def judge(warning, *where):
        if not isinstance(warning, PlanningWarning):
            show(warning, *where)
        elif warning.code in allowed:
            seen.append(warning)
        else:
            raise warning

    with warnings.catch_warnings():
        warnings.simplefilter("always", PlanningWarning)
        warnings.showwarning = judge
        yield seen


def slow_after(count, cases):
    """The cases of a long sweep, with all but the first `count` marked as slow."""
    return [
        pytest.param(case, marks=() if place < count else pytest.mark.slow)
        for place, case in enumerate(cases)
    ]


def sobol(n, d, seed=0):
    return qmc.Sobol(d, rng=seed).random_base2((n - 1).bit_length())[:n]


def cube(d):
    return [(0.0, 1.0)] * d


def wavy(X):
    X = np.asarray(X)
    return np.sin(5 * X[:, 0]) + 2 * X[:, 1] ** 2 + np.cos(4 * X[:, 0] * X[:, -1])


def fit(X, y, *, nugget=False, alpha=1e-8):
    kernel = ConstantKernel() * Matern(np.full(np.shape(X)[1], 0.7), (1e-2, 1e3), nu=2.5)
    if nugget:
        kernel += WhiteKernel(1e-2, (1e-9, 10))
    return GaussianProcessRegressor(kernel, alpha=alpha, normalize_y=True).fit(X, y)


def quick_plan(model, **options):
    """For a test that is not about the committee, which takes most of a plan's time."""
    return recommend_n(model, **{"quick": True, **options})


def codes(result):
    return {warning.code for warning in result.warnings}


def message(result, code):
    return " ".join(warning.message for warning in result.warnings if warning.code == code)


def rmse(model, X, y):
    return np.sqrt(np.mean((model.predict(X) - y) ** 2))


def python(*arguments, cwd=ROOT):
    """What a fresh interpreter prints."""
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout
