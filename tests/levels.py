"""A simulator with a coarse and a fine level, and pilots of it that several tests share."""

from functools import cache

import numpy as np

import gp_planning as gpp

COSTS = {5: 1, 40: 16}
SPACE = gpp.Space({"a": (0, 1), "b": (0, 1), "cells": gpp.Fidelity(costs=COSTS)})
P = np.column_stack([np.random.default_rng(7).random((1000, 2)), np.full(1000, 40)])


def exact(X):
    a, b = np.asarray(X)[:, :2].astype(float).T
    return 3 + np.sin(7 * a) * np.cos(5 * b) + a * b


def meshed(X):
    """Its error is smooth, and falls with the cells."""
    a, b, cells = np.asarray(X, dtype=float).T
    return exact(X) + (40 / cells - 1) / 7 * (
        0.5 + 0.4 * a**2 - 0.3 * np.sin(2 * b) + 0.2 * exact(X)
    )


def useless(X):
    a, b, cells = np.asarray(X, dtype=float).T
    return np.where(cells == 40, exact(X), np.cos(9 * a * b + 4 * b))


def design(n_coarse, n_fine, is_nested=True):
    coarse = gpp.Space([(0, 1)] * 2).sample(n_coarse)
    fine = gpp.Space([(0, 1)] * 2).sample(n_fine, rng=1)
    coarse = np.vstack([fine, coarse[n_fine:]]) if is_nested else coarse
    return np.column_stack([np.vstack([coarse, fine]), [5] * n_coarse + [40] * n_fine])


@cache
def fitted(n_coarse=50, n_fine=12, simulator=meshed, is_nested=True):
    X = design(n_coarse, n_fine, is_nested)
    return gpp.AutoGP(SPACE).fit(X, simulator(X))


def true_error(model):
    return np.sqrt(np.mean((np.ravel(model.predict(P)) - exact(P)) ** 2))
