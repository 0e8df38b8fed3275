"""The true learning curves: the holdout errors of real refits to more and more runs."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

import gp_planning as gpp
from benchmarks.cache import cached
from benchmarks.forecast.models import Setup, fit, predictions
from benchmarks.simulators.base import Recorded, Runs, Simulator, box_of, normal_margin
from gp_planning._base.types import Array
from gp_planning._diagnostics.measures import RMSE, ErrorQuantile, Measure

TOLERANCE = ErrorQuantile(0.95)
# A design aims alike at every tolerance that it has not yet reached.
_UNREACHED = 1e-100
# No file has more rows than this.
_ALL_ROWS = 100_000


@dataclass(frozen=True)
class Refits:
    """The pilots' fitted models, and at every size the errors in predicting the holdout's `y`."""

    models: dict[int, Any]
    errors: dict[int, Array]
    y: Array

    def measured(self, measure: Measure) -> dict[int, float]:
        return {n: measure.of(errors, self.y) for n, errors in self.errors.items()}


@dataclass(frozen=True)
class Study:
    """One simulator, model and sequence of runs, refitted at `sizes`, some of which are `pilots`.

    `design` is "sobol" or "random" throughout. With "latin" the first pilot is a Latin hypercube,
    and with "inner" it covers only part of some inputs' ranges; Sobol points follow both.
    With `placed_for`, `next_points` follows the first pilot, in a batch for each size.
    """

    simulator: Simulator | Recorded
    setup: Setup
    seed: int
    sizes: tuple[int, ...]
    pilots: tuple[int, ...]
    design: str = "sobol"
    placed_for: Measure | None = None

    @property
    def key(self) -> tuple[Any, ...]:
        one = self.simulator
        design = (
            "normal" if getattr(one, "is_normal", False) and self.design == "latin" else self.design
        )
        sizes = self.sizes, self.pilots
        return one.name, one.noise, self.setup, self.seed, *sizes, design, self.placed_for

    @property
    def bounds(self) -> Array:
        """AutoGP works in the simulator's own units, and the other models on the unit cube."""
        cube = np.tile([0.0, 1.0], (self.simulator.d, 1))
        return box_of(self.simulator) if self.setup.library == "auto" else cube

    @property
    def region(self) -> dict[str, Any]:
        """The option that tells a plan where the holdout lies.

        Recorded runs are scored on other rows of their file, which need not fill a box.
        """
        if isinstance(self.simulator, Recorded):
            return {}
        if self.simulator.is_normal:
            return {"inputs": [normal_margin(*ends) for ends in self.bounds]}
        return {"bounds": self.bounds}

    def _first_pilot(self) -> Array | None:
        d, n, rng = self.simulator.d, self.pilots[0], np.random.default_rng(self.seed)
        if self.design == "latin" and not getattr(self.simulator, "is_normal", False):
            return qmc.LatinHypercube(d, rng=rng).random(n)
        if self.design == "inner":
            widths = np.where(rng.random(d) < 0.6, rng.uniform(0.6, 0.95), 1.0)
            return (1 - widths) * rng.random(d) + widths * rng.random((n, d))
        return None

    def runs(self, size: int | None = None) -> Runs:
        design = "random" if self.design == "random" else "sobol"
        runs = self.simulator.runs(size or max(self.sizes), self.seed, design, self._first_pilot())
        low, widths = self.bounds[:, 0], np.ptp(self.bounds, axis=1)
        return replace(runs, X=low + runs.X * widths, X_test=low + runs.X_test * widths)

    def refits(self) -> Refits:
        uses_package = self.setup.library == "auto" or self.placed_for is not None
        return cached("refits", self.key, self._refit, uses_package)

    def truth(self, measure: Measure = RMSE) -> tuple[dict[int, Any], dict[int, float]]:
        """The pilots' fitted models, and the holdout's error at every size."""
        refits = self.refits()
        return refits.models, refits.measured(measure)

    def _placed(self, model: Any, X: Array, k: int, noise: float) -> tuple[Array, Array]:
        """The next k runs after X. Recorded ones are chosen among the rows that are left."""
        aim: dict[str, Any] = {} if self.placed_for == RMSE else {"tolerance": _UNREACHED}
        if isinstance(self.simulator, Recorded):
            rows = self.runs(_ALL_ROWS)
            is_left = cdist(rows.X, X).min(axis=1) > 0
            left, y = rows.X[is_left], rows.y[is_left]
            points = gpp.next_points(model, k, candidates=left, inputs=left, **aim)
            return points, y[cdist(points, left).argmin(axis=1)]
        points = gpp.next_points(model, k, **self.region, **aim)
        y = self.simulator.function((points - self.bounds[:, 0]) / np.ptp(self.bounds, axis=1))
        return points, y + np.random.default_rng([self.seed, len(X)]).normal(0, noise, k)

    def _refit(self) -> Refits:
        warnings.simplefilter("ignore")
        runs, model = self.runs(), None
        X, y, refits = runs.X[:0], runs.y[:0], Refits({}, {}, runs.y_test)
        for n in (size for size in self.sizes if size <= len(runs.y)):
            if self.placed_for is None or model is None:
                X, y = runs.X[:n], runs.y[:n]
            else:
                X_new, y_new = self._placed(model, X, n - len(y), runs.noise)
                X, y = np.vstack([X, X_new]), np.append(y, y_new)
            if not np.ptp(y):
                continue
            try:
                model = fit(self.setup, X, y, runs.noise, model, self.bounds)
                refits.errors[n] = predictions(model, runs.X_test) - runs.y_test
            except (np.linalg.LinAlgError, RuntimeError):
                break  # The library could not fit this size, so it has no truth.
            if n in self.pilots:
                # Training mode drops GPyTorch's large caches.
                refits.models[n] = model.train() if hasattr(model, "train") else model
        return refits
