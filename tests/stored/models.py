"""Fitted models of every kind that a file must hold, with points at which to compare them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gp_planning as gpp
from gp_planning._autogp.default import fit_named
from gp_planning._space.bounds import bounds_region
from tests.helpers import slow_after, sobol, wavy

AWKWARD = 'a */ "b"\\??/\nλ'
MIXED = gpp.Space(
    {
        AWKWARD: (1, 9),
        "flow": gpp.Log(1e-3, 10),
        "ribs": gpp.Integer(2, 8),
        "wood": gpp.Categorical(["oak", "ash", '"); elm']),
        "grade": gpp.Categorical([3, 10]),
        "wind": stats.lognorm(0.3, scale=20),
        "cars": stats.poisson(4),
        "held": (2, 2),
        "sand": gpp.Share(0.1, 0.8),
        "clay": gpp.Share(),
    }
)
X, WIDE = sobol(40, 3), 1.6 * sobol(128, 3, 1) - 0.3


def mixed():
    P = MIXED.sample(50)
    y = P[AWKWARD] * P.flow**0.2 / P.ribs + (P.wood == "oak") + P.grade * P.sand + P.wind / 9
    return gpp.AutoGP(MIXED).fit(P, (y + P.cars / 4).rename(AWKWARD + "!")), MIXED.sample(64, rng=1)


def several():
    outputs = {
        "wave": wavy(X),
        "hinge": np.maximum(0, X[:, 0] + X[:, 1] * X[:, 2] - 0.7),
        "capped": np.minimum(2.0, np.exp(X[:, 0] + X[:, 1]) * (0.5 + X[:, 2])),
        "exact": (1 + X[:, 0]) ** 2 / (0.2 + X[:, 1]),
        "falling": -np.exp(3 * X.sum(axis=1)),
        "decades": 10 ** (12 * X[:, 0] * X[:, 1] * X[:, 2]),
        "same": np.full(len(X), 7.0),
    }
    return gpp.AutoGP().fit(X, pd.DataFrame(outputs)), WIDE


def random():
    P, rng = np.repeat(X, 6, axis=0), np.random.default_rng(0)
    y = np.exp(3 * P[:, 0] + P[:, 1]) * rng.gamma(4, 1 / 4, len(P))
    return gpp.AutoGP().fit(P, np.column_stack([y, wavy(P) + rng.normal(0, 0.3, len(P))])), WIDE


def stated():
    return gpp.AutoGP([(0, 1)] * 3).fit(X, wavy(X), noise_sd=0.1 + 0.2 * X[:, 0]), WIDE


def curve():
    t = np.linspace(0, 1, 25)
    Y = np.exp(-t * X[:, :1]) * (1 + X[:, 1:2]) + X[:, 2:] * t
    return fit_named("curve", bounds_region([(0, 1)] * 3), X, Y), WIDE


def levels():
    """Three levels, of which the top is not nested, with an output that spans decades."""
    space = gpp.Space([(0, 1), (0, 1), gpp.Fidelity(costs={"coarse": 1, "mid": 4, "fine": 16})])
    runs, points = space.sample(70), space.sample(60, rng=1)
    runs[-9:, :2] = sobol(9, 2)
    error = pd.Series(runs[:, 2]).map({"coarse": 0.3, "mid": 0.1, "fine": 0.0}).to_numpy()
    U = runs[:, :2].astype(float)
    y = np.exp(wavy(U) + error * U[:, 0])
    return gpp.AutoGP(space).fit(runs, np.column_stack([y, np.maximum(wavy(U) + error, 1)])), points


KINDS = {make.__name__: cache(make) for make in (mixed, several, random, stated, curve, levels)}
EACH_KIND = pytest.mark.parametrize("kind", slow_after(1, KINDS))
