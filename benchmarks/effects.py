"""How often the band of `main_effects` holds the simulator's own main effect.

    python -m benchmarks.effects [--tuning]

`--tuning` uses other simulators than those reported on. Choose between ideas on those.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import qmc

import gp_planning as gpp
from benchmarks.cache import cached
from benchmarks.simulators import named, physical
from benchmarks.simulators.base import Simulator, box_of
from benchmarks.tables import results_for
from gp_planning._autogp.plain import fit_plain
from gp_planning._base.types import Array
from gp_planning._space.region import Region

RUNS_PER_INPUT, SEEDS, CURVE_POINTS = 10, 2, 8
# Sixteen times the points that main_effects averages over, so that the truth's own error is slight.
_TRUE_POINTS = 4096
# An input matters if its true main effect makes this share of all the main effects' variance.
_LEAST_SHARE = 0.01
# In a fit under this coverage, the band would mislead.
_POOR = 0.7

MODELS = {
    "`AutoGP`": lambda X, y, box: gpp.AutoGP(box).fit(X, y),
    "Plain": lambda X, y, box: fit_plain(Region.between(*box.T), X, y[:, None]),
}


def true_effects(simulator: Simulator) -> Array:
    """A row for each input: the simulator's mean output at even quantiles of it."""
    U = qmc.Sobol(simulator.d, rng=1).random(_TRUE_POINTS)
    quantiles = (np.arange(CURVE_POINTS) + 0.5) / CURVE_POINTS
    return np.array(
        [
            [simulator.function(np.where(is_moved, u, U)).mean() for u in quantiles]
            for is_moved in np.eye(simulator.d, dtype=bool)
        ]
    )


def case(simulator: Simulator, model: str, seed: int) -> tuple[float, float]:
    """The band's coverage, and its median half-width over the range of the true curves."""
    warnings.simplefilter("ignore")
    key = simulator.name, CURVE_POINTS, _TRUE_POINTS
    truth = cached("effects", key, partial(true_effects, simulator))
    runs, box = simulator.runs(RUNS_PER_INPUT * simulator.d, seed, "sobol"), box_of(simulator)
    fitted = MODELS[model](box[:, 0] + runs.X * np.ptp(box, axis=1), runs.y, box)
    found = gpp.main_effects(fitted, n_points=CURVE_POINTS, bounds=box)
    matters = truth.var(axis=1) >= _LEAST_SHARE * truth.var(axis=1).sum()
    holds = (found.low <= truth) & (truth <= found.high)
    return holds[matters].mean(), np.median((found.high - found.low)[matters]) / 2 / np.ptp(truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--n-jobs", type=int, default=-1)
    args, rows = parser.parse_args(), []
    sets = {"Physical": physical.reporting(), "The forecast's simulators": named.evaluation()}
    if args.tuning:
        sets = {"Physical": physical.tuning(), "Named": named.tuning()}
    for group, simulators in sets.items():
        for model in MODELS:
            jobs = (delayed(case)(one, model, seed) for one in simulators for seed in range(SEEDS))
            holds, widths = np.transpose(Parallel(n_jobs=args.n_jobs)(jobs))
            shares = holds.mean(), np.mean(holds < _POOR), np.median(widths)
            rows.append([group, model, len(holds), *(f"{share:.0%}" for share in shares)])
    header = ["Set", "Model", "Fits", "Band holds", f"Fits under {_POOR:.0%}", "Half-width"]
    results_for(parser, args).table("effects", header, rows)


if __name__ == "__main__":
    main()
