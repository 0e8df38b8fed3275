"""What one cell of text holds: a number as people and programs write it, a gap, or a comment."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array

# A row's number in the file, and its cells.
Row = tuple[int, list[str]]

# So many rows show a table's width and what its columns hold, however long it is.
SAMPLED_ROWS = 200
# What a workbook's cell holds if it is a formula that no program has worked out.
UNCALCULATED = "#FORMULA!"
COMMENT = re.compile(r"\s*(#+|%+|//|!)\s*")

_SPREADSHEET_ERROR = r"#[A-Z/0]+[!?A]"
_MISSING = re.compile(
    r"|[-+]?(nan(\(\w*\))?|inf(inity)?)|n/?a|<na>|n\.a\.|null|none|missing|failed|error|[-–—?.]|--"
    rf"|\*+|{_SPREADSHEET_ERROR}",
    re.IGNORECASE,
)
_THOUSANDS_SEPARATOR = {".": ",", ",": "."}  # By decimal mark.
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*(?<!,)|[.,]\d+)([ed][-+]?\d+|(?<=\.\d{3})\d*[-+]\d{3})?")
_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(\D|$))")
# Python's "2 days, 1:30:00", Slurm's "2-01:30:00", or hours and minutes.
_DURATION = re.compile(
    r"(?:(?P<days>\d+)(?: days?,? |-))?(?P<hours>\d+):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?"
)
# A number with a currency or a bracket before it, or a unit, a bracket or a minus after it.
_AFFIXED = re.compile(
    r"[-+]?(\(?[$€£¥]?) ?[-+]?[\d.,]*\d(?:e[-+]?\d+)? ?(|[^\d\s.,:]{1,12}[23]?\)?)"
)
# A column of quantities has few affixes, such as none, kN and MN. Labels and hashes have many.
_MOST_AFFIXES = 3


class StoredNumber(str):
    """A number from a workbook, which no rule about decimal marks may read otherwise."""


class Seconds(StoredNumber):
    """A duration or a time of day, as a number of seconds."""


class Label(str):
    """The first cell of a run, although it starts as a comment does."""


def trimmed(cells: list[str]) -> list[str]:
    """Drop the empty cells at the end."""
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def is_comment(cells: list[str]) -> bool:
    """Tell whether a row is a comment. A spreadsheet's error, such as #N/A, is a value."""
    first = cells[0]
    if not COMMENT.match(first) or isinstance(first, Label):
        return False
    return not re.fullmatch(_SPREADSHEET_ERROR, first)


def without_comment_mark(cell: str) -> str:
    return COMMENT.sub("", cell, count=1)


def clean_name(cell: str) -> str:
    """Put a name on one line, without the apostrophe that hid it from a spreadsheet."""
    return re.sub(r"^'(?=[=+\-@#%!])", "", " ".join(unicodedata.normalize("NFC", cell).split()))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def _is_plain(cell: str, decimal: str) -> bool:
    """Tell quickly whether a cell is like -12.5, as most numbers are."""
    return cell.removeprefix("-").replace(decimal, "", 1).isdecimal() and cell[-1] != decimal


def _normalised(cell: str) -> str:
    """Spell a number in lower-case ASCII, with no spaces or apostrophes between its thousands."""
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").lstrip("'")
    return _THOUSANDS_SPACE.sub("", text).lower()


def parse_number(cell: str, decimal: str) -> float | None:
    """Return the value, NaN if it is missing, or None if it is no number with that decimal mark."""
    if _is_plain(cell, decimal):
        return float(cell.replace(",", "."))
    separator = _THOUSANDS_SEPARATOR[decimal]
    if _is_plain(cell, separator) and cell[-4:-3] != separator:
        return None
    if is_missing(cell):
        return math.nan
    cell = _normalised(cell)
    whole, mark, fraction = cell.partition(decimal)
    if separator in fraction or (separator in whole and not _THOUSANDS[separator].fullmatch(whole)):
        return None
    if not _NUMBER.fullmatch(cell):
        return None
    text = whole.replace(separator, "") + mark.replace(",", ".") + fraction
    try:
        # Fortran writes D for E, and drops the letter before an exponent of three digits.
        return float(re.sub(r"(?<=\d)(?=[-+])|d", "e", text))
    except ValueError:
        return None


