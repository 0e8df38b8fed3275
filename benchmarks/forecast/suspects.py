"""How often a run is called suspect in the forecast's pilots, in which no run is wrong.

python -m benchmarks.forecast.suspects [--data FOLDER]
"""

import argparse
import warnings
from pathlib import Path

from joblib import Parallel, delayed

from benchmarks.forecast.evaluation import evaluation_studies
from benchmarks.forecast.truth import Study
from benchmarks.tables import results_for
from gp_planning._autogp.suspects import suspect_runs
from gp_planning._gp.reading import read_problem


def alarms(study: Study) -> list[bool]:
    """For each of the study's pilots, whether some run is named."""
    warnings.simplefilter("ignore")
    problems = (read_problem(model, bounds=study.bounds) for model in study.truth()[0].values())
    return [suspect_runs(problem) is not None for problem in problems]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of CSV files of recorded runs")
    parser.add_argument("--n-jobs", type=int, default=-1)
    args, rows = parser.parse_args(), []
    for group, studies in evaluation_studies(args.data).items():
        found = sum(Parallel(n_jobs=args.n_jobs)(map(delayed(alarms), studies)), [])
        rows.append([group, len(found), sum(found)])
    results_for(parser, args).table("suspects", ["Pilots", "Count", "With a run named"], rows)


if __name__ == "__main__":
    main()
