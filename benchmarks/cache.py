"""Keeps the results of slow computations in benchmarks/.cache, until their source changes."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import joblib

_HERE = Path(__file__).parent
CACHE = _HERE / ".cache"
T = TypeVar("T")


@cache
def _source_hash(folder: Path) -> str:
    files = sorted([*folder.rglob("*.py"), *folder.rglob("*.json")])
    return hashlib.sha1(b"".join(path.read_bytes() for path in files)).hexdigest()


def cached(folder: str, key: Any, compute: Callable[[], T], uses_package: bool = True) -> T:
    """Return the result of `compute`, which `key` must describe in full.

    A change to the simulators makes it stale, and so does one to gp_planning if it `uses_package`.
    """
    key = key, _source_hash(_HERE / "simulators")
    if uses_package:
        key = key, _source_hash(_HERE.parent / "gp_planning")
    path = CACHE / folder / f"{hashlib.sha1(repr(key).encode()).hexdigest()}.joblib"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        part = path.with_suffix(f".{os.getpid()}")
        joblib.dump(compute(), part)
        part.replace(path)
    result: T = joblib.load(path)
    return result
