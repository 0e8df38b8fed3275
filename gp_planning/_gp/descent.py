"""L-BFGS-B for a log density, whose changes matter and whose level does not."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from gp_planning._base.types import Array

# The loss is shifted to start here, far above its usual changes, so that L-BFGS-B's relative
# stopping test acts as an absolute one.
_SHIFTED_LOSS = 1e4


def descend(
    objective: Callable[[Array], tuple[float, Array]],
    at_zero: float,
    limits: tuple[Array, Array],
    tolerance: float,
    **options: int,
) -> Any:
    """SciPy's result from zero, where the loss is `at_zero`, until a step gains under `tolerance`.

    `objective` gives the loss and its gradient, and `options` are those of L-BFGS-B.
    """
    offset = _SHIFTED_LOSS - at_zero

    def shifted(u: Array) -> tuple[float, Array]:
        loss, gradient = objective(u)
        return loss + offset, gradient

    found = optimize.minimize(
        shifted,
        np.zeros(len(limits[0])),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(*limits),
        options={"ftol": tolerance / _SHIFTED_LOSS, **options},
    )
    found.fun -= offset
    return found
