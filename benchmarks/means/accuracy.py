"""The error in the mean and the intervals of a new run, beside the plain model's and hetGPy's."""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.emulators.fitters import Predictor, auto, plain
from benchmarks.simulators.random.base import RandomSimulator, Truth
from gp_planning._base.types import Array
from gp_planning._gp.replicates import DistinctPoints

RUNS, REPEATS = 160, (1, 4)
# Of the recorded points, so many are fitted, each with so many of its runs.
_RECORDED_POINTS, _RECORDED_REPEATS = 35, (5, 20)


def hetgpy(X: Array, y: Array, box: Array) -> Predictor:
    from hetgpy import hetGP

    model, low, widths = hetGP(), box[:, 0], np.ptp(box, axis=1)
    model.mleHetGP((X - low) / widths, y, covtype="Matern5_2", settings={"trace": -1})

    def predict(P: Array) -> tuple[Array, Array]:
        found = model.predict((P - low) / widths)
        return found["mean"], np.sqrt(found["sd2"] + found["nugs"])

    return predict


FITTERS = {"AutoGP": auto, "hetGPy": hetgpy, "Plain Matérn": plain}


def _scores(name: str, X: Array, y: Array, box: Array, truth: Truth) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    start = time.process_time()
    predict = FITTERS[name](X, y, box)
    seconds, (mean, sd) = time.process_time() - start, predict(truth.X)
    is_held = np.abs(truth.runs - mean[:, None]) <= stats.norm.ppf(0.95) * sd[:, None]
    by_noise, fifth = is_held.mean(axis=1)[np.argsort(truth.sd)], len(mean) // 5
    return {
        "error": truth.error(mean),
        "level": (mean.mean() - truth.mean.mean()) / np.abs(truth.mean).mean(),
        "quiet": by_noise[:fifth].mean(),
        "noisy": by_noise[-fifth:].mean(),
        "seconds": seconds,
    }


def simulated(name: str, simulator: RandomSimulator, repeats: int, seed: int) -> dict[str, Any]:
    X, y = simulator.runs(RUNS, seed, repeats)
    return _scores(name, X, y, simulator.box, simulator.truth())


def recorded(name: str, path: Path, repeats: int, seed: int) -> dict[str, Any]:
    """Some runs of some points are fitted, and all the runs of the other points are the truth."""
    table, rng = pd.read_csv(path).to_numpy(dtype=float), np.random.default_rng(seed)
    sites = DistinctPoints.of(table[:, :-1])
    Y = [rng.permutation(table[sites.of_run == k, -1]) for k in range(len(sites.X))]
    runs = np.array([own[: sites.counts.min()] for own in Y])
    seen, held = np.split(rng.permutation(len(runs)), [_RECORDED_POINTS])
    own = runs[held]
    truth = Truth(sites.X[held], own.mean(axis=1), own.std(axis=1, ddof=1), own, own.shape[1])
    box = np.column_stack([sites.X.min(axis=0), sites.X.max(axis=0)])
    X, y = np.repeat(sites.X[seen], repeats, axis=0), runs[seen, :repeats].ravel()
    return _scores(name, X, y, box, truth)


def cases(simulators: list[RandomSimulator], data: Path | None) -> list[tuple[Any, ...]]:
    """Each as its set, its name, the function that scores it, its source and its repeats."""
    found: list[tuple[Any, ...]] = [
        ("Single runs" if k == 1 else f"{k} repeats", one.name, simulated, one, k)
        for k in REPEATS
        for one in simulators
    ]
    for path in sorted((data / "random").glob("*.csv")) if data else ():
        found += [("Recorded", path.stem, recorded, path, k) for k in _RECORDED_REPEATS]
    return found
