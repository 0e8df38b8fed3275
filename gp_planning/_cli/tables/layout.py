"""Finds a table's header among its titles, comments and units, and lines its rows up under it."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations, islice, pairwise
from statistics import mode
from typing import NamedTuple

from gp_planning._base.errors import PlanningError
from gp_planning._cli.tables.cells import (
    SAMPLED_ROWS,
    Label,
    Row,
    clean_name,
    has_number,
    is_comment,
    is_missing,
    looks_numeric,
    parse_any_number,
    trimmed,
    without_comment_mark,
)
from gp_planning._cli.tables.names import is_bookkeeping
from gp_planning._space.names import name_key

# A table with this many times as many columns as rows lies on its side.
_SIDEWAYS = 2
_SMALL_WORDS = {"the", "of", "and", "for", "from", "with", "by"}
_UNIT = re.compile(r"[\[(].*[\])]|-")
# The ways to leave cells out double with each column that might be, so only the first few count.
_MOST_OMISSIBLE = 6


# Comments


def with_labels(rows: list[Row]) -> list[Row]:
    """Mark the runs whose first cell is a name such as #3, or a note such as "! slow".

    Where that cell is one of the column's usual values behind a mark, the run is commented out.
    """
    plain = [cells for _, cells in rows[-SAMPLED_ROWS:] if not is_comment(cells)]
    usual = {_with_digits_alike(cells[0]) for cells in plain if has_number(cells)}
    if not plain or any(map(looks_numeric, usual)):
        return rows
    width = mode(map(len, plain))
    marked, is_below_header = [], False
    for number, cells in rows:
        if not is_comment(cells):
            is_below_header |= len(cells) == width
        elif is_below_header and len(cells) == width and has_number(cells[1:]):
            bare = without_comment_mark(cells[0])
            if not bare or _with_digits_alike(bare) not in usual:
                cells = [Label(cells[0]), *cells[1:]]
        marked.append((number, cells))
    return marked


def _with_digits_alike(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _uncommented(cells: list[str]) -> list[str]:
    if not is_comment(cells):
        return cells
    first = without_comment_mark(cells[0])
    return [first, *cells[1:]] if first else cells[1:]


def descriptions(rows: list[Row], header: Sequence[str]) -> dict[str, str]:
    """Find the longer names that comments give the columns, as Ansys does: "P1 - span [m]"."""
    cells = (cell for _, row in rows[:SAMPLED_ROWS] if is_comment(row) for cell in row)
    pairs = (re.fullmatch(r"[#\s]*(\S+) - (.+)", cell) for cell in cells)
    return {pair[1]: pair[2] for pair in pairs if pair and pair[1] in header}


# The header


class _Candidate(NamedTuple):
    """A row that could be the header. The greatest is taken, so the first fields weigh most."""

    has_wanted_names: bool
    is_not_units: bool
    is_not_comment: bool
    has_usual_width: bool
    has_no_gaps: bool
    position: int
    names: list[str]


def split_header(
    rows: list[Row], wanted: Sequence[str], letter: str
) -> tuple[list[str], list[Row], bool]:
    """Return the names, the rows below them, and whether the names are the table's own.

    A row with the `wanted` names is preferred. A table with nothing but comments or a title above
    its numbers gets `letter` and a number for each column.
    """
    start, width = _first_run(rows)
    if _holds_settings(rows, start, width, wanted):
        start += 2
    runs = rows[start : start + SAMPLED_ROWS]
    runs_without_numbers = {
        i
        for i in range(max(start - SAMPLED_ROWS, 0), start)
        if not is_comment(rows[i][1]) and _shares_a_level(rows[i][1], runs)
    }
    candidates: list[_Candidate] = []
    for i, (_, cells) in enumerate(rows[:start]):
        candidate = _as_candidate(trimmed(cells), i, width, wanted)
        if candidate and not (candidates and i in runs_without_numbers):
            candidates.append(candidate)
    best = max(candidates, default=None)
    if len(rows) <= SAMPLED_ROWS and not (best and best.has_wanted_names):
        _check_upright(rows, width, wanted, has_header=best is not None)
    if best:
        # Rows between the header and the first full run may be units, or runs with much missing.
        sparse_runs = [
            rows[i]
            for i in range(best.position + 1, start)
            if _count_numbers(rows[i][1]) or i in runs_without_numbers
        ]
        return list(map(clean_name, best.names)), sparse_runs + rows[start:], True
    if any(_count_filled(cells) > 1 and not is_comment(cells) for _, cells in rows[:start]):
        raise PlanningError(
            f"no row above row {rows[start][0]} names its {width} columns. Add a header, with "
            "quotes around names that hold the delimiter."
        )
    return [f"{letter}{j + 1}" for j in range(width)], rows[start:], False


def _count_numbers(cells: list[str]) -> int:
    return 0 if is_comment(cells) else sum(map(looks_numeric, cells))


def _count_filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _are_units(cells: list[str]) -> bool:
    return sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells) / 2


def _has_names(cells: list[str], wanted: Sequence[str]) -> bool:
    return bool(wanted) and set(map(name_key, wanted)) <= set(map(name_key, cells))


def _is_word(cell: str) -> bool:
    return not (is_missing(cell) or looks_numeric(cell))


def _shares_a_level(cells: list[str], runs: list[Row]) -> bool:
    """Tell whether a row has a word that some run has in the same column."""
    return any(
        cell == other and _is_word(cell)
        for _, run in runs
        if _count_numbers(run)
        for cell, other in zip(cells, run, strict=False)
    )


def _first_run(rows: list[Row]) -> tuple[int, int]:
    """Find the index of the first full row of data, and the usual number of cells in one."""
    last = [cells for _, cells in rows[-SAMPLED_ROWS:] if _count_numbers(cells)]
    if not last:
        raise PlanningError("it has no rows of numbers. Pass a table with a row per run.")
    width = mode(len(trimmed(cells)) for cells in last)
    usual_count = mode(map(_count_numbers, last))

    def is_run(cells: list[str]) -> bool:
        count, n_present = _count_numbers(cells), sum(not is_missing(cell) for cell in cells)
        is_numeric = count > 0 and (2 * count >= n_present or count >= usual_count)
        is_full = len(trimmed(cells)) >= width - 1 and _count_filled(cells) >= min(width, 2)
        return is_numeric and is_full

    return next((i for i, (_, cells) in enumerate(rows) if is_run(cells)), len(rows) - 1), width


def _holds_settings(rows: list[Row], start: int, width: int, wanted: Sequence[str]) -> bool:
    """Tell whether the row at `start` has settings under names of their own, above the header."""
    if not start or len(rows) < start + 3 or _has_names(rows[start - 1][1], wanted):
        return False
    above, below = rows[start - 1][1], trimmed(rows[start + 1][1])
    return (
        len(set(below)) == len(below) >= width
        and not (is_comment(below) or set(below) & set(above))
        and all(map(_is_word, below))
        and (_has_names(below, wanted) or not _are_units(below))
        and not _shares_a_level(below, rows[start + 2 : start + SAMPLED_ROWS])
    )


def _as_candidate(
    cells: list[str], position: int, width: int, wanted: Sequence[str]
) -> _Candidate | None:
    # A comment with a number, a time of day or the small words of a sentence names nothing.
    if is_comment(cells) and any(
        looks_numeric(cell) or re.search(r"\d:\d\d", cell) or cell in _SMALL_WORDS for cell in cells
    ):
        return None
    fitting = [
        names
        for names in _header_readings(cells, width)
        if len(names) >= width and _count_filled(names) >= min(width, 2)
    ]
    if not fitting:
        return None
    names = min(fitting, key=lambda names: len(names) != width)
    return _Candidate(
        has_wanted_names=_has_names(names, wanted),
        is_not_units=not _are_units(names),
        is_not_comment=not is_comment(cells),
        has_usual_width=len(names) == width,
        has_no_gaps=all(names[1:]),
        position=position,
        names=names,
    )


def _header_readings(cells: list[str], width: int) -> Iterator[list[str]]:
    """Yield the ways in which a row could name the columns, from the likeliest."""
    readings = [cells]
    if is_comment(cells):
        bare = ([cell.rstrip(",;") for cell in row] for row in (_uncommented(cells), cells))
        readings = [" ".join(names).split() if len(names) < width else names for names in bare]
    elif len(cells) == width - 1:  # R writes no name above its row names.
        readings = [["", *cells]]
    for names in readings:
        joined = _with_units_joined(names)
        yield joined if len(joined) == width else names


def _with_units_joined(cells: list[str]) -> list[str]:
    """Rejoin a name such as "L (m)", which falls into two cells between spaces."""
    names: list[str] = []
    for cell in cells:
        names.append(f"{names.pop()} {cell}" if names and _UNIT.fullmatch(cell) else cell)
    return names


def _check_upright(rows: list[Row], width: int, wanted: Sequence[str], has_header: bool) -> None:
    """Refuse a table that has a row for each quantity, and a column for each run."""
    names = [cells[0] for _, cells in rows if len(cells) >= width and _count_numbers(cells)]
    is_sideways = _has_names(names, wanted) or (not has_header and width > _SIDEWAYS * len(names))
    if is_sideways and _count_filled(names) > 1 and not has_number(names):
        raise PlanningError(
            "its runs are in columns, with a row for each quantity. Give each run a row instead. "
            "In NetLogo, that is the table output and not the spreadsheet output."
        )


# The rows below it


def lined_up(header: list[str], body: list[Row], is_grid: bool) -> list[Row]:
    """Give each row of data a cell for each column. In a workbook's grid no cell can shift."""
    width, n_named = len(header), len(trimmed(header))
    in_order = places = list(range(width))
    rows: list[Row] = []
    short_rows: dict[int, list[str]] = {}
    for row in body:
        number, cells = row
        if places == in_order and len(cells) == width and looks_numeric(cells[0]):
            rows.append(row)
        elif (reordered := _second_header(number, cells, header)) is not None:
            places = reordered
        elif not is_comment(cells):
            if any(cells[len(places) :]):
                raise PlanningError(
                    f"row {number} has {len(trimmed(cells))} cells for {len(places)} columns. "
                    "Quote values that hold the delimiter, or remove the extra cells."
                )
            if places == in_order and len(cells) < n_named and not is_grid:
                short_rows[len(rows)] = cells
            rows.append((number, _placed(cells, places, width)))
    if short_rows:
        full = list(
            islice((row[1] for i, row in enumerate(rows) if i not in short_rows), SAMPLED_ROWS)
        )
        columns = [_ColumnProfile(header[j], [cells[j] for cells in full]) for j in range(n_named)]
        for i, cells in short_rows.items():
            number = rows[i][0]
            rows[i] = number, _completed(number, cells, columns) + [""] * (width - n_named)
    return rows


