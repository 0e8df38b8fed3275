"""A hand-made learning curve, whose every answer has a closed form."""

import numpy as np

from gp_planning._forecast.curve import Band, LearningCurve


def power_law(n_runs, rmse, power, log_sd=0.1):
    """rmse * (n / n_runs) ** -power, with a normal distribution about its logarithm."""
    multiples = np.array([1.0, 2.0])
    return LearningCurve.through(n_runs * multiples, rmse * multiples**-power, Band(log_sd, log_sd))
