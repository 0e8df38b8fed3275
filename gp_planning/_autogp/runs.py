"""Prepares the runs for a search: copies, censoring, subsets, pooling and a canonical form."""

from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
from scipy.spatial import KDTree

from gp_planning._autogp.member import Censoring, Member
from gp_planning._autogp.scales import InputScale, quantise
from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._gp.censoring import CENSORING_SLACK, censoring_sides
from gp_planning._gp.replicates import DistinctPoints

# Rounding that moved a value by more than this share of its range has made another run.
_MOST_ROUNDING = 0.01
# A run's copies are looked for among this many of its nearest neighbours.
_NEIGHBOURS = 4
# A rounded value keeps this many digits, of its own or of its range, or it is just a round number.
_LEAST_DIGITS = 3
# Values that differ by this share of their size have only been through other arithmetic.
_LAST_DIGITS = 1e-11

# Censoring shows as at least this many runs at the least or the greatest output,
_LEAST_TIES = 3
# and over this many times as many as share any value in between, as rounding or a grid may cause.
_OVER_OTHER_TIES = 2
# Two runs are enough if no others agree, and the mean of so many gaps to the next outputs
_NEXT_GAPS = 3
# is this many times the least gap. Rounding then seldom makes such a pair.
_CLEAR_PAIR = 6
# A pair that lies this share of the range from the rest is more likely a mark of failure.
_FAR_PAIR = 0.5
# The next output must be this many times farther off than rounding, or it only spans many decades.
_CLEAR_GAP = 1e3

# Runs are ranked by the fraction of a smooth sum times this, which is as good as random, and is
# moved neither by rounding error nor by the order of the rows or the columns.
_SCRAMBLE = 997.0

# Stated noise fixes its own level as firmly as this many replicates would, to about 2%.
_STATED_DOF = 1000.0
# A run that is stated to be exact gets this share of the output's variance as noise.
_LEAST_STATED = 1e-12


def _to_unit_cube(runs: Array) -> Array:
    spans = np.ptp(runs, axis=0)
    return (runs - runs.min(axis=0)) / np.where(spans, spans, 1.0)


def _last_place(value: float) -> float:
    """Return the place value of the last digit that is needed to write this number."""
    return 10.0 ** int(Decimal(repr(value)).normalize().as_tuple().exponent)


def _is_rounded(value: float, other: float, span: float) -> bool:
    """Say whether `value` is the other with fewer digits, or in single precision."""
    coarsest = max(
        10 ** np.floor(np.log10(abs(other) + TINY) + 1 - _LEAST_DIGITS), span / 10**_LEAST_DIGITS
    )
    slack = min(_last_place(value), coarsest) / 2 + _LAST_DIGITS * abs(other)
    return bool(abs(value - other) <= slack) or value == float(np.float32(other))


def rounded_copies(X: Array, y: Array) -> tuple[int, ...]:
    """Find the rows that differ only by rounding from another, which has more digits.

    A model that is nearly exact would take the difference for a very steep slope.
    """
    runs, run_of_row = np.unique(np.column_stack([X, y]), axis=0, return_inverse=True)
    U, spans = _to_unit_cube(runs), np.ptp(runs, axis=0)
    near = KDTree(U).query(U, _NEIGHBOURS + 1, p=np.inf, distance_upper_bound=_MOST_ROUNDING)[1]
    is_copy = np.zeros(len(runs), dtype=bool)
    for i, place in np.argwhere((near < len(runs)) & (near > np.arange(len(runs))[:, None])):
        j = near[i, place]
        pairs = np.column_stack([runs[i], runs[j], spans])[runs[i] != runs[j]].tolist()
        with np.errstate(over="ignore"):
            lost = np.array([(_is_rounded(a, b, s), _is_rounded(b, a, s)) for a, b, s in pairs])
        if lost.any(axis=1).all() and not (is_copy[i] or is_copy[j]):
            is_copy[i if lost[:, 0].sum() > lost[:, 1].sum() else j] = True
    return tuple(np.flatnonzero(is_copy[run_of_row.ravel()]).tolist())


def find_censoring(X: Array, y: Array) -> Censoring | None:
    """Find whether distinct runs pile up at the least or the greatest output."""
    values = np.sort(np.unique(np.column_stack([X, y]), axis=0)[:, -1])
    slack = CENSORING_SLACK * np.ptp(values)
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > slack)
    counts, gaps = np.diff(starts, append=len(values)), np.diff(values)[starts[1:] - 1]
    other_ties = counts[1:-1].max(initial=0)

    def is_censored(ties: int, inward_gaps: Array) -> bool:
        is_a_pair = (
            ties == 2
            and other_ties == 1
            and inward_gaps[:_NEXT_GAPS].mean() > _CLEAR_PAIR * gaps.min()
            and inward_gaps[0] < _FAR_PAIR * gaps.sum()
        )
        is_a_pile = ties >= max(_LEAST_TIES, _OVER_OTHER_TIES * other_ties + 1)
        return bool((is_a_pair or is_a_pile) and inward_gaps[0] > _CLEAR_GAP * slack)

    below, above = is_censored(counts[0], gaps), is_censored(counts[-1], gaps[::-1])
    if not (below or above):
        return None
    return float(values[0]) if below else -np.inf, float(values[-1]) if above else np.inf


