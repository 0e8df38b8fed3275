"""The size for an RAUV target: the least at which a design that we construct reaches it."""

import copy
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.limits import (
    MAX_CONDITIONED_RUNS,
    MAX_CONSTRUCTED_POINTS,
    MAX_OPTIMISED_POINTS,
)
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._designs.imspe import imspe_points
from gp_planning._goals.size import LARGEST_STAGE, Errors, LowerBound, Size, least_size
from gp_planning._gp.conditioning import extended
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.observations import per_run
from gp_planning._gp.problem import Problem, thinned
from gp_planning._space.filling import count_unused, fill_space
from gp_planning._theory.mercer import choose_solver, size_bound
from gp_planning._theory.rauv import INFLATED_SIGMA, integration_points, rauv_of, unexplained

# A power law is trusted up to this multiple of the largest design that was constructed.
_FARTHEST = 30
# A space-filling design needs some ten times a large bound, so past this one none is tried.
_LARGEST_BOUND = _FARTHEST * MAX_CONSTRUCTED_POINTS // 10
# A model with many runs leaves room for fewer points in the largest design, but never too few to
# show a slope.
_LARGEST_DESIGN, _LEAST_ROOM = MAX_CONDITIONED_RUNS + 1000, 1000
# A follow-up of more than this share of a sample would cover the very points that judge it.
_SAMPLE_SHARE = 1 / 3
# The first design doubles the runs in hand, within these numbers of points, which cost little.
_LEAST_FIRST_POINTS, _MOST_FIRST_POINTS = 64, 256
# A further design overshoots the extrapolated size, and grows by half, so that few are needed.
_OVERSHOOT, _LEAST_GROWTH = 1.2, 1.5
# Optimal designs mostly need this many times the bound, so their search starts there.
_OPTIMAL_OVER_BOUND = 1.15
# Each optimal design is dear, and this share of a large size is not worth another.
_SIZE_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class _RauvCurve:
    """RAUV at the sizes that were constructed, and a power law beyond them."""

    sizes: Array
    values: Array

    def __call__(self, n: Array) -> Array:
        # No runs count as half of one, so that they have a logarithm.
        logs, at = np.log(self.sizes.clip(0.5)), np.log(np.clip(n, 0.5, None))
        values = np.log(self.values)
        slope = (values[-1] - np.interp(logs[-1] - np.log(2), logs, values)) / np.log(2)
        return np.exp(np.interp(at, logs, values) + slope * np.maximum(at - logs[-1], 0))

    def lowered(self, optimal: dict[int, float], n_runs: int) -> "_RauvCurve":
        """This curve, scaled to pass through the RAUV of the optimal designs."""
        sizes = np.array([n_runs, *sorted(optimal)])
        ratios = np.append(1.0, [optimal[n] for n in sizes[1:]] / self.values[sizes[1:]])
        values = self.values * np.interp(self.sizes, sizes, ratios.clip(0, 1))
        return _RauvCurve(self.sizes, np.minimum.accumulate(values))


@dataclass(frozen=True, eq=False)
class Aim:
    """What a design must reach. Each starts from a copy of `rng`, as `next_points` would."""

    rauv: float
    design: str
    rng: np.random.Generator


def _most_points(problem: Problem) -> int:
    e, region = problem.emulator, problem.region
    n, each = len(e.y), per_run(e)
    most = min(MAX_CONSTRUCTED_POINTS, max(_LARGEST_DESIGN - n * each, _LEAST_ROOM)) // each
    if region.sample is not None:
        most = min(most, int(_SAMPLE_SHARE * len(region.sample)))
    if (left := count_unused(region, e.X)) is not None:
        most = min(most, left)
    return most


def _constructed(problem: Problem, aim: Aim, more: int) -> _RauvCurve:
    e = problem.emulator
    design = extended(e, fill_space(problem.region, e.X, more, copy.deepcopy(aim.rng)))
    variances = unexplained(design, integration_points(problem, len(design.y)))
    return _RauvCurve(np.arange(len(variances)), np.sqrt(variances / variances[0]))


@dataclass(frozen=True, eq=False)
class _AtAnySize:
    """The RAUV of any number of runs, for which a larger design is constructed when it must be."""

    problem: Problem
    aim: Aim
    curve: _RauvCurve | None
    _larger: dict[int, _RauvCurve] = field(default_factory=dict)

    def __call__(self, n: Array) -> Array:
        in_hand = len(self.problem.emulator.y)
        more = int(np.clip(n.max(initial=0) - in_hand, 1, max(_most_points(self.problem), 1)))
        if (
            self.aim.design == "optimal"
            and n.size == 1
            and 0 < n.item() - in_hand <= MAX_OPTIMISED_POINTS
        ):
            return np.full(n.shape, _optimal_rauv(self.problem, self.aim, int(n.item())))
        if self.curve is not None and self.curve.sizes[-1] >= in_hand + more:
            return self.curve(n)
        if more not in self._larger:
            self._larger[more] = _constructed(self.problem, self.aim, more)
        return self._larger[more](n)


def _space_filling(problem: Problem, aim: Aim, start: int) -> _RauvCurve:
    n, most = len(problem.emulator.y), _most_points(problem)
    more = min(max(2 * start - n, min(n, _MOST_FIRST_POINTS), _LEAST_FIRST_POINTS), most)
    while True:
        curve = _constructed(problem, aim, more)
        if curve.values[-1] <= aim.rauv or more >= most:
            return curve
        guess = least_size(curve, aim.rauv, n + more, n + most) or n + most
        more = min(max(int(_OVERSHOOT * guess) - n, int(_LEAST_GROWTH * more)), most)


