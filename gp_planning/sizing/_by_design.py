"""The size for an RAUV target: the least at which a design that we construct reaches it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningWarning
from gp_planning._base.parallel import one_thread, run_tasks
from gp_planning._base.types import Array
from gp_planning._gp.conditioning import extended
from gp_planning._gp.problem import Problem, thinned
from gp_planning._measures.rauv import integration_points, rauv_of, unexplained
from gp_planning.designs._imspe import MAX_POINTS, imspe_points
from gp_planning.sizing._answer import Answer, least_size
from gp_planning.space._filling import fill_space
from gp_planning.spectra._mercer import choose_solver, size_bound

# The most runs that are constructed beyond those made, and how far past them a curve is continued.
_MAX_MORE, _FARTHEST = 4096, 30
_MAX_RUNS = 5000


@dataclass(frozen=True, eq=False)
class _RauvCurve:
    """RAUV at the sizes that were constructed, and a power law beyond them."""

    sizes: Array
    values: Array

    def __call__(self, n: Array) -> Array:
        logs, at = np.log(self.sizes.clip(0.5)), np.log(np.clip(n, 0.5, None))
        values = np.log(self.values)
        slope = (values[-1] - np.interp(logs[-1] - np.log(2), logs, values)) / np.log(2)
        return np.exp(np.interp(at, logs, values) + slope * np.maximum(at - logs[-1], 0))


def _generator(state: Any) -> np.random.Generator:
    """Every design starts from the same random state, as `next_points` would."""
    bits = getattr(np.random, state["bit_generator"])()
    bits.state = state
    return np.random.Generator(bits)


def _space_filling(problem: Problem, target: float, start: int, state: Any) -> _RauvCurve:
    e, region = problem.emulator, problem.region
    n = len(e.y)
    # A follow-up drawn from a small sample would cover the very points that judge it.
    most = _MAX_MORE if region.sample is None else min(_MAX_MORE, len(region.sample) // 3)
    most = min(most, max(6000 - n, 1000))
    more = min(max(2 * start - n, min(n, 256), 64), most)
    while True:
        design = extended(e, fill_space(region, e.X, more, _generator(state)))
        variances = unexplained(design, integration_points(problem, len(design.y)))
        curve = _RauvCurve(np.arange(len(variances)), np.sqrt(variances / variances[0]))
        if curve.values[-1] <= target or more >= most:
            return curve
        guess = least_size(curve, target, n + more, n + most) or n + most
        more = min(max(int(1.2 * guess) - n, 3 * more // 2), most)


def _optimal(problem: Problem, target: float, low: int, high: int, state: Any) -> dict[int, float]:
    """The RAUV at each size tried, in a search for the least optimal design that is enough."""
    e, tried = problem.emulator, {}
    size = min(int(1.15 * low) + 1, high)
    while low <= high:
        with one_thread():
            points = imspe_points([problem], size - len(e.y), e.X, e.X[:0], None, _generator(state))
        tried[size] = rauv_of(problem, extended(e, points))
        low, high = (low, size - 1) if tried[size] <= target else (size + 1, high)
        # Each try is dear, and the last percent of a large size is not worth one.
        if min(tried.values()) <= target and high - low < 0.01 * high - 1:
            break
        size = (low + high) // 2
    return tried


def _solve(options: tuple[float, str, Any], problem: Problem) -> Answer:
    target, design, state = options
    n_runs = len(problem.emulator.y)
    bound = size_bound(choose_solver(problem)[1], target)
    answer = Answer(bound.n or max(n_runs, 1), bound=bound, bound_at=bound.rauv_at)
    if (bound.n or 0) > _FARTHEST * _MAX_MORE // 10 or (bound.n is None and not n_runs):
        message = (
            "The target needs far more runs than a design can be constructed with"
            + (f": at least {bound.n:,}" if bound.n else "")
            + ". Loosen it, or hold the least active inputs fixed (see fix_inputs)."
        )
        answer.give_up(PlanningWarning("out_of_reach", message))
        return answer
    curve = answer.error_at = _space_filling(problem, target, answer.low, state)
    built = int(curve.sizes[-1])
    far = _FARTHEST * built if problem.region.sample is None else built
    answer.n = answer.high = least_size(curve, target, max(n_runs, 1), far)
    if answer.n is None:
        cause = "Loosen it, or lower the model's noise"
        cause = cause if problem.region.sample is None else "Pass a larger sample as inputs"
        message = (
            f"{built:,} runs reach only RAUV {curve.values[-1]:.3g}, far from the target. {cause}."
        )
        answer.give_up(PlanningWarning("out_of_reach", message))
    elif answer.n > built:
        answer.n, answer.high = max(answer.n, answer.low), None
        message = f"Designs were constructed up to {built:,} runs, and n is extrapolated from them."
        answer.warnings.append(PlanningWarning("extrapolated", message))
    elif design == "optimal" and answer.n - n_runs > MAX_POINTS:
        message = (
            f"An optimal design takes up to {MAX_POINTS:,} points, so n is a space-filling one's."
        )
        answer.warnings.append(PlanningWarning("not_optimised", message))
    elif design == "optimal" and answer.n > n_runs:
        tried = _optimal(problem, target, max(answer.low, n_runs + 1), answer.n, state)
        answer.n = answer.high = min((n for n, v in tried.items() if v <= target), default=answer.n)
        answer.error_at = _lowered(curve, tried, n_runs)
    answer.low = min(answer.low, answer.n or answer.low)
    return answer


def _lowered(curve: _RauvCurve, tried: dict[int, float], n_runs: int) -> _RauvCurve:
    """The space-filling curve, scaled to pass through the optimal designs that were built."""
    sizes = np.array([n_runs, *sorted(tried)])
    ratios = np.append(1.0, [tried[n] for n in sizes[1:]] / curve.values[sizes[1:]]).clip(0, 1)
    values = curve.values * np.interp(curve.sizes, sizes, ratios)
    return _RauvCurve(curve.sizes, np.minimum.accumulate(values))


def by_design(problem: Problem, target: float, design: str, rng: np.random.Generator) -> Answer:
    """The answer with the kernel taken as true."""
    e, state = problem.emulator, rng.bit_generator.state
    part, findings = thinned(problem, _MAX_RUNS, _generator(state))
    answer = _solve((target, design, state), part)
    answer.warnings += findings
    if answer.n is not None and answer.n < len(e.y):
        answer.n = answer.high = len(e.y)
    if e.posterior is not None:
        own = answer.measured[len(e.y)] = rauv_of(problem, e)
        if own <= target:
            answer.n, answer.high, answer.reason = len(e.y), len(e.y), None
        elif answer.n == len(e.y):
            message = (
                f"The runs would suffice for an exact model, but this one has RAUV {own:.3g}. "
                "Give it more inducing points, or train it for longer."
            )
            answer.give_up(PlanningWarning("approximation_limits", message))
    return answer


def replicate_sizes(
    problems: list[Problem], target: float, design: str, rng: np.random.Generator, **parallel: Any
) -> Array:
    """The constructed size for each of the bootstrap's problems, or inf."""
    options = target, design, rng.bit_generator.state
    parts = [thinned(problem, _MAX_RUNS, _generator(options[2]))[0] for problem in problems]
    return np.array(run_tasks(_size, options, parts, label="Designs", **parallel))


def _size(options: tuple[float, str, Any], problem: Problem) -> float:
    return float(_solve(options, problem).n or np.inf)
