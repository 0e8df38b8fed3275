"""The learning curve for runs that `next_points` places, from that for space-filling ones.

Placed runs first clear the corners in which the error lies, and the error then falls at the usual
rate. So they soon gain a fixed *lead*, in doublings of the runs. It is greater the further into the
tail of the errors a measure looks. The constants are medians over the tuning solvers.
"""

import math
from dataclasses import replace

from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.measures import ErrorQuantile, Measure
from gp_planning._forecast.result import Forecast

# The lead for each unit of a measure's tail. A single kernel knows less of where its error lies.
_ENSEMBLE_LEAD = 0.11
_KERNEL_LEAD = 0.06
# The RMSE gains as much as the quantile with this tail, that for 99.3%. No tail gains more.
_RMSE_TAIL = 5.0


def lead_of(assessment: Assessment, measure: Measure) -> float:
    """Return the lead. Like several outputs, the components of a curve share the runs."""
    parts = assessment.response.parts
    tail = min(measure.tail, _RMSE_TAIL) if isinstance(measure, ErrorQuantile) else _RMSE_TAIL
    per_tail = _ENSEMBLE_LEAD if parts[0].predictor().is_ensemble else _KERNEL_LEAD
    return per_tail * tail / math.sqrt(len(parts))


def placed(forecast: Forecast, n_outputs: int) -> Forecast:
    """Give the forecast its lead, over the root of the number of outputs that the runs serve."""
    curve = replace(forecast.curve, lead=forecast.lead / math.sqrt(n_outputs))
    return replace(forecast, curve=curve, of_rmse=forecast.in_rmse)
