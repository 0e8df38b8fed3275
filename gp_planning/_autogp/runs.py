"""What the search must know of the runs: which are copies, and where the output stops."""

from decimal import Decimal

import numpy as np
from scipy.spatial import KDTree

from gp_planning._base.types import Array
from gp_planning._gp.censoring import CENSORING_SLACK

# Rounding that moved a value by more than this share of its range has made another run.
_MOST_ROUNDING = 0.01
# A run's copies are looked for among this many of its nearest neighbours.
_NEIGHBOURS = 4
# A rounded value keeps this many digits, of its own or of its range, or it is just a round number.
_LEAST_DIGITS = 3
# Values that differ by this share of their size have only been through other arithmetic.
_LAST_DIGITS = 1e-11
# A limit shows as at least this many runs at the least or the greatest output, and over this many
# times as many as share any value in between, which rounding or a grid can make them do.
_LEAST_TIES, _OVER_OTHER_TIES = 3, 2
# Two runs are enough if no others agree, and the next few outputs lie this many times farther apart
# than the closest two do. Rounding then seldom makes such a pair.
_NEXT, _CLEAR_PAIR = 3, 6
# A pair that lies this share of the range from the rest is more likely a mark of failure.
_FAR_PAIR = 0.5
# The next output must be this many times farther off than rounding, or it only spans many decades.
_CLEAR_GAP = 1e3
# Runs are ranked by the fraction of a smooth sum times this, which is as good as random, and is
# moved neither by rounding error nor by the order of the rows or the columns.
_SCRAMBLE = 997.0


def _on_the_cube(runs: Array) -> Array:
    spans = np.ptp(runs, axis=0)
    return (runs - runs.min(axis=0)) / np.where(spans, spans, 1.0)


def _last_place(value: float) -> float:
    """The worth of the last digit that the value needs when it is written out."""
    return 10.0 ** int(Decimal(repr(value)).normalize().as_tuple().exponent)


def _is_rounded(value: float, other: float, span: float) -> bool:
    """Whether `value` is what is left of the other with fewer digits, or in single precision."""
    coarsest = max(
        10 ** np.floor(np.log10(abs(other) + 1e-300) + 1 - _LEAST_DIGITS), span / 10**_LEAST_DIGITS
    )
    slack = min(_last_place(value), coarsest) / 2 + _LAST_DIGITS * abs(other)
    return bool(abs(value - other) <= slack) or value == float(np.float32(other))


def rounded_copies(X: Array, y: Array) -> tuple[int, ...]:
    """The rows that differ from another only by rounding. The one with most digits is not listed.

    A model that is nearly exact would take the difference for a very steep slope.
    """
    table = np.column_stack([X, y])
    runs, site = np.unique(table, axis=0, return_inverse=True)
    U, spans = _on_the_cube(runs), np.ptp(runs, axis=0)
    near = KDTree(U).query(U, _NEIGHBOURS + 1, p=np.inf, distance_upper_bound=_MOST_ROUNDING)[1]
    is_copy = np.zeros(len(runs), dtype=bool)
    for i, place in np.argwhere((near < len(runs)) & (near > np.arange(len(runs))[:, None])):
        j = near[i, place]
        pairs = np.column_stack([runs[i], runs[j], spans])[runs[i] != runs[j]].tolist()
        with np.errstate(over="ignore"):
            lost = np.array([(_is_rounded(a, b, s), _is_rounded(b, a, s)) for a, b, s in pairs])
        if lost.any(axis=1).all() and not (is_copy[i] or is_copy[j]):
            is_copy[i if lost[:, 0].sum() > lost[:, 1].sum() else j] = True
    return tuple(np.flatnonzero(is_copy[site.ravel()]).tolist())


def find_limits(X: Array, y: Array) -> tuple[float, float] | None:
    """The least and the greatest output if runs pile up there, and else infinity or None."""
    values = np.sort(np.unique(np.column_stack([X, y]), axis=0)[:, -1])
    slack = CENSORING_SLACK * np.ptp(values)
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > slack)
    counts, gaps = np.diff(starts, append=len(values)), np.diff(values)[starts[1:] - 1]
    others = counts[1:-1].max(initial=0)

    def is_a_limit(end: int) -> bool:
        is_a_pair = others == 1 and counts[end] == 2
        is_a_pair &= (gaps[::-1] if end else gaps)[:_NEXT].mean() > _CLEAR_PAIR * gaps.min()
        is_a_pair &= gaps[end] < _FAR_PAIR * gaps.sum()
        is_a_pile = counts[end] >= max(_LEAST_TIES, _OVER_OTHER_TIES * others + 1)
        return bool((is_a_pair or is_a_pile) and gaps[end] > _CLEAR_GAP * slack)

    at_low, at_high = is_a_limit(0), is_a_limit(-1)
    if not (at_low or at_high):
        return None
    return float(values[0]) if at_low else -np.inf, float(values[-1]) if at_high else np.inf


def distinct_rows(X: Array, y: Array, most: int) -> Array:
    """Up to `most` rows without copies, which would pass for proof that there is no noise.

    The extreme outputs are always among them, since the output's scales must suit every run.
    """
    runs, rows = np.unique(np.column_stack([X, y]), axis=0, return_index=True)
    ranks = _SCRAMBLE * (np.sqrt(1 + _on_the_cube(runs)) - 1).sum(axis=1) % 1
    rows = rows[np.argsort(ranks, kind="stable")]
    is_extreme = np.isin(np.arange(len(rows)), [y[rows].argmin(), y[rows].argmax()])
    return np.asarray(rows[np.sort(np.argsort(~is_extreme, kind="stable")[:most])])


def distinct_runs(X: Array, y: Array, most: int) -> tuple[Array, Array]:
    rows = distinct_rows(X, y, most)
    return X[rows], y[rows]
