"""An emulator on other runs, with its hyperparameters left as they are."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gp_planning._base.linalg import SINGLE_PRECISION_SLACK
from gp_planning._base.types import Array
from gp_planning._gp.observations import companions_for
from gp_planning.emulator import Emulator

# Enough runs to average a prior mean over.
_MEAN_RUNS = 1000


def average_prior_mean(emulator: Emulator) -> float:
    """The prior mean as one number, averaged over the runs."""
    return float(emulator.mean_at(emulator.X[:_MEAN_RUNS]).mean())


def with_runs(emulator: Emulator, X: Array, y: Array, given: Array | None = None) -> Emulator:
    """The emulator conditioned on other runs, with its hyperparameters as they are.

    `given` is the stated noise of those runs, by default the mean of what was stated so far.
    """
    is_learned = emulator.noise_skew is not None  # Its `new_noise` is learned from what was stated.
    stated = float(emulator.given_noise.mean()) if len(emulator.y) and not is_learned else 0.0
    given = np.full(len(y), stated) if given is None else given
    noise = given + np.maximum(emulator.noise_at(X) - stated, 0.0) if len(y) else given
    noise = np.where(given > 0, given, noise) if is_learned else noise
    own: dict[str, Any] = {"posterior": None, "predict": None, "refit": None, "outliers": ()}
    own["companions"] = companions_for(emulator, X)
    return replace(emulator, X=X, y=y, noise=noise, given_noise=given, **own)


def with_design(emulator: Emulator, X: Array) -> Emulator:
    """The emulator at a design whose outputs are unknown, which is enough for variances.

    Leading rows that are the emulator's own runs keep their own noise.
    """
    e, n = emulator, len(emulator.y)
    slack = SINGLE_PRECISION_SLACK * (np.ptp(e.X, axis=0) + np.abs(e.X).max(axis=0)) if n else 0.0
    if n <= len(X) and (np.abs(X[:n] - e.X) <= slack).all():
        return extended(e, X[n:])
    return with_runs(e, X, np.zeros(len(X)))


def extended(emulator: Emulator, X: Array) -> Emulator:
    """The emulator with further runs whose outputs are unknown."""
    if not len(X):
        return emulator
    e, more = emulator, with_runs(emulator, X, np.zeros(len(X)))
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(e, name), getattr(more, name)])
        for name in ("X", "y", "noise", "given_noise")
    }
    return replace(more, companions=companions_for(e, joined["X"]), **joined)


def _refit_among(refit: Callable[[Array], Emulator], among: Array, rows: Array) -> Emulator:
    return refit(among[rows])


def with_rows(emulator: Emulator, rows: Array) -> Emulator:
    """The emulator conditioned on some of its runs. If no other counts, it can be refitted."""
    e = emulator
    part = replace(with_runs(e, e.X[rows], e.y[rows], e.given_noise[rows]), noise=e.noise[rows])
    if e.refit and e.outliers and np.array_equal(rows, np.delete(np.arange(len(e.y)), e.outliers)):
        return replace(part, refit=partial(_refit_among, e.refit, rows))
    return part
