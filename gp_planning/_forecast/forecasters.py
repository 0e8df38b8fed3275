"""The ways of forecasting: from the pilot's signals alone, or with a committee of other models."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gp_planning._autogp.reading import member_emulators
from gp_planning._autogp.search import Selection
from gp_planning._base.limits import MAX_COMMITTEE_RUNS
from gp_planning._base.sharing import one_thread
from gp_planning._forecast.calibration import COMMITTEE, QUICK, Calibration, shipped
from gp_planning._forecast.curve import LearningCurve
from gp_planning._forecast.evidence import Evidence
from gp_planning._forecast.features import features
from gp_planning._forecast.guards import guarded
from gp_planning._forecast.stand_ins import CommitteeSignals, consult
from gp_planning._gp.problem import Problem

# Above a floor, calibration's noisy pilots had this many times the error that their kernels
# expected, which leaves out the error of the hyperparameters.
_KERNEL_SHORTFALL = 1.2


def calibrated_curve(
    evidence: Evidence, committee: CommitteeSignals | None, calibration: Calibration
) -> LearningCurve:
    """The features' anchor, corrected and given a band by constants that were fitted to suit."""
    cases = [features(evidence, committee, known) for known in (False, True)]
    rows = np.array([[case.values[name] for name in calibration.signals] for case in cases])
    corrections, up, down = calibration.predict(rows)
    # Knowing that there is no noise can only lower the errors.
    if_deterministic, if_unknown = np.sort(corrections + [case.anchor for case in cases], axis=0)
    median, row = (if_deterministic, 1) if evidence.is_deterministic else (if_unknown, 0)
    curve = LearningCurve(
        n_runs=len(evidence.problem.emulator.y),
        n_effective=evidence.n_effective,
        median=median + np.log(evidence.level),
        up=up[row],
        down=down[row],
        kernel_errors=_KERNEL_SHORTFALL * evidence.kernel_errors,
        floor=evidence.floor,
        scatter=calibration.scatter,
        far_slope=float(if_deterministic[3] - if_deterministic[1]) / 2,
        has_committee=committee is not None,
    )
    return guarded(curve, evidence, calibration.novelty(rows[row]))


def curve_from_signals(evidence: Evidence) -> LearningCurve:
    """The learning curve from the pilot's signals alone."""
    return calibrated_curve(evidence, None, shipped(QUICK))


def committee_of(
    problem: Problem, search: Callable[[Problem], Selection | None]
) -> Selection | None:
    """The committee that `search` fits, where it can help.

    A larger pilot would make it dear, and measures its own error well. Nor does it know how runs
    of a lower fidelity, or at any other value of a held input, bear on the region.
    """
    X, region = problem.emulator.X, problem.region
    can_help = len(X) <= MAX_COMMITTEE_RUNS and not np.ptp(X, axis=0)[~region.varies].any()
    return search(problem) if can_help else None


def curve_from_committee(
    evidence: Evidence,
    search: Callable[[Problem], Selection | None],
    rng: np.random.Generator,
    **parallel: Any,
) -> LearningCurve:
    """The learning curve with the help of the committee that `search` fits, where it can help."""
    selection, committee = committee_of(evidence.problem, search), None
    if selection is not None:
        with one_thread():
            committee = consult(evidence, member_emulators(selection), rng, **parallel)
    return calibrated_curve(evidence, committee, shipped(QUICK if committee is None else COMMITTEE))
