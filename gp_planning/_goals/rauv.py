"""The RAUV target of Harari et al. (2018), which takes the kernel to be true.

Its size is the least at which a design that we construct reaches it.
"""

import copy
from collections.abc import Callable, Sequence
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
from gp_planning._designs.candidates import BatchRequest
from gp_planning._designs.imspe import imspe_points
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._forecast.options import Options
from gp_planning._goals.bound import LowerBound, bootstrap_bound, order_statistic
from gp_planning._goals.error_targets import Rmse
from gp_planning._goals.sizing import LARGEST_STAGE, Errors, Size, least_size, unknown
from gp_planning._goals.target import AccuracyTarget, Brief, FollowUp
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.observations import extended, per_run
from gp_planning._gp.problem import Problem, thinned
from gp_planning._gp.responses import Response, SingleOutput
from gp_planning._space.filling import count_unused, fill_space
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
# A follow-up of more than this share of a sample would cover the very points that measure it.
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

_Solver = Callable[[Problem], tuple[Size, Errors, LowerBound]]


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


@dataclass(eq=False)
class _Designs:
    """Follow-ups of one kind of `design`. Each starts from a copy of `rng`, as `next_points` would.

    `search` leaves its `curve`, and `rauv_at` keeps any larger designs by their numbers of points.
    """

    problem: Problem
    design: str
    rng: np.random.Generator
    curve: _RauvCurve | None = None
    _larger: dict[int, _RauvCurve] = field(default_factory=dict)

    @property
    def n_runs(self) -> int:
        return len(self.problem.emulator.y)

    @property
    def most_points(self) -> int:
        """The points that a constructed design may add to the runs."""
        emulator, region = self.problem.emulator, self.problem.region
        room = max(_LARGEST_DESIGN - self.n_runs * per_run(emulator), _LEAST_ROOM)
        most = min(MAX_CONSTRUCTED_POINTS, room) // per_run(emulator)
        if region.sample is not None:
            most = min(most, int(_SAMPLE_SHARE * len(region.sample)))
        if (left := count_unused(region, emulator.X)) is not None:
            most = min(most, left)
        return most

    def _space_filling(self, more: int) -> _RauvCurve:
        """Add `more` space-filling points, and compute the RAUV after each."""
        emulator, region = self.problem.emulator, self.problem.region
        design = extended(emulator, fill_space(region, emulator.X, more, copy.deepcopy(self.rng)))
        variances = imspe_of_prefixes(design, integration_points(self.problem, len(design.y)))
        return _RauvCurve(np.arange(len(variances)), np.sqrt(variances / variances[0]))

    def _optimal(self, size: int) -> float:
        """Compute the RAUV of an optimal follow-up to `size` runs in all."""
        problem, X = self.problem, self.problem.emulator.X
        request = BatchRequest(problem.region, size - len(X), X[:0], None, copy.deepcopy(self.rng))
        with one_thread():
            points = imspe_points([problem], request, X)
        return design_rauv(problem, extended(problem.emulator, points))

    def _grow(self, rauv: float, start: int) -> _RauvCurve:
        """Construct ever larger designs, until one reaches the RAUV or is as large as can be."""
        n, most = self.n_runs, self.most_points
        more = min(max(2 * start - n, min(n, _MOST_FIRST_POINTS), _LEAST_FIRST_POINTS), most)
        while True:
            curve = self._space_filling(more)
            if curve.values[-1] <= rauv or more >= most:
                return curve
            guess = least_size(curve, rauv, n + more, n + most) or n + most
            more = min(max(int(_OVERSHOOT * guess) - n, int(_LEAST_GROWTH * more)), most)

    def _bisect(self, rauv: float, low: int, high: int) -> dict[int, float]:
        """Seek the least optimal design that is enough, and give the RAUV at each size tried."""
        tried = {}
        size = min(int(_OPTIMAL_OVER_BOUND * low) + 1, high)
        while low <= high:
            tried[size] = self._optimal(size)
            low, high = (low, size - 1) if tried[size] <= rauv else (size + 1, high)
            if min(tried.values()) <= rauv and high - low < _SIZE_TOLERANCE * high - 1:
                break
            size = (low + high) // 2
        return tried

    def search(self, rauv: float, n_bound: int | None) -> Size:
        """Find the least design that reaches the RAUV, starting from the bound."""
        n_runs, region = self.n_runs, self.problem.region
        low = n_bound or max(n_runs, 1)
        if n_bound is None and not n_runs:
            return Size(low).out_of_reach(kinds.BOUND_PAST_RESOLVING())
        if n_bound is not None and n_bound > _LARGEST_BOUND:
            return Size(low).out_of_reach(kinds.BOUND_TOO_LARGE(n_bound))
        curve = self.curve = self._grow(rauv, low)
        built = int(curve.sizes[-1])
        farthest = _FARTHEST * built if region.sample is None else built
        if (left := count_unused(region, self.problem.emulator.X)) is not None:
            farthest = min(farthest, n_runs + left)
        n = least_size(curve, rauv, max(n_runs, 1), farthest)
        if n is None:
            kind = kinds.DESIGN_FALLS_SHORT if region.sample is None else kinds.SAMPLE_FALLS_SHORT
            return Size(low).out_of_reach(kind(float(curve.values[-1]), built=built))
        if n > built:
            return Size(low, max(n, low)).noting(kinds.SIZE_EXTRAPOLATED(built))
        findings = []
        if self.design == "optimal" and n - n_runs > MAX_OPTIMISED_POINTS:
            findings.append(kinds.TOO_MANY_TO_OPTIMISE(MAX_OPTIMISED_POINTS))
        elif self.design == "optimal" and n > n_runs:
            tried = self._bisect(rauv, max(low, n_runs + 1), n)
            n = min((size for size, reached in tried.items() if reached <= rauv), default=n)
            self.curve = curve.lowered(tried, n_runs)
        return Size(min(low, n), n, n).noting(*findings)

    def rauv_at(self, n: Array) -> Array:
        """Give the RAUV of any numbers of runs, and construct a larger design if that takes one."""
        more = n.max(initial=0) - self.n_runs
        if self.design == "optimal" and n.size == 1 and 0 < more <= MAX_OPTIMISED_POINTS:
            return np.full(n.shape, self._optimal(int(n.item())))
        more = int(np.clip(more, 1, max(self.most_points, 1)))
        if self.curve is not None and self.curve.sizes[-1] >= self.n_runs + more:
            return self.curve(n)
        if more not in self._larger:
            self._larger[more] = self._space_filling(more)
        return self._larger[more](n)


