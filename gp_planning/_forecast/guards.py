"""Holds a forecast to what the pilot measured, above all where calibration does not reach."""

from dataclasses import replace

import numpy as np

from gp_planning._diagnostics.reach import allowing_for_reach
from gp_planning._diagnostics.uneven import has_empty_parts
from gp_planning._forecast.curve import DOUBLINGS, LearningCurve
from gp_planning._forecast.evidence import Evidence

# Calibration's pilots have 1.5 runs per input or more, less rounding, and this many inputs at most.
_LEAST_RUNS_PER_INPUT, _MOST_INPUTS = 1.45, 50
# About one in a hundred of them has this share of its features far outside the usual range.
_MOST_NOVELTY = 0.1
# Outside calibration, the measured curve has this weight, and the band is this many times as wide.
_MEASURED_WEIGHT, _WIDENING = 0.5, 1.5
# Half refits can fail, or be lucky. So the measured fall of the log error in a doubling is held
# between those of a rough simulator in many inputs and of a smooth one in few.
_SLOWEST_FALL, _FASTEST_FALL = -0.15, -1.5
# Where the model expects e**0.2 = 1.2 times its cross-validation error, no refit saw the worst.
_BEYOND_THE_RUNS = 0.2


def is_too_sparse(evidence: Evidence) -> bool:
    return evidence.n_effective < _LEAST_RUNS_PER_INPUT * np.exp(evidence.signals.log_inputs)


def _is_beyond_the_runs(evidence: Evidence) -> bool:
    expects_more = evidence.signals.rescaled_posterior_error > _BEYOND_THE_RUNS
    return expects_more and has_empty_parts(evidence.problem)


def _leaning_on_measurements(curve: LearningCurve, evidence: Evidence) -> LearningCurve:
    """The curve moved towards a power law through the half refits and cross-validation."""
    signals = evidence.signals
    now = np.log(evidence.level) + allowing_for_reach(signals.rescaled_posterior_error)
    fall = np.clip(-signals.half_refit_typical_error, _FASTEST_FALL, _SLOWEST_FALL)
    median = curve.median + _MEASURED_WEIGHT * (now + fall * DOUBLINGS - curve.median)
    return replace(curve, median=median)


def _no_worse_than_measured(curve: LearningCurve, evidence: Evidence) -> LearningCurve:
    """All the runs do no worse than half of them did.

    Beyond the runs, where no refit was scored, they do no worse than the output's spread. The later
    errors are held below a curve from there that falls half as fast.
    """
    beyond = evidence.problem.emulator.y.std() if _is_beyond_the_runs(evidence) else 1e-300
    worst = np.log(max(evidence.half_error, evidence.cross_validation.rmse, beyond))
    ceiling = worst + (curve.median - curve.median[0]) / 2
    return replace(curve, median=np.minimum(curve.median, ceiling))


def guarded(curve: LearningCurve, evidence: Evidence, novelty: float) -> LearningCurve:
    """The curve as far as it can be trusted. `novelty` is that of the pilot's features.

    Novel features only widen the band, since the curve's anchor is itself a measurement.
    """
    is_outside = is_too_sparse(evidence) or evidence.problem.region.n_inputs > _MOST_INPUTS
    if is_outside:
        curve = _leaning_on_measurements(curve, evidence)
    if is_outside or novelty > _MOST_NOVELTY:
        up, down = _WIDENING * curve.up, _WIDENING * curve.down
        curve = replace(curve, up=up, down=down, is_calibrated=False)
    return _no_worse_than_measured(curve, evidence)
