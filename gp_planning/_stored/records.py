"""The frame of a saved emulator, and checked access to the plain data in it.

It is a stored format, which docs/reference/saved.md describes.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from gp_planning._base.types import Array

FORMAT, VERSION = "gp-planning emulator", 1
# The checksum covers these parts.
_PARTS = ("inputs", "region", "points", "outputs", "curve")
# Plain data: what JSON can hold.
Record = dict[str, Any]


def checksum(record: Record) -> str:
    """It is the same however the file is laid out, and whether 1.0 is written as 1."""
    parts = json.loads(json.dumps([record[name] for name in _PARTS]), parse_int=float)
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def listed_numbers(values: Any) -> Any:
    """Numbers as JSON has them, with None for what is infinite or missing."""
    values = np.asarray(values, dtype=float) + 0.0
    cells = np.array(values, dtype=object)
    cells[~np.isfinite(values)] = None
    return cells.tolist()


def require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} is not valid")


def array(record: Record, key: str, *shape: int | None, missing: Any = None) -> Array:
    """Finite numbers of a shape, in which None is any length. `missing` stands for each null."""
    values = np.array(record[key], dtype=float)
    require(values.ndim == len(shape) and values.size, key)
    require(all(n in (None, own) for n, own in zip(shape, values.shape, strict=True)), key)
    require(not np.isinf(values).any() and (missing is not None or not np.isnan(values).any()), key)
    return values if missing is None else np.where(np.isnan(values), missing, values)


def number(record: Record, key: str, least: float = -np.inf, most: float = np.inf) -> float:
    require(least <= (value := float(array(record, key))) <= most, key)
    return value


def typed(record: Record, key: str, kind: Any) -> Any:
    require(isinstance(record[key], kind), key)
    return record[key]


def places(record: Record, key: str, count: int) -> list[int]:
    """Places in a list of `count` things."""
    require(all(value in range(count) for value in typed(record, key, list)), key)
    return list(map(int, record[key]))


def parts(record: Record, key: str, most: int, least: int = 1) -> list[Record]:
    found = typed(record, key, list)
    require(least <= len(found) <= most and all(isinstance(one, Mapping) for one in found), key)
    return list(found)
