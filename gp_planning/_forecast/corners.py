"""The error of a user's model where the output is far larger than in any run.

An output that spans decades, or has a pole nearby, has most of its squared error in a few corners.
Neither cross-validation nor a few hundred points of the region come near them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from gp_planning._autogp.reading import as_emulator
from gp_planning._autogp.scales import MOST_RANGES
from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.linalg import rms
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.blind_spots import BlindSpot
from gp_planning._diagnostics.reach import CORNER_POINTS, ERROR_POINTS
from gp_planning._forecast.curve import LearningCurve
from gp_planning._forecast.forecast import Forecast
from gp_planning._forecast.forecasters import committee_of
from gp_planning._forecast.options import Options
from gp_planning._gp.blend import predictor_of
from gp_planning._gp.predictor import OutputPredictor

# The corners are searched only if the usual points show an output this many of the runs' ranges
# beyond them, since the search would slow every plan.
_HINT = 0.1
# Beside a pole the blend falls short too. On the tuning poles the true error was mostly over the
# first of these multiples of the distance from it, and below the second with this probability.
_LIKELY, _AT_WORST, _WORST_CHANCE = 1.5, 5.0, 0.95
_SOURCE = "estimated in the region's corners, where the output is far larger than in any run"


@dataclass(frozen=True)
class Corners:
    """What is known of a model where the output lies beyond every run's.

    `distance` is the RMS over the region of its distance from the blend, counted only there.
    There is one of `spots` if either predicts an output many times the runs' range beyond them.
    """

    distance: float = 0.0
    spots: tuple[BlindSpot, ...] = ()


def _ranges_beyond(predicted: Array, y: Array) -> Array:
    return np.asarray(np.abs(predicted - predicted.clip(y.min(), y.max())) / np.ptp(y))


def _beyond_the_runs(
    predictor: OutputPredictor, points: Callable[[int], Array], y: Array
) -> Array | None:
    """Its predictions at `CORNER_POINTS` points, unless fewer show it to stay near the runs y."""
    if not _ranges_beyond(predictor.predict(points(ERROR_POINTS)), y).max() > _HINT:
        return None
    return predictor.predict(points(CORNER_POINTS))


def _extreme(predicted: Array, y: Array) -> float | None:
    """The prediction that lies farthest from the runs y, if only a sure blend would go so far."""
    beyond = _ranges_beyond(predicted, y)
    return float(predicted[beyond.argmax()]) if MOST_RANGES < beyond.max() < np.inf else None


def look_into_corners(assessment: Assessment, options: Options) -> Corners:
    """Judge a user's model by its own doubt there, and by its distance from AutoGP's predictions.

    A blend's forecast looks into the corners by itself, and a holdout is left to speak for them.
    """
    a, own, y = assessment, assessment.predictor, assessment.response.Y
    if a.holdout is not None or not isinstance(own, OutputPredictor) or own.emulator.blend:
        return Corners()

    @cache
    def points(count: int) -> Array:
        return a.meant.region.points(count, as_rng(None))

    found, distance = list[tuple[float, float]](), 0.0
    with one_thread():
        predicted = _beyond_the_runs(own, points, y)
        if predicted is not None and (extreme := _extreme(predicted, y)) is not None:
            found.append((own.expected_error(a.left_out, points(CORNER_POINTS)), extreme))
        selection = committee_of(a.meant, options.search) if options.consults else None
        ours = selection and predictor_of(as_emulator(selection))
        if ours and (predicted := _beyond_the_runs(ours, points, y)) is not None:
            apart = np.abs(predicted - own.predict(many := points(CORNER_POINTS)))
            distance = rms(apart * (_ranges_beyond(predicted, y) > 0))
            if (extreme := _extreme(predicted, y)) is not None:
                found.append((rms((apart - ours.spread(many)).clip(0)), extreme))
    if not found:
        return Corners(distance)
    error, extreme = max(found)
    finding = kinds.UNSEEN_EXTREMES(extreme, low=float(y.min()), high=float(y.max()))
    spot = BlindSpot(finding, error, is_unmeasured=error > y.std(), source=_SOURCE)
    return Corners(distance, (spot,))


def allowing_for_corners(forecast: Forecast, distance: float) -> Forecast:
    """Raise the present error and its 95% point to their multiples of `Corners.distance`.

    Its 5% point stays, since the blend may be the one that is wrong.
    """
    curve, source = forecast.curve, forecast.source
    if not (isinstance(curve, LearningCurve) and 0 < distance < np.inf):
        return forecast
    if _LIKELY * distance > curve.present:
        least = float(curve.quantile(np.array(curve.n_runs), 1 - _WORST_CHANCE))
        curve = curve.starting_at(_LIKELY * distance).reaching(least, 1 - _WORST_CHANCE)
        source = _SOURCE
    return replace(
        forecast, curve=curve.reaching(_AT_WORST * distance, _WORST_CHANCE), source=source
    )
