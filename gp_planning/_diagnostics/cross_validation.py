"""Which runs cross-validation must leave out together, and what its errors then show.

A run with a near twin among the others is too easy to predict, so twins form a group.
"""

import numpy as np
from scipy import stats
from scipy.cluster import hierarchy
from scipy.sparse import csgraph, csr_array
from scipy.spatial.distance import cdist, pdist, squareform

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.types import Array
from gp_planning._space.region import Region

# Among fewer distinct runs, a cluster cannot be told from chance.
_LEAST_RUNS = 12
# No group may hold more than this share of the runs, or the rest would be another design.
_LARGEST_GROUP = 1 / 4
# Columns are shuffled in the order of their first values, rounded, so that no answer depends on
# the user's order or units.
_SORTING_ROWS, _SORTING_DECIMALS = 8, 6
# Each number of shared values takes a pass over all pairs of runs, so the search stops here.
_MOST_SHARED_VALUES = 50
# Families show as many more pairs with shared values than the `expected` of chance: over
# _OVER_CHANCE * expected + _CHANCE_SDS * sqrt(expected) + _EXTRA_PAIRS_PER_RUN * n.
_OVER_CHANCE = 1.5
_CHANCE_SDS = 3
_EXTRA_PAIRS_PER_RUN = 1 / 4
# The runs are compared with this many points of the region, which measure a share of it to a few
# percent.
PROBES = 256
# Values this close on the unit cube are one value, stored in single and in double precision.
_SAME_VALUE = 1e-6
# A neighbour is near within this share of the volume that the typical gap spans, as happens by
# chance to about one run in thirty. In many inputs that is most of the gap, hence the cap.
_NEAR_VOLUME, _NEAR_DISTANCE = 0.05, 0.6
# Runs are clustered if more than this share have a near neighbour, besides one pair by chance.
_CLUSTERED_SHARE = 0.2
# Runs are joined at this many distances, from well inside the near one up to the typical gap.
_CUTS, _FIRST_CUT = 24, 1 / 8
# Joining stops once all but `_CLUSTERED_SHARE` of the runs are this share of the typical gap from
# other groups, which is judged on a sample of them.
_FAR_ENOUGH, _JUDGED_RUNS = 0.7, 500

# The ends of a two-sided chi-squared test at 1%.
_TEST_QUANTILES = (0.005, 0.995)
# Many residuals make any departure significant, so the ratio must also be large enough to matter.
# Bars that are too wide do less harm, and get more room.
_TOO_NARROW, _TOO_WIDE = 1.3, 1 / 1.5
# A model's weight in a committee falls with this power of its cross-validation error.
_WEIGHT_POWER = 4
# An error of this share of the mean's explains under a tenth of the variance.
_NO_SKILL = 0.95


def _renumbered(labels: Array) -> Array:
    """Number the groups in the order of their first rows."""
    _, first, inverse = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse.ravel()]


def _is_usable(groups: Array) -> bool:
    return bool(np.bincount(groups).max() <= _LARGEST_GROUP * len(groups))


def _group_by_shared_values(U: Array, P: Array) -> Array | None:
    """Find families of runs that differ in a few inputs, as in Morris and Saltelli designs.

    On a grid, runs share values no more often than they do once each column is shuffled. Nor
    are there families if the region's points P share as many values with the runs, as in a sweep
    whose shapes are the only ones of interest.
    """
    n, rng = len(U), as_rng(None)
    is_tied = [1 < len(np.unique(column)) < n for column in U.T]
    tied = list(U.T[is_tied])
    if not tied:
        return None
    shared, chance = np.zeros((2, n, n), dtype=np.int16)
    for column in sorted(
        tied, key=lambda column: column[:_SORTING_ROWS].round(_SORTING_DECIMALS).tolist()
    ):
        shuffled = rng.permutation(column)
        shared += column[:, None] == column
        chance += shuffled[:, None] == shuffled
    matches = np.zeros((len(P), n), dtype=np.int16)
    for values, column in zip(P.T[is_tied], tied, strict=True):
        matches += np.abs(values[:, None] - column) < _SAME_VALUE
    in_region = int(np.quantile(matches.max(axis=1), _CLUSTERED_SHARE))
    for count in range(in_region + 1, min(len(tied), _MOST_SHARED_VALUES) + 1):
        pairs, expected = ((np.count_nonzero(m >= count) - n) / 2 for m in (shared, chance))
        margin = _CHANCE_SDS * np.sqrt(expected) + _EXTRA_PAIRS_PER_RUN * n
        if pairs > _OVER_CHANCE * expected + margin:
            groups = csgraph.connected_components(csr_array(shared >= count), directed=False)[1]
            if _is_usable(groups):
                return np.asarray(groups)
    return None


