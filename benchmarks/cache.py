"""Keeps the results of slow computations in benchmarks/.cache. Delete it after changing a model."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import joblib

CACHE = Path(__file__).parent / ".cache"
T = TypeVar("T")


def cached(folder: str, key: Any, compute: Callable[[], T]) -> T:
    """The result of `compute`, which `key` must describe in full."""
    path = CACHE / folder / f"{hashlib.sha1(repr(key).encode()).hexdigest()}.joblib"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        part = path.with_suffix(f".{os.getpid()}")
        joblib.dump(compute(), part)
        part.replace(path)
    result: T = joblib.load(path)
    return result
