"""A program with input files, as a simulator."""

import copy
import itertools
import os
import secrets
import shutil
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_choice, as_number, as_rng, column_names
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, as_warnings, emit
from gp_planning._base.types import Array
from gp_planning._space.frames import as_frame
from gp_planning._space.region import Region
from gp_planning._space.types import InputType
from gp_planning._study.fingerprints import digest
from gp_planning._study.processes import run_program
from gp_planning._study.program_output import (
    COMPLAINED,
    PRINTED,
    Reader,
    parse_readers,
    read_success,
)
from gp_planning._study.simulator import N_SEEDS, Outcome
from gp_planning._study.templates import (
    InputFile,
    Slot,
    check_range,
    check_values,
    filled,
    places,
    read_case,
    rounded_points,
    slots,
)

# A trial is made at the most central of this many feasible points.
_TRIED_POINTS = 64


def _texts(values: Any, name: str, example: str) -> list[str]:
    """Check a list of words, paths or numbers, and convert each to text."""
    is_list = isinstance(values, list | tuple)
    if not is_list or not all(isinstance(v, str | os.PathLike | int | float) for v in values):
        raise PlanningError(f"{name} must be a list of words, such as {example}.")
    words = [os.fspath(v) if isinstance(v, os.PathLike) else str(v) for v in values]
    if any("\0" in word for word in words):
        raise PlanningError(f"{name} has a zero byte in it. Remove that.")
    return words


def _is_held_whole(input_type: InputType) -> bool:
    """Tell whether an input is held at a number that the user wrote without a point."""
    return isinstance(input_type.low, int) and input_type.low == input_type.high


def _belongs_to(path: Path, log: Path) -> bool:
    """Tell whether a file is the log, or one of those that are kept beside it under its name."""
    path, log = path.resolve(), log.resolve()
    return str(path) in (f"{log}{suffix}" for suffix in ("", ".lock", ".raised"))


