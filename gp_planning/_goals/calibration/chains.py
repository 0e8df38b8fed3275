"""Markov chains that run side by side on prior · L^β, where the prior is standard normal.

The even and the odd rows of a population are two islands, which never share an ancestor. Each
moves by a proposal that is fitted to the other, since one fitted to itself would shrink it.

A step is either one Metropolis move, or many on a cheap imitation of L, which are then accepted or
undone together. Both leave the same distribution as it is.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._goals.calibration.proposals import N_MOVES, Proposal
from gp_planning._goals.calibration.weights import resample

# A proposal is fitted to so many points of both islands.
_FITTED_POINTS = 2048
# An axis is informed if redrawing it moves β log L by this RMS, at so many points.
_INFORMED, _PROBES = 0.1, 32
# This share of the moves is of every kind alike, and the rest go by how far each kind has moved.
_TRIED_SHARE = 0.15
# What the kinds did before a new fit counts for this share.
_REMEMBERED = 0.2
# Moves on the imitation go on until every axis has travelled this far, but for so many at most.
_FAR_ENOUGH, _MOST_IMITATED = 0.6, 100
# They end too once twice as many have gone less than this many times as far.
_STALLED = 1.15
# The imitation is tried only if a plain step travels less than this.
_HOPED_FOR = 0.25
# The work is spent after that of so many imitated moves, which is a few minutes, but within these
# numbers of evaluations.
_MOST_WORK, _MOST_EVALUATIONS = 2.5e7, (100_000, 1_000_000)


@dataclass(frozen=True, eq=False)
class Population:
    """Points Z (n, d), and the rows (n, c) that a `Density` gave for them."""

    Z: Array
    rows: Array

    @classmethod
    def joined(cls, parts: "list[Population]") -> "Population":
        return cls(np.vstack([part.Z for part in parts]), np.vstack([part.rows for part in parts]))

    @property
    def log_likelihood(self) -> Array:
        return self.rows[:, 0]

    def __getitem__(self, chosen: Array) -> "Population":
        return Population(self.Z[chosen], self.rows[chosen])


class Density(ABC):
    """A likelihood of `d` scores, whose evaluation costs `dearness` moves on an imitation."""

    d: int
    dearness: float

    @abstractmethod
    def evaluate(self, Z: Array) -> Array:
        """Map (n, d) to rows: log L, or -inf off the prior's support, and all else to keep."""

    @abstractmethod
    def imitate(
        self, near: Population, informed: Array, rng: np.random.Generator
    ) -> Callable[[Array], Array]:
        """Make a cheap function that is near to log L, about some points."""

    @abstractmethod
    def last_power(self, population: Population) -> float:
        """Give the power of L, up to 1, that a posterior about these points is to have."""

    @abstractmethod
    def is_hopeless(self, population: Population) -> bool:
        """Tell whether a population has closed in on points that are of no use."""


