"""A hand-made learning curve, whose every answer has a closed form."""

import numpy as np
from scipy import stats

from gp_planning._forecast.curve import DOUBLINGS, LearningCurve, Scatter

LEVELS = np.linspace(0.001, 0.999, 999)


def power_law(n_runs, rmse, power, spread=0.1):
    """rmse * (n / n_runs) ** -power, with normal scatter of `spread` in its logarithm."""
    quantiles = np.tile(stats.norm.ppf(LEVELS), (4, 1))
    median = np.log(rmse) - power * np.log(2) * DOUBLINGS
    return LearningCurve(
        n_runs=n_runs,
        n_effective=n_runs,
        median=median,
        up=np.full(4, spread),
        down=np.full(4, spread),
        kernel_errors=np.exp(median),
        floor=None,
        scatter=Scatter(LEVELS, quantiles, np.eye(4), np.zeros(3), np.zeros(3)),
        far_slope=-power * np.log(2),
    )
