"""Learns where a simulator fails, so that a study can keep to where it works."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from gp_planning._base.checks import as_rng
from gp_planning._base.linalg import blocks
from gp_planning._base.sharing import library_call, one_thread
from gp_planning._base.types import Array
from gp_planning._space.constraints import Constraint, OnFloats
from gp_planning._space.region import Region
from gp_planning._space.types import Range

# Fewer runs than this, of either kind, show no pattern.
_LEAST_OF_EACH = 3
# The classifier is fitted to this many runs of each kind at most, which takes about a second.
_MOST_OF_EACH = 150
# Failures have a place only if that gains this much log evidence over striking at random.
_CLEAR_GAIN = 1.0
# The latent log odds have this prior variance, so large that the border can be sharp.
_VARIANCE = 400.0
# The bounds on their length scales, which start from 1, in units of the inputs' ranges.
_LENGTH_BOUNDS = (0.15, 30.0)
# An input with a shorter length scale than this is active.
_ACTIVE_LENGTH = 3.0
# A length for each input could find a pattern in any few runs, so an active one costs log evidence.
_COST_OF_AN_INPUT = 0.7
# New runs go only where their log odds of working are this high.
SAFE_ODDS = 1.5
# A region holds the runs if no more than this share lie past an end of its range.
_STRAYS = 0.1
# The failing share is measured on so many points.
_POINTS = 2048
# If less than this share seems to work, the border is too uncertain to keep to.
_LEAST_WORKING = 0.05


def _frame(region: Region, X: Array) -> Region:
    """Return the region that scales the runs, with their own range where it holds only some."""
    is_held = region.valid_values(X).all(axis=0) & (region.low <= np.quantile(X, _STRAYS, axis=0))
    is_held &= region.high >= np.quantile(X, 1 - _STRAYS, axis=0)
    types = (
        kind if holds or kind.is_nominal else Range(x.min(), x.max())
        for kind, x, holds in zip(region.types, X.T, is_held, strict=True)
    )
    return Region(tuple(types))


@dataclass(frozen=True, eq=False)
class FailureMap(OnFloats):
    """The log odds that a run works: Σᵢ weightᵢ exp(-‖(x - centreᵢ) / lengths‖² / 2).

    As a constraint, it allows the points of `region` at which those odds are above `margin`.
    """

    region: Region
    centres: Array
    weights: Array
    lengths: Array
    margin: float = 0.0

    @cached_property
    def frame(self) -> Region:
        return _frame(self.region, self.centres)

    def log_odds(self, X: Array) -> Array:
        centres, odds = self.frame.coordinates(self.centres) / self.lengths, np.empty(len(X))
        for rows in blocks(len(X), len(centres)):
            squares = cdist(self.frame.coordinates(X[rows]) / self.lengths, centres, "sqeuclidean")
            odds[rows] = np.exp(-squares / 2) @ self.weights
        return odds

    def fails(self, X: Array) -> Array:
        return self.log_odds(X) <= self.margin

    def allows(self, X: Array) -> Array:
        return np.asarray(~self.fails(X) & self.region.allows(X))

    @cached_property
    def share(self) -> float:
        """The share of the region in which runs fail."""
        return float(self.fails(self.region.points(_POINTS, as_rng(None))).mean())

    @property
    def is_nearly_all(self) -> bool:
        return self.share > 1 - _LEAST_WORKING

    @property
    def divides(self) -> bool:
        """Whether the region has a part that works and a part that fails."""
        return self.share > 0 and not self.is_nearly_all

    def working(self, margin: float = 0.0) -> Region:
        """Return the part of the region in which runs work, with this margin if it can spare it."""
        cautious, region = replace(self, margin=margin), self.region
        failures = self if cautious.is_nearly_all else cautious
        if region.sample is not None:
            region = replace(region, sample=region.sample[~failures.fails(region.sample)])
        constraint = Constraint(failures, tuple(range(region.n_inputs)), region.names)
        source = f"the part of {region.source} in which runs work"
        return replace(region, constraint=constraint, source=source, is_guessed=False)


def failure_map_of(region: Region) -> FailureMap | None:
    """Return the map that a region keeps to, if any."""
    where = region.constraint and region.constraint.where
    return where if isinstance(where, FailureMap) else None


def whole_region(region: Region) -> Region:
    """Return the region as it was before any part in which runs fail was cut from it."""
    failures = failure_map_of(region)
    return region if failures is None else failures.region


def _evidence_of_chance(works: Array) -> float:
    """Return log B(worked + 1, failed + 1), the evidence for one uniform chance of working."""
    return float(special.betaln(works.sum() + 1, (~works).sum() + 1))


def _thinned(X: Array) -> Array:
    """Draw up to `_MOST_OF_EACH` of the distinct points."""
    X = np.unique(X, axis=0)
    return X[np.sort(as_rng(None).permutation(len(X))[:_MOST_OF_EACH])]


def learn_failures(region: Region, worked: Array, failed: Array) -> FailureMap | None:
    """Fit a Gaussian process classifier, or return None if the failures may strike at random.

    The place that they have to themselves need not lie in the region.
    """
    worked, failed = _thinned(worked), _thinned(failed)
    if min(len(worked), len(failed)) < _LEAST_OF_EACH:
        return None
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessClassifier
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel

    X = np.vstack([worked, failed])
    U, works = _frame(region, X).coordinates(X), np.arange(len(X)) < len(worked)
    shape = RBF(np.ones(U.shape[1]), _LENGTH_BOUNDS)
    with one_thread(), library_call(ConvergenceWarning):
        model = GaussianProcessClassifier(ConstantKernel(_VARIANCE, "fixed") * shape).fit(U, works)
    lengths = np.broadcast_to(model.kernel_.k2.length_scale, U.shape[1]).copy()
    gain = model.log_marginal_likelihood_value_ - _evidence_of_chance(works)
    if gain - _COST_OF_AN_INPUT * np.sum(lengths < _ACTIVE_LENGTH) < _CLEAR_GAIN:
        return None
    return FailureMap(region, X, _VARIANCE * (works - model.base_estimator_.pi_), lengths)
