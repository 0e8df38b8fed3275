"""The application-driven sequential design of Kleijnen and van Beers (2004).

The next point is the candidate whose prediction moves most as each run is left out in turn. The
predictor is the Gaussian process, or the paper's own ordinary kriging with a fitted variogram.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist, pdist

from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import LEAST_VARIOGRAM_RUNS, MAX_VARIOGRAM_RUNS
from gp_planning._base.linalg import WHOLE_NUMBER_SLACK
from gp_planning._base.types import Array
from gp_planning._designs.candidates import CANDIDATES_PER_POINT, BatchRequest
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem
from gp_planning._gp.responses import ruinous_error
from gp_planning._space.filling import clearance, farthest, fill_space, fresh_points
from gp_planning._space.region import Region

VARIOGRAMS = ("linear", "gaussian")
# Distances are pooled into this many bins, since single pairs are too noisy to fit.
_BINS = 15
# The ranges that are tried, as shares of the longest distance: from under one bin to all of them.
_RANGES = np.geomspace(0.05, 1, 12)
# A Gaussian variogram makes a nearly singular system, which a nugget this small steadies.
_JITTER = 1e-12

# Vertices may be this share of a pilot at most, or too few runs would lie inside the region.
_MOST_VERTICES = 0.6
# Each point of a maximin pilot, and each centre of a gap, is picked from this many even points.
_TRIES_PER_PILOT_POINT, _TRIES_PER_CENTRE = 16, 8
# A run this near to a wall of the unit cube is on it but for rounding.
_ON_WALL = 1e-9
# Without a limit on the ratio of gaps, one is halved for ever while others starve.
_MAX_GAP_RATIO = 5
# More centres than this many per run would lie beside the runs. The cap keeps a large model quick.
_CENTRES_PER_RUN, _MOST_CENTRES = 2, 512
# A candidate's variance falls by this power of what is left of its gap, which spreads a batch.
_DAMPING_POWER = 4


def _variogram(h: Array, range_: float | None) -> Array:
    """Evaluate γ(h) up to a factor: 1 - exp(-(h / range)²), or h if there is no range."""
    return h if range_ is None else -np.expm1(-((h / range_) ** 2))


def _fitted_range(U: Array, y: Array) -> float:
    """Fit the range of a Gaussian variogram, by least squares on binned distances."""
    h, half_squares = pdist(U), pdist(y[:, None], "sqeuclidean") / 2
    bins = np.minimum((_BINS * h / h.max() - WHOLE_NUMBER_SLACK).astype(int), _BINS - 1)
    counts = np.bincount(bins)
    filled = np.flatnonzero(counts)
    centres = (filled + 0.5) * h.max() / _BINS
    gamma = np.bincount(bins, half_squares)[filled] / counts[filled]
    ranges = h.max() * _RANGES
    curves = np.array([_variogram(centres, range_) for range_ in ranges])
    return float(ranges[np.argmax((curves @ gamma) ** 2 / (curves**2).sum(axis=1))])


def krige(U: Array, y: Array, points: Array, kind: str) -> Array:
    """Predict at `points` (m, d) by ordinary kriging from the runs U (n, d), on the unit cube.

    The simulator is deterministic, so there is no nugget, and then the slope or sill cancels.
    """
    range_ = None if kind == "linear" else _fitted_range(U, y)

    def gamma(A: Array) -> Array:
        h = cdist(A, U)
        return np.column_stack([_variogram(h, range_) + _JITTER * (h > 0), np.ones(len(A))])

    system = np.vstack([gamma(U), np.append(np.ones(len(U)), 0.0)])
    return gamma(points) @ np.linalg.lstsq(system, np.append(y, 0.0), rcond=None)[0]


def jackknife_pilot(region: Region, n: int, rng: np.random.Generator) -> Array:
    """Make a pilot in a box: the vertices, unless they would be most of it, and maximin points.

    This is the paper's section 4.1.
    """
    d = region.n_inputs
    if d == 1:
        return region.from_unit(np.linspace(0, 1, n)[:, None])
    if 2**d > _MOST_VERTICES * n or not region.varies.all():
        return fill_space(region, np.empty((0, d)), n, rng)
    vertices = region.from_unit(np.array(list(itertools.product([0.0, 1.0], repeat=d))))
    pool = region.points(_TRIES_PER_PILOT_POINT * n, rng)
    return np.vstack([vertices, farthest(region, pool, vertices, n - 2**d)])


def jackknife_variance(problem: Problem, points: Array, variogram: str | None = None) -> Array:
    """Compute the jackknife variance of the prediction at each of the points (eqs. 9 and 10).

    With c runs left out in turn, the pseudo-values are c ŷ - (c - 1) ŷ₋ᵢ, and the result is the
    variance of their mean. Runs at the region's vertices are never left out.
    """
    emulator, region = problem.emulator, problem.region
    U = region.to_unit(emulator.X)
    omitted = np.flatnonzero((np.minimum(np.abs(U), np.abs(1 - U)) > _ON_WALL).any(axis=1))
    if len(omitted) < 2:
        omitted = np.arange(len(U))
    if variogram is None:
        # Leaving out run i moves a prediction by its kriging weight times its own residual.
        posterior = Posterior(emulator)
        shifts = (posterior.run_weights(points) * posterior.cross_validate()[0])[:, omitted]
    elif not LEAST_VARIOGRAM_RUNS <= len(U) <= MAX_VARIOGRAM_RUNS:
        raise PlanningError(
            f"The variogram metamodel takes {LEAST_VARIOGRAM_RUNS} to {MAX_VARIOGRAM_RUNS} runs, "
            f"and there are {len(U)}. Leave variogram= out to use the Gaussian process."
        )
    else:
        z = LatentScale(emulator).outputs
        at, runs = region.coordinates(points), region.coordinates(emulator.X)
        shifts = np.column_stack(
            [krige(np.delete(runs, i, axis=0), np.delete(z, i), at, variogram) for i in omitted]
        )
    # The pseudo-values are a constant plus (count - 1) times the shifts.
    return (len(omitted) - 1) * shifts.var(axis=1)


def _gap_centres(request: BatchRequest, taken: Array) -> Array:
    """Place candidates in the gaps, since the variance is highest right beside a run (sec. 4.2)."""
    region, k, candidates, rng = request.region, request.k, request.candidates, request.rng
    is_an_interval = region.n_inputs == 1 and region.is_independent and region.is_movable[0]
    if candidates is None and is_an_interval:
        u = np.unique(np.clip([0, *region.to_unit(taken)[:, 0], 1], 0, 1))
        while True:
            u = np.sort(np.append(u, (u[1:] + u[:-1]) / 2))
            x = region.from_unit(u[:, None])
            gaps = clearance(region, x, taken)
            if len(centres := x[gaps > gaps.max() / _MAX_GAP_RATIO]) >= k:
                return centres
    count = max(min(_CENTRES_PER_RUN * len(taken), _MOST_CENTRES), CANDIDATES_PER_POINT * k)
    if candidates is None:
        candidates = fresh_points(region, _TRIES_PER_CENTRE * count, taken, rng, least=k)
    return farthest(region, candidates, taken, max(min(count, len(candidates) // 2), k))


def jackknife_points(
    problems: Sequence[Problem], request: BatchRequest, taken: Array, variogram: str | None
) -> tuple[Array, float]:
    """Choose up to k points, and give the largest jackknife variance, for the SRI rule (eq. 12)."""
    region, pool = request.region, _gap_centres(request, taken)
    scales = np.array([LatentScale(p.emulator).outputs.var() for p in problems])
    scales *= [(ruinous_error(p) / p.emulator.y.std()) ** 2 for p in problems]
    variances = [jackknife_variance(problem, pool, variogram) for problem in problems]
    combined = (scales[0] / scales) @ np.array(variances)
    # A point whose output is not known yet takes over the part of a gap that is nearer to it.
    gaps = clearance(region, pool, problems[0].emulator.X)
    nearest = np.minimum(gaps, clearance(region, pool, request.pending))
    chosen: list[int] = []
    for _ in range(min(request.k, len(pool))):
        damped = combined * (nearest / gaps) ** _DAMPING_POWER
        damped[chosen] = -1.0
        chosen.append(int(np.argmax(damped)))
        nearest = np.minimum(nearest, clearance(region, pool, pool[chosen[-1:]]))
    return pool[chosen], float(combined.max(initial=0.0))
