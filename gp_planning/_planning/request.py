"""Checks the arguments that `recommend_n` and `improve` share."""

from typing import Any

import numpy as np

from gp_planning._autogp.scatter import modelling_once
from gp_planning._base import kinds
from gp_planning._base.checks import as_choice, as_number, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.names import SUBJECTS, TARGETS
from gp_planning._base.parallel import check_jobs
from gp_planning._forecast.options import Options, searching_once
from gp_planning._goals.error_targets import R2, Nrmse, Rmse
from gp_planning._goals.rauv_target import Rauv
from gp_planning._goals.target import Target
from gp_planning._gp.reading import read_problems
from gp_planning._gp.responses import Response
from gp_planning._gp.training import READING

_KINDS: tuple[type[Target], ...] = (Rmse, Nrmse, R2, Rauv)
# The target if none is given: that of Harari et al. (2018) for a bare kernel, and its like for a
# pilot.
_KERNELS_TARGET, DEFAULT_TARGET = Rauv(0.05), Nrmse(0.05)


def read_target(**given: float | None) -> Target | None:
    """The one target among the keywords that is not None, if any."""
    chosen = {kind: value for kind, value in given.items() if value is not None}
    if len(chosen) > 1:
        raise PlanningError(f"{' and '.join(chosen)} are both targets. Pass only one of them.")
    for one in _KINDS:
        if one.kind in chosen:
            return one(as_number(chosen[one.kind], one.kind, below=one.below))
    return None


def read_request(
    model: Any, **given: Any
) -> tuple[list[Response], Target, Options, np.random.Generator, list[Finding]]:
    """What is asked of which responses, from all the arguments of `recommend_n` by name."""
    target = read_target(**{kind: given[kind] for kind in TARGETS})
    design = as_choice(given["design"], "design", ("space-filling", "optimal"))
    confidence, rng = as_number(given["confidence"], "confidence", below=1), as_rng(given["rng"])
    check_jobs(given["n_jobs"])
    if given["deterministic"] not in (None, True, False):
        raise PlanningError(
            f"deterministic={given['deterministic']!r} is unknown. Pass True, False or None."
        )
    if given["quick"] not in (True, False):
        raise PlanningError(f"quick={given['quick']!r} is unknown. Pass True or False.")
    problems = read_problems(model, **{name: given[name] for name in READING})
    target = target or (DEFAULT_TARGET if len(problems[0].emulator.y) else _KERNELS_TARGET)
    findings = []
    if design == "optimal" and target.is_forecast:
        design = "space-filling"
        findings.append(kinds.FORECAST_NOT_OPTIMISED())
    options = Options(
        of=as_choice(given["of"], "of", SUBJECTS),
        design=design,
        confidence=confidence,
        holdout=given["holdout"],
        deterministic=given["deterministic"],
        bootstrap=given["bootstrap"],
        quick=given["quick"],
        consults=not given["quick"],
        parallel={"n_jobs": given["n_jobs"], "progress": given["progress"]},
        search=searching_once(given["progress"]),
        truth=modelling_once(given["deterministic"]),
    )
    return target.responses(problems), target, options, rng, findings
