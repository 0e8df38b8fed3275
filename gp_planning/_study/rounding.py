"""Moves points to the values that a template's formats can write, so that the log has those."""

from collections.abc import Sequence

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning._space.mixture import Mixture
from gp_planning._space.region import Region
from gp_planning._space.types import InputType
from gp_planning._study.places import Slot

# Rounding may move a value by this share of its range, which leaves about fifty values to run. On
# a coarser grid, the error between its values would go unmeasured.
_LARGEST_MOVE = 0.01
# Formats are tried at this many values across a range, and as many towards each end and zero.
_PROBES = 200
_TOWARDS = np.geomspace(1e-12, 1, _PROBES)


def _rounded(x: Array, slots: Sequence[Slot]) -> Array:
    """Each format drops digits in turn, so that all of them write the result exactly."""
    values = x.tolist()
    for slot in slots:
        values = [slot.received(value) for value in values]
    return np.array(values, dtype=float)


def _rounded_within(x: Array, one: InputType, slots: Sequence[Slot]) -> Array:
    """Round to the nearest value, or inwards where that one is outside the input's range."""
    found, inwards = _rounded(x, slots), (one.low + one.high) / 2 - x
    for step in _TOWARDS:
        if not (is_out := one.contains(x) & ~one.contains(found)).any():
            break
        found[is_out] = _rounded(one.snap(x + step * inwards)[is_out], slots)
    return found


def _balanced(row: Array, mixture: Mixture, region: Region, slots: list[list[Slot]]) -> Array:
    """The point with what rounding took from a mixture's sum given to a share that can take it."""
    axes = list(mixture.axes)
    for axis in sorted(axes, key=lambda axis: -row[axis]):
        moved = row.copy()
        moved[[axis]] = _rounded(row[[axis]] + mixture.total - row[axes].sum(), slots[axis])
        if mixture.holds(moved[None, axes])[0] and region.types[axis].contains(moved[[axis]])[0]:
            return moved
    return row


def rounded_points(X: Array, region: Region, slots: Sequence[Slot]) -> Array:
    """The (n, d) points as the program will read them."""
    own = [[s for s in slots if s.name == name and s.specification] for name in region.labels]
    found = X.copy()
    for axis, one in enumerate(region.types):
        if own[axis] and not one.is_nominal:
            found[:, axis] = _rounded_within(X[:, axis], one, own[axis])
    for mixture in region.mixtures:
        for i in np.flatnonzero((found != X)[:, mixture.axes].any(axis=1)):
            found[i] = _balanced(found[i], mixture, region, own)
    return found


def _too_coarse(slot: Slot, value: float) -> PlanningError:
    return slot.refusal(
        value,
        f"the program would read {slot.received(value)!r}. Give it more digits or an exponent, as "
        f"in {{{{{slot.name}:.6e}}}}, or no format.",
    )


def _probes(one: InputType) -> Array:
    """Values all over a range, and near its ends and zero, where formats change their form."""
    spread = one.from_unit(np.concatenate([np.arange(_PROBES) * 0.5**0.5 % 1, _TOWARDS]))
    small = np.concatenate([one.low * _TOWARDS, one.high * _TOWARDS])
    return np.concatenate([[one.high, one.low], spread, one.snap(small)])


def check_range(slot: Slot, one: InputType) -> None:
    """Refuse a format that some value of the input overflows, or that rounds it too far."""
    if one.is_nominal and one.support is not None:
        check_values(slot, one.decode(one.support[0]).tolist(), 0.0)
        return
    x = _probes(one)
    if one.low == one.high:
        check_values(slot, [one.low], 0.0)
        return
    read = np.array([slot.received(value) for value in one.decode(x).tolist()])
    moves = np.abs(one.to_unit(read) - one.to_unit(x))
    if not one.is_continuous:
        moves[~one.contains(_rounded_within(x, one, [slot]))] = np.inf
    if moves.max() > _LARGEST_MOVE:
        raise _too_coarse(slot, float(x[moves.argmax()]))


def check_values(slot: Slot, values: Sequence[object], share: float = _LARGEST_MOVE) -> None:
    """As `check_range`, for given values. One may move by a `share` of their spread or its size."""
    pairs = [(value, slot.received(value)) for value in values]
    numbers = [(value, read) for value, read in pairs if isinstance(value, int | float)]
    spread = np.ptp([float(value) for value, _ in numbers] or [0])
    for value, read in numbers:
        if abs(read - value) > share * (spread or abs(value)):
            raise _too_coarse(slot, value)