def _group_by_distance(U: Array, P: Array) -> Array | None:
    """Join near runs by single linkage, if many lie far nearer to another than the probes P do.

    A run that is left out should be about as far from the rest as a point of the region is.
    """
    P = np.clip(P, U.min(axis=0), U.max(axis=0))
    steps = P - U[cdist(P, U).argmin(axis=1)]
    gaps = np.linalg.norm(steps, axis=1)
    # A region of a few shapes has only the dimensions in which it leaves the runs.
    leaves = (np.abs(steps) > _SAME_VALUE).mean(axis=0) > _CLUSTERED_SHARE
    n, d = len(U), max(int(leaves.sum()), 1)
    typical = np.median(gaps[gaps > 0]) if gaps.any() else 0.0
    distances = pdist(U)
    D = squareform(distances)
    np.fill_diagonal(D, np.inf)
    near = typical * min(_NEAR_DISTANCE, _NEAR_VOLUME ** (1 / d))
    if np.mean(D.min(axis=1) < near) <= _CLUSTERED_SHARE + 2 / n:
        return None
    tree, best = hierarchy.linkage(distances, "single"), None
    rows = slice(0, n, n // _JUDGED_RUNS + 1)
    for cut in np.geomspace(_FIRST_CUT * near, typical, _CUTS):
        groups = hierarchy.fcluster(tree, cut, "distance") - 1
        if not _is_usable(groups):
            break
        best = groups
        apart = np.where(groups[rows, None] == groups, np.inf, D[rows]).min(axis=1)
        most_are_far = np.quantile(apart, _CLUSTERED_SHARE) >= _FAR_ENOUGH * typical
        if most_are_far and apart.min() >= near / 2:
            break
    return best


def group_runs(X: Array, region: Region, probes: Array | None = None) -> Array:
    """Label each run, so that replicates share a label and so do the runs of a cluster.

    `probes` are `PROBES` points of the region, if those are at hand.
    """
    labels = _renumbered(region.to_unit(X))
    distinct = X[np.unique(labels, return_index=True)[1]]
    if len(distinct) < _LEAST_RUNS:
        return labels
    P = region.points(PROBES, as_rng(None)) if probes is None else probes
    clusters = _group_by_shared_values(region.to_unit(distinct), region.to_unit(P))
    if clusters is None:
        clusters = _group_by_distance(region.coordinates(distinct), region.coordinates(P))
    return labels if clusters is None else _renumbered(clusters[labels])


def committee_weights(errors: Array) -> Array:
    """Return weights that sum to 1, for models with these cross-validation errors."""
    weights = ((errors.min() + TINY) / (errors + TINY)) ** _WEIGHT_POWER
    return weights / weights.sum()


def error_bars(standardised: Array, count: int, source: str) -> list[Finding]:
    """Test whether `count` independent standardised residuals are clearly too large or small."""
    ratio = rms(standardised)
    low, high = np.sqrt(stats.chi2.ppf(_TEST_QUANTILES, count) / count)
    if ratio > max(high, _TOO_NARROW):
        return [kinds.OVERCONFIDENT(ratio, source=source)]
    if ratio < min(low, _TOO_WIDE):
        return [kinds.UNDERCONFIDENT(ratio, source=source)]
    return []


def no_skill(rmse: float, y: Array, holdout: Array | None = None) -> Finding | None:
    """Return a finding if the model predicts hardly better than the mean of y would."""
    deviations = ((y if holdout is None else np.concatenate([y, holdout])) - y.mean(axis=0)).ravel()
    baseline = np.sqrt(deviations @ deviations / (len(deviations) - 1))
    if rmse < _NO_SKILL * baseline:
        return None
    return kinds.NO_SKILL(rmse, baseline=float(baseline))
