"""The draft of a user's model's learning curve in a quantile of its errors, from that in RMSE."""

from dataclasses import asdict

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.linalg import TINY, rms
from gp_planning._diagnostics.measures import (
    RMSE,
    ErrorQuantile,
    Measure,
    NormalErrors,
    typical_outputs,
)
from gp_planning._diagnostics.region_check import ERROR_POINTS
from gp_planning._forecast.committee import Consultation
from gp_planning._forecast.curve import LearningCurve
from gp_planning._forecast.evidence import ROUNDING, Evidence
from gp_planning._forecast.rules import Draft
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.predictor import Predictions

COMMITTEE_QUANTILE, QUICK_QUANTILE = "committee_quantile", "quick_quantile"
# A log error that falls by less than this in two doublings hardly falls.
_LEAST_FALL = 0.2


def _log_ratio(a: float, b: float) -> float:
    return float(np.log(max(a, TINY)) - np.log(max(b, TINY)))


def shape_signals(measure: Measure, expected: NormalErrors, cv: Predictions) -> dict[str, float]:
    """Describe the distribution of the errors, as expected over the region and as cross-validated.

    | Signal             | The logarithm of                                                   |
    |--------------------|--------------------------------------------------------------------|
    | `cv_over_expected` | The measure in cross-validation, over the one that is expected     |
    | `tail`             | One over the share of predictions that may exceed a quantile       |
    | `unevenness`       | The quantile of one normal error of that RMS, over the expected one |
    """
    value = measure.of_normal(expected)
    signals = {"cv_over_expected": _log_ratio(measure.of(cv.errors, cv.observed), value)}
    if isinstance(measure, ErrorQuantile):
        sizes = measure.sizes(np.hypot(expected.offsets, expected.sds), expected.outputs)
        even = NormalErrors(0.0, np.full(1, rms(sizes)), np.ones(1))
        signals |= {
            "tail": measure.tail,
            "unevenness": _log_ratio(measure.of_normal(even), value),
            "is_relative": float(measure.is_relative),
        }
    return signals


def _own_errors(evidence: Evidence) -> NormalErrors:
    emulator, predictor = evidence.problem.emulator, predictor_of(evidence.problem.emulator)
    Q = evidence.problem.region.points(ERROR_POINTS, as_rng(None))
    sds = np.maximum(predictor.sd(Q), ROUNDING * emulator.y.std())
    return NormalErrors(0.0, sds, typical_outputs(predictor.predict(Q), emulator.y))


def quantile_draft(
    of_rmse: LearningCurve, evidence: Evidence, committee: Consultation | None, measure: Measure
) -> Draft:
    """Scale the curve by the ratio that the committee expects, or else the model itself.

    `cv_shape` is the logarithm of that ratio in cross-validation over the expected one.
    `draw_fall_over_forecast` is that of the quantile's fall on the draws over the curve's.
    """
    expected = _own_errors(evidence) if committee is None else committee.expected
    cv, rmse = evidence.cross_validation, RMSE.of_normal(expected)
    signals = asdict(evidence.signals) | shape_signals(measure, expected, cv)
    signals["cv_shape"] = signals["cv_over_expected"] - _log_ratio(cv.rmse, rmse)
    if committee is not None:
        falls = -committee.falls(measure)[1], of_rmse.log_errors[0] - of_rmse.log_errors[2]
        signals["draw_fall_over_forecast"] = _log_ratio(*np.maximum(falls, _LEAST_FALL))
    curve = of_rmse.scaled(measure.of_normal(expected) / rmse)
    return Draft(QUICK_QUANTILE if committee is None else COMMITTEE_QUANTILE, curve, signals)
