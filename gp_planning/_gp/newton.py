"""Bounded minimisation by damped Newton steps (Levenberg, 1944; Marquardt, 1963).

The curvature that the objective gives is only an approximation. What it misses is learned from the
steps, as by Dennis, Gay and Welsch (1981).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array

# Gives the gradient and a positive definite curvature, which a rejected step does not need.
Derivatives = Callable[[], tuple[Array, Array]]

# The search has stalled when so many steps together
_STALL_STEPS = 4
# have gained less than this many times the tolerance.
_STALL_GAIN = 10
# Near rounding error the loss is rough, and after so many rejections in a row only that is left.
_MOST_REJECTIONS = 8
_FIRST_DAMPING = 3.0
# The damping's greatest fall after a good step, and its rise after a rejected one.
_DAMPING_FALL, _DAMPING_RISE = 3.0, 4.0
# No coordinate moves by more than this at once.
_LONGEST_STEP = 3.0
# The learned correction fades by this factor in each step, since it holds only nearby.
_MEMORY = 0.6
# Shares of that correction, which are tried in turn until the curvature is positive definite.
_CORRECTION_SHARES = (1.0, 0.3, 0.0)
# A coordinate within this of a bound is on it, since a search may stop just short.
_ON_BOUND = 1e-3


class Minimum(NamedTuple):
    """The best point found. It has not `converged` if the search ran out, or could not set off."""

    x: Array
    loss: float
    converged: bool


def is_on_bound(x: Array, low: Array, high: Array) -> Array:
    return np.asarray(np.minimum(x - low, high - x) < _ON_BOUND)


def _secant_update(correction: Array, curvature: Array, step: Array, change: Array) -> Array:
    """Alter `correction` least so that (curvature + correction) @ step = change, and fade it."""
    direction = curvature.dot(step)
    residual = change - direction - correction.dot(step)
    direction /= direction.dot(step)
    residual -= residual.dot(step) / 2 * direction
    pair = np.array([residual, direction])
    return np.asarray(_MEMORY * (correction + pair.T.dot(pair[::-1])))


def _damped_step(curvature: Array, gradient: Array, held: Array, damping: float) -> Array | None:
    """Solve (curvature + damping I) step = -gradient for the coordinates that are not `held`.

    Returns None if that matrix is not positive definite.
    """
    damped, descent = curvature.copy(), -gradient
    if len(held):
        damped[held] = damped[:, held] = descent[held] = 0.0
        damped[held, held] = 1.0
    damped.ravel()[:: len(damped) + 1] += damping
    _, step, failure = lapack.dposv(damped.T, descent, lower=True, overwrite_a=True)
    return None if failure else np.asarray(step)


def minimise(
    objective: Callable[[Array], tuple[float, Derivatives]],
    x: Array,
    bounds: tuple[Array, Array],
    evaluations: int,
    tolerance: float,
) -> Minimum:
    """Descend from x within `bounds`, until a step promises a gain of less than `tolerance`.

    The loss is a negative log density, and x is scaled so that a usual step is about 1.
    """
    low, high = bounds
    loss, derivatives = objective(x)
    gradient, curvature = derivatives()
    losses, correction = [loss], np.zeros(curvature.shape)
    damping, rejections = _FIRST_DAMPING, 0
    stall_gain = _STALL_GAIN * tolerance
    for remaining in reversed(range(evaluations)):
        held = (((x <= low) & (gradient >= 0)) | ((x >= high) & (gradient <= 0))).nonzero()[0]
        for share in _CORRECTION_SHARES:
            corrected = curvature + share * correction
            if (step := _damped_step(corrected, gradient, held, damping)) is not None:
                break
        if step is None or not -gradient.dot(step) > tolerance:
            return Minimum(x, losses[-1], step is not None)
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1.0)
        step = np.minimum(np.maximum(x + step, low), high) - x
        trial = x + step
        quadratic = float(step.dot(corrected).dot(step))
        loss, derivatives = objective(trial)
        if not loss < losses[-1]:
            damping = max(_DAMPING_RISE * damping, 1.0, quadratic / float(2 * step @ step))
            rejections += 1
            if rejections == _MOST_REJECTIONS:
                return Minimum(x, losses[-1], len(losses) > 1)
            continue
        gain_ratio = (losses[-1] - loss) / max(-float(gradient.dot(step)) - quadratic / 2, TINY)
        damping *= max(1 / _DAMPING_FALL, 1 - (2 * min(gain_ratio, 1.0) - 1) ** 3)  # Nielsen (1999)
        x, rejections = trial, 0
        losses.append(loss)
        if len(losses) > _STALL_STEPS and losses[-1 - _STALL_STEPS] - loss < stall_gain:
            return Minimum(x, loss, True)
        if remaining:
            previous = gradient
            gradient, curvature = derivatives()
            correction = _secant_update(correction, curvature, step, gradient - previous)
    return Minimum(x, losses[-1], False)