def parse_numbers(cells: Sequence[str], decimal: str) -> list[float | None]:
    """Parse a column. `float` reads most columns whole, and much faster than `parse_number`."""
    text = "\n".join([*cells, ""])
    # It would take the label 1_2 for 12, and the stray comma of "7," for a decimal mark.
    if not any(part in text for part in ("_", ",\n", _THOUSANDS_SEPARATOR[decimal])):
        with suppress(ValueError):
            with_points = cells if decimal == "." else [c.replace(",", ".") for c in cells]
            return list(map(float, with_points))
    return [parse_number(c, "." if isinstance(c, StoredNumber) else decimal) for c in cells]


def parse_any_number(cell: str) -> float | None:
    """Parse with a decimal point if that can be done, and else with a decimal comma."""
    value = parse_number(cell, ".")
    return parse_number(cell, ",") if value is None else value


def parse_any_numbers(cells: Sequence[str]) -> Array:
    """Parse a column as `parse_any_number` does each cell, with NaN for text."""
    pairs = zip(cells, parse_numbers(cells, "."), strict=True)
    return np.array([parse_number(c, ",") if x is None else x for c, x in pairs], dtype=float)


def looks_numeric(cell: str) -> bool:
    if _is_plain(cell, ".") or _is_plain(cell, ","):
        return True
    cell = _normalised(cell)
    return bool(_NUMBER.fullmatch(cell)) and parse_any_number(cell) is not None


def has_number(cells: Sequence[str]) -> bool:
    return any(map(looks_numeric, cells))


def affixed_number(cells: Sequence[str]) -> str | None:
    """Return a cell such as 93.4%, 12 MPa or (0.39), if most of these are numbers like it."""
    affixes = {
        cell: match.groups() for cell in cells if (match := _AFFIXED.fullmatch(_normalised(cell)))
    }
    are_most = 2 * sum(cell in affixes for cell in cells) > len(cells)
    if not are_most or len(set(affixes.values())) > _MOST_AFFIXES:
        return None
    return next((cell for cell in affixes if any(affixes[cell])), None)


def _seconds(duration: re.Match[str]) -> Seconds:
    days, hours, minutes, seconds = map(float, duration.groups("0"))
    return Seconds(repr(((24 * days + hours) * 60 + minutes) * 60 + seconds))


def in_seconds(column: list[str]) -> list[str]:
    """Turn a column's durations, such as 1:30:00, into numbers. Ratios such as 1:10 are left."""
    if ":" not in "".join(column):
        return column
    durations = {cell: match for cell in column if (match := _DURATION.fullmatch(cell))}
    is_no_ratio = any(
        match["seconds"] or "0" in (match["hours"][0], match["minutes"][0])
        for match in durations.values()
    )
    others = (cell for cell in column if cell not in durations)
    if not is_no_ratio or None in map(parse_any_number, others):
        return column
    return [_seconds(durations[cell]) if cell in durations else cell for cell in column]


def decimal_mark(cells: Sequence[str], describe: Callable[[int], str]) -> str:
    """Find the decimal mark that the cells prove, or raise if they conflict or leave it open.

    `describe` gives an error's words for the cell at an index.
    """
    proofs: dict[str, int] = {}  # The first cell that is a number only with this mark.
    ambiguous: dict[str, int] = {}  # The first, such as 1,234, that has a value with either.
    mark, other, has_thousands = ".", ",", False
    for i, cell in enumerate(cells):
        adds_nothing = proofs and other not in cell and cell.count(mark) < 2 and cell.isascii()
        if adds_nothing or isinstance(cell, StoredNumber):
            continue
        with_point, with_comma = parse_number(cell, "."), parse_number(cell, ",")
        if (with_point is None) != (with_comma is None):
            mark, other = (",", ".") if with_point is None else (".", ",")
            proofs.setdefault(mark, i)
            has_thousands |= "." in cell and "," in cell
        elif with_point != with_comma and not is_missing(cell):
            ambiguous.setdefault("," if "," in cell else ".", i)
    if len(proofs) == 2:
        raise PlanningError(
            f"{describe(proofs['.'])} but {describe(proofs[','])}. Use one decimal mark throughout."
        )
    if other in ambiguous and not has_thousands and "." not in proofs:
        raise PlanningError(
            f"{describe(ambiguous[other])}, which may be a decimal or thousands. Say "
            "which with --decimal point or --decimal comma."
        )
    return mark
