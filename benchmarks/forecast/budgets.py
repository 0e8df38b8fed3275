"""The headline figures: plans for a tolerance and for an RMSE, with spread and with placed runs.

    python -m benchmarks.forecast.budgets [--data FOLDER] [--tuning]

The refits take about twenty minutes the first time, and are then kept in benchmarks/.cache.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.forecast.evaluation import MATERN, RBF, study_of
from benchmarks.forecast.models import AUTO
from benchmarks.forecast.summary import miss_factor, score_table
from benchmarks.forecast.trials import trials
from benchmarks.forecast.truth import TOLERANCE, Study
from benchmarks.resampling import with_range
from benchmarks.simulators import named, physical
from benchmarks.simulators.base import Recorded, Simulator
from benchmarks.simulators.solvers import held_out, reporting, tuning
from benchmarks.tables import Results, results_for
from gp_planning._diagnostics.measures import RMSE, Measure

_MEASURES = {"a tolerance": TOLERANCE, "an RMSE": RMSE}
# `AutoGP` is also tried on these, which are in no headline figure.
_OTHER_SETS = ("Recorded runs", "Physical formulas")
_LARGEST_PILOT = 130
# Placed runs go in a batch for each size, up to this multiple of the pilot.
_FARTHEST_PLACED = 4


def _sets(data: Path | None) -> dict[str, list[Simulator] | list[Recorded]]:
    return {
        "Solvers": reporting.reporting(),
        "Held-out solvers": held_out.held_out(),
        "Fresh recorded runs": named.recorded(data and data / "fresh"),
        "Recorded runs": named.recorded(data),
        "Physical formulas": physical.reporting(),
    }


def _studies(group: str, one: Simulator | Recorded) -> Iterator[tuple[Study, Measure]]:
    """Two pilots with spread runs, and for each measure one of them with placed runs."""
    pilot = min(10 * one.d, _LARGEST_PILOT)
    for seed, (own, aim) in enumerate(zip((MATERN, RBF), (TOLERANCE, RMSE), strict=True)):
        for setup in (AUTO,) if group in _OTHER_SETS else (AUTO, own):
            study = study_of(one, setup, seed, pilot)
            yield from product([study], _MEASURES.values())
            if group not in _OTHER_SETS:
                sizes = tuple(n for n in study.sizes if n <= _FARTHEST_PLACED * pilot)
                yield replace(study, sizes=sizes, placed_for=aim), aim


def _cases(group: str, study: Study, measure: Measure) -> pd.DataFrame:
    model = "`AutoGP`" if study.setup == AUTO else "Your own model"
    target = next(name for name, each in _MEASURES.items() if each == measure)
    cases = pd.DataFrame(trials(study, False, ("default",), measure))
    return cases.assign(group=group, row=f"{model}, {target}", is_placed=bool(study.placed_for))


def _over_true(cases: pd.DataFrame, column: str) -> pd.Series:
    """No number counts as an endless one."""
    return (cases[column].astype(float) / cases.true).fillna(np.inf)


_FIGURES = {
    "Recommended / true": (lambda c: _over_true(c, "n").median(), ".2f"),
    "Typical miss": (lambda c: miss_factor(_over_true(c, "n")).median(), ".2f"),
    "Within 2×": (lambda c: (miss_factor(_over_true(c, "n")) <= 2).mean(), ".0%"),
    "Miss in later error": (lambda c: miss_factor(c.error).median(), ".2f"),
    "No upper end": (lambda c: c.high.isna().mean(), ".0%"),
    "Interval holds": (lambda c: c["holds 0.9"][c.high.notna()].mean(), ".0%"),
    "Interval's width": (lambda c: (c.high.astype(float) / c.low).median(), ".1f"),
    "`n_safe` / true": (lambda c: (c.safe.astype(float) / c.true).median(), ".2f"),
    "`n_safe` is enough": (lambda c: (c.safe >= c.true)[c.safe.notna()].mean(), ".0%"),
    "Surely met, and not": (lambda c: (c.safe == c.pilot).mean(), ".0%"),
}


def _with_ranges(name: str, cases: pd.DataFrame, results: Results) -> None:
    labels, columns = zip(*cases.groupby("row"), strict=True)
    rows = [
        [figure, *(with_range(own, *how) for own in columns)] for figure, how in _FIGURES.items()
    ]
    results.table(name, ["Figure", *labels], [["Cases", *map(len, columns)], *rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of CSV files of recorded runs")
    parser.add_argument("--tuning", action="store_true", help="use the solvers for choosing ideas")
    parser.add_argument("--csv", type=Path, help="where to save every case")
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    sets = {"Solvers": tuning.tuning()} if args.tuning else _sets(args.data)
    jobs = [(group, *job) for group in sets for one in sets[group] for job in _studies(group, one)]
    parallel = Parallel(args.n_jobs, batch_size=1)
    parallel(delayed(Study.refits)(one) for one in {job[1].key: job[1] for job in jobs}.values())
    table = pd.concat(parallel(delayed(_cases)(*job) for job in jobs), ignore_index=True)
    if args.csv:
        table.to_csv(args.csv, index=False)
    results, spread = results_for(parser, args), table[~table.is_placed]
    _with_ranges("budgets", spread[~spread.group.isin(_OTHER_SETS)], results)
    _with_ranges("budgets-placed", table[table.is_placed], results)
    ours = spread[spread.row.str.contains("AutoGP")].sort_values("row", kind="stable")
    by_set = ours.groupby(ours.group + ours.row.str.removeprefix("`AutoGP`"), sort=False)
    results.table("budgets-sets", *score_table("`AutoGP` on", by_set))


if __name__ == "__main__":
    main()
