"""The chance of missing any of several limits, against brute force and against the least margin.

    python -m benchmarks.questions.specifications [--tuning] [--only PART]

It takes about ten minutes on two cores.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize, special, stats

import gp_planning as gpp
from benchmarks.cache import cached
from benchmarks.measure import measure
from benchmarks.simulators.solvers import specifications
from benchmarks.simulators.solvers.specifications import Specification
from benchmarks.tables import Results, machine, results_for
from gp_planning._base.types import Array

Row = dict[str, Any]
_CHANCE, _WITHIN = 0.08, 0.1
# So many Sobol points fix that chance to about a thousandth of itself. They are run in parts.
_BRUTE_FORCE, _PARTS = 2**20, 128
_FAR_SDS = 3
# The budget of a study, in runs per input.
_BUDGET = 30
_SEEDS = {"pilots": 6, "studies": 2}


@dataclass(frozen=True)
class Posed:
    """A specification, with limits that a run misses with a chance of 8%."""

    specification: Specification

    def __call__(self, X: Any) -> dict[str, Array]:
        return self.specification.function(*np.asarray(X).T)

    @property
    def d(self) -> int:
        return len(self.specification.inputs)

    @cached_property
    def space(self) -> Any:
        return gpp.Space(self.specification.inputs, correlation=self.specification.correlation)

    def _brute_force(self) -> pd.DataFrame:
        """Run the simulator at points that the package has no part in drawing."""
        matrix = np.eye(self.d)
        for pair, rho in self.specification.correlation.items():
            matrix[pair] = matrix[pair[::-1]] = 2 * np.sin(np.pi * rho / 6)
        Z = stats.qmc.MultivariateNormalQMC(np.zeros(self.d), matrix, rng=1).random(_BRUTE_FORCE)
        margins = [
            stats.uniform(one[0], one[1] - one[0]) if isinstance(one, tuple) else one
            for one in self.specification.inputs
        ]
        X = np.column_stack([m.ppf(special.ndtr(z)) for m, z in zip(margins, Z.T, strict=True)])
        return pd.concat(pd.DataFrame(self(part)) for part in np.split(X, _PARTS))

    @cached_property
    def outputs(self) -> pd.DataFrame:
        key = self.specification.name, _BRUTE_FORCE
        return cached("specifications", key, self._brute_force, uses_package=False)

    def _limits(self, scale: float) -> dict[tuple[str, str], float]:
        limits = {}
        for (name, side), weight in self.specification.limits.items():
            sign = 1 if side == "above" else -1
            y = sign * self.outputs[name].to_numpy()
            far = y.max() + _FAR_SDS * y.std()
            limits[name, side] = sign * float(np.quantile(y, 1 - scale * weight) if weight else far)
        return limits

    def least_margin(self, Y: Any, limits: dict[tuple[str, str], float]) -> Array:
        """Take the least of the margins, each in its output's true standard deviations."""
        margins = [
            (1 if side == "above" else -1) * (value - np.asarray(Y[name])) / self._sds[name]
            for (name, side), value in limits.items()
        ]
        return np.asarray(np.min(margins, axis=0))

    def _chance(self, limits: dict[tuple[str, str], float]) -> float:
        return float(np.mean(self.least_margin(self.outputs, limits) < 0))

    def _find_limits(self) -> dict[tuple[str, str], float]:
        def excess(scale: float) -> float:
            return self._chance(self._limits(scale)) - _CHANCE

        most = 2 * _CHANCE / max(self.specification.limits.values())
        return self._limits(optimize.brentq(excess, 0, most, xtol=1e-5))

    @cached_property
    def limits(self) -> dict[tuple[str, str], float]:
        key = self.specification.name, _BRUTE_FORCE, _CHANCE
        return cached("specifications", key, self._find_limits, uses_package=False)

    @cached_property
    def _sds(self) -> Any:
        return self.outputs.std()

    @property
    def truth(self) -> float:
        return self._chance(self.limits)

    @property
    def question(self) -> Any:
        sides: dict[str, Any] = {"above": {}, "below": {}}
        for (name, side), value in self.limits.items():
            sides[side][name] = value
        return gpp.Probability(**sides)

    def as_one_output(self, X: Any) -> Array:
        return self.least_margin(self(X), self.limits)

    def ways(self) -> dict[str, tuple[Callable[[Any], Any], Any]]:
        """Give a simulator and its question, for each way of asking."""
        return {
            "Each output by itself": (lambda X: pd.DataFrame(self(X)), self.question),
            "The least margin": (self.as_one_output, gpp.Probability(below=0)),
        }


