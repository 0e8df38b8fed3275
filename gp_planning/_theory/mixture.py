"""A radial Matérn or rational quadratic correlation as a mixture of squared exponentials.

The mixing distribution is a Gamma, and the trapezoidal rule in its logarithm gives the parts.
"""

import numpy as np
from scipy import special

from gp_planning._base.types import Array
from gp_planning.emulator import Form

# The density of the logarithm is about 1 / sqrt(shape) wide, and the step keeps in proportion, up
# to a limit for small shapes.
_STEP_IN_WIDTHS, _LONGEST_STEP = 1.2, 0.7
# The rule runs to where the density is negligible. Below the mode that takes this fall in its
# exponential tail, and this many widths; above it, where the fall is far steeper, this distance.
_LOWER_FALL, _LOWER_WIDTHS, _UPPER_END = 40, 9, 6
# exp() overflows a little above 700.
_LARGEST_EXPONENT = 600
# The weights sum to 1, so a smaller one is lost in rounding.
_LEAST_WEIGHT = 1e-16
# A part that is this many times narrower than the region is white noise to any basis in use, and
# stays in the tail. Rates up to the second number are kept regardless.
_FINEST_DETAIL, _ALWAYS_KEPT_RATE = 2e3, 1e4
# Parts with a lower rate are constant but for rounding, and are merged into one.
_CONSTANT_RATE = 1e-14


def mixture(form: Form, shortest: float) -> tuple[Array, Array]:
    """Weights and rates such that the correlation is sum(weights * exp(-rates * s)).

    `shortest` is the least length scale as a share of its input's range.
    """
    shape = float(form.shape[0])
    step = min(_LONGEST_STEP, _STEP_IN_WIDTHS / np.sqrt(shape + 2))
    first = -_LOWER_FALL / shape - _LOWER_WIDTHS / np.sqrt(shape)
    logs = np.log(shape) + np.arange(first, _UPPER_END - np.log(shape) / 2, step)
    weights = special.softmax(shape * logs - np.exp(logs))
    if form.family == "matern":
        rates = shape / 2 * np.exp(np.minimum(-logs, _LARGEST_EXPONENT))
        highest = (_FINEST_DETAIL * shortest) ** 2 + _ALWAYS_KEPT_RATE
        keep = (weights > _LEAST_WEIGHT) & (rates < highest)
        return weights[keep], rates[keep]
    rates = np.exp(logs) / (2 * shape)
    keep = (weights > _LEAST_WEIGHT) & (rates > _CONSTANT_RATE)
    return np.append(weights[keep], max(1 - weights[keep].sum(), 0.0)), np.append(rates[keep], 0)
