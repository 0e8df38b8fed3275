"""Coarse and fine runs, against fine runs alone, other libraries and brute force.

    python -m benchmarks.fidelities [--data FOLDER] [--tuning] [--only PART]

It takes about half an hour on two cores. Only the part "public" needs `--data`.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gmean

from benchmarks.cache import cached
from benchmarks.fidelities import public, trials
from benchmarks.measure import measure
from benchmarks.simulators.solvers.meshes import REPORTING, TUNING, Meshed
from benchmarks.tables import Results, machine, results_for

_SEEDS = 3
_OUTPUTS = ("power_8", "power_24", "power_40")
# Runs a trial for each solver and seed, and gives the results by solver.
Each = Callable[[Callable[[Meshed, int], Any]], dict[str, list[Any]]]


def _name(solver: Meshed) -> str:
    return solver.name + (", useless" if solver.is_useless else "")


def _each(solvers: tuple[Meshed, ...], parallel: Parallel, trial: Any) -> dict[str, list[Any]]:
    found = parallel(
        delayed(cached)("fidelities", (trial.__name__, one.name, seed), partial(trial, one, seed))
        for one in solvers
        for seed in range(_SEEDS)
    )
    return {_name(one): found[_SEEDS * i : _SEEDS * (i + 1)] for i, one in enumerate(solvers)}


def _by_solver(results: Results, each: Each) -> None:
    pilots, fixed, targets = map(
        each, (trials.on_a_pilot, trials.at_a_fixed_cost, trials.to_a_target)
    )
    ratios = {
        name: {k: [one[name][0] for one in v] for k, v in pilots.items()} for name in trials.FITTERS
    }
    for name, found in (("A study's error", fixed), ("A study's cost", targets)):
        ratios[name] = {solver: [one["ratio"] for one in seeds] for solver, seeds in found.items()}
    table = pd.DataFrame(
        {name: {k: gmean(v) for k, v in of.items()} for name, of in ratios.items()}
    )
    single = [np.max(list(of.values())) for of in ratios.values()]
    table.loc["Geometric mean"], table.loc["Median"], table.loc["Worst of any seed"] = (
        gmean(table),
        table.median(),
        single,
    )
    rows = [[name, *(f"{value:.2f}" for value in row)] for name, row in table.iterrows()]
    seconds = [
        np.median([one[name][1] for v in pilots.values() for one in v]) for name in trials.FITTERS
    ]
    rows.append(["Median seconds for a fit", *(f"{s:.1f}" for s in seconds), "", ""])
    results.table("fidelities-solvers", ["Solver", *table.columns], rows)
    studies = pd.DataFrame([one for seeds in targets.values() for one in seeds])
    coarse = np.median([one["coarse"] for seeds in fixed.values() for one in seeds])
    results.text(
        "fidelities-studies",
        f"Of the {len(studies)} studies with a target, {studies['stopped'].sum()} stopped for it, "
        f"and {(studies['error'] <= 1).mean():.0%} truly met it, against "
        f"{(studies['fine error'] <= 1).mean():.0%} with fine runs alone. At the fixed cost, a "
        f"median of {coarse:.0%} of it went on coarse runs.",
    )


def _forecasts(results: Results, each: Each) -> None:
    found = each(trials.forecasts)
    plans = pd.DataFrame([row for seeds in found.values() for rows in seeds for row in rows])
    misses = np.exp(np.abs(np.log(plans[["present", "cost", "further"]].clip(1e-9))).median())
    header = ["Plans", "With a cost", "Miss in the present error", "Miss in the cost in all"]
    header += ["Miss in the further cost", "Interval holds", "It has an upper end"]
    shares = (f"{plans[name].mean():.0%}" for name in ("holds", "bounded"))
    row = [len(plans), plans["cost"].notna().sum(), *(f"{miss:.2f}" for miss in misses), *shares]
    results.table("fidelities-forecast", header, [row])


def _public(results: Results, parallel: Parallel, folder: Path) -> None:
    studies = parallel(delayed(public.currin)(seed) for seed in range(_SEEDS))
    rows = [
        [
            "The published stacking design",
            "125, 53, 25, 14",
            f"{public.PUBLISHED_COST:,}",
            "Under 1",
        ]
    ]
    rows += [
        [f"A study, seed {seed}", ", ".join(map(str, counts)), f"{cost:,.0f}", f"{error:.2f}"]
        for seed, (counts, cost, error) in enumerate(studies)
    ]
    results.table("fidelities-currin", ["Design", "Runs at each level", "Cost", "RMSE"], rows)
    errors = parallel(delayed(public.cosmology)(folder, output) for output in _OUTPUTS)
    rows = [[name, *(f"{e:.2g}" for e in row)] for name, row in zip(_OUTPUTS, errors, strict=True)]
    header = ["Output", "With the coarse runs", "Fine runs alone", "Stated, from all runs"]
    results.table("fidelities-cosmology", header, rows)


def _cost(results: Results) -> None:
    fit = measure(public.large_fit, 2000, 100)
    words = f"2,000 coarse and 100 fine runs of five inputs are fitted in {fit.seconds:.0f} seconds"
    results.text("fidelities-cost", f"{words} and {fit.megabytes:.0f} MB. {machine()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--only", choices=["solvers", "forecast", "public", "cost"])
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    results, parallel = results_for(parser, args), Parallel(args.n_jobs, batch_size=1)
    each = partial(_each, TUNING if args.tuning else REPORTING, parallel)
    if args.only in (None, "cost"):
        _cost(results)
    if args.only in (None, "public") and args.data is not None:
        _public(results, parallel, args.data)
    if args.only in (None, "forecast"):
        _forecasts(results, each)
    if args.only in (None, "solvers"):
        _by_solver(results, each)


if __name__ == "__main__":
    main()
