"""Times a job, and finds its peak memory, in a process of its own. For Linux and macOS."""

import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# A job does its set-up, and returns the work to time and a function that describes its result.
Job = Callable[..., tuple[Callable[[], Any], Callable[[Any], str]]]


@dataclass(frozen=True)
class Measurement:
    """The median time, and the whole process's peak memory, imports and set-up included."""

    seconds: float
    megabytes: float
    result: str


def _measure(job: Job, arguments: tuple[Any, ...], cap: int | None) -> Measurement:
    warnings.simplefilter("ignore")
    if cap is not None:
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    work, describe = job(*arguments)
    times: list[float] = []
    while len(times) < 7 and sum(times) < 3:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return Measurement(sorted(times)[(len(times) - 1) // 2], megabytes, describe(result))


def measure(job: Job, *arguments: Any, cap: int | None = None, timeout: float = 900) -> Measurement:
    """`cap` limits the process's address space, in bytes."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply_async(_measure, (job, arguments, cap)).get(timeout)
