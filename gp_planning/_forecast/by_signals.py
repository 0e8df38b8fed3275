"""The way of forecasting that maps a pilot's signals to a curve through calibrated constants."""

from dataclasses import asdict

import numpy as np

from gp_planning._forecast.calibration import shipped
from gp_planning._forecast.curve import LearningCurve
from gp_planning._forecast.evidence import Evidence

# Calibration saw no model that a search selects, and their errors scatter this many times as far.
_UNCALIBRATED = 1.8


def curve_from_signals(evidence: Evidence) -> LearningCurve:
    """The learning curve from the pilot's signals alone."""
    calibration, signals = shipped(), asdict(evidence.signals)
    cases = [signals | {"deterministic": known} for known in (evidence.is_deterministic, True)]
    rows = np.array([[case[name] for name in calibration.signals] for case in cases])
    (median, if_deterministic), up, down = calibration.predict(rows)
    if evidence.problem.emulator.search is not None:
        up, down = _UNCALIBRATED * up, _UNCALIBRATED * down
    return LearningCurve(
        n_runs=len(evidence.problem.emulator.y),
        n_effective=evidence.n_effective,
        median=median + np.log(evidence.level),
        up=up[0],
        down=down[0],
        kernel_errors=evidence.kernel_errors,
        floor=evidence.floor,
        scatter=calibration.scatter,
        far_slope=float(if_deterministic[3] - if_deterministic[1]) / 2,
    )
