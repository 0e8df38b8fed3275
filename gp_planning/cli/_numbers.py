"""Reads numbers as people and programs write them."""

import re
import unicodedata
from collections.abc import Iterable

from gp_planning._base.errors import PlanningError

_MISSING = re.compile(
    r"|[-+]?(nan(\(\w*\))?|inf(inity)?)|n/?a|<na>|n\.a\.|null|none|missing|failed|error|[-–—?.]|--"
    r"|\*+|#[a-z/0]+[!?a]",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*(?<!,)|[.,]\d+)([ed][-+]?\d+|(?<=\.\d{3})\d*[-+]\d{3})?")
_GROUP_SPACE = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(\D|$))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def _tidy(cell: str) -> str:
    return _GROUP_SPACE.sub(
        "", unicodedata.normalize("NFKC", cell).replace("−", "-").lstrip("'")
    ).lower()


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def looks_numeric(cell: str) -> bool:
    cell = _tidy(cell)
    return bool(_NUMBER.fullmatch(cell)) and any(parse(cell, mark) is not None for mark in ".,")


def parse(cell: str, decimal: str) -> float | None:
    """The value, NaN if it is missing, or None if it is no number with that decimal mark."""
    if is_missing(cell):
        return float("nan")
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


def decimal_mark(cells: Iterable[tuple[str, str]]) -> str:
    """The table's decimal mark, from (place, cell) pairs. It is never guessed."""
    proof: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    grouping = False
    for place, cell in cells:
        point, comma = parse(cell, "."), parse(cell, ",")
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
