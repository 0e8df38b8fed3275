"""What the networks learn from: a pilot's signals beside its true learning curve."""

import warnings
from dataclasses import dataclass

import numpy as np

from benchmarks.cache import cached
from benchmarks.forecast.truth import Study
from gp_planning._autogp.emulators import member_emulators
from gp_planning._autogp.gain import quick_search
from gp_planning._base.linalg import rms
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import assess
from gp_planning._diagnostics.health import collapse
from gp_planning._diagnostics.holdout import Holdout
from gp_planning._forecast.committee import CommitteeSignals, consult
from gp_planning._forecast.evidence import Evidence, gather_evidence
from gp_planning._forecast.forecast import grown_errors
from gp_planning._gp.reading import read_problem
from gp_planning._gp.responses import SingleOutput


@dataclass(frozen=True)
class Pilot:
    """`truth` has the log errors at 1, 2, 4 and 8 times the pilot over the evidence's `cv_error`.

    `growth` is how much higher those of refits grown from a holdout were. Unknowns are NaN.
    """

    simulator: str
    is_noisy: bool
    evidence: Evidence
    committee: CommitteeSignals | None
    truth: Array
    growth: Array


def _pilots(study: Study, with_committee: bool, grow: bool) -> list[Pilot]:
    warnings.simplefilter("ignore")
    (models, errors), found = study.truth(), []
    for n, model in models.items():
        problem, rng = read_problem(model, bounds=study.bounds), np.random.default_rng(0)
        if 2 * n not in errors or (with_committee and collapse(problem)):
            continue
        with one_thread():
            evidence, committee = gather_evidence(assess(SingleOutput(problem)), rng), None
            if evidence is None:
                continue
            if with_committee:
                members = member_emulators(quick_search(problem, progress=False))
                consulted = consult(evidence, members, rng)
                committee = consulted and consulted.signals(evidence.cv_error)
        truth = np.log([errors.get(n * m, np.nan) for m in (1, 2, 4, 8)])
        growth = np.full(4, np.nan)
        if grow and n == 10 * study.simulator.d:
            runs = study.runs()
            holdout = Holdout(runs.X_test, runs.y_test)
            for doublings, (grown, _) in grown_errors(problem.emulator, holdout, rng).items():
                growth[doublings] = np.log(rms(grown)) - truth[doublings]
        name, is_noisy = study.simulator.name, bool(study.simulator.noise)
        found.append(
            Pilot(name, is_noisy, evidence, committee, truth - np.log(evidence.cv_error), growth)
        )
    return found


def pilots(study: Study, with_committee: bool, grow: bool = False) -> list[Pilot]:
    """The study's pilots that have evidence and a true error at twice their size."""
    key = study.key, with_committee, grow
    return cached("pilots", key, lambda: _pilots(study, with_committee, grow))
