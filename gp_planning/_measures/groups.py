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

_LEAST_RUNS = 12


def _in_order(labels: Array) -> Array:
    """The same groups, numbered by their first row."""
    _, first, inverse = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse.ravel()]


def _is_usable(groups: Array) -> bool:
    return bool(np.bincount(groups).max() <= len(groups) / 4)


def _by_shared_values(U: Array) -> Array | None:
    """Families of runs that differ in a few inputs, as in Morris and Saltelli designs.

    On a grid, runs share values no more often than they do once each column is shuffled.
    """
    n, rng = len(U), np.random.default_rng(0)
    tied = [column for column in U.T if 1 < len(np.unique(column)) < n]
    if not tied:
        return None
    shared, chance = np.zeros((2, n, n), dtype=np.int16)
    for column in sorted(tied, key=lambda column: column[:8].round(6).tolist()):
        shuffled = rng.permutation(column)
        shared += column[:, None] == column
        chance += shuffled[:, None] == shuffled
    for count in range(1, min(len(tied), 50) + 1):
        pairs, expected = ((np.count_nonzero(m >= count) - n) / 2 for m in (shared, chance))
        if pairs > 5 * expected + n / 4:
            groups = csgraph.connected_components(csr_array(shared >= count), directed=False)[1]
            if _is_usable(groups):
                return np.asarray(groups)
    return None


def _by_distance(U: Array, region: Region) -> Array | None:
    """A run left out should be about as far from the rest as a point of the region is.

    If many are much nearer, near runs are joined until that holds.
    """
    n, d = len(U), np.count_nonzero(np.ptp(U, axis=0))
    P = region.to_unit(region.points(256, np.random.default_rng(0)))
    gaps = cdist(np.clip(P, U.min(axis=0), U.max(axis=0)), U).min(axis=1)
    typical = np.median(gaps[gaps > 0]) if gaps.any() else 0.0
    distances = pdist(U)
    D = squareform(distances)
    np.fill_diagonal(D, np.inf)
    # By chance about one run in thirty has a neighbour this near.
    reach = typical * min(0.6, 0.05 ** (1 / d))
    if np.mean(D.min(axis=1) < reach) <= 0.2 + 2 / n:
        return None
    tree, best, rows = hierarchy.linkage(distances, "single"), None, slice(0, n, n // 500 + 1)
    for cut in np.geomspace(reach / 8, typical, 24):
        groups = hierarchy.fcluster(tree, cut, "distance") - 1
        if not _is_usable(groups):
            break
        best = groups
        apart = np.where(groups[rows, None] == groups, np.inf, D[rows]).min(axis=1)
        if np.quantile(apart, 0.2) >= 0.7 * typical and apart.min() >= reach / 2:
            break
    return best


def find_groups(problem: Problem) -> tuple[Array, list[Finding]]:
    """A label for each run. Replicates share one, and so do the runs of a cluster."""
    U = problem.region.to_unit(problem.emulator.X)
    labels = _in_order(U)
    U = U[np.unique(labels, return_index=True)[1]]
    if len(U) >= _LEAST_RUNS:
        clusters = _by_shared_values(U)
        clusters = _by_distance(U, problem.region) if clusters is None else clusters
        labels = labels if clusters is None else _in_order(clusters[labels])
    count = labels.max() + 1
    if count == len(labels):
        return labels, []
    kind = kinds.REPLICATED_DESIGN if count == len(U) else kinds.CLUSTERED_DESIGN
    return labels, [kind(int(count), n_runs=len(labels))]
