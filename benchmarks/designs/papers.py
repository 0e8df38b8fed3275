"""The examples of Kleijnen and van Beers, and of Wynn and Youssef, beside their figures.

python -m benchmarks.designs.papers
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.stats import qmc

import gp_planning as gpp
from benchmarks.tables import Results
from gp_planning._autogp.plain import fit_plain
from gp_planning._base.types import Array
from gp_planning._designs.jackknife import krige
from gp_planning._gp.posterior import Posterior
from gp_planning._space.region import Region
from gp_planning.emulator import Emulator
from gp_planning.kernels import PowerExponential


@dataclass(frozen=True)
class Case:
    """`paper` maps a size to the EIMSE of the paper's design and of its Latin hypercubes."""

    name: str
    function: Callable[[Array], Array]
    box: tuple[float, float]
    paper: dict[int, tuple[float, float]]

    @property
    def region(self) -> Region:
        return Region.between(*np.array(self.box)[:, None])


JACKKNIFE_CASES = [
    Case(
        "hyperbola",
        lambda X: X[:, 0] / (1 - X[:, 0]),
        (0.1, 0.9),
        {19: (8.9e-4, 6.1e-3), 36: (1.2e-4, 2.8e-4)},
    ),
    Case(
        "polynomial",
        lambda X: np.polyval([-0.0579, 1.11, -6.845, 14.1071, 2], X[:, 0]),
        (0.0, 10.0),
        {18: (0.174, 0.586), 24: (0.0121, 0.247)},
    ),
]


def eimse(case: Case, predict: Callable[[Array], Array]) -> float:
    """The mean squared error at the midpoints of 32 equal cells."""
    P = case.region.from_unit((np.arange(32)[:, None] + 0.5) / 32)
    return float(np.mean((predict(P) - case.function(P)) ** 2))


def _metamodel(case: Case, X: Array, variogram: str | None) -> Callable[[Array], Array]:
    region, y = case.region, case.function(X)
    if variogram is None:
        return fit_plain(region, X, y[:, None]).predict
    return lambda P: krige(region.to_unit(X), y, region.to_unit(P), variogram)


def latin_hypercube_eimse(case: Case, n: int, count: int, variogram: str | None = None) -> float:
    designs = [case.region.from_unit(qmc.LatinHypercube(1, rng=s).random(n)) for s in range(count)]
    return float(np.mean([eimse(case, _metamodel(case, X, variogram)) for X in designs]))


def jackknife() -> None:
    rows, stops = [], []
    for case in JACKKNIFE_CASES:
        loop = partial(gpp.sequential_design, case.function, [case.box], max_runs=60, model="plain")
        kinds = [None, "linear", "gaussian"]
        runs = {kind: list(loop(variogram=kind)) for kind in kinds}
        for n, paper in case.paper.items():
            row = [case.name, n, "{:.2g} ({:.2g})".format(*paper)]
            for kind, steps in runs.items():
                ours = eimse(case, _metamodel(case, steps[-1].X[:n], kind))
                row.append(f"{ours:.2g} ({latin_hypercube_eimse(case, n, 10, kind):.2g})")
            rows.append(row)
        for limit, n in zip((0.05, 0.01), case.paper, strict=True):
            sizes = [len(list(loop(variogram=kind, sri=limit))[-1].y) for kind in kinds]
            stops.append([case.name, f"{limit:.0%}", n, *sizes])
    metamodels = ["Paper", "GP", "Linear variogram", "Gaussian variogram"]
    Results().table("jackknife-errors", ["Function", "Runs", *metamodels], rows)
    Results().table("jackknife-stops", ["Function", "SRI below", *metamodels], stops)


def saltelli(X: Array) -> Array:
    return (X[:, 1] + 0.5) ** 4 / (X[:, 0] + 0.5) ** 2


def entropy() -> None:
    """The paper's fixed kernel and 30 points, for the function and for its mirror image."""
    form = PowerExponential([1 / 2.093, 1 / 1.547], 1.981)._form()
    P, rows = qmc.Halton(2, scramble=False).random(31)[1:], []

    def emulator(X: Array, y: Array) -> Emulator:
        scaled, none = replace(form, variance=y.var()), np.zeros(len(y))
        return Emulator(scaled, X, y, none, none, mean=y.mean(), form=scaled)

    for estimator in ("ols", "bayes"):
        for n_terms in (6, None):
            row = [estimator, n_terms or "by accuracy"]
            for function in (saltelli, lambda X: saltelli(1 - X)):
                X = qmc.Sobol(2, rng=0).random(4)
                options = {"bounds": [(0, 1)] * 2, "estimator": estimator, "n_terms": n_terms}
                while len(X) < 30:
                    model = emulator(X, function(X))
                    X = np.vstack(
                        [X, gpp.next_points(model, method="entropy", rng=len(X), **options)]
                    )
                errors = Posterior(emulator(X, function(X))).mean(P) - function(P)
                row += [
                    int(np.sum((X[4:, 0] < 0.5) & (X[4:, 1] > 0.5))),
                    f"{np.sqrt(np.mean(errors**2)):.2g}",
                ]
            rows.append(row)
    header = ["Estimator", "Terms", "Points in the peak's quarter, of 26", "RMSE"]
    mirrored = ["Mirrored: points in that quarter", "Mirrored: RMSE"]
    Results().table("entropy", [*header, *mirrored], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpp.PlanningWarning)
    jackknife()
    entropy()