def _solve(
    problem: Problem, rauv: float, design: str, rng: np.random.Generator
) -> tuple[Size, Errors, LowerBound]:
    """Compute the bound, and from there the size, with the kernel taken as true."""
    part, subsampled = thinned(problem, MAX_CONDITIONED_RUNS, copy.deepcopy(rng))
    bound = size_bound(choose_solver(part)[1], rauv).for_runs_of(part.emulator)
    designs = _Designs(part, design, copy.deepcopy(rng))
    size = designs.search(rauv, bound.n).noting(*subsampled)
    errors = Errors(designs.curve or unknown, at_any_size=designs.rauv_at)
    return size, errors, LowerBound(bound.n, bound.rauv_at, findings=bound.findings)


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


def _constructed_size(solve: _Solver, problem: Problem) -> float:
    return float(solve(problem)[0].n or np.inf)


def _for_most_replicates(
    size: Size, solve: _Solver, replicates: list[Problem], options: Options
) -> Size:
    """Raise the size until it is enough for a share `confidence` of the bootstrap's replicates."""
    each = run_tasks(_constructed_size, solve, replicates, label="Designs", **options.parallel)
    sizes = np.maximum(each, size.n or 0)
    if (n := order_statistic(sizes, options.confidence)) is None:
        return size.out_of_reach(kinds.BOOTSTRAP_OUT_OF_REACH())
    high = size.high and order_statistic(sizes, (1 + options.confidence) / 2)
    return replace(size, n=n, high=high)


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
        solve = partial(_solve, rauv=self.value, design=options.design, rng=copy.deepcopy(rng))
        size, errors, bound = solve(problem)
        if n_runs:
            size, errors = _with_the_runs(problem, self.value, size, errors)
        if options.bootstrap:
            replicates, findings, interval = bootstrap_bound(problem, self.value, options, rng)
            if size.n is not None:
                low = min(size.low, interval[0] or size.low) if interval else size.low
                size = _for_most_replicates(replace(size, low=low), solve, replicates, options)
            size, bound = size.noting(*findings), replace(bound, interval=interval)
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
