"""What is measured on one solver with one seed."""

import warnings
from typing import Any

import numpy as np

import gp_planning as gpp
from benchmarks.questions.solvers import Posed
from gp_planning._goals.questions.result import half_width
from gp_planning._space.space import region_of

Row = dict[str, Any]
# Smaller indices are not scored, since any interval near zero would hold them.
_LEAST_INDEX = 0.02
WITHIN = 0.1
# The budget of a study, and the sizes at which evenly spread runs are judged, in runs per input.
_BUDGET, _EVEN_SIZES = 40, (7, 10, 14, 20, 28, 40, 57, 80)
# A follow-up passes these multiples of its pilot, and its width is measured at the second ones.
_STAGES, _MEASURED = (1.25, 1.5, 2, 2.5, 3), (1.5, 2, 3)


def intervals(posed: Posed, seed: int) -> list[Row]:
    """Widths and errors are shares of a chance, or of the output's standard deviation."""
    warnings.simplefilter("ignore")
    model, rows = posed.fitted(posed.space.sample(10 * posed.solver.d, rng=seed)), []
    for name, (question, truth) in posed.questions.items():
        found = gpp.estimate(model, question)
        unit = {"probability": truth, "sensitivity": 1}.get(found.kind, posed.truth.outputs.std())
        each = zip(
            np.ravel(truth), np.ravel(found.value), np.reshape(found.interval, (-1, 2)), strict=True
        )
        rows += [
            {
                "question": name,
                "is_answered": found.status == "answered",
                "holds": low <= true <= high,
                "width": (high - low) / 2 / unit,
                "error": abs(value - true) / unit,
            }
            for true, value, (low, high) in each
            if found.kind != "sensitivity" or true > _LEAST_INDEX
        ]
    return rows


def _evenly(posed: Posed, question: Any, seed: int) -> int | None:
    """The runs per input at which Sobol points give as narrow an interval."""
    d = posed.solver.d
    X = region_of(posed.space).points(_EVEN_SIZES[-1] * d, np.random.default_rng(seed))
    for size in _EVEN_SIZES:
        found = gpp.estimate(posed.fitted(X[: size * d]), question)
        if found.status == "answered" and half_width(found.interval) <= WITHIN * found.value:
            return size
    return None


def study(posed: Posed, seed: int) -> list[Row]:
    warnings.simplefilter("ignore")
    (question, truth), d = next(iter(posed.questions.values())), posed.solver.d
    options = {"within": f"{WITHIN:.0%}", "max_runs": _BUDGET * d, "batch_size": d, "rng": seed}
    *_, step = gpp.sequential_design(posed, posed.space, question=question, **options)
    assert step.estimate is not None
    error, even = abs(step.estimate.value / truth - 1), _evenly(posed, question, seed)
    facts = {"is_answered": step.stop_reason == "target", "error": error, "runs": len(step.y) / d}
    return [
        facts | {"solver": posed.solver.name, "even": even or _EVEN_SIZES[-1], "capped": not even}
    ]


def forecast(posed: Posed, seed: int) -> list[Row]:
    """Make a real follow-up, and ask the pilot's plan for each half-width that it reaches.

    There is a row for every size. It has a plan only if the pilot has an answer and the interval is
    narrower than at any smaller size, since no other half-width has that size as its true one.
    """
    warnings.simplefilter("ignore")
    n, rows = 10 * posed.solver.d, list[Row]()
    pilot = posed.space.sample(n, rng=seed)
    first = posed.fitted(pilot)
    for name, (question, _) in posed.questions.items():
        case = {"solver": posed.solver.name, "question": name}
        answer, X, model = gpp.estimate(first, question), pilot, first
        if answer.status != "answered":
            rows += [case | {"outcome": "unanswered"} for _ in _MEASURED]
            continue
        narrowest = half_width(answer.interval)
        for multiple in _STAGES:
            more = gpp.next_points(model, round(multiple * n) - len(X), question=question)
            model = posed.fitted(X := np.vstack([X, more]))
            if multiple not in _MEASURED:
                continue
            width = half_width(gpp.estimate(model, question).interval)
            if not 0 < width < narrowest:
                rows.append(case | {"outcome": "not narrower"})
                continue
            plan, narrowest = gpp.recommend_n(first, question=question, within=width), width
            low, high = plan.interval
            holds = plan.n is not None and low <= len(X) <= (high or np.inf)
            rows.append(
                case | {"outcome": "scored", "ratio": (plan.n or np.inf) / len(X), "holds": holds}
            )
    return rows
