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
_BARE_PYTHON = sys.executable, "-I", "-S", "-c"
# It waits for its pipe to close, as that does however this process dies, and then ends the group
# that was last named in it.
_GUARD = f"""
import os, sys, time
for group in sys.stdin.read().split()[-1:]:
    os.killpg(int(group), {signal.SIGTERM:d})
    for _ in range({round(_GRACE_SECONDS / _POLL_SECONDS)}):
        time.sleep({_POLL_SECONDS})
        os.killpg(int(group), 0)
    os.killpg(int(group), 9)
"""
# It names its group to the guard and only then becomes the program, which is thus never unwatched.
# If that fails, it writes the error's number to a second pipe. Python ignores two signals, and the
# program would inherit that.
_LAUNCHER = """
import os, signal, sys
guard, failure = pipes = [int(number) for number in sys.argv[1:3]]
os.write(guard, b"%d " % os.getpid())
for pipe in pipes:
    os.set_inheritable(pipe, False)
for number in (signal.SIGPIPE, signal.SIGXFSZ):
    signal.signal(number, signal.SIG_DFL)
try:
    os.execvp(sys.argv[3], sys.argv[3:])
except OSError as error:
    os.write(failure, b"%d" % error.errno)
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
            with suppress(OSError):  # Signal 0 raises it once the last of the group has ended.
                os.killpg(process.pid, signal.SIGTERM)
                deadline = time.monotonic() + _GRACE_SECONDS
                while time.monotonic() < deadline:
                    process.poll()
                    os.killpg(process.pid, 0)
                    time.sleep(_POLL_SECONDS)
        finally:
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@contextmanager
def _guard() -> Iterator[int | None]:
    """Start the guard, and yield its pipe. Windows has no guard, and gets None."""
    if sys.platform == "win32":
        yield None
        return
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    words = [*_BARE_PYTHON, _GUARD]
    with subprocess.Popen(words, stdin=subprocess.PIPE, start_new_session=True, **quiet) as guard:
        assert guard.stdin is not None
        try:
            yield guard.stdin.fileno()
        finally:
            guard.kill()


@contextmanager
def _counted(study: str) -> Iterator[None]:
    """Count a program as running for its study, unless that has been stopped."""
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
    """Wait for the exit status, or return None at the timeout."""
    deadline = time.monotonic() + (timeout or float("inf"))
    while (status := process.poll()) is None and time.monotonic() < deadline:
        if study in _stopped:
            raise Stopped
        time.sleep(_POLL_SECONDS)
    return status


def _on_windows(program: str, folder: Path) -> str:
    """Return the full path of a program in the run's folder, where Windows would not look."""
    path = folder / program
    is_there = path.is_file() or Path(f"{path}.exe").is_file()
    return os.path.abspath(path) if is_there or os.path.dirname(program) else program


def _launched(words: Sequence[str], guard: int | None, **options: Any) -> subprocess.Popen[bytes]:
    """Start a program as `Popen` does, with its errors, but name it to the guard first."""
    if guard is None:
        return subprocess.Popen([_on_windows(words[0], options["cwd"]), *words[1:]], **options)
    reading, writing = os.pipe()
    with open(reading, "rb") as failure:
        try:
            launch = [*_BARE_PYTHON, _LAUNCHER, str(guard), str(writing), *words]
            process = subprocess.Popen(launch, pass_fds=(guard, writing), **options)
        finally:
            os.close(writing)
        try:
            if number := int(failure.read() or 0):
                raise OSError(number, os.strerror(number), words[0])
        except BaseException:
            _end(process)
            raise
    return process


def _started(words: Sequence[str], guard: int | None, **options: Any) -> subprocess.Popen[bytes]:
    """Launch a program in a session of its own, and try again while its file is busy."""
    options |= {"stdin": subprocess.DEVNULL, "start_new_session": True}
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            return _launched(words, guard, **options)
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
    """Run a program, and return its exit status, minus its fatal signal, or None at the timeout."""
    with _counted(study), _guard() as guard:
        process = _started(words, guard, cwd=folder, stdout=streams[0], stderr=streams[1])
        try:
            return _waited(process, timeout, study)
        finally:
            _end(process)
