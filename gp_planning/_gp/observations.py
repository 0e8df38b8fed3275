"""All that an emulator conditions on: its own runs, and any observations of linked outputs."""

from dataclasses import replace

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_EXACT_RUNS
from gp_planning._base.linalg import blocks
from gp_planning._base.types import Array
from gp_planning.emulator import Companions, Covariance, Emulator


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
    """The covariance of noisy runs at X."""
    check_exact_size(len(X))
    K = _in_blocks(covariance, X, X)
    K[np.diag_indices_from(K)] += noise
    return K


def _run_at(points: Array, X: Array) -> Array:
    """For each point, the first row of X that equals it, or -1."""
    first = {tuple(row): i for i, row in reversed(list(enumerate(X.tolist())))}
    return np.array([first.get(tuple(row), -1) for row in points.tolist()], dtype=int)


def _as_own(X: Array) -> Array:
    return np.column_stack([X, np.full(len(X), Companions.OWN)])


def per_run(emulator: Emulator) -> int:
    """How many observations each further run brings."""
    return 1 if emulator.companions is None else 1 + len(emulator.companions.with_each_run)


def count_unattached(emulator: Emulator) -> int:
    """How many observations in hand are beyond the `per_run` of each run."""
    c = emulator.companions
    return 0 if c is None else max(len(c.points) - len(c.with_each_run) * len(emulator.y), 0)


def companions_for(emulator: Emulator, X: Array) -> Companions | None:
    """The companions if the runs were X. Those of new runs serve for variances only."""
    c = emulator.companions
    if c is None:
        return None
    sites = c.points[:, :-1]
    stays = (_run_at(sites, emulator.X) < 0) | (_run_at(sites, X) >= 0)
    new = X[_run_at(X, emulator.X) < 0]
    numbers, noise = (
        np.tile(list(v), len(new)) for v in (c.with_each_run, c.with_each_run.values())
    )
    added = np.column_stack([np.repeat(new, len(c.with_each_run), axis=0), numbers])
    return replace(
        c,
        points=np.vstack([c.points[stays], added]),
        residuals=np.append(c.residuals[stays], np.zeros(len(added))),
        noise=np.append(c.noise[stays], noise),
    )


class Observations:
    """An emulator's observations in the order of their runs, after any that belong to none.

    `run` gives each one's run, or -1, and `own` the place of each run's own observation.
    """

    def __init__(self, emulator: Emulator) -> None:
        e, c = emulator, emulator.companions
        self.emulator, self.covariance, self.points, self.noise = e, e.covariance, e.X, e.noise
        self.run = self.own = self._order = np.arange(len(e.y))
        if c is not None:
            run = np.append(self.run, _run_at(c.points[:, :-1], e.X))
            self._order = order = np.argsort(run, kind="stable")
            self.run, self.own = run[order], np.argsort(order)[: len(e.y)]
            self.covariance, self.points = c.covariance, np.vstack([_as_own(e.X), c.points])[order]
            self.noise = np.append(e.noise, c.noise)[order]

    def __len__(self) -> int:
        return len(self.run)

    def residuals(self) -> Array:
        """The latent values less their prior means."""
        e, c = self.emulator, self.emulator.companions
        own = e.to_latent(e.y) - e.mean_at(e.X)
        return own if c is None else np.append(own, c.residuals)[self._order]

    def gram(self) -> Array:
        return gram(self.covariance, self.points, self.noise)

    def cross(self, X: Array) -> Array:
        """The covariance of the output at X with the observations: (len(X), observations)."""
        points = X if self.emulator.companions is None else _as_own(X)
        return _in_blocks(self.covariance, points, self.points)