def pilots(posed: Posed, way: str, seed: int) -> Row:
    (simulator, question), X = posed.ways()[way], posed.space.sample(10 * posed.d, rng=seed)
    found = gpp.estimate(gpp.AutoGP(posed.space).fit(X, simulator(X)), question)
    (low, high), truth = found.interval, posed.truth
    own = [
        one.interval[0] <= posed._chance({key: posed.limits[key]}) <= one.interval[1]
        for one in found.limits
        if (key := (one.output, one.side)) in posed.limits
    ]
    return {
        "is_answered": found.status == "answered",
        "holds": low <= truth <= high,
        "own_holds": np.mean(own) if own else np.nan,
        "width": (high - low) / 2 / truth,
        "error": abs(found.value / truth - 1),
        "codes": " ".join(warning.code for warning in found.warnings),
    }


def studies(posed: Posed, way: str, seed: int) -> Row:
    simulator, question = posed.ways()[way]
    options = {"max_runs": _BUDGET * posed.d, "batch_size": posed.d, "rng": seed}
    *_, step = gpp.sequential_design(simulator, posed.space, question=question, **options)
    assert step.estimate is not None
    error = abs(step.estimate.value / posed.truth - 1)
    return {
        "is_answered": step.stop_reason == "target",
        "error": error,
        "runs": len(step.y) / posed.d,
    }


def _case(part: str, specification: Specification, way: str, seed: int) -> Row:
    warnings.simplefilter("ignore")
    key = {"part": part, "simulator": specification.name, "way": way, "seed": seed}
    compute = partial({"pilots": pilots, "studies": studies}[part], Posed(specification), way, seed)
    return key | cached("specifications", key, compute)


def _pilots(table: pd.DataFrame, results: Results) -> None:
    header = ["Modelled", "Pilots", "Cannot tell", "Interval holds", "Half-width", "Error"]
    rows = []
    for way, every in table.groupby("way", sort=False):
        own = every[every.is_answered]
        shares = 1 - every.is_answered.mean(), own.holds.mean(), own.width.median()
        cells = [*(f"{share:.0%}" for share in shares), f"{own.error.median():.1%}"]
        each = own.own_holds.mean()
        rows.append([way, len(every), *cells, "" if np.isnan(each) else f"{each:.0%}"])
    results.table("specifications-pilots", [*header, "A limit's own interval holds"], rows)


def _studies(table: pd.DataFrame, results: Results) -> None:
    """A study that reaches its budget counts at that size, and as not right."""
    header = ["Modelled", "Studies", "Answered", "Right", "Runs per input"]
    runs, rows = table.pivot(index=["simulator", "seed"], columns="way", values="runs"), []
    for way, own in table.groupby("way", sort=False):
        shares = own.is_answered.mean(), (own.is_answered & (own.error <= _WITHIN)).mean()
        ratio = (runs[way] / runs["The least margin"]).median()
        cells = *(f"{share:.0%}" for share in shares), f"{own.runs.median():g}", f"{ratio:.2f}"
        rows.append([way, len(own), *cells])
    results.table("specifications-studies", [*header, "Over the least margin's"], rows)


def _ten_outputs(kind: str, count: int) -> tuple[Callable[[], Any], Callable[[Any], str]]:
    space, rng = gpp.Space([(0, 1)] * 6), np.random.default_rng(0)
    X = space.sample(60)
    Y = (np.sin(X @ rng.normal(0, 1, (6, 10))) + np.abs(X @ rng.normal(0, 1, (6, 10))))[:, :count]
    limits = dict(enumerate(np.quantile(Y, 0.97, axis=0).tolist()))
    question = {"Quantile": gpp.Quantile(0.95), "Probability": gpp.Probability(above=limits)}
    model, asked = gpp.AutoGP(space).fit(X, Y), question.get(kind) or getattr(gpp, kind)()
    return partial(gpp.estimate, model, asked), lambda found: found.status


def _cost(results: Results) -> None:
    rows = []
    for kind in ("Probability", "Quantile", "Mean", "Sensitivity"):
        one, ten = (measure(_ten_outputs, kind, count) for count in (1, 10))
        cells = f"{ten.seconds:.1f}", f"{ten.seconds / one.seconds:.1f}", f"{ten.megabytes:.0f}"
        rows.append([f"`{kind}`", *cells])
    header = ["Question", "Seconds for ten outputs", "Over those for one", "Peak MB"]
    results.table("specifications-cost", header, rows)
    results.text("specifications-machine", machine())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="use those that chose constants")
    parser.add_argument("--only", choices=[*_SEEDS, "cost"])
    parser.add_argument("--csv", type=Path, help="where to save the cases of the last part")
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    results, parallel = results_for(parser, args), Parallel(args.n_jobs, batch_size=1)
    chosen = specifications.tuning() if args.tuning else specifications.reporting()
    for part, report in (("pilots", _pilots), ("studies", _studies)):
        if args.only in (None, part):
            seeds = range(_SEEDS[part])
            cases = [(one, way, k) for k in seeds for one in chosen for way in Posed(one).ways()]
            table = pd.DataFrame(parallel(delayed(_case)(part, *case) for case in cases))
            if args.csv:
                table.to_csv(args.csv, index=False)
            report(table, results)
    if args.only in (None, "cost"):
        _cost(results)


if __name__ == "__main__":
    main()
