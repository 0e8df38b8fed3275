"""AutoGP's forecast: its report, and the runs that following it would spend.

    python -m benchmarks.forecast.ensembles [--data FOLDER]

The refits take a few minutes the first time, and are then kept in benchmarks/.cache.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import gp_planning as gpp
from benchmarks.forecast.ensemble_studies import RECORDED, SOLVERS, reporting_studies
from benchmarks.forecast.models import holdout_rmse
from benchmarks.forecast.summary import score_table
from benchmarks.forecast.trials import trials
from benchmarks.forecast.truth import Study
from benchmarks.tables import Results, results_for

# The stages aim for the error at this multiple of the pilot, and give up at twice that.
_STAGED_MULTIPLE = 2


def staged(study: Study) -> tuple[float, float, int] | None:
    """Follows `next_stage` to its end: the runs and the error over their aims, and the stages."""
    warnings.simplefilter("ignore")
    (models, errors), (n,) = study.truth(), study.pilots
    needed, runs, model, count = _STAGED_MULTIPLE * n, study.runs(), models[n], 0
    if 2 * needed not in errors:
        return None
    while n < 2 * needed:
        plan = gpp.recommend_n(model, rmse=errors[needed], quick=True, **study.region)
        if plan.next_stage is None:
            break
        n, count = min(plan.next_stage, 2 * needed), count + 1
        model = gpp.AutoGP(study.bounds).fit(runs.X[:n], runs.y[:n])
    return n / needed, holdout_rmse(model, runs.X_test, runs.y_test) / errors[needed], count


def _report(table: pd.DataFrame, stages: list[Any], results: Results) -> None:
    real = table[table.group.isin([SOLVERS, RECORDED])]
    cases = pd.concat([real.assign(group="Solvers and recorded runs"), table])
    header, rows = score_table("`AutoGP` on", cases.groupby("group", sort=False))
    met = [(own.safe == own.pilot).mean() for _, own in cases.groupby("group", sort=False)]
    rows = [[*row, f"{share:.0%}"] for row, share in zip(rows, met, strict=True)]
    results.table("forecast-blends", [*header, "Surely met, and not"], rows)
    spent, error, count = np.transpose([one for one in stages if one is not None])
    header = ["Studies", "Runs over those needed", "Largest", "Stages", "Error over the target"]
    medians = (f"{value:.2f}" for value in (np.median(spent), spent.max()))
    row = [len(spent), *medians, f"{np.median(count):.0f}", f"{np.median(error):.2f}"]
    results.table("forecast-stages", header, [row])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of CSV files of recorded runs")
    parser.add_argument("--csv", type=Path, help="where to save every case")
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    sets, parallel = reporting_studies(args.data), Parallel(args.n_jobs, batch_size=1)
    jobs = [(group, study) for group, studies in sets.items() for study in studies]
    found = parallel(delayed(trials)(study, False, ("default",)) for _, study in jobs)
    table = pd.DataFrame(
        [row | {"group": job[0]} for job, rows in zip(jobs, found, strict=True) for row in rows]
    )
    if args.csv:
        table.to_csv(args.csv, index=False)
    _report(table, parallel(map(delayed(staged), sets[SOLVERS])), results_for(parser, args))


if __name__ == "__main__":
    main()
