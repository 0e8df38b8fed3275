"""The error over the region, where cross-validation sees only the error near the runs."""

import numpy as np

# Points over which an error is averaged. They fix it to a few percent, well within any band.
ERROR_POINTS = 512
# An error that lies in a few corners needs this many.
CORNER_POINTS = 8192
# A kernel expects too little error: on the forecast's calibration pilots by this factor, and beyond
# the runs by this power of its growth over cross-validation.
_SHORTFALL, _GROWTH_POWER = 1.3, 1.3


def allowing_for_reach(expected: float) -> float:
    """The error to expect, from the model's own. Both are logarithms over cross-validation's."""
    return float(np.log(_SHORTFALL) + expected + (_GROWTH_POWER - 1) * max(expected, 0.0))


def error_beyond(seen: float, expected: float, sd: float) -> float:
    """The RMSE over a region that reaches beyond the runs.

    `seen` is that of cross-validation, `expected` the model's own, and `sd` the output's spread.
    """
    seen, expected = max(seen, 1e-300), max(expected, 1e-300)
    allowed = seen * np.exp(allowing_for_reach(np.log(expected / seen)))
    # The allowance is for errors that still grow, which those near the output's spread do not.
    return float(max(seen, min(allowed, max(expected, sd))))
