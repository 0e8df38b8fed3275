"""Ask recommend_n for the RMSE that a real refit reached, and compare its answer with that size.

    python -m benchmarks.forecast [--data FOLDER] [--plot docs/forecast.png]

The refits take about twenty minutes the first time, and are then kept in benchmarks/.cache.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.model_selection import learning_curve

import gp_planning as gpp
from benchmarks.forecast.summary import plot, summarise
from benchmarks.forecast.truth import Study, evaluation_studies

# learning_curve's 25 fits take minutes on a larger pilot.
_MAX_CURVE_RUNS = 130


def power_law(model: Any) -> np.ndarray | None:
    """The slope and intercept of log error on log n through scikit-learn's learning_curve."""
    X, y = model.X_train_, model.y_train_ * model._y_train_std + model._y_train_mean
    warm = clone(model).set_params(kernel=model.kernel_)
    sizes, _, scores = learning_curve(
        warm, X, y, train_sizes=np.linspace(0.4, 1, 5), scoring="neg_mean_squared_error"
    )
    errors = np.sqrt(-np.nanmean(scores, axis=1))
    return np.polyfit(np.log(sizes), np.log(errors), 1) if np.isfinite(errors).all() else None


def trials(study: Study) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    (models, errors), simulator = study.truth(), study.simulator
    rows, d = [], simulator.d
    for per_input, model in models.items():
        n = per_input * d
        extra = study.seed == 0 and per_input == 10
        compared = extra and study.setup.library == "sklearn" and n <= _MAX_CURVE_RUNS
        law = power_law(model) if compared else None
        for multiple in (m for m in (2, 4, 8) if per_input * m in errors):
            target = errors[per_input * multiple]
            variants: dict[str, dict[str, Any]] = {"default": {}}
            # Recorded runs have no rows to spare for a holdout apart from the one that judges.
            if extra and multiple < 8 and simulator.kind != "recorded":
                other = simulator.runs(16, 1000, "random")
                variants |= {f"confidence {c}": {"confidence": c} for c in (0.5, 0.8)}
                for label, size in (("holdout of n", n), ("holdout of 500", 500)):
                    variants[label] = {"holdout": (other.X_test[:size], other.y_test[:size])}
                if not simulator.noise:
                    variants["deterministic"] = {"deterministic": True}
            for variant, options in variants.items():
                plan = gpp.recommend_n(model, rmse=target, bounds=[(0, 1)] * d, **options)
                row = {"simulator": simulator.name, "kind": simulator.kind, "seed": study.seed}
                row |= {"model": study.setup.label, "per_input": per_input, "multiple": multiple}
                row |= {"variant": variant, "true": multiple * n, "pilot": n, "rule": 10 * d}
                row |= {"n": plan.n, "low": plan.interval[0], "high": plan.interval[1]}
                row |= {"bound": plan.n_bound, "compared": compared, "law": None}
                if law is not None and law[0] < 0:
                    row["law"] = max(np.exp(min((np.log(target) - law[1]) / law[0], 30)), n)
                rows.append(row)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of CSV files of recorded runs")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--plot", type=Path, help="where to save forecast against truth")
    parser.add_argument("--csv", type=Path, help="where to save every case")
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    studies = evaluation_studies(args.data, args.seeds)
    found = Parallel(n_jobs=args.n_jobs, verbose=1)(delayed(trials)(study) for study in studies)
    table = pd.DataFrame([row for rows in found for row in rows])
    if args.csv:
        table.to_csv(args.csv, index=False)
    summarise(table)
    if args.plot:
        plot(table, args.plot)


if __name__ == "__main__":
    main()
