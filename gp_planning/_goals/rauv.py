"""The RAUV target of Harari et al. (2018), which takes the kernel to be true.

Its size is the least at which a design that we construct reaches it.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.limits import (
    MAX_CONDITIONED_RUNS,
    MAX_CONSTRUCTED_POINTS,
    MAX_OPTIMISED_POINTS,
)
from gp_planning._base.parallel import run_tasks
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._designs.imspe import imspe_points
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._forecast.options import Options
from gp_planning._goals.bound import LowerBound, bound_interval, order_statistic
from gp_planning._goals.error_targets import Rmse
from gp_planning._goals.sizing import LARGEST_STAGE, Errors, Size, least_size
from gp_planning._goals.target import AccuracyTarget, Brief, FollowUp
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.observations import extended, per_run
from gp_planning._gp.problem import Problem, thinned
from gp_planning._gp.responses import Response, SingleOutput
from gp_planning._space.filling import count_unused, fill_space
from gp_planning._theory.bootstrap import replicate_problems
from gp_planning._theory.rauv import (
    INFLATED_SIGMA,
    design_rauv,
    imspe_of_prefixes,
    integration_points,
)
from gp_planning._theory.spectrum import choose_solver, size_bound

# A power law is trusted up to this multiple of the largest design that was constructed.
_FARTHEST = 30
# A space-filling design needs some ten times a large bound, so past this one none is tried.
_LARGEST_BOUND = _FARTHEST * MAX_CONSTRUCTED_POINTS // 10
_LARGEST_DESIGN = MAX_CONDITIONED_RUNS + 1000
# A model with many runs leaves room for fewer new points, but never too few to show a slope.
_LEAST_ROOM = 1000
# A follow-up of more than this share of a sample would cover the very points that judge it.
_SAMPLE_SHARE = 1 / 3
# The first design doubles the runs in hand, within these numbers of points, which cost little.
_LEAST_FIRST_POINTS = 64
_MOST_FIRST_POINTS = 256
# A further design overshoots the extrapolated size, and grows by half, so that few are needed.
_OVERSHOOT = 1.2
_LEAST_GROWTH = 1.5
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
        """Scale this curve to pass through the RAUV of the optimal designs."""
        sizes = np.array([n_runs, *sorted(optimal)])
        ratios = np.append(1.0, [optimal[n] for n in sizes[1:]] / self.values[sizes[1:]])
        values = self.values * np.interp(self.sizes, sizes, ratios.clip(0, 1))
        return _RauvCurve(self.sizes, np.minimum.accumulate(values))


@dataclass(frozen=True, eq=False)
class _Aim:
    """What a design must reach. Each starts from a copy of `rng`, as `next_points` would."""

    rauv: float
    design: str
    rng: np.random.Generator


def _most_points(problem: Problem) -> int:
    """Count the points that a constructed design may add to the runs."""
    emulator, region = problem.emulator, problem.region
    room = max(_LARGEST_DESIGN - len(emulator.y) * per_run(emulator), _LEAST_ROOM)
    most = min(MAX_CONSTRUCTED_POINTS, room) // per_run(emulator)
    if region.sample is not None:
        most = min(most, int(_SAMPLE_SHARE * len(region.sample)))
    if (left := count_unused(region, emulator.X)) is not None:
        most = min(most, left)
    return most


def _constructed(problem: Problem, aim: _Aim, more: int) -> _RauvCurve:
    """Add `more` space-filling points, and compute the RAUV after each."""
    points = fill_space(problem.region, problem.emulator.X, more, copy.deepcopy(aim.rng))
    design = extended(problem.emulator, points)
    variances = imspe_of_prefixes(design, integration_points(problem, len(design.y)))
    return _RauvCurve(np.arange(len(variances)), np.sqrt(variances / variances[0]))


@dataclass(frozen=True, eq=False)
class _AtAnySize:
    """The RAUV of any number of runs, for which a larger design is constructed when it must be."""

    problem: Problem
    aim: _Aim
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


def _space_filling(problem: Problem, aim: _Aim, start: int) -> _RauvCurve:
    """Construct ever larger designs, until one reaches the target or is as large as can be."""
    n, most = len(problem.emulator.y), _most_points(problem)
    more = min(max(2 * start - n, min(n, _MOST_FIRST_POINTS), _LEAST_FIRST_POINTS), most)
    while True:
        curve = _constructed(problem, aim, more)
        if curve.values[-1] <= aim.rauv or more >= most:
            return curve
        guess = least_size(curve, aim.rauv, n + more, n + most) or n + most
        more = min(max(int(_OVERSHOOT * guess) - n, int(_LEAST_GROWTH * more)), most)


def _optimal_rauv(problem: Problem, aim: _Aim, size: int) -> float:
    X, rng = problem.emulator.X, copy.deepcopy(aim.rng)
    with one_thread():
        points = imspe_points([problem], size - len(X), X, X[:0], None, rng)
    return design_rauv(problem, extended(problem.emulator, points))


def _optimal(problem: Problem, aim: _Aim, low: int, high: int) -> dict[int, float]:
    """Bisect for the least optimal design that is enough, and give the RAUV at each size tried."""
    tried = {}
    size = min(int(_OPTIMAL_OVER_BOUND * low) + 1, high)
    while low <= high:
        tried[size] = _optimal_rauv(problem, aim, size)
        low, high = (low, size - 1) if tried[size] <= aim.rauv else (size + 1, high)
        if min(tried.values()) <= aim.rauv and high - low < _SIZE_TOLERANCE * high - 1:
            break
        size = (low + high) // 2
    return tried


def _construct(problem: Problem, aim: _Aim, n_bound: int | None) -> tuple[Size, Errors]:
    """Find the least design that reaches the target, starting from the bound."""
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
    if left is not None:
        farthest = min(farthest, n_runs + left)
    n = least_size(curve, aim.rauv, max(n_runs, 1), farthest)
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


def _solve(problem: Problem, aim: _Aim) -> tuple[Size, Errors, LowerBound]:
    part, subsampled = thinned(problem, MAX_CONDITIONED_RUNS, copy.deepcopy(aim.rng))
    bound = size_bound(choose_solver(part)[1], aim.rauv).for_runs_of(part.emulator)
    size, errors = _construct(part, aim, bound.n)
    built = errors.at if isinstance(errors.at, _RauvCurve) else None
    errors = replace(errors, at_any_size=_AtAnySize(part, copy.deepcopy(aim), built))
    lower_bound = LowerBound(bound.n, bound.rauv_at, findings=bound.findings)
    return size.noting(*subsampled), errors, lower_bound


def _with_the_runs(
    problem: Problem, rauv: float, size: Size, errors: Errors
) -> tuple[Size, Errors]:
    """Hold a constructed size against the model in hand, whose posterior may be approximate."""
    emulator, n = problem.emulator, len(problem.emulator.y)
    if size.n is not None and size.n < n:
        size = replace(size, n=n, high=n)
    present = float(errors.at(np.array(n)))
    if emulator.posterior is not None:
        present = design_rauv(problem, emulator)
        errors = replace(errors, measured={n: present})
        if present <= rauv:
            size = replace(size, n=n, high=n, reason=None)
        elif size.n == n:
            size = size.withheld(kinds.APPROXIMATION_FALLS_SHORT(present))
    scale = LatentScale(emulator)
    if not np.isnan(present):
        errors = replace(errors, present_rmse=scale.rmse(present**2 * problem.prior_variance))
    ratio = float(np.sqrt(problem.prior_variance) / scale.outputs.std())
    if ratio > INFLATED_SIGMA:
        inflated = kinds.INFLATED_VARIANCE(ratio, target=rauv, share=rauv * ratio)
        size = replace(size, findings=(inflated, *size.findings))
    return size, errors


def _constructed_size(aim: _Aim, problem: Problem) -> float:
    return float(_solve(problem, aim)[0].n or np.inf)


def _bootstrapped(
    problem: Problem, aim: _Aim, size: Size, bound: LowerBound, options: Options
) -> tuple[Size, LowerBound]:
    """Raise the size until it is enough for a share `confidence` of the bootstrap's replicates."""
    confidence, parallel = options.confidence, options.parallel
    rng = copy.deepcopy(aim.rng)
    replicates, findings = replicate_problems(problem, options.bootstrap, rng, **parallel)
    bound = replace(bound, interval=bound_interval(replicates, aim.rauv, confidence, **parallel))
    if size.n is not None:
        each = run_tasks(_constructed_size, aim, replicates, label="Designs", **parallel)
        sizes = np.maximum(each, size.n)
        size = replace(
            size,
            low=size.low
            if bound.interval is None
            else min(size.low, bound.interval[0] or size.low),
            n=order_statistic(sizes, confidence),
            high=size.high and order_statistic(sizes, (1 + confidence) / 2),
        )
        if size.n is None:
            size = size.out_of_reach(kinds.BOOTSTRAP_OUT_OF_REACH())
    return size.noting(*findings), bound


