"""Designs and forecasts on simulators whose inputs are mixed or constrained.

    python -m benchmarks.designs.spaces

Each design starts from `space.sample(5·d)` and adds 5·d points at a time up to 20·d. Each forecast
is made from `space.sample(10·d)`, for the errors that space-filling follow-ups really reached.
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import gp_planning as gpp
from benchmarks.forecast.evaluation import MULTIPLES
from benchmarks.forecast.models import holdout_rmse
from benchmarks.forecast.summary import score_table
from benchmarks.forecast.trials import case_row, plans
from benchmarks.simulators.base import HOLDOUT
from benchmarks.simulators.mixed import MixedSimulator, mixed
from benchmarks.tables import results_for
from gp_planning._autogp.default import fit_named
from gp_planning._base.names import METHODS, MODELS
from gp_planning._space.space import region_of


def _fitted(simulator: MixedSimulator, model: str, X: Any) -> Any:
    region = region_of(simulator.space)
    return fit_named(model, region, region.read(X, "X"), simulator(X)[:, None])


def _error(simulator: MixedSimulator, model: Any) -> float:
    test = simulator.random_points(HOLDOUT, np.random.default_rng(1000))
    return holdout_rmse(model, test, simulator(test))


def design_errors(simulator: MixedSimulator, model: str, seed: int) -> list[float]:
    """For random feasible points after the pilot, and for each method."""
    warnings.simplefilter("ignore")
    space, d = simulator.space, len(simulator.space)
    pilot = space.sample(5 * d, rng=seed)
    more = simulator.random_points(15 * d, np.random.default_rng(seed))
    models = [_fitted(simulator, model, pd.concat([pilot, more]))]
    for method in METHODS:
        *_, step = gpp.sequential_design(
            lambda X: simulator(pd.DataFrame(X, columns=list(pilot))),
            space,
            method=method,
            max_runs=20 * d,
            batch_size=5 * d,
            model=model,
            X=pilot,
            y=simulator(pilot),
            vectorized=True,
            rng=seed,
        )
        models.append(step.model)
    return [_error(simulator, one) for one in models]


def forecast_cases(simulator: MixedSimulator, model: str, seed: int) -> list[dict[str, Any]]:
    """A row for each true size."""
    warnings.simplefilter("ignore")
    space, n = simulator.space, 10 * len(simulator.space)
    X = space.sample(n, rng=seed)
    pilot, sizes = _fitted(simulator, model, X), [round(m * n) for m in MULTIPLES]
    more = gpp.next_points(pilot, sizes[-1] - n, method="space-filling", bounds=space, rng=seed)
    X = pd.concat([X, more])
    errors = {size: _error(simulator, _fitted(simulator, model, X[:size])) for size in [n, *sizes]}
    found = plans(pilot, [errors[size] for size in sizes], bounds=space)
    return [{"model": model} | case_row(*case, errors) for case in zip(found, sizes, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    results = results_for(parser, args)
    simulators, parallel = mixed(), Parallel(n_jobs=args.n_jobs)
    jobs = [(one, m, seed) for m in MODELS for one in simulators for seed in range(args.seeds)]
    logs = np.log(parallel(delayed(design_errors)(*job) for job in jobs))
    logs = logs.reshape(len(MODELS), len(simulators), args.seeds, -1).mean(axis=2)
    for model, own in zip(MODELS, logs, strict=True):
        relative = own[:, 1:] - own[:, :1]
        labels = [[one.name, one.features] for one in simulators] + [["Geometric mean", ""]]
        ratios = np.exp(np.vstack([relative, relative.mean(axis=0)]))
        rows = [[*a, *(f"{r:.2f}" for r in b)] for a, b in zip(labels, ratios, strict=True)]
        results.table(f"spaces-{model}", [f'With `model="{model}"`', "Inputs", *METHODS], rows)
    cases = [
        row for rows in parallel(delayed(forecast_cases)(*job) for job in jobs) for row in rows
    ]
    results.table("spaces-forecast", *score_table("Model", pd.DataFrame(cases).groupby("model")))


if __name__ == "__main__":
    main()
