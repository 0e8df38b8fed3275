"""Turns a sheet of an xlsx workbook into rows of cells."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_TABLE_BYTES
from gp_planning._cli.tables.cells import UNCALCULATED, Row, Seconds, StoredNumber
from gp_planning._cli.tables.numbers import looks_numeric

# A sheet with numbers in fewer rows than this holds notes, and not runs.
_LEAST_SHEET_ROWS = 3


def _cell(cell: Any, written: Any) -> str:
    value = cell.value
    if value is None:
        # A formula whose value is empty text has been calculated, and is marked as text.
        return UNCALCULATED if written.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return Seconds(repr(value.total_seconds()))
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return StoredNumber(repr(value)) if is_number else str(value).strip()


def _page_rows(values: Any, formulas: Any, is_uncalculated: bool) -> list[Row]:
    """In a workbook that asks to be calculated, a column of formulas that are all 0 never was."""
    for page in (values, formulas):
        page.reset_dimensions()  # A file may claim a million empty rows.
    rows, results = list[Row](), dict[int, list[list[str]]]()
    for number, (shown, written) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        if any(cells := list(map(_cell, shown, written))):
            rows.append((number, cells))
        for j in (j for j, cell in enumerate(written) if is_uncalculated and cell.data_type == "f"):
            results.setdefault(j, []).append(cells)
    for j, own in results.items():
        if all(cells[j] in ("0", "0.0", UNCALCULATED) for cells in own):
            for cells in own:
                cells[j] = UNCALCULATED
    return rows


def _sheets(data: bytes) -> dict[str, list[Row]]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > MAX_TABLE_BYTES:
        raise PlanningError(f"it unpacks to over {MAX_TABLE_BYTES // 10**6} MB. Save fewer rows.")
    # openpyxl reports this request even where the file does not make it.
    settings = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    is_uncalculated = any(re.search(rb'fullCalcOnLoad="(1|true)"', one) for one in settings)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=is_values)
            for is_values in (True, False)
        )
        return {
            page.title: _page_rows(page, formulas[page.title], is_uncalculated)
            for page in values.worksheets
        }


def workbook_rows(data: bytes, sheet: str | None) -> list[Row]:
    try:
        sheets = _sheets(data)
    except PlanningError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file.
        raise PlanningError(
            f"it is not a readable xlsx workbook ({error}). Save it as CSV."
        ) from None
    if sheet is None and len(sheets) == 1:
        chosen = list(sheets)
    elif sheet is None:
        chosen = [
            name
            for name, rows in sheets.items()
            if sum(any(map(looks_numeric, r)) for _, r in rows) >= _LEAST_SHEET_ROWS
        ]
    else:
        chosen = [name for name in sheets if name.casefold() == sheet.casefold()]
    if len(chosen) != 1:
        raise PlanningError(
            f"its sheets are {list(sheets)}. Name the one with the runs by --sheet."
        )
    return sheets[chosen[0]]
