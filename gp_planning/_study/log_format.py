"""The text of a study's log. It is a stored format, which docs/reference/tables.md describes."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.files import decode
from gp_planning._base.findings import listed
from gp_planning._space.categorical import Categorical
from gp_planning._space.region import Region
from gp_planning._study.fingerprints import PREFIX, Fingerprint
from gp_planning._study.log_header import (
    FAILED,
    FINGERPRINT,
    OK,
    UNREAD,
    LogHeader,
    log_header,
    own_column,
    restored_order,
)
from gp_planning._study.refusals import NOT_A_LOG, LogRefusal
from gp_planning._study.run import Run
from gp_planning._study.twins import is_rounded

# A longer value would not be read back as one cell.
_MOST_CHARACTERS = 100_000
# Seconds are kept to this many decimal places.
_TIME_PLACES = 6
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
# A number that a spreadsheet has rounded is within this share of the level that it stands for.
_LEVEL_SLACK = 0.01


def _line(cells: Iterable[Any]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerow(cells)
    return buffer.getvalue().encode(errors="backslashreplace")


def _in_words(value: Any) -> str:
    """On one line, with every digit."""
    text = repr(value.tolist() if hasattr(value, "tolist") else value)
    return " ".join(text.split())[:_MOST_CHARACTERS]


def _plainly(reason: str) -> str:
    """Words that need no quotes, which a torn line could leave open, and that are no formula."""
    text = "".join(c if c.isprintable() else " " for c in reason).replace('"', "'")
    return " ".join(text.replace(",", " ").split()).lstrip("=+-@ ")


def _number(cell: str) -> float:
    """Spreadsheets in some languages write a decimal comma, and a true minus sign."""
    cell = cell.replace("−", "-")
    return float(cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell or "nan")


def _level(cell: str, one: Categorical) -> Any:
    """The level that a cell stands for. A spreadsheet turns True into TRUE, and 007 into 7."""

    def is_its_number(level: Any) -> bool:
        with suppress(ValueError):
            value = float(level)
            return bool(is_rounded(_number(cell), value, _LEVEL_SLACK * abs(value)))
        return False

    tests = (
        lambda v: str(v) == cell,
        lambda v: str(v).casefold() == cell.strip().casefold(),
        is_its_number,
    )
    for test in tests:
        if len(found := list(filter(test, one.known))) == 1:
            return found[0]
    return cell if one.has_text else _number(cell)


@dataclass(frozen=True)
class LogColumns:
    """The region's inputs in the order of the file's columns, and the number of outputs.

    Any seeds stand after the inputs. A log that `is_timed` has each run's seconds and reason, and
    the outputs' `names` if they have any. The `others` are the columns at the end: the user's own,
    and at `fingerprint_place` among them any that says which simulator made each run.
    """

    region: Region
    axes: tuple[int, ...]
    width: int
    has_seeds: bool = False
    others: tuple[str, ...] = ()
    is_timed: bool = True
    names: tuple[str, ...] | None = None
    fingerprint_place: int | None = None

    def with_fingerprints(self) -> "LogColumns":
        """These columns, and one for the fingerprints if they lack it."""
        if self.fingerprint_place is not None:
            return self
        name, taken = FINGERPRINT, {one.lower() for one in (*self._names(), *self.others)}
        while name in taken:
            name += "_"
        return replace(self, others=(*self.others, name), fingerprint_place=len(self.others))

    def fingerprint_in(self, entry: "Entry") -> Fingerprint:
        place = self.fingerprint_place
        return Fingerprint.read("" if place is None else entry.others[place])

    def _names(self) -> list[str]:
        inputs = [self.region.labels[axis] for axis in self.axes]

        def own(name: str) -> str:
            return own(name + "_") if name in (*inputs, *(self.names or ())) else name

        numbered = ["y"] if self.width == 1 else [f"y{j}" for j in range(self.width)]
        before = map(own, ["seed"] * self.has_seeds + ["seconds"] * self.is_timed)
        after = map(own, ["status"] + ["reason"] * self.is_timed)
        return [own("run"), *inputs, *before, *(self.names or map(own, numbered)), *after]

    def header(self) -> bytes:
        return _line([*self._names(), *self.others])

    def line(self, run: Run, entry: "Entry | None" = None, fingerprint: str = "") -> bytes:
        """Python writes a float with just the digits that give it back exactly.

        A run that was read from the file has an `entry`, and keeps what the user left there.
        """
        types = self.region.types
        inputs = [types[axis].decode(run.x[[axis]]).tolist()[0] for axis in self.axes]
        status = (
            OK if run.is_ok else FAILED if run.y is not None else UNREAD + _in_words(run.returned)
        )
        entry = entry or Entry(run, status)
        outputs = entry.run.outputs(self.width).tolist()
        seeds = [run.seed] * self.has_seeds
        others = [*entry.others, *[""] * (len(self.others) - len(entry.others))]
        if self.fingerprint_place is not None:
            others[self.fingerprint_place] = fingerprint
        seconds = [
            None if run.seconds is None else round(run.seconds, _TIME_PLACES)
        ] * self.is_timed
        after = [entry.status, *[_plainly(run.reason)] * self.is_timed, *others]
        return _line([run.number, *inputs, *seeds, *seconds, *outputs, *after])

    def entry(self, cells: list[str], header: LogHeader) -> "Entry":
        """The inverse of `line`. A ValueError says what is wrong with the cells."""
        end = len(header.names)
        status = cells[header.status]
        status = status if status.startswith(UNREAD) else status.strip().lower()
        if status not in (OK, FAILED, "") and not status.startswith(UNREAD):
            raise ValueError(f"its status is {status!r}")
        x = np.empty(len(self.axes))
        for axis, cell in zip(self.axes, cells[1:], strict=False):
            one = self.region.types[axis]
            if isinstance(one, Categorical):
                x[axis] = one.encode([_level(cell, one)], self.region.labels[axis])[0]
            else:
                x[axis] = _number(cell)
        if not np.isfinite(x).all():
            raise ValueError("an input is not a finite number")
        seed = cells[header.settings[-1]] if self.has_seeds else ""
        y = np.array([_number(cells[j]) for j in header.outputs])
        run = Run(int(_number(cells[0])), x, y, seed=int(_number(seed)) if seed else None)
        if self.is_timed:
            seconds, reason = _number(cells[header.settings.stop]), cells[header.status + 1]
            run = replace(
                run, seconds=seconds if 0 <= seconds < np.inf else None, reason=reason.strip()
            )
        return Entry(run, status, tuple(cells[end - len(self.others) : end]))


@dataclass(frozen=True, eq=False)
class Entry:
    """A line of the log: the run as it stands there, its status, and the user's own cells."""

    run: Run
    status: str
    others: tuple[str, ...] = ()

    def counted(self) -> Run:
        """A run that the user marked as failed is one, whatever its outputs are."""
        run = self.run
        if self.status.startswith(UNREAD):
            return replace(run, y=None, returned=self.status.removeprefix(UNREAD))
        if self.status == FAILED and run.y is not None and run.is_ok:
            return replace(run, y=run.y * np.nan)
        return run


