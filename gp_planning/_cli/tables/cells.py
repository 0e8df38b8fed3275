"""Rows of text cells, which every kind of file is turned into, and which of them are comments."""

import re

# A row's number in the file, and its cells.
Row = tuple[int, list[str]]

# What a workbook's cell holds if it is a formula that no program has worked out.
UNCALCULATED = "#FORMULA!"
COMMENT = re.compile(r"\s*(#+|%+|//|!)\s*")


class StoredNumber(str):
    """A number from a workbook, which no rule about decimal marks may read otherwise."""


class Seconds(StoredNumber):
    """A duration or a time of day, as a number of seconds."""


class Label(str):
    """The first cell of a run, although it starts as a comment does."""


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def is_comment(cells: list[str]) -> bool:
    """Spreadsheet errors such as #N/A are values, not comments."""
    first = cells[0]
    is_marked = bool(COMMENT.match(first)) and not isinstance(first, Label)
    return is_marked and not re.fullmatch(r"#[A-Z/0]+[!?A]", first)


def uncommented(cells: list[str]) -> list[str]:
    """A header that was written as a comment."""
    first = COMMENT.sub("", cells[0], count=1)
    return [first, *cells[1:]] if first else cells[1:]