def _placed(cells: list[str], places: Sequence[int], width: int) -> list[str]:
    row = [""] * width
    for place, cell in zip(places, cells, strict=False):
        row[place] = cell
    return row


def _second_header(number: int, cells: list[str], header: list[str]) -> list[int] | None:
    """If a row is a further header, return the place in the first of each of its columns."""
    if has_number(cells) or not any(cells):
        return None
    keys = list(map(name_key, header))
    names = [name_key(clean_name(cell)) for cell in trimmed(_uncommented(cells))]
    if names == keys[: len(names)] and len(names) >= len(trimmed(header)):
        return list(range(len(header)))
    n_known = sum(name in keys for name in names if name)
    if n_known < min(2, len(header)) or (is_comment(cells) and n_known < len(names)):
        return None
    if unknown := [name for name in names if name not in keys]:
        raise PlanningError(
            f"row {number} is a second header, with the column {unknown[0]!r} that the first "
            "lacks. Give both parts the same columns."
        )
    return list(map(keys.index, names))


class _ColumnProfile:
    """What a column holds in the full rows, against which the cell of a short row is tried."""

    def __init__(self, name: str, cells: Sequence[str]) -> None:
        parsed = [parse_any_number(cell) for cell in cells if not is_missing(cell)]
        self.values = [value for value in parsed if value is not None]
        self.is_text = 2 * len(self.values) < len(parsed)
        self.is_whole = all(value.is_integer() for value in self.values)
        steps = [after - before for before, after in pairwise(self.values)]
        is_counter = len(steps) > 1 and set(steps) == {1}
        self.is_omissible = is_bookkeeping(name) or is_counter or self.is_text

    def admits(self, cell: str) -> bool:
        """Tell whether a cell fits. A number may lie as far beyond the others as they span."""
        value = parse_any_number(cell)
        if is_missing(cell) or not (self.values or self.is_text):
            return True
        if self.is_text or value is None:
            return self.is_text and value is None
        if self.is_omissible:
            return value.is_integer() or not self.is_whole
        low, high = min(self.values), max(self.values)
        return 2 * low - high <= value <= 2 * high - low


def _completed(number: int, cells: list[str], columns: list[_ColumnProfile]) -> list[str]:
    """Fill out a row that lacks its last cells, or cells of bookkeeping, if only one way fits."""
    width = len(columns)
    omissible = [j for j, column in enumerate(columns) if column.is_omissible][:_MOST_OMISSIBLE]
    readings = {
        tuple(_placed(cells, [j for j in range(width) if j not in omitted], width))
        for count in range(min(width - len(cells), len(omissible)) + 1)
        for omitted in combinations(omissible, count)
    }
    if len(readings) > 1:
        readings = {row for row in readings if all(map(_ColumnProfile.admits, columns, row))}
    if len(readings) != 1:
        raise PlanningError(
            f"row {number} has {len(cells)} cells for {width} columns, and which are "
            "missing cannot be told. Give each row a cell for every column, empty if need be."
        )
    return list(readings.pop())
