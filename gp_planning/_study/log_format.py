"""The text of a study's log: its header and its lines, as docs/reference/tables.md has them.

One layout is written, in UTF-8. An older one is read too, as is whatever a spreadsheet made of
either.
"""

import csv
import io
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.files import decode
from gp_planning._base.findings import listed
from gp_planning._space.region import Region
from gp_planning._space.types import Categorical
from gp_planning._study.fingerprints import PREFIX, Fingerprint
from gp_planning._study.refusals import NOT_A_LOG, LogRefusal
from gp_planning._study.runs import Run, is_rounded

OK, FAILED, UNREAD = "ok", "failed", "unread: "
FINGERPRINT = "fingerprint"

# A longer value would not be read back as one cell.
_MAX_CHARACTERS = 100_000
# Seconds are kept to this many decimal places.
_TIME_PLACES = 6
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
# A number that a spreadsheet has rounded is within this share of the level that it stands for.
_LEVEL_SLACK = 0.01
# The last line of an interrupted write, with any zeros that a power cut leaves after it. It may end
# within a character, which must not change how the lines before it are decoded.
_UNENDED_LINE = re.compile(rb"(?<=\n)([^\r\n\0]*)(?:\0{4,})?\Z")


def _is_own(cell: str, name: str) -> bool:
    """Tell whether a cell names one of the log's own columns, with any underscores after it."""
    return bool(re.fullmatch(f"{name}_*", cell))


def _own_name(name: str, taken: Collection[str]) -> str:
    """Name one of the log's own columns, with underscores until it differs from those `taken`."""
    while name in taken:
        name += "_"
    return name


def numbered_outputs(width: int) -> list[str]:
    return ["y"] if width == 1 else [f"y{j}" for j in range(width)]


@dataclass(frozen=True)
class LogHeader:
    """The places of a log's columns. The `settings` are the inputs, and then any seeds."""

    names: tuple[str, ...]
    settings: range
    outputs: range

    @property
    def status(self) -> int:
        return self.outputs.stop

    @property
    def is_timed(self) -> bool:
        """Tell whether the seconds stand before the outputs, and the reason after the status."""
        return self.settings.stop < self.outputs.start

    @property
    def end(self) -> int:
        """Return the place after the status and any reason, where the user's columns begin."""
        return self.status + (2 if self.is_timed else 1)

    @property
    def named_outputs(self) -> tuple[str, ...] | None:
        """Return the outputs' names, or None if they are only numbered."""
        names = tuple(self.names[j] for j in self.outputs)
        return None if all(map(_is_own, names, numbered_outputs(len(names)))) else names

    @property
    def may_have_seeds(self) -> bool:
        return len(self.settings) > 1 and _is_own(self.names[self.settings[-1]].lower(), "seed")

    def is_whole(self, cells: Sequence[str]) -> bool:
        """Tell whether a last line that was never ended has all that it needs."""
        return len(cells) > self.status and cells[self.status].lower() in (OK, FAILED, "")


def _as_written(names: Sequence[str]) -> LogHeader | None:
    """Parse a header whose columns have the order and the case in which a study writes them."""
    status = max((j for j, name in enumerate(names) if _is_own(name, "status")), default=0)
    if status < 3 or not _is_own(names[0], "run"):
        return None
    clocks = [j for j in range(2, status - 1) if _is_own(names[j], "seconds")]
    if clocks and any(_is_own(name, "reason") for name in names[status + 1 : status + 2]):
        clock = max(clocks, key=lambda j: len(names[j]))
        return LogHeader(tuple(names), range(1, clock), range(clock + 1, status))
    last = re.fullmatch(r"y([0-9]{0,6})_*", names[status - 1])
    first = status - 1 - int(last[1] or 0) if last else 0
    if first < 2 or not all(_is_own(name, r"y\d*") for name in names[first:status]):
        return None
    return LogHeader(tuple(names), range(1, first), range(first, status))


def log_header(names: Sequence[str]) -> LogHeader | None:
    """Parse the header of a log, or return None for that of any other table.

    In another letter case it needs its seconds and reasons, as Run, Y and Status head many tables.
    """
    if (header := _as_written(names)) is not None:
        return header
    header = _as_written([name.lower() for name in names])
    return replace(header, names=tuple(names)) if header and header.is_timed else None


