"""Shares the process with the user's other threads: its BLAS limit and its warning filters.

Saving a global setting and putting it back is wrong among threads, which leave in any order.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from threadpoolctl import ThreadpoolController


def _set_threads(library: Any, count: int) -> None:
    """Set a BLAS library's thread count from any thread.

    From release 3.8, threadpoolctl obeys only the thread that last set OpenBLAS's count.
    """
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    if library.num_threads != count:
        release(force=True)
        library.set_num_threads(count)
        release(force=True)


class _ThreadLimit:
    """One limit for the whole process, held for as long as any thread is inside it.

    Some builds count threads for each caller apart. That shows when a second caller finds no limit.
    """

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.libraries: list[Any] = []
        self.first_counts: list[int] = []
        self.per_caller: set[int] = set()

    def enter(self) -> list[int]:
        with self.lock:
            if not self.libraries:
                self.libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            counts = [library.num_threads for library in self.libraries]
            if self.users:
                self.per_caller |= {i for i, count in enumerate(counts) if count != 1}
            else:
                self.first_counts, self.per_caller = counts, set()
            for library in self.libraries:
                _set_threads(library, 1)
            self.users += 1
            return counts

    def leave(self, counts: list[int]) -> None:
        with self.lock:
            self.users -= 1
            for i, library in enumerate(self.libraries):
                if i in self.per_caller:
                    _set_threads(library, counts[i])
                elif not self.users:
                    _set_threads(library, self.first_counts[i])


_LIMIT = _ThreadLimit()


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread: faster on small matrices, and the same sums in every worker."""
    counts = _LIMIT.enter()
    try:
        yield
    finally:
        _LIMIT.leave(counts)


_TURN = threading.RLock()


@contextmanager
def library_call(silenced: type[Warning] = Warning) -> Iterator[None]:
    """Wrap a call into a model's library: threads take turns, and this one's warnings are dropped.

    The libraries save and restore global settings themselves, so they must not overlap. Other
    threads' warnings are shown as ever, and so are those that are not of the `silenced` kind.

    Parameters
    ----------
    silenced
        The class of warnings to drop. The default drops them all.

    Yields
    ------
    None
        The block runs once no other thread is inside such a block. Blocks may be nested.

    Examples
    --------
    >>> import warnings
    >>> from gp_planning.adapter import library_call
    >>> with warnings.catch_warnings(record=True) as shown, library_call():
    ...     warnings.warn("The optimiser stopped early.")
    >>> len(shown)
    0
    """
    with _TURN:
        pattern = _InThisThread()
        entry = ("ignore", pattern, silenced, None, 0)
        filters: Any = warnings.filters
        filters.insert(0, entry)
        try:
            yield
        finally:
            pattern.thread = None  # Another thread may have copied the filters meanwhile.
            lists: Any = (filters, warnings.filters)
            for held in lists:
                with suppress(ValueError):
                    held.remove(entry)


class _InThisThread:
    """Takes the place of a filter's pattern, and matches any message from one thread."""

    pattern = ""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self.thread
