"""Reads numbers as people and programs write them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from gp_planning._base.errors import PlanningError
from gp_planning._cli.tables.cells import Seconds

_MISSING = re.compile(
    r"|[-+]?(nan(\(\w*\))?|inf(inity)?)|n/?a|<na>|n\.a\.|null|none|missing|failed|error|[-–—?.]|--"
    r"|\*+|#[a-z/0]+[!?a]",
    re.IGNORECASE,
)
# Most numbers are written so, and are read quickly.
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?")
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*(?<!,)|[.,]\d+)([ed][-+]?\d+|(?<=\.\d{3})\d*[-+]\d{3})?")
_GROUP_SPACE = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(\D|$))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_CLOCK = re.compile(r"(?:(\d+)(?: days?,? |-))?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_OTHER = {".": ",", ",": "."}
# A number with a currency or a bracket before it, or a unit, a bracket or a minus after it.
_MARKED = re.compile(
    r"[-+]?(\(?[$€£¥]?) ?[-+]?[\d.,]*\d(?:e[-+]?\d+)? ?(|[^\d\s.,:]{1,12}[23]?\)?)"
)
# A column of quantities has few marks, such as none, kN and MN. Labels and hashes have many.
_MOST_MARKS = 3


def _tidy(cell: str) -> str:
    return _GROUP_SPACE.sub(
        "", unicodedata.normalize("NFKC", cell).replace("−", "-").lstrip("'")
    ).lower()


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def looks_numeric(cell: str) -> bool:
    if _PLAIN.fullmatch(cell):
        return True
    cell = _tidy(cell)
    return bool(_NUMBER.fullmatch(cell)) and any(
        parse_number(cell, mark) is not None for mark in ".,"
    )


def parse_number(cell: str, decimal: str) -> float | None:
    """The value, NaN if it is missing, or None if it is no number with that decimal mark."""
    if is_missing(cell):
        return float("nan")
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    cell = _tidy(cell)
    if not _NUMBER.fullmatch(cell):
        return None
    whole, mark, rest = cell.partition(decimal)
    if _OTHER[decimal] in whole:
        if not _GROUPED[_OTHER[decimal]].fullmatch(whole):
            return None
        whole = whole.replace(_OTHER[decimal], "")
    # Fortran writes D for E, and drops the letter before an exponent of three digits.
    text = re.sub(r"(?<=\d)(?=[-+])", "e", whole + "." * len(mark) + rest).replace("d", "e")
    try:
        return float(text)
    except ValueError:
        return None


def either_way(cell: str) -> float | None:
    """As `parse_number`, with a decimal point if that can be, and else a comma."""
    value = parse_number(cell, ".")
    return parse_number(cell, ",") if value is None else value


def marked_number(cells: Sequence[str]) -> str | None:
    """A cell such as 93.4%, 12 MPa or (0.39), if most of these filled cells are numbers like it."""
    found = {cell: match for cell in cells if (match := _MARKED.fullmatch(_tidy(cell)))}
    marks = {match.groups() for match in found.values()}
    if 2 * sum(cell in found for cell in cells) <= len(cells) or len(marks) > _MOST_MARKS:
        return None
    return next((cell for cell, match in found.items() if any(match.groups())), None)


def in_seconds(cells: list[str]) -> list[str]:
    """A column in which durations such as 1:30:00 are numbers. Ratios such as 1:10 are left."""
    if ":" not in "".join(cells):
        return cells
    clocks = [_CLOCK.fullmatch(cell) if ":" in cell else None for cell in cells]
    found = [one for one in clocks if one]
    if not any(one[4] or "0" in (one[2][0], one[3][0]) for one in found):
        return cells
    if any(either_way(cell) is None for cell, one in zip(cells, clocks, strict=True) if not one):
        return cells

    def seconds(clock: re.Match[str]) -> str:
        days, hours, minutes, rest = (float(part or 0) for part in clock.groups())
        return Seconds(repr(((24 * days + hours) * 60 + minutes) * 60 + rest))

    return [seconds(one) if one else cell for cell, one in zip(cells, clocks, strict=True)]


def decimal_mark(cells: Iterable[tuple[str, str]]) -> str:
    """The table's decimal mark, from (place, cell) pairs. It is never guessed."""
    proof: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    grouping = False
    for place, cell in cells:
        point, comma = parse_number(cell, "."), parse_number(cell, ",")
        if (point is None) != (comma is None):
            proof.setdefault("," if point is None else ".", f"{place} has {cell!r}")
            grouping |= "." in cell and "," in cell
        elif point is not None and point != comma and not is_missing(cell):
            doubtful.setdefault("," if "," in cell else ".", f"{place} has {cell!r}")
    if len(proof) == 2:
        raise PlanningError(f"{proof['.']} but {proof[',']}. Use one decimal mark throughout.")
    mark = next(iter(proof), ".")
    if _OTHER[mark] in doubtful and not grouping and not (mark == "." and proof):
        raise PlanningError(
            f"{doubtful[_OTHER[mark]]}, which may be a decimal or thousands. Say which with "
            "--decimal point or --decimal comma."
        )
    return mark
