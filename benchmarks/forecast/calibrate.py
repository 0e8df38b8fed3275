"""Fit the forecast's constants on the calibration simulators, and write them into the package.

    python -m benchmarks.forecast.calibrate

No simulator of the evaluation set is touched here.
"""

import argparse
import json
import warnings
import zlib
from dataclasses import asdict, dataclass, replace

import numpy as np
import torch
from joblib import Parallel, delayed
from scipy import stats

from benchmarks.forecast.truth import Study, calibration_studies
from gp_planning._base.types import Array
from gp_planning._forecast.calibration import PATH, Calibration
from gp_planning._forecast.evidence import gather
from gp_planning._forecast.measurements import measure_grown
from gp_planning._gp.reading import read_problem

_UNITS, _MEMBERS, _DECAY, _STEPS, _FOLDS = 12, 3, 2e-4, 800, 5
# A generated simulator has many relatives in the other folds, and a user's has none. So the named
# simulators, though few, decide most of the bands' width.
_NAMED_SHARE = 0.75
_LEVELS = np.array([0.001, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4])
_LEVELS = np.concatenate([_LEVELS, [0.5], 1 - _LEVELS[::-1]])


@dataclass(frozen=True)
class Case:
    """A pilot's signals, its true log errors over its level, and grown refits' excess over them."""

    simulator: str
    signals: dict[str, float]
    truth: Array
    growth: Array


def cases(study: Study, grow: bool) -> list[Case]:
    warnings.simplefilter("ignore")
    (models, errors), found = study.truth(), []
    for per_input, model in models.items():
        problem = read_problem(model, bounds=[(0, 1)] * study.simulator.d)
        rng = np.random.default_rng(0)
        if 2 * per_input not in errors or (evidence := gather(problem, rng)) is None:
            continue
        truth = np.log([errors.get(per_input * m, np.nan) for m in (1, 2, 4, 8)])
        growth = np.full(4, np.nan)
        if grow and per_input == 10:
            runs = study.runs()
            for one in measure_grown(problem.emulator, runs.X_test, runs.y_test, rng):
                growth[one.doublings] = np.log(one.rmse) - truth[one.doublings]
        truth -= np.log(evidence.level)
        # A deterministic simulator counts twice: once with the user saying so, once without.
        for told in (0.0,) if study.simulator.noise else (0.0, 1.0):
            signals = {**asdict(evidence.signals), "deterministic": told}
            found.append(Case(study.simulator.name, signals, truth, growth))
    return found


def _train(Z: Array, truth: Array, seed: int) -> tuple[Array, Array]:
    """Quantile regression of the median and of the 8% and 92% points, weighted by their spread."""
    torch.manual_seed(seed)
    X, Y = torch.tensor(Z).float(), torch.tensor(np.nan_to_num(truth)).float()
    known = torch.tensor(~np.isnan(truth))
    hidden = (0.1 * torch.randn(X.shape[1], _UNITS)).requires_grad_()
    weights = torch.zeros(X.shape[1] + _UNITS, 12)
    weights[X.shape[1] - 1, 1:] = -0.5
    optimiser = torch.optim.Adam([hidden, weights.requires_grad_()], 0.02)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _STEPS)
    for _ in range(_STEPS):
        out = torch.cat([X, torch.tanh(X @ hidden)], dim=1) @ weights
        residuals, up, down = Y - out[:, :4].cumsum(1), out[:, 4:8].exp(), out[:, 8:].exp()
        parts = [(residuals, 0.5), (residuals - up, 0.92), (residuals + down, 0.08)]
        pinball = sum(torch.maximum(q * r, (q - 1) * r) for r, q in parts)
        importance = 1 / (up + down).detach()
        size = hidden.square().sum() + weights[-_UNITS:].square().sum()
        size = size + 0.05 * weights[: X.shape[1] - 1].square().sum()
        optimiser.zero_grad()
        ((known * importance * pinball).mean() / importance.mean() + _DECAY * size).backward()
        optimiser.step()
        schedule.step()
    return hidden.detach().numpy(), weights.detach().numpy()


def _fitted(blank: Calibration, values: Array, truth: Array) -> Calibration:
    """The mean of a few networks, which is one wider network."""
    members = [_train(blank.standardise(values), truth, seed) for seed in range(_MEMBERS)]
    linear = np.mean([weights[:-_UNITS] for _, weights in members], axis=0)
    weights = np.vstack([linear, *(weights[-_UNITS:] / _MEMBERS for _, weights in members)])
    return replace(blank, hidden=np.hstack([hidden for hidden, _ in members]), weights=weights)


def _weighted_quantiles(values: Array, weights: Array) -> Array:
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.asarray(np.interp(_LEVELS, below / weights[order].sum(), values[order]))


def calibrate(found: list[Case]) -> Calibration:
    names = list(found[0].signals)
    values = np.array([[case.signals[name] for name in names] for case in found])
    truth, growth = np.array([c.truth for c in found]), np.array([c.growth for c in found])
    low, high = np.quantile(values, [0.004, 0.996], axis=0)
    clipped, none = values.clip(low, high), np.empty(0)
    centre, scale = clipped.mean(axis=0), clipped.std(axis=0)
    blank = Calibration(np.array(names), low, high, centre, scale, *[none] * 7)
    # The bands come from residuals on simulators that the network in question did not see.
    folds = np.array([zlib.crc32(case.simulator.encode()) % _FOLDS for case in found])
    residuals = np.empty(truth.shape)
    for fold in range(_FOLDS):
        out = folds == fold
        median, up, down = _fitted(blank, values[~out], truth[~out]).predict(values[out])
        residuals[out] = (truth[out] - median) / np.where(truth[out] > median, up, down)
    named = np.array([not case.simulator.startswith("generated") for case in found])
    weights = np.where(named, _NAMED_SHARE / named.sum(), (1 - _NAMED_SHARE) / (~named).sum())
    quantiles = np.array([_weighted_quantiles(column, weights) for column in residuals.T])
    whole = residuals[~np.isnan(residuals).any(axis=1)]
    spread = np.nanquantile(growth[:, 1:3], [0.025, 0.5, 0.975], axis=0)
    return replace(
        _fitted(blank, values, truth),
        levels=_LEVELS,
        quantiles=quantiles - quantiles[:, _LEVELS == 0.5],
        correlation=np.corrcoef(stats.norm.ppf(stats.rankdata(whole, axis=0) / (len(whole) + 1)).T),
        growth_bias=np.append(0, spread[1]),
        growth_sd=np.append(0, (spread[2] - spread[0]) / 3.92),
    )


def write(calibration: Calibration) -> None:
    lines = []
    for name, value in vars(calibration).items():
        plain = value if name == "signals" else np.round(value.astype(float), 4)
        lines.append(f' "{name}": {json.dumps(plain.tolist())}')
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-jobs", type=int, default=-1)
    jobs = Parallel(n_jobs=parser.parse_args().n_jobs, verbose=1)
    studies = calibration_studies()
    found = sum(jobs(delayed(cases)(study, i % 5 == 0) for i, study in enumerate(studies)), [])
    write(calibrate(found))
    pilots = sum(not case.signals["deterministic"] for case in found)
    print(f"Fitted to {pilots} pilots on {len({c.simulator for c in found})} simulators.")


if __name__ == "__main__":
    main()
