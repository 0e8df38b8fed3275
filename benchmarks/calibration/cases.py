"""Measurements made from a simulator, and their exact posterior, found without gp_planning."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import gp_planning as gpp
from benchmarks.cache import cached
from benchmarks.simulators.solvers.inverse import Inverse
from gp_planning._base.types import Array

LEVELS = (0.05, 0.5, 0.95)
# So many chains are annealed through these powers of the likelihood, with so many sweeps at each.
_CHAINS, _POWERS, _SWEEPS = 8192, np.geomspace(1e-3, 1, 20), 8
# They then make so many more, all of which are kept.
_LAST_SWEEPS = 120


@dataclass(frozen=True)
class Case:
    """One set of measurements, from inputs that were drawn from the prior."""

    inverse: Inverse
    seed: int

    @property
    def p(self) -> int:
        return len(self.inverse.unknowns)

    @property
    def d(self) -> int:
        return self.p + len(self.inverse.experiments[0])

    @cached_property
    def space(self) -> Any:
        settings = [(min(s), max(s)) for s in zip(*self.inverse.experiments, strict=True)]
        return gpp.Space([*self.inverse.unknowns, *settings])

    def __call__(self, X: Any) -> Array:
        return np.column_stack(self.inverse.function(*np.asarray(X).T))

    @cached_property
    def _priors(self) -> list[Any]:
        return [
            stats.uniform(one[0], one[1] - one[0]) if isinstance(one, tuple) else one
            for one in self.inverse.unknowns
        ]

    def _inputs(self, U: Array) -> Array:
        return np.column_stack([prior.ppf(u) for prior, u in zip(self._priors, U.T, strict=True)])

    def _outputs(self, U: Array) -> Array:
        """Run every experiment at points of the unit cube: (n, experiments, outputs)."""
        T, experiments = self._inputs(U), self.inverse.experiments
        return np.stack([self(np.hstack([T, np.tile(s, (len(T), 1))])) for s in experiments], 1)

    @cached_property
    def _made(self) -> tuple[Array, Array, Array]:
        """The true inputs, and the measurements with their sd."""
        rng = np.random.default_rng([self.seed, *self.inverse.name.encode()])
        sd = self.inverse.precision * self._outputs(rng.random((4096, self.p))).std(axis=0)
        U = rng.random((1, self.p))
        errors = (
            rng.uniform(-2, 2, sd.shape) if self.inverse.as_ranges else rng.normal(size=sd.shape)
        )
        return self._inputs(U)[0], self._outputs(U)[0] + sd * errors, sd

    @property
    def true_inputs(self) -> Array:
        return self._made[0]

    @property
    def question(self) -> Any:
        _, z, sd = self._made
        names = [f"y{j}" for j in range(z.shape[1])]
        if self.inverse.as_ranges:
            ends = zip((z - 2 * sd)[0], (z + 2 * sd)[0], strict=True)
            return gpp.Calibration(dict(zip(names, ends, strict=True)))
        set_inputs = [f"x{j}" for j in range(self.p, self.d)]
        table = pd.DataFrame(np.hstack([self.inverse.experiments, z]), columns=set_inputs + names)
        return gpp.Calibration(table, sd=dict(zip(names, sd.T, strict=True)))

    def _log_likelihood(self, U: Array) -> Array:
        _, z, sd = self._made
        misses, is_inside = (self._outputs(U.clip(1e-9, 1 - 1e-9)) - z) / sd, (U > 0) & (U < 1)
        if self.inverse.as_ranges:  # A steep wall leads the chains into the ranges.
            misses = 30 * np.maximum(np.abs(misses) - 2, 0)
        return np.where(is_inside.all(axis=1), -0.5 * np.sum(misses**2, axis=(1, 2)), -np.inf)

    def _sweep(self, U: Array, logs: Array, power: float, rng: np.random.Generator) -> None:
        """Move each half of the chains by differences of the other half."""
        steps, half = [1, *(1.7 / np.sqrt(self.p) * np.array([1, 0.5, 0.2]))], _CHAINS // 2
        for own in (0, 1):
            differences = rng.permutation(U[1 - own :: 2]) - rng.permutation(U[1 - own :: 2])
            moved = U[own::2] + rng.choice(steps, (half, 1)) * differences
            new = self._log_likelihood(moved)
            is_taken = power * (new - logs[own::2]) > -rng.exponential(size=half)
            U[own::2][is_taken], logs[own::2][is_taken] = moved[is_taken], new[is_taken]

    def _exact(self) -> Array:
        rng, kept = np.random.default_rng(self.seed), []
        U = stats.qmc.Sobol(self.p, rng=rng).random(_CHAINS)
        logs = self._log_likelihood(U)
        for power, rise in zip(_POWERS, np.diff(_POWERS, prepend=0), strict=True):
            rows = rng.choice(_CHAINS, _CHAINS, p=special.softmax(rise * logs))
            U, logs = U[rows], logs[rows]
            for _ in range(_SWEEPS):
                self._sweep(U, logs, power, rng)
        for _ in range(_LAST_SWEEPS):
            self._sweep(U, logs, 1.0, rng)
            kept.append(U.copy())
        return self._inputs(np.quantile(np.vstack(kept), LEVELS, axis=0))

    @cached_property
    def exact(self) -> Array:
        """The 5%, 50% and 95% points of each unknown input, (3, p)."""
        key = self.inverse.name, self.seed, _CHAINS
        return cached("inverse", key, self._exact, uses_package=False)

    def miss(self, answer: Any) -> float:
        """Find the worst miss of a median or an interval's end, over the true 90% range."""
        stated = np.array([answer.interval[:, 0], answer.value, answer.interval[:, 1]])
        return float(np.max(np.abs(stated - self.exact) / (self.exact[2] - self.exact[0])))
