"""Lines the rows of a table up under its header, when they were not all written alike."""

import itertools
from collections.abc import Iterator, Sequence

from gp_planning._base.errors import PlanningError
from gp_planning._cli.tables.cells import Row, is_comment, trimmed, uncommented
from gp_planning._cli.tables.header import clean_name
from gp_planning._cli.tables.names import is_bookkeeping
from gp_planning._cli.tables.numbers import either_way, is_missing, looks_numeric
from gp_planning._space.names import name_key

# The full rows at the top show what each column holds.
_JUDGED_ROWS = 200
# The ways to leave cells out double with each column that might be, so only the first few count.
_MOST_OMISSIBLE = 6


def _places(cells: list[str], header: list[str], number: int) -> list[int] | None:
    """For a further header, the place in the first of each of its columns."""
    if any(map(looks_numeric, cells)) or not (cells := trimmed(cells)):
        return None
    keys = list(map(name_key, header))
    own = [
        name_key(clean_name(c)) for c in trimmed(uncommented(cells) if is_comment(cells) else cells)
    ]
    if own == keys[: len(own)] and len(own) >= len(trimmed(header)):
        return list(range(len(header)))
    known = [key for key in own if key and key in keys]
    if len(known) < min(2, len(header)) or (is_comment(cells) and len(known) < len(own)):
        return None
    if strangers := [key for key in own if key not in keys]:
        raise PlanningError(
            f"row {number} is a second header, with the column {strangers[0]!r} that the first "
            "lacks. Give both parts the same columns."
        )
    return [keys.index(key) for key in own]


class _Contents:
    """What a column holds in the full rows, against which the cell of a short row is tried."""

    def __init__(self, name: str, cells: Sequence[str]) -> None:
        filled = [cell for cell in cells if not is_missing(cell)]
        self.values = [value for cell in filled if (value := either_way(cell)) is not None]
        self.is_text = 2 * len(self.values) < len(filled)
        self.is_whole = all(value.is_integer() for value in self.values)
        is_counter = len(self.values) > 2 and all(
            b - a == 1 for a, b in itertools.pairwise(self.values)
        )
        self.is_omissible = is_bookkeeping(name) or is_counter or self.is_text

    def admits(self, cell: str) -> bool:
        """A number may lie as far again beyond the others as they span."""
        value = either_way(cell)
        if is_missing(cell) or not (self.values or self.is_text):
            return True
        if self.is_text or value is None:
            return self.is_text and value is None
        if self.is_omissible:
            return value.is_integer() or not self.is_whole
        low, high = min(self.values), max(self.values)
        return 2 * low - high <= value <= 2 * high - low


def _spread(cells: list[str], places: Sequence[int], width: int) -> list[str]:
    row = [""] * width
    for place, cell in zip(places, cells, strict=False):
        row[place] = cell
    return row


def _readings(cells: list[str], columns: list[_Contents]) -> Iterator[list[str]]:
    """A short row may lack its last cells, or cells of bookkeeping."""
    width = len(columns)
    omissible = [j for j, column in enumerate(columns) if column.is_omissible][:_MOST_OMISSIBLE]
    for count in range(min(width - len(cells), len(omissible)) + 1):
        for gone in itertools.combinations(omissible, count):
            yield _spread(cells, [j for j in range(width) if j not in gone], width)


def _completed(row: Row, columns: list[_Contents]) -> list[str]:
    number, cells = row
    readings = list(dict.fromkeys(map(tuple, _readings(cells, columns))))
    fitting = [r for r in readings if all(map(_Contents.admits, columns, r))]
    if len(readings) > 1 and len(fitting) != 1:
        raise PlanningError(
            f"row {number} has {len(cells)} cells for {len(columns)} columns, and which are "
            "missing cannot be told. Give each row a cell for every column, empty if need be."
        )
    return list((fitting or readings)[0])


def lined_up(header: list[str], body: list[Row], is_grid: bool) -> list[Row]:
    """The rows of data, with a cell for each column. In a workbook's grid no cell can shift."""
    width, named = len(header), len(trimmed(header))
    first = places = list(range(width))
    rows, short = list[Row](), []
    for number, cells in body:
        if (further := _places(cells, header, number)) is not None:
            places = further
        elif not is_comment(cells):
            if any(cells[len(places) :]):
                raise PlanningError(
                    f"row {number} has {len(trimmed(cells))} cells for {len(places)} columns. "
                    "Quote values that hold the delimiter, or remove the extra cells."
                )
            if places == first and len(cells) < named and not is_grid:
                short.append((len(rows), cells))
            rows.append((number, _spread(cells, places, width)))
    if short:
        is_short = {place for place, _ in short}
        full = [cells for i, (_, cells) in enumerate(rows) if i not in is_short][:_JUDGED_ROWS]
        columns = [_Contents(header[j], [cells[j] for cells in full]) for j in range(named)]
        for place, cells in short:
            number = rows[place][0]
            rows[place] = number, _completed((number, cells), columns) + [""] * (width - named)
    return rows
