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
from gp_planning._space.region import Region
from gp_planning._study import refusals
from gp_planning._study.fingerprints import Fingerprint
from gp_planning._study.log_format import Entry, LogColumns, parse_log
from gp_planning._study.refusals import LogRefusal
from gp_planning._study.runs import Run, not_among


def _check_outputs(columns: LogColumns, outputs: tuple[str, ...]) -> None:
    """Refuse a log whose outputs are not those that the program reads."""
    if columns.width != len(outputs) or columns.names not in (None, outputs):
        logged = listed(columns.names) if columns.names else f"{columns.width} output(s)"
        raise PlanningError(
            f"it is a log of {logged}, and the simulator reads {listed(outputs)}. Name another "
            "file, or read the same outputs in the same order."
        )


class LogFile:
    """The file of a study's runs. Its lock ends with its process, if the disk has locks.

    Opening writes nothing. `save` appends to a file that is just as we would write it, and replaces
    any other, which is also how a log of an older layout is migrated.
    """

    def __init__(
        self,
        path: Any,
        region: Region,
        given: Sequence[Run],
        outputs: tuple[str, ...] | None,
        same_simulator: bool,
    ) -> None:
        """Name the file. `given` are the user's own runs, which need not lie in the region.

        `same_simulator` takes the logged runs for those of `self.fingerprint`, whatever they have.
        """
        if not isinstance(path, str | os.PathLike):
            raise PlanningError(f"log={path!r} is not a path. Pass a name such as 'runs.csv'.")
        # The simulator may change the working directory.
        self.path = Path(path).expanduser().resolve()
        self.name, self.region = os.fspath(path), region
        if not self.path.parent.is_dir() or (self.path.exists() and not self.path.is_file()):
            raise PlanningError(
                f"The log {self.name} cannot be written. Name a file in a folder that exists."
            )
        self.lock = FileLock(f"{self.path}.lock", timeout=0, thread_local=False)
        self.given, self.outputs = given, outputs
        self.fingerprint, self.same_simulator = Fingerprint(), same_simulator
        # The runs of earlier simulators that gave no output at all, each with its simulator's id.
        self.superseded: dict[Run, str] = {}
        # Whether the file has an older layout, or lacks this simulator's fingerprint.
        self.is_outdated = False
        self.columns: LogColumns | None = None
        self.saved: list[Run] = []
        self.entries: Mapping[Run, Entry] = {}
        # What the file should hold, and whether that is just as we would write it.
        self.content, self.is_plain = b"", False
        self.findings: list[Finding] = []

    def open(self) -> list[Run]:
        """Take the lock, and return the runs in the file. A refusal leaves the file as it was."""
        try:
            self._read()  # A file that is no log of ours does not even get a lock beside it.
            self.lock.acquire()
            self._read()
        except Timeout:
            raise LogRefusal(refusals.LOCKED(name=self.name, lock=self.lock.lock_file)) from None
        except (PlanningError, OSError) as error:
            self.lock.release(force=True)
            if isinstance(error, LogRefusal):
                raise
            cause = f"{error.strerror}. Check its folder." if isinstance(error, OSError) else error
            raise PlanningError(f"The log {self.name} cannot be used: {cause}") from None
        return list(self.saved)

    def name_outputs(self, names: tuple[str, ...]) -> None:
        """Have the header name the outputs of a function, from the next save on."""
        self.outputs = names
        if self.columns is not None and self.columns.names != names:
            self.columns, self.is_plain = replace(self.columns, names=names), False

    def close(self) -> None:
        """Release the lock, after restoring the log if an editor has saved over it."""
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
        """Load the file, and refuse one of other inputs, other outputs or another simulator."""
        self.saved, self.content = [], self._on_disk()
        if len(self.content) > MAX_TABLE_BYTES:
            raise PlanningError("it is too large to be the log of a study. Name another file.")
        parsed = parse_log(self.content, self.region, self.outputs, self.name)
        columns, runs = parsed.columns, list(parsed.entries)
        not_given = not_among(runs, self.given)
        points = np.reshape([run.x for run in not_given], (-1, self.region.n_inputs))
        if 2 * self.region.contains(points).sum() < len(points):
            raise LogRefusal(refusals.OUTSIDE_THE_REGION(name=self.name))
        self.findings = [kinds.TORN_LOG(name=self.name)] if parsed.is_torn else []
        if columns is None or not runs:
            self.columns, self.entries, self.superseded = None, {}, {}
            self.is_outdated = self.is_plain = False
            return
        if self.outputs is not None:
            _check_outputs(columns, self.outputs)
        logged = {run: columns.fingerprint_in(entry) for run, entry in parsed.entries.items()}
        self.superseded = self._superseded(logged)
        self.is_outdated = parsed.is_outdated or self._lacks_fingerprint(logged)
        self.columns, self.entries, self.saved = columns, parsed.entries, runs
        self.is_plain = self.content == columns.header() + self._lines(columns, runs)

    def _superseded(self, logged: Mapping[Run, Fingerprint]) -> dict[Run, str]:
        """Find the runs of other simulators that never gave an output. Refuse one that did."""
        ours = {"", self.fingerprint.id}
        others = {maker.id for run, maker in logged.items() if run.width} - ours
        if others and not self.same_simulator:
            earlier = (maker for maker in logged.values() if maker.id in others)
            changes = self.fingerprint.changes_from(earlier)
            raise LogRefusal(refusals.OTHER_SIMULATOR(name=self.name, changes=changes))
        return {run: maker.id for run, maker in logged.items() if maker.id not in ours | others}

    def _lacks_fingerprint(self, logged: Mapping[Run, Fingerprint]) -> bool:
        """Tell whether any of this simulator's runs lacks its id, or all lack its parts."""
        makers = [maker for run, maker in logged.items() if run not in self.superseded]
        ids = {maker.id for maker in makers}
        return bool(makers) and (self.fingerprint not in makers or ids != {self.fingerprint.id})

    def _lines(self, columns: LogColumns, runs: Sequence[Run], start: int = 0) -> bytes:
        """Write the runs from `start` on. The simulator's first has its whole fingerprint."""
        first = next((run for run in runs if run not in self.superseded), None)
        cells = dict(self.superseded)
        if first is not None:
            cells[first] = str(self.fingerprint)
        return b"".join(
            columns.line(run, self.entries.get(run), cells.get(run, self.fingerprint.id))
            for run in runs[start:]
        )

    def _set_aside(self, changed: bytes) -> None:
        """Keep what another program wrote over the log, beside it."""
        stem, suffix = self.path.stem, self.path.suffix
        copies = (self.path.with_name(f"{stem}.changed-{k}{suffix}") for k in itertools.count(1))
        copy = next(path for path in copies if not os.path.lexists(path))
        write_whole(copy, changed)
        self.findings.append(kinds.LOG_CHANGED(name=self.name, copy=copy.name))

    def _rewrite(self, columns: LogColumns, runs: Sequence[Run]) -> None:
        """Replace the file in one step, so that it is either as it was or wholly new."""
        on_disk = self._on_disk()
        if not self.content.startswith(on_disk):
            self._set_aside(on_disk)
        content = columns.header() + self._lines(columns, runs)
        write_whole(self.path, content)
        self.content, self.is_plain, self.is_outdated = content, True, False

    def _append(self, text: bytes) -> None:
        """Append whole lines, or nothing if the disk is full."""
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
        columns = columns.with_fingerprints() if self.fingerprint.id else columns
        try:
            if columns == self.columns and self.is_plain and self._on_disk() == self.content:
                self._append(self._lines(columns, runs, len(self.saved)))
            else:
                self._rewrite(columns, runs)
        except OSError as error:
            raise LogRefusal(refusals.UNWRITTEN(name=self.name, cause=error.strerror)) from error
        self.columns, self.saved = columns, list(runs)
