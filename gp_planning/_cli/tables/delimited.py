"""Splits text into rows of cells, whatever its delimiter, and whatever became of its quotes."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_TABLE_COLUMNS, MAX_TABLE_ROWS
from gp_planning._cli.tables.cells import COMMENT, Row
from gp_planning._cli.tables.numbers import looks_numeric

# A line's number in the file, and its text.
Line = tuple[int, str]

_SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", _SPACES)
# Titles lie at the top, so the delimiter is judged on the last lines that are not comments. Their
# first cells are enough for that.
_SEARCHED_LINES, _JUDGED_LINES, _JUDGED_CHARACTERS = 2000, 60, 5000
# No note in a cell has more lines than this.
_MOST_LINES_IN_A_CELL = 100
_FILLED = re.compile(r"[^\s,;|].*")


def _lines(text: str) -> Iterator[Line]:
    """Those that hold more than delimiters. The others take no memory."""
    text, number, end = text.replace("\r\n", "\n").replace("\r", "\n"), 1, 0
    if text.count("\n") > MAX_TABLE_ROWS:
        for count, _ in enumerate(_FILLED.finditer(text)):
            if count == MAX_TABLE_ROWS:
                raise PlanningError(f"it has over {MAX_TABLE_ROWS:,} rows. Pass fewer.")
    for found in _FILLED.finditer(text):
        start = text.rfind("\n", end, found.start()) + 1
        number, end = number + text.count("\n", end, start), found.end()
        yield number, text[start:end]


def _with_names_quoted(line: str) -> str:
    """A comment whose columns are wide apart may have single spaces within their names."""
    start = COMMENT.match(line)
    parts = re.split(r"\s{2,}|\t", line[start.end() :]) if start else []
    if start is None or len(parts) < 2 or '"' in line:
        return line
    return " ".join([start[1], *(f'"{part}"' for part in parts)])


def _cells(line: Line, delimiter: str) -> list[str] | None:
    """The cells of one record, or None if it ends within quotes."""
    number, text = line
    if '"' not in text and delimiter != _SPACES:
        return [cell.strip() for cell in text.split(delimiter, MAX_TABLE_COLUMNS)]
    reader = csv.reader([text, ""], delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error as error:
        raise PlanningError(f"row {number}: {error}. Check its quotation marks.") from None
    return [cell.strip() for cell in cells] if reader.line_num == 1 else None


def _alone(line: Line, delimiter: str) -> list[str]:
    """The cells of a line by itself, without any quote that it leaves open."""
    number, text = line
    return (
        _cells(line, delimiter)
        or _cells((number, "".join(text.rsplit('"', 1))), delimiter)
        or _cells((number, text.replace('"', "")), delimiter)
        or [""]
    )


def _continued(lines: list[Line], delimiter: str, width: int) -> tuple[list[str], int]:
    """The record that the first line begins with an open quote, and how many lines it takes.

    A cell may hold line breaks. But a quote that would swallow a run, or that is never closed,
    is a slip, and ends with its line.
    """
    (number, text), runs = lines[0], 0
    for count, line in enumerate([] if COMMENT.match(text) else lines, 1):
        own = _alone(line, delimiter)
        is_run = len(own) >= max(width - 1, 2) and any(map(looks_numeric, own))
        # Runs that are written in quotes stand alone too.
        runs += is_run and (count == 1 or len(own) >= width or line[1].count('"') % 2 == 0)
        if runs > 1:
            break
        if count > 1 and (cells := _cells((number, text := f"{text} {line[1]}"), delimiter)):
            return cells, count
    return _alone(lines[0], delimiter), 1


def _prepared(lines: list[Line], delimiter: str) -> list[Line]:
    if delimiter != _SPACES:
        return lines
    return [(n, _with_names_quoted(text.strip()).replace("\t", " ")) for n, text in lines]


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0] if rows else 0


def _split(lines: list[Line], delimiter: str) -> Iterator[Row]:
    lines, place = _prepared(lines, delimiter), 0
    width = _usual_width([_alone(line, delimiter) for line in lines[-_JUDGED_LINES:]])
    while place < len(lines):
        cells, count = _cells(lines[place], delimiter), 1
        if cells is None:
            cells, count = _continued(
                lines[place : place + _MOST_LINES_IN_A_CELL], delimiter, width
            )
        if any(cells):
            yield lines[place][0], cells
        place += count


def _delimiter(lines: list[Line]) -> str:
    """The delimiter under which the most cells are numbers, in rows of equal length."""
    last = [(number, text[:_JUDGED_CHARACTERS]) for number, text in lines[-_SEARCHED_LINES:]]
    plain = [line for line in last if not COMMENT.match(line[1])]
    # Runs may have names such as #1, and then only the header is no comment.
    sample = (plain if len(plain) > 1 else last)[-_JUDGED_LINES:]

    def merit(delimiter: str) -> float:
        rows = [_alone(line, delimiter) for line in _prepared(sample, delimiter)]
        width = _usual_width(rows)
        cells = [(len(row) == width, cell) for row in rows for cell in row if cell]
        count = sum(is_even and looks_numeric(cell) for is_even, cell in cells)
        return count / len(cells) if width > 1 and cells else 0

    return max(_DELIMITERS, key=merit)


def _unwrapped(lines: list[Line]) -> list[Line]:
    """A spreadsheet that failed to split the rows saves each as one cell, in quotes."""
    if not all(re.fullmatch(r'"[^"]*(""[^"]*)*"\s*', text) for _, text in lines):
        return lines
    inner = [(number, text.strip()[1:-1].replace('""', '"')) for number, text in lines]
    # One column of numbers with decimal commas is in quotes too.
    is_one_column = all(looks_numeric(text) for _, text in inner[1:_JUDGED_LINES])
    return lines if is_one_column else inner


def text_rows(text: str) -> tuple[list[Row], str]:
    """The rows that are not empty, and the delimiter."""
    lines = list(_lines(text))
    declared = re.fullmatch(r'"?sep=([^"])"?\s*', lines[0][1], re.IGNORECASE) if lines else None
    lines = _unwrapped(lines[bool(declared) :])
    delimiter = declared[1] if declared else _delimiter(lines)
    return list(_split(lines, delimiter)), delimiter
