"""Corollary 1 for thousands of product kernels at once.

An input's eigenvalues are smooth in its log length scale, so a few dozen solutions and a spline
serve every draw. The products are then enumerated for many draws together.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from gp_planning._base.types import Array
from gp_planning._theory.eigensolvers.protocol import LEAST_EIGENVALUE
from gp_planning._theory.eigensolvers.univariate import Axis, AxisSpectrum, decay_power, form_kernel
from gp_planning.emulator import Form

# Length scales that the tables cover, on the unit cube. Longer ones act as the longest.
_SHORTEST, _LONGEST = 5e-4, 1e6
# Eigenvalues per input, and products at a time. A draw that needs more gets a solver of its own.
_MAX_TERMS, _MAX_ENTRIES = 4096, 2_000_000
# A table reaches this far past the draws, as a logarithm, so that even equal draws span a range.
_MARGIN = 0.05
# Knots are even in arcsinh(log length / `_KNOT_SCALE`), and so thin out far from the region's
# width, where the logarithms are nearly straight lines.
_KNOT_SCALE, _KNOT_SPACING = 3, 0.06
# A cubic takes four knots.
_LEAST_KNOTS = 4
# A table ends at the first length scale whose tail has a larger relative error than this.
_MOST_ERROR = 0.05
# A table holds eigenvalues down to this share of the tail, relative to the largest. It would take
# ten million smaller ones to make up that tail.
_DEPTH = 1e-7
# Tails are held at least this large, so that they have a logarithm.
_LEAST_LOGGED_TAIL = 1e-16
# The shortest length sets how many terms every draw gets, so they run this factor past the need.
_TERM_SLACK = 3
# Draws with too many products are split into this many parts.
_PARTS = 4
# Draws with too few try again with a threshold this many times lower.
_THRESHOLD_STEP = 3


@dataclass(frozen=True, eq=False)
class EigenvalueTable:
    """A spline of log tails against log length scale, for one family and smoothness.

    `cut` says that more terms follow than it holds. Differences of interpolated tails sum to 1
    exactly, which interpolated eigenvalues would not.
    """

    spline: CubicSpline
    cut: bool

    @property
    def shortest(self) -> float:
        return float(np.exp(self.spline.x[0]))

    def eigenvalues(self, lengths: Array, least: float) -> Array:
        """Interpolate the eigenvalues (terms, draws), down to about `least` times the largest."""
        logs = np.log(np.minimum(lengths, _LONGEST))
        shortest = -np.diff(np.exp(self.spline(logs.min())), prepend=1.0)
        terms = int(np.count_nonzero(shortest > least * shortest[0] / _TERM_SLACK)) + 1
        part = CubicSpline.construct_fast(self.spline.c[:, :, :terms], self.spline.x)
        return -np.diff(np.ascontiguousarray(np.exp(part(logs)).T), axis=0, prepend=1.0)


def make_table(form: Form, axis: int, lengths: Array, tail: float) -> EigenvalueTable | None:
    """Tabulate one input's tails over the range of `lengths`, as far as that can be resolved."""
    logs = np.log(np.clip([lengths.min(), lengths.max()], _SHORTEST, _LONGEST))
    ends = np.arcsinh((logs + [-_MARGIN, _MARGIN]) / _KNOT_SCALE)
    n_knots = max(int(np.ptp(ends) / _KNOT_SPACING), _LEAST_KNOTS)
    knots = _KNOT_SCALE * np.sinh(np.linspace(ends[0], ends[1], n_knots))
    spectra: list[AxisSpectrum] = []
    for knot in knots[::-1]:
        univariate = replace(form, lengthscales=np.exp([knot]), shape=form.shape[axis])
        spectrum = Axis(form_kernel(univariate, 0), power=decay_power(univariate, 0)).spectrum(tail)
        if spectrum.error > _MOST_ERROR:
            break
        spectra.insert(0, spectrum)
    if len(spectra) < _LEAST_KNOTS:
        return None
    terms = len(spectra[0].above(_DEPTH * tail * spectra[0].head[0], _MAX_TERMS)) + 1
    ranks = 1 + np.arange(min(terms, _MAX_TERMS))
    logs = np.log(np.maximum([spectrum.tails(ranks) for spectrum in spectra], _LEAST_LOGGED_TAIL))
    return EigenvalueTable(CubicSpline(knots[-len(spectra) :], logs), terms > _MAX_TERMS)


def _enumerate(
    tables: list[EigenvalueTable], lengths: Array, least: Array
) -> tuple[Array, Array, Array] | None:
    """List each draw's products of eigenvalues above `least` (draws,) times its largest.

    Gives the draw that owns each product, the product over that draw's threshold, and the
    thresholds (draws,). Gives None if the products are too many, or run off a table.
    """
    owners, values, thresholds = np.arange(len(least)), 1 / least, least.copy()
    for axis in np.argsort(-np.median(lengths, axis=0)):
        eigenvalues = tables[axis].eigenvalues(lengths[:, axis], least.min())
        thresholds *= eigenvalues[0]
        parts, base, total = [(owners, values)], values, len(values)
        for ratios in eigenvalues[1:] / eigenvalues[0]:
            products = base * ratios[owners]
            keep = np.flatnonzero(products >= 1)
            owners, base, total = owners[keep], base[keep], total + len(keep)
            if total > _MAX_ENTRIES:
                return None
            if not len(keep):
                break
            parts.append((owners, products[keep]))
        else:
            if tables[axis].cut and len(eigenvalues) == _MAX_TERMS:
                return None
        owners, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    return owners, values, thresholds


def batch_sizes(
    tables: list[EigenvalueTable], lengths: Array, tail: float, least: float
) -> tuple[Array, Array]:
    """Apply Corollary 1 to each row of `lengths` (draws, d), with a table for each column.

    Gives the bounds, which are NaN where too large, and the smallest eigenvalue that each needed,
    relative to its largest. `least` is a first guess at that.
    """
    sizes, needed = np.full(len(lengths), np.nan), np.full(len(lengths), np.nan)
    stack = [(np.arange(len(lengths)), least)]
    while stack:
        rows, least = stack.pop()
        products = _enumerate(tables, lengths[rows], np.full(len(rows), least))
        if products is None:
            stack += [
                (part, least) for part in np.array_split(rows, _PARTS) if 0 < len(part) < len(rows)
            ]
            continue
        owners, values, thresholds = products
        counts = np.bincount(owners, minlength=len(rows))
        # How much of the smallest products each draw can do without, in units of its threshold.
        spare = np.bincount(owners, values, len(rows)) - (1 - tail) / thresholds
        done = spare >= 0
        small = values <= spare[owners]
        owners, values = owners[small], values[small]
        # One sort of one key orders by owner and then by value.
        keys = np.sort(owners + 1 - 0.5 / values)
        ordered = 0.5 / (1 - keys % 1)
        sums = np.append(0.0, np.cumsum(ordered))
        starts = np.searchsorted(keys, np.arange(len(rows) + 1))
        stops = np.searchsorted(sums, sums[starts[:-1]] + np.maximum(spare, 0), "right") - 1
        stops = np.minimum(stops, starts[1:])
        sizes[rows[done]] = (counts - (stops - starts[:-1]))[done]
        needed[rows[done]] = (
            least * np.append(1.0, ordered)[np.where(stops > starts[:-1], stops, 0)][done]
        )
        if not done.all() and least > LEAST_EIGENVALUE:
            stack.append((rows[~done], least / _THRESHOLD_STEP))
    return sizes, needed
