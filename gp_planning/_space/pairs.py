"""Reads plain bounds from an array or a data frame, whichever way round it lies."""

import re
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_floats
from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning._space.region import Region

_LOW = re.compile(r"(low(er)?|lo|lb|min(imum)?|from|start)([\W_]*(bound|limit|value))?", re.I)
_HIGH = re.compile(
    r"(high(er)?|hi|up(per)?|ub|max(imum)?|to|end)([\W_]*(bound|limit|value))?", re.I
)
# One reading of a 2 x 2 array is taken if it overlaps the known box this many times as well as the
# other does. A pilot's own box falls short of the true one by less than that.
_CLEARLY_BETTER = 1.5
# A box that overlaps less than this is too unlike both readings to decide between them.
_LEAST_OVERLAP = 0.1
# A pilot's own box overlaps the one that it was drawn from by more than this.
_CLOSE_FIT = 0.6


def _is_box(pairs: Array) -> bool:
    return bool((pairs[:, 0] <= pairs[:, 1]).all() and (pairs[:, 0] < pairs[:, 1]).any())


def _overlap(pairs: Array, box: Array) -> float:
    """Over the inputs, the product of the shared length over the joint length."""
    shared = np.minimum(pairs[:, 1], box[:, 1]) - np.maximum(pairs[:, 0], box[:, 0])
    joint = np.maximum(pairs[:, 1], box[:, 1]) - np.minimum(pairs[:, 0], box[:, 0])
    ratios = np.where(joint > 0, shared.clip(0) / np.where(joint > 0, joint, 1.0), 1.0)
    # An input that is held within the known range agrees with it, and one held at its end half so.
    held = pairs[:, 0]
    agreement = ((box[:, 0] < held) & (held < box[:, 1])) / 2 + (
        (box[:, 0] <= held) & (held <= box[:, 1])
    ) / 2
    return float(np.where((held == pairs[:, 1]) & (joint > 0), agreement, ratios).prod())


def _settled(rows: Array, known: list[Array]) -> Array | None:
    """The reading of a 2 x 2 array that a known box clearly supports."""
    for box in known:
        for ours, other in ((rows, rows.T), (rows.T, rows)):
            if _overlap(ours, box) > max(_CLEARLY_BETTER * _overlap(other, box), _LEAST_OVERLAP):
                return ours
    return None


def array_region(bounds: Any, n_inputs: int | None, known: list[Array]) -> Region:
    """From a (low, high) row per input, or from BoTorch's row of lows and row of highs.

    `known` holds the model's own box and the box around its runs, as far as there are any.
    """
    array = as_floats(bounds, "bounds")
    array = array[None] if array.shape == (2,) else array
    readings = [
        pairs
        for pairs in (array, array.T)
        if pairs.ndim == 2 and pairs.shape[1] == 2 and n_inputs in (None, len(pairs))
    ]
    if not readings or not array.size:
        raise PlanningError(
            f"bounds has shape {array.shape}. Pass one (low, high) pair per input: "
            f"shape ({n_inputs or 'd'}, 2)."
        )
    valid = list(filter(_is_box, readings))
    if not valid:
        axis = int(np.argmax(readings[0][:, 0] - readings[0][:, 1]))
        raise PlanningError(
            f"bounds for input {axis} are {tuple(readings[0][axis].tolist())}. Pass (low, high) "
            "with low below high."
        )
    if len(valid) == 1 or array[0, 1] == array[1, 0]:
        return Region.between(*valid[0].T)
    # Tuples are how people write ranges. Those that look like ranges are taken as they stand.
    is_in_pairs = isinstance(bounds, list | tuple) and isinstance(bounds[0], tuple)
    is_held = [bool((pairs[:, 0] == pairs[:, 1]).any()) for pairs in valid]
    settled = _settled(array, known)
    if is_in_pairs and not is_held[0]:
        fits_columns = any(_overlap(array.T, box) > _CLOSE_FIT for box in known)
        if settled is None or settled is array or not fits_columns:
            return Region.between(*array.T)
    elif settled is not None:
        return Region.between(*settled.T)
    taken, other = valid[::-1] if is_held[0] and not (is_held[1] or is_in_pairs) else valid
    words = [str([tuple(pair) for pair in one.tolist()]) for one in (taken, other)]
    return Region.between(
        *taken.T, findings=(kinds.AMBIGUOUS_BOUNDS(taken=words[0], other=words[1]),)
    )


def _ends_among(labels: list[Any]) -> list[int] | None:
    """The places of the low and of the high end, if the labels name them."""
    low, high = (
        [j for j, x in enumerate(labels) if end.fullmatch(str(x))] for end in (_LOW, _HIGH)
    )
    return low + high if len(low) == len(high) == 1 else None


def _indexed_by_name(frame: Any, names: tuple[str, ...] | None) -> Any:
    """A frame that was read from a file keeps the inputs' names in a column, and not its index."""
    if all(isinstance(label, str) for label in frame.index):
        return frame
    text = [c for c in frame.columns if all(isinstance(cell, str) for cell in frame[c])]
    named = [c for c in text if set(frame[c]) == set(names or ())]
    return frame.set_index((named or text)[0]) if text else frame


def _row_per_input(frame: Any, names: tuple[str, ...] | None) -> Any:
    """The frame with its inputs down the side, or None if its labels do not say where they are."""
    for table in (frame, frame.T):
        if names is not None and set(table.index) == set(names):
            return table
    for table in (frame, frame.T):
        if _ends_among(list(table.columns)):
            return table
    if frame.shape != (2, 2):
        return frame.T if len(frame) == 2 else frame
    rows, columns = (all(isinstance(x, str) for x in side) for side in (frame.index, frame.columns))
    return None if rows == columns else frame if rows else frame.T


def frame_region(frame: Any, names: tuple[str, ...] | None, known: list[Array]) -> Region:
    """From a data frame with a row, or a column, for each input. Text labels become the names."""
    table = _row_per_input(_indexed_by_name(frame, names), names)
    if table is None:
        return array_region(frame.to_numpy(), None, known)
    pairs = as_floats(table.iloc[:, _ends_among(list(table.columns)) or slice(None)], "bounds")
    if pairs.shape[1] != 2:
        raise PlanningError(
            f"bounds is a data frame of shape {frame.shape}. Give it a row for each input, and "
            "the columns low and high."
        )
    if not _is_box(pairs):
        label = table.index[int(np.argmax(pairs[:, 0] - pairs[:, 1]))]
        raise PlanningError(f"bounds has no range for input {label!r}. Put low below high.")
    is_named = all(isinstance(label, str) for label in table.index)
    return Region.between(*pairs.T, names=tuple(table.index) if is_named else None)
