"""One solver and one seed: errors at a fixed cost, studies to a target, and forecasts of the cost.

Costs are in fine runs. Every error is the RMSE at fresh points of the fine level.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import gp_planning as gpp
from benchmarks.simulators.solvers.meshes import COST_RATIO, Meshed
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array

_TEST_POINTS = 2000
# The fixed cost, the cost at which fine runs alone set a study's target, and a study's limit, each
# in fine runs for each input.
FIXED_COST, _TARGET_COST, _MOST_COST = 10, 15, 40
# A forecast's pilots have these costs for each input, and are grown to these multiples of them.
_PILOT_COSTS, _MULTIPLES = (4, 6), np.array([1, 1.5, 2, 3, 4])
# Its targets are the errors at these multiples.
_TARGET_MULTIPLES = (2, 4)


class Case:
    """A solver with its two spaces and its test points."""

    def __init__(self, solver: Meshed, seed: int) -> None:
        warnings.simplefilter("ignore")
        self.solver, self.seed, self.d = solver, seed, solver.d
        fidelity = gpp.Fidelity(costs={solver.coarse: 1 / COST_RATIO, solver.fine: 1})
        self.mixed = gpp.Space([*solver.box, fidelity])
        self.fine = gpp.Space(list(solver.box))
        low, high = np.transpose(solver.box)
        self.P = np.random.default_rng(0).uniform(low, high, (_TEST_POINTS, solver.d))
        self.truth = self.run_fine(self.P)

    def run_fine(self, X: Array) -> Array:
        return self.solver(np.column_stack([X, np.full(len(X), self.solver.fine)]))

    def error(self, predict: Callable[[Array], Array]) -> float:
        return rms(np.ravel(predict(self.P)) - self.truth)

    def cost(self, X: Array) -> float:
        return float(np.where(X[:, -1] == self.solver.fine, 1, 1 / COST_RATIO).sum())

    def pilot(self, cost: float) -> Array:
        """The largest pilot of `sample` that this cost buys: four coarse runs to a fine one."""
        return np.asarray(self.mixed.sample(5 * int(cost / (1 + 4 / COST_RATIO)), rng=self.seed))

    def fine_error(self, n: int) -> float:
        X = self.fine.sample(n, rng=self.seed)
        return self.error(gpp.AutoGP(self.fine).fit(X, self.run_fine(X)).predict)

    def studies(self, most: int, **target: float) -> list[Any]:
        """The last steps of a study with both levels, and of one with fine runs alone."""
        options: dict[str, Any] = {"batch_size": max(self.d // 2, 2), "rng": self.seed, **target}
        mixed = gpp.sequential_design(self.solver, self.mixed, budget=most, **options)
        fine = gpp.sequential_design(self.run_fine, self.fine, max_runs=most, **options)
        return [[*study][-1] for study in (mixed, fine)]


def _fit_mfk(case: Case, X: Array, y: Array) -> Callable[[Array], Array]:
    from smt.applications import MFK

    model, is_fine = MFK(theta0=[1.0] * case.d, print_global=False), X[:, -1] == case.solver.fine
    model.set_training_values(X[~is_fine, :-1], y[~is_fine], name=0)
    model.set_training_values(X[is_fine, :-1], y[is_fine])
    model.train()
    return lambda P: np.asarray(model.predict_values(P))


def _fit_botorch(case: Case, X: Array, y: Array) -> Callable[[Array], Array]:
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskMultiFidelityGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    def scaled(P: Array, levels: Array) -> Any:
        low, high = np.transpose(case.solver.box)
        return torch.tensor(np.column_stack([(P - low) / (high - low), levels / case.solver.fine]))

    torch.manual_seed(0)
    runs = scaled(X[:, :-1], X[:, -1]), torch.tensor(y[:, None])
    model = SingleTaskMultiFidelityGP(*runs, data_fidelities=[case.d])
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    top = np.full(_TEST_POINTS, case.solver.fine)
    return lambda P: np.asarray(model.posterior(scaled(P, top)).mean.detach())


def _fit_autogp(case: Case, X: Array, y: Array) -> Callable[[Array], Array]:
    return gpp.AutoGP(case.mixed).fit(X, y).predict


FITTERS = {"AutoGP": _fit_autogp, "SMT's MFK": _fit_mfk, "BoTorch": _fit_botorch}


def on_a_pilot(solver: Meshed, seed: int) -> dict[str, tuple[float, float]]:
    """Each model's error on one nested design, over that of fine runs alone, and its seconds."""
    import botorch  # noqa: F401  # No fit is to be timed with its imports.
    import smt.applications  # noqa: F401

    case, results = Case(solver, seed), {}
    X, alone = case.pilot(FIXED_COST * case.d), case.fine_error(FIXED_COST * case.d)
    y = solver(X)
    for name, fit in FITTERS.items():
        start = time.perf_counter()
        predict = fit(case, X, y)
        seconds = time.perf_counter() - start
        results[name] = case.error(predict) / alone, seconds
    return results