def distinct_rows(X: Array, y: Array, most: int) -> Array:
    """Pick up to `most` rows without copies, which would pass for proof that there is no noise.

    The extreme outputs are always among them, since the output's scales must suit every run.
    """
    runs, rows = np.unique(np.column_stack([X, y]), axis=0, return_index=True)
    ranks = _SCRAMBLE * (np.sqrt(1 + _to_unit_cube(runs)) - 1).sum(axis=1) % 1
    rows = rows[np.argsort(ranks, kind="stable")]
    is_extreme = np.isin(np.arange(len(rows)), [y[rows].argmin(), y[rows].argmax()])
    return np.asarray(rows[np.sort(np.argsort(~is_extreme, kind="stable")[:most])])


def distinct_runs(X: Array, y: Array, most: int) -> tuple[Array, Array]:
    rows = distinct_rows(X, y, most)
    return X[rows], y[rows]


def floored_noise(stated: Array, y: Array) -> Array:
    """Keep stated variances above zero, so that runs can be weighted by their reciprocals."""
    return np.maximum(stated, _LEAST_STATED * y.var())


@dataclass(frozen=True, eq=False)
class Replicates:
    """Each distinct point, with the mean `y` of its runs.

    Attributes
    ----------
    squares, cubes
        The sums of those powers of the runs' distances from that mean.
    stated_noise
        The noise variance of each mean, if the user gave that of each run.
    sign
        That of all the runs, of which some may be zero, or else 0.
    """

    X: Array
    y: Array
    counts: Array
    squares: Array
    cubes: Array
    stated_noise: Array | None
    sign: float

    @classmethod
    def of(cls, points: DistinctPoints, y: Array, stated: Array | None) -> "Replicates":
        means, noise = points.means(y), None
        if stated is not None:
            means, noise = points.weighted_means(y, floored_noise(stated, y))
        residuals, sign = y - means[points.of_run], float(y.min() >= 0) - float(y.max() <= 0)
        squares, cubes = points.sums(residuals**2), points.sums(residuals**3)
        return cls(points.X, means, points.counts, squares, cubes, noise, sign)

    @property
    def dof(self) -> float:
        """The degrees of freedom with which the noise is known, before any model is fitted."""
        return float((self.counts - 1).sum()) if self.stated_noise is None else _STATED_DOF

    def squares_about(self, means: Array) -> Array:
        """Sum, at each point, the squared distances of its runs from another mean."""
        return self.squares + self.counts * (self.y - means) ** 2

    def subset(self, most: int) -> "Replicates":
        """Pick up to so many of the points, in an order that their values give."""
        rows = distinct_rows(self.X, self.y, most)
        return replace(
            self,
            X=self.X[rows],
            y=self.y[rows],
            counts=self.counts[rows],
            squares=self.squares[rows],
            cubes=self.cubes[rows],
            stated_noise=None if self.stated_noise is None else self.stated_noise[rows],
        )


@dataclass(frozen=True, eq=False)
class CanonicalForm:
    """Shows the committee the same runs whatever their units, column order or last digits.

    A fit with many hyperparameters can turn a rounding error into another model. So the inputs are
    put in an order that the runs give, the outputs are divided by their range, which is `unit`,
    and all values are rounded.
    """

    user_input_scale: InputScale
    user_censoring: Censoring | None
    unit: float

    @classmethod
    def of(
        cls, X: Array, y: Array, input_scale: InputScale, censoring: Censoring | None
    ) -> "CanonicalForm":
        """Order the columns by their covariance with the output."""
        U, unit = input_scale.to_unit(X), float(np.ptp(y))
        covariances = quantise(np.abs((y - y.mean()) @ U) / unit + 1)
        tie_breaks = quantise(np.sqrt(1 + np.arange(len(U))) @ U / len(U))
        return cls(input_scale.reordered(np.lexsort((tie_breaks, -covariances))), censoring, unit)

    @property
    def input_scale(self) -> InputScale:
        return replace(self.user_input_scale, is_quantised=True)

    @property
    def censoring(self) -> Censoring | None:
        if self.user_censoring is None:
            return None
        ends = np.array(self.user_censoring) / self.unit
        is_finite = np.isfinite(ends)
        ends[is_finite] = quantise(np.where(np.abs(ends) < CENSORING_SLACK, 0.0, ends)[is_finite])
        return float(ends[0]), float(ends[1])

    def runs(self, X: Array, y: Array) -> tuple[Array, Array]:
        values, side = quantise(y / self.unit), censoring_sides(y, self.user_censoring)
        if (censoring := self.censoring) is not None:
            values[side < 0], values[side > 0] = censoring
        return X, values

    def restore(self, member: Member) -> Member:
        """Turn a member of the canonical runs into one of the user's."""
        scale, unit = member.box_cox, self.unit
        user_ends = dict(zip(self.censoring or (), self.user_censoring or (), strict=True))
        box_cox = replace(
            scale,
            origin=user_ends.get(scale.origin, unit * scale.origin),
            unit=unit * scale.unit,
            least=unit * scale.least,
            most=unit * scale.most,
        )
        censoring = None if member.censoring is None else self.user_censoring
        return Member(member.profile, member.parameters, self.user_input_scale, box_cox, censoring)
