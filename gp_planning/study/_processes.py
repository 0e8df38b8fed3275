"""Runs a program so that nothing that it starts outlives its run, or this process."""

import errno
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

# A program that is asked to end has this many seconds to do so, in which `srun` can cancel its job.
_GRACE_SECONDS = 2.0
_POLL_SECONDS = 0.02
# A child that another run forks while a program is being copied holds that file open for a moment,
# in which it cannot be started. So a start is tried for this long.
_BUSY_SECONDS = 5.0
# It waits for its pipe to close, as that does however this process dies, and then ends the group.
_GUARD = f"""
import os, sys, time
sys.stdin.read()
for number in ({signal.SIGTERM:d}, 9):
    os.killpg(int(sys.argv[1]), number)
    time.sleep({_GRACE_SECONDS / 4})
"""

_changed = threading.Condition()
# The studies that have been stopped, and how many programs each study has running in this process.
_stopped: set[str] = set()
_running: list[str] = []


class Stopped(Exception):
    """The study ended while its program ran."""


def stop(study: str) -> None:
    """End the study's programs in this process, and start no more of them."""
    with _changed:
        _stopped.add(study)
        _changed.wait_for(lambda: study not in _running, 2 * _GRACE_SECONDS)


def _end(process: subprocess.Popen[bytes]) -> None:
    """End the program's whole group, even if the program itself has finished."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/T", "/F", "/PID", str(process.pid)], capture_output=True)
    else:
        try:
            with suppress(OSError, subprocess.TimeoutExpired):
                os.killpg(process.pid, signal.SIGTERM)
                process.wait(_GRACE_SECONDS)
        finally:
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@contextmanager
def _guarded(group: int) -> Iterator[None]:
    if sys.platform == "win32":
        yield
        return
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    words = [sys.executable, "-I", "-S", "-c", _GUARD, str(group)]
    with subprocess.Popen(words, stdin=subprocess.PIPE, start_new_session=True, **quiet) as guard:
        try:
            yield
        finally:
            guard.kill()


@contextmanager
def _counted(study: str) -> Iterator[None]:
    with _changed:
        if study in _stopped:
            raise Stopped
        _running.append(study)
    try:
        yield
    finally:
        with _changed:
            _running.remove(study)
            _changed.notify_all()


def _waited(process: subprocess.Popen[bytes], timeout: float | None, study: str) -> int | None:
    deadline = time.monotonic() + (timeout or float("inf"))
    while (status := process.poll()) is None and time.monotonic() < deadline:
        if study in _stopped:
            raise Stopped
        time.sleep(_POLL_SECONDS)
    return status


def _started(
    words: Sequence[str], folder: Path, streams: tuple[IO[bytes], IO[bytes]]
) -> subprocess.Popen[bytes]:
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            return subprocess.Popen(
                words,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=streams[0],
                stderr=streams[1],
                start_new_session=True,
            )
        except OSError as error:
            if error.errno != errno.ETXTBSY or time.monotonic() > deadline:
                raise
        time.sleep(_POLL_SECONDS)


def run_program(
    words: Sequence[str],
    folder: Path,
    streams: tuple[IO[bytes], IO[bytes]],
    timeout: float | None,
    study: str,
) -> int | None:
    """The exit status, which is minus the signal that ended it, or None if time ran out."""
    with _counted(study):
        process = _started(words, folder, streams)
        try:
            with _guarded(process.pid):
                return _waited(process, timeout, study)
        finally:
            _end(process)
