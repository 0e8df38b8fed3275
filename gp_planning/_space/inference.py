"""Inferring the inputs' types from the runs: integers, logarithmic spacing, and mixtures."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.types import Array
from gp_planning._space.constraints import SUM_SLACK, Mixture
from gp_planning._space.frames import Declared
from gp_planning._space.region import Region
from gp_planning._space.types import InputType, Integer, Log, Range

# Every single-precision number from this one on is whole, so that it says nothing.
_LARGEST_COUNT = 2.0**23
# People pick round numbers for a few runs by hand, so fewer than this prove no input whole.
_LEAST_WHOLE_RUNS = 8
# Runs that hold this share of all the whole combinations in their box are a coded design.
_CROWDED_GRID = 0.5
# Within one decade, a logarithmic scale differs little from the plain one.
_LEAST_LOG_RATIO = 10
# Log-spaced runs are this many times as likely under a log-uniform distribution as a uniform one.
_LOG_ODDS = 100
# Their logarithms are at most this share as uneven as they are themselves.
_LOG_UNEVENNESS = 0.5
# Columns sum to a constant if their sum varies by less than this share of their own sd, which
# allows for their being rounded.
_SUM_SCATTER = 0.02
# A column is regressed on the others only with this many runs to spare, or any would fit.
_SPARE_RUNS = 3
# This many runs show a spacing or a sum as well as any number.
_EXAMINED_RUNS = 2000


def _is_whole(x: Array) -> bool:
    return bool(np.ptp(x) and not (x % 1).any() and np.abs(x).max() < _LARGEST_COUNT)


def _unevenness(values: Array) -> float:
    """Measure the mean distance of sorted values from evenly spaced ones, on the unit scale."""
    places = (values - values[0]) / (values[-1] - values[0])
    return float(np.abs(places - np.linspace(0, 1, len(values))).mean())


def _is_log_spaced(x: Array) -> bool:
    """Test log-uniform against uniform, by the likelihood ratio and by evenness."""
    x = np.sort(x)
    if x[0] <= 0 or x[-1] < _LEAST_LOG_RATIO * x[0]:
        return False
    # The two ends define both ranges, so only the runs between them are evidence.
    log_odds = np.log((x[-1] - x[0]) / (x[1:-1] * np.log(x[-1] / x[0]))).sum()
    values = np.unique(x)
    is_more_even = _unevenness(np.log(values)) < _LOG_UNEVENNESS * _unevenness(values)
    return bool(log_odds > np.log(_LOG_ODDS) and is_more_even)


def _constant_sum(columns: Array) -> float | None:
    """Find the rows' common sum, as the roundest number that their scatter allows, or None."""
    sums = columns.sum(axis=1)
    total = float(sums.mean())
    scatter = np.abs(sums - total).max()
    is_steady = sums.std() <= _SUM_SCATTER * columns.std(0).max()
    if total <= 0 or scatter > SUM_SLACK * total or not is_steady:
        return None
    rounded = (float(f"{total:.{digits}g}") for digits in range(1, 18))
    return next(number for number in rounded if abs(number - total) <= scatter + 1e-12 * total)


def _mixtures(X: Array, eligible: Array) -> Iterator[Mixture]:
    """Find the sets of `eligible` columns that have a constant sum.

    Each column is regressed on the earlier ones that belong to no mixture. The other shares of its
    own mixture then have coefficients of -1.
    """
    centred, earlier = X - X.mean(axis=0), list[int]()
    for j in np.flatnonzero(eligible & (X.min(axis=0) >= 0) & (np.ptp(X, axis=0) > 0)).tolist():
        if len(earlier) + _SPARE_RUNS >= len(X):
            return
        regressors = centred[:, earlier]
        sds = regressors.std(axis=0)
        coefficients = np.linalg.lstsq(regressors / sds, centred[:, j], rcond=None)[0] / sds
        # An input with a tiny range can get any slope, and would pass for a share unnoticed.
        matters = sds > _SUM_SCATTER * (X[:, j] - regressors @ coefficients).std()
        is_share = (np.abs(coefficients + 1) < 0.5) & matters
        axes = [*np.array(earlier, dtype=int)[is_share].tolist(), j]
        total = _constant_sum(X[:, axes]) if len(axes) > 1 else None
        if total is None:
            earlier.append(j)
        else:
            earlier = [axis for axis in earlier if axis not in axes]
            yield Mixture(tuple(axes), total, all(map(_is_whole, X[:, axes].T)))


