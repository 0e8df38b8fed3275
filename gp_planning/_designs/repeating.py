"""Points for the mean of a random simulator, among which repeats compete with new points.

Each is the run that lowers the integrated variance of the mean most (Binois et al., 2019).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gp_planning._base.types import Array
from gp_planning._designs.imspe import GreedySearch, PosteriorCovariance, even_pool
from gp_planning._gp.problem import Problem
from gp_planning._gp.random import RandomPredictor
from gp_planning._gp.responses import ruinous_error
from gp_planning._space.filling import SAME_POINT, clearance, fresh_points, unused
from gp_planning.emulator import Emulator

# New points, old points and integration points, at most. Repeats let so few serve any batch.
_POINTS = 1024
# The heaviest members of a blend are enough to show where it is unsure.
_MOST_MEMBERS = 3
# A repeat measures the noise and makes no fit slower. So it is taken if it gains at least this
# share of what the best new point would.
_WORTH_REPEATING = 0.95


def _outputs(
    problem: Problem, truth: Emulator | None, pending: Array, Q: Array
) -> Iterator[PosteriorCovariance]:
    if truth is None:
        yield PosteriorCovariance(problem, pending, Q)
        return
    judge = RandomPredictor(truth)
    weights = judge.weights[:_MOST_MEMBERS]
    for weight, member in zip(weights / weights.sum(), judge.members, strict=False):
        own = replace(problem, emulator=replace(member.emulator, search=None))
        output = PosteriorCovariance(own, pending, Q)
        output.weight = weight / ruinous_error(problem) ** 2
        yield output


def points_for_the_mean(
    problems: Sequence[Problem],
    truths: Sequence[Emulator | None],
    k: int,
    pending: Array,
    candidates: Array | None,
    rng: np.random.Generator,
) -> Array:
    """k points, unless none can be run. `truths` has our model of each output that is random."""
    region, run = problems[0].region, np.unique(problems[0].emulator.X, axis=0)
    taken = np.vstack([run, pending])
    if candidates is not None:
        old, new = (
            run[clearance(region, run, candidates) < SAME_POINT],
            unused(region, candidates, taken),
        )
    elif region.movable.any():
        old, new = run[region.contains(run)], even_pool(region, _POINTS, taken, rng)
    else:
        old, new = run[region.contains(run)], fresh_points(region, _POINTS, taken, rng, least=1)
    old, new = (points[np.sort(rng.permutation(len(points))[:_POINTS])] for points in (old, new))
    pool, Q = np.vstack([old, new]), region.points(_POINTS, rng)
    if not len(pool):
        return pool
    searches = [
        GreedySearch(output, pool, _POINTS, k)
        for problem, truth in zip(problems, truths, strict=True)
        for output in _outputs(problem, truth, pending, Q)
    ]
    worth, chosen = np.where(np.arange(len(pool)) < len(old), 1.0, _WORTH_REPEATING), []
    for _ in range(k):
        best = int(np.argmax(worth * np.sum([search.gains() for search in searches], axis=0)))
        worth[best] = 1.0
        chosen.append(best)
        for search in searches:
            search.take(best)
    return pool[chosen]
