"""The groups of inputs that get a Sobol index each, and whether they vary independently."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components

from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._space.failures import whole_region
from gp_planning._space.names import find_column
from gp_planning._space.region import Region

# Two inputs depend on each other if their ranks, or those ranks' distances from the middle, are
# correlated by this much, and by so many standard errors.
_MARKED_CORRELATION = 0.1
_STANDARD_ERRORS = 4.0
_CORRELATION_POINTS = 4096

# The inputs of each group, by name or by number.
StatedGroups = Mapping[str, Sequence[str | int]]


def read_groups(given: Any) -> StatedGroups:
    remedy = 'Pass a list of inputs under each name, as in {"geometry": ["span", "chord"]}.'
    if not isinstance(given, Mapping):
        raise PlanningError(f"groups={given!r} is no mapping. {remedy}")
    groups = {}
    for name, members in given.items():
        is_a_list = isinstance(members, Iterable) and not isinstance(members, str)
        groups[name] = list(members) if is_a_list else [members]
        if not isinstance(name, str) or not groups[name]:
            raise PlanningError(f"The group {name!r} has no name or no inputs. {remedy}")
    return groups


def _seen_links(region: Region) -> Array:
    """Find which pairs of inputs depend on each other among points of the region, (d, d)."""
    links = np.zeros((region.n_inputs, region.n_inputs), dtype=bool)
    if region.sample is None and region.constraint is None:
        return links
    X = region.points(_CORRELATION_POINTS, as_rng(None))[:, region.varies]
    n, d = X.shape
    ranks = stats.rankdata(X, axis=0) / n - 0.5
    terms = np.hstack([ranks, np.abs(ranks)])
    terms = (terms - terms.mean(axis=0)) / (terms.std(axis=0) + TINY)
    sizes = np.abs(terms.T @ terms / n).reshape(2, d, 2, d).max(axis=(0, 2)) * (1 - np.eye(d))
    least = max(_MARKED_CORRELATION, _STANDARD_ERRORS / np.sqrt(n))
    links[np.ix_(region.varies, region.varies)] = sizes > least
    return links


def _own_links(region: Region) -> Array:
    """Find the pairs that a copula, a mixture or a sample ties, but no constraint: (d, d)."""
    whole = whole_region(region)
    links = np.eye(region.n_inputs, dtype=bool) if whole.sample is None else _seen_links(whole)
    if whole.copula is not None:
        links |= whole.copula.links
    for mixture in whole.mixtures:
        links[np.ix_(mixture.axes, mixture.axes)] = True
    return np.asarray(links & ~np.eye(region.n_inputs, dtype=bool))


def index_groups(region: Region, stated: StatedGroups) -> dict[str, list[int]]:
    """Name each group and list its inputs: the stated groups in order, and then the rest by column.

    Inputs that are tied together share a group, whose name then joins those of its parts.
    """
    parts: list[tuple[str, list[int]]] = []
    for name, members in stated.items():
        try:
            parts.append((name, sorted({find_column(one, region.labels) for one in members})))
        except PlanningError as error:
            raise PlanningError(f"The group {name!r} has no such input: {error}") from None
    taken = [axis for _, axes in parts for axis in axes]
    if len(set(taken)) < len(taken):
        twice = region.labels[max(taken, key=taken.count)]
        raise PlanningError(f"{twice} is in two groups. Put it in one.")
    rest = [(label, [axis]) for axis, label in enumerate(region.labels) if axis not in taken]
    if clashes := [label for label, _ in rest if label in stated]:
        raise PlanningError(f"The group {clashes[0]!r} has the name of another input. Rename it.")
    parts, links = parts + rest, _own_links(region)
    for _, axes in parts:
        links[np.ix_(axes, axes)] = True
    component, merged = connected_components(links)[1], dict[int, list[tuple[str, list[int]]]]()
    for part in parts:
        merged.setdefault(component[part[1][0]], []).append(part)
    return {
        " + ".join(name for name, _ in own): [axis for _, axes in own for axis in axes]
        for own in merged.values()
    }


def dependent_inputs(region: Region, groups: Iterable[list[int]]) -> list[str]:
    """Name the inputs that depend on one of another group, or whose ties leave only one group."""
    links, group_of = _seen_links(region) | _own_links(region), np.zeros(region.n_inputs)
    for number, axes in enumerate(groups):
        group_of[axes] = number
    if np.ptp(group_of[region.varies]):
        links &= group_of != group_of[:, None]
    return region.labels_where(np.asarray(links.any(axis=0)))
