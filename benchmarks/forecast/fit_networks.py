"""Fit the forecast's networks on the tuning simulators, and write them into the package.

    python -m benchmarks.forecast.fit_networks [--first-stage]

No simulator of the evaluation set is touched here. The second stage's studies take about half an
hour on two cores, and the first stage's longer. Both are then kept in benchmarks/.cache.
"""

import argparse
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
import torch
from joblib import Parallel, delayed

from benchmarks.forecast.cases import Pilot, pilots
from benchmarks.forecast.misses import FOLDS, fold_of, miss_table
from benchmarks.forecast.studies import first_stage_studies, second_stage_studies
from gp_planning._base.types import Array
from gp_planning._forecast.networks import (
    COMMITTEE,
    FIRST_STAGE,
    QUICK,
    Features,
    Network,
    features,
    shipped,
)
from gp_planning._forecast.rules import FOLDER

# A generated simulator has many relatives in the other folds, and a user's has none. So the named
# simulators, though few, decide most of the bands' width.
_NAMED_SHARE = 0.75
# Grown refits are measured for one first-stage study in this many, which fixes their two constants.
_GROWN_EVERY = 5


@dataclass(frozen=True)
class Training:
    """The networks' size and penalties, chosen by cross-validation over simulators.

    Signals are clipped at the quantile `clipped`. A noisy pilot counts `noisy_weight` times.
    """

    units: int
    members: int
    steps: int
    decay: float
    linear_decay: float
    clipped: float
    noisy_weight: float


_FIRST = Training(12, 3, 800, decay=2e-4, linear_decay=0.05, clipped=0.004, noisy_weight=1)
# Without a committee, noise cannot be told from misfit, and more weight on it only biases the rest.
_SECOND = {
    QUICK: Training(8, 3, 400, decay=1.2e-2, linear_decay=1.0, clipped=0.01, noisy_weight=1),
    COMMITTEE: Training(8, 3, 400, decay=4e-3, linear_decay=1.0, clipped=0.01, noisy_weight=3),
}


@dataclass(frozen=True, eq=False)
class Cases:
    """A row for each case: its signals, and the true log errors over its baseline."""

    names: Array
    values: Array
    truth: Array
    simulators: Array
    weights: Array


def cases_from(
    found: Sequence[Pilot], describe: Callable[[Pilot, bool], Features], training: Training
) -> Cases:
    """A deterministic simulator counts twice: once with the user saying so, once without."""
    pairs = [
        (pilot, describe(pilot, told))
        for pilot in found
        for told in ((False,) if pilot.is_noisy else (False, True))
    ]
    return Cases(
        names=np.array(list(pairs[0][1].values)),
        values=np.array([list(one.values.values()) for _, one in pairs]),
        truth=np.array([pilot.truth - one.baseline for pilot, one in pairs]),
        simulators=np.array([pilot.simulator for pilot, _ in pairs]),
        weights=np.array([training.noisy_weight if pilot.is_noisy else 1 for pilot, _ in pairs]),
    )


def _train(Z: Array, truth: Array, weight: Array, how: Training, seed: int) -> tuple[Array, Array]:
    """Quantile regression of the median and of the 8% and 92% points, weighted by their spread."""
    torch.manual_seed(seed)
    X, Y = torch.tensor(Z).float(), torch.tensor(np.nan_to_num(truth)).float()
    known = torch.tensor(~np.isnan(truth) * weight[:, None] / weight.mean()).float()
    hidden = (0.1 * torch.randn(X.shape[1], how.units)).requires_grad_()
    weights = torch.zeros(X.shape[1] + how.units, 12)
    weights[X.shape[1] - 1, 4:] = -0.5
    optimiser = torch.optim.Adam([hidden, weights.requires_grad_()], 0.02)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, how.steps)
    for _ in range(how.steps):
        out = torch.cat([X, torch.tanh(X @ hidden)], dim=1) @ weights
        residuals, up, down = Y - out[:, :4].cumsum(1), out[:, 4:8].exp(), out[:, 8:].exp()
        parts = [(residuals, 0.5), (residuals - up, 0.92), (residuals + down, 0.08)]
        pinball = sum(torch.maximum(q * r, (q - 1) * r) for r, q in parts)
        importance = 1 / (up + down).detach()
        size = hidden.square().sum() + weights[-how.units :].square().sum()
        size = size + how.linear_decay * weights[: X.shape[1] - 1].square().sum()
        optimiser.zero_grad()
        ((known * importance * pinball).mean() / importance.mean() + how.decay * size).backward()
        optimiser.step()
        schedule.step()
    return hidden.detach().numpy(), weights.detach().numpy()


