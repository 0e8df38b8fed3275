"""Damped Newton steps within a box (Levenberg, 1944; Marquardt, 1963).

The curvature that is given is only an approximation. What it misses is learned from the steps, as
by Dennis, Gay and Welsch (1981).
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from gp_planning._base.types import Array

# Gives the gradient and a positive definite curvature, which a step that fails does not need.
Slopes = Callable[[], tuple[Array, Array]]

# A fit stops when a step promises less log density than this, or the last few have gained less
# than the second figure between them. No prediction shows such gains.
_TOLERANCE, _STALLED, _LAST_FEW = 0.03, 0.3, 4
# Near rounding error the loss is rough, and after so many failures in a row only that is left.
_MOST_FAILURES = 8
# The damping at the start, its greatest fall after a good step, and its rise after a failure.
_DAMPING, _FALL, _RISE = 3.0, 3.0, 4.0
# No parameter moves by more than this many of its units at once.
_REACH = 3.0
# What was learned of the curvature fades by this factor in each step, since it holds only nearby.
_MEMORY = 0.6


def _learned(extra: Array, curvature: Array, step: Array, change: Array) -> Array:
    """The least change to `extra` with which the curvature explains a change in the gradient."""
    missed, along = change - (curvature + extra) @ step, curvature @ step
    along = along / (along @ step)
    half = np.outer(missed - (missed @ step) * along / 2, along)
    return _MEMORY * (extra + half + half.T)


def _step(curvature: Array, gradient: Array, is_free: Array, damping: float) -> Array | None:
    """None if the damped curvature is not positive definite."""
    damped = curvature * np.outer(is_free, is_free)
    damped.flat[:: len(damped) + 1] += damping + ~is_free
    _, step, failure = lapack.dposv(damped, -gradient * is_free)
    return None if failure else np.asarray(step)


def newton(
    evaluate: Callable[[Array], tuple[float, Slopes]],
    x: Array,
    limits: tuple[Array, Array],
    evaluations: int,
) -> tuple[Array, float]:
    """The point of least loss that is found from x, and that loss. A usual step is about 1."""
    (low, high), (loss, slopes) = limits, evaluate(x)
    (gradient, curvature), losses = slopes(), [loss]
    extra, damping, failures = np.zeros(curvature.shape), _DAMPING, 0
    for _ in range(evaluations):
        is_free = ~(((x <= low) & (gradient >= 0)) | ((x >= high) & (gradient <= 0)))
        for share in (1.0, 0.3, 0.0):
            used = curvature + share * extra
            if (step := _step(used, gradient, is_free, damping)) is not None:
                break
        if step is None or not -gradient @ step > _TOLERANCE:
            break
        step = np.clip(x + step / max(np.abs(step).max() / _REACH, 1.0), low, high) - x
        bend = float(step @ used @ step)
        loss, slopes = evaluate(x + step)
        if not loss < losses[-1]:
            damping, failures = (
                max(_RISE * damping, 1.0, bend / float(2 * step @ step)),
                failures + 1,
            )
            if failures == _MOST_FAILURES:
                break
            continue
        kept = (losses[-1] - loss) / max(-float(gradient @ step) - bend / 2, 1e-300)
        damping *= max(1 / _FALL, 1 - (2 * min(kept, 1.0) - 1) ** 3)  # Nielsen (1999)
        x, failures = x + step, 0
        losses.append(loss)
        if len(losses) > _LAST_FEW and losses[-1 - _LAST_FEW] - loss < _STALLED:
            break
        before, (gradient, curvature) = gradient, slopes()
        extra = _learned(extra, curvature, step, gradient - before)
    return x, losses[-1]