@dataclass(frozen=True)
class TrialRun:
    """One run that is not logged: what the program was told, and what was read back.

    `lines` are each template's filled lines, and `outputs` each reader with its value.
    """

    inputs: dict[str, Any]
    words: list[str]
    lines: dict[Path, list[str]]
    folder: Path
    outputs: list[tuple[Reader, float]]
    outcome: Outcome
    findings: list[Finding]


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
        self._readers = parse_readers(read)
        self._success = read_success(exit_codes, fails_if, works_if)
        self._take_files(_texts(files, "files", '["deck.inp"]'), Path.cwd())
        self._timeout = None if timeout is None else as_number(timeout, "timeout")
        self._folder = None if folder is None else Path(folder).expanduser().absolute()
        self._keep = as_choice(keep, "keep", ("all", "failed"))
        self._study = secrets.token_hex(8)
        self._held: dict[str, Any] = {}

    @classmethod
    def _from_study_file(
        cls, home: Path, markers: tuple[float, ...], *, files: Sequence[str] = (), **options: Any
    ) -> "Command":
        """Make a command whose files and folder count from `home`, and not the working directory.

        An output that equals one of the `markers` fails its run.
        """
        if isinstance(options.get("folder"), str):
            options["folder"] = home / Path(options["folder"]).expanduser()
        command = cls(**options)
        command._take_files(files, home)
        command._readers = tuple(replace(reader, markers=markers) for reader in command._readers)
        return command

    def __repr__(self) -> str:
        return f"Command({self._words!r}, read={list(self._outputs)!r})"

    @property
    def _outputs(self) -> tuple[str, ...]:
        return tuple(reader.name for reader in self._readers)

    def _holds_a_result(self, file: InputFile) -> bool:
        """Tell whether a run that writes nothing would leave a value to be read in this file."""
        readers = (reader for reader in self._readers if Path(reader.file) == file.name)
        return any(reader.last_in(file.source) for reader in readers)

    def _take_files(self, files: Sequence[str], home: Path) -> None:
        """Read the files, whose names count from `home`, but for results of an earlier run."""
        case = read_case(files, home)
        old = [
            file
            for file in case.files
            if str(file.name) in (PRINTED, COMPLAINED)
            or (not (file.encoding and file.places) and self._holds_a_result(file))
        ]
        self._case, self._home = case.without(old), home

    def _fingerprint(self) -> dict[str, str]:
        """Digest each part that decides a run's result, under a name for messages."""
        words = [word.replace(f"{self._home}{os.sep}", f".{os.sep}") for word in self._words]
        parts: dict[str, Any] = {"the command": words}
        parts |= {file.name.as_posix(): file.digest for file in self._case.files}
        for reader in self._readers:
            pattern = reader.pattern
            parts[f"the pattern for {reader.name}"] = pattern.pattern, pattern.flags, reader.file
        signs = {"fails_if": self._success.fails_if, "works_if": self._success.works_if}
        for name, sign in signs.items():
            if sign:
                parts[name] = sign.pattern, sign.flags
        if self._success.exit_codes != (0,):
            parts["exit_codes"] = self._success.exit_codes
        if markers := sorted(set(self._readers[0].markers)):
            parts["the values that mark a failed run"] = markers
        return {name: digest(facts, 12) for name, facts in parts.items()}

    def _slots(self, inputs: Sequence[str]) -> list[Slot]:
        """List every place that is filled in, given the inputs' names."""
        in_command = [place for word in self._words for place in places(word)]
        in_files = [slot for file in self._case.files for slot in file.slots(inputs)]
        return [*slots(in_command, "the command", None, inputs), *in_files]

    def _places(self) -> set[str]:
        """Collect the names between braces, without their formats."""
        all_places = [place for word in self._words for place in places(word)]
        all_places += [place for file in self._case.files if file.encoding for place in file.places]
        return {place.partition(":")[0].strip() for place in all_places}

    def _checked_slots(self, inputs: Sequence[str]) -> list[Slot]:
        """List the inputs' places, after checking their names and the places of run and seed."""
        if twice := set(inputs) & set(self._outputs):
            raise PlanningError(f"{min(twice)!r} is both an input and an output. Rename one.")
        all_slots = self._slots(inputs)
        for slot in all_slots:
            if slot.name not in inputs:
                check_values(slot, [N_SEEDS - 1 if slot.name == "seed" else 1], 0.0)
        return [slot for slot in all_slots if slot.name in inputs]

    def _for_study(self, region: Region, log: Path | None) -> tuple["Command", list[Finding]]:
        """Check the templates against a region, and return a copy for one study, with findings.

        The copy has an id of its own, by which that study stops its programs and no other's.
        """
        command, types = copy.copy(self), dict(zip(region.labels, region.types, strict=True))
        command._study = secrets.token_hex(8)
        if log is not None:
            ours = [file for file in self._case.files if _belongs_to(file.source, log)]
            command._case = self._case.without(ours)
            beside = log.with_suffix("") if log.suffix else log.with_suffix(".runs")
            command._folder = command._folder or beside
        command._folder = command._folder or Path("runs").absolute()
        used = command._checked_slots(region.labels)
        for slot in used:
            check_range(slot, types[slot.name])
        command._held = {name: kind.low for name, kind in types.items() if _is_held_whole(kind)}
        told = {slot.name for slot in used}
        idle = [name for name in region.labels_where(region.varies) if name not in told]
        return command, [kinds.UNUSED_INPUT(inputs=idle)] if idle else []

    def _rounded(self, X: Array, region: Region) -> Array:
        """Return the (n, d) points that the program will read when it is given these."""
        return rounded_points(X, region, self._slots(region.labels))

    def _values(self, inputs: Mapping[str, Any], number: int, seed: int | None) -> dict[str, Any]:
        """Gather what fills the places of one run."""
        return {"run": number, "seed": seed, **inputs, **self._held}

    def _fresh_folder(self, number: int) -> Path:
        """Make a run's folder. One that exists is not reused, as it may hold an old result."""
        home = self._folder or Path("runs").absolute()
        try:
            home.mkdir(parents=True, exist_ok=True)
            for attempt in itertools.count(1):
                suffix = f"-{attempt}" if attempt > 1 else ""
                folder = home / f"run-{number:04}{suffix}"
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
        """Write the files and run the program. Return why it failed, or nothing."""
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
        """Read one output, unless its file is a template that is still as it was given."""
        path = folder / reader.file
        for file in self._case.files:
            is_read = file.name == Path(reader.file) and path.is_file()
            if is_read and path.read_bytes() == file.contents(values):
                return np.nan, f"it left {reader.file} as it was given"
        return reader.read(folder)

    def _run(
        self, inputs: Mapping[str, Any], number: int, seed: int | None
    ) -> tuple[Outcome, Path]:
        """Make one run in a fresh folder, and return its outcome and that folder."""
        values = self._values(inputs, number, seed)
        for slot in self._slots(list(inputs)):  # A distribution's tail may lie beyond any check.
            slot.received(values[slot.name])
        folder, start = self._fresh_folder(number), time.perf_counter()
        failure = self._execute(folder, values)
        seconds = time.perf_counter() - start
        readings = [
            (np.nan, failure) if failure else self._read(reader, folder, values)
            for reader in self._readers
        ]
        reason = "; ".join(dict.fromkeys(why for _, why in readings if why))
        if not reason and self._keep == "failed":
            shutil.rmtree(folder, ignore_errors=True)
        if reason:
            reason += f" (see {folder.parent.name}/{folder.name})"
        return Outcome(np.array([[y for y, _ in readings]]), seconds=seconds, reason=reason), folder

    def _trial(self, region: Region, log: Path) -> TrialRun:
        """Make run 0 near the middle of the region, and keep its folder."""
        command, findings = self._for_study(region, log)
        command._keep = "all"
        points = region.points(_TRIED_POINTS, as_rng(None))
        x = points[[np.abs(region.to_unit(points) - 0.5).max(axis=1).argmin()]]
        inputs = named_values(command._rounded(x, region), region)
        outcome, folder = command._run(inputs, 0, 1)
        assert outcome.Y is not None
        values = command._values(inputs, 0, 1)
        return TrialRun(
            inputs={name: values[name] for name in inputs},
            words=[filled(word, values) for word in command._words],
            lines={
                file.name: [filled(line, values) for line in file.text.splitlines() if "{{" in line]
                for file in command._case.files
            },
            folder=folder,
            outputs=list(zip(command._readers, outcome.Y[0].tolist(), strict=True)),
            outcome=outcome,
            findings=findings,
        )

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
        seeds = as_rng(secrets.randbits(32)).integers(N_SEEDS, size=len(frame)).tolist()
        rows = zip(points, seeds, strict=True)
        outcomes = [self._run(row, number, seed)[0] for number, (row, seed) in enumerate(rows, 1)]
        reasons = [outcome.reason for outcome in outcomes if outcome.reason]
        emit(as_warnings(kinds.PROGRAM_FAILED(len(reasons), reason=why) for why in reasons[:1]))
        Y = np.array([outcome.Y for outcome in outcomes]).reshape(-1, len(self._readers))
        return Y[:, 0] if len(self._readers) == 1 else Y


def named_values(X: Array, region: Region) -> dict[str, Any]:
    """Convert a (1, d) point to each input's value in the user's terms."""
    return dict(as_frame(X, region.types, region.labels).to_dict("records")[0])


def run_command(command: Command, item: tuple[int, Any, int, int | None]) -> tuple[int, Outcome]:
    """Run a program at the named values of one point, as `simulate` calls a function."""
    place, values, number, seed = item
    try:
        return place, command._run(values, number, seed)[0]
    except BaseException as error:  # The other runs of the batch must still come back.
        return place, Outcome(error=error)
