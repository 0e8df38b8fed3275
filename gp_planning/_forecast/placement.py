"""The learning curve for runs that `next_points` places, from that for space-filling ones.

Placed runs first clear the corners in which the error lies, and the error then falls at the usual
rate. So they soon gain a fixed *lead*, in doublings of the runs. It is greater the further into the
tail of the errors a measure looks. The constants are medians over the tuning solvers.
"""

import math
from dataclasses import replace

import numpy as np

from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.measures import ErrorQuantile, Measure
from gp_planning._forecast.result import Forecast

# The lead for each unit of a measure's tail. A single kernel knows less of where its error lies.
_ENSEMBLE_LEAD = 0.12
_KERNEL_LEAD = 0.06
# Below the top, fidelities have covered the corners already, and this share of the lead is left.
_WITH_LEVELS = 0.35
# Runs that lean this far outwards, as placed ones do, have the whole lead already.
_FULL_LEANING = 0.15
# The RMSE gains as much as the quantile with this tail, that for 99.3%. No tail gains more.
_RMSE_TAIL = 5.0


def _leaning(X: Array, Q: Array) -> float:
    """Measure how far the runs X lean towards the edges of the region whose points are Q.

    It is log(v(X) / v(Q)), where v is the mean squared distance of a mid-rank in Q from the middle.
    """
    ordered = np.sort(Q, axis=0).T

    def spread(points: Array) -> float:
        ranks = [
            (np.searchsorted(known, values) + np.searchsorted(known, values, "right")) / 2
            for known, values in zip(ordered, points.T, strict=True)
        ]
        return float(np.mean((np.array(ranks) - len(Q) / 2) ** 2)) + TINY

    return math.log(spread(X)) - math.log(spread(Q))


def lead_of(assessment: Assessment, measure: Measure) -> float:
    """Return the lead that is left. Like several outputs, a curve's components share the runs."""
    parts, varies = assessment.response.parts, assessment.response.region.varies
    tail = min(measure.tail, _RMSE_TAIL) if isinstance(measure, ErrorQuantile) else _RMSE_TAIL
    lead = tail * (_ENSEMBLE_LEAD if parts[0].predictor().is_ensemble else _KERNEL_LEAD)
    lead *= _WITH_LEVELS if assessment.has_lower_runs else 1.0
    X, Q = assessment.seen.X[:, varies], assessment.region_check.error_points[:, varies]
    left = float(np.clip(1 - _leaning(X, Q) / _FULL_LEANING, 0, 1))
    return left * lead / math.sqrt(len(parts))


def placed(forecast: Forecast, n_outputs: int) -> Forecast:
    """Give the forecast its lead, over the root of the number of outputs that the runs serve."""
    curve = replace(forecast.curve, lead=forecast.lead / math.sqrt(n_outputs))
    return replace(forecast, curve=curve, of_rmse=forecast.in_rmse)
