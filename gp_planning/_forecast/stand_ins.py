"""What a committee of other models says of the user's model, now and after more runs.

Cross-validation looks at the runs alone. A committee can be compared with the user's model at every
point of the region, and functions drawn from it can stand in for the simulator: the user's model
is refitted to them at larger sizes, and scored against them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import rms
from gp_planning._base.parallel import run_tasks
from gp_planning._base.types import Array
from gp_planning._diagnostics.reach import ERROR_POINTS
from gp_planning._diagnostics.validation import committee_weights
from gp_planning._forecast.evidence import Evidence
from gp_planning._gp.blend import predictor_of, process_of
from gp_planning._gp.conditioning import extended, with_runs
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.refitting import ROUGH, refit
from gp_planning.emulator import Emulator

# Functions drawn. Their spread is small beside the forecast's, so a large pilot makes do with few.
_DRAWS, _FEWER_DRAWS, _LARGE_PILOT = 6, 3, 150
# A follow-up has three times the pilot's runs up to this many, and its curve is then continued.
_MOST_FOLLOW_UP = 900
# Hyperparameters are refitted to this many runs at most, and conditioned on the rest.
_MOST_REFITTED = 300


@dataclass(frozen=True)
class CommitteeSignals:
    """Each "error" is the logarithm of its ratio to the evidence's level, in the user's units.

    Attributes
    ----------
    expected_error : the RMSE of the user's model over the region that the members expect.
    distance_error : the same from the members' distance to it and their cross-validation alone.
    committee_cv_error : the cross-validation RMSE of the members' weighted mean.
    distance_share : the share of the expected squared error that is distance from the members.
    committee_noise_share : the share of it that is the members' nuggets.
    stand_in_error : the RMSE of the user's model on the stand-ins, noise included.
    stand_in_fall_2 : the logarithm of that RMSE at twice the size over that now.
    stand_in_fall_4 : the same at four times the size.
    clean_fall_2 : that fall at twice the size, with the noise left out of the scores.
    clean_fall_4 : the same at four times the size.
    stand_in_spread : the standard deviation over the stand-ins of the log error at four times.
    """

    expected_error: float
    distance_error: float
    committee_cv_error: float
    distance_share: float
    committee_noise_share: float
    stand_in_error: float
    stand_in_fall_2: float
    stand_in_fall_4: float
    clean_fall_2: float
    clean_fall_4: float
    stand_in_spread: float


@dataclass(frozen=True, eq=False)
class _Trial:
    """The user's model, the follow-up, how much of it each refit gets, and the test points."""

    emulator: Emulator
    follow_up: Array
    sizes: tuple[int, ...]
    test: Array


def _grown_models(trial: _Trial, outputs: Array) -> Iterator[Emulator]:
    """The user's model at each size. One without a recipe keeps its hyperparameters."""
    e = fitted = trial.emulator
    y = np.append(e.y, LatentScale(e).admitted(outputs))
    whole = extended(e, trial.follow_up)

    def on_first(model: Emulator, count: int) -> Emulator:
        return with_runs(model, whole.X[:count], y[:count], whole.given_noise[:count])

    for size in (len(e.y) + more for more in trial.sizes):
        if e.recipe is not None and len(fitted.y) < _MOST_REFITTED:
            fitted = refit(on_first(fitted, min(size, _MOST_REFITTED)), effort=ROUGH)
        yield on_first(fitted, size)


def _errors_on_a_stand_in(trial: _Trial, item: tuple[Emulator, int]) -> Array:
    """The RMSE now and at each size: a row with the stand-in's noise, and a row without."""
    member, seed = item
    e, points = trial.emulator, np.vstack([trial.follow_up, trial.test])
    try:
        drawn = process_of(member).draws(points, 1, np.random.default_rng(seed), hasty=True)
        clean, noisy = (values[:, 0] for values in drawn)
        models = [e, *_grown_models(trial, noisy[: len(trial.follow_up)])]
        predictions = [predictor_of(model).predict(trial.test) for model in models]
    except (PlanningError, np.linalg.LinAlgError):
        return np.full((2, 1 + len(trial.sizes)), np.nan)
    truth, noise = clean[-len(trial.test) :], rms((noisy - clean)[-len(trial.test) :])
    errors = np.array([rms(predicted - truth) for predicted in predictions])
    return np.array([np.hypot(errors, noise), errors])


def _falls(log_errors: Array, doublings: Array) -> tuple[float, float]:
    """From log errors at three sizes, the fall at twice and at four times the first."""
    slope = (log_errors[2] - log_errors[1]) / (doublings[2] - doublings[1])
    at = np.array([1.0, 2.0])
    values = np.interp(at, doublings, log_errors) + slope * (at - doublings[2]).clip(0)
    return float(values[0] - log_errors[0]), float(values[1] - log_errors[0])


def _noise(member: Emulator) -> float:
    return LatentScale(member).rmse(member.noise_at(member.X))


def consult(
    evidence: Evidence, members: Sequence[Emulator], rng: np.random.Generator, **parallel: Any
) -> CommitteeSignals | None:
    """The signals from members conditioned on the evidence's runs, or None if none can be had."""
    e, region = evidence.problem.emulator, evidence.problem.region
    n, test = len(e.y), region.points(ERROR_POINTS, rng)
    predictors = [process_of(member) for member in members]
    residuals = np.array([one.left_out(evidence.groups).errors for one in predictors])
    weights = committee_weights(np.sqrt(np.mean(residuals**2, axis=1)))
    theirs = predictor_of(e).predict(test)
    distance = weights @ [np.mean((one.predict(test) - theirs) ** 2) for one in predictors]
    doubt = weights @ [np.mean(one.spread(test) ** 2) for one in predictors]
    noise = weights @ [_noise(member) ** 2 for member in members]

    follow_up = region.points(min(3 * n, _MOST_FOLLOW_UP), rng)
    trial = _Trial(e, follow_up, (max(len(follow_up) // 3, 1), len(follow_up)), test)
    count = _DRAWS if n <= _LARGE_PILOT else _FEWER_DRAWS
    # Members are taken at even steps through their weights, so that each gets its share.
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
    items = [(members[k], int(rng.integers(2**63))) for k in chosen]
    found = np.array(run_tasks(_errors_on_a_stand_in, trial, items, label="Stand-ins", **parallel))
    found = np.log(found[np.isfinite(found).all(axis=(1, 2))] + 1e-300)
    if not len(found) or not np.isfinite(distance + doubt):
        return None
    doublings = np.log2(1 + np.array([0, *trial.sizes]) / evidence.n_effective)
    noisy, clean = found.mean(axis=0)

    def relative(square: float) -> float:
        return float(np.log(max(square, 1e-300)) / 2 - np.log(evidence.level))

    stacked = rms(weights @ residuals) ** 2
    return CommitteeSignals(
        relative(distance + doubt),
        relative(distance + stacked),
        relative(stacked),
        float(distance / (distance + doubt)),
        float(min(noise / (distance + doubt), 1.0)),
        float(noisy[0] - np.log(evidence.level)),
        *_falls(noisy, doublings),
        *_falls(clean, doublings),
        float(found[:, 0, -1].std()),
    )
