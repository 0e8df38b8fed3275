import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

ROOT = Path(__file__).parents[1]
G_PROTEIN = [9.09, 1.59, 1.79, 0.56]
PISTON_THETA = [1, 0.4, 0.4, 1, 3, 10, 10]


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
