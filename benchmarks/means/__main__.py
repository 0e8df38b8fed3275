"""How well the mean of a random simulator is modelled, forecast and designed for.

    python -m benchmarks.means [--data FOLDER] [--tuning] [--only PART]

`--tuning` uses the simulators that chose the constants. `--only` makes one table, and still writes
it. Only that of the accuracy needs `--data`. Fits are kept in benchmarks/.cache/means.
"""

import argparse
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gmean

from benchmarks.cache import cached
from benchmarks.means import accuracy, planning
from benchmarks.resampling import with_range
from benchmarks.simulators.random.base import RandomSimulator
from benchmarks.simulators.random.reporting import reporting
from benchmarks.simulators.random.tuning import tuning
from benchmarks.tables import Results, results_for

_PLAIN = "Plain Matérn"
_MODELS = ("AutoGP", _PLAIN)


def _accuracy_row(case: tuple[Any, ...], model: str, seed: int) -> dict[str, Any]:
    group, name, score, source, repeats = case
    key = {"set": group, "simulator": name, "repeats": repeats, "seed": seed, "model": model}
    return key | cached("means", key, partial(score, model, source, repeats, seed))


def _accuracy(simulators: list[RandomSimulator], args: Any, run: Any, results: Results) -> None:
    jobs = product(accuracy.cases(simulators, args.data), accuracy.FITTERS, range(args.seeds))
    table, case = pd.DataFrame(run(_accuracy_row, jobs)), ["set", "simulator", "repeats", "seed"]
    plain = table[table.model == _PLAIN].set_index(case).error.rename("plain")
    table = table.join(plain, on=case)
    rows = [
        [
            *keys,
            len(fits),
            f"{gmean(fits.error / fits.plain):.2f}",
            f"{fits.level.mean():+.1%}",
            f"{fits.quiet.median():.0%}",
            f"{fits.noisy.median():.0%}",
            f"{fits.seconds.median():.2g}",
        ]
        for keys, fits in table.groupby(["set", "model"], sort=False)
    ]
    header = ["Runs", "Model", "Fits", "Error ratio", "Level", "Quietest", "Noisiest", "Seconds"]
    results.table("means-accuracy", header, rows)


def _miss(ratios: pd.Series) -> float:
    return float(np.exp(np.median(np.abs(np.log(ratios.fillna(np.inf))))))


def _forecast_row(cases: pd.DataFrame) -> list[str]:
    """An interval with no upper end counts in neither the coverage nor the width."""
    is_bounded = np.isfinite(cases.width)
    return [
        f"{len(cases)}",
        f"{cases.ratio.median():.2f}",
        with_range(cases, lambda some: _miss(some.ratio), ".2f"),
        with_range(cases[is_bounded], lambda some: some.holds.mean(), ".0%"),
        f"{cases.width[is_bounded].median():.1f}",
        f"{1 - is_bounded.mean():.0%}",
        f"{cases.present.median():.2f}",
        f"{_miss(cases.later):.2f}",
    ]


def _forecast(simulators: list[RandomSimulator], args: Any, run: Any, results: Results) -> None:
    found = run(planning.forecasts, product(_MODELS, simulators, range(args.seeds)))
    table = pd.DataFrame([row for rows in found for row in rows])
    if args.csv:
        table.to_csv(args.csv, index=False)
    rows = [[name, *_forecast_row(cases)] for name, cases in table.groupby("model")]
    header = ["Model", "Cases", "Recommended / true", "Typical miss", "Interval holds"]
    header += ["Interval's width", "No upper end", "Present error / true", "Miss in later error"]
    results.table("means-forecast", header, rows)


def _design(simulators: list[RandomSimulator], args: Any, run: Any, results: Results) -> None:
    run(planning.nested_fits, product(["AutoGP"], simulators, range(args.seeds)))
    found = np.reshape(
        run(planning.designed_error, product(simulators, range(args.seeds))), (-1, args.seeds, 2)
    )
    shares = [
        planning.runs_saved(own[:, 0].tolist(), planning.true_curve("AutoGP", one, args.seeds))
        for one, own in zip(simulators, found, strict=True)
    ]
    rows = [
        [one.name, one.d, f"{share:.2f}", f"{own[:, 1].mean():.0%}"]
        for one, share, own in zip(simulators, shares, found, strict=True)
    ]
    rows.append(["All", "", f"{gmean(shares):.2f}", f"{found[..., 1].mean():.0%}"])
    results.table("means-design", ["Simulator", "Inputs", "Share of the runs", "Repeats"], rows)


_PARTS = {"accuracy": _accuracy, "forecast": _forecast, "design": _design}


def _results(parser: argparse.ArgumentParser, args: argparse.Namespace, part: str) -> Results:
    """A table is written if the options that bear on it are those of a full run."""
    ignored = ["only"] if part == "accuracy" else ["only", "data"]
    options = {name: value for name, value in vars(args).items() if name not in ignored}
    return results_for(parser, argparse.Namespace(**options))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with recorded runs in `random`")
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--only", choices=list(_PARTS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--csv", type=Path, help="where to save every forecast")
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()

    def run(function: Any, jobs: Any) -> Any:
        return Parallel(args.n_jobs)(delayed(function)(*job) for job in jobs)

    simulators = tuning() if args.tuning else reporting()
    run(RandomSimulator.truth, zip(simulators))
    for name in [args.only] if args.only else _PARTS:
        _PARTS[name](simulators, args, run, _results(parser, args, name))


if __name__ == "__main__":
    main()
