"""The answers to questions: their intervals, the studies that reach them, and their forecast.

    python -m benchmarks.questions [--tuning] [--only PART]

It takes about half an hour on two cores, and keeps what it finds in benchmarks/.cache until the
source changes.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.cache import cached
from benchmarks.questions import public, trials
from benchmarks.questions.solvers import Posed, Truth, brute_force
from benchmarks.simulators.base import Simulator
from benchmarks.simulators.solvers import reporting, tuning
from benchmarks.tables import Results, results_for

_SEEDS = {"intervals": 4, "study": 2, "forecast": 1, "public": 3}


def _solver(name: str) -> Simulator:
    return next(one for one in (*tuning.tuning(), *reporting.reporting()) if one.name == name)


def _truth(name: str) -> Truth:
    return cached("questions", name, partial(brute_force, _solver(name)), uses_package=False)


def _rows(part: str, name: str, seed: int) -> list[trials.Row]:
    posed = Posed(_solver(name), _truth(name))
    return cached("questions", (part, name, seed), partial(getattr(trials, part), posed, seed))


def _public(place: int, seed: int) -> tuple[int, float]:
    return cached("questions", (place, seed), partial(public.ours, public.PROBLEMS[place], seed))


def _intervals(table: pd.DataFrame, results: Results) -> None:
    header = ["Question", "Cases", "Cannot tell", "Interval holds", "Half-width", "Error"]
    rows = []
    for name, every in table.groupby("question", sort=False):
        own = every[every.is_answered]
        shares = (f"{share:.0%}" for share in (1 - every.is_answered.mean(), own.holds.mean()))
        rows.append(
            [name, len(every), *shares, *(f"{own[k].median():.2g}" for k in ("width", "error"))]
        )
    results.table("questions-intervals", header, rows)


def _study(table: pd.DataFrame, results: Results) -> None:
    done = table[table.is_answered]
    figures = {
        "Studies": len(table),
        "Answered": f"{table.is_answered.mean():.0%}",
        "Runs per input": f"{table.runs.median():g}",
        "Right, of those answered": f"{(done.error <= trials.WITHIN).mean():.0%}",
        "Evenly spread runs per input": f"{table.even.median():g}",
        "Share of those": f"{(table.runs / table.even).median():.2f}",
    }
    results.table("questions-study", list(figures), [list(figures.values())])


def _forecast(table: pd.DataFrame, results: Results) -> None:
    """The last three columns are of the scored cases. A plan with no size is a miss."""
    header = ["Question", "Cases", "Cannot tell", "Did not narrow"]
    header += ["Recommended / true", "Typical miss", "Interval holds"]
    rows = []
    for name, every in [("All", table), *table.groupby("question", sort=False)]:
        unscored = (int((every.outcome == why).sum()) for why in ("unanswered", "not narrower"))
        scored = every[every.outcome == "scored"]
        medians = scored.ratio.median(), np.maximum(scored.ratio, 1 / scored.ratio).median()
        scores = *(f"{median:.2f}" for median in medians), f"{scored.holds.mean():.0%}"
        rows.append([name, len(every), *unscored, *scores])
    results.table("questions-forecast", header, rows)


def _published(parallel: Parallel, results: Results) -> None:
    header = ["Problem", "Chance", "Our runs", "Our errors", "Published runs"]
    rows = []
    for place, one in enumerate(public.PROBLEMS):
        runs, errors = zip(
            *parallel(delayed(_public)(place, k) for k in range(_SEEDS["public"])), strict=True
        )
        listed = ", ".join(map(str, runs)), ", ".join(f"{error:.1%}" for error in errors)
        rows.append([one.name, f"{one.chance:.3g}", *listed, one.published])
    results.table("questions-public", header, rows)


_TABLES: dict[str, Callable[[Any, Results], None]] = {
    "intervals": _intervals,
    "study": _study,
    "forecast": _forecast,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--tuning", action="store_true", help="use the solvers that chose constants"
    )
    parser.add_argument("--only", choices=list(_SEEDS))
    parser.add_argument("--csv", type=Path, help="where to save the cases of the last part")
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    results, parallel = results_for(parser, args), Parallel(args.n_jobs, batch_size=1)
    names = [one.name for one in (tuning.tuning() if args.tuning else reporting.reporting())]
    for part in (one for one in _TABLES if args.only in (None, one)):
        seeds = range(1 if args.tuning and part == "study" else _SEEDS[part])
        found = parallel(delayed(_rows)(part, name, seed) for seed in seeds for name in names)
        table = pd.DataFrame([row for rows in found for row in rows])
        if args.csv:
            table.to_csv(args.csv, index=False)
        _TABLES[part](table, results)
    if args.only in (None, "public"):
        _published(parallel, results)


if __name__ == "__main__":
    main()