@dataclass(frozen=True, eq=False)
class ParsedLog:
    """The columns are None until the header is whole."""

    columns: LogColumns | None = None
    entries: Mapping[Run, Entry] = field(default_factory=dict)
    is_torn: bool = False


def _columns(header: LogHeader, region: Region) -> LogColumns:
    inputs = [header.names[j] for j in header.settings]
    has_seeds = header.may_have_seeds and inputs[-1] not in region.labels
    inputs = inputs[: len(inputs) - has_seeds]
    if sorted(inputs) != sorted(region.labels):
        raise PlanningError(
            f"it is a log of the inputs {listed(inputs)}, and this study has "
            f"{listed(region.labels)}. Name another file, or pass the bounds that it was made with."
        )
    axes, others = (
        tuple(map(region.labels.index, inputs)),
        header.names[header.status + 1 + header.is_timed :],
    )
    facts = has_seeds, others, header.is_timed, header.named_outputs
    return LogColumns(region, axes, len(header.outputs), *facts)


def _text(data: bytes) -> str:
    """A line may be torn in the middle of a character, which says nothing of the encoding."""
    whole, _, last = data.rpartition(b"\n")
    with suppress(UnicodeError):
        if b"\0" not in whole and whole:
            return whole.decode("utf-8-sig") + "\n" + last.rstrip(b"\0").decode(errors="replace")
    try:
        return decode(data, None)
    except PlanningError:
        return "?"


