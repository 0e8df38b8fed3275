"""The error of a user's model where the output is far larger than in any run.

An output that spans decades has nearly all of its squared error in a few corners of the region.
Neither cross-validation nor a few hundred points of the region come near them.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.linalg import rms
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._forecast.forecasters import committee_of
from gp_planning._forecast.options import Options
from gp_planning._measures.assessment import Assessment
from gp_planning._measures.blind_spots import BlindSpot
from gp_planning._measures.reach import CORNER_POINTS, ERROR_POINTS
from gp_planning._predictors.blend import predictor_of
from gp_planning._predictors.predictor import OutputPredictor
from gp_planning.modelling._reading import as_emulator
from gp_planning.modelling._scales import MOST_RANGES

# The corners are searched only if the usual points show an output this many of the runs' ranges
# beyond them, since the search would slow every plan.
_HINT = 0.1
_SOURCE = "estimated in the region's corners, where the output is far larger than in any run"


def _ranges_beyond(predicted: Array, y: Array) -> Array:
    return np.asarray(np.abs(predicted - predicted.clip(y.min(), y.max())) / np.ptp(y))


def _extreme(predictor: OutputPredictor, points: Callable[[int], Array], y: Array) -> float | None:
    """Its prediction that lies farthest from the runs y, if only a sure blend would go so far."""
    if not _ranges_beyond(predictor.predict(points(ERROR_POINTS)), y).max() > _HINT:
        return None
    beyond = _ranges_beyond(predicted := predictor.predict(points(CORNER_POINTS)), y)
    return float(predicted[beyond.argmax()]) if MOST_RANGES < beyond.max() < np.inf else None


def _errors(a: Assessment, own: OutputPredictor, options: Options) -> Iterator[tuple[float, float]]:
    """An RMSE with the extreme behind it, if the model or AutoGP predicts one."""
    y = a.response.Y

    @cache
    def points(count: int) -> Array:
        return a.meant.region.points(count, as_rng(None))

    if (extreme := _extreme(own, points, y)) is not None:
        yield own.expected_error(a.left_out, points(CORNER_POINTS)), extreme
    if not options.consults or (selection := committee_of(a.meant, options.search)) is None:
        return
    ours = predictor_of(as_emulator(selection))
    if (extreme := _extreme(ours, points, y)) is not None:
        many = points(CORNER_POINTS)
        apart = np.abs(ours.predict(many) - own.predict(many)) - ours.spread(many)
        yield rms(apart.clip(0)), extreme


def corner_spots(assessment: Assessment, options: Options) -> list[BlindSpot]:
    """One at most, from the model's own doubt or its distance from AutoGP's predictions.

    A blend's forecast looks into the corners by itself, and a holdout is left to speak for them.
    """
    own, y = assessment.predictor, assessment.response.Y
    if assessment.holdout is not None or not isinstance(own, OutputPredictor) or own.emulator.blend:
        return []
    with one_thread():
        found = list(_errors(assessment, own, options))
    if not found:
        return []
    error, extreme = max(found)
    finding = kinds.UNSEEN_EXTREMES(extreme, low=float(y.min()), high=float(y.max()))
    return [BlindSpot(finding, error, is_unmeasured=error > y.std(), source=_SOURCE)]
