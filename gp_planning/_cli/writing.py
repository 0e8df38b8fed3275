"""Writes results without harming a file or a spreadsheet."""

import csv
import io
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from gp_planning._base.errors import PlanningError
from gp_planning._base.files import write_whole
from gp_planning._cli.tables.cells import is_missing
from gp_planning._cli.tables.names import is_id
from gp_planning._cli.tables.table import NamedRuns

# A spreadsheet takes a cell that starts so for a formula, and our reader such a row for a comment.
_FORMULA_STARTS = ("=", "+", "-", "@")
_COMMENT_STARTS = ("#", "%", "!")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]")


def check_destination(path: Path | None, force: bool, sources: Iterable[Path]) -> None:
    """Refuse a file that is to be read, cannot be written, or exists without `force`."""
    if path is None:
        return
    if path.exists() and any(s.exists() and path.samefile(s) for s in sources):
        raise PlanningError(
            f"{path} is one of the files to be read, and is never overwritten. Name another file."
        )
    if path.is_dir() or not path.parent.is_dir():
        raise PlanningError(f"{path} cannot be written. Name a file in a folder that exists.")
    if os.path.lexists(path) and not force:
        raise PlanningError(f"{path} exists. Name another file, or pass --force to overwrite it.")


def save(path: Path, data: bytes, force: bool) -> None:
    check_destination(path, force, ())  # It may have appeared while the work was done.
    write_whole(path, data)


@dataclass(frozen=True)
class Style:
    """The delimiter and the decimal mark of a text table."""

    delimiter: str = ","
    mark: str = "."

    def cell(self, value: Any) -> Any:
        if value == "" and self.delimiter == " ":
            return "nan"  # Between spaces, an empty cell would vanish.
        return repr(value).replace(".", self.mark) if isinstance(value, float) else value


_PLAIN = Style()


def write_table(table: Any, path: Path | None, force: bool, style: Style = _PLAIN) -> None:
    """Print a data frame as CSV, or save it: as a workbook if the name ends in .xlsx."""
    if path is None:
        print(_as_csv(table, style), end="", flush=True)
    elif path.suffix.lower() == ".xlsx":
        save(path, _as_workbook(table), force)
    else:
        # Excel needs a byte-order mark to show accents, but scripts take it for part of a name.
        text = _as_csv(table, style)
        save(path, text.encode("ascii" if text.isascii() else "utf-8-sig"), force)


def _escaped(cell: Any, starts: tuple[str, ...]) -> Any:
    """Mark a cell as text with an apostrophe, if it starts in one of these ways."""
    return "'" + cell if isinstance(cell, str) and cell.startswith(starts) else cell


def _as_csv(table: Any, style: Style) -> str:
    header = [_escaped(name, _FORMULA_STARTS) for name in table.columns]
    columns, texts = [], list(header)
    for _, column in table.items():
        cells = column.tolist()
        if column.dtype.kind == "O":
            cells = [_escaped(cell, _FORMULA_STARTS + _COMMENT_STARTS) for cell in cells]
            texts += [cell for cell in cells if isinstance(cell, str)]
        columns.append(cells if style == _PLAIN else list(map(style.cell, cells)))
    # A spreadsheet that splits at semicolons must not find a formula after one either.
    quoting: Any = csv.QUOTE_NONNUMERIC if ";" in "".join(texts) else csv.QUOTE_MINIMAL
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=style.delimiter, lineterminator="\n", quoting=quoting)
    writer.writerow(header)
    writer.writerows(zip(*columns, strict=True))
    return buffer.getvalue()


def _workbook_cell(cell: Any) -> Any:
    """Spell the control characters that XML has no place for as ECMA-376 does: _xHHHH_."""
    if not isinstance(cell, str):
        return cell
    return _NOT_IN_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", cell) or None


def _as_workbook(table: Any) -> bytes:
    import openpyxl

    book, buffer = openpyxl.Workbook(), io.BytesIO()
    sheet = book.worksheets[0]
    for row in [table.columns, *table.to_numpy(object).tolist()]:
        sheet.append(list(map(_workbook_cell, row)))
    for cell in chain.from_iterable(sheet.rows):
        if isinstance(cell.value, str):
            cell.data_type = "s"  # openpyxl takes text that starts with = for a formula.
    book.save(buffer)
    return buffer.getvalue()


def _continued(name: str, runs: NamedRuns, count: int) -> list[Any]:
    """Go on counting in a column that numbers the runs, and leave any other empty."""
    sheets = (sheet for sheet in runs.sheets if name in sheet.header)
    cells = [c for s in sheets for c in s.columns[s.header.index(name)] if not is_missing(c)]
    if name in runs.outputs or not is_id(name) or not cells or not all(map(str.isdecimal, cells)):
        return [""] * count
    first = max(map(int, cells)) + 1
    return list(range(first, first + count))


def in_own_columns(points: Any, runs: NamedRuns) -> tuple[Any, Style]:
    """Lay new points out as rows of the first table of runs, and return its style too."""
    if not runs.sheets:
        return points.assign(**dict.fromkeys(runs.outputs, "")), _PLAIN
    sheet = runs.sheets[0]
    header = sheet.header[: len(sheet.header) - sheet.n_joined]
    columns = [
        points[name].tolist() if name in runs.inputs else _continued(name, runs, len(points))
        for name in header
    ]
    table = pd.DataFrame(dict(enumerate(columns)), dtype=object).set_axis(header, axis="columns")
    return table, Style(sheet.delimiter or ",", runs.mark if sheet.delimiter else ".")
