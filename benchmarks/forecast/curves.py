"""The forecast for the default model of a whole curve, beside that model's real refits.

python -m benchmarks.forecast.curves [--tuning]
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.forecast.models import holdout_rmse
from benchmarks.forecast.summary import score_table
from benchmarks.forecast.trials import case_row, plans
from benchmarks.simulators.base import Simulator
from benchmarks.simulators.solvers import curves
from benchmarks.tables import results_for
from gp_planning._autogp.default import CURVE, fit_named
from gp_planning._space.bounds import bounds_region

# Runs per input: the pilots, and the sizes that are refitted. The true sizes of a pilot are those
# up to four times its own.
_PILOTS, _SIZES, _FARTHEST = (5, 10), (5, 10, 20, 40), 4
_SEEDS, _HOLDOUT = 2, 1000


def cases(simulator: Simulator, seed: int) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    d, rows = simulator.d, []
    region = bounds_region([(0, 1)] * d)
    X = region.points(max(_SIZES) * d, np.random.default_rng(seed))
    held = np.random.default_rng([seed, d]).random((_HOLDOUT, d))
    Y, truth = simulator.function(X), simulator.function(held)
    models = {k * d: fit_named(CURVE, region, X[: k * d], Y[: k * d]) for k in _SIZES}
    errors = {n: holdout_rmse(model, held, truth) for n, model in models.items()}
    for k in _PILOTS:
        sizes = [n for n in errors if k * d < n <= _FARTHEST * k * d]
        found = plans(models[k * d], [errors[n] for n in sizes])
        for size, by_confidence in zip(sizes, found, strict=True):
            rows.append({"group": f"{k}·d"} | case_row(by_confidence, size, errors))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="use the curves that choose ideas")
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    simulators = curves.tuning() if args.tuning else curves.reporting()
    found = Parallel(args.n_jobs)(
        delayed(cases)(one, seed) for one in simulators for seed in range(_SEEDS)
    )
    groups = pd.DataFrame(sum(found, [])).groupby("group", sort=False)
    results_for(parser, args).table("forecast-curves", *score_table("Pilots", groups))


if __name__ == "__main__":
    main()
