"""Quick emulators of small simulators, and posteriors by brute force."""

import numpy as np
import pandas as pd
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import gp_planning as gpp
from tests.helpers import sobol

LEVELS = (0.05, 0.5, 0.95)
SQUARE = gpp.Space({"a": (0, 1), "b": (0, 1)})


def pair(X):
    return pd.DataFrame({"sum": X.a + X.b**2, "gap": np.sin(X.a) - 0.5 * X.b})


def emulate(simulator, space=SQUARE, n=30, length=1.5):
    """A smooth model that no optimiser touched. From 30 runs of two inputs it is nearly exact."""
    X = space.sample(n)
    model = GaussianProcessRegressor(RBF(length), alpha=1e-11, normalize_y=True, optimizer=None)
    Y = simulator(X)
    return {"model": model.fit(X, Y), "X": X, "y": Y, "bounds": space}


def grid(names="ab"):
    return pd.DataFrame(sobol(2**17, len(names)), columns=list(names))


def quantiles(points, log_weights):
    """The 5%, 50% and 95% points of each column, (3, p)."""
    weights = np.exp(np.asarray(log_weights) - np.max(log_weights))
    columns = []
    for x in np.asarray(points, dtype=float).T:
        order = np.argsort(x)
        columns.append(x[order][np.searchsorted(weights[order].cumsum() / weights.sum(), LEVELS)])
    return np.transpose(columns)


def miss(answer, exact):
    """The worst miss of a median or an end, over the true 90% range."""
    stated = np.array([answer.interval[:, 0], answer.value, answer.interval[:, 1]])
    return np.max(np.abs(stated - exact) / (exact[2] - exact[0]))
