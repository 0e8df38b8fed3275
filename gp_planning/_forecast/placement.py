"""The learning curve for runs that `next_points` places, from that for space-filling ones."""

from dataclasses import replace

import numpy as np

from gp_planning._forecast.result import Forecast


def placed(forecast: Forecast) -> Forecast:
    curve = forecast.curve
    log_errors = curve.log_errors - 0.3 * np.clip(curve.knots, 0, 1)
    return replace(forecast, curve=replace(curve, log_errors=log_errors), of_rmse=forecast.in_rmse)
