"""Finds a table's header among its titles, comments and units."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

from gp_planning._base.errors import PlanningError
from gp_planning._cli.tables.cells import Row, is_comment, trimmed, uncommented
from gp_planning._cli.tables.numbers import is_missing, looks_numeric
from gp_planning._space.names import find_column, name_key

# Titles and units lie at the top, so the table's width is judged on this many rows at the bottom.
_JUDGED_ROWS = 200
# A table with this many times as many columns as rows lies on its side.
_SIDEWAYS = 2
_SMALL_WORDS = {"the", "of", "and", "for", "from", "with", "by"}
_UNIT = re.compile(r"[\[(].*[\])]|-")


def clean_name(cell: str) -> str:
    """On one line, and without the apostrophe that kept a spreadsheet from calculating it."""
    return re.sub(r"^'(?=[=+\-@#%!])", "", " ".join(unicodedata.normalize("NFC", cell).split()))


def curve_columns(patterns: Sequence[str], header: Sequence[str]) -> list[str]:
    """The columns that are named, that match a name with * in it, or that lie in FIRST:LAST."""
    keys, found = list(map(name_key, header)), list[int]()
    for pattern in patterns:
        first, _, last = (key := name_key(pattern)).partition(":")
        if key not in keys and first in keys and last in keys:
            places = list(range(keys.index(first), keys.index(last) + 1))
        else:
            wild = key.replace("[", "[[]")
            places = [j for j, own in enumerate(keys) if own and fnmatchcase(own, wild)]
        found += places or [find_column(pattern, header)]
    if len(set(found)) < 2:
        raise PlanningError("the curve has one column. Name several, as in 'v_*' or v_0:v_39.")
    return [header[j] for j in dict.fromkeys(found)]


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


def _are_units(cells: list[str]) -> bool:
    return sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells) / 2


def _rank(
    cells: list[str], names: list[str], width: int, wanted: Sequence[str]
) -> tuple[bool, ...]:
    is_named = _has_names(names, wanted)
    return (
        is_named,
        not _are_units(names),
        not is_comment(cells),
        len(names) == width,
        all(names[1:]),
    )


def _is_like_the_runs(cells: list[str], runs: list[Row]) -> bool:
    """Whether a row with no numbers has a level that the runs have in the same column."""
    return any(
        cell == own and not is_missing(cell) and not looks_numeric(cell)
        for _, run in runs[:_JUDGED_ROWS]
        if _count_numbers(run)
        for cell, own in zip(cells, run, strict=False)
    )


def _has_names(cells: list[str], wanted: Sequence[str]) -> bool:
    return bool(wanted) and set(map(name_key, wanted)) <= set(map(name_key, cells))


def _past_settings(rows: list[Row], start: int, width: int, wanted: Sequence[str]) -> int:
    """The first run, if the row at `start` holds only settings under names of their own."""
    if not start or len(rows) < start + 3 or _has_names(rows[start - 1][1], wanted):
        return start
    above, names = rows[start - 1][1], trimmed(rows[start + 1][1])
    is_header = (
        len(set(names)) == len(names) >= width
        and not (is_comment(names) or set(names) & set(above))
        and not any(is_missing(one) or looks_numeric(one) for one in names)
        and (_has_names(names, wanted) or not _are_units(names))
        and not _is_like_the_runs(names, rows[start + 2 : start + _JUDGED_ROWS])
    )
    return start + 2 * is_header


def _check_upright(rows: list[Row], width: int, wanted: Sequence[str], is_named: bool) -> None:
    """Refuse a table that has a row for each quantity, and a column for each run."""
    wide = [cells for _, cells in rows if len(cells) >= width and _count_numbers(cells)]
    names = [cells[0] for cells in wide]
    is_sideways = _has_names(names, wanted) or (not is_named and width > _SIDEWAYS * len(wide))
    if is_sideways and sum(map(bool, names)) > 1 and not any(map(looks_numeric, names)):
        raise PlanningError(
            "its runs are in columns, with a row for each quantity. Give each run a row instead. "
            "In NetLogo, that is the table output and not the spreadsheet output."
        )


def split_header(
    rows: list[Row], wanted: Sequence[str], letter: str
) -> tuple[list[str], list[Row], bool]:
    """The names, the rows below them, and whether the names are the table's own.

    A table with nothing but comments or a title above its numbers gets `letter` and a number.
    """
    start, width = _first_run(rows)
    start = _past_settings(rows, start, width, wanted)
    runs = rows[start : start + _JUDGED_ROWS]
    headers: list[tuple[tuple[bool, ...], int, list[str]]] = []
    nearest = range(max(start - _JUDGED_ROWS, 0), start)
    early = {
        i for i in nearest if not is_comment(rows[i][1]) and _is_like_the_runs(rows[i][1], runs)
    }
    for i, (_, row) in enumerate(rows[:start]):
        cells = trimmed(row)
        fitting = [
            r
            for r in _readings(cells, width)
            if len(r) >= width and sum(map(bool, r)) >= min(width, 2)
        ]
        names = min(fitting, key=lambda r: len(r) != width, default=None)
        if names is not None and not _is_remark(cells) and not (headers and i in early):
            headers.append((_rank(cells, names, width, wanted), i, names))
    if len(rows) <= _JUDGED_ROWS and not any(rank[0] for rank, *_ in headers):
        _check_upright(rows, width, wanted, bool(headers))
    if headers:
        _, place, names = max(headers)
        # Rows between the header and the first full run may be units, or runs with much missing.
        kept = [
            rows[i] for i in range(place + 1, start) if _count_numbers(rows[i][1]) or i in early
        ]
        return list(map(clean_name, names)), kept + rows[start:], True
    if any(sum(map(bool, cells)) > 1 and not is_comment(cells) for _, cells in rows[:start]):
        raise PlanningError(
            f"no row above row {rows[start][0]} names its {width} columns. Add a header, with "
            "quotes around names that hold the delimiter."
        )
    return [f"{letter}{j + 1}" for j in range(width)], rows[start:], False