def _fitted(cases: Cases, rows: Array, how: Training) -> Network:
    """The mean of a few networks, which is one wider network. It has no scatter yet."""
    values = cases.values[rows]
    low, high = np.quantile(values, [how.clipped, 1 - how.clipped], axis=0)
    clipped = values.clip(low, high)
    centre, scale = clipped.mean(axis=0), clipped.std(axis=0)
    blank = Network(cases.names, low, high, centre, scale, *[np.empty(0)] * 7)
    data = blank.standardise(values), cases.truth[rows], cases.weights[rows]
    members = [_train(*data, how, seed) for seed in range(how.members)]
    linear = np.mean([weights[: -how.units] for _, weights in members], axis=0)
    weights = np.vstack([linear, *(weights[-how.units :] / how.members for _, weights in members)])
    return replace(blank, hidden=np.hstack([hidden for hidden, _ in members]), weights=weights)


def fit_by_fold(cases: Cases, how: Training, growth: tuple[Array, Array]) -> list[Network]:
    """Fit the network without each fold of the simulators, and last that with all of them."""
    folds = np.array([fold_of(name) for name in cases.simulators])
    fits = [_fitted(cases, folds != fold, how) for fold in range(FOLDS + 1)]
    # The bands come from residuals on simulators that the network in question did not see.
    residuals = np.empty(cases.truth.shape)
    for fold in range(FOLDS):
        out = folds == fold
        median, up, down = fits[fold].predict(cases.values[out])
        truth = cases.truth[out]
        residuals[out] = (truth - median) / np.where(truth > median, up, down)
    named = ~np.char.startswith(cases.simulators, "generated")
    weights = np.where(named, _NAMED_SHARE / named.sum(), (1 - _NAMED_SHARE) / (~named).sum())
    table = miss_table(residuals, weights)
    return [replace(fit, **table, growth_bias=growth[0], growth_sd=growth[1]) for fit in fits]


def write(name: str, network: Network) -> None:
    lines = []
    for key, value in vars(network).items():
        plain = value if key == "signals" else np.round(value.astype(float), 4)
        lines.append(f' "{key}": {json.dumps(plain.tolist())}')
    (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    shipped.cache_clear()


def _signals_alone(pilot: Pilot, told: bool) -> Features:
    return Features(np.zeros(4), asdict(pilot.evidence.signals) | {"deterministic": float(told)})


def _first_stage(jobs: Parallel) -> None:
    studies = enumerate(first_stage_studies())
    found = sum(jobs(delayed(pilots)(one, False, i % _GROWN_EVERY == 0) for i, one in studies), [])
    low, middle, high = np.nanquantile([p.growth[1:3] for p in found], [0.025, 0.5, 0.975], axis=0)
    growth = np.append(0, middle), np.append(0, (high - low) / 3.92)
    write(FIRST_STAGE, fit_by_fold(cases_from(found, _signals_alone, _FIRST), _FIRST, growth)[-1])


def _described(name: str, pilot: Pilot, told: bool) -> Features:
    return features(pilot.evidence, pilot.committee if name == COMMITTEE else None, told)


def second_stage(name: str, found: Sequence[Pilot]) -> list[Network]:
    """As `fit_by_fold`, for the quick forecast or for the committee's."""
    how = _SECOND[name]
    usable = [pilot for pilot in found if name == QUICK or pilot.committee is not None]
    growth = shipped(FIRST_STAGE).growth_bias, shipped(FIRST_STAGE).growth_sd
    return fit_by_fold(cases_from(usable, partial(_described, name), how), how, growth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-stage", action="store_true", help="fit the first stage again too")
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    jobs = Parallel(n_jobs=args.n_jobs, verbose=1)
    if args.first_stage:
        _first_stage(jobs)
    found = sum(jobs(delayed(pilots)(study, True) for study in second_stage_studies()), [])
    for name in (QUICK, COMMITTEE):
        write(name, second_stage(name, found)[-1])
    print(f"Fitted to {len(found)} pilots on {len({p.simulator for p in found})} simulators.")


if __name__ == "__main__":
    main()
