"""Writes results without harming a file or a spreadsheet."""

import csv
import io
import os
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gp_planning._base.errors import PlanningError
from gp_planning._base.files import write_whole
from gp_planning._cli.tables.names import is_id
from gp_planning._cli.tables.numbers import is_missing
from gp_planning._cli.tables.table import RunTable


def check_destination(path: Path | None, force: bool, sources: Iterable[Path]) -> None:
    """Refuse before the work is done, not after."""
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


def _print(text: str) -> None:
    """A table whose names the output's encoding lacks is printed in UTF-8, as it is saved."""
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except UnicodeError:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode("utf-8-sig"))
    else:
        print(text, end="")


@dataclass(frozen=True)
class Style:
    """How a text table is written."""

    delimiter: str = ","
    mark: str = "."

    def cell(self, value: Any) -> Any:
        if value == "" and self.delimiter == " ":
            return "nan"  # Between spaces, an empty cell would vanish.
        return repr(value).replace(".", self.mark) if isinstance(value, float) else value


_PLAIN = Style()


def _as_text(text: str, more: str = "") -> str:
    """A leading apostrophe keeps a spreadsheet from taking a name for a formula."""
    return "'" + text if text.startswith(tuple("=+-@" + more)) else text


def _as_csv(names: Sequence[str], rows: list[list[Any]], style: Style) -> str:
    buffer = io.StringIO()
    dialect: dict[str, Any] = {"delimiter": style.delimiter, "lineterminator": "\n"}
    # A spreadsheet that splits at semicolons must not find a formula after one either.
    texts = [*names, *(cell for row in rows for cell in row if isinstance(cell, str))]
    quoting: Any = csv.QUOTE_NONNUMERIC if any(";" in text for text in texts) else csv.QUOTE_MINIMAL
    writer = csv.writer(buffer, quoting=quoting, **dialect)
    writer.writerow(map(_as_text, names))
    for row in rows:
        # A row must not pass for a comment either.
        cells = (_as_text(cell, "#%!") if isinstance(cell, str) else cell for cell in row)
        writer.writerow(cells if style == _PLAIN else map(style.cell, cells))
    return buffer.getvalue()


def _in_a_workbook(cell: Any) -> Any:
    """XML has no place for most control characters, which ECMA-376 therefore spells _xHHHH_."""
    if not isinstance(cell, str):
        return cell
    return (
        re.sub(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]", lambda c: f"_x{ord(c[0]):04X}_", cell) or None
    )


def _as_workbook(names: Sequence[str], rows: list[list[Any]]) -> bytes:
    import openpyxl

    book, buffer = openpyxl.Workbook(), io.BytesIO()
    page = book.worksheets[0]
    for row in [list(names), *rows]:
        page.append(list(map(_in_a_workbook, row)))
    for cell in (cell for row in page.rows for cell in row if isinstance(cell.value, str)):
        cell.data_type = "s"
    book.save(buffer)
    return buffer.getvalue()


def write_table(table: Any, path: Path | None, force: bool, style: Style = _PLAIN) -> None:
    """Print a data frame as CSV, or save it: as a workbook if the name ends in .xlsx."""
    names, rows = list(table.columns), table.to_numpy(object).tolist()
    if path is not None and path.suffix.lower() == ".xlsx":
        save(path, _as_workbook(names, rows), force)
    elif path is None:
        _print(_as_csv(names, rows, style))
    else:
        text = _as_csv(names, rows, style)
        save(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"), force)


def _continued(name: str, runs: RunTable, count: int) -> list[Any]:
    """A column that numbers the runs goes on counting. Any other is left for the user."""
    sheets = (sheet for sheet in runs.sheets if name in sheet.header)
    cells = [c for s in sheets for c in s.columns[s.header.index(name)] if not is_missing(c)]
    if name in runs.outputs or not is_id(name) or not cells or not all(map(str.isdecimal, cells)):
        return [""] * count
    first = max(map(int, cells)) + 1
    return list(range(first, first + count))


def in_own_columns(points: Any, runs: RunTable) -> tuple[Any, Style]:
    """New points as rows of the first table of runs, and the way in which that is written."""
    sheet = runs.sheets[0]
    header = sheet.header[: len(sheet.header) - sheet.n_joined]
    columns = [
        points[name].tolist() if name in runs.inputs else _continued(name, runs, len(points))
        for name in header
    ]
    table = pd.DataFrame(dict(enumerate(columns)), dtype=object).set_axis(header, axis="columns")
    return table, Style(sheet.delimiter or ",", runs.mark if sheet.delimiter else ".")
