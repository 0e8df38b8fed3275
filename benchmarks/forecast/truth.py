"""The true learning curves: the holdout errors of real refits to more and more runs."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import qmc

from benchmarks.cache import cached
from benchmarks.forecast.models import Setup, fit, holdout_rmse
from benchmarks.simulators.base import Recorded, Runs, Simulator, box_of, normal_margin
from gp_planning._base.types import Array


@dataclass(frozen=True)
class Study:
    """One simulator, model and sequence of runs, refitted at `sizes`, some of which are `pilots`.

    `design` is "sobol" or "random" throughout. With "latin" the first pilot is a Latin hypercube,
    and with "inner" it covers only part of some inputs' ranges; Sobol points follow both.
    """

    simulator: Simulator | Recorded
    setup: Setup
    seed: int
    sizes: tuple[int, ...]
    pilots: tuple[int, ...]
    design: str = "sobol"

    @property
    def key(self) -> tuple[Any, ...]:
        one = self.simulator
        design = (
            "normal" if getattr(one, "is_normal", False) and self.design == "latin" else self.design
        )
        return one.name, one.noise, self.setup, self.seed, self.sizes, self.pilots, design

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

    def runs(self) -> Runs:
        design = "random" if self.design == "random" else "sobol"
        runs = self.simulator.runs(max(self.sizes), self.seed, design, self._first_pilot())
        low, widths = self.bounds[:, 0], np.ptp(self.bounds, axis=1)
        return replace(runs, X=low + runs.X * widths, X_test=low + runs.X_test * widths)

    def truth(self) -> tuple[dict[int, Any], dict[int, float]]:
        """The pilots' fitted models, and the holdout RMSE at every size."""
        return cached("truth", self.key, self._measure, uses_package=self.setup.library == "auto")

    def _measure(self) -> tuple[dict[int, Any], dict[int, float]]:
        runs, model = self.runs(), None
        models, errors = {}, {}
        for n in (size for size in self.sizes if size <= len(runs.y)):
            if not np.ptp(runs.y[:n]):
                continue
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    model = fit(self.setup, runs.X[:n], runs.y[:n], runs.noise, model, self.bounds)
                    errors[n] = holdout_rmse(model, runs.X_test, runs.y_test)
            except (np.linalg.LinAlgError, RuntimeError):
                break  # The library could not fit this size, so it has no truth.
            if n in self.pilots:
                # Training mode drops GPyTorch's large caches.
                models[n] = model.train() if hasattr(model, "train") else model
        return models, errors
