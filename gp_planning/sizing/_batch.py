"""Corollary 1 for thousands of product kernels at once.

An input's eigenvalues are smooth in its log length scale, so a few dozen solutions and a spline
serve every draw. The products are then enumerated for many draws together.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from gp_planning._base.types import Array
from gp_planning.emulator import Form
from gp_planning.spectra._axis import Axis, AxisSpectrum, decay_power, form_kernel

# Length scales that the tables cover, on the unit cube. Longer ones act as the longest.
_SHORTEST, _LONGEST = 5e-4, 1e6
_MAX_TERMS = 4096
_MAX_ENTRIES = 2_000_000


@dataclass(frozen=True, eq=False)
class EigenvalueTable:
    """One smoothness's log tails against log length scale. `cut` says that more follow.

    Differences of interpolated tails sum to 1 exactly, which interpolated eigenvalues would not.
    """

    spline: CubicSpline
    cut: bool

    @property
    def shortest(self) -> float:
        return float(np.exp(self.spline.x[0]))

    def eigenvalues(self, lengths: Array, least: float) -> Array:
        """Shape (terms, draws), down to about `least` times the largest."""
        logs = np.log(np.minimum(lengths, _LONGEST))
        shortest = -np.diff(np.exp(self.spline(logs.min())), prepend=1.0)
        terms = int(np.count_nonzero(shortest > least * shortest[0] / 3)) + 1
        part = CubicSpline.construct_fast(self.spline.c[:, :, :terms], self.spline.x)
        return -np.diff(np.ascontiguousarray(np.exp(part(logs)).T), axis=0, prepend=1.0)


def make_table(form: Form, axis: int, lengths: Array, tail: float) -> EigenvalueTable | None:
    """A table for one input's family and smoothness, over those `lengths` that can be resolved."""
    low, high = np.log(np.clip([lengths.min(), lengths.max()], _SHORTEST, _LONGEST)) + [-0.05, 0.05]
    # Far beyond the region's width the logarithms are straight lines, so knots can thin out.
    ends = np.arcsinh(np.array([low, high]) / 3)
    knots = 3 * np.sinh(np.linspace(ends[0], ends[1], max(int(np.ptp(ends) / 0.06), 4)))
    decays: list[AxisSpectrum] = []
    for knot in knots[::-1]:
        one = replace(form, lengthscales=np.exp([knot]), shape=form.shape[axis])
        decay = Axis(form_kernel(one, 0), power=decay_power(one, 0)).decay(tail)
        if decay.error > 0.05:
            break
        decays.insert(0, decay)
    if len(decays) < 4:
        return None
    terms = len(decays[0].above(1e-7 * tail * decays[0].head[0], _MAX_TERMS)) + 1
    ranks = 1 + np.arange(min(terms, _MAX_TERMS))
    logs = np.log(np.maximum([decay.tails(ranks) for decay in decays], 1e-16))
    return EigenvalueTable(CubicSpline(knots[-len(decays) :], logs), terms > _MAX_TERMS)


def _enumerate(
    tables: list[EigenvalueTable], lengths: Array, least: Array
) -> tuple[Array, Array, Array] | None:
    """Each draw's products above `least` times its largest: owners, values over that threshold,
    and the thresholds. None if they are too many, or run off a table."""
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
    """The bound for each row of `lengths`, NaN if it is too large, and the threshold it needed.

    `least` is a first guess at the smallest eigenvalue needed, relative to the largest.
    """
    sizes, needed = np.full(len(lengths), np.nan), np.full(len(lengths), np.nan)
    stack = [(np.arange(len(lengths)), least)]
    while stack:
        rows, least = stack.pop()
        found = _enumerate(tables, lengths[rows], np.full(len(rows), least))
        if found is None:
            stack += [
                (part, least) for part in np.array_split(rows, 4) if 0 < len(part) < len(rows)
            ]
            continue
        owners, values, thresholds = found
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
        bounds = np.searchsorted(keys, np.arange(len(rows) + 1))
        stops = np.searchsorted(sums, sums[bounds[:-1]] + np.maximum(spare, 0), "right") - 1
        stops = np.minimum(stops, bounds[1:])
        sizes[rows[done]] = (counts - (stops - bounds[:-1]))[done]
        needed[rows[done]] = (
            least * np.append(1.0, ordered)[np.where(stops > bounds[:-1], stops, 0)][done]
        )
        if not done.all() and least > 1e-15:
            stack.append((rows[~done], least / 3))
    return sizes, needed
