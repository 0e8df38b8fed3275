"""Turns a file into rows of text cells, whatever its encoding, delimiter or format."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_TABLE_BYTES
from gp_planning.cli._numbers import looks_numeric

# A row's number in the file, and its cells.
Row = tuple[int, list[str]]

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SPACES = " "
# What a workbook's cell holds if it is a formula that no program has worked out.
UNCALCULATED = "#FORMULA!"
_COMMENT = re.compile(r"\s*(#+|%+|//|!)\s*")
# The start of a file is enough to tell its encoding, and whether it is text.
_SNIFFED_BYTES, _SNIFFED_CHARACTERS = 2000, 10_000
# Digits in UTF-16 are half zero bytes, and text in UTF-8 or a code page has none.
_UTF16_ZEROS = 1 / 4
# Titles lie at the top, so the delimiter is judged on the last lines that are not comments.
_SEARCHED_LINES, _JUDGED_LINES = 2000, 60
# A sheet with numbers in fewer rows than this holds notes, and not runs.
_LEAST_SHEET_ROWS = 3
# The first bytes of a pickle, a NumPy array, an old Excel workbook, gzip and Parquet.
_BINARY_SIGNATURES = (b"\x80", b"\x93NUMPY", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1")
# An xlsx workbook is a zip archive.
_ZIP_SIGNATURE = b"PK\3\4"


class StoredNumber(str):
    """A number from a workbook, which no rule about decimal marks may read otherwise."""


def decode(data: bytes, encoding: str | None) -> str:
    head = data[:_SNIFFED_BYTES]
    encoding = encoding or next(
        (name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None
    )
    if encoding is None and head.count(0) > _UTF16_ZEROS * len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # Digits are the same in every code page, so a wrong guess can only garble a name.
    for name in [encoding] if encoding else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(name).replace("\ufeff", "").rstrip("\x1a\0")
        except (UnicodeError, LookupError):
            continue
        if not re.search(r"[\x00-\x08\x0e-\x19]", text[:_SNIFFED_CHARACTERS]):
            return text
    raise PlanningError(
        "it is not text in that encoding. Save it as CSV or xlsx, or pass --encoding."
    )


def _with_names_quoted(line: str) -> str:
    """A comment whose columns are wide apart may have single spaces within their names."""
    start = _COMMENT.match(line)
    parts = re.split(r"\s{2,}|\t", line[start.end() :]) if start else []
    if start is None or len(parts) < 2 or '"' in line:
        return line
    return " ".join([start[1], *(f'"{part}"' for part in parts)])


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == _SPACES:
        lines = [_with_names_quoted(line.strip()).replace("\t", " ") for line in lines]
    # A stray quote in a comment must not swallow the lines below it.
    lines = [x.replace('"', "") if _COMMENT.match(x) and x.count('"') % 2 else x for x in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise PlanningError(f"row {reader.line_num}: {error}. Check its quotation marks.") from None


def _delimiter(lines: list[str]) -> str:
    """The delimiter under which the most cells are numbers, in rows of equal length."""
    last = [line for line in lines[-_SEARCHED_LINES:] if line.strip() and not _COMMENT.match(line)]
    sample = last[-_JUDGED_LINES:]

    def merit(delimiter: str) -> float:
        rows = [cells for _, cells in _split(sample, delimiter)]
        width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        cells = [(len(row) == width, cell) for row in rows for cell in row if cell]
        return (
            sum(even and looks_numeric(c) for even, c in cells) / len(cells)
            if width > 1 and cells
            else 0
        )

    return max(("\t", ";", ",", "|", _SPACES), key=merit)


def _text_rows(text: str) -> tuple[list[Row], str]:
    lines = re.split(r"\r\n|\r|\n", text)
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter(lines)
    return _split(lines, delimiter), delimiter


def _sheet_rows(data: bytes, sheet: str | None) -> list[Row]:
    import openpyxl

    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > MAX_TABLE_BYTES
        ):
            raise PlanningError(
                f"it unpacks to over {MAX_TABLE_BYTES // 10**6} MB. Save fewer rows."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=is_values)
                for is_values in (True, False)
            )
            sheets = {
                page.title: _page_rows(page, formulas[page.title]) for page in values.worksheets
            }
    except PlanningError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file.
        raise PlanningError(
            f"it is not a readable xlsx workbook ({error}). Save it as CSV."
        ) from None
    if sheet is None:
        chosen = [
            name
            for name, rows in sheets.items()
            if sum(any(map(looks_numeric, r)) for _, r in rows) >= _LEAST_SHEET_ROWS
        ]
    else:
        chosen = [name for name in sheets if name.casefold() == sheet.casefold()]
    if len(chosen) != 1:
        raise PlanningError(
            f"its sheets are {list(sheets)}. Name the one with the runs by --sheet."
        )
    return sheets[chosen[0]]


def _page_rows(values: Any, formulas: Any) -> list[Row]:
    for page in (values, formulas):
        page.reset_dimensions()  # A file may claim a million empty rows.
    rows = (list(map(_cell, *pair)) for pair in zip(values.rows, formulas.rows, strict=True))
    return list(enumerate(rows, 1))


def _cell(cell: Any, written: Any) -> str:
    if cell.value is None:
        # A formula whose value is empty text has been calculated, and is marked as text.
        return UNCALCULATED if written.data_type == "f" and cell.data_type == "n" else ""
    is_number = isinstance(cell.value, int | float) and not isinstance(cell.value, bool)
    return StoredNumber(repr(cell.value)) if is_number else str(cell.value).strip()


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def is_comment(cells: list[str]) -> bool:
    """Spreadsheet errors such as #N/A are values, not comments."""
    return bool(_COMMENT.match(cells[0])) and not re.fullmatch(r"#[A-Z/0]+[!?A]", cells[0])


def uncommented(cells: list[str]) -> list[str]:
    """A header that was written as a comment."""
    first = _COMMENT.sub("", cells[0], count=1)
    return [first, *cells[1:]] if first else cells[1:]


def read_cells(
    path: Path, encoding: str | None, sheet: str | None
) -> tuple[list[Row], str | None, bool]:
    """The rows that are not empty, a text file's delimiter, and whether its last line is ended."""
    with path.open("rb") as file:
        data = file.read(MAX_TABLE_BYTES + 1)
    if len(data) > MAX_TABLE_BYTES:
        raise PlanningError(
            f"it is past the limit of {MAX_TABLE_BYTES // 10**6} MB. Pass fewer rows."
        )
    if data.startswith(_BINARY_SIGNATURES):
        raise PlanningError(
            "it is a binary file, and those are never loaded. Save it as CSV or xlsx."
        )
    if data.startswith(_ZIP_SIGNATURE):
        rows, delimiter, is_ended = _sheet_rows(data, sheet), None, True
    else:
        text = decode(data, encoding)
        (rows, delimiter), is_ended = _text_rows(text), text.endswith(("\n", "\r"))
    return [(number, cells) for number, cells in rows if any(cells)], delimiter, is_ended
