"""Asserts that a block of code leaves a model and the process as it found them."""

import hashlib
import sys
import types
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

_OPAQUE = (type, types.ModuleType, types.FunctionType, types.MethodType)


def _fingerprint(value: Any, path: str, seen: set[int], prints: dict[str, Any]) -> None:
    """Record in `prints` everything that can be reached from a value, by its path."""
    if hasattr(value, "detach") and hasattr(value, "is_leaf") and not isinstance(value, type):
        prints[f"{path} flags"] = (value.requires_grad, value.is_leaf and value.grad is None)
        value = value.detach().cpu().numpy()
    if isinstance(value, np.ndarray) and value.dtype != object:
        prints[path] = (value.dtype.str, value.shape, hashlib.sha1(value.tobytes()).hexdigest())
    elif value is None or isinstance(value, int | float | str | np.generic):
        prints[path] = repr(value)
    elif id(value) not in seen and not isinstance(value, _OPAQUE):
        seen.add(id(value))
        prints[path] = type(value).__name__
        items = dict(enumerate(value)) if isinstance(value, list | tuple) else value
        if not isinstance(items, dict):
            items = getattr(value, "__dict__", {})
        for key, item in items.items():
            _fingerprint(item, f"{path}.{key}", seen, prints)


def _settings() -> dict[str, Any]:
    """Collect the global state of the libraries that are loaded."""
    state: dict[str, Any] = {"numpy": (np.geterr(), np.random.get_state())}  # noqa: NPY002
    state["threads"] = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
    if sklearn := sys.modules.get("sklearn"):
        state["sklearn"] = sklearn.get_config()
    if torch := sys.modules.get("torch"):
        flags = str(torch.get_default_dtype()), torch.is_grad_enabled(), torch.get_num_threads()
        state["torch"] = (flags, torch.get_rng_state())
    for name in ("gpytorch.settings", "linear_operator.settings"):
        for label, setting in getattr(sys.modules.get(name), "__dict__", {}).items():
            for attribute in ("_state", "_global_value", "_global_double_value"):
                if isinstance(setting, type) and hasattr(setting, attribute):
                    state[f"{name}.{label}.{attribute}"] = repr(getattr(setting, attribute))
    return state


@contextmanager
def unchanged(*objects: Any) -> Iterator[None]:
    """Assert that a block of code leaves some objects and the global settings as they were.

    The settings are NumPy's error handling and global random state, the numbers of threads, and
    those of scikit-learn, PyTorch and GPyTorch if they are loaded.

    Parameters
    ----------
    *objects
        The objects to watch, such as a model. Their attributes, lists, tuples, dictionaries,
        numeric arrays and tensors are followed to any depth.

    Yields
    ------
    None
        The comparison is made when the block ends, after an error too.

    Raises
    ------
    AssertionError
        If something changed. The message names the first few changes.

    Examples
    --------
    >>> from gp_planning.testing import unchanged
    >>> model = {"nugget": 1e-6}
    >>> with unchanged(model):
    ...     doubled = 2 * model["nugget"]
    >>> with unchanged(model):
    ...     model["nugget"] *= 2
    Traceback (most recent call last):
    AssertionError: These changed: ['.model.0.nugget'...]
    """
    states: list[dict[str, Any]] = [{}, {}]
    _fingerprint({"model": objects, "settings": _settings()}, "", set(), states[0])
    try:
        yield
    finally:
        _fingerprint({"model": objects, "settings": _settings()}, "", set(), states[1])
        before, after = states
        # A library that the block imported has settings that did not exist before.
        paths = dict.fromkeys([*before, *(path for path in after if path.startswith(".model"))])
        changed = [path for path in paths if before.get(path) != after.get(path)]
        assert not changed, f"These changed: {changed[:5]}"
