"""Calls the user's simulator, and brings back its outputs or its exception, from a worker too."""

import copy
import inspect
import json
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from gp_planning._base.checks import column_names
from gp_planning._base.files import write_whole
from gp_planning._base.types import Array

# Seeds fit in 31 bits, which every simulator takes.
N_SEEDS = 2**31
# A run's reason quotes this many characters of the exception.
_QUOTED = 200


def _pickled(value: Any) -> bytes | None:
    """Pickle a value, or return None if its pickle could not be loaded again."""
    try:
        packed = cloudpickle.dumps(value)
        cloudpickle.loads(packed)
    except Exception:
        return None
    return packed


class _PortableError:
    """Pickles as an exception of the same class and state, without calling its `__init__`."""

    def __init__(self, error: BaseException) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        error = self.error
        arguments = tuple(
            argument if _pickled(argument) else repr(argument) for argument in error.args
        )
        state = {name: value for name, value in vars(error).items() if _pickled(value)}
        return _unpickle_error, (type(error), arguments, state)


def _unpickle_error(
    kind: type[BaseException], arguments: tuple[Any, ...], state: Any
) -> BaseException:
    error = kind.__new__(kind)
    error.args = arguments
    vars(error).update(state)
    return error


def output_names(values: Any) -> tuple[str, ...] | None:
    """Find the names that a dict, a data frame or a series gives to outputs."""
    if isinstance(values, Mapping):
        return tuple(map(str, values))
    name = getattr(values, "name", None)
    return column_names(values) or ((name,) if isinstance(name, str) else None)


@dataclass(frozen=True, eq=False)
class Outcome:
    """One call: (k, outputs) numbers `Y`, or an `error`, or else a `returned` value of no use.

    `reason` says why a run failed, and `names` are those that the simulator gave its outputs. It
    can always be pickled, since one that could not would sink the other runs of its batch.
    """

    Y: Array | None = None
    returned: Any = None
    error: BaseException | None = None
    seconds: float | None = None
    reason: str = ""
    names: tuple[str, ...] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        error, trace, pickled_error = self.error, "", None
        if error is not None:
            trace = "".join(traceback.format_exception(error))
            substitute = RuntimeError(f"{type(error).__name__}: {error}")
            pickled_error = (
                _pickled(error) or _pickled(_PortableError(error)) or _pickled(substitute)
            )
        returned = _pickled(self.returned) or _pickled(repr(self.returned))
        plain_fields = self.Y, self.seconds, self.reason, self.names
        return _unpickle_outcome, (returned, pickled_error, trace, *plain_fields)


def _unpickle_outcome(
    returned: bytes, pickled_error: bytes | None, trace: str, Y: Array, *others: Any
) -> Outcome:
    """Unpickle an `Outcome`. The worker's traceback becomes the cause of its error."""
    error = None
    if pickled_error is not None:
        try:
            error = cloudpickle.loads(pickled_error)
        except Exception:  # Its class may exist only on the worker.
            error = RuntimeError(trace.splitlines()[-1])
        error.__cause__ = RuntimeError(f"The simulator raised this in a worker:\n{trace}")
    return Outcome(Y, cloudpickle.loads(returned), error, *others)


def _as_outputs(values: Any, count: int) -> Array | None:
    """Copy as (count, outputs) floats, as a simulator may reuse its array, or return None."""
    try:
        values = np.column_stack(list(values.values())) if isinstance(values, Mapping) else values
        values = values.detach().cpu().numpy() if hasattr(values, "detach") else values
        if np.iscomplexobj(values):
            return None
        Y: Array = np.atleast_1d(np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan))
    except (TypeError, ValueError, OverflowError):
        return None
    if Y.ndim > 2 or len(Y) != count or not Y.size:
        return None
    return np.asarray(Y).reshape(count, -1)


def takes_a_seed(simulator: Callable[..., Any], is_stochastic: bool) -> bool:
    """Tell whether to pass `seed=`. One with a default is passed only to a stochastic simulator."""
    try:
        others = list(inspect.signature(simulator).parameters.values())[1:]
    except (TypeError, ValueError):
        return False
    seed = next((parameter for parameter in others if parameter.name == "seed"), None)
    return seed is not None and (is_stochastic or seed.default is seed.empty)


def _outcome(simulator: Callable[..., Any], points: Any, seed: Any) -> Outcome:
    try:
        values = simulator(points) if seed is None else simulator(points, seed=seed)
    except BaseException as error:  # The other runs of the batch must still come back.
        return Outcome(error=error)
    Y = _as_outputs(values, len(points))
    if Y is not None:
        names = output_names(values)
        return Outcome(Y, names=names if len(set(names or ())) == Y.shape[1] else None)
    try:
        return Outcome(returned=copy.deepcopy(values))
    except Exception:
        return Outcome(returned=values)


def simulate(simulator: Callable[..., Any], item: tuple[int, Any, int, Any]) -> tuple[int, Outcome]:
    """Call a function on (place, points, first run's number, seed), and time it.

    Returns the place in the batch with the outcome. Nothing that the function raises escapes.
    """
    (place, points, _, seed), start = item, time.perf_counter()
    outcome = _outcome(simulator, points, seed)
    return place, replace(outcome, seconds=(time.perf_counter() - start) / len(points))


def _reason_prefix(error: BaseException) -> str:
    return f"it raised {type(error).__name__}:"


def as_reason(error: BaseException) -> str:
    return f"{_reason_prefix(error)} {str(error)[:_QUOTED]}"


class Raised:
    """The points at which the simulator has raised, which a small file beside the log keeps.

    The first time, the study stops, since the cause may be a slip that the user can mend. If a
    resumed study meets the same kind of exception at the same point, it is the simulator's way of
    failing.
    """

    def __init__(self, log: Path | None) -> None:
        self.path = None if log is None else log.with_name(log.name + ".raised")
        self.earlier: list[object] = []
        with suppress(OSError, ValueError, TypeError, RecursionError):
            self.earlier = [] if self.path is None else list(json.loads(self.path.read_bytes()))
        self.new: list[object] = []

    def is_a_failure(self, error: BaseException, x: Array, reasons: list[str]) -> bool:
        """Tell whether the exception is known as a failed run. If not, note it for next time."""
        if self.path is None or not isinstance(error, Exception | SystemExit):
            return False
        prefix = _reason_prefix(error)
        note = [prefix, x.tolist()]
        if note in self.earlier or any(reason.startswith(prefix) for reason in reasons):
            return True
        self.new.append(note)
        with suppress(OSError):
            write_whole(self.path, json.dumps(self.earlier + self.new).encode())
        return False
