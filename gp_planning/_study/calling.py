"""Calls the user's simulator, and brings back whatever came of it, from a worker too."""

import copy
import inspect
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import numpy as np

from gp_planning._base.types import Array


def _packed(value: Any) -> bytes | None:
    """The value's pickle, if that can be loaded again."""
    try:
        packed = cloudpickle.dumps(value)
        cloudpickle.loads(packed)
    except Exception:
        return None
    return packed


class _Twin:
    """Pickles as an exception of the same class and state, without calling its `__init__`."""

    def __init__(self, error: BaseException) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        error = self.error
        arguments = tuple(one if _packed(one) else repr(one) for one in error.args)
        state = {name: value for name, value in vars(error).items() if _packed(value)}
        return _rebuilt, (type(error), arguments, state)


def _rebuilt(kind: type[BaseException], arguments: tuple[Any, ...], state: Any) -> BaseException:
    error = kind.__new__(kind)
    error.args = arguments
    vars(error).update(state)
    return error


@dataclass(frozen=True, eq=False)
class Outcome:
    """One call: (k, outputs) numbers `Y`, or an `error`, or else a `returned` value of no use.

    `reason` says why a run failed. It can always be pickled, since one that could not would sink
    the other runs of its batch.
    """

    Y: Array | None = None
    returned: Any = None
    error: BaseException | None = None
    seconds: float | None = None
    reason: str = ""

    def __reduce__(self) -> tuple[Any, ...]:
        error, trace, parcel = self.error, "", None
        if error is not None:
            trace = "".join(traceback.format_exception(error))
            substitute = RuntimeError(f"{type(error).__name__}: {error}")
            parcel = _packed(error) or _packed(_Twin(error)) or _packed(substitute)
        returned = _packed(self.returned) or _packed(repr(self.returned))
        return _arrived, (self.Y, returned, parcel, trace, self.seconds, self.reason)


def _arrived(
    Y: Array | None, returned: bytes, parcel: bytes | None, trace: str, *facts: Any
) -> Outcome:
    error = None
    if parcel is not None:
        try:
            error = cloudpickle.loads(parcel)
        except Exception:  # Its class may exist only on the worker.
            error = RuntimeError(trace.splitlines()[-1])
        error.__cause__ = RuntimeError(f"The simulator raised this in a worker:\n{trace}")
    return Outcome(Y, cloudpickle.loads(returned), error, *facts)


def _as_outputs(values: Any, count: int) -> Array | None:
    """A copy as (count, outputs) floats, since a simulator may reuse its array."""
    try:
        values = values.detach().cpu().numpy() if hasattr(values, "detach") else values
        if np.iscomplexobj(values):
            return None
        Y: Array = np.atleast_1d(np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan))
    except (TypeError, ValueError, OverflowError):
        return None
    if Y.ndim > 2 or len(Y) != count or not Y.size:
        return None
    return np.asarray(Y).reshape(count, -1)


def takes_a_seed(simulator: Callable[..., Any], is_random: bool) -> bool:
    """A seed that has a default is left at that, unless the simulator is said to be random."""
    try:
        others = list(inspect.signature(simulator).parameters.values())[1:]
    except (TypeError, ValueError):
        return False
    return any(one.name == "seed" and (is_random or one.default is one.empty) for one in others)


def _outcome(simulator: Callable[..., Any], points: Any, seed: Any) -> Outcome:
    try:
        values = simulator(points) if seed is None else simulator(points, seed=seed)
    except BaseException as error:  # The other runs of the batch must still come back.
        return Outcome(error=error)
    Y = _as_outputs(values, len(points))
    if Y is not None:
        return Outcome(Y)
    try:
        return Outcome(returned=copy.deepcopy(values))
    except Exception:
        return Outcome(returned=values)


def simulate(simulator: Callable[..., Any], item: tuple[int, Any, int, Any]) -> tuple[int, Outcome]:
    """The outcome at some points, with their place in the batch. Nothing that it raises escapes."""
    (place, points, _, seed), start = item, time.perf_counter()
    outcome = _outcome(simulator, points, seed)
    return place, replace(outcome, seconds=(time.perf_counter() - start) / len(points))
