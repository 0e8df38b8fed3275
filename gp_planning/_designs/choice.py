"""The design methods by name, and the choice of a batch of points by one of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from gp_planning._autogp.emulators import model_of_the_mean
from gp_planning._base import kinds
from gp_planning._base.checks import as_choice, as_count, as_number
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.limits import (
    MAX_CONDITIONED_RUNS,
    MAX_ENTROPY_TERMS,
    MAX_OPTIMISED_POINTS,
    MAX_SPACE_FILLING_POINTS,
)
from gp_planning._base.names import METHODS, SUBJECTS
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._designs.entropy import ESTIMATORS, entropy_points
from gp_planning._designs.imspe import imspe_points, imspe_points_with_replicates
from gp_planning._designs.jackknife import VARIOGRAMS, jackknife_points
from gp_planning._diagnostics.health import collapse
from gp_planning._gp.levels import all_runs
from gp_planning._gp.problem import Problem, thinned
from gp_planning._space.filling import count_unused, farthest, fill_space, unused
from gp_planning._space.region import Region
from gp_planning.emulator import Emulator

# The method that each of these options serves.
_OWNERS = {
    "variogram": "jackknife",
    "estimator": "entropy",
    "n_terms": "entropy",
    "accuracy": "entropy",
}


@dataclass(frozen=True)
class Method:
    """A method and its options, checked."""

    name: str = "imspe"
    variogram: str | None = None
    estimator: str = "bayes"
    n_terms: int | None = None
    accuracy: float = 0.05
    of: str = "run"

    def __post_init__(self) -> None:
        as_choice(self.name, "method", METHODS)
        as_choice(self.of, "of", SUBJECTS)
        as_choice(self.estimator, "estimator", ESTIMATORS)
        as_number(self.accuracy, "accuracy", below=1)
        if self.variogram is not None:
            as_choice(self.variogram, "variogram", VARIOGRAMS)
        if self.n_terms is not None:
            as_count(self.n_terms, "n_terms", most=MAX_ENTROPY_TERMS)
        for option in fields(self):
            owner = _OWNERS.get(option.name, self.name)
            if owner != self.name and vars(self)[option.name] != option.default:
                raise PlanningError(f"{option.name}= belongs to method={owner!r}. Leave it out.")

    @property
    def design(self) -> str:
        """The design whose size holds for its points. The other methods gain little."""
        return "optimal" if self.name == "imspe" else "space-filling"

    @property
    def most(self) -> int:
        """The most points that one call can choose."""
        return MAX_SPACE_FILLING_POINTS if self.name == "space-filling" else MAX_OPTIMISED_POINTS


@dataclass(frozen=True, eq=False)
class Batch:
    """The points chosen, with the jackknife's largest variance if that was the method."""

    points: Array
    jackknife_variance: float | None = None
    findings: tuple[Finding, ...] = ()


def read_candidates(candidates: Any, region: Region) -> Array | None:
    """Read a user's candidates, and keep those in the region. A guessed region admits them all."""
    if candidates is None:
        return None
    points = region.read(candidates, "candidates")
    if region.sample is not None or region.is_guessed:
        return points
    return region.snap(points[region.contains(points)])


def spread_out(
    region: Region, k: int, taken: Array, candidates: Array | None, rng: np.random.Generator
) -> Array:
    """Choose up to k space-filling points, from the candidates if there are any."""
    if candidates is None:
        return fill_space(region, taken, k, rng)
    return farthest(region, unused(region, candidates, taken), taken, k)


def _confined(problems: Sequence[Problem], region: Region) -> Sequence[Problem]:
    """Move the problems to a region that replaces the first's. The rest keep their order."""
    first, *rest = problems
    if region is first.region:
        return problems
    moved = (replace(other, region=replace(region, order=other.region.order)) for other in rest)
    return [replace(first, region=region), *moved]


def _by_model(
    problems: Sequence[Problem], method: Method, request: BatchRequest, taken: Array
) -> Batch:
    if method.name == "imspe":
        return Batch(imspe_points(problems, request, taken))
    if method.name == "entropy":
        options = method.estimator, method.n_terms, method.accuracy
        return Batch(entropy_points(problems, request, taken, *options))
    if not len(problems[0].emulator.y):
        raise PlanningError(
            "The jackknife needs a fitted model. Use method='imspe', or start from nothing "
            "with sequential_design."
        )
    return Batch(*jackknife_points(problems, request, taken, method.variogram))


def choose(
    problems: Sequence[Problem],
    method: Method,
    request: BatchRequest,
    reference_model: Callable[[Problem], Emulator | None] = model_of_the_mean,
) -> Batch:
    """Choose points for all outputs together. `reference_model` models a stochastic one's mean."""
    region, k, pending, rng = request.region, request.k, request.pending, request.rng
    problems, candidates = _confined(problems, region), request.candidates
    if method.of == "mean" and method.name == "imspe" and len(problems[0].emulator.y):
        references = list(map(reference_model, problems))
        if any(references):
            with one_thread():
                return Batch(imspe_points_with_replicates(problems, request, references))
    runs = (
        all_runs(problem.emulator)[0] if request.ladder else problem.emulator.X
        for problem in problems
    )
    taken = np.unique(np.vstack([pending, *runs]), axis=0)
    failure = next(filter(None, map(collapse, problems)), None)
    if candidates is not None:
        candidates = unused(region, candidates, taken)
    n_left = count_unused(region, taken) if candidates is None else len(candidates)
    with one_thread():
        if method.name == "space-filling" or n_left == 0:
            return Batch(spread_out(region, k, taken, candidates, rng))
        if failure is not None:
            points = spread_out(region, k, taken, candidates, rng)
            return Batch(points, findings=(failure.restated(kinds.COLLAPSED_ONLY_FILLING),))
        subsets = [thinned(problem, MAX_CONDITIONED_RUNS, rng) for problem in problems]
        problems, findings = [problem for problem, _ in subsets], subsets[0][1]
        batch = _by_model(problems, method, replace(request, candidates=candidates), taken)
        return replace(batch, findings=tuple(findings))