def _examined(X: Array) -> Array:
    return X if len(X) <= _EXAMINED_RUNS else X[as_rng(None).permutation(len(X))[:_EXAMINED_RUNS]]


def _type_of(x: Array, ends: Array, is_whole: bool, is_share: bool) -> InputType:
    low, high = ends.tolist()
    is_log = low > 0 and not is_share and _is_log_spaced(x)
    if is_whole and np.ceil(low) < np.floor(high):
        return Integer(np.ceil(low), np.floor(high), is_log)
    return Log(low, high) if is_log else Range(low, high)


def infer_region(
    X: Array,
    names: tuple[str, ...] | None = None,
    declared: Declared = (),
    box: Array | None = None,
    source: str = "the box around the training data",
) -> Region:
    """Infer a region from the runs X (n, d), for the types and the box that are not declared."""
    known = tuple(declared) or (None,) * X.shape[1]
    ends = np.column_stack([X.min(axis=0), X.max(axis=0)]) if box is None else box
    is_open = np.array([input_type is None for input_type in known])
    examined = _examined(X)
    mixtures = [
        mixture
        for mixture in _mixtures(examined, is_open)
        if ends[mixture.axes, 0].sum() < mixture.total < ends[mixture.axes, 1].sum()
    ]
    in_whole_sum = {j: mixture.is_whole for mixture in mixtures for j in mixture.axes}
    is_whole = [in_whole_sum.get(j, _is_whole(x)) for j, x in enumerate(X.T)]
    types = tuple(
        input_type or _type_of(examined[:, j], ends[j], is_whole[j], j in in_whole_sum)
        for j, input_type in enumerate(known)
    )
    typed = {j for j in np.flatnonzero(is_open).tolist() if type(types[j]) is not Range}
    region = Region(
        types,
        source,
        names,
        tuple(mixtures),
        is_guessed=box is None,
        inferred_types=frozenset({*typed, *in_whole_sum}),
    )
    if region.is_movable.any() or not inferred_integers(region):
        return region
    # A few round numbers, or much of a grid of them, are more likely a design than all there is.
    n_distinct, grid = len(np.unique(X, axis=0)), region.all_points
    if n_distinct < _LEAST_WHOLE_RUNS:
        return replace(without_inferred_integers(region), findings=())
    is_factorial = n_distinct == math.prod(len(np.unique(x)) for x in X.T) and X.shape[1] > 1
    is_crowded = grid is not None and n_distinct >= _CROWDED_GRID * len(grid)
    return without_inferred_integers(region) if is_factorial or is_crowded else region


def inferred_integers(region: Region) -> list[int]:
    """List the inputs that are integers only by inference."""
    return sorted(j for j in region.inferred_types if not region.types[j].is_continuous)


def without_inferred_integers(region: Region) -> Region:
    """Make the inferred integers continuous after all, with a finding that says so."""
    integers, types = inferred_integers(region), list(region.types)
    for j in integers:
        continuous = Log if types[j].is_log else Range
        types[j] = continuous(float(types[j].low), float(types[j].high))
    still_inferred = {j for j in region.inferred_types if types[j].is_log or region.in_mixture[j]}
    return replace(
        region,
        types=tuple(types),
        mixtures=tuple(replace(mixture, is_whole=False) for mixture in region.mixtures),
        inferred_types=frozenset(still_inferred),
        findings=(kinds.FULL_GRID(inputs=[region.labels[j] for j in integers]),),
    )


def contradictions(region: Region, X: Array) -> Iterator[Finding]:
    """Yield a finding for each type that the runs plainly show in inputs given as plain ranges."""
    is_ranges = np.array([type(input_type) is Range for input_type in region.types])
    is_ranges &= region.varies & ~region.in_mixture
    if len(X) < _LEAST_WHOLE_RUNS or not is_ranges.any():
        return
    examined = _examined(X)
    # Values such as 300, 350 and 400 are a coarse grid, and no sign of a count.
    is_count = [_is_whole(x) and np.gcd.reduce((x - x.min()).astype(int)) == 1 for x in X.T]
    if whole := region.labels_where(is_ranges & is_count):
        yield kinds.RUNS_ARE_WHOLE(inputs=whole)
    if spaced := region.labels_where(is_ranges & [_is_log_spaced(x) for x in examined.T]):
        yield kinds.RUNS_ARE_LOG_SPACED(inputs=spaced)
    for mixture in _mixtures(examined, is_ranges):
        shares = [region.labels[j] for j in mixture.axes]
        yield kinds.RUNS_ARE_A_MIXTURE(mixture.total, inputs=shares)
