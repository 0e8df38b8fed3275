"""A program with input files, as a simulator."""

import copy
import itertools
import os
import secrets
import shutil
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_choice, as_number, as_rng, column_names
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, as_warnings, emit
from gp_planning._base.types import Array
from gp_planning._space.region import Region
from gp_planning._space.types import InputType
from gp_planning._study.calling import Outcome
from gp_planning._study.endings import read_success
from gp_planning._study.fingerprints import digest
from gp_planning._study.places import Slot, filled, places, slots
from gp_planning._study.printed import COMPLAINED, PRINTED
from gp_planning._study.processes import run_program
from gp_planning._study.readers import Reader, readers
from gp_planning._study.rounding import check_range, check_values, rounded_points
from gp_planning._study.templates import InputFile, read_case

# Seeds are below this.
_SEEDS = 2**31


def _texts(values: Any, name: str, example: str) -> list[str]:
    is_list = isinstance(values, list | tuple)
    if not is_list or not all(isinstance(v, str | os.PathLike | int | float) for v in values):
        raise PlanningError(f"{name} must be a list of words, such as {example}.")
    words = [os.fspath(v) if isinstance(v, os.PathLike) else str(v) for v in values]
    if any("\0" in word for word in words):
        raise PlanningError(f"{name} has a zero byte in it. Remove that.")
    return words


def _is_held_whole(one: InputType) -> bool:
    """Whether an input is held at a number that the user wrote without a point."""
    return isinstance(one.low, int) and one.low == one.high


def _belongs_to(path: Path, log: Path) -> bool:
    """Whether a file is the log, or one of those that are kept beside it under its name."""
    path, log = path.resolve(), log.resolve()
    return str(path) in (f"{log}{suffix}" for suffix in ("", ".lock", ".raised"))