def by_island(log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Resample each island from itself, `count` rows in all."""
    rows = [2 * resample(log_weights[k::2], count // 2, rng) + k for k in (0, 1)]
    return np.column_stack(rows).ravel()


def travel(start: Array, now: Array) -> Array:
    """Compute each point's jump² / (2 variance) on each axis, which is about 1 if independent."""
    return np.asarray((now - start) ** 2 / (2 * now.var(axis=0) + TINY))


class Mover:
    """Steps chains, and counts the work in evaluations, with the imitated ones by their cost."""

    def __init__(self, density: Density, rng: np.random.Generator) -> None:
        self.density, self.rng, self._evaluations = density, rng, 0.0
        self._informed, self._record = np.zeros(density.d, dtype=bool), np.ones((2, N_MOVES))

    @property
    def is_spent(self) -> bool:
        return self._evaluations > np.clip(_MOST_WORK / self.density.dearness, *_MOST_EVALUATIONS)

    def _evaluate(self, Z: Array) -> Array:
        self._evaluations += len(Z)
        return self.density.evaluate(Z)

    def _find_informed(self, points: Population) -> None:
        """Redraw each axis that was not yet informed. At least one must be."""
        if not len(axes := np.flatnonzero(~self._informed)):
            return
        Z = np.tile(points.Z, (len(axes), 1, 1))
        Z[np.arange(len(axes)), :, axes] = self.rng.standard_normal(Z.shape[:2])
        logs = self._evaluate(Z.reshape(-1, Z.shape[2]))[:, 0].reshape(len(axes), -1)
        changes = self._beta * (logs - points.log_likelihood)
        sizes = np.sqrt(np.mean(changes.clip(-9, 9) ** 2, axis=1))
        least = _INFORMED if self._informed.any() else min(_INFORMED, sizes.max())
        self._informed = self._informed | np.isin(np.arange(Z.shape[2]), axes[sizes >= least])

    def adapt(self, population: Population, log_weights: Array, beta: float) -> None:
        """Prepare for the power β, given a weighted sample for it."""
        self._beta, self._record = beta, _REMEMBERED * self._record
        fitted = population[by_island(log_weights, _FITTED_POINTS, self.rng)]
        self._find_informed(fitted[np.arange(_PROBES)])
        self._proposals = [Proposal.fit(fitted.Z[1 - k :: 2], self._informed) for k in (0, 1)]
        self._imitation = cache(partial(self.density.imitate, population, self._informed, self.rng))
        # How far an imitated and a plain step go for each evaluation, or at first are hoped to.
        self._speeds = [_HOPED_FOR, np.inf]

    def _taken(self, old: Population, new: Population, log_ratios: Array) -> Population:
        is_taken = (log_ratios > -self.rng.exponential(size=len(old.Z)))[:, None]
        return Population(np.where(is_taken, new.Z, old.Z), np.where(is_taken, new.rows, old.rows))

    def _metropolis(self, chains: Population, evaluate: Callable[[Array], Array]) -> Population:
        speeds = self._record[0] / self._record[1] + TINY
        shares = (speeds / speeds.max()) ** 2
        shares = _TRIED_SHARE / N_MOVES + (1 - _TRIED_SHARE) * shares / shares.sum()
        kinds = self.rng.choice(N_MOVES, len(chains.Z), p=shares)
        Z, ratios, rows = np.empty_like(chains.Z), np.empty(len(kinds)), chains.rows.copy()
        for k, proposal in enumerate(self._proposals):
            Z[k::2], ratios[k::2] = proposal.move(chains.Z[k::2], kinds[k::2], self.rng)
        if (is_possible := np.isfinite(ratios)).any():
            rows[is_possible] = evaluate(Z[is_possible])
        ratios += self._beta * (rows[:, 0] - chains.log_likelihood)
        moved = self._taken(chains, Population(Z, rows), ratios)
        jumps = travel(chains.Z, moved.Z)[:, self._informed].mean(axis=1)
        self._record += [np.bincount(kinds, weights, N_MOVES) for weights in (jumps, None)]
        return moved

    def _imitated(self, chains: Population) -> Population:
        def imitate(Z: Array) -> Array:
            return self._imitation()(Z)[:, None]

        start = now = Population(chains.Z, imitate(chains.Z))
        distances = [0.0]
        for count in range(1, _MOST_IMITATED + 1):
            now = self._metropolis(now, imitate)
            self._evaluations += len(now.Z) / self.density.dearness
            distances.append(travel(start.Z, now.Z).mean(axis=0).min())
            if not _STALLED * distances[count // 2] <= distances[-1] < _FAR_ENOUGH:
                break
        new = Population(now.Z, self._evaluate(now.Z))
        gains = new.log_likelihood - chains.log_likelihood
        return self._taken(
            chains, new, self._beta * (gains - now.log_likelihood + start.log_likelihood)
        )

    def step(self, chains: Population) -> Population:
        """Make the kind of step that has gone farthest for its work, along its slowest axis."""
        kind, before = int(np.argmax(self._speeds)), self._evaluations
        moved = self._metropolis(chains, self._evaluate) if kind else self._imitated(chains)
        distance = travel(chains.Z, moved.Z).mean(axis=0).min()
        self._speeds[kind] = distance * len(moved.Z) / max(self._evaluations - before, 1)
        return moved
