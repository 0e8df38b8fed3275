"""Finds a table's header among its titles, comments and units."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from gp_planning._base.errors import PlanningError
from gp_planning.cli._cells import Row, is_comment, trimmed, uncommented
from gp_planning.cli._numbers import is_missing, looks_numeric

# Titles and units lie at the top, so the table's width is judged on this many rows at the bottom.
_JUDGED_ROWS = 200
_SMALL_WORDS = {"the", "of", "and", "for", "from", "with", "by"}
_UNIT = re.compile(r"[\[(].*[\])]|-")


def name_key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def clean_name(cell: str) -> str:
    """On one line, and without the apostrophe that kept a spreadsheet from calculating it."""
    return re.sub(r"^'(?=[=+\-@#%!])", "", " ".join(unicodedata.normalize("NFC", cell).split()))


def _without_unit(name: str) -> str:
    return name_key(re.sub(r"\s*[\[(][^\[(]*[\])]$", "", name))


def find_column(
    name: str, header: Sequence[str], described: Mapping[str, str] | None = None
) -> int:
    """A column by its exact name, or else in any letter case, without its unit, or as described."""
    longer, key = [(described or {}).get(own, own) for own in header], name_key(name)
    found = (
        [i for i, own in enumerate(header) if own == name]
        or [i for i, own in enumerate(header) if name_key(own) == key]
        or [i for i, own in enumerate(longer) if key in (name_key(own), _without_unit(own))]
    )
    if len(found) != 1:
        problem = "is named twice" if found else "is not there"
        raise PlanningError(f"column {name!r} {problem}. Pick from: {', '.join(header)}.")
    return found[0]


def descriptions(rows: list[Row], header: Sequence[str]) -> dict[str, str]:
    """The longer names that comments give the columns, as Ansys does with "P1 - span [m]"."""
    cells = (cell for _, row in rows[:_JUDGED_ROWS] if is_comment(row) for cell in row)
    pairs = (re.fullmatch(r"[#\s]*(\S+) - (.+)", cell) for cell in cells)
    return {pair[1]: pair[2] for pair in pairs if pair and pair[1] in header}


def _count_numbers(cells: list[str]) -> int:
    return 0 if is_comment(cells) else sum(map(looks_numeric, cells))


def _first_run(rows: list[Row]) -> tuple[int, int]:
    """The place of the first full row of data, and the usual number of cells in one."""
    last = [cells for _, cells in rows[-_JUDGED_ROWS:] if _count_numbers(cells)]
    if not last:
        raise PlanningError("it has no rows of numbers. Pass a table with a row per run.")
    width = Counter(len(trimmed(cells)) for cells in last).most_common(1)[0][0]
    usual = Counter(map(_count_numbers, last)).most_common(1)[0][0]

    def is_run(cells: list[str]) -> bool:
        count, filled = _count_numbers(cells), [cell for cell in cells if not is_missing(cell)]
        is_numeric = count > 0 and (2 * count >= len(filled) or count >= usual)
        return (
            is_numeric
            and len(trimmed(cells)) >= width - 1
            and sum(map(bool, cells)) >= min(width, 2)
        )

    return next((i for i, (_, cells) in enumerate(rows) if is_run(cells)), len(rows) - 1), width


def _with_units_joined(cells: list[str]) -> list[str]:
    """Between spaces, the name "L (m)" falls into two cells."""
    names: list[str] = []
    for cell in cells:
        names.append(f"{names.pop()} {cell}" if names and _UNIT.fullmatch(cell) else cell)
    return names


def _readings(cells: list[str], width: int) -> Iterator[list[str]]:
    """The ways in which a row could name the columns, from the likeliest."""
    for reading in [uncommented(cells), cells] if is_comment(cells) else [cells]:
        if is_comment(cells):
            reading = [cell.rstrip(",;") for cell in reading]
        if len(reading) < width and is_comment(cells):
            reading = " ".join(reading).split()
        if len(reading) > width and len(joined := _with_units_joined(reading)) == width:
            yield joined
        yield reading
    if len(cells) == width - 1 and not is_comment(cells):  # R writes no name above its row names.
        yield ["", *cells]


def _is_remark(cells: list[str]) -> bool:
    """A comment with a number, a time of day or the small words of a sentence names nothing."""
    return is_comment(cells) and any(
        looks_numeric(cell) or re.search(r"\d:\d\d", cell) or cell in _SMALL_WORDS for cell in cells
    )


def _rank(
    cells: list[str], names: list[str], width: int, wanted: Sequence[str]
) -> tuple[bool, ...]:
    is_named = bool(wanted) and set(map(name_key, wanted)) <= set(map(name_key, names))
    are_units = sum(bool(_UNIT.fullmatch(name)) for name in names) > len(names) / 2
    return is_named, not are_units, not is_comment(cells), len(names) == width, all(names[1:])


def split_header(
    rows: list[Row], wanted: Sequence[str], letter: str
) -> tuple[list[str], list[Row], bool]:
    """The names, the rows below them, and whether the names are the table's own.

    A table with nothing but comments or a title above its numbers gets `letter` and a number.
    """
    start, width = _first_run(rows)
    headers = []
    for i, (_, row) in enumerate(rows[:start]):
        cells = trimmed(row)
        fitting = (
            r
            for r in _readings(cells, width)
            if len(r) >= width and sum(map(bool, r)) >= min(width, 2)
        )
        names = next(fitting, None)
        if names is not None and not _is_remark(cells):
            headers.append((_rank(cells, names, width, wanted), i, names))
    if headers:
        _, place, names = max(headers)
        # Rows between the header and the first full run may be units, or runs with much missing.
        early = [row for row in rows[place + 1 : start] if _count_numbers(row[1])]
        return list(map(clean_name, names)), early + rows[start:], True
    if any(sum(map(bool, cells)) > 1 and not is_comment(cells) for _, cells in rows[:start]):
        raise PlanningError(
            f"no row above row {rows[start][0]} names its {width} columns. Add a header, with "
            "quotes around names that hold the delimiter."
        )
    return [f"{letter}{j + 1}" for j in range(width)], rows[start:], False
