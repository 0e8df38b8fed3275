"""Calibration, against the exact posterior from the simulator itself, and on published data.

    python -m benchmarks.calibration [--data FOLDER] [--tuning] [--only PART]

It takes about half an hour on two cores. Only the part "recorded" needs `--data`, and AutoEmulate.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.cache import cached
from benchmarks.calibration import recorded
from benchmarks.calibration.cases import Case
from benchmarks.calibration.trials import WITHIN, Row, timed_answer, trial
from benchmarks.measure import measure
from benchmarks.simulators.solvers import inverse
from benchmarks.tables import Results, machine, results_for

_SEEDS = 3
# A study is right if no median or end is off by more than this share of its true 90% range.
_RIGHT = 0.15


def _quietly(key: Any, compute: Callable[..., Any], *arguments: Any) -> Any:
    warnings.simplefilter("ignore")
    return cached("inverse", key, partial(compute, *arguments))


def _studies(table: pd.DataFrame, results: Results) -> None:
    """Even runs that never settle count at the most that were tried."""
    even = np.minimum(table.even, table.most_even) / table.d
    table = table.assign(even=even, ratio=table.runs / even, is_right=table.miss <= _RIGHT)
    rows = []
    for name, own in [*table.groupby("simulator", sort=False), ("All", table)]:
        shares = own.is_settled.mean(), (own.is_settled & own.is_right).mean(), own.miss.median()
        sizes = f"{own.runs.median():g}", f"{own.even.median():.1f}", f"{own.ratio.median():.2f}"
        rows.append(
            [name, "" if own is table else own.p.iloc[0], *(f"{s:.0%}" for s in shares), *sizes]
        )
    header = ["Simulator", "Unknowns", "Settled", "Right", "Worst miss", "Runs per input"]
    results.table("calibration-studies", [*header, "If even", "Ratio"], rows)


def _pilots(cases: list[Row], results: Results) -> None:
    table, rows = pd.DataFrame([pilot for case in cases for pilot in case["pilots"]]), []
    bands = pd.cut(table["size"], [0, 5, 10, 99], labels=["5·d", "7·d and 10·d", "More"])
    for size, every in table.groupby(bands, observed=True):
        own = every[every.status == "answered"]
        shares = 1 - len(own) / len(every), own.holds.mean(), (own.miss <= own.move).mean()
        rows.append([size, len(every), *(f"{share:.0%}" for share in (*shares, own.miss.median()))])
    header = ["Runs", "Pilots", "Cannot tell", "Intervals hold", "The move holds", "Worst miss"]
    results.table("calibration-pilots", header, rows)


def _plans(cases: list[Row], results: Results) -> None:
    every = pd.DataFrame([plan | {"even": c["even"]} for c in cases for plan in c["plans"]])
    rows = []
    for size, some in [*every.groupby("size"), (None, every)]:
        own = some[some.n.notna()]
        low, high = (
            pd.Series([ends[j] or np.inf for ends in own.interval], own.index) for j in (0, 1)
        )
        holds = (low <= np.ceil(own.true)) & (np.floor(own.true) <= high)
        ratios = own.n / own.true, own.n_spread / own.even
        misses = [f"{np.maximum(ratio, 1 / ratio).median():.2f}" for ratio in ratios]
        label, untold = "All" if size is None else f"{size}·d", f"{1 - len(own) / len(some):.0%}"
        cells = misses[0], f"{holds.mean():.0%}", f"{(high / low).median():.1f}", misses[1]
        rows.append([label, len(some), untold, *cells])
    header = ["Pilot", "Plans", "Cannot tell", "Typical miss", "Interval holds", "Its width"]
    results.table("calibration-plans", [*header, "Miss of `n_spread`"], rows)


def _cost(results: Results) -> None:
    rows = []
    for d, m, n, sd in ((8, 2, 200, 0.1), (8, 12, 200, 0.1), (30, 4, 200, 0.015)):
        found = measure(timed_answer, d, m, n, sd)
        rows.append([d, m, n, found.result, f"{found.seconds:.0f}", f"{found.megabytes:.0f}"])
    header = ["Inputs", "Outputs", "Runs", "Not ruled out", "Effective draws", "Seconds", "Peak MB"]
    results.table("calibration-cost", header, rows)
    results.text("calibration-machine", machine())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with recorded runs in `measured`")
    parser.add_argument("--tuning", action="store_true", help="use those that chose constants")
    parser.add_argument("--only", choices=["simulators", "recorded", "cost"])
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    results, parallel = results_for(parser, args), Parallel(args.n_jobs, batch_size=1)
    if args.only in (None, "simulators"):
        chosen = inverse.tuning() if args.tuning else inverse.reporting()
        cases = [Case(one, seed) for one in chosen[::-1] for seed in range(_SEEDS)]
        rows = parallel(
            delayed(_quietly)((c.inverse.name, c.seed, WITHIN), trial, c) for c in cases
        )
        rows = [
            row | {"simulator": c.inverse.name, "p": c.p}
            for row, c in zip(rows, cases, strict=True)
        ]
        _studies(pd.DataFrame(rows[::-1]), results)
        _pilots(rows, results)
        _plans(rows, results)
    if args.only in (None, "recorded") and args.data is not None:
        folder = args.data / "measured"
        jobs = {name: partial(recorded.fractions, name=name) for name in ("aluminium", "jets")}
        parts: dict[str, Any] = {"land": recorded.land, **jobs}
        recorded.report(
            results, *parallel(delayed(_quietly)(k, job, folder) for k, job in parts.items())
        )
    if args.only in (None, "cost"):
        _cost(results)


if __name__ == "__main__":
    main()
