"""Random simulators whose mean and noise have a closed form."""

from functools import cache

import numpy as np

import gp_planning as gpp
from tests.helpers import cube, sobol

P = sobol(400, 2, seed=9)
SHAPE = 4


def mean(X):
    return np.exp(2.5 * X[:, 0] + np.sin(3 * X[:, 1]))


def noise(X):
    return mean(X) / np.sqrt(SHAPE)


def skewed(X, seed):
    """Gamma noise, whose median is 8% below its mean."""
    X = np.asarray(X)
    return np.random.default_rng(seed).gamma(SHAPE, mean(X) / SHAPE)


def runs(points, replicates, seed=0):
    X = np.repeat(sobol(points, 2, seed), replicates, axis=0)
    return X, skewed(X, seed)


@cache
def fitted(points=40, replicates=5):
    return gpp.AutoGP(cube(2)).fit(*runs(points, replicates))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def error_of(model):
    return rms(model.predict(P) - mean(P))
