"""A study's log on disk: locked while the study goes on, and whole after every write."""

import itertools
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.files import write_through, write_whole
from gp_planning._base.findings import Finding, listed
from gp_planning._base.limits import MAX_TABLE_BYTES
from gp_planning.space._region import Region
from gp_planning.study._log_format import Entry, LogColumns, parse_log
from gp_planning.study._run import Run
from gp_planning.study._twins import not_among


def _check_outputs(columns: LogColumns, outputs: tuple[str, ...]) -> None:
    if columns.width != len(outputs) or columns.names not in (None, outputs):
        own = listed(columns.names) if columns.names else f"{columns.width} output(s)"
        raise PlanningError(
            f"it is a log of {own}, and the simulator reads {listed(outputs)}. Name another file, "
            "or read the same outputs in the same order."
        )


class LogFile:
    """Nothing is written until a run is. The lock ends with its process, however that ends."""

    def __init__(
        self, path: Any, region: Region, given: Sequence[Run], outputs: tuple[str, ...] | None
    ) -> None:
        """`given` are the user's own runs, which need not lie in the region."""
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
        self.given, self.outputs = given, outputs
        self.columns: LogColumns | None = None
        self.saved: list[Run] = []
        self.entries: Mapping[Run, Entry] = {}
        # What the file should hold, and whether that is just as we would write it.
        self.content, self.is_plain = b"", False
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
            self.lock.release(force=True)
            cause = f"{error.strerror}. Check its folder." if isinstance(error, OSError) else error
            raise PlanningError(f"The log {self.name} cannot be used: {cause}") from None
        return list(self.saved)

    def close(self) -> None:
        """An editor may have saved over the log since the last run was written."""
        if self.lock.is_locked and self.saved and self.columns is not None:
            with suppress(OSError):
                if self._on_disk() != self.content:
                    self._rewrite(self.columns, self.saved)
        self.lock.release(force=True)

    def _on_disk(self) -> bytes:
        if not self.path.exists():
            return b""
        with self.path.open("r+b") as file:  # A file that cannot be written is refused at once.
            return file.read(MAX_TABLE_BYTES + 1)

    def _read(self) -> None:
        self.saved, self.content = [], self._on_disk()
        if len(self.content) > MAX_TABLE_BYTES:
            raise PlanningError("it is too large to be the log of a study. Name another file.")
        found = parse_log(self.content, self.region)
        runs = list(found.entries)
        points = np.reshape([r.x for r in not_among(runs, self.given)], (-1, self.region.n_inputs))
        if 2 * self.region.contains(points).sum() < len(points):
            raise PlanningError(
                "most of its runs lie outside bounds, so it belongs to other inputs. Name another "
                "file. If the runs do belong here, pass them as X= and y= too."
            )
        if found.columns is not None and self.outputs is not None and runs:
            _check_outputs(found.columns, self.outputs)
        self.columns, self.entries, self.saved = (
            found.columns if runs else None,
            found.entries,
            runs,
        )
        self.findings = [kinds.TORN_LOG(name=self.name)] if found.is_torn else []
        self.is_plain = self.columns is not None and self.content == self._text(self.columns, runs)

    def _text(self, columns: LogColumns, runs: Sequence[Run]) -> bytes:
        return columns.header() + b"".join(columns.line(r, self.entries.get(r)) for r in runs)

    def _set_aside(self, changed: bytes) -> None:
        """Keep what another program wrote over the log, beside it."""
        stem, suffix = self.path.stem, self.path.suffix
        copies = (self.path.with_name(f"{stem}.changed-{k}{suffix}") for k in itertools.count(1))
        copy = next(one for one in copies if not os.path.lexists(one))
        write_whole(copy, changed)
        self.findings.append(kinds.LOG_CHANGED(name=self.name, copy=copy.name))

    def _rewrite(self, columns: LogColumns, runs: Sequence[Run]) -> None:
        if not self.content.startswith(found := self._on_disk()):
            self._set_aside(found)
        write_whole(self.path, text := self._text(columns, runs))
        self.content, self.is_plain = text, True

    def _append(self, text: bytes) -> None:
        try:
            write_through(self.path, "ab", text)
        except OSError:
            with suppress(OSError):
                os.truncate(self.path, len(self.content))
            raise
        self.content += text

    def save(self, runs: Sequence[Run], width: int) -> None:
        """Bring the file up to these runs. Its header follows the first that shows the outputs."""
        axes = tuple(range(self.region.n_inputs))
        columns = self.columns or LogColumns(self.region, axes, width, names=self.outputs)
        has_seeds = columns.has_seeds or any(run.seed is not None for run in runs)
        columns = replace(columns, width=width, has_seeds=has_seeds)
        try:
            if columns == self.columns and self.is_plain and self._on_disk() == self.content:
                self._append(b"".join(map(columns.line, runs[len(self.saved) :])))
            else:
                self._rewrite(columns, runs)
        except OSError as error:
            raise PlanningError(
                f"The log {self.name} cannot be written ({error.strerror}), so the study has "
                "stopped. Every finished run is in this error's step. Make room or close any "
                "program that holds it, and call again with X=error.step.X and y=error.step.y to "
                "add those that the log lacks."
            ) from error
        self.columns, self.saved = columns, list(runs)
