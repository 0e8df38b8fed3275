"""Runs independent tasks through joblib, with a progress bar."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import cloudpickle
import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from tqdm.auto import tqdm

from gp_planning._base.errors import PlanningError
from gp_planning._base.sharing import library_call, one_thread

T = TypeVar("T")


def check_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise PlanningError(f"n_jobs={n_jobs!r} will not do. Pass a count, or -1 for every core.")


def _call(task: Callable[[Any, Any], T], single_threaded: bool, shared: Any, item: Any) -> T:
    if not single_threaded:
        return task(shared, item)
    with one_thread():
        return task(shared, item)


def _call_packed(parcel: Any, item: bytes) -> Any:
    task, single_threaded, shared, configuration = cloudpickle.loads(bytes(parcel))
    with configuration():
        return _call(task, single_threaded, shared, cloudpickle.loads(item))


def _sklearn_configuration() -> Callable[[], AbstractContextManager[Any]]:
    """Capture scikit-learn's thread-local configuration, which decides a pipeline's output type."""
    sklearn = sys.modules.get("sklearn")
    if not hasattr(sklearn, "get_config") or sklearn is None:
        return nullcontext
    return partial(sklearn.config_context, **sklearn.get_config())


def _is_on_dask() -> bool:
    return type(get_active_backend()[0]).__name__ == "DaskDistributedBackend"


def is_serial(n_jobs: int | None) -> bool:
    """Tell whether tasks run one after another, in this thread."""
    return not _is_on_dask() and bool(effective_n_jobs(n_jobs) == 1)


def _dask_limit(n_jobs: int | None) -> int | None:
    """Return the cap on tasks at once that the call, or else joblib's configuration, sets."""
    asked = get_active_backend()[1] if n_jobs is None else n_jobs
    return int(asked) if asked is not None and asked > 0 else None


def _from_dask(
    packed: bytes, items: Sequence[Any], n_jobs: int | None
) -> Iterator[tuple[int, Any]]:
    """Yield each item's index and result as it finishes. An error waits for the tasks under way.

    The tasks go to the client itself, since joblib ignores `n_jobs` on a cluster, and keeps the
    tasks at home if that has one thread.
    """
    from distributed import as_completed

    backend = get_active_backend()[0]
    backend.effective_n_jobs(-1)  # It raises if no worker comes in time.
    submit = partial(backend.client.submit, pure=False, **backend.submit_kwargs)
    # What all tasks need travels once, as a task's result. Scattered data is lost with its worker.
    with library_call(UserWarning):  # It warns of sending a large graph.
        parcel = submit(bytes, packed)
    waiting, places, errors = enumerate(items), dict[Any, int](), list[Exception]()
    finished = as_completed(loop=backend.client.loop)

    def start(count: int | None) -> None:
        for place, item in islice(waiting, count):
            places[future := submit(_call_packed, parcel, cloudpickle.dumps(item))] = place
            finished.add(future)

    try:
        start(_dask_limit(n_jobs))
        with backend.retrieval_context():
            for future in finished:
                try:
                    result = places.pop(future), future.result()
                except Exception as error:
                    errors.append(error)
                    continue
                start(0 if errors else 1)
                yield result
    finally:
        if places:
            backend.client.cancel(list(places))
    if errors:
        raise errors[0]


def _in_order(results: Iterator[tuple[int, T]]) -> Iterator[T]:
    """Yield (index, result) pairs' results in order, each as soon as all before it have come."""
    early, due = dict[int, T](), 0
    for place, result in results:
        early[place] = result
        while due in early:
            yield early.pop(due)
            due += 1


def _results(
    task: Callable[[Any, Any], T],
    shared: Any,
    items: Sequence[Any],
    n_jobs: int | None,
    single_threaded: bool,
    only_waits: bool = False,
) -> Iterator[T]:
    check_jobs(n_jobs)
    backend = get_active_backend()[0]
    if not items or is_serial(n_jobs):
        return (_call(task, single_threaded, shared, item) for item in items)
    packed = cloudpickle.dumps((task, single_threaded, shared, _sklearn_configuration()))
    if _is_on_dask():
        placed = _from_dask(packed, items, n_jobs)
        return _in_order(placed) if single_threaded else (result for _, result in placed)
    # What all tasks need travels once, as a bare array, which joblib puts in a memory map.
    parcel = np.frombuffer(packed, dtype=np.uint8)
    calls = [delayed(_call_packed)(parcel, cloudpickle.dumps(item)) for item in items]
    if not backend.supports_return_generator:
        # A user's results must not wait for more than the runs that are made beside them.
        size = len(calls) if single_threaded else effective_n_jobs(n_jobs)
        waves = (calls[start : start + size] for start in range(0, len(calls), size))
        return (result for wave in waves for result in Parallel(n_jobs=n_jobs)(wave))
    if single_threaded:
        return Parallel(n_jobs=n_jobs, return_as="generator")(calls)
    return Parallel(
        n_jobs=n_jobs,
        return_as="generator_unordered",
        batch_size=1,
        prefer="threads" if only_waits else None,
    )(calls)


def with_progress(
    results: Iterator[T], total: int, progress: bool | None, label: str
) -> Iterator[T]:
    """Add a progress bar if asked, or if someone is watching a wait of over a second."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if progress or (progress is None and watched):
        return iter(tqdm(results, label, total, leave=False, delay=0 if progress else 1))
    return results


def run_tasks(
    task: Callable[[Any, Any], T],
    shared: Any,
    items: Sequence[Any],
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    label: str = "",
) -> list[T]:
    """Compute `[task(shared, item) for item in items]`, the same for any `n_jobs` and backend.

    Large data belongs in `shared`, and any randomness in a seed within each item. With
    `progress=None` a bar appears on a terminal or in a notebook once the work has taken a second.
    """
    results = _results(task, shared, items, n_jobs, single_threaded=True)
    return list(with_progress(results, len(items), progress, label))


def stream_tasks(
    task: Callable[[Any, Any], T],
    shared: Any,
    items: Sequence[Any],
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    label: str = "",
    only_waits: bool = False,
) -> Iterator[T]:
    """Run a user's own code as `run_tasks` does, but yield results as they finish.

    BLAS threads are left to joblib. A task that `only_waits` for a program needs no process.
    """
    results = _results(task, shared, items, n_jobs, single_threaded=False, only_waits=only_waits)
    return with_progress(results, len(items), progress, label)


def on_every_worker(task: Callable[[str], None], argument: str) -> None:
    """Call the task here, and on each worker of a Dask cluster that can still be reached."""
    task(argument)
    if _is_on_dask():
        with suppress(Exception):
            get_active_backend()[0].client.run(task, argument, on_error="ignore")


def count_workers(n_jobs: int | None) -> int:
    """Count the tasks that run at once."""
    if _is_on_dask():
        return _dask_limit(n_jobs) or int(effective_n_jobs(-1))
    return int(effective_n_jobs(n_jobs))