def _with_fingerprints_found(columns: LogColumns, entries: Iterable[Entry]) -> LogColumns:
    """A column of that name which holds only other text is the user's own."""
    if (place := own_column(columns.others, FINGERPRINT)) is None:
        return columns
    cells = [entry.others[place] for entry in entries]
    is_ours = not any(cells) or any(cell.strip().startswith(PREFIX) for cell in cells)
    return replace(columns, fingerprint_place=place) if is_ours else columns


def parse_log(
    data: bytes, region: Region, outputs: tuple[str, ...] | None = None, name: str = ""
) -> ParsedLog:
    """A log as we wrote it, or as a spreadsheet saved it. `outputs` are a program's names."""
    plain = LogColumns(region, tuple(range(region.n_inputs)), 1, is_timed=False)
    inputs = plain.header().rpartition(b",y")[0]
    start, data = inputs + b",", data if data.strip(b"\0") else b""
    is_ours = start.startswith(data.rstrip(b"\0")) or data.startswith((start + b"y", start + b"s"))
    if is_ours and b"\n" not in data and b"\r" not in data:
        return ParsedLog(is_torn=bool(data))
    text = re.sub(r"\Asep=.\s+", "", _text(data))
    lines, delimiter = io.StringIO(text, newline="").readlines(), re.search("[,;\t]", text)
    reader = csv.reader(lines, delimiter=delimiter[0] if delimiter else ",", strict=True)
    is_ended, entries = text.endswith(("\n", "\r")), dict[Run, Entry]()
    names: list[str] = []
    with suppress(csv.Error):
        names = next(reader, [])
    names = names[: max((j + 1 for j, cell in enumerate(names) if cell), default=0)]
    order = restored_order(names, region.labels, outputs) or list(enumerate(names))
    if (header := log_header([cell for _, cell in order])) is None:
        raise LogRefusal(NOT_A_LOG(name=name))
    columns, number, is_torn = _columns(header, region), reader.line_num, False
    needed = 1 + max(j or 0 for j, _ in order[: header.status + 1])
    try:
        for found in reader:
            cells = ["" if j is None or j >= len(found) else found[j] for j, _ in order]
            is_whole = len(found) >= needed and header.is_whole(cells)
            if is_torn := reader.line_num == len(lines) and not is_ended and not is_whole:
                break
            if any(map(str.strip, found)):
                if len(found) < needed or any(found[len(names) :]):
                    raise ValueError(f"it has {len(found)} cells for {len(names)} columns")
                entry = columns.entry(cells, header)
                entries[entry.counted()] = entry
            number = reader.line_num
    except (ValueError, OverflowError, csv.Error) as error:
        is_torn = isinstance(error, csv.Error) and number + 1 == len(lines) and not is_ended
        if not is_torn:
            raise PlanningError(
                f"line {number + 1} cannot be read: {str(error).rstrip('.')}. Mend or remove that "
                "line, or name another file."
            ) from None
    return ParsedLog(_with_fingerprints_found(columns, entries.values()), entries, is_torn)