def _optimal_rauv(problem: Problem, aim: Aim, size: int) -> float:
    e, rng = problem.emulator, copy.deepcopy(aim.rng)
    with one_thread():
        points = imspe_points([problem], size - len(e.y), e.X, e.X[:0], None, rng)
    return rauv_of(problem, extended(e, points))


def _optimal(problem: Problem, aim: Aim, low: int, high: int) -> dict[int, float]:
    """The RAUV at each size tried, in a search for the least optimal design that is enough."""
    tried = {}
    size = min(int(_OPTIMAL_OVER_BOUND * low) + 1, high)
    while low <= high:
        tried[size] = _optimal_rauv(problem, aim, size)
        low, high = (low, size - 1) if tried[size] <= aim.rauv else (size + 1, high)
        if min(tried.values()) <= aim.rauv and high - low < _SIZE_TOLERANCE * high - 1:
            break
        size = (low + high) // 2
    return tried


def _construct(problem: Problem, aim: Aim, n_bound: int | None) -> tuple[Size, Errors]:
    n_runs, is_sample = len(problem.emulator.y), problem.region.sample is not None
    low = n_bound or max(n_runs, 1)
    if n_bound is None and not n_runs:
        return Size(low).out_of_reach(kinds.BOUND_PAST_RESOLVING()), Errors()
    if n_bound is not None and n_bound > _LARGEST_BOUND:
        return Size(low).out_of_reach(kinds.BOUND_TOO_LARGE(n_bound)), Errors()
    curve = _space_filling(problem, aim, low)
    built = int(curve.sizes[-1])
    left = count_unused(problem.region, problem.emulator.X)
    farthest = built if is_sample else _FARTHEST * built
    n = least_size(
        curve,
        aim.rauv,
        max(n_runs, 1),
        farthest if left is None else min(farthest, n_runs + left),
    )
    if n is None:
        kind = kinds.SAMPLE_FALLS_SHORT if is_sample else kinds.DESIGN_FALLS_SHORT
        return Size(low).out_of_reach(kind(float(curve.values[-1]), built=built)), Errors(curve)
    if n > built:
        return Size(low, max(n, low)).noting(kinds.SIZE_EXTRAPOLATED(built)), Errors(curve)
    findings = []
    if aim.design == "optimal" and n - n_runs > MAX_OPTIMISED_POINTS:
        findings.append(kinds.TOO_MANY_TO_OPTIMISE(MAX_OPTIMISED_POINTS))
    elif aim.design == "optimal" and n > n_runs:
        tried = _optimal(problem, aim, max(low, n_runs + 1), n)
        n = min((size for size, rauv in tried.items() if rauv <= aim.rauv), default=n)
        curve = curve.lowered(tried, n_runs)
    return Size(min(low, n), n, n).noting(*findings), Errors(curve)


def _solve(problem: Problem, aim: Aim) -> tuple[Size, Errors, LowerBound]:
    part, subsampled = thinned(problem, MAX_CONDITIONED_RUNS, copy.deepcopy(aim.rng))
    bound = size_bound(choose_solver(part)[1], aim.rauv).for_runs_of(part.emulator)
    size, errors = _construct(part, aim, bound.n)
    built = errors.at if isinstance(errors.at, _RauvCurve) else None
    errors = replace(errors, at_any_size=_AtAnySize(part, copy.deepcopy(aim), built))
    lower_bound = LowerBound(bound.n, bound.rauv_at, findings=bound.findings)
    return size.noting(*subsampled), errors, lower_bound


def constructed_size(aim: Aim, problem: Problem) -> float:
    """The size alone, or infinity, as a task for each of the bootstrap's problems."""
    return float(_solve(problem, aim)[0].n or np.inf)


def size_by_design(problem: Problem, aim: Aim) -> tuple[Size, Errors, LowerBound]:
    """The answer with the kernel taken as true."""
    e, n = problem.emulator, len(problem.emulator.y)
    size, errors, bound = _solve(problem, aim)
    if not n:
        return size, errors, bound
    if size.n is not None and size.n < n:
        size = replace(size, n=n, high=n)
    present = float(errors.at(np.array(n)))
    if e.posterior is not None:
        present = rauv_of(problem, e)
        errors = replace(errors, measured={n: present})
        if present <= aim.rauv:
            size = replace(size, n=n, high=n, reason=None)
        elif size.n == n:
            size = size.withheld(kinds.APPROXIMATION_LIMITS(present))
    if not np.isnan(present):
        errors = replace(
            errors, present_rmse=LatentScale(e).rmse(present**2 * problem.prior_variance)
        )
    ratio = float(np.sqrt(problem.prior_variance) / LatentScale(e).outputs.std())
    if ratio > INFLATED_SIGMA:
        inflated = kinds.INFLATED_VARIANCE(ratio, target=aim.rauv, share=aim.rauv * ratio)
        size = replace(size, findings=(inflated, *size.findings))
    return size, errors, bound


def _is_enough(size: int, n: Array) -> Array:
    return np.asarray(n >= size, dtype=float)


def as_certain(size: Size, errors: Errors, n_runs: int) -> tuple[Size, Errors]:
    """A kernel taken as true leaves nothing to chance. A refit changes it, so there are stages."""
    if size.n is None:
        return size, errors
    stage = None if size.n == n_runs else min(size.n, LARGEST_STAGE * n_runs or size.n)
    chance = partial(_is_enough, size.n)
    return replace(size, safe=size.n, next_stage=stage), replace(errors, chance=chance)
