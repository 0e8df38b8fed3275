"""Turns a file into rows of text cells: delimited text, an xlsx workbook, or a SPICE log."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from statistics import mode
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning._base.files import decode
from gp_planning._base.limits import MAX_TABLE_BYTES, MAX_TABLE_COLUMNS, MAX_TABLE_ROWS
from gp_planning._cli.tables.cells import (
    COMMENT,
    UNCALCULATED,
    Row,
    Seconds,
    StoredNumber,
    has_number,
    looks_numeric,
)

# A line's number in the file, and its text.
_Line = tuple[int, str]

_ZIP_SIGNATURE = b"PK\3\4"
_REFUSED_SIGNATURES = {
    "pickle": b"\x80",
    "npy": b"\x93NUMPY",
    "xls": b"\xd0\xcf\x11\xe0",
    "gzip": b"\x1f\x8b",
    "parquet": b"PAR1",
}

_DELIMITERS = "\t;,| "
# Titles lie at the top, so the delimiter is chosen on the last lines that are not comments.
_SEARCHED_LINES = 2000
_SAMPLED_LINES = 60
_SAMPLED_CHARACTERS = 5000
_MOST_LINES_IN_A_CELL = 100
_FILLED = re.compile(r"[^\s,;|]")
_QUOTED_LINE = re.compile(r'"[^"]*(""[^"]*)*"\s*')
_DECLARED_DELIMITER = re.compile(r'"?sep=([^"])"?\s*', re.IGNORECASE)

# A sheet with numbers in fewer rows than this holds notes, and not runs.
_LEAST_SHEET_ROWS = 3

_SPICE_STEP = re.compile(r"^\.step((?: +[^\s=]+=\S+)+)[ \r]*$", re.MULTILINE | re.IGNORECASE)
_SPICE_MEASUREMENT = re.compile(r"^Measurement: *(.*)\n(.*)\n((?: *\d+\t.*\n?)+)", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class FileRows:
    """The rows that are not empty. A workbook has no `delimiter` and no `encoding`.

    `is_ended` says whether the last line is, and the last `n_outputs` columns are known as outputs.
    """

    rows: list[Row]
    delimiter: str | None = None
    encoding: str | None = None
    is_ended: bool = True
    n_outputs: int = 0


def read_rows(path: Path, encoding: str | None, sheet: str | None) -> FileRows:
    """Read a file in the format that its contents show, whatever its name."""
    with path.open("rb") as file:
        data = file.read(MAX_TABLE_BYTES + 1)
    if len(data) > MAX_TABLE_BYTES:
        raise PlanningError(
            f"it is past the limit of {MAX_TABLE_BYTES // 10**6} MB. Pass fewer rows."
        )
    if data.startswith(tuple(_REFUSED_SIGNATURES.values())):
        raise PlanningError(
            "it is a binary file, and those are never loaded. Save it as CSV or xlsx."
        )
    if data.startswith(_ZIP_SIGNATURE):
        contents = FileRows(_read_workbook(data, sheet))
    else:
        text, encoding = decode(data, encoding)
        contents = replace(_read_spice_log(text) or _read_delimited(text), encoding=encoding)
    for number, cells in contents.rows:
        if any(cells[MAX_TABLE_COLUMNS:]):
            raise PlanningError(
                f"row {number} has over {MAX_TABLE_COLUMNS:,} cells. Give each run a row of its "
                "own."
            )
    return contents


# Delimited text. The csv module splits each record. It is not given the whole file, since one
# stray quote in a note would then swallow the runs below it.


def _read_delimited(text: str) -> FileRows:
    lines = _filled_lines(text)
    declared = _DECLARED_DELIMITER.fullmatch(lines[0][1]) if lines else None
    lines = _unwrapped(lines[1:] if declared else lines)
    delimiter = declared[1] if declared else _find_delimiter(lines)
    return FileRows(
        list(_records(lines, delimiter)), delimiter, is_ended=text.endswith(("\n", "\r"))
    )


def _filled_lines(text: str) -> list[_Line]:
    """List the lines that hold more than delimiters, whatever their line ends."""
    numbered = enumerate(io.StringIO(text, newline=None), 1)
    filled = ((number, line.rstrip("\n")) for number, line in numbered if _FILLED.search(line))
    lines = list(islice(filled, MAX_TABLE_ROWS + 1))
    if len(lines) > MAX_TABLE_ROWS:
        raise PlanningError(f"it has over {MAX_TABLE_ROWS:,} rows. Pass fewer.")
    return lines


def _unwrapped(lines: list[_Line]) -> list[_Line]:
    """Undo the quotes that a spreadsheet puts around each row when it has failed to split them."""
    if not all(_QUOTED_LINE.fullmatch(text) for _, text in lines):
        return lines
    inner = [(number, text.strip()[1:-1].replace('""', '"')) for number, text in lines]
    # One column of numbers with decimal commas is in quotes too.
    is_one_column = all(looks_numeric(text) for _, text in inner[1:_SAMPLED_LINES])
    return lines if is_one_column else inner


def _find_delimiter(lines: list[_Line]) -> str:
    """Choose the delimiter under which the most cells are numbers, in rows of equal length.

    csv.Sniffer only counts characters, and is misled by decimal commas, titles and short rows.
    """
    last = [(number, text[:_SAMPLED_CHARACTERS]) for number, text in lines[-_SEARCHED_LINES:]]
    plain = [(number, text) for number, text in last if not COMMENT.match(text)]
    # Runs may have names such as #1, and then only the header is no comment.
    sample = (plain if len(plain) > 1 else last)[-_SAMPLED_LINES:]

    def numeric_share(delimiter: str) -> float:
        rows = [_split_alone(line, delimiter) for line in _prepared(sample, delimiter)]
        width = mode(map(len, rows)) if rows else 0
        n_numbers = sum(looks_numeric(cell) for row in rows if len(row) == width for cell in row)
        n_filled = sum(cell != "" for row in rows for cell in row)
        return n_numbers / n_filled if width > 1 and n_filled else 0

    return max(_DELIMITERS, key=numeric_share)


def _prepared(lines: list[_Line], delimiter: str) -> list[_Line]:
    """Make the lines of a table that is aligned with spaces fit for the csv module."""
    if delimiter != " ":
        return lines
    return [(n, _with_names_quoted(text.strip()).replace("\t", " ")) for n, text in lines]


def _with_names_quoted(line: str) -> str:
    """Quote the names in a comment whose columns are wide apart, as they may hold single spaces."""
    mark = COMMENT.match(line)
    if mark is None or '"' in line:
        return line
    names = re.split(r"\s{2,}|\t", line[mark.end() :])
    return " ".join([mark[1], *(f'"{name}"' for name in names)]) if len(names) > 1 else line


def _records(lines: list[_Line], delimiter: str) -> Iterator[Row]:
    lines, start = _prepared(lines, delimiter), 0
    widths = [len(_split_alone(line, delimiter)) for line in lines[-_SAMPLED_LINES:]]
    while start < len(lines):
        cells, n_lines = _split(*lines[start], delimiter), 1
        if cells is None:
            following = lines[start : start + _MOST_LINES_IN_A_CELL]
            cells, n_lines = _split_across_lines(following, delimiter, mode(widths))
        if any(cells):
            yield lines[start][0], cells
        start += n_lines


def _split(number: int, text: str, delimiter: str) -> list[str] | None:
    """Split one record into cells, or return None if it ends within quotes."""
    if '"' not in text and delimiter != " ":
        return list(map(str.strip, text.split(delimiter, MAX_TABLE_COLUMNS)))
    reader = csv.reader([text, ""], delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error as error:
        raise PlanningError(f"row {number}: {error}. Check its quotation marks.") from None
    return list(map(str.strip, cells)) if reader.line_num == 1 else None


def _split_alone(line: _Line, delimiter: str) -> list[str]:
    """Split a line by itself, without any quote that it leaves open."""
    number, text = line
    return (
        _split(number, text, delimiter)
        or _split(number, "".join(text.rsplit('"', 1)), delimiter)
        or _split(number, text.replace('"', ""), delimiter)
        or [""]
    )


def _split_across_lines(lines: list[_Line], delimiter: str, width: int) -> tuple[list[str], int]:
    """Split the record whose first line leaves a quote open, and count the lines that it takes.

    A cell may hold line breaks. But a quote that would swallow a run, or that is never closed,
    is a slip, and ends with its line.
    """
    number, text = lines[0]
    n_runs = 0
    for n_lines, line in enumerate([] if COMMENT.match(text) else lines, 1):
        alone = _split_alone(line, delimiter)
        is_run = len(alone) >= max(width - 1, 2) and has_number(alone)
        # Runs that are written in quotes stand alone too.
        if is_run and (n_lines == 1 or len(alone) >= width or line[1].count('"') % 2 == 0):
            n_runs += 1
        if n_runs > 1:
            break
        if n_lines > 1:
            text = f"{text} {line[1]}"
            if cells := _split(number, text, delimiter):
                return cells, n_lines
    return _split_alone(lines[0], delimiter), 1


# Workbooks. pandas.read_excel gives a formula that was never calculated as a missing value, which
# would pass for a failed run, so openpyxl is asked for both the values and the formulas.


def _read_workbook(data: bytes, name: str | None) -> list[Row]:
    """Read the sheet of that name, or else the only one with rows of numbers."""
    try:
        sheets = _worksheets(data)
    except PlanningError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file.
        raise PlanningError(
            f"it is not a readable xlsx workbook ({error}). Save it as CSV."
        ) from None
    if name is not None:
        chosen = [rows for title, rows in sheets.items() if title.casefold() == name.casefold()]
    else:
        chosen = [
            rows
            for rows in sheets.values()
            if len(sheets) == 1 or sum(has_number(cells) for _, cells in rows) >= _LEAST_SHEET_ROWS
        ]
    if len(chosen) != 1:
        raise PlanningError(
            f"its sheets are {list(sheets)}. Name the one with the runs by --sheet."
        )
    return chosen[0]


def _worksheets(data: bytes) -> dict[str, list[Row]]:
    from openpyxl import load_workbook

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > MAX_TABLE_BYTES:
        raise PlanningError(f"it unpacks to over {MAX_TABLE_BYTES // 10**6} MB. Save fewer rows.")
    # openpyxl reports this request even where the file does not make it.
    is_stale = any(
        re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name))
        for name in archive.namelist()
        if name.endswith("workbook.xml")
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        formulas = load_workbook(io.BytesIO(data), read_only=True)
        return {
            sheet.title: _worksheet_rows(sheet, formulas[sheet.title], is_stale)
            for sheet in values.worksheets
        }


def _worksheet_rows(values: Any, formulas: Any, is_stale: bool) -> list[Row]:
    """Read a sheet. If it `is_stale`, a column of formulas that are all 0 was never calculated."""
    values.reset_dimensions()  # A file may claim a million empty rows.
    formulas.reset_dimensions()
    rows = []
    rows_with_formula = defaultdict(list)
    for number, (shown, written) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        cells = list(map(_cell_text, shown, written))
        if any(cells):
            rows.append((number, cells))
        for j, cell in enumerate(written):
            if is_stale and cell.data_type == "f":
                rows_with_formula[j].append(cells)
    for j, affected in rows_with_formula.items():
        if all(cells[j] in ("0", "0.0", UNCALCULATED) for cells in affected):
            for cells in affected:
                cells[j] = UNCALCULATED
    return rows


def _cell_text(shown: Any, written: Any) -> str:
    value = shown.value
    if value is None:
        # A formula whose value is empty text has been calculated, and is marked as text.
        return UNCALCULATED if written.data_type == "f" and shown.data_type == "n" else ""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return Seconds(repr(value.total_seconds()))
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return StoredNumber(repr(value)) if is_number else str(value).strip()


# The log of a stepped SPICE run, which lists its inputs and each measurement apart.


def _read_spice_log(text: str) -> FileRows | None:
    """Make a header and a row for each step, or return None for any other text."""
    steps = list(_SPICE_STEP.finditer(text)) if ".step" in text else []
    if not steps:
        return None
    settings = [dict(pair.split("=", 1) for pair in step[1].split()) for step in steps]
    header, measurements = list(settings[0]), []
    for name, titles, body in _SPICE_MEASUREMENT.findall(text.replace("\r", "")):
        title = [*titles.strip().split("\t"), ""][1].strip()
        header.append(title if title and title not in header else name.strip())
        lines = [line.split("\t") for line in body.splitlines() if "\t" in line]
        measurements.append({cells[0].strip(): cells[1].strip() for cells in lines})
    if not measurements:
        raise PlanningError(
            "it has .step lines, but no table of measurements. Add a .meas line to the circuit."
        )
    rows, number, end = [(0, header)], 1, 0
    for k, (step, setting) in enumerate(zip(steps, settings, strict=True), 1):
        number, end = number + text.count("\n", end, step.start()), step.start()
        inputs = [setting.get(name, "").removesuffix("°C") for name in settings[0]]
        rows.append((number, inputs + [by_step.get(str(k), "") for by_step in measurements]))
    return FileRows(rows, ",", n_outputs=len(measurements))
