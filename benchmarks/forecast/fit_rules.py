"""Fits the rules of AutoGP's forecast by maximum likelihood, and writes them into the package."""

import argparse
import json
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize, stats

from benchmarks.forecast.ensemble_studies import fitting_studies
from benchmarks.forecast.truth import Study
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import assess
from gp_planning._forecast.ensemble import MISS_DOF, QUANTITIES, RULES_FILE, ensemble_evidence
from gp_planning._gp.reading import read_problem
from gp_planning._gp.responses import SingleOutput

# The signals of each rule, which forward selection chose among about thirty.
_SIGNALS = {
    "factor": [
        "has_jump",
        "cv_over_expected",
        "inverse_active_inputs",
        "active_subspace_weight",
        "skill",
    ],
    "fall": ["skill", "log_runs_per_input", "noise_share", "has_jump"],
    "upper_width": ["uneven_sd", "log_runs", "skill"],
    "lower_width": ["uneven_sd", "log_runs", "skill"],
    "slower_width": [],
    "faster_width": ["log_kernel_fall"],
}
# Pilots count more the more they are like real work: of solvers or many inputs, of the usual size,
# and not fitted to under a thousandth of the output's spread.
_REAL_KINDS = ("kink", "limit", "jump", "large")
_REAL = 2.5
_SMALL = 0.5
_EXACT = 0.3
_EXACT_SKILL = 7
# The penalty on the square of a standardised weight. It keeps that of a rare signal finite.
_SHRINKING = 0.02
# A signal is cut off at these quantiles.
_ENDS = (0.02, 0.98)
# Simulators are left out in this many parts, to see how much wider the band must be for new ones.
_FOLDS = 6


def _rows(study: Study) -> list[dict[str, float | str]]:
    """Each pilot's signals, and its true log error over its own after 0, 1 and 2 doublings."""
    warnings.simplefilter("ignore")
    (models, errors), one, rows = study.truth(), study.simulator, []
    for n, model in models.items():
        found = ensemble_evidence(assess(SingleOutput(read_problem(model, **study.region))))
        weight = (_REAL if one.kind in _REAL_KINDS else 1) * (1 if n >= 10 * one.d else _SMALL)
        weight *= _EXACT if found.signals["skill"] > _EXACT_SKILL else 1
        facts = {
            "family": one.name.removesuffix("-noisy").removesuffix("-normal"),
            "weight": weight,
        }
        rows += [
            {**facts, **found.signals, "k": k, "y": np.log(errors[n * 2**k] / found.expected_error)}
            for k in range(3)
            if n * 2**k in errors
        ]
    return rows


class _Likelihood:
    def __init__(self, table: pd.DataFrame) -> None:
        self.table, names = table, sorted({name for own in _SIGNALS.values() for name in own})
        self.ends = table[names].quantile(list(_ENDS))
        signals = table[names].clip(*self.ends.to_numpy(), axis=1)
        self.centres = signals.mean()
        centred = (signals - self.centres).assign(usual=1.0)
        self.bases = [centred[["usual", *_SIGNALS[name]]].to_numpy() for name in QUANTITIES]
        self.cuts = np.cumsum([basis.shape[1] for basis in self.bases])

    def misses(self, x: Array, is_even: bool = False) -> tuple[Array, Array]:
        """Each row's miss, and the scale that the rules expect of it on its side, or on both."""
        parts = zip(self.bases, np.split(x, self.cuts[:-1]), strict=True)
        level, fall, higher, lower, slower, faster = (np.exp(basis @ own) for basis, own in parts)
        fallen = self.table.k.to_numpy() * fall
        miss = self.table.y.to_numpy() - np.log(level) + fallen
        below = np.hypot(lower, faster * fallen)
        return miss, np.where((miss > 0) & (not is_even), np.hypot(higher, slower * fallen), below)

    def fitted(self, is_used: Array) -> Array:
        """The curve is fitted with an even band, and then the band's two sides about that curve."""
        weights, held = self.table.weight.to_numpy() * is_used, self.cuts[1]
        sds = np.concatenate([basis.std(axis=0) for basis in self.bases])

        def loss(x: Array, is_even: bool) -> float:
            miss, scale = self.misses(x, is_even)
            tails = (MISS_DOF + 1) / 2 * np.log1p((miss / scale) ** 2 / MISS_DOF)
            penalty = _SHRINKING * np.sum((x * sds) ** 2)
            return float(np.average(tails + np.log(scale), weights=weights) + penalty)

        x = optimize.minimize(loss, np.zeros(self.cuts[-1]), args=(True,)).x
        sides = optimize.minimize(lambda rest: loss(np.append(x[:held], rest), False), x[held:]).x
        return np.append(x[:held], sides)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-jobs", type=int, default=-1)
    n_jobs = parser.parse_args().n_jobs
    found = Parallel(n_jobs, batch_size=1)(map(delayed(_rows), fitting_studies()))
    model = _Likelihood(table := pd.DataFrame([row for rows in found for row in rows]))
    fold, scores = pd.factorize(table.family)[0] % _FOLDS, np.zeros(len(table))
    for k in range(_FOLDS):
        scores[fold == k] = np.divide(*model.misses(model.fitted(fold != k)))[fold == k]
    reach = np.quantile(np.abs(scores), 0.9, weights=table.weight, method="inverted_cdf")
    widening, rules = np.log(reach / stats.t.ppf(0.95, MISS_DOF)), {}
    for name, own in zip(
        QUANTITIES, np.split(model.fitted(fold >= 0), model.cuts[:-1]), strict=True
    ):
        terms = {
            signal: np.round([weight, model.centres[signal], *model.ends[signal]], 4).tolist()
            for signal, weight in zip(_SIGNALS[name], own[1:], strict=True)
        }
        rules[name] = round(own[0] + widening * name.endswith("width"), 4), terms
    RULES_FILE.write_text(json.dumps(rules) + "\n", "utf-8")
    print(f"{(table.k == 0).sum()} pilots; the band is widened {np.exp(widening):.2f} times.")


if __name__ == "__main__":
    main()