class Command:
    """A program that serves as the simulator of `sequential_design`.

    Each run gets a fresh folder with the `files`, in which the program is started. No shell is
    involved. A run that crashes, times out or gives no number is a failed run, with its reason.

    Parameters
    ----------
    command
        The program and its arguments, as a list. In each, `{{name}}` stands for an input's value,
        `{{run}}` for the run's number, and `{{seed}}` for a fresh seed. With a format, as in
        `{{name:10.3f}}`, a study rounds its points to what that writes.
    read
        For each output's name, a regular expression with brackets around the number, whose last
        match in what the program prints is taken. For a file that it writes, give
        `{"file": ..., "pattern": ...}`.
    files
        Files and folders to copy into each run's folder. Those that are text are filled in too.
    fails_if, works_if
        Regular expressions for what the program prints, on either stream. A run fails if the first
        matches, or if the second does not.
    exit_codes
        The exit statuses of a run that has worked.
    timeout
        The seconds after which a run, with all that it has started, is ended.
    folder
        Where the runs' folders go. By default it is named after the study's log, or else "runs".
    keep
        "all" keeps the folder of every run, and "failed" only those of the runs that failed.

    Examples
    --------
    >>> import sys
    >>> import gp_planning as gpp
    >>> program = [sys.executable, "-c", "print('moment =', {{load}} * {{span}})"]
    >>> beam = gpp.Command(program, read={"moment": r"moment = (\\S+)"}, timeout=60)
    >>> *_, step = gpp.sequential_design(beam, {"load": (1, 9), "span": (2, 4)}, nrmse=0.1)
    >>> step.stop_reason
    'target'
    """

    __module__ = "gp_planning"

    def __init__(
        self,
        command: Sequence[Any],
        *,
        read: Mapping[str, Any],
        files: Sequence[Any] = (),
        fails_if: str | None = None,
        works_if: str | None = None,
        exit_codes: Sequence[int] = (0,),
        timeout: float | None = None,
        folder: str | os.PathLike[str] | None = None,
        keep: str = "all",
    ) -> None:
        self._words = _texts(
            command, "command", '["./solve", "{{load}}"], since no shell splits it'
        )
        if not self._words:
            raise PlanningError("command is empty. Give the program, and then its arguments.")
        if not isinstance(folder, str | os.PathLike | None):
            raise PlanningError(f"folder={folder!r} is not a path. Pass a name such as 'runs'.")
        self._readers = readers(read)
        self._success = read_success(exit_codes, fails_if, works_if)
        self._take_files(_texts(files, "files", '["deck.inp"]'), Path.cwd())
        self._timeout = None if timeout is None else as_number(timeout, "timeout")
        self._folder = None if folder is None else Path(folder).expanduser().absolute()
        self._keep = as_choice(keep, "keep", ("all", "failed"))
        self._study = secrets.token_hex(8)
        self._held: dict[str, Any] = {}

    def __repr__(self) -> str:
        return f"Command({self._words!r}, read={list(self._outputs)!r})"

    @property
    def _outputs(self) -> tuple[str, ...]:
        return tuple(reader.name for reader in self._readers)

    def _holds_a_result(self, file: InputFile) -> bool:
        """Whether a run that writes nothing would leave a value to be read in this file."""
        own = (reader for reader in self._readers if Path(reader.file) == file.name)
        return any(reader.finds_a_value(file.source) for reader in own)

    def _take_files(self, files: Sequence[str], home: Path) -> None:
        """Read the files, whose names count from `home`, but for results of an earlier run."""
        case = read_case(files, home)
        old = [
            one
            for one in case.files
            if str(one.name) in (PRINTED, COMPLAINED)
            or (not (one.encoding and one.places) and self._holds_a_result(one))
        ]
        self._case, self._home = case.without(old), home

    def _fingerprint(self) -> dict[str, str]:
        """A short digest of each part that decides a run's result, under a name for messages."""
        words = [word.replace(f"{self._home}{os.sep}", f".{os.sep}") for word in self._words]
        parts: dict[str, Any] = {"the command": words}
        parts |= {one.name.as_posix(): one.digest for one in self._case.files}
        for reader in self._readers:
            pattern = reader.pattern
            parts[f"the pattern for {reader.name}"] = pattern.pattern, pattern.flags, reader.file
        for name in ("fails_if", "works_if"):
            if sign := getattr(self._success, name):
                parts[name] = sign.pattern, sign.flags
        if self._success.exit_codes != (0,):
            parts["exit_codes"] = self._success.exit_codes
        if markers := sorted(set(self._readers[0].markers)):
            parts["the values that mark a failed run"] = markers
        return {name: digest(facts, 12) for name, facts in parts.items()}

    def _slots(self, inputs: Sequence[str]) -> list[Slot]:
        """Every place that is filled in, given the inputs' names."""
        found = [place for word in self._words for place in places(word)]
        in_files = [slot for one in self._case.files for slot in one.slots(inputs)]
        return [*slots(found, "the command", None, inputs), *in_files]

    def _places(self) -> set[str]:
        """The names between braces, without their formats."""
        found = [place for word in self._words for place in places(word)]
        found += [place for one in self._case.files if one.encoding for place in one.places]
        return {place.partition(":")[0].strip() for place in found}

    def _checked_slots(self, inputs: Sequence[str]) -> list[Slot]:
        """The places of the inputs, once their names and the other places are found sound."""
        if twice := set(inputs) & set(self._outputs):
            raise PlanningError(f"{min(twice)!r} is both an input and an output. Rename one.")
        found = self._slots(inputs)
        for slot in found:
            if slot.name not in inputs:
                check_values(slot, [_SEEDS - 1 if slot.name == "seed" else 1], 0.0)
        return [slot for slot in found if slot.name in inputs]

    def _for_study(self, region: Region, log: Path | None) -> tuple["Command", list[Finding]]:
        """A copy that one study can stop by itself, and the doubts about its templates."""
        own, types = copy.copy(self), dict(zip(region.labels, region.types, strict=True))
        own._study = secrets.token_hex(8)
        if log is not None:
            ours = [one for one in self._case.files if _belongs_to(one.source, log)]
            own._case = self._case.without(ours)
            beside = log.with_suffix("") if log.suffix else log.with_suffix(".runs")
            own._folder = own._folder or beside
        own._folder = own._folder or Path("runs").absolute()
        used = own._checked_slots(region.labels)
        for slot in used:
            check_range(slot, types[slot.name])
        own._held = {name: one.low for name, one in types.items() if _is_held_whole(one)}
        told = {slot.name for slot in used}
        idle = [name for name in region.labels_where(region.varies) if name not in told]
        return own, [kinds.UNUSED_INPUT(inputs=idle)] * bool(idle)

    def _rounded(self, X: Array, region: Region) -> Array:
        """The points that the program will read when it is given these."""
        return rounded_points(X, region, self._slots(region.labels))

    def _values(self, inputs: Mapping[str, Any], number: int, seed: int | None) -> dict[str, Any]:
        """What fills the places of one run."""
        return {"run": number, "seed": seed, **inputs, **self._held}

    def _fresh_folder(self, number: int) -> Path:
        """A folder that exists is never used again, since it may hold an old result."""
        home = self._folder or Path("runs").absolute()
        try:
            home.mkdir(parents=True, exist_ok=True)
            for attempt in itertools.count(1):
                folder = home / (f"run-{number:04}" + f"-{attempt}" * (attempt > 1))
                with suppress(FileExistsError):
                    folder.mkdir()
                    break
        except OSError as error:
            raise PlanningError(
                f"No folder for a run can be made in {home} ({error.strerror}). Name another "
                "as the simulator's folder."
            ) from None
        return folder

    def _execute(self, folder: Path, values: Mapping[str, Any]) -> str:
        """Why the program failed, if it did."""
        words = [filled(word, values) for word in self._words]
        with (folder / PRINTED).open("wb") as out, (folder / COMPLAINED).open("wb") as err:
            self._case.write(folder, values)
            try:
                status = run_program(words, folder, (out, err), self._timeout, self._study)
            except OSError as error:
                raise PlanningError(
                    f"{words[0]} cannot be started ({error.strerror}). Give a program on the PATH, "
                    "or its full path, or list an executable file in files and call it as ./name."
                ) from None
        return self._success.failure(status, self._timeout, folder)

    def _read(self, reader: Reader, folder: Path, values: Mapping[str, Any]) -> tuple[float, str]:
        """As the reader does, but a template that is still as it was given holds no result."""
        path = folder / reader.file
        for one in self._case.files:
            is_read = one.name == Path(reader.file) and path.is_file()
            if is_read and path.read_bytes() == one.contents(values):
                return np.nan, f"it left {reader.file} as it was given"
        return reader.read(folder)

    def _run(
        self, inputs: Mapping[str, Any], number: int, seed: int | None
    ) -> tuple[Outcome, Path]:
        values = self._values(inputs, number, seed)
        for slot in self._slots(list(inputs)):  # A distribution's tail may lie beyond any check.
            slot.received(values[slot.name])
        folder, start = self._fresh_folder(number), time.perf_counter()
        failure = self._execute(folder, values)
        seconds = time.perf_counter() - start
        found = [
            (np.nan, failure) if failure else self._read(reader, folder, values)
            for reader in self._readers
        ]
        reason = "; ".join(dict.fromkeys(why for _, why in found if why))
        if not reason and self._keep == "failed":
            shutil.rmtree(folder, ignore_errors=True)
        reason = reason and f"{reason} (see {folder.parent.name}/{folder.name})"
        return Outcome(np.array([[y for y, _ in found]]), seconds=seconds, reason=reason), folder

    def __call__(self, X: Any) -> Array:
        """Run the program at some points, one after another.

        Parameters
        ----------
        X
            A data frame with a column for each input, or an array of x0, x1 and so on.

        Returns
        -------
        array
            The outputs, of shape (k,) or (k, outputs), with NaN where a run failed.
        """
        import pandas as pd

        frame = pd.DataFrame(X)
        names = column_names(frame) or [f"x{j}" for j in range(frame.shape[1])]
        points = frame.set_axis(names, axis="columns").to_dict("records")
        for slot in self._checked_slots(names):
            check_values(slot, [point[slot.name] for point in points])
        seeds = as_rng(secrets.randbits(32)).integers(_SEEDS, size=len(frame)).tolist()
        rows = zip(points, seeds, strict=True)
        runs = [self._run(row, number, seed)[0] for number, (row, seed) in enumerate(rows, 1)]
        reasons = [one.reason for one in runs if one.reason]
        emit(as_warnings(kinds.PROGRAM_FAILED(len(reasons), reason=why) for why in reasons[:1]))
        Y = np.reshape(np.array([one.Y for one in runs]), (len(runs), len(self._readers)))
        return Y[:, 0] if len(self._readers) == 1 else Y


def run_command(command: Command, item: tuple[int, Any, int, int | None]) -> tuple[int, Outcome]:
    """As `simulate`, for the named values of one point."""
    place, values, number, seed = item
    try:
        return place, command._run(values, number, seed)[0]
    except BaseException as error:  # The other runs of the batch must still come back.
        return place, Outcome(error=error)
