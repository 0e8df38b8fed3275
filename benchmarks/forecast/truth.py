"""The true learning curves: real refits at 5, 10, 20 ... 160 runs per input."""

import hashlib
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from benchmarks.forecast.models import Setup, fit, holdout_rmse
from benchmarks.simulators import named
from benchmarks.simulators.base import Recorded, Runs, Simulator
from benchmarks.simulators.generated import generated

CACHE = Path(__file__).parents[1] / ".cache"
RUNS_PER_INPUT = (5, 10, 20, 40, 80, 160)
PILOTS = (5, 10, 20)
_BOTORCH = Setup("botorch", nugget=True)
_GPYTORCH = Setup("gpytorch", nu=2.5, nugget=True)


@dataclass(frozen=True)
class Study:
    """One simulator, model and sequence of runs, followed up to `largest` runs."""

    simulator: Simulator | Recorded
    setup: Setup
    seed: int
    largest: int
    design: str = "sobol"

    def runs(self) -> Runs:
        return self.simulator.runs(self.largest, self.seed, self.design)

    def truth(self) -> tuple[dict[int, Any], dict[int, float]]:
        """The pilots' fitted models, and the holdout RMSE at every size, by runs per input."""
        key = (self.simulator.name, self.setup, self.seed, self.largest, self.design)
        path = CACHE / f"{hashlib.sha1(repr(key).encode()).hexdigest()}.joblib"
        if not path.exists():
            CACHE.mkdir(exist_ok=True)
            joblib.dump(self._measure(), path.with_suffix(".part"))
            path.with_suffix(".part").replace(path)
        return joblib.load(path)

    def _measure(self) -> tuple[dict[int, Any], dict[int, float]]:
        runs, model = self.runs(), None
        models, errors = {}, {}
        for per_input in RUNS_PER_INPUT:
            n = per_input * self.simulator.d
            if n > len(runs.y):
                break
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    model = fit(self.setup, runs.X[:n], runs.y[:n], runs.noise, model)
                    errors[per_input] = holdout_rmse(model, runs.X_test, runs.y_test)
            except (np.linalg.LinAlgError, RuntimeError):
                break  # The library could not fit this size, so it has no truth.
            if per_input in PILOTS:
                # Training mode drops GPyTorch's large caches.
                models[per_input] = model.train() if hasattr(model, "train") else model
        return models, errors


def evaluation_studies(data: Path | None = None, seeds: int = 3) -> list[Study]:
    """RBF and Matérn, with and without a nugget; the first seed also goes further, and to torch."""
    studies = []
    for seed in range(seeds):
        for simulator in named.evaluation(data):
            needed = 40 * simulator.d
            largest = max(needed, 1000 if seed == 0 else 500)
            for nu in (np.inf, 2.5):
                for nugget in (False, True):
                    studies.append(Study(simulator, Setup(nu=nu, nugget=nugget), seed, largest))
            if seed == 0 and simulator.d <= 12:
                studies += [Study(simulator, setup, 0, needed) for setup in (_BOTORCH, _GPYTORCH)]
    return studies


def _random_study(simulator: Simulator, seed: int) -> Study:
    rng = np.random.default_rng([seed, *simulator.name.encode()])
    design = "sobol" if rng.random() < 0.7 else "random"
    if rng.random() < 0.08 and simulator.d <= 10:
        return Study(simulator, (_BOTORCH, _GPYTORCH)[rng.integers(2)], seed, 400, design)
    setup = Setup(
        nu=float(rng.choice([np.inf, 2.5, 1.5], p=[0.46, 0.44, 0.1])),
        nugget=bool(rng.random() < (0.7 if simulator.noise else 0.5)),
        alpha=float(rng.choice([1e-10, 1e-8, 1e-6])),
        longest=float(rng.choice([1e2, 1e3, 1e5])),
        largest=float(rng.choice([1e3, 1e5, 1e5])),
        least_nugget=float(rng.choice([1e-10, 1e-8, 1e-5])),
        isotropic=bool(rng.random() < 0.06),
        tell_noise=bool(rng.random() < 0.7),
    )
    return Study(simulator, setup, seed, max(40 * simulator.d, 500), design)


def calibration_studies() -> list[Study]:
    """Named and generated simulators, each with models and designs drawn at random."""
    studies = [_random_study(one, seed) for seed in range(12) for one in named.calibration()]
    return studies + [_random_study(generated(index), 0) for index in range(4200)]
