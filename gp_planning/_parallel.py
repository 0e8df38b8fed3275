"""Runs independent tasks through joblib, with a progress bar."""

import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from gp_planning._errors import PlanningError

T = TypeVar("T")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread: faster on small matrices, and the same sums on any machine."""
    return _controller().limit(limits=1, user_api="blas")


def _alone(task: Callable[[Any, Any], T], shared: Any, item: Any) -> T:
    with one_thread():
        return task(shared, item)


def run_tasks(
    task: Callable[[Any, Any], T],
    shared: Any,
    items: Sequence[Any],
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    label: str = "",
) -> list[T]:
    """`[task(shared, item) for item in items]`, the same for any `n_jobs` and any backend.

    Large data belongs in `shared`, and any randomness in a seed within each item. With
    `progress=None` a bar appears on a terminal or in a notebook once the work has taken a second.
    """
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise PlanningError(f"n_jobs={n_jobs!r} will not do. Pass a count, or -1 for every core.")
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    results = Parallel(n_jobs=n_jobs, return_as="generator")(
        delayed(_alone)(task, shared, item) for item in items
    )
    if progress or (progress is None and watched):
        results = tqdm(results, label, len(items), leave=False, delay=0 if progress else 1)
    return list(results)
