"""One case's studies, pilots and plans, each held against the exact posterior."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import gp_planning as gpp
from benchmarks.calibration.cases import Case
from gp_planning._autogp.default import CURVE, fit_named
from gp_planning._space.space import region_of

Row = dict[str, Any]
WITHIN = 0.1
# The budget of a study, and the sizes at which even runs are tried, in runs per input.
_BUDGET, _EVEN_SIZES = 20, (5, 7, 10, 14, 20, 28, 40)
_PLANNED_SIZES = (5, 10)


def _study(case: Case, **options: Any) -> list[Any]:
    given = {"max_runs": _BUDGET * case.d, "batch_size": case.d, "rng": case.seed}
    model = CURVE if case.inverse.is_curve else None
    steps = gpp.sequential_design(
        case, case.space, question=case.question, model=model, vectorized=True, **given | options
    )
    return list(steps)


def _crossing(sizes: list[int], moves: list[float | None]) -> float:
    """Interpolate the size at which the move falls to the target, or give infinity."""
    if (moves[-1] or np.inf) > WITHIN:
        return np.inf
    if len(moves) == 1 or moves[-2] is None:
        return sizes[-1]
    return float(
        np.exp(np.interp(np.log(WITHIN), np.log([moves[-1], moves[-2]]), np.log(sizes[:-3:-1])))
    )


def trial(case: Case) -> Row:
    """Run the loop, then even runs until they settle, and the plans from some of those pilots."""
    last = _study(case)[-1]
    row = {"is_settled": last.stop_reason == "target", "runs": len(last.y) / case.d}
    row |= {"miss": case.miss(last.estimate), "pilots": [], "plans": []}
    region, name = region_of(case.space), CURVE if case.inverse.is_curve else "auto"
    even = region.points(_EVEN_SIZES[-1] * case.d, np.random.default_rng(case.seed))
    sizes, moves, truth = [], [], case.true_inputs
    for size in _EVEN_SIZES:
        X = even[: size * case.d]
        model = fit_named(name, region, X, case(X))
        plan = gpp.recommend_n(model, question=case.question) if size in _PLANNED_SIZES else None
        answer = gpp.estimate(model, case.question) if plan is None else plan.estimate
        holds = (answer.interval[:, 0] <= truth) & (truth <= answer.interval[:, 1])
        pilot = {"size": size, "holds": holds.mean(), "miss": case.miss(answer)}
        row["pilots"].append(pilot | {"move": answer.movement, "status": answer.status})
        sizes.append(len(X))
        moves.append(answer.movement)
        if plan is not None and plan.status != "met":
            steps = _study(
                case, X=X, y=case(X), min_runs=len(X), max_runs=len(X) + _BUDGET * case.d
            )
            true = _crossing([len(s.y) for s in steps], [s.estimate.movement for s in steps])
            stated = {"n": plan.n, "interval": plan.interval, "n_spread": plan.n_spread}
            row["plans"].append({"size": size, "true": true, **stated})
        if (answer.movement or np.inf) <= WITHIN:
            break
    return row | {"even": _crossing(sizes, moves), "most_even": sizes[-1], "d": case.d}


def timed_answer(
    d: int, m: int, n: int, sd: float
) -> tuple[Callable[[], Any], Callable[[Any], str]]:
    """Calibrate m outputs, each with a kink, or else two modes that a few of the inputs make."""
    space, rng = gpp.Space([(0, 1)] * d), np.random.default_rng(0)
    X = np.vstack([space.sample(n), np.full(d, 0.8)])
    Y = np.sin(X @ rng.normal(0, 0.7, (d, m))) + 0.3 * np.abs((X - 0.5) @ rng.normal(size=(d, m)))
    if d > m:
        Y = np.column_stack([(X[:, 0] - 0.5) ** 2, X[:, 1:m] + 0.3 * X[:, m + 1 : 2 * m] ** 2])
    model, question = gpp.AutoGP(space).fit(X[:n], Y[:n]), gpp.Calibration(Y[n], sd=sd * Y.std(0))

    def describe(answer: Any) -> str:
        return f"{answer.not_ruled_out:.1g} | {answer.effective_size:,.0f}"

    return partial(gpp.estimate, model, question), describe
