"""Finds the runs that must leave together, lest their likeness flatter cross-validation."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.sparse import csgraph, csr_array
from scipy.spatial.distance import cdist, pdist, squareform

from gp_planning._base import kinds
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._gp.problem import Problem
from gp_planning.space._region import Region

# Among fewer distinct runs, a cluster cannot be told from chance.
_LEAST_RUNS = 12
# No group may hold more than this share of the runs, or the rest would be another design.
_LARGEST_GROUP = 1 / 4
# Columns are shuffled in the order of their first values, rounded, so that no answer depends on
# the user's order or units.
_SORTING_ROWS, _SORTING_DECIMALS = 8, 6
# Each number of shared values takes a pass over all pairs of runs, so the search stops here.
_MOST_SHARED_VALUES = 50
# Families show as this many times the pairs that chance gives, and this many more for each run.
_OVER_CHANCE, _EXTRA_PAIRS_PER_RUN = 5, 1 / 4
# Enough points for the median distance from the region to the runs.
_REGION_POINTS = 256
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


def _in_order(labels: Array) -> Array:
    """The same groups, numbered by their first row."""
    _, first, inverse = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse.ravel()]


def _is_usable(groups: Array) -> bool:
    return bool(np.bincount(groups).max() <= _LARGEST_GROUP * len(groups))


def _by_shared_values(U: Array) -> Array | None:
    """Families of runs that differ in a few inputs, as in Morris and Saltelli designs.

    On a grid, runs share values no more often than they do once each column is shuffled.
    """
    n, rng = len(U), np.random.default_rng(0)
    tied = [column for column in U.T if 1 < len(np.unique(column)) < n]
    if not tied:
        return None
    shared, chance = np.zeros((2, n, n), dtype=np.int16)
    for column in sorted(
        tied, key=lambda column: column[:_SORTING_ROWS].round(_SORTING_DECIMALS).tolist()
    ):
        shuffled = rng.permutation(column)
        shared += column[:, None] == column
        chance += shuffled[:, None] == shuffled
    for count in range(1, min(len(tied), _MOST_SHARED_VALUES) + 1):
        pairs, expected = ((np.count_nonzero(m >= count) - n) / 2 for m in (shared, chance))
        if pairs > _OVER_CHANCE * expected + _EXTRA_PAIRS_PER_RUN * n:
            groups = csgraph.connected_components(csr_array(shared >= count), directed=False)[1]
            if _is_usable(groups):
                return np.asarray(groups)
    return None


def _by_distance(U: Array, region: Region) -> Array | None:
    """A run left out should be about as far from the rest as a point of the region is.

    If many are much nearer, near runs are joined until that holds.
    """
    n, d = len(U), np.count_nonzero(np.ptp(U, axis=0))
    P = region.to_unit(region.points(_REGION_POINTS, np.random.default_rng(0)))
    gaps = cdist(np.clip(P, U.min(axis=0), U.max(axis=0)), U).min(axis=1)
    typical = np.median(gaps[gaps > 0]) if gaps.any() else 0.0
    distances = pdist(U)
    D = squareform(distances)
    np.fill_diagonal(D, np.inf)
    near = typical * min(_NEAR_DISTANCE, _NEAR_VOLUME ** (1 / d))
    if np.mean(D.min(axis=1) < near) <= _CLUSTERED_SHARE + 2 / n:
        return None
    tree, best, rows = (
        hierarchy.linkage(distances, "single"),
        None,
        slice(0, n, n // _JUDGED_RUNS + 1),
    )
    for cut in np.geomspace(_FIRST_CUT * near, typical, _CUTS):
        groups = hierarchy.fcluster(tree, cut, "distance") - 1
        if not _is_usable(groups):
            break
        best = groups
        apart = np.where(groups[rows, None] == groups, np.inf, D[rows]).min(axis=1)
        if (
            np.quantile(apart, _CLUSTERED_SHARE) >= _FAR_ENOUGH * typical
            and apart.min() >= near / 2
        ):
            break
    return best


def group_runs(X: Array, region: Region) -> Array:
    """A label for each run. Replicates share one, and so do the runs of a cluster."""
    U = region.to_unit(X)
    labels = _in_order(U)
    U = U[np.unique(labels, return_index=True)[1]]
    if len(U) < _LEAST_RUNS:
        return labels
    clusters = _by_shared_values(U)
    clusters = _by_distance(U, region) if clusters is None else clusters
    return labels if clusters is None else _in_order(clusters[labels])


def find_groups(problem: Problem) -> tuple[Array, list[Finding]]:
    """The runs' labels, and a finding if some share one."""
    X, region = problem.emulator.X, problem.region
    labels = group_runs(X, region)
    count = int(labels.max()) + 1
    if count == len(labels):
        return labels, []
    are_replicates = count == len(np.unique(region.to_unit(X), axis=0))
    kind = kinds.REPLICATED_DESIGN if are_replicates else kinds.CLUSTERED_DESIGN
    return labels, [kind(count, n_runs=len(labels))]
