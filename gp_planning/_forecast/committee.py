"""What a committee of other models says of the user's model, now and after more runs.

Cross-validation looks at the runs alone. A committee can be compared with the user's model at every
point of the region, and its posterior draws can act as the simulator: the user's model is refitted
to them at larger sizes, and scored against them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.parallel import run_tasks
from gp_planning._base.types import Array
from gp_planning._diagnostics.cross_validation import committee_weights
from gp_planning._diagnostics.region_check import ERROR_POINTS
from gp_planning._forecast.evidence import Evidence
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.observations import extended, with_runs
from gp_planning._gp.process import process_of
from gp_planning._gp.training import ROUGH, refit
from gp_planning.emulator import Emulator

_DRAWS = 6
# The draws differ little beside the forecast's band, so a large pilot makes do with fewer.
_LARGE_PILOT = 150
_FEWER_DRAWS = 3
# A follow-up has three times the pilot's runs up to this many, and its curve is then continued.
_MOST_FOLLOW_UP = 900
# Hyperparameters are refitted to this many runs at most, and conditioned on the rest.
_MOST_REFITTED = 300


@dataclass(frozen=True)
class CommitteeSignals:
    """Each "error" is the logarithm of its ratio to the evidence's `cv_error`, in the user's units.

    Attributes
    ----------
    expected_error : the RMSE of the user's model over the region that the members expect.
    distance_error : the same from the members' distance to it and their cross-validation alone.
    committee_cv_error : the cross-validation RMSE of the members' weighted mean.
    distance_share : the share of the expected squared error that is distance from the members.
    committee_noise_share : the share of it that is the members' nuggets.
    draw_error : the RMSE of the user's model on the posterior draws, noise included.
    draw_fall_2 : the logarithm of that RMSE at twice the size over that now.
    draw_fall_4 : the same at four times the size.
    clean_fall_2 : that fall at twice the size, with the noise left out of the scores.
    clean_fall_4 : the same at four times the size.
    draw_log_sd : the sd over the draws of the log error at four times.
    """

    expected_error: float
    distance_error: float
    committee_cv_error: float
    distance_share: float
    committee_noise_share: float
    draw_error: float
    draw_fall_2: float
    draw_fall_4: float
    clean_fall_2: float
    clean_fall_4: float
    draw_log_sd: float


@dataclass(frozen=True, eq=False)
class _Trial:
    """The user's model, the follow-up, how much of it each refit gets, and the test points."""

    emulator: Emulator
    follow_up: Array
    sizes: tuple[int, ...]
    test: Array


def _grown_models(trial: _Trial, outputs: Array) -> Iterator[Emulator]:
    """Yield the user's model at each size. One without a recipe keeps its hyperparameters."""
    emulator = fitted = trial.emulator
    y = np.append(emulator.y, LatentScale(emulator).admitted(outputs))
    whole = extended(emulator, trial.follow_up)

    def on_first(model: Emulator, count: int) -> Emulator:
        return with_runs(model, whole.X[:count], y[:count], whole.given_noise[:count])

    for size in (len(emulator.y) + more for more in trial.sizes):
        if emulator.recipe is not None and len(fitted.y) < _MOST_REFITTED:
            fitted = refit(on_first(fitted, min(size, _MOST_REFITTED)), effort=ROUGH)
        yield on_first(fitted, size)


def _errors_on_a_draw(trial: _Trial, item: tuple[Emulator, int]) -> Array:
    """Score the model on one posterior draw, now and at each size: with its noise, and without."""
    member, seed = item
    emulator, points = trial.emulator, np.vstack([trial.follow_up, trial.test])
    try:
        drawn = process_of(member).draws(points, 1, np.random.default_rng(seed), hasty=True)
        clean, noisy = (values[:, 0] for values in drawn)
        models = [emulator, *_grown_models(trial, noisy[: len(trial.follow_up)])]
        predictions = [predictor_of(model).predict(trial.test) for model in models]
    except (PlanningError, np.linalg.LinAlgError):
        return np.full((2, 1 + len(trial.sizes)), np.nan)
    drawn_mean, noise = clean[-len(trial.test) :], rms((noisy - clean)[-len(trial.test) :])
    errors = np.array([rms(predicted - drawn_mean) for predicted in predictions])
    return np.array([np.hypot(errors, noise), errors])


def _falls(log_errors: Array, doublings: Array) -> tuple[float, float]:
    """Interpolate log errors at three sizes, for the fall at twice and at four times the first."""
    slope = (log_errors[2] - log_errors[1]) / (doublings[2] - doublings[1])
    at = np.array([1.0, 2.0])
    values = np.interp(at, doublings, log_errors) + slope * (at - doublings[2]).clip(0)
    return float(values[0] - log_errors[0]), float(values[1] - log_errors[0])


def consult(
    evidence: Evidence, members: Sequence[Emulator], rng: np.random.Generator, **parallel: Any
) -> CommitteeSignals | None:
    """Take the signals from members conditioned on the evidence's runs, unless every draw fails."""
    emulator, region = evidence.problem.emulator, evidence.problem.region
    n, test = len(emulator.y), region.points(ERROR_POINTS, rng)
    rivals = [process_of(member) for member in members]
    residuals = np.array([rival.cross_validate(evidence.groups).errors for rival in rivals])
    weights = committee_weights(np.sqrt(np.mean(residuals**2, axis=1)))
    predicted = predictor_of(emulator).predict(test)
    distance = weights @ [np.mean((rival.predict(test) - predicted) ** 2) for rival in rivals]
    variance = weights @ [np.mean(rival.sd(test) ** 2) for rival in rivals]
    noise = weights @ [LatentScale(fit).rmse(fit.noise_at(fit.X)) ** 2 for fit in members]

    follow_up = region.points(min(3 * n, _MOST_FOLLOW_UP), rng)
    trial = _Trial(emulator, follow_up, (max(len(follow_up) // 3, 1), len(follow_up)), test)
    count = _DRAWS if n <= _LARGE_PILOT else _FEWER_DRAWS
    # Members are taken at even steps through their weights, so that each gets its share.
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
    items = [(members[k], int(rng.integers(2**63))) for k in chosen]
    errors = np.array(run_tasks(_errors_on_a_draw, trial, items, label="Stand-ins", **parallel))
    log_errors = np.log(errors[np.isfinite(errors).all(axis=(1, 2))] + TINY)
    if not len(log_errors) or not np.isfinite(distance + variance):
        return None
    doublings = np.log2(1 + np.array([0, *trial.sizes]) / evidence.n_effective)
    noisy, clean = log_errors.mean(axis=0)
    noisy_falls, clean_falls = _falls(noisy, doublings), _falls(clean, doublings)

    def relative(square: float) -> float:
        return float(np.log(max(square, TINY)) / 2 - np.log(evidence.cv_error))

    stacked = rms(weights @ residuals) ** 2
    return CommitteeSignals(
        expected_error=relative(distance + variance),
        distance_error=relative(distance + stacked),
        committee_cv_error=relative(stacked),
        distance_share=float(distance / (distance + variance)),
        committee_noise_share=float(min(noise / (distance + variance), 1.0)),
        draw_error=float(noisy[0] - np.log(evidence.cv_error)),
        draw_fall_2=noisy_falls[0],
        draw_fall_4=noisy_falls[1],
        clean_fall_2=clean_falls[0],
        clean_fall_4=clean_falls[1],
        draw_log_sd=float(log_errors[:, 0, -1].std()),
    )
