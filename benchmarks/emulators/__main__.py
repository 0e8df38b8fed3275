"""The holdout error of AutoGP and of other libraries' emulators, against the plain Matérn's.

    python -m benchmarks.emulators [--data FOLDER] [--tuning]

`--tuning` uses the simulators that chose AutoGP's constants. Choose between ideas on those, and
keep the others for the report. Every fit is kept in benchmarks/.cache/emulators.
"""

import argparse
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

from benchmarks.cache import cached
from benchmarks.emulators.fitters import OURS, PEERS
from benchmarks.simulators import named, physical
from benchmarks.simulators.base import Recorded, Simulator, box_of
from benchmarks.simulators.large import large
from benchmarks.simulators.solvers import fitting, reporting, tuning
from benchmarks.tables import Results, results_for

RUNS_PER_INPUT = (10, 20, 40)
# Some simulators are fitted all but exactly. Their ratio counts as this, or a few of them would
# decide the geometric mean.
_LEAST_RATIO = 0.01
_MUCH_WORSE = 1.2
# An interval of 90% that holds less than this share of a holdout has failed.
_FAILED_COVERAGE = 0.7
_SOLVERS, _RECORDED, _NOISY = "Solvers", "Recorded runs", "500 noisy runs"
_NOISY_RUNS, _NOISE = 500, 0.1
_CASE = ["set", "simulator", "seed", "per_input"]


def _measure(name: str, simulator: Simulator | Recorded, n: int, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore")
    runs, box = simulator.runs(n, seed, "sobol"), box_of(simulator)
    X, X_test = (box[:, 0] + U * np.ptp(box, axis=1) for U in (runs.X, runs.X_test))
    start = time.process_time()
    try:
        predict = (OURS | PEERS)[name](X, runs.y, box)
    except Exception:  # Each library has its own errors for a fit that fails.
        if name in OURS:
            raise
        return {"rmse": np.nan, "coverage": np.nan, "seconds": np.nan}
    seconds = time.process_time() - start
    mean, sd = predict(X_test)
    errors = np.abs(mean - runs.y_test)
    coverage = np.mean(errors < stats.norm.ppf(0.95) * sd)
    return {"rmse": np.sqrt(np.mean(errors**2)), "coverage": coverage, "seconds": seconds}


def _row(group: str, simulator: Any, per_input: int, seed: int, name: str) -> dict[str, Any]:
    n = _NOISY_RUNS if group == _NOISY else per_input * simulator.d
    key = name, simulator.name, n, seed
    found = cached("emulators", key, lambda: _measure(name, simulator, n, seed))
    case = dict(zip(_CASE, (group, simulator.name, seed, per_input), strict=True))
    return {**case, "kind": simulator.kind, "model": name, **found}


def _sets(args: argparse.Namespace) -> dict[str, list[Any]]:
    if args.tuning:
        formulas = {"Physical": physical.tuning(), "Named": named.tuning()}
        solvers = [*tuning.tuning(), *fitting.fitting()]
        return {_SOLVERS: solvers, **formulas, "Large": large()}
    noisy = (*reporting.reporting()[::3], *physical.reporting()[::3])
    return {
        _SOLVERS: reporting.reporting(),
        _RECORDED: named.recorded(args.data),
        "Physical formulas": physical.reporting(),
        "Test functions": named.evaluation(),
        _NOISY: [replace(one, name=f"{one.name}-noisy", noise=_NOISE) for one in noisy],
    }


def _scores(cases: pd.DataFrame) -> list[str]:
    ratio, growth = cases.ratio.dropna(), cases.growth.dropna()
    return [
        f"{len(ratio)}",
        f"{stats.gmean(ratio.clip(lower=_LEAST_RATIO)):.2f}",
        f"{(ratio > _MUCH_WORSE).mean():.0%}",
        f"{ratio.max():.1f}",
        f"{(growth > _MUCH_WORSE).mean():.0%}" if len(growth) else "",
        f"{cases.coverage.median():.0%}",
        f"{(cases.coverage < _FAILED_COVERAGE).mean():.0%}",
        f"{cases.seconds.median():.2g}",
    ]


def summarise(table: pd.DataFrame, results: Results) -> None:
    plain = table[table.model == "Plain Matérn"].set_index(_CASE).rmse.rename("plain")
    table = table.join(plain, on=_CASE)
    table["ratio"] = table.rmse / table.plain
    # Rounding error is all that is left of an exact fit, and may well grow.
    floored = table.assign(rmse=np.maximum(table.rmse, _LEAST_RATIO * table.plain))
    studies = floored.sort_values("per_input").groupby([*_CASE[:-1], "model"]).rmse
    table["growth"] = floored.rmse / studies.shift()
    header = [
        "Cases",
        "Error ratio",
        "Over 1.2",
        "Worst",
        "More runs hurt",
        "90% interval holds",
        "Under 70%",
        "Seconds",
    ]
    ours, rows = table[table.model == "AutoGP"], []
    for group, cases in ours.groupby("set", sort=False):
        if group in (_SOLVERS, _RECORDED):
            rows += [[group, f"{k}·d", *_scores(part)] for k, part in cases.groupby("per_input")]
        rows.append([group, "All", *_scores(cases)])
    rows.append(["All", "All", *_scores(ours)])
    results.table("emulators-sizes", ["Set", "Runs", *header], rows)
    solvers = ours[ours.set == _SOLVERS]
    rows = [[kind.capitalize(), *_scores(cases)] for kind, cases in solvers.groupby("kind")]
    results.table("emulators-solvers", ["Solvers with a", *header], rows)
    recorded = ours[ours.set == _RECORDED].groupby("simulator")
    rows = [[name, *_scores(cases)] for name, cases in recorded]
    results.table("emulators-recorded", [_RECORDED, *header], rows)
    shared = table[table.groupby(_CASE).model.transform("size") == len(OURS | PEERS)]
    rows = [[*keys, *_scores(cases)] for keys, cases in shared.groupby(["set", "model"])]
    results.table("emulators-libraries", ["Set", "Model", *header], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of CSV files of recorded runs")
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--most-runs", type=int, default=800)
    parser.add_argument("--peer-runs", type=int, default=200, help="the others are slow past this")
    parser.add_argument("--csv", type=Path, help="where to save every case")
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    jobs = []
    for group, simulators in _sets(args).items():
        for simulator in simulators:
            available = len(simulator.runs(args.most_runs, 0, "sobol").y)
            sizes = [k for k in RUNS_PER_INPUT if k * simulator.d <= available]
            for per_input in [_NOISY_RUNS // simulator.d] if group == _NOISY else sizes:
                case = group, simulator, per_input
                jobs += [(*case, seed, name) for seed in range(args.seeds) for name in OURS]
                if group in (_SOLVERS, _RECORDED) and per_input * simulator.d <= args.peer_runs:
                    jobs += [(*case, 0, name) for name in PEERS]
    table = pd.DataFrame(Parallel(args.n_jobs, verbose=1)(delayed(_row)(*job) for job in jobs))
    if args.csv:
        table.to_csv(args.csv, index=False)
    summarise(table, results_for(parser, args))


if __name__ == "__main__":
    main()