def _is_enough(size: int, n: Array) -> Array:
    return np.asarray(n >= size, dtype=float)


class Rauv(AccuracyTarget):
    """The root average unexplained variance: the error that the kernel expects, over its sigma."""

    kind = "rauv"
    term = "RAUV"
    is_forecast = False

    def follow_up(
        self, assessment: Assessment, brief: Brief, options: Options, rng: np.random.Generator
    ) -> FollowUp:
        (problem,), n_runs = assessment.response.parts, brief.n_runs
        aim = _Aim(self.value, options.design, rng)
        size, errors, bound = _solve(problem, aim)
        if n_runs:
            size, errors = _with_the_runs(problem, self.value, size, errors)
        if options.bootstrap:
            size, bound = _bootstrapped(problem, aim, size, bound, options)
        if size.n is not None:
            # A true kernel leaves nothing to chance. A refit changes it, so there are stages.
            stage = None if size.n == n_runs else min(size.n, LARGEST_STAGE * n_runs or size.n)
            errors = replace(errors, chance=partial(_is_enough, size.n))
            size = replace(size, safe=size.n, next_stage=stage)
        return FollowUp(brief, size, errors, bound)

    def as_rmse(self, response: Response, sd: float) -> float:
        return LatentScale(response.parts[0].emulator).rmse((self.value * response.signal_sd) ** 2)

    def responses(self, problems: Sequence[Problem]) -> list[Response]:
        """Take each of a field's components on its own, since RAUV is about one kernel."""
        return list(map(SingleOutput, problems))

    def between_models(self, response: Response) -> AccuracyTarget:
        """Give the RMSE that this means, since each kernel has its own sigma."""
        return Rmse(self.as_rmse(response, response.sd))
