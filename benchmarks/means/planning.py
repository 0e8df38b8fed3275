"""Whether the size for a mean comes true, and how many runs our points save."""

import warnings
from typing import Any

import numpy as np

import gp_planning as gpp
from benchmarks.cache import cached
from benchmarks.simulators.random.base import RandomSimulator
from gp_planning._autogp.plain import fit_plain
from gp_planning._space.region import Region

PILOT, MULTIPLES = 100, (2, 3, 4, 6)
# A design adds its runs in these two batches.
_BATCHES = (PILOT, 2 * PILOT)


def _fitted(name: str, simulator: RandomSimulator, X: Any, y: Any) -> Any:
    warnings.simplefilter("ignore")
    if name == "AutoGP":
        return gpp.AutoGP(simulator.box).fit(X, y)
    return fit_plain(Region.between(*simulator.box.T), X, y[:, None])


def nested_fits(name: str, simulator: RandomSimulator, seed: int) -> tuple[Any, list[float]]:
    """The pilot's model, and the true error in the mean then and at each multiple of its runs."""

    def fits() -> tuple[Any, list[float]]:
        (X, y), truth = simulator.runs(PILOT * MULTIPLES[-1], seed), simulator.truth()
        sizes = PILOT * np.array([1, *MULTIPLES])
        models = [_fitted(name, simulator, X[:n], y[:n]) for n in sizes]
        return models[0], [truth.error(model.predict(truth.X)) for model in models]

    return cached("means", ("nested", PILOT, MULTIPLES, name, simulator.name, seed), fits)


def true_curve(name: str, simulator: RandomSimulator, seeds: int) -> Any:
    """The slope and intercept of log error on log multiple. One design's errors are too noisy."""
    logs = np.log([nested_fits(name, simulator, seed)[1] for seed in range(seeds)]).mean(axis=0)
    return np.polyfit(np.log([1, *MULTIPLES]), logs, 1)


def _pilot(simulator: RandomSimulator, seed: int) -> tuple[Any, Any]:
    X, y = simulator.runs(PILOT * MULTIPLES[-1], seed)
    return X[:PILOT], y[:PILOT]


def forecasts(name: str, simulator: RandomSimulator, seed: int) -> list[dict[str, Any]]:
    """A plan for each error that more of the pilot's own runs reached. No answer is infinity."""
    warnings.simplefilter("ignore")
    (model, (now, *later)), rows = nested_fits(name, simulator, seed), []
    for multiple, target in zip(MULTIPLES, later, strict=True):
        true = multiple * PILOT
        plan = gpp.recommend_n(model, rmse=target, of="mean", bounds=simulator.box, quick=True)
        low, high = plan.interval
        rows.append(
            {
                "model": name,
                "simulator": simulator.name,
                "seed": seed,
                "true": true,
                "ratio": (plan.n or np.inf) / true,
                "holds": low <= true <= (high or np.inf),
                "width": (high or np.inf) / low,
                "present": (plan.present_rmse or np.inf) / now,
                "later": plan.error_at(true) / target,
            }
        )
    return rows


def designed_error(simulator: RandomSimulator, seed: int) -> tuple[float, float]:
    """The true error after our batches, and the share of their runs that are repeats."""
    (X, y), rng, truth = _pilot(simulator, seed), np.random.default_rng(seed), simulator.truth()
    for k in _BATCHES:
        more = gpp.next_points(_fitted("AutoGP", simulator, X, y), k, of="mean", rng=seed)
        X, y = np.vstack([X, more]), np.append(y, simulator.run(more, rng))
    error = truth.error(_fitted("AutoGP", simulator, X, y).predict(truth.X))
    return error, (len(X) - len(np.unique(X, axis=0))) / sum(_BATCHES)


def runs_saved(errors: list[float], curve: Any) -> float:
    """Our runs over the Sobol points that reach the same mean log error."""
    multiple = np.exp((np.log(errors).mean() - curve[1]) / curve[0])
    return float((PILOT + sum(_BATCHES)) / (PILOT * multiple))
