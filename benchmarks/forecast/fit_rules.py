"""Fits the forecast's linear rules, and writes them into the package.

python -m benchmarks.forecast.fit_rules
"""

import argparse
import json

import numpy as np
from joblib import Parallel, delayed

from benchmarks.forecast.drafts import cases_of
from benchmarks.forecast.misses import FOLDS, miss_table
from benchmarks.forecast.regression import SIGNALS, Regression
from benchmarks.forecast.rule_studies import ensemble_studies, placed_studies, users_studies
from gp_planning._forecast.rules import FOLDER


def _write(name: str, model: Regression) -> None:
    """The band comes from the misses on simulators that the fit in question did not see."""
    scores = np.empty(model.truth.shape)
    for fold in range(FOLDS):
        is_out = model.folds == fold
        scores[is_out] = model.scores(model.fitted(~is_out))[is_out]
    fitted = model.fitted(model.folds >= 0)
    stored: dict[str, object] = {
        rule: list(vars(model.rule(rule, fitted)).values()) for rule in model.signals
    }
    table = miss_table(scores[model.is_bounded], model.weights[model.is_bounded])
    stored["misses"] = {key: value.round(4).tolist() for key, value in table.items()}
    lines = ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in stored.items())
    (FOLDER / f"{name}.json").write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-jobs", type=int, default=-1)
    parallel = Parallel(parser.parse_args().n_jobs, batch_size=1)
    studies = [*ensemble_studies(), *users_studies(), *placed_studies()]
    found = [case for cases in parallel(map(delayed(cases_of), studies)) for case in cases]
    for name, signals in SIGNALS.items():
        cases = [case for case in found if case.draft.rules == name]
        _write(name, Regression(cases, signals))
        print(f"{name}: {len(cases)} curves of {len({c.family for c in cases})} simulators.")


if __name__ == "__main__":
    main()