def own_column(names: Sequence[str], name: str) -> int | None:
    """Find one of the log's own columns, in any letter case and wherever it stands."""
    places = [j for j, cell in enumerate(names) if _is_own(cell.strip().lower(), name)]
    return max(places, key=lambda j: (len(names[j]), names[j].islower()), default=None)


def is_a_log(names: Sequence[str]) -> bool:
    """Tell whether a table has a log's own columns, in whatever order."""
    places = (own_column(names, name) for name in ("run", "seconds", "status", "reason"))
    return log_header(names) is not None or None not in places


def _restored_order(
    names: Sequence[str], inputs: Sequence[str], outputs: Sequence[str] | None
) -> list[tuple[int | None, str]] | None:
    """List each column's place in the file and its proper name, in the order of writing.

    Columns are known by name, in any letter case. The seconds or the reason may have no place. None
    says that a column is lacking, or that one which may be another input stands among them.
    """
    free = dict(enumerate(names))
    own = partial(_own_name, taken=(*inputs, *(outputs or ())))
    spelt = {name.casefold() for name in names}
    count = next(j for j in range(len(names) + 1) if own(f"y{j}") not in spelt)
    if outputs is None:
        outputs = [own(name) for name in numbered_outputs(max(count, 1))]
    seed, seconds, reason = own("seed"), own("seconds"), own("reason")
    wanted = [own("run"), *inputs, seed, seconds, *outputs, own("status"), reason]
    places: dict[str, int] = {}
    for key in (str, str.casefold):
        for name in (name for name in wanted if name not in places):
            if matches := [j for j, cell in free.items() if key(cell.strip()) == key(name.strip())]:
                places[name] = matches[0]
                del free[matches[0]]
    lacking = set(wanted) - set(places)
    strays = [j for j in free if j != own_column(names, FINGERPRINT)]
    if lacking - {seed, seconds, reason}:
        return None
    last = max(places[name] for name in (*inputs, *outputs, own("status")))
    if min(strays, default=last) < last:
        return None
    wanted[1 : 1 + len(inputs)] = sorted(inputs, key=places.__getitem__)
    if seconds in places or reason in places:
        lacking -= {seconds, reason}
    kept = [name for name in wanted if name not in lacking]
    return [(places.get(name), name) for name in kept] + list(free.items())


