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


def sobol_errors(name: str, simulator: RandomSimulator, seed: int) -> list[float]:
    """The true error in the mean at the pilot and at each multiple, on one nested design."""

    def errors() -> list[float]:
        (X, y), truth = simulator.runs(PILOT * MULTIPLES[-1], seed), simulator.truth()
        fits = (_fitted(name, simulator, X[: m * PILOT], y[: m * PILOT]) for m in (1, *MULTIPLES))
        return [truth.error(model.predict(truth.X)) for model in fits]

    return cached("means", ("sobol", PILOT, name, simulator.name, seed), errors)


def true_curve(name: str, simulator: RandomSimulator, seeds: int) -> Any:
    """The slope and intercept of log error on log multiple. One design's errors are too noisy."""
    logs = np.log([sobol_errors(name, simulator, seed) for seed in range(seeds)]).mean(axis=0)
    return np.polyfit(np.log([1, *MULTIPLES]), logs, 1)


def _pilot(simulator: RandomSimulator, seed: int) -> tuple[Any, Any]:
    X, y = simulator.runs(PILOT * MULTIPLES[-1], seed)
    return X[:PILOT], y[:PILOT]


def forecasts(name: str, simulator: RandomSimulator, seed: int, curve: Any) -> list[dict[str, Any]]:
    """A plan for the error that the true curve has at each multiple."""
    model, rows = _fitted(name, simulator, *_pilot(simulator, seed)), []
    now = sobol_errors(name, simulator, seed)[0]
    for multiple in MULTIPLES:
        target, true = np.exp(np.polyval(curve, np.log(multiple))), multiple * PILOT
        plan = gpp.recommend_n(model, rmse=target, of="mean", bounds=simulator.box, quick=True)
        low, high = plan.interval
        rows.append(
            {
                "model": name,
                "simulator": simulator.name,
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
