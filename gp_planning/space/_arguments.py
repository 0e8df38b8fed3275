"""Reads a user's `bounds` or `inputs` into a region."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gp_planning._base.checks import as_floats, as_points, column_names
from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning.space._region import Region

NO_REGION = "A bare kernel has no region. Pass bounds=[(low, high), ...], one pair per input."
# The share of each tail that lies outside the box around an unbounded distribution.
_TAIL = 1e-3


def require_n_inputs(n_inputs: int | None) -> int:
    """The number of inputs that the region gives a bare kernel, or an error that asks for one."""
    if n_inputs is None:
        raise PlanningError(NO_REGION)
    return n_inputs


def _in_column_order(given: Mapping[Any, Any], names: Sequence[str] | None, what: str) -> list[Any]:
    if names is None:
        raise PlanningError(
            f"{what} is a mapping, but the model's inputs have no names. Pass a list in column "
            "order, or fit the model to a data frame."
        )
    if set(given) != set(names):
        raise PlanningError(
            f"{what} names {list(given)}, but the inputs are {list(names)}. Give each input once."
        )
    return [given[name] for name in names]


def _is_distribution(value: Any) -> bool:
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def describe_inputs(bounds: Any, inputs: Any) -> tuple[int | None, tuple[str, ...] | None]:
    """The number and names of the inputs, as far as `bounds` or `inputs` alone tell them."""
    given = inputs if bounds is None else bounds
    if given is None:
        return None, None
    if isinstance(given, Mapping):
        return len(given), tuple(given) if all(isinstance(key, str) for key in given) else None
    if bounds is not None:
        return len(_pairs(as_floats(bounds, "bounds"), None)), column_names(bounds)
    if _is_distribution(inputs):
        return None, None
    if isinstance(inputs, list | tuple) and any(map(_is_distribution, inputs)):
        return len(inputs), None
    return as_points(inputs, "inputs").shape[1], column_names(inputs)


def _pairs(array: Array, n_inputs: int | None) -> Array:
    """(d, 2) pairs, from that layout or, where only it fits, from BoTorch's (2, d)."""
    if array.shape == (2,):
        array = array[None]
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
    for pairs in readings:
        if (pairs[:, 0] < pairs[:, 1]).all():
            return pairs
    for pairs in readings:
        if (pairs[:, 0] <= pairs[:, 1]).all() and (pairs[:, 0] < pairs[:, 1]).any():
            return pairs
    axis = int(np.argmax(readings[0][:, 0] - readings[0][:, 1]))
    raise PlanningError(
        f"bounds for input {axis} are {tuple(readings[0][axis].tolist())}. Pass (low, high) "
        "with low below high."
    )


def box_region(bounds: Any, n_inputs: int | None, names: tuple[str, ...] | None) -> Region:
    """The region of a user's `bounds`."""
    if isinstance(bounds, Mapping):
        array = as_floats(_in_column_order(bounds, names, "bounds"), "bounds")
    elif column_names(bounds) == names is not None:
        array = as_floats(bounds, "bounds").T
    elif names is not None and set(column_names(bounds) or ()) == set(names):
        array = as_floats(bounds[list(names)], "bounds").T
    else:
        array = as_floats(bounds, "bounds")
    low, high = _pairs(array, n_inputs).T
    return Region(low, high, names=names)


@dataclass(frozen=True)
class _Quantiles:
    """Gives SciPy's newer distribution objects the `ppf` of the frozen ones."""

    distribution: Any

    def ppf(self, u: Array) -> Array:
        return self.distribution.icdf(u)


def input_region(inputs: Any, n_inputs: int, names: tuple[str, ...] | None) -> Region:
    """The region of a user's `inputs`: a sample, or one SciPy distribution per input."""
    if isinstance(inputs, Mapping):
        inputs = _in_column_order(inputs, names, "inputs")
    elif _is_distribution(inputs):
        inputs = [inputs]
    if not (isinstance(inputs, list | tuple) and any(map(_is_distribution, inputs))):
        sample = as_points(inputs, "inputs", n_inputs, names)
        if len(sample) < 2 or not np.ptp(sample, axis=0).any():
            raise PlanningError(
                "inputs holds fewer than two distinct points. Pass a larger sample."
            )
        source = f"the sample of {len(sample):,} points given in inputs"
        return Region(sample.min(axis=0), sample.max(axis=0), source, names, sample=sample)
    remedy = f"Pass {n_inputs} frozen SciPy distributions, such as scipy.stats.norm(0, 1)."
    if len(inputs) != n_inputs or not all(map(_is_distribution, inputs)):
        raise PlanningError(f"inputs is not one distribution per input. {remedy}")
    laws = tuple(law if hasattr(law, "ppf") else _Quantiles(law) for law in inputs)
    try:
        ends = np.array([law.ppf(np.array([0, _TAIL, 1 - _TAIL, 1])) for law in laws], dtype=float)
    except (TypeError, ValueError):
        ends = np.full((n_inputs, 4), np.nan)
    if not np.isfinite(ends[:, 1:3]).all():
        raise PlanningError(f"A distribution in inputs has missing or invalid parameters. {remedy}")
    low, high = np.where(np.isfinite(ends[:, [0, 3]]), ends[:, [0, 3]], ends[:, 1:3]).T
    # A discrete distribution's quantile at 0 lies below its support.
    low = np.where([hasattr(law, "pmf") for law in laws], ends[:, 1], low)
    return Region(low, high, "the distributions given in inputs", names, distributions=laws)
