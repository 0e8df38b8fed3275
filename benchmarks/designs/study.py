"""The runs that a whole study spends to reach the error of a plain Matérn on 40·d Sobol points.

    python -m benchmarks.designs.study

Every study goes in batches of 5·d. `sequential_design` must find out for itself when to stop. Sobol
points are stopped by the true error, as soon as it meets the target, which favours them.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import gp_planning as gpp
from benchmarks.cache import cached
from benchmarks.forecast.models import holdout_rmse
from benchmarks.simulators.base import Runs, Simulator, box_of
from benchmarks.simulators.solvers import reporting, tuning
from benchmarks.tables import results_for
from gp_planning._autogp.plain import fit_plain
from gp_planning._base.types import Array
from gp_planning._space.region import Region

# In runs per input: a batch, the reference design, and the budget.
_BATCH, _REFERENCE, _BUDGET = 5, 40, 80


def _plain(X: Array, y: Array) -> Any:
    return fit_plain(Region.between(np.zeros(X.shape[1]), np.ones(X.shape[1])), X, y[:, None])


def _in_units(simulator: Simulator, U: Array) -> Array:
    box = box_of(simulator)
    return box[:, 0] + U * np.ptp(box, axis=1)


def _loop(simulator: Simulator, runs: Runs, target: float, **options: Any) -> tuple[int, float]:
    box, d = box_of(simulator), simulator.d
    *_, step = gpp.sequential_design(
        lambda X: simulator.function((X - box[:, 0]) / np.ptp(box, axis=1)),
        [tuple(pair) for pair in box],
        rmse=target,
        max_runs=_BUDGET * d,
        batch_size=_BATCH * d,
        vectorized=True,
        rng=int(1e6 * runs.X[0, 0]),
        **options,
    )
    return len(step.y), holdout_rmse(step.model, _in_units(simulator, runs.X_test), runs.y_test)


def _sobol(simulator: Simulator, runs: Runs, target: float) -> tuple[int, float]:
    X, test = _in_units(simulator, runs.X), _in_units(simulator, runs.X_test)
    for n in range(_BATCH * simulator.d, len(X) + 1, _BATCH * simulator.d):
        model = gpp.AutoGP([tuple(pair) for pair in box_of(simulator)]).fit(X[:n], runs.y[:n])
        if (error := holdout_rmse(model, test, runs.y_test)) <= target:
            break
    return n, error


STRATEGIES: dict[str, Callable[[Simulator, Runs, float], tuple[int, float]]] = {
    "`sequential_design`": _loop,
    'With `model="plain"`': partial(_loop, model="plain"),
    "Sobol points and `AutoGP`, stopped by the truth": _sobol,
}


def spent(simulator: Simulator, seed: int, strategy: str) -> tuple[float, bool]:
    """The runs over those of the reference, and whether the target was truly met."""
    warnings.simplefilter("ignore")
    runs, n = simulator.runs(_BUDGET * simulator.d, seed, "sobol"), _REFERENCE * simulator.d
    target = cached(
        "study",
        (simulator.name, seed),
        lambda: holdout_rmse(_plain(runs.X[:n], runs.y[:n]), runs.X_test, runs.y_test),
    )
    size, error = STRATEGIES[strategy](simulator, runs, target)
    return size / n, error <= target


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--slow-seeds", type=int, default=1, help="for the plain model")
    parser.add_argument(
        "--tuning", action="store_true", help="use the simulators that chose the method"
    )
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    solvers = tuning.tuning() if args.tuning else reporting.reporting()
    simulators, rows = [replace(one, is_normal=False) for one in solvers], []
    for name, strategy in STRATEGIES.items():
        seeds = range(args.seeds if strategy in (_loop, _sobol) else args.slow_seeds)
        tasks = (delayed(spent)(one, seed, name) for one in simulators for seed in seeds)
        shares, is_met = np.transpose(Parallel(n_jobs=args.n_jobs)(tasks))
        figures = (f"{share:.2f}" for share in (np.median(shares), shares.max()))
        rows.append([name, len(shares), *figures, f"{is_met.mean():.0%}"])
    header = ["Strategy", "Studies", "Median share of the runs", "Largest", "Truly met"]
    results_for(parser, args).table("study", header, rows)


if __name__ == "__main__":
    main()
