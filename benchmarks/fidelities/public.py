"""A published problem, recorded runs of a cosmology, and a large fit."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gp_planning as gpp
from benchmarks.fidelities.trials import Case
from benchmarks.simulators.solvers.meshes import TUNING
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array

# The cost of the stacking design of Sung, Ji, Mak, Wang and Tang (2024), for an RMSE of 1.
PUBLISHED_COST = 6532
# A study aims at its top level, and so leaves half of that RMSE to the level's own error.
_TOP_RMSE = 0.5
_FOLDS = 7


def _limit(X: Array) -> Array:
    """Currin's exponential function."""
    a, b = X[:, 0], np.maximum(X[:, 1], 1e-12)
    ratio = (2300 * a**3 + 1900 * a**2 + 2092 * a + 60) / (100 * a**3 + 500 * a**2 + 4 * a + 20)
    return np.asarray((1 - np.exp(-0.5 / b)) * ratio)


def _at_a_level(X: Array) -> Array:
    return _limit(X) + 16 * 2.0 ** -X[:, 2] * np.exp(-1.4 * X[:, 0]) * np.cos(3.5 * np.pi * X[:, 1])


def currin(seed: int) -> list[Any]:
    """A study's runs at the four levels, its cost, and its RMSE against the limit."""
    warnings.simplefilter("ignore")
    space = gpp.Space([(0, 1), (0, 1), gpp.Fidelity(costs={k: 4**k for k in (1, 2, 3, 4)})])
    *_, step = gpp.sequential_design(_at_a_level, space, rmse=_TOP_RMSE, rng=seed)
    P = np.random.default_rng(0).random((4000, 2))
    counts = np.bincount(step.X[:, 2].astype(int))[1:]
    return [counts.tolist(), step.cost, rms(step.model.predict(P) - _limit(P))]


def cosmology(folder: Path, output: str) -> list[float]:
    """The RMSE at fine runs left out, with and without the coarse ones, and the stated RMSE.

    The coarse run at a point that is left out goes with it.
    """
    warnings.simplefilter("ignore")
    runs = pd.read_csv(folder / "fidelities" / "cosmology.csv")
    inputs, y, is_fine = runs.filter(regex=r"^x\d"), runs[output], runs["level"] == "fine"
    box = {name: (x.min(), x.max()) for name, x in inputs.items()}
    fidelity = gpp.Fidelity(costs=runs.groupby("level")["node_hours"].mean().to_dict())
    X, space, errors = inputs.assign(level=runs["level"]), gpp.Space(box | {"level": fidelity}), []
    points = inputs.groupby(list(inputs)).ngroup()
    for fold in range(_FOLDS):
        out = runs.index[is_fine][fold::_FOLDS]
        is_kept = ~points.isin(points[out])
        both = gpp.AutoGP(space).fit(X[is_kept], y[is_kept]).predict(X.loc[out])
        fine = gpp.AutoGP(box).fit(inputs[is_kept & is_fine], y[is_kept & is_fine])
        errors.append(np.array([both, fine.predict(inputs.loc[out])]) - y[out].to_numpy())
    stated = gpp.diagnose(gpp.AutoGP(space).fit(X, y)).present_rmse
    return [*map(rms, np.hstack(errors)), stated]


def large_fit(n_coarse: int, n_fine: int) -> tuple[Callable[[], Any], Callable[[Any], str]]:
    """A job for `measure`: the fit to so many runs of a solver with five inputs."""
    case = Case(TUNING[3], 0)
    levels = np.repeat([case.solver.coarse, case.solver.fine], [n_coarse, n_fine])
    points = np.asarray(case.fine.sample(n_coarse))
    X = np.column_stack([np.vstack([points, points[:n_fine]]), levels])
    y = case.solver(X)
    return lambda: gpp.AutoGP(case.mixed).fit(
        X, y
    ), lambda model: f"{case.error(model.predict):.2g}"
