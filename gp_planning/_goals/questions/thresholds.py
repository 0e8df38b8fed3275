"""What questions about a threshold share: when the runs say nothing of it, and where to run."""

import numpy as np
from scipy import special

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._goals.questions.aiming import aimed_points, with_exploring_points
from gp_planning._goals.questions.question import EXTRAPOLATION_ERROR
from gp_planning._goals.questions.sampling import at_scores, sobol_scores
from gp_planning._gp.joint_sampling import JointSampler, Moments
from gp_planning._space.region import Region
from gp_planning.emulator import Emulator

# A threshold that is this many of the runs' standard deviations past them all is guessed at.
_FAR = 0.5
# A threshold has been seen once this many runs have come out on each side of it.
_ON_EACH_SIDE = 2
# Steps are sought over this many decades below the range of the runs.
_DECADES = 4
# A multiple of a step is whole to this share of the step.
_WHOLE_SLACK = 1e-6
# The chance that a point is on the wrong side has the tails of a t distribution with these degrees
# of freedom. Heavier ones would spend the runs far from a rare threshold.
MISCLASSIFICATION_DOF = 8
# An exploring run goes as far out as a part with this share of the tail's chance could lie.
_LEAST_TAIL_SHARE = 0.05
_EXPLORED_POINTS = 2048


def beyond_the_runs(Y: Array, thresholds: Array, is_unreached: bool = False) -> list[Finding]:
    """Find a threshold (m,) far past all runs (n, m). If no draw reaches it, any gap is."""
    nearest = np.clip(thresholds, Y.min(axis=0), Y.max(axis=0))
    j = int(np.abs(thresholds - nearest).argmax())
    is_far = abs(thresholds[j] - nearest[j]) > (0 if is_unreached else _FAR * Y.std(axis=0).max())
    return [kinds.FAR_THRESHOLD(float(thresholds[j]), nearest=float(nearest[j]))] if is_far else []


def scores_past(
    joint: JointSampler, moments: Moments, thresholds: Array | float, sign: float, rows: slice
) -> Array:
    """Compute sign · (mean - threshold) / sd for some rows of the values, (rows, n).

    On the way to a threshold beyond the runs, the sd gains the error of extrapolating.
    """
    mean, (low, high) = moments.mean[rows], joint.run_range[:, rows, None]
    levels = np.reshape(thresholds, (-1, 1))
    on_the_way = mean.clip(np.minimum(low, levels), np.maximum(high, levels))
    sd = np.hypot(moments.sd[rows], EXTRAPOLATION_ERROR * (on_the_way - mean.clip(low, high)))
    past, sd = sign * (mean - levels), np.maximum(sd, 1e-12 * joint.run_sds[rows, None])
    return np.asarray(np.divide(past, sd, out=np.where(past > 0, np.inf, -np.inf), where=sd > 0))


def is_straddled(y: Array, threshold: float) -> bool:
    return bool(min(np.sum(y >= threshold), np.sum(y <= threshold)) >= _ON_EACH_SIDE)


def _are_multiples(values: Array, step: float) -> bool:
    return bool(np.allclose(values / step, np.round(values / step), rtol=0, atol=_WHOLE_SLACK))


def output_step(emulator: Emulator, region: Region) -> float | None:
    """Find the power of ten in which a count or a rounded output moves.

    There is none if round inputs may have made the outputs round.
    """
    top = int(np.floor(np.log10(np.ptp(emulator.y) or 1.0)))
    for step in 10.0 ** np.arange(top, top - _DECADES, -1):
        if _are_multiples(emulator.y, step):
            inputs = emulator.X[:, region.is_movable]
            return None if inputs.size and _are_multiples(inputs, min(step, 1)) else float(step)
    return None


def _exploration_pool(region: Region, chance: float, rng: np.random.Generator) -> Array:
    """Draw points of the region, and of its tails as far as they could matter to this chance."""
    points = region.points(_EXPLORED_POINTS, rng)
    if region.sample is not None or all(axis.kind != "distribution" for axis in region.types):
        return points
    radius = -special.ndtri(_LEAST_TAIL_SHARE * np.clip(chance, 1e-7, 0.5))
    Z = sobol_scores(_EXPLORED_POINTS, region.n_inputs + 1, rng)
    Z *= radius * rng.random((len(Z), 1)) ** 0.5 / np.linalg.norm(Z[:, :-1], axis=1, keepdims=True)
    X, _, is_feasible = at_scores(region, Z)
    return np.vstack([X[is_feasible], points[: len(Z) - is_feasible.sum()]])


def threshold_points(
    joint: JointSampler,
    P: Array,
    moments: Moments,
    stakes: Array,
    chance: float,
    request: BatchRequest,
) -> Array:
    """Choose runs that lower the weight on the wrong side of some thresholds, or explore.

    `stakes` (m, n) are the weights of the points P times the chance that each value misclassifies
    them, and `chance` is that of the rarer side. A process has the share of a value's stake that it
    has of its variance.
    """
    squares = joint.loadings**2
    variances = moments.variances + 1e-24 * squares @ joint.run_sds[:, None] ** 2
    by_process = variances * (squares @ (stakes / (squares.T @ variances + TINY))) + TINY
    points, pool = aimed_points(joint, P, by_process, request), request.candidates
    if pool is None:
        pool = _exploration_pool(request.region, chance, request.rng)
    return with_exploring_points(points, joint.X, pool, 1.0, request)
