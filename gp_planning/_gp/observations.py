"""What an emulator is conditioned on, and the same emulator on other runs.

Its observations are its own runs, and any companions: those of linked outputs. Nothing here changes
a hyperparameter.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_EXACT_RUNS
from gp_planning._base.linalg import SINGLE_PRECISION_SLACK, blocks
from gp_planning._base.types import Array
from gp_planning.emulator import Companions, Covariance, Emulator

# Enough runs to average a prior mean over.
_MEAN_RUNS = 1000
# An outlier gets this many times the prior variance as noise.
_OUTLIER_NOISE = 1e8


def _in_blocks(covariance: Covariance, A: Array, B: Array) -> Array:
    K = np.empty((len(A), len(B)))
    for rows in blocks(len(A), len(B)):
        K[rows] = covariance(A[rows], B)
    return K


def check_exact_size(n_runs: int) -> None:
    if n_runs > MAX_EXACT_RUNS:
        raise PlanningError(
            f"{n_runs:,} runs are past the limit of {MAX_EXACT_RUNS:,} for exact conditioning. "
            "Pass a random subset of the rows."
        )


def gram(covariance: Covariance, X: Array, noise: Array) -> Array:
    """Return the covariance of noisy runs at X: k(X, X) + diag(noise)."""
    check_exact_size(len(X))
    K = _in_blocks(covariance, X, X)
    K[np.diag_indices_from(K)] += noise
    return K


def _run_at(points: Array, X: Array) -> Array:
    """Find for each point the first row of X that equals it, or -1."""
    first = {tuple(row): i for i, row in reversed(list(enumerate(X.tolist())))}
    return np.array([first.get(tuple(row), -1) for row in points.tolist()], dtype=int)


def _as_own(X: Array) -> Array:
    return np.column_stack([X, np.full(len(X), Companions.OWN)])


def per_run(emulator: Emulator) -> int:
    """Count the observations that each further run brings."""
    return 1 if emulator.companions is None else 1 + len(emulator.companions.with_each_run)


def count_unattached(emulator: Emulator) -> int:
    """Count the observations in hand that are beyond the `per_run` of each run."""
    companions = emulator.companions
    if companions is None:
        return 0
    return max(len(companions.points) - len(companions.with_each_run) * len(emulator.y), 0)


def _companions_for(emulator: Emulator, X: Array) -> Companions | None:
    """Return the companions if the runs were X. Those of new runs serve for variances only."""
    companions = emulator.companions
    if companions is None:
        return None
    inputs = companions.points[:, :-1]
    stays = (_run_at(inputs, emulator.X) < 0) | (_run_at(inputs, X) >= 0)
    new = X[_run_at(X, emulator.X) < 0]
    linked = companions.with_each_run
    numbers, noise = np.tile(list(linked), len(new)), np.tile(list(linked.values()), len(new))
    added = np.column_stack([np.repeat(new, len(linked), axis=0), numbers])
    return replace(
        companions,
        points=np.vstack([companions.points[stays], added]),
        residuals=np.append(companions.residuals[stays], np.zeros(len(added))),
        noise=np.append(companions.noise[stays], noise),
    )


class Observations:
    """An emulator's observations in the order of their runs, after any that belong to none.

    `run` gives each one's run, or -1, and `of_run` the place of each run's own observation.
    """

    def __init__(self, emulator: Emulator) -> None:
        self.emulator, companions, n = emulator, emulator.companions, len(emulator.y)
        self.covariance, self.points, self.noise = emulator.covariance, emulator.X, emulator.noise
        self.run = self.of_run = self._order = np.arange(n)
        if companions is not None:
            run = np.append(self.run, _run_at(companions.points[:, :-1], emulator.X))
            self._order = order = np.argsort(run, kind="stable")
            self.run, self.of_run = run[order], np.argsort(order)[:n]
            self.covariance = companions.covariance
            self.points = np.vstack([_as_own(emulator.X), companions.points])[order]
            self.noise = np.append(emulator.noise, companions.noise)[order]

    def __len__(self) -> int:
        return len(self.run)

    def residuals(self) -> Array:
        """Return the latent values less their prior means."""
        emulator, companions = self.emulator, self.emulator.companions
        z = emulator.to_latent(emulator.y) - emulator.mean_at(emulator.X)
        return z if companions is None else np.append(z, companions.residuals)[self._order]

    def gram(self) -> Array:
        return gram(self.covariance, self.points, self.noise)

    def cross(self, X: Array) -> Array:
        """Return the covariance of the output at X with the observations: (m, observations)."""
        points = X if self.emulator.companions is None else _as_own(X)
        return _in_blocks(self.covariance, points, self.points)


def average_prior_mean(emulator: Emulator) -> float:
    """Average the prior mean over the runs."""
    return float(emulator.mean_at(emulator.X[:_MEAN_RUNS]).mean())


def with_runs(emulator: Emulator, X: Array, y: Array, given: Array | None = None) -> Emulator:
    """Condition the emulator on other runs in the place of its own.

    `given` is the stated noise variance of those runs, by default the mean of what was stated so
    far. The model's fitted noise is added to it, except that a stochastic simulator's noise model
    was learned from the stated noise, and so counts only where none is stated.
    """
    is_stochastic = emulator.noise_skew is not None
    stated = float(emulator.given_noise.mean()) if len(emulator.y) and not is_stochastic else 0.0
    given = np.full(len(y), stated) if given is None else given
    noise = given + np.maximum(emulator.noise_at(X) - stated, 0.0) if len(y) else given
    if is_stochastic:
        noise = np.where(given > 0, given, noise)
    companions = _companions_for(emulator, X)
    moved = replace(emulator, X=X, y=y, noise=noise, given_noise=given, companions=companions)
    return replace(moved, posterior=None, predict=None, refit=None, outliers=())


def with_design(emulator: Emulator, X: Array) -> Emulator:
    """Move the emulator to a design whose outputs are unknown, which is enough for variances.

    Leading rows that are the emulator's own runs keep their own noise.
    """
    runs, n = emulator.X, len(emulator.y)
    size = np.ptp(runs, axis=0) + np.abs(runs).max(axis=0) if n else 0.0
    if n <= len(X) and (np.abs(X[:n] - runs) <= SINGLE_PRECISION_SLACK * size).all():
        return extended(emulator, X[n:])
    return with_runs(emulator, X, np.zeros(len(X)))


def extended(emulator: Emulator, X: Array) -> Emulator:
    """Add runs whose outputs are unknown."""
    if not len(X):
        return emulator
    more = with_runs(emulator, X, np.zeros(len(X)))
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(emulator, name), getattr(more, name)])
        for name in ("X", "y", "noise", "given_noise")
    }
    return replace(more, companions=_companions_for(emulator, joined["X"]), **joined)


def inlier_rows(emulator: Emulator) -> Array:
    return np.setdiff1d(np.arange(len(emulator.y)), emulator.outliers)


def _refit_among(refit: Callable[[Array], Emulator], among: Array, rows: Array) -> Emulator:
    return refit(among[rows])


def with_rows(emulator: Emulator, rows: Array) -> Emulator:
    """Condition on some of the runs. If only outliers are dropped, it can still be refitted."""
    part = with_runs(emulator, emulator.X[rows], emulator.y[rows], emulator.given_noise[rows])
    part = replace(part, noise=emulator.noise[rows])
    if emulator.refit and emulator.outliers and np.array_equal(rows, inlier_rows(emulator)):
        return replace(part, refit=partial(_refit_among, emulator.refit, rows))
    return part


def with_outliers(emulator: Emulator, rows: Sequence[int]) -> Emulator:
    """Mark these runs as outliers, with so much noise that they inform no prediction."""
    if not rows:
        return emulator
    noise, rows = emulator.noise.copy(), list(rows)
    noise[rows] = _OUTLIER_NOISE * emulator.covariance.diag(emulator.X[rows])
    return replace(emulator, noise=noise, outliers=tuple(rows))
