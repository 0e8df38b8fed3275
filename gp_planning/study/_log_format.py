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
from gp_planning.space._categorical import Categorical
from gp_planning.space._region import Region
from gp_planning.study._log_header import FAILED, OK, UNREAD, LogHeader, log_header
from gp_planning.study._run import Run
from gp_planning.study._twins import is_rounded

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
        lambda v: str(v).casefold() == cell.casefold(),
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
    the outputs' `names` if they have any. The `others` are the user's own columns, at the end.
    """

    region: Region
    axes: tuple[int, ...]
    width: int
    has_seeds: bool = False
    others: tuple[str, ...] = ()
    is_timed: bool = True
    names: tuple[str, ...] | None = None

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

    def line(self, run: Run, entry: "Entry | None" = None) -> bytes:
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
        seeds, others = [run.seed] * self.has_seeds, entry.others or [""] * len(self.others)
        seconds = [
            None if run.seconds is None else round(run.seconds, _TIME_PLACES)
        ] * self.is_timed
        after = [entry.status, *[_plainly(run.reason)] * self.is_timed, *others]
        return _line([run.number, *inputs, *seeds, *seconds, *outputs, *after])

    def entry(self, cells: list[str], header: LogHeader) -> "Entry":
        """The inverse of `line`. A ValueError says what is wrong with the cells."""
        end = len(header.names)
        if len(cells) <= header.status or any(cells[end:]):
            raise ValueError(f"it has {len(cells)} cells for {end} columns")
        cells = cells + [""] * (end - len(cells))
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
            run = replace(run, seconds=seconds if 0 <= seconds < np.inf else None, reason=reason)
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


def parse_log(data: bytes, region: Region) -> ParsedLog:
    """A log as we wrote it, or as a spreadsheet saved it."""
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
    header = None
    with suppress(csv.Error):
        names = next(reader, [])
        header = log_header(names[: max((j + 1 for j, n in enumerate(names) if n), default=0)])
    if header is None:
        raise PlanningError(
            "it is not the log of a study, whose header is run, the inputs, y and status. Name a "
            "new file, and pass any runs that you have as X= and y=."
        )
    columns, number = _columns(header, region), reader.line_num
    try:
        for cells in reader:
            if reader.line_num == len(lines) and not is_ended and not header.is_whole(cells):
                return ParsedLog(columns, entries, is_torn=True)
            if any(map(str.strip, cells)):
                entry = columns.entry(cells, header)
                entries[entry.counted()] = entry
            number = reader.line_num
    except (ValueError, OverflowError, csv.Error) as error:
        if isinstance(error, csv.Error) and number + 1 == len(lines) and not is_ended:
            return ParsedLog(columns, entries, is_torn=True)
        raise PlanningError(
            f"line {number + 1} cannot be read: {str(error).rstrip('.')}. Mend or remove that "
            "line, or name another file."
        ) from None
    return ParsedLog(columns, entries)
