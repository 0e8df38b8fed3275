"""Published measurements of three real simulators, beside AutoEmulate's history matching."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gp_planning as gpp
from benchmarks.tables import Results
from gp_planning._base.types import Array

# The shares of the runs that are fitted, the whole first.
_SHARES = {"aluminium": (1, 0.25, 0.1), "jets": (1, 0.5)}
# The peer rules out among so many even points.
_POINTS = 2**16


@dataclass(frozen=True)
class Recorded:
    X: pd.DataFrame
    Y: pd.DataFrame
    measurements: pd.DataFrame
    space: Any

    @classmethod
    def read(cls, folder: Path, name: str) -> "Recorded":
        runs, measured = (pd.read_csv(folder / f"{name}_{x}.csv") for x in ("runs", "measurements"))
        X = runs.drop(columns=measured.output)
        space = gpp.Space({column: (x.min(), x.max()) for column, x in X.items()})
        works = runs.notna().all(axis="columns")
        return cls(X[works], runs[measured.output][works], measured, space)


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def _peer(data: Recorded, rows: Any) -> Callable[[Array], Array]:
    """Fit its usual Gaussian process, and give its test of whether points are not ruled out.

    It takes no ranges, so an output is measured at the nearest value of its range, with no error.
    """
    import torch
    from autoemulate.calibration.history_matching import HistoryMatching
    from autoemulate.emulators import TransformedEmulator
    from autoemulate.emulators.gaussian_process.exact import GaussianProcess
    from autoemulate.transforms import StandardizeTransform

    x, y = (torch.tensor(one.to_numpy()[rows], dtype=torch.float32) for one in (data.X, data.Y))
    model, table = (
        TransformedEmulator(
            x, y, [StandardizeTransform()], [StandardizeTransform()], GaussianProcess
        ),
        data.measurements,
    )
    model.fit(x, y)
    pairs = zip(table.get("value", 0 * y[0]), table.get("sd", 0 * y[0]), strict=True)
    observed = [(float(value), float(sd) ** 2) for value, sd in pairs]
    matching = HistoryMatching(dict(zip(table.output, observed, strict=True)))

    def allows(P: Array) -> Array:
        kept = []
        for part in torch.tensor(P, dtype=torch.float32).split(256):
            mean, variance = model.predict_mean_and_variance(part)
            if "low" in table:
                mean = mean - mean.clip(*torch.tensor(table[["low", "high"]].to_numpy().T))
            kept.append((matching.calculate_implausibility(mean, variance) <= 3).all(dim=1))
        return np.asarray(torch.cat(kept))

    return allows


def _ours(data: Recorded, rows: Any) -> tuple[Any, Any, list[str]]:
    model, fitting = _timed(lambda: gpp.AutoGP(data.space).fit(data.X[rows], data.Y[rows]))
    answer, asking = _timed(partial(gpp.estimate, model, gpp.Calibration(data.measurements)))
    return model, answer, [f"{fitting:.0f}", f"{asking:.0f}"]


def _theirs(data: Recorded, rows: Any) -> tuple[Any, Array, list[str]]:
    allows, fitting = _timed(partial(_peer, data, rows))
    low, high = data.X.min().to_numpy(), data.X.max().to_numpy()
    P = np.random.default_rng(0).uniform(low, high, (_POINTS, len(low)))
    kept, asking = _timed(lambda: P[allows(P)])
    return allows, kept, [f"{fitting:.0f}", f"{asking:.0f}"]


def land(folder: Path) -> list[list[str]]:
    """Judge the runs by a model of all, and each half by a model of the other."""
    data = Recorded.read(folder, "land_carbon")
    low, high = data.measurements[["low", "high"]].to_numpy().T
    is_good, place = ((low <= data.Y) & (high >= data.Y)).all(axis=1), np.arange(len(data.X))
    question, table = gpp.Calibration(data.measurements), []
    for label, folds in (
        ("All", [place >= 0]),
        ("The other half", [place % 2 == k for k in (0, 1)]),
    ):
        counts, last = np.zeros((2, 2)), []
        for rows in folds:
            (model, answer, ours), (allows, kept, theirs) = _ours(data, rows), _theirs(data, rows)
            last = [(answer.not_ruled_out, ours), (len(kept) / _POINTS, theirs)]
            for j, chosen in enumerate((is_good, ~is_good)):
                P = data.X[chosen & (rows.all() | ~rows)]
                share = gpp.estimate(model, question, inputs=P).not_ruled_out
                counts[:, j] += share * len(P), allows(P.to_numpy()).sum()
        for tool, (good, bad), (share, times) in zip(_TOOLS, counts, last, strict=True):
            cells = f"{good:.0f} of {is_good.sum()}", f"{bad:.0f} of {(~is_good).sum()}"
            table.append([label, tool, *cells, f"{share:.0%}", *times])
    return table


_TOOLS = ("gp_planning", "AutoEmulate")


def fractions(folder: Path, name: str) -> list[list[str]]:
    """Compare each tool's quantiles from some random runs with its own from all of them."""
    data, table, whole = Recorded.read(folder, name), [], dict[str, Array]()
    for share in _SHARES[name]:
        rows = np.random.default_rng(0).permutation(len(data.X)) < share * len(data.X)
        (_, answer, ours), (_, kept, theirs) = _ours(data, rows), _theirs(data, rows)
        move = answer.reason.code if answer.movement is None else f"{answer.movement:.0%}"
        found = (
            (answer.sample, answer.not_ruled_out, move, ours),
            (kept, len(kept) / _POINTS, "", theirs),
        )
        for tool, (sample, left, said, times) in zip(_TOOLS, found, strict=True):
            miss = "No points"
            if len(sample) > 1:
                points = np.quantile(sample, [0.05, 0.5, 0.95], axis=0)
                if share == 1:
                    whole[tool], miss = points, ""
                elif (best := whole.get(tool)) is None:
                    miss = "None to compare"
                else:
                    miss = f"{np.max(np.abs(points - best) / (best[2] - best[0])):.0%}"
            table.append(
                [name.capitalize(), str(rows.sum()), tool, f"{100 * left:.2g}%", miss, said, *times]
            )
    return table


def report(results: Results, of_land: list[list[str]], *others: list[list[str]]) -> None:
    times = ["Seconds to fit", "To answer"]
    header = ["Runs fitted", "Tool", "Good runs kept", "Others kept", "Not ruled out", *times]
    results.table("calibration-land", header, of_land)
    header = ["Data", "Runs", "Tool", "Not ruled out", "Off its answer from all", "Could move"]
    results.table("calibration-recorded", header + times, [row for one in others for row in one])
