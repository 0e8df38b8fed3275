"""Reads a file of measurements, with a row for each or for each experiment, as columns."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning._cli.tables.cells import (
    UNCALCULATED,
    clean_name,
    decimal_mark,
    has_number,
    is_comment,
    is_missing,
    parse_numbers,
    without_comment_mark,
)
from gp_planning._cli.tables.formats import read_rows
from gp_planning._cli.tables.layout import lined_up
from gp_planning._cli.tables.names import is_id, is_note
from gp_planning._cli.tables.sheet import ReadOptions, errors_of, read_sheet
from gp_planning._goals.calibration.statements import is_by_measurement, role_of
from gp_planning._space.names import name_key

_PROVENANCE = re.compile(r"units?|source|ref(erence)?|description")


def _by_measurement(path: Path, options: ReadOptions) -> tuple[list[str], list[list[str]]] | None:
    """Find the header and columns of a table whose rows name outputs, if it is one.

    It is not read as runs are, since a row such as "total" or "mean" is then a measurement.
    """
    file = read_rows(path, options.encoding, None)
    if not any(has_number(cells) for _, cells in file.rows):
        raise PlanningError("it has no measurements. Give each a row, as in output,value,sd.")
    for place, (_, cells) in enumerate(file.rows):
        header = [clean_name(without_comment_mark(cell)) for cell in cells]
        if is_by_measurement(header):
            rows = [row for row in file.rows[place + 1 :] if not is_comment(row[1])]
            # A lone cell below the last number is a footnote, unless it could be an output's name.
            while (
                rows and sum(map(bool, rows[-1][1])) < 2 and re.search("[ `]", "".join(rows[-1][1]))
            ):
                rows.pop()
            body = lined_up(header, rows, is_grid=True)
            return header, [[cells[j] for _, cells in body] for j in range(len(header))]
    return None


def _values(cells: list[str], mark: str) -> list[Any]:
    """Parse the numbers of a column. Other text stays, as a level, a share or an error to name.

    So does a spreadsheet's #REF!, which must not pass for the open end of a range.
    """
    pairs = zip(cells, parse_numbers(cells, mark), strict=True)
    return [
        (cell.replace(",", ".") if cell.endswith("%") else cell) if x is None or "#" in cell else x
        for cell, x in pairs
    ]


def read_measurements(path: Path, options: ReadOptions, known: Collection[str]) -> dict[str, Any]:
    """Read the columns, but for notes and labels that are not among the `known` names."""
    with errors_of(path):
        table = _by_measurement(path, options)
    if table is None:
        sheet = read_sheet(path, (), ReadOptions(options.encoding))
        if not sheet.is_named:
            raise PlanningError(f"{path} has no header. Name its columns, as in output,value,sd.")
    header, columns = table or (sheet.header, sheet.columns)
    keys = set(map(name_key, known))

    def is_kept(name: str) -> bool:
        is_a_label = is_id(name) or is_note(name) or _PROVENANCE.fullmatch(name_key(name))
        return bool(name_key(name) in keys or (table and role_of(name)) or not is_a_label)

    kept = {name: cells for name, cells in zip(header, columns, strict=True) if is_kept(name)}
    with errors_of(path):
        if twice := [name for name in kept if header.count(name) > 1]:
            raise PlanningError(f"the column {twice[0]!r} is there twice. Keep one.")
        if any(UNCALCULATED in cells for cells in kept.values()):
            raise PlanningError("a formula's value was never saved. Paste the values in.")
        outputs = next((name for name in kept if table and role_of(name) == "output"), None)
        cells = [cell for name in kept if name != outputs for cell in kept[name]]
        mark = options.decimal or decimal_mark(cells, lambda index: f"it has {cells[index]!r}")
    return {
        name: [cell or None for cell in own] if name == outputs else _values(own, mark)
        for name, own in kept.items()
        if not all(map(is_missing, own)) or role_of(name) or table is None
    }
