"""What a committee of other models says of the user's model, now and after more runs.

Cross-validation looks at the runs alone. A committee can be compared with the user's model at every
point of the region, and its posterior draws can act as the simulator: the user's model is refitted
to them at larger sizes, and scored against them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.parallel import run_tasks
from gp_planning._base.types import Array
from gp_planning._diagnostics.cross_validation import committee_weights
from gp_planning._diagnostics.measures import RMSE, Measure, NormalErrors, typical_outputs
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


def _errors_on_a_draw(trial: _Trial, item: tuple[Emulator, int]) -> list[NormalErrors] | None:
    """Find the model's errors on one posterior draw, now and at each size, unless a refit fails."""
    member, seed = item
    emulator, points = trial.emulator, np.vstack([trial.follow_up, trial.test])
    try:
        drawn = process_of(member).draws(points, 1, np.random.default_rng(seed), hasty=True)
        clean, noisy = (values[:, 0] for values in drawn)
        models = [emulator, *_grown_models(trial, noisy[: len(trial.follow_up)])]
        predictions = [predictor_of(model).predict(trial.test) for model in models]
    except (PlanningError, np.linalg.LinAlgError):
        return None
    mean, noise = clean[-len(trial.test) :], rms((noisy - clean)[-len(trial.test) :])
    if not np.isfinite(rms(np.subtract(predictions, mean)) + noise):
        return None
    sds, outputs = np.full(len(mean), noise), typical_outputs(mean, emulator.y)
    return [NormalErrors(predicted - mean, sds, outputs) for predicted in predictions]


def _falls(log_errors: Array, doublings: Array) -> tuple[float, float]:
    """Interpolate log errors at three sizes, for the fall at twice and at four times the first."""
    slope = (log_errors[2] - log_errors[1]) / (doublings[2] - doublings[1])
    at = np.array([1.0, 2.0])
    values = np.interp(at, doublings, log_errors) + slope * (at - doublings[2]).clip(0)
    return float(values[0] - log_errors[0]), float(values[1] - log_errors[0])


@dataclass(frozen=True, eq=False)
class Consultation:
    """The errors of the user's model at points of the region, as a committee sees them.

    Attributes
    ----------
    expected
        Those now, with the mean and the variance that the members' weighted mixture gives them.
    draws, doublings
        For each posterior draw, those now and after each refit, and the sizes of these.
    distance, noise
        The members' mean squared distance from the model, and their mean squared nugget.
    cv_error
        The cross-validation RMSE of the members' weighted mean.
    """

    expected: NormalErrors
    draws: list[list[NormalErrors]]
    doublings: Array
    distance: float
    noise: float
    cv_error: float

    def log_errors(self, measure: Measure, with_noise: bool = True) -> Array:
        """Measure each draw's errors at each size, (draws, sizes)."""
        return np.log(
            [
                [measure.of_normal(replace(one, sds=with_noise * one.sds)) + TINY for one in draw]
                for draw in self.draws
            ]
        )

    def falls(self, measure: Measure, with_noise: bool = True) -> tuple[float, float]:
        """Return the change in the mean log error at twice, and at four times, the size."""
        return _falls(self.log_errors(measure, with_noise).mean(axis=0), self.doublings)

    def signals(self, cv_error: float) -> CommitteeSignals:
        def relative(error: float) -> float:
            return float(np.log(max(error**2, TINY)) / 2 - np.log(cv_error))

        expected, log_errors = RMSE.of_normal(self.expected), self.log_errors(RMSE)
        noisy_falls, clean_falls = self.falls(RMSE), self.falls(RMSE, with_noise=False)
        return CommitteeSignals(
            expected_error=relative(expected),
            distance_error=relative(np.sqrt(self.distance + self.cv_error**2)),
            committee_cv_error=relative(self.cv_error),
            distance_share=self.distance / expected**2,
            committee_noise_share=min(self.noise / expected**2, 1.0),
            draw_error=float(log_errors[:, 0].mean() - np.log(cv_error)),
            draw_fall_2=noisy_falls[0],
            draw_fall_4=noisy_falls[1],
            clean_fall_2=clean_falls[0],
            clean_fall_4=clean_falls[1],
            draw_log_sd=float(log_errors[:, -1].std()),
        )


def consult(
    evidence: Evidence, members: Sequence[Emulator], rng: np.random.Generator, **parallel: Any
) -> Consultation | None:
    """Consult members that are conditioned on the evidence's runs, unless every draw fails."""
    emulator, region = evidence.problem.emulator, evidence.problem.region
    n, test = len(emulator.y), region.points(ERROR_POINTS, rng)
    rivals = [process_of(member) for member in members]
    residuals = np.array([rival.cross_validate(evidence.groups).errors for rival in rivals])
    weights = committee_weights(np.sqrt(np.mean(residuals**2, axis=1)))
    means = np.array([rival.predict(test) for rival in rivals])
    predicted, mean = predictor_of(emulator).predict(test), weights @ means
    variances = weights @ (np.square([rival.sd(test) for rival in rivals]) + (means - mean) ** 2)
    noise = weights @ [LatentScale(fit).rmse(fit.noise_at(fit.X)) ** 2 for fit in members]

    follow_up = region.points(min(3 * n, _MOST_FOLLOW_UP), rng)
    trial = _Trial(emulator, follow_up, (max(len(follow_up) // 3, 1), len(follow_up)), test)
    count = _DRAWS if n <= _LARGE_PILOT else _FEWER_DRAWS
    # Members are taken at even steps through their weights, so that each gets its share.
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
    items = [(members[k], int(rng.integers(2**63))) for k in chosen]
    draws = run_tasks(_errors_on_a_draw, trial, items, label="Stand-ins", **parallel)
    expected = NormalErrors(predicted - mean, np.sqrt(variances), typical_outputs(mean, emulator.y))
    if not any(draws) or not np.isfinite(RMSE.of_normal(expected)):
        return None
    return Consultation(
        expected=expected,
        draws=[draw for draw in draws if draw is not None],
        doublings=np.log2(1 + np.array([0, *trial.sizes]) / evidence.n_effective),
        distance=float(weights @ np.mean((means - predicted) ** 2, axis=1)),
        noise=float(noise),
        cv_error=rms(weights @ residuals),
    )
