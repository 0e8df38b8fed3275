"""What a blend says of its own learning curve, with no further fit."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.limits import MAX_SHAPE_RUNS
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.jumps import jump_signs
from gp_planning._diagnostics.reach import CORNER_POINTS, ERROR_POINTS
from gp_planning._forecast.evidence import active_inputs, kernel_curve
from gp_planning._gp.predictor import OutputPredictor
from gp_planning._gp.problem import thinned
from gp_planning._space.region import Region

# The kernel's curve is worked out from this many of the runs at most, and over so many points.
_KERNEL_RUNS, _KERNEL_POINTS = 200, 128
# If the blend's variance rests on fewer points than this, its root mean is unsure by over a tenth
# and mostly too small.
_ENOUGH_POINTS = 25
# An error under this share of the output's spread is rounding, and is raised to it.
_ROUNDING = 1e-12
# A kernel that expects its log error to fall by less than this in two doublings sees only noise.
_LEAST_FALL = 0.2


@dataclass(frozen=True)
class BlendEvidence:
    """`level` is the RMSE that the blend expects over the region, and the `signals` have no units.

    `half_error` is that of each half of the runs on the other, at the same hyperparameters.
    `worth` is how many evenly spread runs would do as well, which is fewer if some are clustered.
    `excess` is the root mean square of how far it predicts beyond the outputs of all the runs.
    """

    level: float
    noise: float
    half_error: float | None
    worth: float
    excess: float
    signals: dict[str, float]


def _spreads(predictor: OutputPredictor, region: Region, Q: Array) -> tuple[Array, Array]:
    """Points with their spreads: Q, or many more if the doubt lies in corners that Q could miss."""
    spread = predictor.spread(Q)
    shares = (spread / rms(spread)) ** 2 / len(Q)
    if 1 / (shares @ shares) >= _ENOUGH_POINTS:
        return Q, spread
    many = region.points(CORNER_POINTS, as_rng(None))
    return many, predictor.spread(many)


def blend_evidence(assessment: Assessment) -> BlendEvidence:
    problem, predictor, rng = assessment.meant, assessment.predictor, as_rng(None)
    assert isinstance(predictor, OutputPredictor)
    Q, y, groups = problem.region.points(ERROR_POINTS, rng), problem.emulator.y, assessment.groups
    (P, spread), errors = _spreads(predictor, problem.region, Q), assessment.left_out.errors
    level, noise = max(rms(spread), _ROUNDING * y.std()), rms(predictor.noise(P))
    cv, half = max(rms(errors), _ROUNDING * y.std()), None
    if len(y) <= MAX_SHAPE_RUNS:
        half = predictor.left_out((rng.permutation(assessment.n_groups) % 2)[groups]).rmse
    part = thinned(problem, _KERNEL_RUNS, rng)[0]
    is_whole = len(part.emulator.y) == len(y)
    count = assessment.n_groups if is_whole else len(part.emulator.y)
    worth, variances = kernel_curve(part, count, Q[:_KERNEL_POINTS], rng)
    worth = worth if is_whole else assessment.n_groups
    runs, active = assessment.n_groups, active_inputs(problem, Q)
    signals = {
        "skill": np.log(y.std() / level),
        "cv_over_level": np.log(cv / level),
        "directions": sum(
            w for w, e in problem.emulator.blend if e.search and e.search.has_directions
        ),
        "log_kernel_fall": np.log(max(np.log(variances[0] / variances[2]) / 2, _LEAST_FALL)),
        "noise_share": min(noise / level, 1.0) ** 2,
        "log_runs": np.log(runs),
        "log_runs_per_input": np.log(runs / np.count_nonzero(problem.region.varies)),
        "inverse_active_inputs": 1 / active,
        "uneven_spread": np.log(level / max(spread.mean(), _ROUNDING * y.std())),
        "has_jump": bool(jump_signs(assessment.seen.X, assessment.left_out, groups)),
    }
    predicted, every = predictor.predict(Q), assessment.response.Y
    excess = rms(predicted - predicted.clip(every.min(), every.max()))
    plain = {name: float(value) for name, value in signals.items()}
    return BlendEvidence(level, noise, half, worth, excess, plain)
