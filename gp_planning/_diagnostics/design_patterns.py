"""Patterns in a design that keep its runs from showing the error, for `RegionCheck`.

Runs that move one input at a time, or that lie on a few levels of an input, predict one another
very well, and say nothing of the points between. X holds runs and Q probes of the region, in the
user's units. U and P are the same on the unit cube.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.interpolate import BarycentricInterpolator

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.types import Array
from gp_planning._gp.predictor import Predictor
from gp_planning._space.region import Region

# Values are one level if they agree to so many decimals on the unit cube.
_DECIMALS = 5
# An input has levels if it has this many runs for each value.
_RUNS_PER_LEVEL = 3
# More values than this lie so close that what is between them is no matter.
_MOST_LEVELS = 12
# Any curvature fits this many levels exactly, so they check nothing.
_TOO_FEW_LEVELS = 3
# Only so many inputs with levels are looked into: those with the fewest.
_MOST_CHECKED = 6
# A gap in the design matters if this share of the region lies in it.
_MUCH_OF_THE_REGION = 0.4
# The runs leave a gap empty if under this share of them lie in it.
_HARDLY_ANY = 0.04
# Two inputs move together if their ranks correlate this well.
_TOGETHER = 0.995
# Fewer runs cannot show that.
_LEAST_RUNS = 8
# A tie among more inputs shows only with this many runs to spare, or chance would make one.
_SPARE_RUNS = 4
# An input is named as part of such a tie if it has this share of the largest weight in it.
_LEAST_WEIGHT = 0.1
# A curved tie is sought among so many runs, which show it as well as any number.
_TIE_RUNS = 128
# This keeps a regression solvable where its terms coincide, as a switch and its square do.
_RIDGE = 1e-8
# Runs fill the space of some inputs if this share of them are distinct there.
LEAST_DISTINCT = 0.8
# What inputs do only together usually makes a twentieth of the variance. Where no run shows it,
# this share of the output's sd is the guess.
_UNSEEN_SHARE = 0.22
# The output is taken to lie this share of the way from a model to a polynomial through few levels.
_TOWARDS_THE_POLYNOMIAL = 0.5


@dataclass(frozen=True)
class BlindSpot:
    """A part of the region whose error the runs do not show. `error` is the RMSE to expect there.

    If it `is_unmeasured`, that is a guess and no target is met. If it `is_decisive`, the runs say
    too little for a size either. `source` says how the error is known, in words.
    """

    finding: Finding
    error: float
    is_unmeasured: bool = True
    is_decisive: bool = False
    source: str = "guessed from the design"


def _never_together(U: Array, P: Array) -> list[tuple[int, int]]:
    """Find the pairs of inputs of which nearly every run has one at its usual value."""
    usual = stats.mode(U, axis=0).mode
    runs_move, probes_move = ((points != usual).astype(float) for points in (U, P))
    is_moved = runs_move.any(axis=0)
    is_empty = (runs_move.T @ runs_move <= _HARDLY_ANY * len(U)) & np.outer(is_moved, is_moved)
    is_missed = is_empty & (probes_move.T @ probes_move > _MUCH_OF_THE_REGION * len(P))
    return [(i, j) for i, j in np.argwhere(np.triu(is_missed, 1)).tolist()]


def switched_inputs(X: Array, Q: Array, region: Region) -> list[int]:
    """Find inputs that never move together because a switch decides which do, and the switches.

    A switch has a few levels with several runs each, and at no level do both inputs of such a pair
    vary. The list is empty unless switches explain every pair and the runs fill the space of the
    remaining inputs, which tells these designs from those that move one input at a time.
    """
    U, P = (region.to_unit(points).round(_DECIMALS) for points in (np.unique(X, axis=0), Q))
    if not (pairs := _never_together(U, P)):
        return []
    involved, is_explained = set(np.ravel(pairs).tolist()), np.zeros(len(pairs), dtype=bool)
    for axis, column in enumerate(U.T):
        levels, counts = np.unique(column, return_counts=True)
        most = 2 if region.types[axis].is_continuous else _MOST_LEVELS
        if not 1 < len(levels) <= most or counts.min() < _RUNS_PER_LEVEL:
            continue
        moves = np.array([np.ptp(U[column == level], axis=0) > 0 for level in levels])
        explains = ~moves[:, pairs].all(axis=2).any(axis=0)
        if explains.any():
            involved.add(axis)
            is_explained |= explains
    rest = np.delete(U, sorted(involved), axis=1)
    fills = rest.size and len(np.unique(rest, axis=0)) >= LEAST_DISTINCT * len(U)
    return sorted(involved) if fills and is_explained.all() else []


def _in_a_linear_tie(runs: Array, points: Array) -> Array:
    """Mark the columns in a combination that is constant in the runs, and not among the points.

    Such combinations are eigenvectors of the runs' correlation matrix. Their eigenvalues are far
    below (1 - sqrt(d / n))**2, about the least that n independent runs of d inputs give.
    """
    n, d = runs.shape
    values, vectors = np.linalg.eigh(np.corrcoef(runs.T))
    fixed = vectors[:, values < (1 - _TOGETHER) * (1 - np.sqrt(d / n)) ** 2]
    variances, rotation = np.linalg.eigh(fixed.T @ np.corrcoef(points.T) @ fixed)
    weights = np.linalg.norm(fixed @ rotation[:, variances > _MUCH_OF_THE_REGION], axis=1)
    return np.asarray(weights > _LEAST_WEIGHT * weights.max())


def _unexplained(y: Array, a: Array, B: Array) -> Array:
    """Regress y on a quadratic in a and b, and return 1 - R² for each column b of B."""
    a, b = np.broadcast_arrays(a, B.T)
    terms = np.stack([np.ones_like(a), a, b, a * a, a * b, b * b], axis=1)
    gram = terms @ terms.transpose(0, 2, 1) + _RIDGE * np.eye(terms.shape[1])
    fitted = np.linalg.solve(gram, (terms @ y)[..., None]).transpose(0, 2, 1) @ terms
    return np.asarray(np.mean((y - fitted[:, 0]) ** 2, axis=1) / y.var())


def _in_a_curved_tie(U: Array, P: Array) -> Array:
    """Mark the columns that are, or make, a quadratic of two others in U and not in P.

    The first of the two is the column that explains most by itself.
    """
    U, is_tied = U[as_rng(None).permutation(len(U))[:_TIE_RUNS]], np.zeros(U.shape[1], dtype=bool)
    U, P = ((V - V.mean(axis=0)) / (np.ptp(V, axis=0) + TINY) for V in (U, P))
    for axis in np.flatnonzero(np.ptp(U, axis=0) > 0).tolist():
        y, others = U[:, axis], np.delete(np.arange(U.shape[1]), axis)
        alone = _unexplained(y, np.zeros(len(y)), U[:, others])
        first = others[alone.argmin()]
        left = _unexplained(y, U[:, first], U[:, others])
        second = first if alone.min() < 1 - _TOGETHER**2 else others[left.argmin()]
        if left.min() < 1 - _TOGETHER**2:
            in_region = _unexplained(P[:, axis], P[:, first], P[:, [second]]).item()
            is_tied[[axis, first, second]] |= in_region > _MUCH_OF_THE_REGION
    return is_tied


def _always_together(X: Array, Q: Array, region: Region) -> list[int]:
    """Find the inputs that are tied in the runs X, and not among the probes Q.

    One may rise or fall with another, be a weighted sum or a product of powers of several, or be
    a quadratic of two.
    """
    X = np.unique(X, axis=0)
    varied = np.flatnonzero((np.ptp(X, axis=0) > 0) & (np.ptp(Q, axis=0) > 0))
    if len(varied) < 2 or len(X) < _LEAST_RUNS:
        return []
    U, P = region.to_unit(X)[:, varied], region.to_unit(Q)[:, varied]
    X, Q = X[:, varied], Q[:, varied]
    in_runs, in_region = (np.abs(np.corrcoef(stats.rankdata(V, axis=0).T)) for V in (X, Q))
    is_tied = ((in_runs > _TOGETHER) & (in_region < 1 - _MUCH_OF_THE_REGION)).any(axis=0)
    if len(X) >= len(varied) + _SPARE_RUNS:
        is_positive = (X.min(axis=0) > 0) & (Q.min(axis=0) > 0)
        logs = (np.log(V, out=V.copy(), where=is_positive) for V in (X, Q))
        is_tied |= _in_a_linear_tie(X, Q) | _in_a_linear_tie(*logs)
    if len(X) >= _LEAST_RUNS + _SPARE_RUNS:
        is_tied |= _in_a_curved_tie(U, P)
    return list(varied[is_tied].tolist())


def _with_levels(U: Array, P: Array, region: Region) -> list[tuple[int, int]]:
    """List (count, axis) for each input whose few values the region mostly lies between."""
    inputs = []
    for axis in np.flatnonzero(region.varies & ~region.is_nominal).tolist():
        levels = np.unique(U[:, axis])
        if 1 < len(levels) <= min(len(U) / _RUNS_PER_LEVEL, _MOST_LEVELS):
            is_between = ~np.isin(P[:, axis], levels)
            if is_between.mean() > _MUCH_OF_THE_REGION:
                inputs.append((len(levels), axis))
    return sorted(inputs)


def _without_each_level(predictor: Predictor, values: Array, Q: Array) -> float:
    """Leave out each inner level whole, and scale its RMSE to the region's nearer points."""
    levels, groups = np.unique(values, return_inverse=True)
    if len(levels) < _TOO_FEW_LEVELS:
        return 0.0
    cv, is_inner = predictor.cross_validate(groups), (groups > 0) & (groups < len(levels) - 1)
    nearer = min(rms(predictor.sd(Q)) / max(rms(cv.sd[is_inner]), TINY), 1.0)
    return nearer * rms(cv.errors[is_inner])