def _line(cells: Iterable[Any]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerow(cells)
    return buffer.getvalue().encode(errors="backslashreplace")


def _one_line_repr(value: Any) -> str:
    """Write a value on one line, with every digit."""
    text = repr(value.tolist() if hasattr(value, "tolist") else value)
    return " ".join(text.split())[:_MAX_CHARACTERS]


def _unquoted(reason: str) -> str:
    """Reword a reason to need no quotes, which a torn line could leave open, and be no formula."""
    text = "".join(c if c.isprintable() else " " for c in reason).replace('"', "'")
    return " ".join(text.replace(",", " ").split()).lstrip("=+-@ ")


def _number(cell: str) -> float:
    """Parse a number, with the decimal comma or true minus sign that a spreadsheet may write."""
    cell = cell.replace("−", "-")
    return float(cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell or "nan")


def _level(cell: str, input_type: Categorical) -> Any:
    """Find the level that a cell stands for. A spreadsheet turns True into TRUE, and 007 into 7."""

    def is_its_number(level: Any) -> bool:
        with suppress(ValueError):
            value = float(level)
            return bool(is_rounded(_number(cell), value, _LEVEL_SLACK * abs(value)))
        return False

    tests = (
        lambda level: str(level) == cell,
        lambda level: str(level).casefold() == cell.strip().casefold(),
        is_its_number,
    )
    for test in tests:
        if len(levels := list(filter(test, input_type.known))) == 1:
            return levels[0]
    return cell if input_type.has_text else _number(cell)


@dataclass(frozen=True, eq=False)
class Entry:
    """A line of the log: the run as it stands there, its status, and the user's own cells."""

    run: Run
    status: str
    others: tuple[str, ...] = ()

    @classmethod
    def of(cls, run: Run) -> "Entry":
        """Make the entry of a run that the log does not have yet."""
        if run.y is None:
            status = UNREAD + _one_line_repr(run.returned)
        else:
            status = OK if run.is_ok else FAILED
        seconds = None if run.seconds is None else round(run.seconds, _TIME_PLACES)
        return cls(replace(run, seconds=seconds, reason=_unquoted(run.reason)), status)

    def counted(self) -> Run:
        """Return the run as a study counts it. One that the user marked as failed has failed."""
        run = self.run
        if run.seconds is not None and not 0 <= run.seconds < np.inf:
            run = replace(run, seconds=None)
        if self.status.startswith(UNREAD):
            return replace(run, y=None, returned=self.status.removeprefix(UNREAD))
        if self.status == FAILED and run.y is not None and run.is_ok:
            return replace(run, y=run.y * np.nan)
        return run


@dataclass(frozen=True)
class LogColumns:
    """The layout that is written: run, inputs, [seed], seconds, outputs, status, reason, others.

    `axes` are the region's inputs in the file's order. There are `width` outputs, which are
    numbered unless they have `names`. The `others` are the user's own columns, and at
    `fingerprint_place` among them any that says which simulator made each run.
    """

    region: Region
    axes: tuple[int, ...]
    width: int
    has_seeds: bool = False
    others: tuple[str, ...] = ()
    names: tuple[str, ...] | None = None
    fingerprint_place: int | None = None

    def with_fingerprints(self) -> "LogColumns":
        """Add a column for the fingerprints, unless there is one."""
        if self.fingerprint_place is not None:
            return self
        name = _own_name(FINGERPRINT, [name.lower() for name in self._names()])
        return replace(self, others=(*self.others, name), fingerprint_place=len(self.others))

    def fingerprint_in(self, entry: Entry) -> Fingerprint:
        place = self.fingerprint_place
        return Fingerprint.read("" if place is None else entry.others[place])

    def _names(self) -> list[str]:
        inputs = [self.region.labels[axis] for axis in self.axes]
        own = partial(_own_name, taken=(*inputs, *(self.names or ())))
        seed = [own("seed")] if self.has_seeds else []
        outputs = self.names or map(own, numbered_outputs(self.width))
        ending = own("status"), own("reason"), *self.others
        return [own("run"), *inputs, *seed, own("seconds"), *outputs, *ending]

    def header(self) -> bytes:
        return _line(self._names())

    def line(self, run: Run, entry: Entry | None = None, fingerprint: str = "") -> bytes:
        """Write a run, each float with just the digits that give it back exactly.

        A run that was read from the file has an `entry`, and keeps what the user left there.
        """
        entry = entry or Entry.of(run)
        run, types = entry.run, self.region.types
        inputs = [types[axis].decode(run.x[[axis]]).tolist()[0] for axis in self.axes]
        seed = [run.seed] if self.has_seeds else []
        outputs = run.outputs(self.width).tolist()
        others = [*entry.others, *[""] * (len(self.others) - len(entry.others))]
        if self.fingerprint_place is not None:
            others[self.fingerprint_place] = fingerprint
        ending = entry.status, run.reason, *others
        return _line([run.number, *inputs, *seed, run.seconds, *outputs, *ending])

    def entry(self, cells: list[str], header: LogHeader) -> Entry:
        """Parse the cells of a line under `header`. A ValueError says what is wrong with them."""
        status = cells[header.status]
        if not status.startswith(UNREAD):
            status = status.strip().lower()
            if status not in (OK, FAILED, ""):
                raise ValueError(f"its status is {status!r}")
        x = np.empty(len(self.axes))
        for axis, cell in zip(self.axes, cells[1:], strict=False):
            input_type = self.region.types[axis]
            if isinstance(input_type, Categorical):
                x[axis] = input_type.encode([_level(cell, input_type)], self.region.labels[axis])[0]
            else:
                x[axis] = _number(cell)
        if not np.isfinite(x).all():
            raise ValueError("an input is not a finite number")
        seed = cells[header.settings[-1]] if self.has_seeds else ""
        seconds = cells[header.settings.stop] if header.is_timed else ""
        run = Run(
            number=int(_number(cells[0])),
            x=x,
            y=np.array([_number(cells[j]) for j in header.outputs]),
            seed=int(_number(seed)) if seed else None,
            seconds=_number(seconds) if seconds else None,
            reason=cells[header.status + 1].strip() if header.is_timed else "",
        )
        return Entry(run, status, tuple(cells[header.end :]))


@dataclass(frozen=True, eq=False)
class ParsedLog:
    """What a log holds. The `columns` are those to write it with, or None until it has a header.

    A log that `is_outdated` lacks the seconds and the reasons, which those columns add.
    """

    columns: LogColumns | None = None
    entries: Mapping[Run, Entry] = field(default_factory=dict)
    is_torn: bool = False
    is_outdated: bool = False


def _columns(header: LogHeader, region: Region) -> LogColumns:
    """Match a header to the region's inputs, and refuse one of other inputs."""
    inputs = [header.names[j] for j in header.settings]
    has_seeds = header.may_have_seeds and inputs[-1] not in region.labels
    if has_seeds:
        inputs.pop()
    if sorted(inputs) != sorted(region.labels):
        raise PlanningError(
            f"it is a log of the inputs {listed(inputs)}, and this study has "
            f"{listed(region.labels)}. Name another file, or pass the bounds that it was made with."
        )
    axes, others = tuple(map(region.labels.index, inputs)), header.names[header.end :]
    return LogColumns(region, axes, len(header.outputs), has_seeds, others, header.named_outputs)


def _with_fingerprints_found(columns: LogColumns, entries: Iterable[Entry]) -> LogColumns:
    """Find the column of fingerprints. One of that name with only other text is the user's."""
    if (place := own_column(columns.others, FINGERPRINT)) is None:
        return columns
    cells = [entry.others[place] for entry in entries]
    is_ours = not any(cells) or any(cell.strip().startswith(PREFIX) for cell in cells)
    return replace(columns, fingerprint_place=place) if is_ours else columns


def _is_torn_header(data: bytes, region: Region) -> bool:
    """Tell whether the bytes are the start of this study's header, and no more."""
    start = _line([_own_name("run", region.labels), *region.labels]).removesuffix(b"\n") + b","
    is_ours = start.startswith(data.rstrip(b"\0")) or data.startswith((start + b"y", start + b"s"))
    return is_ours and b"\n" not in data and b"\r" not in data


def parse_log(
    data: bytes, region: Region, outputs: tuple[str, ...] | None = None, name: str = ""
) -> ParsedLog:
    """Parse a log as a study wrote it or a spreadsheet saved it. `outputs` are a program's names.

    A last line that was never ended counts only if it is whole as far as its status.
    """
    if _is_torn_header(data, region):
        return ParsedLog(is_torn=any(data))
    try:
        text = "".join(decode(part).text for part in _UNENDED_LINE.split(data))
        text = re.sub(r"\Asep=.\s+", "", text)  # Excel's hint of the delimiter.
        lines, delimiter = io.StringIO(text, newline="").readlines(), re.search("[,;\t]", text)
        reader = csv.reader(lines, delimiter=delimiter[0] if delimiter else ",", strict=True)
        names = next(reader, [])
    except (PlanningError, csv.Error):
        raise LogRefusal(NOT_A_LOG(name=name)) from None
    while names and not names[-1]:
        names.pop()
    order = _restored_order(names, region.labels, outputs) or list(enumerate(names))
    if (header := log_header([cell for _, cell in order])) is None:
        raise LogRefusal(NOT_A_LOG(name=name))
    columns, entries = _columns(header, region), dict[Run, Entry]()
    n_needed = 1 + max(j or 0 for j, _ in order[: header.status + 1])
    unended_line = None if text.endswith(("\n", "\r")) else len(lines)
    n_read, is_torn = reader.line_num, False
    try:
        for row in reader:
            cells = ["" if j is None or j >= len(row) else row[j] for j, _ in order]
            is_whole = len(row) >= n_needed and header.is_whole(cells)
            is_torn = reader.line_num == unended_line and not is_whole
            if not is_torn and any(map(str.strip, row)):
                if len(row) < n_needed or any(row[len(names) :]):
                    raise ValueError(f"it has {len(row)} cells for {len(names)} columns")
                entry = columns.entry(cells, header)
                entries[entry.counted()] = entry
            n_read = reader.line_num
    except (ValueError, OverflowError, csv.Error) as error:
        is_torn = isinstance(error, csv.Error) and n_read + 1 == unended_line
        if not is_torn:
            raise PlanningError(
                f"line {n_read + 1} cannot be read: {str(error).rstrip('.')}. Mend or remove that "
                "line, or name another file."
            ) from None
    columns = _with_fingerprints_found(columns, entries.values())
    return ParsedLog(columns, entries, is_torn, is_outdated=not header.is_timed)