def at_a_fixed_cost(solver: Meshed, seed: int) -> dict[str, float]:
    """A study's error over that with fine runs alone, and the coarse runs' share of its cost."""
    case = Case(solver, seed)
    mixed, fine = case.studies(FIXED_COST * case.d)
    return {
        "ratio": case.error(mixed.model.predict) / case.error(fine.model.predict),
        "coarse": 1 - np.sum(mixed.X[:, -1] == solver.fine) / mixed.cost,
    }


def to_a_target(solver: Meshed, seed: int) -> dict[str, float]:
    """A study's cost over that of one with fine runs alone, and the true errors over the target."""
    case = Case(solver, seed)
    target = case.fine_error(_TARGET_COST * case.d)
    mixed, fine = case.studies(_MOST_COST * case.d, rmse=target)
    return {
        "ratio": mixed.cost / len(fine.y),
        "error": case.error(mixed.model.predict) / target,
        "fine error": case.error(fine.model.predict) / target,
        "stopped": mixed.stop_reason == "target",
    }


def forecasts(solver: Meshed, seed: int) -> list[dict[str, float]]:
    """Hold plans against brute force: the pilot is grown in the plan's own mix, and refitted.

    The true curve is a power law through those refits, since single ones scatter.
    """
    case, rows = Case(solver, seed), []
    for pilot_cost in _PILOT_COSTS:
        X = case.pilot(pilot_cost * case.d)
        model, spent = gpp.AutoGP(case.mixed).fit(X, solver(X)), case.cost(X)
        errors, costs = [case.error(model.predict)], [spent]
        allocation = gpp.recommend_n(model, rmse=errors[0])._allocation
        assert allocation is not None
        for multiple in _MULTIPLES[1:]:
            counts = allocation.counts(allocation.affordable(spent * (multiple - 1)))
            more = gpp.next_points(
                model, allocation.ladder.by_level(counts), method="space-filling"
            )
            grown = np.vstack([X, more])
            errors.append(case.error(gpp.AutoGP(case.mixed).fit(grown, solver(grown)).predict))
            costs.append(case.cost(grown))
        line = np.polyfit(np.log(costs), np.log(errors), 1)
        for multiple in _TARGET_MULTIPLES:
            target = float(np.exp(np.polyval(line, np.log(multiple * spent))))
            plan, true_cost = gpp.recommend_n(model, rmse=target), (multiple - 1) * spent
            low, high = plan.interval
            rows.append(
                {
                    "present": (plan.present or np.nan) / errors[0],
                    "cost": np.nan
                    if plan.cost is None
                    else (spent + plan.cost) / (multiple * spent),
                    "further": np.nan if plan.cost is None else plan.cost / true_cost,
                    "holds": low <= true_cost <= (np.inf if high is None else high),
                    "bounded": high is not None,
                }
            )
    return rows
