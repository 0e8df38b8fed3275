"""A study's log on disk: locked while the study goes on, and whole after every write."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.limits import MAX_TABLE_BYTES
from gp_planning._base.types import Array
from gp_planning.space._region import Region
from gp_planning.study._log_format import TEXT, Layout, parse
from gp_planning.study._run import Run


def _write(path: Path, mode: str, text: str) -> None:
    """Write, and wait until the disk has it."""
    with path.open(mode) as file:
        file.write(text.encode(**TEXT))
        file.flush()
        os.fsync(file.fileno())


class LogFile:
    """Nothing is written until a run is. The lock ends with its process, however that ends."""

    def __init__(self, path: Any, region: Region, given: Array) -> None:
        """`given` are the points of the user's own runs, which need not lie in the region."""
        if not isinstance(path, str | os.PathLike):
            raise PlanningError(f"log={path!r} is not a path. Pass a name such as 'runs.csv'.")
        # The simulator may change the working directory.
        self.name, self.path, self.region = (
            os.fspath(path),
            Path(path).expanduser().resolve(),
            region,
        )
        if not self.path.parent.is_dir() or (self.path.exists() and not self.path.is_file()):
            raise PlanningError(
                f"The log {self.name} cannot be written. Name a file in a folder that exists."
            )
        self.lock = FileLock(f"{self.path}.lock", timeout=0, thread_local=False)
        self.given = set(map(tuple, given.tolist()))
        self.layout: Layout | None = None
        self.saved: list[Run] = []
        self.whole_bytes: int | None = None
        self.findings: list[Finding] = []

    def open(self) -> list[Run]:
        """Take the lock, and give the runs in the file. A refusal leaves the file as it was."""
        try:
            self._read()  # A file that is no log of ours does not even get a lock beside it.
            self.lock.acquire()
            self._read()
        except Timeout:
            raise PlanningError(
                f"Another study is writing the log {self.name}. Wait for it, stop it, or name "
                "another file. A loop that was left half way holds its log until its close()."
            ) from None
        except (PlanningError, OSError) as error:
            self.close()
            cause = f"{error.strerror}. Check its folder." if isinstance(error, OSError) else error
            raise PlanningError(f"The log {self.name} cannot be used: {cause}") from None
        return list(self.saved)

    def close(self) -> None:
        self.lock.release(force=True)

    def _read(self) -> None:
        text = ""
        if self.path.exists():
            if self.path.stat().st_size > MAX_TABLE_BYTES:
                raise PlanningError("it is too large to be the log of a study. Name another file.")
            with self.path.open("r+b") as file:  # A file that cannot be written is refused now.
                text = file.read().decode(**TEXT)
        self.layout, self.saved, length = parse(text, self.region)
        is_torn = length < len(text)
        self.whole_bytes = len(text[:length].encode(**TEXT)) if is_torn else None
        self.findings = [kinds.TORN_LOG(name=self.name)] if is_torn else []
        points = np.reshape(
            [run.x for run in self.saved if tuple(run.x.tolist()) not in self.given],
            (-1, self.region.n_inputs),
        )
        if 2 * self.region.contains(points).sum() < len(points):
            raise PlanningError(
                "most of its runs lie outside bounds, so it belongs to other inputs. Name another "
                "file. If the runs do belong here, pass them as X= and y= too."
            )

    def _rewrite(self, layout: Layout, runs: Sequence[Run]) -> None:
        """The new file takes the old one's place only once it is whole."""
        part = self.path.with_name(self.path.name + ".part")
        try:
            _write(part, "wb", layout.header() + "".join(map(layout.line, runs)))
            part.replace(self.path)
        finally:
            part.unlink(missing_ok=True)

    def _append(self, text: str) -> None:
        if self.whole_bytes is not None:
            os.truncate(self.path, self.whole_bytes)
        with self.path.open("rb") as file:
            self.whole_bytes = file.seek(-1, os.SEEK_END) + 1
            start = "" if file.read() == b"\n" else "\n"
        try:
            _write(self.path, "ab", start + text)
        except OSError:
            with suppress(OSError):
                os.truncate(self.path, self.whole_bytes)
            raise
        self.whole_bytes = None

    def save(self, runs: Sequence[Run], width: int) -> None:
        """Put more runs on disk. The header waits for the first that shows the outputs' number."""
        layout = self.layout or Layout(self.region, tuple(range(self.region.n_inputs)), width)
        layout = replace(layout, width=width)
        try:
            if layout != self.layout or not self.path.exists() or not self.path.stat().st_size:
                self._rewrite(layout, [*self.saved, *runs])
                self.whole_bytes = None
            else:
                self._append("".join(map(layout.line, runs)))
        except OSError as error:
            raise PlanningError(
                f"The log {self.name} cannot be written ({error.strerror}), so the study has "
                "stopped. Every finished run is in this error's step. Make room, and call again "
                "with X=error.step.X and y=error.step.y to add those that the log lacks."
            ) from error
        self.layout = layout
        self.saved += runs
