"""The runs that a whole study spends, beside the Sobol points that would have done in hindsight.

    python -m benchmarks.designs.study [--tuning]

The target is the error of `AutoGP` on 30·d Sobol points, and runs go in batches of 5·d.
`sequential_design` must find out for itself when to stop. Sobol points are stopped by the true
error, as soon as it meets the target, which favours them.
"""

import argparse
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import gp_planning as gpp
from benchmarks.forecast.models import AUTO
from benchmarks.forecast.truth import TOLERANCE, Study
from benchmarks.resampling import with_range
from benchmarks.simulators.base import Simulator
from benchmarks.simulators.solvers import held_out, reporting, tuning
from benchmarks.tables import results_for
from gp_planning._diagnostics.measures import RMSE, Measure

# In runs per input: a batch, the reference design, and the budget.
_BATCH, _REFERENCE, _BUDGET = 5, 30, 80
# Each target, and its seeds.
_TARGETS = {"A tolerance for 95%": (TOLERANCE, (0, 1)), "An RMSE": (RMSE, (0,))}


def spent(simulator: Simulator, seed: int, measure: Measure) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    d = simulator.d
    sizes = tuple(range(_BATCH * d, _REFERENCE * d + 1, _BATCH * d))
    sobol = Study(simulator, AUTO, seed, sizes, sizes[:1])
    errors, runs, box = sobol.truth(measure)[1], sobol.runs(), sobol.bounds
    target = errors[_REFERENCE * d]
    *_, step = gpp.sequential_design(
        lambda X: simulator.function((X - box[:, 0]) / np.ptp(box, axis=1)),
        [tuple(pair) for pair in box],
        max_runs=_BUDGET * d,
        batch_size=_BATCH * d,
        vectorized=True,
        rng=seed,
        **{measure.name: target},
    )
    return {
        "simulator": simulator.name,
        "runs": len(step.y) / min(n for n, error in errors.items() if error <= target),
        "error": measure.of(step.model.predict(runs.X_test) - runs.y_test, runs.y_test) / target,
        "is_cut_off": step.stop_reason != "target",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="use the solvers for choosing ideas")
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    solvers = tuning.tuning() if args.tuning else reporting.reporting() + held_out.held_out()
    simulators, rows = [replace(one, is_normal=False) for one in solvers], []
    for name, (measure, seeds) in _TARGETS.items():
        tasks = (delayed(spent)(one, seed, measure) for one in simulators for seed in seeds)
        cases = pd.DataFrame(Parallel(n_jobs=args.n_jobs, batch_size=1)(tasks))
        rows.append(
            [
                name,
                len(cases),
                with_range(cases, lambda some: some.runs.median(), ".2f"),
                with_range(cases, lambda some: (some.error <= 1).mean(), ".0%"),
                f"{cases.error.median():.2f}",
                f"{cases.is_cut_off.mean():.0%}",
            ]
        )
    header = ["Target", "Studies", "Runs over those in hindsight", "Truly met"]
    header += ["Error over the target", "Ended by the budget"]
    results_for(parser, args).table("study", header, rows)


if __name__ == "__main__":
    main()
