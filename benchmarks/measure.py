"""Times a job, and finds its peak memory, in a process of its own. For Linux and macOS."""

import multiprocessing
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

# A job does its set-up, and returns the work to time and a function that describes its result.
Job = Callable[..., tuple[Callable[[], Any], Callable[[Any], str]]]
# The work is repeated at most this often, and no more once it has taken this long.
_MOST_ROUNDS, _SECONDS = 7, 3


@dataclass(frozen=True)
class Measurement:
    """The median time, and the whole process's peak memory, imports and set-up included."""

    seconds: float
    megabytes: float
    result: str


def _measure(job: Job, sides: Sequence[tuple[Any, ...]], cap: int | None) -> list[Measurement]:
    """Time the job with each tuple of arguments, taking turns."""
    warnings.simplefilter("ignore")
    if cap is not None:
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    prepared = [job(*arguments) for arguments in sides]
    rounds: list[list[float]] = []
    while len(rounds) < _MOST_ROUNDS and sum(map(sum, rounds)) < _SECONDS * len(sides):
        times, results = [], []
        for work, _ in prepared:
            start = time.perf_counter()
            results.append(work())
            times.append(time.perf_counter() - start)
        rounds.append(times)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    medians = map(statistics.median_low, zip(*rounds, strict=True))
    return [
        Measurement(seconds, megabytes, describe(result))
        for seconds, (_, describe), result in zip(medians, prepared, results, strict=True)
    ]


def measure_in_turns(
    job: Job, *sides: tuple[Any, ...], cap: int | None = None, timeout: float = 900
) -> list[Measurement]:
    """Race the job's sides in one process, whose memory allocator is then as warm for each.

    `cap` limits the process's address space, in bytes. The sides share one peak memory.
    """
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply_async(_measure, (job, sides, cap)).get(timeout)


def measure(job: Job, *arguments: Any, cap: int | None = None, timeout: float = 900) -> Measurement:
    return measure_in_turns(job, arguments, cap=cap, timeout=timeout)[0]