def _from_a_polynomial(predictor: Predictor, levels: Array, Q: Array, axis: int) -> float:
    """Guess the error from the polynomial through the model's predictions at the levels."""
    is_axis = np.arange(Q.shape[1]) == axis
    at_levels = np.array([predictor.predict(np.where(is_axis, level, Q)) for level in levels])
    shares = BarycentricInterpolator(levels, np.eye(len(levels)))(Q[:, axis])
    apart = rms(np.einsum("pk,kp...->p...", shares, at_levels) - predictor.predict(Q))
    curvature = _UNSEEN_SHARE * rms(at_levels - at_levels.mean(axis=0)) if len(levels) == 2 else 0.0
    return max(_TOWARDS_THE_POLYNOMIAL * apart, curvature)


def _between_levels(
    predictor: Predictor, X: Array, U: Array, Q: Array, P: Array, region: Region
) -> Iterator[BlindSpot]:
    """Yield a blind spot for each input with levels. U goes on past X with any holdout's points."""
    inputs = _with_levels(U, P, region)
    # With no region given, one such input among free ones is most likely used only at its levels.
    is_intended = not region.is_guessed or len(inputs) > 1 or region.varies.sum() == 1
    for count, axis in inputs[:_MOST_CHECKED]:
        name, is_few = [region.labels[axis]], count <= _TOO_FEW_LEVELS
        error = _without_each_level(predictor, U[: len(X), axis], Q) if is_intended else 0.0
        if is_few and is_intended:
            levels = X[np.unique(U[: len(X), axis], return_index=True)[1], axis]
            error = max(error, _from_a_polynomial(predictor, levels, Q, axis))
        kind = kinds.TOO_FEW_LEVELS if is_few else kinds.ERROR_BETWEEN_LEVELS
        yield BlindSpot(kind(count, inputs=name), error, is_unmeasured=is_few)


def find_blind_spots(
    predictor: Predictor, X: Array, holdout_X: Array, Q: Array, region: Region
) -> list[BlindSpot]:
    """Find the blind spots of a model whose error was measured at X and at `holdout_X`."""
    every = np.vstack([X, holdout_X])
    U, P = (region.to_unit(points).round(_DECIMALS) for points in (every, Q))
    apart = sorted({*np.ravel(_never_together(U, P)).tolist()})
    together = [] if region.is_guessed else _always_together(every, Q, region)
    for kind, axes in ((kinds.ONE_AT_A_TIME, apart), (kinds.MOVED_TOGETHER, together)):
        if axes:
            names = (region.labels[axis] for axis in axes)
            predictions = predictor.predict(Q)
            guess = _UNSEEN_SHARE * rms(predictions - predictions.mean(axis=0))
            return [BlindSpot(kind(len(axes), inputs=names), guess, is_decisive=True)]
    return list(_between_levels(predictor, X, U, Q, P, region))
